"""The difference between groups' quantile functions, at equal covariates (Section 4.2)."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    Adjustment,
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
from dqlib.designs.groups import Groups
from dqlib.fit import fit
from dqlib.methods.regression import adjusted_for
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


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
    adjustment: Adjustment = "regression",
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
    $adjustment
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
    options = Options(
        inference=inference,
        weights=weights,
        frequencies=frequencies,
        cluster=cluster,
        strata=strata,
        lonely=lonely,
        replicates=replicates,
        replicate_kind=replicate_kind,
        fay=fay,
        subset=subset,
        thresholds=thresholds,
        support=support,
        quantile_range=quantile_range,
        level=level,
        shape=shape,
        bootstrap=bootstrap,
        draws=draws,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    design = Groups(group=group, baseline=baseline, over=over, by=by)
    return fit(
        data,
        outcome,
        design,
        adjusted_for(covariates, adjustment=adjustment, model=model, overlap=overlap),
        options,
    )
