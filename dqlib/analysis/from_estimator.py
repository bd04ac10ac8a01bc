"""Bands for a user's own function from weights to distribution functions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.call import Call
from dqlib.analysis.doubts import of_outside_estimates
from dqlib.analysis.own_estimator import Function, OwnEstimator
from dqlib.analysis.pipeline import Distribution, Plan, run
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
from dqlib.errors import InputError, Note, listing
from dqlib.limits import MAX_THRESHOLDS
from dqlib.names import resolve
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample.rows import Sample, build_sample, combinations
from dqlib.sample.thresholds import choose_thresholds

WORDING = Wording(
    assumption="What they show beyond that rests on the assumptions of your estimator.",
    method="$grid by an estimator of our own.",
)
#: With fewer clusters, it matters how they are shared among the groups.
MANY_CLUSTERS = 100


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
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    sample = _sample(call)
    # Only a first call tells the names, and so how many thresholds there is room for.
    thresholds = choose_thresholds(sample, call.thresholds, call.quantile_range, MAX_THRESHOLDS)
    own = OwnEstimator.tried(call["estimator"], call["data"], sample, thresholds)
    names = list(own.in_sample)
    rests_on = own.rows_behind(list(sample.by_group().values()))
    wording = WORDING
    if "cells" in sample.groups and set(names) <= set(sample.groups["cells"].keys):
        sample = replace(sample, groups={"group": sample.groups["cells"]})
        wording = replace(WORDING, title="Quantiles of $outcome by $group")
    is_smoothness_needed = call.scheme.name == "jackknife" or call.scheme.published is not None
    return Plan(
        kind="from_estimator",
        wording=wording,
        sample=sample,
        estimator=own.under,
        distributions={name: Distribution(rows=rests_on[name]) for name in names},
        contrasts=_contrasts(call["contrasts"], names),
        reach=own.reach(),
        warnings=[
            *own.doubts(must_be_smooth=is_smoothness_needed or call["strata"] is not None),
            *_unknown_groups(sample, names),
        ],
        review=of_outside_estimates,
    )


def _sample(call: Call) -> Sample:
    """Several columns of `groups` make one group of each combination that occurs."""
    groups = call["groups"]
    is_several = isinstance(groups, list | tuple | pd.Index)
    columns = list(groups) if is_several else [] if groups is None else [groups]
    roles = {f"group {number}" if number else "cells": name for number, name in enumerate(columns)}
    sample = build_sample(replace(call.request(), groups=roles))
    if len(columns) < 2:
        return sample
    frame = sample.frame[[each.name for each in sample.groups.values()]]
    cell = combinations(frame)
    firsts = frame.iloc[np.unique(cell, return_index=True)[1]]
    names = [
        " and ".join(f"{k} = {v}" for k, v in row.items()) for row in firsts.to_dict("records")
    ]
    return replace(sample, cells={name: cell == number for number, name in enumerate(names)})


def _contrasts(given: Any, names: list[Any]) -> dict[str, tuple[Any, Any]]:
    if given is None:
        return {f"{name} - {names[0]}": (name, names[0]) for name in names[1:]}
    pairs = given.values() if isinstance(given, Mapping) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"contrasts={given!r} must give each effect's name and its two sides, as in "
            f"{{'effect': ('treated', 'control')}}. The estimator gives {listing(names)}."
        )
    contrasts = {}
    for effect, pair in given.items():
        first, second = (resolve(side, names, "name of the estimator called") for side in pair)
        if first == second:
            raise InputError(f"The contrast {effect!r} has {first!r} on both sides.")
        contrasts[str(effect)] = (first, second)
    return contrasts


def _unknown_groups(sample: Sample, names: list[Any]) -> Iterator[Note]:
    if sample.groups or sample.clusters is None or len(names) < 2:
        return
    if (count := sample.clusters.max() + 1) < MANY_CLUSTERS:
        yield Note(
            "small-sample",
            f"The bands take every distribution to rest on all {count} clusters. If one rests on "
            "a few of them, such as the treated ones, they are too narrow. Give groups= the "
            "columns whose cells the estimator compares.",
        )
