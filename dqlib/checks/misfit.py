"""Whether a model's misfit moves the answer by more than chance, and by enough to matter.

A missing term biases the answer only if the outcome depends on it, and the groups differ in it.
So a correction must stand out from the chance in the outcomes, and from that in the covariates.
In a randomised trial it is just chance in the covariates, for which the bands allow already.

The corrections ride along with the analysis's own draws, as statistics that are linear in the
weights. So their errors allow for the clusters, strata and replicates just as the bands do.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np
from scipy import special

from dqlib.bands.steps import TOLERANCE, Array
from dqlib.checks.correction import Correction, RicherModel
from dqlib.checks.terms import CovariatePatterns, Term, largest
from dqlib.diagnostics import Finding
from dqlib.estimators.averages import MANY_ATOMS, Averages, Fitting
from dqlib.estimators.interface import Combine, Estimates, Estimator
from dqlib.estimators.patterns import Patterns
from dqlib.limits import MAX_WORKING
from dqlib.parallel import map_blocks
from dqlib.sample.rows import Sample

#: The thresholds that are checked, if memory allows.
CHECKED = 5
#: The level for all corrections together, against the chance in the outcomes.
SIGNIFICANT = 0.05
#: The level for each, against the chance in the covariates, which is much the same for all.
#: It is stricter where nothing else tells the groups apart, as they may well be randomised.
IMBALANCED, IMBALANCED_IF_ALIKE = 0.025, 0.006
SOURCES = ("outcomes", "covariates")
#: It is large from so many of the estimate's standard errors: about a quarter of the way from the
#: estimate to the end of its band.
LARGE = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrected(Estimator):
    """The averages as they are, with the corrections of each distribution as statistics."""

    averages: Averages
    combine: Combine | None  # makes the distributions of the averages
    at: Array  # the positions of the thresholds that are checked
    estimates: Mapping[Any, Array]  # of each average, at those thresholds
    changes: Mapping[Any, Array]
    influences: Mapping[
        Any, Array
    ]  # (`SOURCES`, thresholds, units), of the averages that have a model
    blame: Mapping[Term, float]

    @classmethod
    def of(
        cls,
        averages: Averages,
        fitting: Fitting,
        sample: Sample,
        covariate_patterns: CovariatePatterns,
        *,
        combine: Combine | None,
        quantile_range: tuple[float, float],
    ) -> "Corrected":
        unit, n_units = fitting.resampling.unit, fitting.resampling.n_units
        most = int(np.clip(MAX_WORKING // (8 * n_units * len(fitting.cells)), 1, CHECKED))
        estimate = averages.estimate(n_units)
        at = _spread_over(quantile_range, combine(estimate) if combine else estimate, most)
        if combine:  # it may need the last threshold, which lies above every outcome
            at = np.append(at, len(fitting.thresholds) - 1)
        changes = {key: np.zeros(len(at)) for key in fitting.cells}
        influences = {}
        blame: Counter[Term] = Counter()

        def corrections(key: Any) -> list[Correction | None]:
            cell, patterns = fitting.cells[key], fitting.patterns[key]
            richer = RicherModel.of(sample, covariate_patterns, cell, patterns, model=fitting.model)
            return [richer.correction(threshold) for threshold in fitting.thresholds[at]]

        modelled = [
            key
            for key, cell in fitting.cells.items()
            if cell.target is not None and not _is_exact(fitting.patterns[key], covariate_patterns)
        ]
        n_jobs = fitting.n_jobs if len(sample.rows) > MANY_ATOMS else 1
        with joblib.parallel_config(backend="threading"):
            found = map_blocks(
                corrections, modelled, n_jobs=n_jobs, heavy=False, progress=False, label="checks"
            )
        for key, at_each_threshold in zip(modelled, found, strict=True):
            patterns = fitting.patterns[key]
            influences[key] = np.zeros((len(SOURCES), len(at), n_units))
            units = unit[np.append(patterns.fit_rows, patterns.target_rows)]
            for j, correction in enumerate(at_each_threshold):
                if correction:
                    changes[key][j] = correction.change
                    influences[key][:, j] = [
                        np.bincount(units, each, n_units) for each in correction.influences
                    ]
                    blame.update({term: part**2 for term, part in correction.by_term.items()})
        return cls(
            averages=averages,
            combine=combine,
            at=at,
            estimates={key: model.estimate.cdf[:, at] for key, model in averages.models.items()},
            changes=changes,
            influences=influences,
            blame={term: np.sqrt(squares) for term, squares in blame.items()},
        )

    def __call__(self, weights: Array) -> Estimates:
        return self._with_corrections(self.averages(weights), weights)

    def estimate(self, n_units: int) -> Estimates:
        return self._with_corrections(self.averages.estimate(n_units), np.ones((n_units, 1)))

    @property
    def work(self) -> float:
        return self.averages.work

    @property
    def length(self) -> int:
        return self.averages.length

    def _with_corrections(self, drawn: Estimates, weights: Array) -> Estimates:
        combine = self.combine or (lambda averages: averages)
        before, statistics = combine(Estimates(self.estimates)).cdfs, dict(drawn.statistics)
        # Influences sum to zero, so the sample's own weights add nothing.
        noise = {key: np.tensordot(each, weights, 1) for key, each in self.influences.items()}
        silence = np.zeros((len(SOURCES), len(self.at), weights.shape[1]))
        for position, source in enumerate(SOURCES):
            corrected = {
                key: estimate + self.changes[key] + noise.get(key, silence)[position].T
                for key, estimate in self.estimates.items()
            }
            for key, after in combine(Estimates(corrected)).cdfs.items():
                statistics[_statistic(key, source)] = after - before[key]
        return replace(drawn, statistics=statistics)

    @property
    def culprits(self) -> list[Term]:
        return largest(self.blame)

    def misfits(
        self,
        drawn: Estimates,
        contrasts: Mapping[str, tuple[Hashable, Hashable]],
        *,
        df: float,
        are_alike: bool,
    ) -> list["Misfit"]:
        """One for each distribution and each difference that rests on a model."""
        stacks = {}
        for key, cdf in drawn.cdfs.items():
            changes = [drawn.statistics[_statistic(key, source)] for source in SOURCES]
            stacks[key] = np.stack([*changes, cdf[:, self.at[: changes[0].shape[1]]]])
        named = {str(key): stack for key, stack in stacks.items()}
        named |= {name: stacks[a] - stacks[b] for name, (a, b) in contrasts.items()}
        tested = {name: stack for name, stack in named.items() if stack[0].any()} or named
        # A difference from an observed distribution has the same correction, and is no new test.
        count = len({round(np.abs(stack[0, 0]).sum(), 12) for stack in tested.values()})
        level = IMBALANCED_IF_ALIKE if are_alike else IMBALANCED
        return [
            Misfit.of(name, stack, tests=count, df=df, balance_level=level)
            for name, stack in tested.items()
        ]


def _statistic(key: Any, source: str) -> str:
    return f"correction of {key!r}, with the chance in the {source}"


def _is_exact(patterns: Patterns, covariate_patterns: CovariatePatterns) -> bool:
    """Whether the model has a share of its own for each pattern, and so cannot be wrong."""
    return (
        patterns.bases is None
        and len(covariate_patterns.among(patterns.fit_rows)[0]) == patterns.coefficients
    )


def _spread_over(quantile_range: tuple[float, float], estimate: Estimates, count: int) -> Array:
    """The positions of the thresholds nearest to a few evenly spaced quantiles."""
    cdf = np.mean([each[0] for each in estimate.cdfs.values()], axis=0)
    splitting = np.flatnonzero(cdf < 1 - TOLERANCE)
    if not splitting.size:
        return np.zeros(1, dtype=int)
    levels = np.interp(np.linspace(0.05, 0.95, count), [0, 1], quantile_range)
    return np.unique(splitting[np.abs(cdf[splitting] - levels[:, None]).argmin(axis=1)])


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """The most telling correction of one distribution, or of one difference of two."""

    name: str
    change: float  # in the share at or below a threshold
    size: float  # in standard errors of the estimate
    p_value: float  # if the model were right
    balance_p_value: float  # if the groups differed by chance alone in what it lacks
    balance_level: float

    @classmethod
    def of(
        cls, name: str, stack: Array, *, tests: int, df: float, balance_level: float
    ) -> "Misfit":
        """From the correction under each of the `SOURCES`, and the estimate.

        Each has a column for each threshold, the sample's values in row 0, and then the draws.
        """
        # A missing term moves most thresholds one way, so their mean gets half of the level.
        count = stack.shape[2]
        stack = np.concatenate([stack, stack.mean(axis=2, keepdims=True)], axis=2)
        bonferroni = tests * min(count, 2) * np.append(np.full(count, count), 1)
        change = np.abs(stack[0, 0])
        *t, size = change / np.maximum(stack[:, 1:].std(axis=1, ddof=1), TOLERANCE)
        df = 1 / (1 / df + 1 / max(stack.shape[1] - 2, 1))  # the draws' own noise counts too
        p_values, balance_p_values = 2 * special.stdtr(df, -np.array(t))
        each = (
            cls(
                name=name,
                change=float(change[j]),
                size=float(size[j]),
                p_value=float(min(bonferroni[j] * p_values[j], 1)),
                balance_p_value=float(balance_p_values[j]),
                balance_level=balance_level,
            )
            for j in range(count + 1)
        )
        return max(each, key=lambda one: (not one.passed, one.p_value < SIGNIFICANT, one.size))

    @property
    def passed(self) -> bool:
        is_real = self.p_value < SIGNIFICANT and self.balance_p_value < self.balance_level
        return not (is_real and self.size > LARGE)

    def findings(self) -> Iterator[Finding]:
        figures = {
            "correction": self.change,
            "correction in standard errors": self.size,
            "p-value of the fit": self.p_value,
            "p-value of the balance": self.balance_p_value,
        }
        for figure, value in figures.items():
            yield Finding("model", f"{self.name}: {figure}", value, self.passed)
