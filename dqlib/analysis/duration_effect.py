"""The difference between groups' quantiles of a censored duration, by Kaplan–Meier."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    CovariatesOption,
    EndedOption,
    Inference,
    Lonely,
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
from dqlib.methods.kaplan_meier import KaplanMeier
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def duration_effect(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    *,
    event: Column,
    ended: EndedOption = None,
    entry: Column | None = None,
    covariates: CovariatesOption = None,
    overlap: Overlap = "raise",
    baseline: Any = None,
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
    """Compare the quantiles of a duration between groups, when some spells are censored.

    A spell is censored if it was still going on when it was last seen. Each group's distribution
    is the Kaplan–Meier estimate, which assumes that censoring says nothing of how long a spell
    would have lasted. A quantile beyond the follow-up has no estimate, and an open upper end.
    With `covariates`, each group is weighted to those of the whole sample by the doubly robust
    method, and censoring may depend on them.

    Parameters
    ----------
    $data
    group : column name
        A column with two or more values, which become the keys of the result.
    event : column name
        Whether the spell ended at the time in `outcome`, or was censored then.
    ended : a value of `event`, or a list of them, optional
        Those that mean that the spell ended; all others mean that it was censored. By default it
        is 1, True or "yes". A column named "censored" or "CNSR" usually needs ``ended=0``.
    entry : column name, optional
        The time after which a row is at risk, on the scale of `outcome`. It serves spells that
        came under observation late, and tables with a start and a stop in each row.
    $covariates
    $overlap
    baseline : a value of `group`, optional
        The group that is subtracted from each other one; by default the first in sorted or
        category order.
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
        Its `cdf` and `quantile` have a band for each group, and its `effects` one for each other
        group minus the baseline, under a name such as "yes - no".

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"trained": rng.integers(2, size=4000)})
    >>> weeks = rng.geometric(0.05 + 0.05 * data["trained"])
    >>> data["weeks"], data["found_work"] = np.minimum(weeks, 26), weeks <= 26
    >>> fit = dq.duration_effect(data, "weeks", "trained", event="found_work", seed=1)
    >>> fit.quantile[0].table([0.9])
       probability  estimate  lower  upper
    0          0.9       NaN   27.0    inf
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
    design = Groups(group=group, baseline=baseline)
    method = KaplanMeier(
        event=event, ended=ended, entry=entry, covariates=covariates, overlap=overlap
    )
    return fit(data, outcome, design, method, options)
