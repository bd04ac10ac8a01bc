"""The effect of a treatment that reached one of two groups between two periods."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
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
from dqlib.designs.two_by_two import TwoByTwo
from dqlib.fit import fit
from dqlib.methods.doubly_robust import for_trends
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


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
    covariates: CovariatesOption = None,
    overlap: Overlap = "raise",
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
    treatment of whole states or schools, give `cluster`. With `covariates`, the controls are
    reweighted to the treated group's by the doubly robust method. For a treatment that reaches its
    units at different times, use `staggered_effect`.

    Parameters
    ----------
    $data
    group : column name
        Whether a row belongs to the group that gets the treatment, in all periods alike. It has
        two values.
    period : column name
        When the row was observed.
    treated : a value of `group`, optional
        The group that gets the treatment. It need not be named if the values are 0 and 1, a pair
        such as "control" and "treated", or ordered categories with the treated last. Otherwise
        the one that sorts last is taken, with a warning.
    before, after : values of `period`, optional
        A period before the treatment, and one after it. By default they are the last two. Numbers,
        dates, ordered categories and a pair such as "pre" and "post" tell which those are. Other
        text is sorted, with a warning. A date can be named as in "2020-03-15".
    $covariates
    $overlap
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
    design = TwoByTwo(
        group=group, period=period, treated=treated, before=before, after=after, model=model
    )
    return fit(data, outcome, design, for_trends(covariates, overlap), options)
