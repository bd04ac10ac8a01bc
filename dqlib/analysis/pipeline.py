"""The one path of every analysis: its plan, the thresholds, the draws, and the result.

An analysis is a function from a `Call` to a `Plan`. `run` does all the rest.
"""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from dqlib.analysis.call import Call
from dqlib.bands.steps import Array
from dqlib.errors import InputError, Note, check_size, listing, warn
from dqlib.estimators.interface import Estimates, Estimator
from dqlib.limits import MAX_STORED, MAX_WORKING
from dqlib.parallel import single_threaded
from dqlib.record import Count, Origin, Record, Sampling, Wording
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.result import Result
from dqlib.sample.design import Size, batched, can_pool, measure_groups, pooled, weight_cautions
from dqlib.sample.labels import variable_label
from dqlib.sample.non_answers import labelled_code_remarks, non_answer_cautions
from dqlib.sample.rows import Sample, table_size
from dqlib.sample.thresholds import (
    Observed,
    choose_thresholds,
    observe,
    reliable_range,
    rounding_remarks,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution:
    """What the pipeline must know of one of the distributions that an estimator gives."""

    rows: Array  # those whose outcomes it can take
    rests_on: Array | None = None  # those whose sampling error it has, if not just `rows`
    over: Array | None = None  # those whose covariates it is averaged over
    #: The rows and the coefficients of its thinnest model, if it has any.
    fitted_rows: int = 0
    coefficients: int = 0
    #: Gives `Information.unseen` at the thresholds, if the draws miss part of the variance.
    unseen: Callable[[Array], Array] | None = None
    is_predicted: bool = False  # by a model, so that the words do not pass it off as observed


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """What an analysis estimates, on which sample, and what it is called."""

    kind: str  # the name of its function
    wording: Wording
    sample: Sample
    #: Makes the estimator, given the thresholds and the resampling that it will be run under.
    estimator: Callable[[Array, Bootstrap], Estimator]
    distributions: Mapping[Any, Distribution]
    contrasts: Mapping[str, tuple[Any, Any]]

    #: Reads the estimates and the draws, and gives the record with what they show added to it.
    #: It may also refuse them.
    review: Callable[[Estimates, Record], Record] | None = None
    warnings: Sequence[Note] = ()
    remarks: Sequence[Note] = ()
    #: The most that the estimator tells apart within a group. Rows that it cannot tell apart
    #: share one weight in a large sample.
    sees: Literal["rows", "values", "thresholds"] = "rows"
    batches: bool = False  # many rows that are not pooled share their draws at random
    widens: bool = False  # the draws make up for what a bootstrap of few units understates
    ends: tuple[float, float] | None = None  # of the outcome, if estimates reach past the sample
    reach: float = 1.0  # as in `Observed`, if an estimate may stay below one
    model: str | None = None
    widths: Sequence[int] = ()  # the coefficients of each function fitted; 0 for plain shares
    shift: Mapping[str, float] = field(default_factory=dict)
    over: str | None = None  # the group that the effect is on, if not everyone
    terms: Mapping[str, str] = field(default_factory=dict)  # that the wording names
    cells: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # as in `Record`


Planner = Callable[[Call], Plan]


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """A plan that is ready to run. Nothing is fitted yet, and no bad input remains to be found."""

    plan: Plan
    thresholds: Array
    bootstrap: Bootstrap
    record: Record


def run(planner: Planner, call: Call) -> Result:
    """Estimate on the sample and on each draw, and make the bands."""
    analysis = prepare(planner, call)
    drawn, trouble = _draw(analysis.plan, analysis.thresholds, analysis.bootstrap, call)
    record = analysis.record.noting(warnings=trouble) if trouble else analysis.record
    if analysis.plan.widens:
        drawn = _widened(drawn, analysis)
    if analysis.plan.review:
        record = analysis.plan.review(drawn, record)
    # `Result` warns of the rest, which depends on the bands' options and so on `replace`.
    for note in record.warnings:
        warn(note)
    return Result(
        thresholds=analysis.thresholds,
        estimates={key: values[0] for key, values in drawn.cdfs.items()},
        draws={key: values[1:] for key, values in drawn.cdfs.items()},
        level=call.level,
        quantile_range=call.quantile_range,
        shape=call.shape,
        support=call.support,
        record=record,
        inference=call.inference,
    )


def _draw(
    plan: Plan, thresholds: Array, bootstrap: Bootstrap, call: Call
) -> tuple[Estimates, list[Note]]:
    with single_threaded():
        estimator = plan.estimator(thresholds, bootstrap)
    drawn, trouble = bootstrap.run(estimator, n_jobs=call.n_jobs, progress=call.progress)
    if list(drawn.cdfs) != list(plan.distributions):
        raise ValueError(f"The estimator gives {[*drawn.cdfs]}, not the plan's distributions.")
    for values in drawn.cdfs.values():
        unidentified = np.isnan(values[0]) & (plan.reach == 0)
        if not (np.isfinite(values) | unidentified).all():
            raise InputError("The model gave undefined values; check the covariates for outliers.")
    return drawn, trouble


def _widened(drawn: Estimates, analysis: Analysis) -> Estimates:
    """One factor serves all distributions, so that what cancels between them still cancels."""
    fewest = min(size.effective for size in analysis.record.sizes.values())
    factor = np.sqrt(analysis.bootstrap.shortfall(fewest))

    def widen(parts: Mapping[Any, Array]) -> dict[Any, Array]:
        return {key: each[0] + factor * (each - each[0]) for key, each in parts.items()}

    return replace(drawn, cdfs=widen(drawn.cdfs), statistics=widen(drawn.statistics))


def prepare(planner: Planner, call: Call) -> Analysis:
    """Check everything, and settle the sample, its resampling and the thresholds."""
    with single_threaded():
        plan = planner(call)
    sample, request = plan.sample, call.request()
    observed = _observed(plan, call)
    reweighting = call.scheme.reweighting(sample, request)
    thresholds, bootstrap = _thresholds_and_pools(plan, call, reweighting.bootstrap)
    origin = _origin(call, sample)
    if bootstrap.pool_sizes is not None and sample.frequencies is None:
        redraw = partial(_draw_unpooled, planner, _on_its_sample(call, sample), thresholds)
        origin = replace(origin, redraw=redraw)
    record = Record(
        kind=plan.kind,
        wording=plan.wording,
        scale=sample.scale,
        observed=observed,
        contrasts=plan.contrasts,
        n_obs=sample.count(),
        seed=call.scheme.seed,
        model=plan.model,
        parametric=plan.model == "poisson" and all(plan.widths),
        bootstrap=bootstrap.scheme,
        sampling=Sampling(
            weights=None if request.weights is None else str(request.weights),
            frequencies=None if request.frequencies is None else str(request.frequencies),
            clusters=tuple(map(str, request.clusters)),
            n_clusters=None if sample.clusters is None else len(np.unique(sample.clusters)),
            strata=None if request.strata is None else str(request.strata),
            linearised=bootstrap.linearised,
            widened=plan.widens,
        ),
        fingerprint=bootstrap.fingerprint(sample.rows, sample.order),
        checksums=sample.checksums(reweighting.bootstrap.unit),
        reliable_range=reliable_range(sample),
        sizes=_sizes(plan, thresholds, bootstrap),
        counts=_counts(plan),
        dropped=sample.dropped,
        warnings=(
            *non_answer_cautions(request, sample),
            *weight_cautions(request, sample, has_replicates=call.scheme.published is not None),
            *plan.warnings,
            *reweighting.warnings,
        ),
        remarks=(
            *reweighting.remarks,
            *plan.remarks,
            *_remarks(sample, call),
            *rounding_remarks(sample, thresholds, observed.values, call.quantile_range),
            *labelled_code_remarks(sample, request.data.attrs),
        ),
        variable_labels={
            str(name): label
            for name in sample.frame
            if (label := variable_label(request.data.attrs, name))
        },
        predicted=tuple(key for key, each in plan.distributions.items() if each.is_predicted),
        roles={role: str(each.name) for role, each in {**sample.groups, **sample.numbers}.items()},
        terms=plan.terms,
        covariates=tuple(map(str, sample.covariates)),
        shift=plan.shift,
        over=plan.over,
        cells=plan.cells,
        subset=sample.subset,
        origin=origin,
    )
    return Analysis(plan=plan, thresholds=thresholds, bootstrap=bootstrap, record=record)


def _observed(plan: Plan, call: Call) -> Observed:
    """What the sample shows of the outcome's values, checked against the support option."""
    seen = {key: plan.sample.values_in(each.rows) for key, each in plan.distributions.items()}
    observed = replace(observe(plan.sample), by_key=seen, reach=plan.reach)
    if plan.ends:
        observed = replace(observed, low=plan.ends[0], high=plan.ends[1])
    observed.supports(call.support, list(seen))
    return observed


class Cost(NamedTuple):
    """A size that grows by `each` with every threshold."""

    what: str
    each: int
    limit: int
    remedy: str


def _costs(plan: Plan, bootstrap: Bootstrap) -> list[Cost]:
    fewer = "Use fewer thresholds"
    stored = bootstrap.n_draws * len(plan.widths or plan.distributions)
    hessians = sum(width**2 for width in plan.widths)
    influences = bootstrap.n_units * sum(map(bool, plan.widths)) if bootstrap.linearised else 0
    return [
        Cost("Draws x thresholds x distributions", stored, MAX_STORED, f"{fewer} or draws."),
        Cost("Thresholds x squared columns", hessians, MAX_WORKING, f"{fewer} or covariates."),
        Cost("Thresholds x rows x models", influences, MAX_WORKING, f"{fewer}."),
    ]


def _thresholds_and_pools(plan: Plan, call: Call, bootstrap: Bootstrap) -> tuple[Array, Bootstrap]:
    """The thresholds that the size limits allow, and the bootstrap on as few units as it can be."""
    sample = plan.sample
    values, position = sample.distinct
    pools = plan.sees != "rows" and can_pool(bootstrap, sample, call.request())
    if pools:
        bootstrap = pooled(bootstrap, sample, kind=position)
    elif plan.batches:
        bootstrap = batched(bootstrap, sample)
    costs = _costs(plan, bootstrap)
    room = min(cost.limit // cost.each for cost in costs if cost.each)
    thresholds = choose_thresholds(sample, call.thresholds, call.quantile_range, room)
    for cost in costs:
        check_size(cost.what, cost.each * len(thresholds), cost.limit, cost.remedy)
    is_default_grid = call.thresholds is None and len(thresholds) < len(values)
    if pools and plan.sees == "thresholds" and is_default_grid:
        bootstrap = pooled(bootstrap, sample, kind=sample.levels(thresholds))
    return thresholds, bootstrap


def _sizes(plan: Plan, thresholds: Array, bootstrap: Bootstrap) -> dict[Any, Size]:
    """For each distribution, the smallest group that it rests on, and its thinnest model."""
    groups = measure_groups(plan.sample, bootstrap)
    sizes = {}
    for key, each in plan.distributions.items():
        used = each.rows if each.rests_on is None else each.rests_on
        involved = [size for rows, size in groups if used[rows].any()]
        poorest = min(involved, key=lambda size: size.effective)
        sizes[key] = replace(
            poorest,
            shortfall=1.0 if plan.widens else bootstrap.shortfall(poorest.effective),
            df=min(size.df for size in involved),
            fitted_rows=each.fitted_rows,
            coefficients=each.coefficients,
            unseen=tuple(each.unseen(thresholds).tolist()) if each.unseen else (),
        )
    return sizes


def _counts(plan: Plan) -> dict[str, Count]:
    sample = plan.sample

    def count(keys: Sequence[Any]) -> Count:
        sides = [plan.distributions[key] for key in keys]
        parts = [rows for each in sides for rows in (each.rows, each.rests_on, each.over)]
        used = np.any([rows for rows in parts if rows is not None], axis=0)
        clusters = None if sample.clusters is None else len(np.unique(sample.clusters[used]))
        return Count(sample.count(used), clusters, [sample.count(each.rows) for each in sides])

    alone = {str(key): [key] for key in plan.distributions}
    return {name: count(keys) for name, keys in (plan.contrasts or alone).items()}


def _remarks(sample: Sample, call: Call) -> Iterator[Note]:
    if labels := sample.scale.labels:
        yield Note(
            "categories",
            f"The categories are numbered from 0 ({labels[0]}) to {len(labels) - 1} "
            f"({labels[-1]}); an effect counts steps between them. In order, they are "
            f"{listing(labels, most=40)}.",
        )
    if (draws := call.scheme.draws) < 200:
        yield Note("few-draws", f"With only {draws} draws the bands vary with the seed; use 1,000.")


def _origin(call: Call, sample: Sample) -> Origin:
    return Origin(
        arguments={name: value for name, value in call.given.items() if name != "data"},
        sample=replace(sample, design=None),
        table=weakref.ref(call["data"]),
        table_rows=table_size(call.request()),
    )


def _on_its_sample(call: Call, sample: Sample) -> Call:
    """The call with the rows and columns that it used in place of the whole table."""
    return replace(call, given={**call.given, "data": sample.frame, "subset": None})


def _draw_unpooled(
    planner: Planner, call: Call, thresholds: Array
) -> tuple[Mapping[Any, Array], Bootstrap]:
    """The draws that a fit with pools would have had with a weight for each row."""
    plan = planner(call)
    bootstrap = call.scheme.reweighting(plan.sample, call.request()).bootstrap
    drawn, _ = _draw(plan, thresholds, bootstrap, call)
    return {key: values[1:] for key, values in drawn.cdfs.items()}, bootstrap
