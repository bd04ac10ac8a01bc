"""From a request to a checked `Analysis`: all that can be refused is refused here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dqlib.analysis.options import Options
from dqlib.analysis.pipeline import Analysis, Plan
from dqlib.bands.steps import Array
from dqlib.bands.support import Observed
from dqlib.errors import InputError, listing
from dqlib.estimators.cells import Cells
from dqlib.limits import MAX_COUNT, MAX_STORED, MAX_WORKING, check_size
from dqlib.parallel import single_threaded
from dqlib.record import Size
from dqlib.sample import columns
from dqlib.sample.bootstrap import Bootstrap
from dqlib.sample.non_answers import labelled_code_remarks, non_answer_cautions
from dqlib.sample.resampling import Resampling
from dqlib.sample.rows import Groups, Request, Sample, build_sample
from dqlib.sample.size import measure_groups
from dqlib.sample.thresholds import choose_thresholds, observe, rounding_remarks

Planner = Callable[[Sample], Plan]


@dataclass(frozen=True, eq=False, kw_only=True)
class Overlapping:
    """A sample in which every model can predict every row that it is averaged over."""

    sample: Sample
    plan: Plan
    cells: dict[Any, Cells]
    cautions: list[str]


def prepare(request: Request, planner: Planner, options: Options) -> Analysis:
    """Check everything, and drop the rows that cannot be used."""
    request = replace(
        request,
        weights=options.weights,
        cluster=options.cluster,
        strata=options.strata,
        subset=options.subset,
    )
    resampling = Resampling(
        scheme=options.bootstrap,
        published=options.published,
        draws=options.draws,
        seed=options.seed,
    )
    resampling.check_fits(request)
    with single_threaded():
        usable = _overlapping_sample(request, planner, options)
    sample = usable.sample
    if options.model.startswith("poisson"):
        _check_counts(sample, options.model)
    observed = _observed_values(usable, options)
    bootstrap, design_remarks = resampling.weights_for(sample, request)
    costs = _costs(usable.cells, bootstrap)
    room = min(cost.limit // cost.each for cost in costs if cost.each)
    thresholds = choose_thresholds(sample, options.thresholds, options.quantile_range, room)
    if options.thresholds is None and options.model != "poisson":  # that model sees every value
        bootstrap = bootstrap.pooled_between(thresholds, sample)
    for cost in costs:
        check_size(cost.what, cost.each * len(thresholds), cost.limit, cost.remedy)
    return Analysis(
        sample=sample,
        plan=usable.plan,
        cells=usable.cells,
        options=options,
        thresholds=thresholds,
        observed=observed,
        bootstrap=bootstrap,
        sizes=_sizes(usable, bootstrap),
        cautions=(
            *non_answer_cautions(request, sample),
            *usable.cautions,
            *usable.plan.cautions,
            *bootstrap.cautions(sample.clusters),
        ),
        remarks=(
            *design_remarks,
            *_remarks(sample, usable.plan, options),
            *rounding_remarks(sample, thresholds, observed.values, options.quantile_range),
            *labelled_code_remarks(sample, request.data.attrs),
        ),
    )


def two_valued(sample: Sample, role: str) -> Groups:
    groups = sample.groups[role]
    if len(groups.keys) != 2:
        raise InputError(
            f"The {role} {groups.name!r} must have two values here, but has {len(groups.keys)}: "
            f"{listing(groups.keys)}. Keep two of them, or merge some."
        )
    return groups


def require_covariates(sample: Sample, estimand: str) -> None:
    if sample.design is None:
        raise InputError(f"{estimand} needs covariates: a formula or a list of columns.")


def _overlapping_sample(request: Request, planner: Planner, options: Options) -> Overlapping:
    """Dropping rows can take a category from another group, so this repeats until all overlap."""
    sample = build_sample(request)
    culprits: dict[str, None] = {}
    outside = np.zeros(len(request.data), dtype=bool)
    while True:
        plan = planner(sample)
        cells = {
            key: Cells.of(sample, average, options.model) for key, average in plan.averages.items()
        }
        lacking = [each for each in cells.values() if each.outside is not None]
        if not lacking:
            break
        culprits |= {each.culprits: None for each in lacking}
        bad = np.zeros(len(sample.rows), dtype=bool)
        for each in lacking:
            bad[each.outside] = True
        _check_droppable(sample, bad, " and ".join(culprits), options.overlap)
        outside[sample.rows[bad]] = True
        sample = build_sample(request, outside)
    caution = (
        f"Dropped {outside.sum():,} rows without overlap in {' and '.join(culprits)}. "
        "The result describes the remaining rows."
    )
    cautions = [caution] if culprits else []
    return Overlapping(sample=sample, plan=plan, cells=cells, cautions=cautions)


def _check_droppable(sample: Sample, bad: Array, culprits: str, overlap: str) -> None:
    problem = f"No overlap in {culprits}: {bad.sum():,} rows cannot be predicted"
    if any(bad[rows].all() for rows in sample.by_group().values()):
        raise InputError(
            f"{problem}, a whole group among them. A covariate that copies the group, or that "
            "never varies where the model is fitted, must be left out."
        )
    if overlap == "raise":
        raise InputError(
            f"{problem}, as the fitted group has no row like them. Merge or remove the term, "
            "or drop these rows from the whole analysis with overlap='drop'."
        )


def _observed_values(usable: Overlapping, options: Options) -> Observed:
    """What the sample shows of the outcome's values, checked against the support option."""
    seen = {key: usable.sample.values_in(rows) for key, rows in usable.plan.rows.items()}
    observed = replace(observe(usable.sample), by_key=seen)
    if options.model == "poisson" and any(each.bases for each in usable.cells.values()):
        observed = replace(observed, low=0.0, high=np.inf)  # this model reaches past the sample
    observed.supports(options.support, list(seen))
    return observed


def _check_counts(sample: Sample, model: str) -> None:
    check_size("The largest count", sample.outcome.max(), MAX_COUNT, "Use model='logit'.")
    bad = (sample.outcome < 0) | (sample.outcome % 1 != 0)
    if bad.any():
        raise InputError(
            f"model={model!r} needs counts, but the outcome {sample.scale.outcome!r} is negative "
            f"or fractional: {columns.rows_named(sample.frame.iloc[:, 0], bad)}. Use model='logit'."
        )


class Cost(NamedTuple):
    """A size that grows by `each` with every threshold."""

    what: str
    each: int
    limit: int
    remedy: str


def _costs(cells: Mapping[Any, Cells], bootstrap: Bootstrap) -> list[Cost]:
    fewer = "Use fewer thresholds"
    widths = [each.bases[0].shape[1] for each in cells.values() if each.bases]
    stored = bootstrap.n_draws * len(cells)
    hessians = sum(width**2 for width in widths)
    influences = bootstrap.n_units * len(widths) if bootstrap.scheme == "multiplier" else 0
    return [
        Cost("Draws x thresholds x distributions", stored, MAX_STORED, f"{fewer} or draws."),
        Cost("Thresholds x squared columns", hessians, MAX_WORKING, f"{fewer} or covariates."),
        Cost("Thresholds x rows x models", influences, MAX_WORKING, f"{fewer}."),
    ]


def _sizes(usable: Overlapping, bootstrap: Bootstrap) -> dict[Any, Size]:
    """For each distribution, the smallest group that it rests on, and its thinnest model."""
    plan = usable.plan
    groups = measure_groups(usable.sample, bootstrap)
    sizes = {}
    for key in plan.rows:
        parts = list(plan.averages) if plan.combine else [key]
        used = np.any([plan.averages[part].fit for part in parts], axis=0)
        over = plan.averages[parts[0]].over
        if over is not None and not over.all() and usable.sample.design:
            used |= over  # one group's covariates are as uncertain as its outcomes
        involved = [size for rows, size in groups if used[rows].any()]
        models = [(len(usable.cells[part].fit), _width(usable.cells[part])) for part in parts]
        rows, coefficients = min(models, key=lambda model: model[0] / model[1])
        sizes[key] = replace(
            min(involved, key=lambda size: size.effective),
            df=min(size.df for size in involved),
            fitted_rows=rows,
            coefficients=coefficients,
        )
    return sizes


def _width(cells: Cells) -> int:
    """The number of coefficients in a model."""
    return int(cells.bases[0].shape[1] if cells.bases else cells.fit.max() + 1)


def _remarks(sample: Sample, plan: Plan, options: Options) -> list[str]:
    remarks = []
    if plan.over is not None and sample.design:
        group = f"{sample.groups['group'].name} = {plan.over}"
        remarks.append(f"Every distribution is for the covariates of the group {group}.")
    if labels := sample.scale.labels:
        remarks.append(
            f"The categories are numbered from 0 ({labels[0]}) to {len(labels) - 1} "
            f"({labels[-1]}); an effect counts steps between them."
        )
    if options.draws < 200:
        remarks.append(f"With only {options.draws} draws the bands vary with the seed; use 1,000.")
    return remarks
