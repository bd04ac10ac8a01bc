"""Quantile effects of a treatment that reaches its units at different times."""

from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    Controls,
    CovariatesOption,
    Inference,
    LinkName,
    Lonely,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.designs.staggered import Staggered
from dqlib.fit import fit
from dqlib.methods.doubly_robust import for_trends
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def staggered_effect(
    data: pd.DataFrame,
    outcome: Column,
    adopted: Column,
    period: Column,
    *,
    controls: Controls = "never",
    covariates: CovariatesOption = None,
    overlap: Overlap = "raise",
    model: LinkName = "logit",
    inference: Inference = "refined",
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
    bootstrap: BootstrapName | Literal["auto"] | ArrayLike = "auto",
    draws: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Result:
    """Estimate a treatment's quantile effects under staggered adoption.

    A *cohort* is the units that are first treated in the same period. Each cohort in each treated
    period is a `did_effect` against its last untreated period. The result is the distribution of
    all of them together, with and without the treatment, and its `event_study` tells them by the
    time since the treatment began. They rest on parallel trends on the scale of `model`, which a
    placebo test checks in the earlier periods. Name the unit that adopts with `cluster`.

    Parameters
    ----------
    $data
    adopted : column name
        Each row's first treated period, the same in all of a unit's rows. It means "never" where it
        is missing, infinite, past the last period, or 0 while 0 is no period. Units that are
        treated from the first period on are left out.
    period : column name
        When the row was observed, as a number, a date or an ordered category.
    controls : {"never", "not_yet"}
        Whom each cohort is compared with: those who are never treated, or all who are not yet.
    $covariates
    $overlap
    model : {"logit", "probit", "cloglog", "cauchit", "linear"}
        The scale on which the shares would have moved in parallel, as in `did_effect`. Under
        "linear" the mean effect is that of Callaway and Sant'Anna (2021).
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
        Its `cdf` and `quantile` have the bands "untreated" and "treated", both for the treated in
        all their treated periods, and its `effects` has "treated - untreated".

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> data = pd.DataFrame({"state": np.arange(6000) // 200, "year": np.arange(6000) % 4})
    >>> data["begins"] = np.take([2, 3, np.nan], data["state"] % 3)
    >>> data["y"] = np.random.default_rng(1).poisson(3, 6000) + (data["year"] >= data["begins"])
    >>> fit = dq.staggered_effect(data, "y", "begins", "year", cluster="state", seed=1)
    >>> float(fit.effects["treated - untreated"].estimate(0.5))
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
    design = Staggered(adopted=adopted, period=period, controls=controls, model=model)
    return fit(data, outcome, design, for_trends(covariates, overlap), options)
