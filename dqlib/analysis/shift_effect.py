"""The effect of moving a covariate for everyone (the remark on continuous covariates)."""

from collections.abc import Mapping

import pandas as pd
from numpy.typing import ArrayLike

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
from dqlib.designs.shift import Shift
from dqlib.fit import fit
from dqlib.methods.regression import Regression
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def shift_effect(
    data: pd.DataFrame,
    outcome: Column,
    *,
    shift: Mapping[Column, float],
    covariates: CovariatesOption,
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
    """Estimate how an outcome's quantiles would move if a covariate were higher for everyone.

    The effect is causal only if the shifted covariate is as good as random given the others.

    Parameters
    ----------
    $data
    shift : dict
        The amount to add to each of some numeric covariates, as in ``{"age": 1}``. It passes
        through the formula's transforms and interactions. A shift far beyond the data rests on
        the model alone.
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
        Its `cdf` and `quantile` have the bands "observed" and "shifted", and its `effects` the
        band "shifted - observed".

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"hours": rng.uniform(0, 10, 4000)})
    >>> data["score"] = np.floor(0.3 * data["hours"] + rng.logistic(size=4000)).clip(-2, 5)
    >>> fit = dq.shift_effect(data, "score", shift={"hours": 3}, covariates="hours", seed=1)
    >>> float(fit.effects["shifted - observed"].estimate(0.5))
    1.0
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
    design = Shift(shift=shift)
    return fit(
        data,
        outcome,
        design,
        Regression(covariates=covariates, model=model, overlap=overlap),
        options,
    )
