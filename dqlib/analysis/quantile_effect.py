"""The difference between groups' quantile functions, at equal covariates (Section 4.2)."""

from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.options import Options
from dqlib.analysis.pipeline import Analysis, Plan, estimand
from dqlib.analysis.prepare import prepare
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
from dqlib.estimators.cells import Average
from dqlib.names import resolve
from dqlib.sample.rows import Request, Sample

#: Averaged over the rows that they were fitted on, these give just the observed distribution.
REPRODUCING = ("logit", "linear")


@estimand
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
) -> Analysis:
    """Compare an outcome's quantiles between groups, such as the treated and the controls.

    With covariates, each group's distribution is the one that everyone would have in that group
    (Section 4.2 of the paper). The difference is causal only if the groups are as good as random
    given the covariates.

    Parameters
    ----------
    group : column name
        A column with two or more values, which become the keys of the result.
    baseline : a value of `group`, optional
        The group that is subtracted from each other one; by default the first in sorted or
        category order.
    over : a value of `group`, optional
        The group that the effect is on, such as the treated: every distribution is then the one
        that this group's members would have. By default the effect is on everyone. It makes a
        difference only with covariates.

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
    options = Options.among(locals())
    request = Request(data=data, outcome=outcome, groups={"group": group}, covariates=covariates)
    return prepare(request, partial(_plan, baseline=baseline, over=over, model=model), options)


def _plan(sample: Sample, baseline: Any, over: Any, model: str) -> Plan:
    groups = sample.groups["group"]
    base = groups.keys[0] if baseline is None else resolve(baseline, groups.keys, "baseline")
    rows = {key: groups.rows(key) for key in groups.keys}
    target = None if over is None else resolve(over, groups.keys, "`over` group")
    population = sample.everyone if target is None else rows[target]
    averages = {key: Average(fit, over=population) for key, fit in rows.items()}
    if target is not None and model in REPRODUCING:
        averages[target] = Average(rows[target])
    return Plan(
        kind="quantile_effect",
        title=f"Effect of {groups.name} on the quantiles",
        averages=averages,
        contrasts={f"{key} - {base}": (key, base) for key in groups.keys if key != base},
        rows=rows,
        over=None if target is None else str(target),
    )
