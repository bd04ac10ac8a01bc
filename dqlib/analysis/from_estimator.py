"""Bands for a user's own function from weights to distribution functions."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    Inference,
    Lonely,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.designs.outside import Outside
from dqlib.fit import fit
from dqlib.methods.own_estimator import Function
from dqlib.methods.own_function import OwnFunction
from dqlib.options import Options
from dqlib.parameters import explained
from dqlib.result import Result


@explained
def from_estimator(
    data: pd.DataFrame,
    outcome: Column,
    estimator: Function,
    *,
    groups: Column | list[Column] | None = None,
    contrasts: Mapping[str, tuple[Any, Any]] | None = None,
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
    """Make bands for your own estimator, which you write as a function of weights.

    The function is called with the sample's weights for the estimate, and with other weights for
    each bootstrap draw. The bands hold if that bootstrap is valid for your estimator.

    Parameters
    ----------
    $data
    estimator : function
        ``estimator(data, weights, thresholds)`` gives a dict that has, for each name, the share
        at or below each threshold. NaN from some threshold on means "not identified from here".
        `data` has the rows in use, with an ordered outcome as 0, 1, 2, ... `weights` is an array
        of positive numbers around one, with the sampling weights already in it. Every step,
        such as a propensity score, must be fitted with these weights.
    groups : column name or list of column names, optional
        The columns whose cells your estimator compares, such as the treatment, or the group and
        the period. The poorest cell that a distribution rests on sets its degrees of freedom.
    contrasts : dict, optional
        The effects, as in ``{"effect": ("treated", "control")}`` for the first minus the second.
        By default they are each name minus the first name.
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
        Its `cdf` and `quantile` have a band for each name that the estimator gives.

    Examples
    --------
    >>> import numpy as np, dqlib as dq
    >>> def shares(data, weights, thresholds):
    ...     at_most = data[["visits"]].to_numpy() <= thresholds
    ...     arms = {arm: data["deductible"].eq(arm).to_numpy() for arm in ("no", "yes")}
    ...     return {arm: np.average(at_most[i], 0, weights[i]) for arm, i in arms.items()}
    >>> data = dq.example_data()
    >>> options = {"groups": "deductible", "thresholds": range(15), "draws": 39, "seed": 1}
    >>> fit = dq.from_estimator(data, "visits", shares, **options)
    >>> float(fit.effects["yes - no"].estimate(0.5))
    -1.0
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
    design = Outside(groups=groups)
    return fit(
        data, outcome, design, OwnFunction(estimator=estimator, contrasts=contrasts), options
    )
