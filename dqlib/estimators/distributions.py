"""Fit each model on the sample, and again for every draw of the bootstrap."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.cells import Average, Cells, Tally
from dqlib.estimators.distribution_regression import DistributionRegression
from dqlib.estimators.frequencies import Frequencies, Model, Values
from dqlib.estimators.linearised import Linearised, PartlyLinearised, far_from_range, outside_range
from dqlib.estimators.poisson import PoissonRegression
from dqlib.estimators.solver.basis import Basis
from dqlib.limits import MAX_WORKING
from dqlib.parallel import map_blocks, single_threaded, workers_starting
from dqlib.sample.bootstrap import Bootstrap
from dqlib.sample.rows import Sample

#: The work of all refits from which worker processes repay the time they take to start.
HEAVY = 2e8
#: From this many atoms on, the sample's own fits are worth spreading over threads.
MANY_ATOMS = 5000
#: The numbers in one block's weights: the aim, and the bound on the memory of a worker.
BLOCK_AIM, BLOCK_BUDGET = 2**21, 2**23
#: Frequencies of more units than this take one draw at a time, which saves transposing a block.
LONG_DRAW = 2**17
#: The linearised draws whose spread shows which thresholds are far from the quantile range.
PILOT_DRAWS = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimation:
    """Which distribution functions to estimate, and how."""

    sample: Sample
    averages: Mapping[Any, Average]
    cells: Mapping[Any, Cells]
    model: str
    thresholds: Array
    bootstrap: Bootstrap
    n_jobs: int
    progress: bool
    #: Far outside this quantile range, draws are linearised. With None, every draw is a refit.
    refit_range: tuple[float, float] | None = None
    #: By how much the caller will multiply the solver's error in a draw.
    magnification: float = 1.0

    def run(self) -> tuple[dict[Any, Array], list[str]]:
        """Each average, with the estimate in row 0 and the draws below it; and any warnings."""
        with single_threaded(), workers_starting(self.n_jobs, count=self._foreseen_workers()):
            models = [self._fit(key) for key in self.averages]
            models = self._spare_the_tails(models)
        blocks = [[model.estimate for model in models], *self._draw(models)]
        cdfs = {
            key: np.vstack([block[position].cdf for block in blocks])
            for position, key in enumerate(self.averages)
        }
        return cdfs, _solver_cautions(blocks, self.bootstrap)

    def _foreseen_workers(self) -> int:
        """The processes that the draws can use, if they are plainly heavy before any fit."""
        has_refits = self.bootstrap.scheme != "multiplier" and self.model != "poisson"
        if self.refit_range is not None or not has_refits:
            return 0
        work = sum(_work_of_a_refit(each.bases[0]) for each in self.cells.values() if each.bases)
        is_heavy = work * len(self.thresholds) * self.bootstrap.draws > HEAVY
        return len(self._blocks(at_least=2)) if is_heavy else 0

    def _fit(self, key: Any) -> Model:
        cells = self.cells[key]
        model: DistributionRegression | PoissonRegression
        if cells.bases and self.model == "poisson":
            counts, level = self.sample.distinct
            model = PoissonRegression(
                self._tally(cells, level), *cells.bases, self.thresholds, counts
            )
        else:
            tally = self._tally(cells, self._levels(self.averages[key]))
            if cells.bases is None:
                return Frequencies(tally, self.thresholds)
            model = self._fit_each_threshold(
                DistributionRegression(
                    tally, *cells.bases, self.thresholds, self.model, max(self.magnification, 1)
                )
            )
        if self.bootstrap.scheme == "multiplier":
            return Linearised.of(model, at=np.arange(len(self.thresholds)))
        return model

    def _levels(self, average: Average) -> Array:
        """The first threshold at which each row counts."""
        level = self.sample.levels(self.thresholds)
        if average.event is None:
            return level
        return np.where(average.event, level, len(self.thresholds))

    def _tally(self, cells: Cells, level: Array) -> Tally:
        bootstrap = self.bootstrap
        return Tally.of(cells, level, self.sample.weights, bootstrap.unit, bootstrap.n_units)

    def _fit_each_threshold(self, model: DistributionRegression) -> DistributionRegression:
        with joblib.parallel_config(backend="threading"):
            fits = map_blocks(
                model.fit_batch,
                model.batches(),
                n_jobs=self.n_jobs if len(model.tally.cell) > MANY_ATOMS else 1,
                heavy=False,
                progress=self.progress,
                label="estimates",
            )
        return model.with_fits(fits)

    def _spare_the_tails(self, models: list[Model]) -> list[Model]:
        """Linearise the draws at the thresholds that are too far out to bear on any band."""
        regressions = {i: m for i, m in enumerate(models) if isinstance(m, DistributionRegression)}
        # Under the cauchit link a draw can leap from a far tail into the range.
        if self.refit_range is None or not regressions or self.model == "cauchit":
            return models
        estimates = np.vstack([model.estimate.cdf for model in models])
        outside = np.flatnonzero(np.logical_or(*outside_range(estimates, self.refit_range)))
        size = len(outside) * self.bootstrap.n_units * len(regressions)
        if not 0 < size <= MAX_WORKING // 4:
            return models
        linear = {i: Linearised.of(model, at=outside) for i, model in regressions.items()}
        errors = self._pilot_errors([linear.get(i, model) for i, model in enumerate(models)])
        far = far_from_range(estimates, errors, self.refit_range)
        if not far.any():
            return models
        spared = {i: PartlyLinearised(regressions[i], linear[i].only(far)) for i in regressions}
        return [spared.get(i, model) for i, model in enumerate(models)]

    def _pilot_errors(self, models: list[Model]) -> Array:
        """The standard deviations (model, threshold) of the first few draws."""
        blocks = [block[:PILOT_DRAWS] for block in self._blocks() if block.start < PILOT_DRAWS]
        drawn = [
            np.stack([model.draws(weights).cdf for model in models])
            for weights in map(self.bootstrap.weights, blocks)
        ]
        return np.asarray(np.concatenate(drawn, axis=1).std(axis=1))

    def _blocks(self, at_least: int = 1) -> list[range]:
        """Blocks sized by the data alone, so that no result depends on the number of workers."""
        draws, cells = self.bootstrap.draws, self.cells.values()
        regressions = [each.bases for each in cells if each.bases]
        longest = max(self.bootstrap.n_units, 1, *(b.shape[0] for two in regressions for b in two))
        size = _block_size(longest, has_regression=bool(regressions))
        count = max(math.ceil(draws / size), at_least)
        size = min(size, 8 * math.ceil(draws / count / 8))  # blocks alike in size
        return [range(start, min(start + size, draws)) for start in range(0, draws, size)]

    def _draw(self, models: list[Model]) -> list[list[Values]]:
        is_heavy = sum(map(_work, models)) * self.bootstrap.draws > HEAVY
        return map_blocks(
            DrawBlock(self.bootstrap, models),
            self._blocks(at_least=2 if is_heavy else 1),
            n_jobs=self.n_jobs,
            heavy=is_heavy,
            progress=self.progress,
            label="bootstrap",
        )


@dataclass(frozen=True, eq=False)
class DrawBlock:
    """The job of a worker: one set of weights per draw serves every model."""

    bootstrap: Bootstrap
    models: list[Model]

    def __call__(self, block: range) -> list[Values]:
        weights = self.bootstrap.weights(block)
        return [model.draws(weights) for model in self.models]


def _work(model: Model) -> float:
    """Of all the binary regressions that one draw refits."""
    spared: Any = ()
    if isinstance(model, PartlyLinearised):
        spared = model.tails.at
        model = model.model
    if not isinstance(model, DistributionRegression):
        return 0
    fits = {fit for j, fit in enumerate(model.fits) if fit.guide and j not in spared}
    return len(fits) * _work_of_a_refit(model.basis)


def _work_of_a_refit(basis: Basis) -> float:
    """Its cells, and more for the many and costly steps that a wide design takes."""
    cells, width = basis.shape
    return cells + width**2 / 4


def _block_size(longest: int, *, has_regression: bool) -> int:
    """The draws in a block, of which each needs arrays of `longest` numbers."""
    if longest > LONG_DRAW and not has_regression:
        return 1
    wanted = np.clip(BLOCK_AIM / longest, 128, 512)
    return int(2 ** max(int(np.log2(min(wanted, BLOCK_BUDGET / longest))), 0))


def _solver_cautions(blocks: list[list[Values]], bootstrap: Bootstrap) -> list[str]:
    cautions = []
    in_sample, *in_draws = (sum(values.failed for values in block) for block in blocks)
    if in_sample or sum(in_draws):
        cautions.append(
            f"Some fits did not converge: {in_sample} on the sample and {sum(in_draws):,} in the "
            "draws. Their last values were used. Try fewer covariates, or leave out the "
            "thresholds in the far tails."
        )
    lost = sum(int(np.sum(sum(values.lost for values in block) > 0)) for block in blocks[1:])
    if lost:
        refits, remedy = "draws", "bootstrap='bayesian' never loses a row"
        if bootstrap.scheme in ("jackknife", "replicate-weight"):
            refits, remedy = "replicates", "merge it with a similar category"
        cautions.append(
            f"{lost:,} of {bootstrap.draws:,} {refits} lost every row of a rare category or group. "
            f"Its full-sample fit stood in, which understates its sampling error; {remedy}."
        )
    return cautions
