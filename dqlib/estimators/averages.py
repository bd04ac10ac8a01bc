"""The estimator of Section 4.2: models fitted on some rows, and averaged over some rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import joblib
import numpy as np

from dqlib.bands.steps import Array
from dqlib.choices import ModelName
from dqlib.estimators.interface import HEAVY, Estimates, Estimator, Resampler
from dqlib.estimators.linearised import Linearised, PartlyLinearised, far_from_range, outside_range
from dqlib.estimators.patterns import Cell, Frequencies, Patterns, PatternSums, Values
from dqlib.estimators.poisson import PoissonRegression
from dqlib.estimators.regression import DistributionRegression
from dqlib.estimators.solver.basis import Basis
from dqlib.limits import MAX_WORKING
from dqlib.parallel import map_blocks, workers_starting

#: From this many atoms on, the sample's own fits are worth spreading over threads.
MANY_ATOMS = 5000
#: The linearised draws whose spread shows which thresholds are far from the quantile range.
PILOT_DRAWS = 64


class Model(Protocol):
    """One average, fitted on the sample."""

    @property
    def estimate(self) -> Values: ...

    def draws(self, weights: Array) -> Values:
        """Estimate anew with each column of the units' `weights`."""
        ...


@dataclass(frozen=True, eq=False)
class Averages(Estimator):
    """The fitted models. One set of weights for each draw serves them all."""

    models: Mapping[Any, Model]
    patterns_at_most: int  # in any regression

    def __call__(self, weights: Array) -> Estimates:
        return self._gather([model.draws(weights) for model in self.models.values()])

    def estimate(self, n_units: int) -> Estimates:
        return self._gather([model.estimate for model in self.models.values()])

    def _gather(self, values: list[Values]) -> Estimates:
        return Estimates(
            cdfs={key: each.cdf for key, each in zip(self.models, values, strict=True)},
            failed=sum(each.failed for each in values),
            lost=int(np.count_nonzero(sum(each.lost for each in values))),
            multimodal=sum(each.multimodal for each in values),
        )

    @property
    def work(self) -> float:
        return sum(map(_work, self.models.values()))

    @property
    def length(self) -> int:
        return self.patterns_at_most


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitting:
    """Which averages to fit on the sample, and how."""

    cells: Mapping[Any, Cell]
    patterns: Mapping[Any, Patterns]
    outcome: tuple[Array, Array]  # its distinct values, and each row's position among them
    weights: Array
    counts: Array  # the observations in each row
    model: ModelName
    thresholds: Array
    resampling: Resampler
    n_jobs: int = 1
    progress: bool = False
    #: Far outside this quantile range, draws are linearised. With None, every draw is a refit.
    refit_range: tuple[float, float] | None = None

    def estimator(self) -> Averages:
        with workers_starting(self.n_jobs, count=self._foreseen_workers()):
            models = self._spare_the_tails({key: self._fit(key) for key in self.cells})
        return Averages(models, self._patterns_at_most)

    @property
    def _patterns_at_most(self) -> int:
        bases = [basis for each in self.patterns.values() for basis in each.bases or ()]
        return max((basis.shape[0] for basis in bases), default=0)

    def _foreseen_workers(self) -> int:
        """The processes that the draws can use, if they are plainly heavy before any fit."""
        if self.refit_range is not None or self.resampling.linearised or self.model == "poisson":
            return 0
        work = sum(_work_of_a_refit(each.bases[0]) for each in self.patterns.values() if each.bases)
        is_heavy = work * len(self.thresholds) * self.resampling.refits > HEAVY
        return len(self.resampling.blocks(self._patterns_at_most, at_least=2)) if is_heavy else 0

    def _fit(self, key: Any) -> Model:
        patterns = self.patterns[key]
        model: DistributionRegression | PoissonRegression
        if patterns.bases and self.model == "poisson":
            counts, position = self.outcome
            sums = self._sums(patterns, position)
            model = PoissonRegression(sums, *patterns.bases, self.thresholds, counts)
        else:
            sums = self._sums(patterns, self._levels(self.cells[key]))
            if patterns.bases is None:
                return Frequencies(sums, self.thresholds)
            magnification = max(self.resampling.magnification, 1)
            model = self._fit_each_threshold(
                DistributionRegression(
                    sums, *patterns.bases, self.thresholds, self.model, magnification
                )
            )
        if self.resampling.linearised:
            return Linearised.of(model, at=np.arange(len(self.thresholds)))
        return model

    def _levels(self, cell: Cell) -> Array:
        """The first threshold at which each row counts."""
        values, position = self.outcome
        level = np.searchsorted(self.thresholds, values)[position]
        if cell.event is None:
            return np.asarray(level)
        return np.where(cell.event, level, len(self.thresholds))

    def _sums(self, patterns: Patterns, level: Array) -> PatternSums:
        return PatternSums.of(
            patterns,
            level,
            self.weights,
            self.resampling.unit,
            self.resampling.n_units,
            self.counts,
        )

    def _fit_each_threshold(self, model: DistributionRegression) -> DistributionRegression:
        with joblib.parallel_config(backend="threading"):
            fits = map_blocks(
                model.fit_batch,
                model.batches(),
                n_jobs=self.n_jobs if len(model.tally.pattern) > MANY_ATOMS else 1,
                heavy=False,
                progress=self.progress,
                label="estimates",
            )
        return model.with_fits(fits)

    def _spare_the_tails(self, models: dict[Any, Model]) -> dict[Any, Model]:
        """Linearise the draws at the thresholds that are too far out to bear on any band."""
        regressions = {k: m for k, m in models.items() if isinstance(m, DistributionRegression)}
        # Under the cauchit link a draw can leap from a far tail into the range.
        if self.refit_range is None or not regressions or self.model == "cauchit":
            return models
        estimates = np.vstack([model.estimate.cdf for model in models.values()])
        outside = np.flatnonzero(np.logical_or(*outside_range(estimates, self.refit_range)))
        size = len(outside) * self.resampling.n_units * len(regressions)
        if not 0 < size <= MAX_WORKING // 4:
            return models
        linear = {key: Linearised.of(model, at=outside) for key, model in regressions.items()}
        far = far_from_range(estimates, self._pilot_errors(models | linear), self.refit_range)
        if not far.any():
            return models
        return models | {
            key: PartlyLinearised(model, linear[key].only(far))
            for key, model in regressions.items()
        }

    def _pilot_errors(self, models: Mapping[Any, Model]) -> Array:
        """The standard deviations (model, threshold) of the first few draws."""
        blocks = self.resampling.blocks(self._patterns_at_most)
        first = [block[:PILOT_DRAWS] for block in blocks if block.start < PILOT_DRAWS]
        drawn = [
            np.stack([model.draws(weights).cdf for model in models.values()])
            for weights in map(self.resampling.weights, first)
        ]
        return np.asarray(np.concatenate(drawn, axis=1).std(axis=1))


def _work(model: Model) -> float:
    """Of all the binary regressions that one draw refits."""
    spared: Any = ()
    if isinstance(model, PartlyLinearised):
        spared = model.tails.at
        model = model.model
    if not isinstance(model, DistributionRegression):
        return 0
    fits = {fit for j, fit in enumerate(model.fits) if fit.warm_start and j not in spared}
    return len(fits) * _work_of_a_refit(model.basis)


def _work_of_a_refit(basis: Basis) -> float:
    """Its patterns, and more for the many and costly steps that a wide design takes."""
    patterns, width = basis.shape
    return patterns + width**2 / 4
