"""The one path of every analysis: a design and a method in, a result out."""

import weakref
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dqlib.bands.hypotheses import Decision
from dqlib.bands.steps import Array
from dqlib.checks.rows import row_cautions
from dqlib.choices import Column
from dqlib.designs.base import Design, Distribution, Fitted, Layout, Need
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, check_size, listing
from dqlib.estimators.interface import Combined, Estimates
from dqlib.inferences import Inferences
from dqlib.limits import MAX_STORED, MAX_WORKING
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.notes import NO_VERDICT, Note, warn, with_severity
from dqlib.options import Options
from dqlib.parallel import single_threaded
from dqlib.record import Count, Origin, Provenance, Record, Sampling, Structure, as_saved
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.result import Result
from dqlib.sample.labels import variable_label
from dqlib.sample.non_answers import labelled_code_remarks, non_answer_cautions
from dqlib.sample.rows import Request, Sample, table_size
from dqlib.sample.sampling import (
    Size,
    batched,
    can_merge,
    measure,
    measure_groups,
    merged,
    weight_cautions,
)
from dqlib.sample.thresholds import choose_thresholds, observe, reliable_range, rounding_remarks

#: What a method cannot do if it does not serve a need, and what to do about that.
NEEDS: dict[Need, str] = {
    "events": "describe the outcome and the treatment jointly, as the compliers' distributions "
    "need. Use model='poisson_link' or 'logit'",
    "shift": "predict the outcome at other values of the covariates. Give covariates",
    "cutoff": "estimate a distribution at a cutoff",
    "every threshold": "serve a design that carries a trend over at every threshold",
}


def fit(
    data: pd.DataFrame, outcome: Column, design: Design, method: Method, options: Options
) -> Result:
    """Estimate on the sample and on each draw, run the checks, and make the bands."""
    analysis = prepare(data, outcome, design, method, options)
    drawn, record = _run(analysis, with_placebo=True)
    # `Result` warns of the rest, which depends on the bands' options and so on `replace`.
    for note in record.diagnostics.warnings:
        warn(note)
    return Result(
        thresholds=analysis.thresholds,
        estimates={key: values[0] for key, values in drawn.cdfs.items()},
        draws={key: values[1:] for key, values in drawn.cdfs.items()},
        record=record,
        inference=options.bands.inference,
        level=options.bands.level,
        quantile_range=options.bands.quantile_range,
        shape=options.bands.shape,
        support=options.bands.support,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """Ready to run. Nothing is fitted yet, and no bad input remains to be found."""

    request: Request
    design: Design  # settled
    method: Method
    options: Options
    setup: Setup
    thresholds: Array
    bootstrap: Bootstrap
    record: Record


def prepare(
    data: pd.DataFrame, outcome: Column, design: Design, method: Method, options: Options
) -> Analysis:
    """Check everything, and settle the sample, its resampling and the thresholds."""
    _check_pair(design, method)
    request = options.request(data, outcome, design.roles | method.roles)
    attrs = request.data.attrs
    with single_threaded():
        settled = design.settle(request)
        setup = method.set_up(settled.design, settled.request, options)
    sample, policy = setup.layout.sample, method.policy
    if sample.covariates and all(cell.target is None for cell in setup.layout.cells.values()):
        raise InputError(f"{design!r} takes no covariates: none of its cells has a target.")
    for key, cell in setup.layout.cells.items():
        if not len(cell.positions):
            raise InputError(f"The design needs rows with {key}, and the sample has none.")
    reweighting = options.scheme.reweighting(sample, request)
    thresholds, bootstrap = _thresholds_and_units(setup, policy, options, reweighting.bootstrap)
    structure = _structure(setup, settled.design, policy, thresholds, bootstrap)
    structure.observed.supports(options.bands.support, list(setup.layout.distributions))

    provenance = Provenance(
        design=as_saved(settled.design),
        method=as_saved(method),
        n_obs=sample.count(),
        seed=options.scheme.seed,
        bootstrap=bootstrap.scheme,
        sampling=_sampling(request, sample, bootstrap, policy),
        fingerprint=bootstrap.fingerprint(sample.rows, sample.order),
        checksums=sample.checksums(reweighting.bootstrap.unit),
        counts=_counts(setup.layout),
        dropped=sample.dropped,
        columns=tuple(str(each.name) for each in {**sample.groups, **sample.others}.values()),
        covariates=tuple(map(str, sample.covariates)),
        variable_labels={
            str(name): label for name in sample.frame if (label := variable_label(attrs, name))
        },
        subset=sample.subset,
        unit=sample.unit,
        terms=tuple(dict.fromkeys(sample.model_matrix.terms)) if sample.model_matrix else (),
        population=setup.population,
    )
    before = Diagnostics.noting(
        non_answer_cautions(request, sample),
        weight_cautions(request, sample),
        row_cautions(settled.request, sample, sides=[*settled.sides, *setup.sides]),
        reweighting.notes,
    )
    after = Diagnostics.noting(
        _remarks(sample, options),
        rounding_remarks(
            sample, thresholds, structure.observed.values, options.bands.quantile_range
        ),
        labelled_code_remarks(sample, attrs),
    )
    own = settled.diagnostics + setup.diagnostics + setup.layout.diagnostics
    origin = Origin(
        outcome=outcome,
        design=design,
        method=method,
        options=options,
        sample=replace(sample, model_matrix=None),
        table=weakref.ref(request.data),
        table_rows=table_size(request),
    )
    if bootstrap.unit_sizes is not None and sample.frequencies is None:
        redraw = partial(_draw_unmerged, replace(origin, design=settled.design), thresholds)
        origin = replace(origin, redraw=redraw)
    return Analysis(
        request=request,
        design=settled.design,
        method=method,
        options=options,
        setup=setup,
        thresholds=thresholds,
        bootstrap=bootstrap,
        record=Record(structure, provenance, before + own + after, origin),
    )


def _check_pair(design: Design, method: Method) -> None:
    for need in sorted(design.needs - method.serves):
        raise InputError(f"{method!r} cannot {NEEDS[need]}.")
    for need in sorted(method.requires - design.needs):
        raise InputError(f"{method!r} can only {NEEDS[need]}.")


def _run(analysis: Analysis, *, with_placebo: bool) -> tuple[Estimates, Record]:
    """The estimates above their draws, and the record with what the checks make of them."""
    setup, record, options = analysis.setup, analysis.record, analysis.options
    drawn, trouble = _draw(analysis.design, setup, analysis.thresholds, analysis.bootstrap, options)
    if analysis.method.policy.corrects_draws:
        drawn = _corrected(drawn, record.structure.sizes, analysis.bootstrap)
    fitted = Fitted(
        layout=setup.layout,
        drawn=drawn,
        sizes=record.structure.sizes,
        quantile_range=options.bands.quantile_range,
        placebo=partial(_placebo, analysis) if with_placebo else None,
        size_of=partial(_size_of, analysis),
        test=lambda effects: _least_p(_inferences(analysis, drawn).beside(effects)),
    )
    found = Diagnostics.noting(trouble) + analysis.design.review(fitted)
    if setup.review:
        found += setup.review(fitted)
    return drawn, record.adding(found)


def _draw(
    design: Design, setup: Setup, thresholds: Array, bootstrap: Bootstrap, options: Options
) -> tuple[Estimates, list[Note]]:
    layout = setup.layout
    combine = design.combine(layout, thresholds)
    if any(cell.event is not None for cell in layout.cells.values()):
        thresholds = np.append(thresholds, max(layout.sample.outcome.max(), thresholds[-1]))
    with single_threaded():
        estimator = setup.estimator(thresholds, bootstrap, combine)
    drawn, trouble = bootstrap.run(
        Combined(estimator, combine) if combine else estimator,
        n_jobs=options.workers,
        progress=bool(options.progress),
    )
    if list(drawn.cdfs) != list(layout.distributions):
        raise ValueError(f"The estimator gives {[*drawn.cdfs]}, not the design's distributions.")
    for values in drawn.cdfs.values():
        unidentified = np.isnan(values[0]) & (setup.attained == 0)
        if not (np.isfinite(values) | unidentified).all():
            raise InputError("The model gave undefined values; check the covariates for outliers.")
    return drawn, trouble


def _corrected(drawn: Estimates, sizes: Mapping[Hashable, Size], bootstrap: Bootstrap) -> Estimates:
    """One factor serves all distributions, so that what cancels between them still cancels."""
    fewest = min(size.effective for size in sizes.values())
    factor = np.sqrt(bootstrap.small_sample_correction(fewest))

    def widen(values: Array) -> Array:
        return np.asarray(values[0] + factor * (values - values[0]))

    return replace(
        drawn,
        cdfs={key: widen(each) for key, each in drawn.cdfs.items()},
        statistics={name: widen(each) for name, each in drawn.statistics.items()},
    )


def _placebo(analysis: Analysis, design: Design) -> Decision:
    request, options = analysis.request, analysis.options
    other = prepare(request.data, request.outcome, design, analysis.method, options)
    drawn, record = _run(other, with_placebo=False)
    if with_severity(record.diagnostics.notes, NO_VERDICT):
        raise InputError("The rows or clusters are too few.")
    return _least_p(_inferences(other, drawn))


def _inferences(analysis: Analysis, drawn: Estimates) -> Inferences:
    return Inferences(
        thresholds=analysis.thresholds,
        estimates={key: values[0] for key, values in drawn.cdfs.items()},
        draws={key: values[1:] for key, values in drawn.cdfs.items()},
        structure=analysis.record.structure,
        options=analysis.options.bands,
    )


def _least_p(inferences: Inferences) -> Decision:
    decisions = (verdict.decision for verdict in inferences.overall.verdicts.values())
    return min(decisions, key=lambda decision: decision.p_value)


def _size_of(analysis: Analysis, rows: Array) -> Size:
    """Of a part of the sample. Its draws already have the correction for the whole."""
    sample, bootstrap = analysis.setup.layout.sample, analysis.bootstrap
    whole = min(analysis.record.sizes.values(), key=lambda size: size.effective)
    if sample.count(rows) == 1 or (
        sample.clusters is not None and not np.ptp(sample.clusters[rows])
    ):
        return replace(whole, units=1, effective=1, df=1)
    own = measure(sample, bootstrap, whole.group, rows)
    effective = min(own.effective, whole.effective)
    needed, made = map(bootstrap.small_sample_correction, (effective, whole.effective))
    return replace(
        own, effective=effective, df=min(own.df, whole.df), small_sample_correction=needed / made
    )


def _draw_unmerged(origin: Origin, thresholds: Array) -> tuple[Mapping[Hashable, Array], Bootstrap]:
    """The draws that a fit with merged rows would have had with a weight for each row."""
    design, method = origin.design, origin.method
    options = replace(origin.options, subset=None, seed=origin.options.scheme.seed)
    request = options.request(origin.sample.frame, origin.outcome, design.roles | method.roles)
    setup = method.set_up(design, request, options)
    bootstrap = options.scheme.reweighting(setup.layout.sample, request).bootstrap
    drawn, _ = _draw(design, setup, thresholds, bootstrap, options)
    return {key: values[1:] for key, values in drawn.cdfs.items()}, bootstrap


class Cost(NamedTuple):
    """A size that grows by `each` with every threshold."""

    what: str
    each: int
    limit: int
    remedy: str


def _costs(setup: Setup, bootstrap: Bootstrap) -> list[Cost]:
    fewer, layout = "Use fewer thresholds", setup.layout
    widths = [model.coefficients for model in setup.models.values() if model.is_fitted]
    stored = bootstrap.n_draws * (layout.n_curves or len(setup.models) or len(layout.distributions))
    hessians = sum(width**2 for width in widths)
    influences = bootstrap.n_units * len(widths) if bootstrap.linearised else 0
    return [
        Cost("Draws x thresholds x distributions", stored, MAX_STORED, f"{fewer} or draws."),
        Cost("Thresholds x squared columns", hessians, MAX_WORKING, f"{fewer} or covariates."),
        Cost("Thresholds x rows x models", influences, MAX_WORKING, f"{fewer}."),
    ]


def _thresholds_and_units(
    setup: Setup, policy: DrawPolicy, options: Options, bootstrap: Bootstrap
) -> tuple[Array, Bootstrap]:
    """The thresholds that the size limits allow, and the bootstrap on as few units as it can be."""
    sample = setup.layout.sample
    values, position = sample.distinct
    is_unweighted = options.weights is None and options.frequencies is None
    merges = policy.distinguishes != "rows" and is_unweighted and can_merge(bootstrap, sample)
    if merges:
        bootstrap = merged(bootstrap, sample, kind=position)
    elif policy.batches:
        bootstrap = batched(bootstrap, sample)
    costs = _costs(setup, bootstrap)
    room = min(cost.limit // cost.each for cost in costs if cost.each)
    thresholds = choose_thresholds(
        sample, options.grid, options.bands.quantile_range, room, most=setup.layout.most_thresholds
    )
    for cost in costs:
        check_size(cost.what, cost.each * len(thresholds), cost.limit, cost.remedy)
    is_default_grid = options.grid is None and len(thresholds) < len(values)
    if merges and policy.distinguishes == "thresholds" and is_default_grid:
        bootstrap = merged(bootstrap, sample, kind=sample.levels(thresholds))
    return thresholds, bootstrap


def _structure(
    setup: Setup, design: Design, policy: DrawPolicy, thresholds: Array, bootstrap: Bootstrap
) -> Structure:
    layout, sample = setup.layout, setup.layout.sample
    distributions = layout.distributions
    seen = {key: sample.values_in(layout.rows_of(key)) for key in distributions}
    observed = replace(observe(sample), by_key=seen, attained=setup.attained)
    if setup.ends:
        observed = replace(observed, low=setup.ends[0], high=setup.ends[1])
    groups = measure_groups(sample, bootstrap)

    def size(key: Hashable, distribution: Distribution) -> Size:
        """That of the smallest group whose sampling error it has, with its most crowded model."""
        sources = layout.sources_of(key)
        involved = [size for rows, size in groups if sources[rows].any()]
        smallest = min(involved, key=lambda size: size.effective)
        models = [setup.models[cell] for cell in distribution.cells if cell in setup.models]
        model = min(models, key=lambda model: model.rows / model.coefficients, default=None)
        unseen = setup.unseen.get(key)
        correction = bootstrap.small_sample_correction(smallest.effective)
        return replace(
            smallest,
            small_sample_correction=1.0 if policy.corrects_draws else correction,
            df=min(size.df for size in involved),
            fitted_rows=model.rows if model else 0,
            coefficients=model.coefficients if model else 0,
            unseen=tuple(unseen(thresholds).tolist()) if unseen else (),
        )

    predicted = {cell for cell, model in setup.models.items() if model.is_predicted}
    return Structure(
        scale=sample.scale,
        observed=observed,
        contrasts=layout.contrasts,
        sizes={key: size(key, each) for key, each in distributions.items()},
        reliable_range=reliable_range(sample),
        on_sample_values=setup.ends is None,
        parametric=bool(setup.ends) and all(model.is_fitted for model in setup.models.values()),
        same_outcomes=design.same_outcomes(),
        predicted=tuple(key for key, each in distributions.items() if predicted & {*each.cells}),
        grouping=None if layout.grouping is None else str(layout.grouping),
        subgrouping=None if layout.subgrouping is None else str(layout.subgrouping),
        subgroups=layout.subgroups,
    )


def _sampling(
    request: Request, sample: Sample, bootstrap: Bootstrap, policy: DrawPolicy
) -> Sampling:
    return Sampling(
        weights=None if request.weights is None else str(request.weights),
        frequencies=None if request.frequencies is None else str(request.frequencies),
        clusters=tuple(map(str, request.clusters)),
        n_clusters=None if sample.clusters is None else len(np.unique(sample.clusters)),
        strata=None if request.strata is None else str(request.strata),
        linearised=bootstrap.linearised,
        corrected=policy.corrects_draws,
    )


def _counts(layout: Layout) -> dict[str, Count]:
    sample = layout.sample

    def count(keys: Sequence[Hashable]) -> Count:
        used = np.any([layout.sources_of(key, with_targets=True) for key in keys], axis=0)
        clusters = None if sample.clusters is None else len(np.unique(sample.clusters[used]))
        sides = [sample.count(layout.rows_of(key)) for key in keys]
        return Count(sample.count(used), clusters, sides)

    alone: dict[str, Sequence[Hashable]] = {str(key): [key] for key in layout.distributions}
    return {name: count(keys) for name, keys in (layout.contrasts or alone).items()}


def _remarks(sample: Sample, options: Options) -> Iterator[Note]:
    outcome = sample.scale.outcome
    if labels := sample.scale.labels:
        yield Note(
            "categories",
            f"The categories are numbered from 0 ({labels[0]}) to {len(labels) - 1} "
            f"({labels[-1]}); an effect counts steps between them. In order, they are "
            f"{listing(labels, most=40)}.",
        )
    if sample.unit:
        yield Note("unit", f"The lengths of time in {outcome!r} are counted in {sample.unit}.")
    if sample.merged_values:
        yield Note(
            "merged-values",
            f"Values of {outcome!r} that differ by rounding error alone count as one. That leaves "
            f"{len(sample.distinct[0]):,} of {len(sample.distinct[0]) + sample.merged_values:,}.",
        )
    if (draws := options.scheme.draws) < 200:
        yield Note("few-draws", f"With only {draws} draws the bands vary with the seed; use 1,000.")
