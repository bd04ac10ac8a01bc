"""The gap between two groups, split into composition and the rest (Section 4.4)."""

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
from dqlib.designs.decomposition import Decomposition
from dqlib.fit import fit
from dqlib.methods.regression import adjusted_for
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def decompose(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    *,
    covariates: CovariatesOption,
    reference: Any,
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
    """Split the gap between two groups' quantiles into what the covariates explain, and the rest.

    The counterfactual is the distribution that the reference group would have with the other
    group's covariates (Section 4.4 of the paper). The unexplained part is a residual of the
    covariates at hand, and not a cause.

    Parameters
    ----------
    $data
    group : column name
        A column with exactly two values.
    reference : a value of `group`
        The group whose outcomes, given the covariates, make the counterfactual. The gap is this
        group minus the other. The other choice splits the same gap differently.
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
        Its `cdf` and `quantile` have a band for each group and for the "counterfactual". Its
        `effects` are the "observed" gap, the "composition" effect (the reference group minus the
        counterfactual) and the "unexplained" rest.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.decompose(
    ...     dq.example_data(), "visits", "deductible", covariates="health", reference="no", seed=1
    ... )
    >>> list(fit.effects)
    ['observed', 'composition', 'unexplained']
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
    design = Decomposition(group=group, reference=reference)
    return fit(
        data,
        outcome,
        design,
        adjusted_for(covariates, adjustment=adjustment, model=model, overlap=overlap),
        options,
    )
