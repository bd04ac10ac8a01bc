"""The effect of a treatment that reached one of two groups between two periods."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis import doubts
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Distribution, Plan, run
from dqlib.analysis.two_by_two import TwoByTwo
from dqlib.bands.steps import Array
from dqlib.choices import (
    LINK_NAMES,
    BootstrapName,
    ClusterOption,
    Column,
    Inference,
    LinkName,
    Lonely,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InferenceWarning, InputError, Note, check_choice, digits
from dqlib.estimators.interface import Estimates
from dqlib.estimators.parallel_trends import HALF, MANY_ROWS, TREATED_AFTER, ParallelTrends
from dqlib.estimators.totals import Totals
from dqlib.parameters import explained
from dqlib.record import Finding, Record, Wording
from dqlib.report.phrases import p_text
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.result import Result

EFFECT = "treated - untreated"
WORDING = Wording(
    title="Quantiles of $outcome for $group = $treated, by difference-in-differences",
    scope="for $group = $treated at $period = $after",
    headings={"untreated": "without the treatment", "treated": "with the treatment"},
    places={"untreated": "without the treatment", "treated": "with the treatment"},
    effects={EFFECT: "with minus without the treatment"},
    definitions={
        "untreated": "The distribution without the treatment is not observed: it is this group's "
        "at $period = $before, moved as that of $group = $control moved."
    },
    assumption="They are causal only under parallel trends: without the treatment, the share at "
    "or below each value would have changed alike in both groups, on the $link scale. The "
    "treatment must have reached only $group = $treated, and have had no effect yet at "
    "$period = $before.",
    method="$grid for $group = $treated at $period = $after, with and without the treatment. The "
    "second comes from a difference-in-differences at each value, with the $link link, against "
    "$group = $control and $period = $before.",
)
#: The linear link is warned of if it strays so far, even where chance could explain that.
FAR = 0.05


@explained
def did_effect(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    period: Column,
    *,
    treated: Any = None,
    before: Any = None,
    after: Any = None,
    model: LinkName = "logit",
    inference: Inference = "paper",
    weights: Column | None = None,
    frequencies: Column | None = None,
    cluster: ClusterOption = None,
    strata: Column | None = None,
    lonely: Lonely = "raise",
    replicates: ReplicatesOption = None,
    replicate_kind: ReplicateKind = None,
    fay: float = 0.5,
    subset: SubsetOption = None,
    thresholds: ThresholdsOption = None,
    support: SupportOption = "auto",
    quantile_range: tuple[float, float] = (0.05, 0.95),
    level: float = 0.95,
    shape: Shape = "rearrange",
    bootstrap: BootstrapName | ArrayLike = "bayesian",
    draws: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Result:
    """Estimate a treatment's quantile effects by difference-in-differences.

    One group is treated between two periods, and another is not. The effects are those on the
    treated group in the later period. They rest on parallel trends: without the treatment, the
    share at or below each value would have changed alike in both groups, on the scale of `model`.
    If the data have a period before `before`, a placebo test checks that. For a panel, or a
    treatment of whole states or schools, give `cluster`. Covariates and staggered adoption are
    out of scope.

    Parameters
    ----------
    $data
    group : column name
        Whether a row belongs to the group that gets the treatment, in all periods alike. It has
        two values.
    period : column name
        When the row was observed.
    treated : a value of `group`, optional
        The group that gets the treatment. By default it is the last in sorted or category order.
    before, after : values of `period`, optional
        A period before the treatment, and one after it. By default `after` is the last in sorted
        or category order, which is wrong for "pre" and "post", and `before` is the one that
        precedes it.
    model : {"logit", "probit", "cloglog", "cauchit", "linear"}
        The scale on which the shares would have moved in parallel. It is part of the assumption,
        and can change the result. "logit" means the same change in the log odds. "linear" means
        the same change in percentage points, which can take a share below 0 or above 1.
    $inference
    $design
    $thresholds
    $support
    $bands
    $resampling
    $running

    Returns
    -------
    Result
        Its `cdf` and `quantile` have the bands "untreated" and "treated", both for the treated
        group in the later period, and its `effects` has "treated - untreated".

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame(rng.integers(2, size=(8000, 2)), columns=["covered", "year"])
    >>> data["visits"] = rng.integers(3, size=8000) + 2 * data["covered"] * data["year"]
    >>> fit = dq.did_effect(data, "visits", "covered", "year", seed=1)
    >>> fit.effects["treated - untreated"].values(0.5)
    array([2.])
    """
    return run(plan, Call.of(locals()))


def plan(call: Call, *, with_placebo: bool = True) -> Plan:
    check_choice("model", call.model, LINK_NAMES)
    design = TwoByTwo.of(call)
    is_observed = design.cell == TREATED_AFTER
    return Plan(
        kind="did_effect",
        wording=WORDING,
        terms={name: str(value) for name, value in design.terms.items()} | {"link": call.model},
        sample=design.sample,
        estimator=partial(_estimator, design, call.model),
        distributions={
            "untreated": Distribution(rows=~is_observed),
            "treated": Distribution(rows=is_observed),
        },
        contrasts={EFFECT: ("treated", "untreated")},
        review=partial(_review, call, design, with_placebo),
        warnings=[*design.warnings, *_empty_cells(design, call)],
        remarks=design.remarks,
        sees="thresholds",
        batches=True,
        widens=True,
        model=call.model,
    )


def _estimator(
    design: TwoByTwo, model: str, thresholds: Array, bootstrap: Bootstrap
) -> ParallelTrends:
    classes = design.cell, design.sample.levels(thresholds)
    totals = Totals.of(design.sample.weights, classes, (4, len(thresholds) + 1), bootstrap)
    return ParallelTrends(totals, design.counterfactual(model, thresholds))


def _empty_cells(design: TwoByTwo, call: Call) -> Iterator[Note]:
    """A warning if a quantile in the range rests on half a row, beside a cell that has many."""
    if call.model == "linear":
        return
    values, _ = design.sample.distinct
    counterfactual = design.counterfactual(call.model, values)
    estimate, counts = counterfactual(counterfactual.observed)[0], counterfactual.counts
    low, high = call.quantile_range
    matters = np.array([estimate > low, estimate < high]) & (counts.max(axis=1) >= MANY_ROWS)
    for side, cell, position in np.argwhere((counts < HALF) & matters[:, None])[:1]:
        scale, value = design.sample.scale, values[position]
        beyond = ("at or below", "above")[side]
        yield Note(
            "empty-cell",
            f"No row in {list(design.sample.by_group())[cell]} has {scale.outcome} "
            f"{beyond} {scale.label(value) if scale.labels else digits(value)}, "
            "although other rows often do. The trend cannot be carried over there, and the bands "
            "do not allow for that. Narrow quantile_range to where the groups overlap.",
        )


def _review(
    call: Call, design: TwoByTwo, with_placebo: bool, drawn: Estimates, record: Record
) -> Record:
    record = record.noting(warnings=doubts.too_few_units(record))
    is_linear = call.model == "linear"
    record = doubts.with_departure(
        record,
        drawn,
        cause="No distribution does that, so the trends cannot be parallel on this scale."
        + (" Use model='logit', which keeps shares from 0 to 1." if is_linear else ""),
        most=FAR if is_linear else np.inf,
    )
    if with_placebo and design.earlier is not None:
        return _with_placebo(call, design, record)
    return record


def _with_placebo(call: Call, design: TwoByTwo, record: Record) -> Record:
    """The same analysis between two periods without the treatment, which should find nothing."""
    earlier, before = design.earlier, design.terms["before"]
    moved = {"treated": design.terms["treated"], "before": earlier, "after": before}
    between = f"{record.roles['period']} = {earlier} to {before}"
    try:
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            placebo = run(
                partial(plan, with_placebo=False), replace(call, given={**call.given, **moved})
            )
    except InputError as error:
        problem = f"There is no placebo test from {between}. {error}"
        return record.noting(remarks=[Note("no-placebo", problem)])
    if any(note.code == "no-verdict" for note in placebo.warnings):
        problem = f"There is no placebo test from {between}: the rows or clusters are too few."
        return record.noting(remarks=[Note("no-placebo", problem)])
    rejects, p_value = placebo.subject.overall.verdicts[EFFECT].decision
    finding = Finding("placebo", f"{between}: p-value", p_value, not rejects)
    record = replace(record, findings=(*record.findings, finding))
    evidence = f"from {between}, before the treatment ({p_text(p_value, placebo.n_draws)})"
    if rejects:
        failed = (
            f"The placebo test fails: the groups' trends already differed {evidence}. So the "
            "result may reflect that, and not the treatment."
        )
        return record.noting(warnings=[Note("failed-placebo", failed)])
    passed = (
        f"A placebo test finds no difference in the groups' trends {evidence}. That does not show "
        "that they are parallel."
    )
    return record.noting(remarks=[Note("placebo", passed)])
