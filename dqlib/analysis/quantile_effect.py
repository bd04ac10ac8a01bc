"""The difference between groups' quantile functions, at equal covariates (Section 4.2)."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.averaging import Averaging
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Plan, run
from dqlib.bands.steps import Array
from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    CovariatesOption,
    Inference,
    Lonely,
    ModelName,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InputError, Note
from dqlib.estimators.cells import Average
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample.rows import Sample

WORDING = Wording(
    title="Quantiles of $outcome by $group",
    adjusted="at equal $covariates",
    assumption="They are causal only if $group is as good as randomly assigned$given_covariates.",
    method="in each group of $group, $grid, by $model$averaged.",
)
SUBGROUP_WORDING = replace(
    WORDING,
    title="Quantiles of $outcome by $group, in each subgroup of $subgroup",
    assumption=(
        "They are causal only if $group is as good as randomly assigned within each subgroup of "
        "$subgroup$given_covariates."
    ),
    method="in each group of $group within each subgroup of $subgroup, $grid, by $model$averaged.",
)
#: Averaged over the rows that they were fitted on, these give just the observed distribution.
REPRODUCING = ("logit", "linear")


@explained
def quantile_effect(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    *,
    baseline: Any = None,
    over: Any = None,
    by: Column | None = None,
    covariates: CovariatesOption = None,
    model: ModelName = "logit",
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
    overlap: Overlap = "raise",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Result:
    """Compare an outcome's quantiles between groups, such as the treated and the controls.

    With covariates, each group's distribution is the one that everyone would have in that group
    (Section 4.2 of the paper). The difference is causal only if the groups are as good as random
    given the covariates.

    Parameters
    ----------
    $data
    group : column name
        A column with two or more values, which become the keys of the result.
    baseline : a value of `group`, optional
        The group that is subtracted from each other one; by default the first in sorted or
        category order.
    over : a value of `group`, optional
        The group that the effect is on, such as the treated: every distribution is then the one
        that this group's members would have. By default the effect is on everyone. It makes a
        difference only with covariates.
    by : column name, optional
        A column of subgroups, in each of which the groups are compared on their own. The names
        become "yes | female" and "yes - no | female", and all the bands hold jointly. With
        covariates, each group has a model in each subgroup, averaged over that subgroup (or its
        `over` group). `Result.heterogeneity` tests whether the effect differs between them.
    $covariates
    $model
    $inference
    $design
    $thresholds
    $support
    $bands
    $resampling
    $overlap
    $running

    Returns
    -------
    Result
        Its `cdf` and `quantile` have a band for each group, and its `effects` one for each other
        group minus the baseline, under a name such as "yes - no".

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
    >>> fit.effects["yes - no"].table([0.5])
       probability  estimate  lower  upper
    0          0.5      -1.0   -1.0   -1.0
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    request = call.request("group")
    if call["by"] is not None:
        request = replace(request, groups={**request.groups, "subgroup": call["by"]})
    averaging = Averaging.of(call, request, partial(_averages, call))
    sample = averaging.sample
    groups, subgroups = sample.groups["group"], _subgroups(sample)
    base = groups.find(call["baseline"], "baseline")
    over = _target(call, sample)
    whose = f"Every distribution is for the covariates of the group {groups.name} = {over}"
    whose += "." if None in subgroups else " in its subgroup."
    return averaging.plan(
        kind="quantile_effect",
        wording=WORDING if None in subgroups else SUBGROUP_WORDING,
        contrasts={
            _name(f"{key} - {base}", within): (_name(key, within), _name(base, within))
            for within in subgroups
            for key in groups.keys
            if key != base
        },
        cells={
            _name(key, within): (str(key), str(within))
            for within, key in product(subgroups, groups.keys)
            if within is not None
        },
        over=None if over is None else str(over),
        remarks=[Note("over", whose)] if over is not None and sample.design else [],
    )


def _name(key: Any, subgroup: Any) -> Any:
    return key if subgroup is None else f"{key} | {subgroup}"


def _subgroups(sample: Sample) -> dict[Any, Array]:
    """The rows of each subgroup. Without `by` there is one, None, of everyone."""
    subgroups = sample.groups.get("subgroup")
    if subgroups is None:
        return {None: sample.everyone}
    return {key: subgroups.rows(key) for key in subgroups.keys}


def _target(call: Call, sample: Sample) -> Any:
    """The group that the effect is on; None for everyone."""
    over = call["over"]
    return None if over is None else sample.groups["group"].find(over, "`over` group")


def _averages(call: Call, sample: Sample) -> dict[Any, Average]:
    """In each subgroup, each group's model, averaged over the same people."""
    groups, target = sample.groups["group"], _target(call, sample)
    averages = {}
    for within, rows in _subgroups(sample).items():
        population = rows if target is None else rows & groups.rows(target)
        for key in groups.keys:
            cell = rows & groups.rows(key)
            if within is not None:
                _check_cell(sample, cell, key, within)
            averages[_name(key, within)] = Average(cell, over=population)
        if target is not None and call.model in REPRODUCING:
            averages[_name(target, within)] = Average(population)
    return averages


def _check_cell(sample: Sample, rows: Array, key: Any, within: Any) -> None:
    count = sample.count(rows)
    if count < 2:
        group, subgroup = (sample.groups[role].name for role in ("group", "subgroup"))
        raise InputError(
            f"The subgroup {within!r} of {subgroup!r} has {'only one row' if count else 'no rows'} "
            f"in the group {key!r} of {group!r}, so the groups cannot be compared there. Merge it "
            "with another subgroup, or leave it out with subset=."
        )
