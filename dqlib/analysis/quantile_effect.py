"""The difference between groups' quantile functions, at equal covariates (Section 4.2)."""

from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.averaging import Averaging
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Plan, run
from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    CovariatesOption,
    Inference,
    ModelName,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import Note
from dqlib.estimators.cells import Average
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample.rows import Sample

WORDING = Wording(
    title="Quantiles of $outcome by $group",
    overview="$count groups are compared with $baseline.",
    adjusted="at equal $covariates",
    assumption="They are causal only if $group is as good as randomly assigned$given_covariates.",
    method="in each group of $group, $grid, by $model$averaged.",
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
    covariates: CovariatesOption = None,
    model: ModelName = "logit",
    inference: Inference = "paper",
    weights: Column | None = None,
    cluster: ClusterOption = None,
    strata: Column | None = None,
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
    averaging = Averaging.of(call, call.request("group"), partial(_averages, call))
    groups = averaging.sample.groups["group"]
    base = groups.find(call["baseline"], "baseline")
    over = _target(call, averaging.sample)
    whose = f"Every distribution is for the covariates of the group {groups.name} = {over}."
    return averaging.plan(
        kind="quantile_effect",
        wording=WORDING,
        contrasts={f"{key} - {base}": (key, base) for key in groups.keys if key != base},
        over=None if over is None else str(over),
        remarks=[Note("over", whose)] if over is not None and averaging.sample.design else [],
    )


def _target(call: Call, sample: Sample) -> Any:
    """The group that the effect is on; None for everyone."""
    over = call["over"]
    return None if over is None else sample.groups["group"].find(over, "`over` group")


def _averages(call: Call, sample: Sample) -> dict[Any, Average]:
    """Each group's model, averaged over the same people."""
    groups, target = sample.groups["group"], _target(call, sample)
    population = sample.everyone if target is None else groups.rows(target)
    averages = {key: Average(groups.rows(key), over=population) for key in groups.keys}
    if target is not None and call.model in REPRODUCING:
        averages[target] = Average(population)
    return averages
