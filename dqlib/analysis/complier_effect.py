"""The effect of a treatment on those whom an instrument moves (Abadie 2002)."""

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
from dqlib.designs.compliers import Compliers
from dqlib.fit import fit
from dqlib.methods.regression import adjusted_for
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def complier_effect(
    data: pd.DataFrame,
    outcome: Column,
    treatment: Column,
    *,
    instrument: Column,
    baseline: Any = None,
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
    """Estimate a treatment's quantile effects when only an offer of it was random.

    The effects are those on the compliers, who take the treatment if and only if the instrument
    tells them to (Abadie 2002). Given the covariates, the instrument must be as good as random,
    act only through the treatment, and move nobody the other way.

    Parameters
    ----------
    $data
    treatment : column name
        What each person did, with two values.
    instrument : column name
        What each person was offered or assigned, with two values.
    baseline : a value of `treatment`, optional
        The value that means "untreated", and is subtracted. By default it is the first in sorted
        or category order, which is wrong for "enrolled" and "not enrolled".
    $covariates
    $adjustment
    model : {"logit", "probit", "cloglog", "cauchit", "linear", "poisson_link"}
        The link of the yes-or-no regressions on the covariates, one for each threshold. The links
        seldom differ much, so keep "logit" unless you want to check that.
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
        Its `cdf` and `quantile` have the compliers' bands under each value of the treatment, and
        its `effects` the other value minus the baseline.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"won": rng.integers(2, size=8000)})
    >>> data["enrolled"] = data["won"] * (rng.random(8000) < 0.6)
    >>> data["visits"] = rng.integers(3, size=8000) + 2 * data["enrolled"]
    >>> fit = dq.complier_effect(data, "visits", "enrolled", instrument="won", seed=1)
    >>> fit.effects["1 - 0"].values(0.5)
    array([2.])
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
    design = Compliers(treatment=treatment, instrument=instrument, baseline=baseline)
    return fit(
        data,
        outcome,
        design,
        adjusted_for(covariates, adjustment=adjustment, model=model, overlap=overlap),
        options,
    )
