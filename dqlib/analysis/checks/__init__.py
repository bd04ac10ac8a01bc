"""Whether an adjustment can be trusted: the groups' overlap, and the model's fit.

The checks read the sample and the draws, and change neither. They draw no random numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dqlib.analysis.call import Call
from dqlib.analysis.checks import advice, overlap
from dqlib.analysis.checks.misfit import Corrected, Misfit
from dqlib.analysis.checks.terms import Profiles, Term
from dqlib.errors import Note
from dqlib.estimators.averages import Averages, Fitting
from dqlib.estimators.cells import Average, Cells
from dqlib.estimators.interface import Estimates
from dqlib.parallel import single_threaded
from dqlib.record import Record
from dqlib.sample import columns
from dqlib.sample.rows import Request, Sample, build_sample


@dataclass(eq=False)
class Checks:
    """Both checks, of every average that an analysis fits."""

    call: Call
    request: Request
    sample: Sample
    averages: Mapping[Any, Average]
    _estimator: Corrected = field(init=False)  # once the models are fitted

    @cached_property
    def _profiles(self) -> Profiles:
        return Profiles.of(self.sample)

    @cached_property
    def overlaps(self) -> list[overlap.Overlap]:
        if self.sample.design is None:
            return []
        scheme, published = self.call.scheme, None
        if scheme.published:
            published = scheme.reweighting(self.sample, self.request).bootstrap
        return overlap.overlaps(self.sample, self._profiles, self.averages.values(), published)

    def corrected(self, averages: Averages, fitting: Fitting) -> Corrected:
        """The estimator, with the statistics that `review` needs draws of."""
        shift = {
            columns.find(self.sample.frame, name, "shift").name: float(amount)
            for name, amount in (self.request.shift or {}).items()
        }
        self._estimator = Corrected.of(
            averages,
            fitting,
            self.sample,
            self._profiles,
            shift=shift,
            quantile_range=self.call.quantile_range,
        )
        return self._estimator

    def review(self, drawn: Estimates, record: Record) -> Record:
        """The record with the checks' figures and warnings."""
        with single_threaded():
            are_alike = bool(self.overlaps) and not any(o.chances.pieces for o in self.overlaps)
            misfits = self._estimator.misfits(drawn, record, are_alike=are_alike)
            warnings = list(self._warnings(misfits, self._estimator.culprits))
        return replace(
            record,
            warnings=(*record.warnings, *warnings),
            findings=[
                *(finding for each in self.overlaps for finding in each.findings()),
                *(finding for each in misfits for finding in each.findings()),
            ],
            comparisons=[each.comparison() for each in self.overlaps],
        )

    def _warnings(self, misfits: Sequence[Misfit], culprits: Sequence[Term]) -> Iterator[Note]:
        yield from overlap.warnings_on(self.overlaps, is_trimmed=self.call.overlap == "trim")
        failed = [each for each in misfits if not each.passed]
        # No formula mends groups that do not overlap at all.
        if failed and not any(each.is_apart for each in self.overlaps):
            formula = advice.formula_for(
                culprits, self.request.covariates, self.sample, self._profiles, self._needs_dropping
            )
            worst = max(failed, key=lambda each: each.size)
            yield advice.warning_on(worst, culprits, self.call.model, formula)

    def _needs_dropping(self, formula: str) -> bool:
        """Whether the call would be refused with this formula, for rows that it cannot predict."""
        unused = np.ones(len(self.request.data), dtype=bool)
        unused[self.sample.rows] = False
        request = replace(self.request, covariates=formula, frequencies=None)
        design = build_sample(request, {"unused": unused}).design
        cells = (
            Cells.of(design, each, self.call.model, refits=False) for each in self.averages.values()
        )
        return self.call.overlap == "raise" and any(each.outside is not None for each in cells)
