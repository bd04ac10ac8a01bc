"""One outcome's quantile function (Algorithm 2)."""

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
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
from dqlib.designs.groups import OneSample
from dqlib.fit import fit
from dqlib.methods.regression import adjusted_for
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def quantiles(
    data: pd.DataFrame,
    outcome: Column,
    *,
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
    """Estimate an outcome's quantiles, with a confidence band that holds all of them at once.

    The outcome may be a count, a score, an ordered answer or an amount. This is Algorithm 2 of
    the paper.

    Parameters
    ----------
    $data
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
        Its `cdf` and `quantile` have one band each, under the outcome's name.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.quantiles(dq.example_data(), "visits", draws=200, seed=1)
    >>> fit.quantile["visits"].table([0.25, 0.75])
       probability  estimate  lower  upper
    0         0.25       0.0    0.0    0.0
    1         0.75       4.0    4.0    4.0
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
    design = OneSample()
    return fit(data, outcome, design, adjusted_for(overlap=overlap), options)
