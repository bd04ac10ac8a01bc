"""Whether a regression's adjustment can be trusted: the groups' overlap, and the model's fit.

The checks read the sample and the draws, and change neither. They draw no random numbers.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dqlib.checks import advice, overlap
from dqlib.checks.misfit import Corrected, Misfit
from dqlib.checks.terms import CovariatePatterns, Term
from dqlib.choices import CovariatesOption, ModelName
from dqlib.diagnostics import Diagnostics
from dqlib.estimators.averages import Averages, Fitting
from dqlib.estimators.interface import Combine, Estimates
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.parallel import single_threaded
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Sample


@dataclass(eq=False, kw_only=True)
class Checks:
    """Both checks, of every cell that a regression is fitted on."""

    sample: Sample
    cells: Mapping[Hashable, Cell]
    covariates: CovariatesOption  # as the user gave them
    model: ModelName
    is_trimmed: bool
    #: Gives an agency's replicate weights for the sample, if it has any.
    published: Callable[[Sample], Bootstrap | None]
    #: Tells whether the call would be refused with a formula, for rows that it cannot predict.
    needs_dropping: Callable[[str], bool]
    _estimator: Corrected = field(init=False)  # once the models are fitted

    @cached_property
    def _patterns(self) -> CovariatePatterns:
        return CovariatePatterns.of(self.sample)

    @cached_property
    def overlaps(self) -> list[overlap.Overlap]:
        if self.sample.model_matrix is None:
            return []
        published = self.published(self.sample)
        return overlap.overlaps(self.sample, self._patterns, self.cells.values(), published)

    def corrected(
        self,
        averages: Averages,
        fitting: Fitting,
        combine: Combine | None,
        quantile_range: tuple[float, float],
    ) -> Corrected:
        """The estimator, with the statistics that `review` needs draws of."""
        self._estimator = Corrected.of(
            averages,
            fitting,
            self.sample,
            self._patterns,
            combine=combine,
            quantile_range=quantile_range,
        )
        return self._estimator

    def review(
        self, drawn: Estimates, contrasts: Mapping[str, tuple[Hashable, Hashable]], df: float
    ) -> Diagnostics:
        with single_threaded():
            are_apart = any(each.propensity.pieces for each in self.overlaps)
            are_alike = bool(self.overlaps) and not are_apart
            misfits = self._estimator.misfits(drawn, contrasts, df=df, are_alike=are_alike)
            warnings = tuple(self._warnings(misfits, self._estimator.culprits))
        return Diagnostics(
            notes=warnings,
            findings=(
                *(finding for each in self.overlaps for finding in each.findings()),
                *(finding for each in misfits for finding in each.findings()),
            ),
            overlap_plots=tuple(each.plot() for each in self.overlaps),
        )

    def _warnings(self, misfits: Sequence[Misfit], culprits: Sequence[Term]) -> Iterator[Note]:
        yield from overlap.warnings_on(self.overlaps, is_trimmed=self.is_trimmed)
        failed = [each for each in misfits if not each.passed]
        # No formula mends groups that do not overlap at all.
        if failed and not any(each.is_apart for each in self.overlaps):
            formula = advice.formula_for(
                culprits, self.covariates, self.sample, self._patterns, self.needs_dropping
            )
            worst = max(failed, key=lambda each: each.size)
            can_weight = bool(self.overlaps)  # a shift has no other group to weight
            yield advice.warning_on(worst, culprits, self.model, formula, can_weight=can_weight)
