"""The effect of a treatment that is assigned by a cutoff, on those at the cutoff."""

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BandwidthOption,
    BootstrapName,
    ClusterOption,
    Column,
    CutoffOption,
    Inference,
    Lonely,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    Side,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.designs.cutoff import Cutoff
from dqlib.fit import fit
from dqlib.methods.local_quadratic import LocalQuadratic
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def discontinuity_effect(
    data: pd.DataFrame,
    outcome: Column,
    running: Column,
    *,
    cutoff: CutoffOption,
    bandwidth: BandwidthOption = None,
    treated: Side = "above",
    treatment: Column | None = None,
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
    """Estimate a treatment's quantile effects at the cutoff of a score that assigns it.

    This is a regression discontinuity design. On each side of the cutoff, the share at or below
    each value is fitted by a quadratic in the score, and read off at the cutoff. Nothing but the
    treatment may jump there, and nobody may be able to choose their side.

    Parameters
    ----------
    $data
    running : column name
        The score, such as an income, an age or a date, that assigns the treatment.
    cutoff : float or date
        The score at which the assignment changes, such as 65 or "2020-03-15". A row exactly at it
        counts as above.
    bandwidth : float, optional
        How far from the cutoff rows are used, in the units of `running` or in days. Their weight
        falls in a straight line to zero at that distance. The bands take a quadratic to fit within
        it. By default it is chosen from the data, and the result states it.
    treated : {"above", "below"}
        The side of the cutoff that is assigned to the treatment.
    treatment : column name, optional
        What each person did, if not everyone follows the assignment (a fuzzy design). It has two
        values, such as 0 and 1, or "control" and "treated". The effects are then those on the
        compliers, whose treatment the cutoff decides.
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
        Its `cdf` and `quantile` have the bands "untreated" and "treated", both at the cutoff, and
        its `effects` has "treated - untreated". Its `plot` also shows the shares against `running`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"age": rng.uniform(60, 70, size=20000)})
    >>> data["visits"] = rng.integers(3, size=20000) + 2 * (data["age"] >= 65)
    >>> fit = dq.discontinuity_effect(data, "visits", "age", cutoff=65, bandwidth=5, seed=1)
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
    design = Cutoff(
        running=running, cutoff=cutoff, bandwidth=bandwidth, treated=treated, treatment=treatment
    )
    return fit(data, outcome, design, LocalQuadratic(), options)
