"""From a request to a checked `Analysis`: all that can be refused is refused here."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dqlib.errors import InputError, check_choice, listing
from dqlib.estimation import columns, grid
from dqlib.estimation.bootstrap import Bootstrap
from dqlib.estimation.cells import Cells
from dqlib.estimation.options import MAX_COUNT, MAX_STORED, MAX_WORKING, MODELS, Options, check_size
from dqlib.estimation.pipeline import Analysis, Plan
from dqlib.estimation.sample import Request, Sample, build_sample, size_cautions
from dqlib.parallel import single_threaded

ROWS_PER_COEFFICIENT = 10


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
    if model == "poisson" and any(each.bases for each in cells.values()):
        observed = replace(observed, low=0.0, high=np.inf)  # this model reaches past the sample
    observed.supports(options.support, list(seen))
    bootstrap = Bootstrap.of(sample, options, len(request.data))
    _check_sizes(cells, len(thresholds), bootstrap)
    cautions += size_cautions(sample) + bootstrap.cautions(sample.clusters)
    notes = (*cautions, *_thin_model(cells)), tuple(_remarks(sample, options, request.data.attrs))
    return Analysis(sample, plan, cells, model, options, thresholds, observed, bootstrap, *notes)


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
    check_size("The largest count", sample.outcome.max(), MAX_COUNT, "Use model='logit'.")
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


def _thin_model(cells: Mapping[Any, Cells]) -> list[str]:
    for each in cells.values():
        rows, width = len(each.fit), each.bases[0].shape[1] if each.bases else each.fit.max() + 1
        if width > 1 and rows < ROWS_PER_COEFFICIENT * width:
            return [
                f"A model has {width} coefficients for {rows:,} rows. With fewer than "
                f"{ROWS_PER_COEFFICIENT} rows for each, the bands are likely too narrow."
            ]
    return []


def _remarks(sample: Sample, options: Options, attrs: Mapping[Any, Any]) -> list[str]:
    remarks = []
    if labels := sample.scale.labels:
        remarks.append(
            f"The categories are numbered from 0 ({labels[0]}) to {len(labels) - 1} "
            f"({labels[-1]}); an effect counts steps between them."
        )
    for name, codes in attrs.get("labelled_codes", {}).items():
        present = set(sample.frame.get(name, ()))
        used = [(code, text) for code, text in codes if code in present]
        if used:
            remarks.append(
                f"{name!r} is taken as numbers, these labelled codes included: {listing(used)}. "
                "If one stands for a missing answer, make it missing."
            )
    if options.draws < 200:
        remarks.append(f"With only {options.draws} draws the bands vary with the seed; use 1,000.")
    return remarks
