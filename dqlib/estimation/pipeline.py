"""The one path of every analysis: table, sample, distribution functions for each draw, bands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from dqlib.bands.steps import Array
from dqlib.bands.support import Observed
from dqlib.errors import InputError, warn
from dqlib.estimation import grid
from dqlib.estimation.bootstrap import Bootstrap
from dqlib.estimation.cells import Average, Cells, Tally
from dqlib.estimation.models import Frequencies, Model, Values
from dqlib.estimation.options import Options
from dqlib.estimation.regression import DistributionRegression, Linearised, PoissonRegression
from dqlib.estimation.sample import Sample
from dqlib.parallel import map_blocks, single_threaded
from dqlib.result import Record, Result

#: Cells x thresholds x draws from which worker processes repay the time they take to start.
HEAVY = 2e8

#: Turns the averages (row 0 the estimate, then the draws) into distributions, with any warnings.
Combine = Callable[[dict[Any, Array]], tuple[dict[Any, Array], list[str]]]


@dataclass(frozen=True, eq=False)
class Plan:
    """An estimand: which averages to estimate, and which differences to report."""

    title: str
    averages: Mapping[Any, Average]
    contrasts: Mapping[str, tuple[Any, Any]]
    rows: Mapping[Any, Array]  # whose outcomes each distribution's support must hold
    combine: Combine | None = None  # its averages get a last column, above every outcome


@dataclass(frozen=True, eq=False)
class Analysis:
    """A checked request. Nothing has been fitted yet, and no bad input remains to be found."""

    sample: Sample
    plan: Plan
    cells: Mapping[Any, Cells]
    model: str
    options: Options
    thresholds: Array
    observed: Observed
    bootstrap: Bootstrap
    cautions: tuple[str, ...]  # become warnings and notes
    remarks: tuple[str, ...]  # become notes

    def run(self) -> Result:
        sample, options, plan = self.sample, self.options, self.plan
        with single_threaded():
            models = {key: self._fit(key) for key in plan.averages}
        cells = sum(c.bases[0].shape[0] for c in self.cells.values() if c.bases)
        work = cells * len(self.thresholds) * options.draws
        blocks = map_blocks(
            DrawBlock(self.bootstrap, list(models.values())),
            self.bootstrap.blocks(),
            n_jobs=options.n_jobs,
            heavy=work > HEAVY and self.bootstrap.scheme != "multiplier",
            progress=options.progress,
            label="bootstrap",
        )
        blocks.insert(0, [model.estimate for model in models.values()])
        cdfs = {key: np.vstack([block[i].cdf for block in blocks]) for i, key in enumerate(models)}
        cautions = [*self.cautions, *_solver_cautions(blocks, options.draws)]
        if plan.combine:
            cdfs, more = plan.combine(cdfs)
            cautions += more
        if not all(np.isfinite(values).all() for values in cdfs.values()):
            raise InputError("The model gave undefined values; check the covariates for outliers.")
        for message in cautions:
            warn(message)
        record = Record(
            plan.title,
            sample.scale,
            self.observed,
            plan.contrasts,
            len(sample.rows),
            options.seed,
            self.model if sample.design or any(c.bases for c in self.cells.values()) else None,
            self.bootstrap.scheme,
            self.bootstrap.fingerprint(sample),
            grid.reliable_range(sample),
            sample.dropped,
            (*cautions, *self.remarks),
        )
        estimates, draws = ({key: f[part] for key, f in cdfs.items()} for part in (0, np.s_[1:]))
        band_options = options.level, options.quantile_range, options.shape, options.support
        return Result(self.thresholds, estimates, draws, *band_options, record)

    def _fit(self, key: Any) -> Model:
        sample, cells, event = self.sample, self.cells[key], self.plan.averages[key].event
        thresholds, unit = self.thresholds, self.bootstrap.unit
        if self.plan.combine:
            thresholds = np.append(thresholds, max(sample.outcome.max(), thresholds[-1]))
        model: DistributionRegression | PoissonRegression
        if cells.bases and self.model == "poisson":
            counts, level = np.unique(sample.outcome, return_inverse=True)
            tally = Tally.of(cells, level, sample.weights, unit)
            model = PoissonRegression(tally, *cells.bases, thresholds, counts)
        else:
            level = np.searchsorted(thresholds, sample.outcome)
            level = level if event is None else np.where(event, level, len(thresholds))
            tally = Tally.of(cells, level, sample.weights, unit)
            if cells.bases is None:
                return Frequencies(tally, thresholds)
            model = DistributionRegression(tally, *cells.bases, thresholds, self.model)
            with joblib.parallel_config(backend="threading"):
                fits = map_blocks(
                    model.fit_threshold,
                    range(len(thresholds)),
                    n_jobs=self.options.n_jobs if len(tally.cell) > 5000 else 1,
                    heavy=False,
                    progress=self.options.progress,
                    label="estimates",
                )
            model = replace(model, fits=tuple(fits))
        return Linearised(model) if self.bootstrap.scheme == "multiplier" else model


@dataclass(frozen=True, eq=False)
class DrawBlock:
    """The job of a worker: one set of weights per draw serves every model."""

    bootstrap: Bootstrap
    models: list[Model]

    def __call__(self, block: range) -> list[Values]:
        weights = self.bootstrap.weights(block)
        return [model.draws(weights) for model in self.models]


def _solver_cautions(blocks: list[list[Values]], draws: int) -> list[str]:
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
        cautions.append(
            f"{lost:,} of {draws:,} draws lost every row of a rare category or group. Its "
            "full-sample fit stood in, which understates its sampling error; "
            "bootstrap='bayesian' never loses a row."
        )
    return cautions
