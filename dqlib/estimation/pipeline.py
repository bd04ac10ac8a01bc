"""The one path of every analysis: table, sample, distribution functions for each draw, bands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from dqlib.bands.steps import Array
from dqlib.bands.support import Observed
from dqlib.errors import InputError, check_choice, warn
from dqlib.estimation import columns, grid
from dqlib.estimation.bootstrap import Bootstrap
from dqlib.estimation.cells import Average, Cells, Tally
from dqlib.estimation.models import (
    DistributionRegression,
    Frequencies,
    Linearised,
    Model,
    PoissonRegression,
    Values,
)
from dqlib.estimation.options import MAX_STORED, MAX_WORKING, MODELS, Options, check_size
from dqlib.estimation.sample import Request, Sample, build_sample, cluster_cautions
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
    cautions: tuple[str, ...]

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
            self.bootstrap.fingerprint(sample.rows),
            grid.reliable_range(sample),
            sample.dropped,
            (*cautions, *_remarks(sample, options)),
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


def prepare(
    request: Request, planner: Callable[[Sample], Plan], model: str, given: dict[str, Any]
) -> Analysis:
    """Check everything, and drop the rows that cannot be used."""
    options, model = Options.parse(given), check_choice("model", model, MODELS)
    with single_threaded():
        sample, plan, cells, cautions = _overlapping_sample(request, planner, model, options)
    if model.startswith("poisson"):
        _check_counts(sample, model)
    thresholds = grid.choose_thresholds(sample, options)
    seen = {key: np.unique(sample.outcome[rows]) for key, rows in plan.rows.items()}
    observed = replace(grid.observe(sample), by_key=seen)
    observed.supports(options.support, list(seen))
    bootstrap = Bootstrap.of(sample, options, len(request.data))
    _check_sizes(cells, len(thresholds), bootstrap)
    cautions += cluster_cautions(sample) + bootstrap.cautions(sample.clusters)
    return Analysis(
        sample, plan, cells, model, options, thresholds, observed, bootstrap, (*cautions,)
    )


def _overlapping_sample(
    request: Request, planner: Callable[[Sample], Plan], model: str, options: Options
) -> tuple[Sample, Plan, dict[Any, Cells], list[str]]:
    """Dropping rows can take a category from another group, so this repeats until all overlap."""
    sample = build_sample(request, options)
    culprits: dict[str, None] = {}
    outside = np.zeros(len(request.data), dtype=bool)
    while True:
        plan = planner(sample)
        cells = {key: Cells.of(sample, average, model) for key, average in plan.averages.items()}
        lacking = [each for each in cells.values() if each.outside is not None]
        if not lacking:
            break
        culprits |= {each.culprits: None for each in lacking}
        bad = np.zeros(len(sample.rows), dtype=bool)
        for each in lacking:
            bad[each.outside] = True
        problem = f"No overlap in {' and '.join(culprits)}: {bad.sum():,} rows cannot be predicted"
        if any(bad[rows].all() for rows in sample.strata().values()):
            raise InputError(
                f"{problem}, a whole group among them. A covariate that copies the group, or that "
                "never varies where the model is fitted, must be left out."
            )
        if options.overlap == "raise":
            raise InputError(
                f"{problem}, as the fitted group has no row like them. Merge or remove the term, "
                "or drop these rows from the whole analysis with overlap='drop'."
            )
        outside[sample.rows[bad]] = True
        sample = build_sample(request, options, outside)
    caution = (
        f"Dropped {outside.sum():,} rows without overlap in {' and '.join(culprits)}. "
        "The result describes the remaining rows."
    )
    return sample, plan, cells, [caution] if culprits else []


def _check_counts(sample: Sample, model: str) -> None:
    bad = (sample.outcome < 0) | (sample.outcome % 1 != 0)
    if bad.any():
        raise InputError(
            f"model={model!r} needs counts, but the outcome {sample.scale.outcome!r} is negative "
            f"or fractional: {columns.rows_named(sample.frame.iloc[:, 0], bad)}. Use model='logit'."
        )


def _check_sizes(cells: Mapping[Any, Cells], thresholds: int, bootstrap: Bootstrap) -> None:
    fewer, stored = "Use fewer thresholds", bootstrap.draws * thresholds * len(cells)
    check_size("Draws x thresholds x distributions", stored, MAX_STORED, f"{fewer} or draws.")
    widths = [each.bases[0].shape[1] for each in cells.values() if each.bases]
    hessians = thresholds * sum(width**2 for width in widths)
    check_size("Thresholds x squared columns", hessians, MAX_WORKING, f"{fewer} or covariates.")
    if bootstrap.scheme == "multiplier":
        size = thresholds * bootstrap.n_units * len(widths)
        check_size("Thresholds x rows x models", size, MAX_WORKING, f"{fewer}.")


def _solver_cautions(blocks: list[list[Values]], draws: int) -> list[str]:
    cautions = []
    in_sample, *in_draws = (sum(values.failed for values in block) for block in blocks)
    if in_sample or sum(in_draws):
        cautions.append(
            f"Some fits did not converge: {in_sample} on the sample and {sum(in_draws):,} in the "
            "draws. Their last values were used. Try fewer covariates or model='logit'."
        )
    lost = sum(int(np.sum(sum(values.lost for values in block) > 0)) for block in blocks[1:])
    if lost:
        cautions.append(
            f"{lost:,} of {draws:,} draws lost every row of a rare category or group. Its "
            "full-sample fit stood in, which understates its sampling error; "
            "bootstrap='bayesian' never loses a row."
        )
    return cautions


def _remarks(sample: Sample, options: Options) -> list[str]:
    remarks = []
    if labels := sample.scale.labels:
        remarks.append(
            f"The categories are numbered from 0 ({labels[0]}) to {len(labels) - 1} "
            f"({labels[-1]}); an effect counts steps between them."
        )
    if options.draws < 200:
        remarks.append(f"With only {options.draws} draws the bands vary with the seed; use 1,000.")
    return remarks
