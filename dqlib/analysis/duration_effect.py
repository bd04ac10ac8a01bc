"""The difference between groups' quantiles of a censored duration, by Kaplan–Meier."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.call import Call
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
from dqlib.estimators.kaplan_meier import KaplanMeier, Spells
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample import columns
from dqlib.sample.rows import Groups, Sample, build_sample

WORDING = Wording(
    title="Quantiles of $outcome by $group, allowing for censoring",
    assumption="They assume independent censoring: in each group, a spell that was cut off would "
    "have gone on like those that were followed further. They are causal only if, besides, $group "
    "is as good as randomly assigned.",
    method="in each group of $group, $grid, by the estimator of Kaplan and Meier, with the spells "
    "for which $event is 0 as censored.",
    unidentified="lies beyond the follow-up",
)


@explained
def duration_effect(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    *,
    event: Column,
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

    Parameters
    ----------
    $data
    group : column name
        A column with two or more values, which become the keys of the result.
    event : column name
        A column that is 1 where the spell ended at the time in `outcome`, and 0 where it was
        censored then. Mind that a column named "censored" is usually the other way round.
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
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    sample = build_sample(call.request("group", numbers=["event"]))
    events = _events(sample)
    _check_times(sample)
    groups = sample.groups["group"]
    base = groups.find(call["baseline"], "baseline")
    table = {
        "time": sample.outcome,
        "ended": events.rows(1),
        "weights": sample.weights,
        "counts": sample.counts,
    }
    spells = {key: Spells.of(groups.rows(key), **table) for key in groups.keys}
    censored = sample.count(events.rows(0))
    remark = f"Of the {sample.count():,} spells, {censored:,} are censored ({events.name} = 0)."
    return Plan(
        kind="duration_effect",
        wording=WORDING,
        sample=replace(sample, groups={"group": groups, "event": events}),
        estimator=partial(KaplanMeier, spells),
        distributions={
            key: Distribution(rows=groups.rows(key), unseen=spells[key].unseen_variance)
            for key in groups.keys
        },
        contrasts={f"{key} - {base}": (key, base) for key in groups.keys if key != base},
        sees="values",
        reach=float(all(np.isinf(each.follow_up) for each in spells.values())),
        warnings=_reversed(events),
        remarks=[Note("censored", remark)],
    )


def _events(sample: Sample) -> Groups:
    """As groups, so that rows which share a weight agree in it."""
    column = sample.numbers["event"]
    if not column.isin([0, 1]).all():
        raise InputError(
            f"The event {column.name!r} must be 1 where the spell ended and 0 where it was "
            f"censored, but holds {listing(np.unique(column))}. If it tells how a spell ended, "
            "make a column that is 1 for every ending."
        )
    if not column.any():
        raise InputError(f"No spell ended: the event {column.name!r} is 0 in every row.")
    return Groups(name=column.name, codes=column.to_numpy(dtype=int), keys=[0, 1])


def _check_times(sample: Sample) -> None:
    if (negative := sample.outcome < 0).any():
        raise InputError(
            f"The duration {sample.scale.outcome!r} must not be negative, but holds "
            f"{columns.rows_named(sample.frame.iloc[:, 0], negative)}."
        )


def _reversed(events: Groups) -> list[Note]:
    """A flag of censoring in place of one of events would give wrong numbers that look sound."""
    name = str(events.name).casefold()
    if "cens" not in name or any(word in name for word in ("uncens", "not", "non")):
        return []
    return [
        Note(
            "reversed-event",
            f"The event {events.name!r} must be 1 where a spell ended, but its name suggests that "
            "it is 1 where a spell was censored. If so, give one minus that column; if not, give "
            "it another name.",
        )
    ]
