"""What a reader of durations asks first, and signs that the spells cannot show it."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import islice

import numpy as np

from dqlib.bands.steps import Array
from dqlib.diagnostics import Diagnostics, RiskSet
from dqlib.errors import digits
from dqlib.estimators.adjusted_spells import lost_to_censoring
from dqlib.estimators.augmented import Reweighting
from dqlib.estimators.kaplan_meier import Spells
from dqlib.notes import Note
from dqlib.sample.rows import Sample

#: Were the rows whole spells, chance would hardly put the ending last in so many clusters.
TELLING_CLUSTERS = 10
#: An ending among fewer spells than this decides too much of all the later shares.
FEW_AT_RISK = 10
#: The share of a group that the weights for censoring may fail to stand in for.
SLIGHT_LOSS = 0.03


def spell_diagnostics(
    sample: Sample, spells: Mapping[Hashable, Spells], *, ended: Array, entry: Array | None
) -> Diagnostics:
    times = _round_times(float(sample.outcome.max()))
    risk_sets = tuple(
        RiskSet(
            group=str(key),
            spells=int(each.counts[each.counts > 0].sum()),
            ended=int(each.counts[each.ended].sum()),
            times=times.tolist(),
            at_risk=each.at_risk(
                np.maximum(times, np.nextafter(0, 1) * (entry is not None))
            ).tolist(),
        )
        for key, each in spells.items()
    )
    total, endings = sample.count(), sample.count(ended)
    rows = "spells" if entry is None else "spells or parts of spells"
    told = f"Of the {total:,} {rows}, {endings:,} ended and {total - endings:,} are censored."
    notes = [Note("censored", told)]
    if entry is None:
        notes += _parts_of_spells(sample, ended)
    else:
        notes += islice(_few_at_risk(spells, _column(sample)), 1)
        if entry.min() > 0:
            lasted = f"The result describes spells that last beyond {digits(entry.min())}"
            notes.append(Note("late-entry", f"{lasted}, the earliest entry."))
    return Diagnostics(notes=tuple(notes), risk_sets=risk_sets)


def _round_times(longest: float) -> Array:
    """From three to six of them, from zero on."""
    steps = 10.0 ** np.floor(np.log10(longest / 6)) * np.array([1, 2, 5, 10])
    step = steps[longest / steps < 6][0]
    return np.asarray((step * np.arange(int(longest / step + 1e-9) + 1)).round(12))


def _parts_of_spells(sample: Sample, ended: Array) -> Iterator[Note]:
    if sample.clusters is None:
        return
    longest = np.zeros(sample.clusters.max() + 1)
    np.maximum.at(longest, sample.clusters, sample.outcome)
    is_last = sample.outcome == longest[sample.clusters]
    telling = np.intersect1d(sample.clusters[ended], sample.clusters[~is_last])
    if len(telling) >= TELLING_CLUSTERS and is_last[ended].all():
        yield Note(
            "start-stop",
            f"In all {len(telling):,} clusters with several rows and an ending, only the longest "
            "row ends. So the rows look like parts of one spell, which were analysed as whole "
            "spells that were censored. Name the column of their starts with entry=.",
        )


def _few_at_risk(spells: Mapping[Hashable, Spells], column: str) -> Iterator[Note]:
    """With late entry, a group can have few spells or none at risk, although many come later."""
    remedy = (
        "Start the clock later: raise the earlier entries to such a time, and leave out the spells "
        "that are over by then."
    )
    times = np.unique(np.concatenate([each.time[each.ended] for each in spells.values()]))
    at_risk = {key: each.at_risk(times) for key, each in spells.items()}
    endings = {
        key: np.bincount(np.searchsorted(times, x.time[x.ended]), x.counts[x.ended], len(times))
        for key, x in spells.items()
    }
    hazards = sum(endings.values()) / np.sum([*at_risk.values()], axis=0)
    for key, own in at_risk.items():
        most_later = np.maximum.accumulate(own[::-1])[::-1]
        is_thin = (own < FEW_AT_RISK) & (most_later >= 3 * FEW_AT_RISK)
        is_blind = is_thin | ((own == 0) & (most_later > 0))
        if (is_step := is_thin & (endings[key] > 0)).any():
            last = np.flatnonzero(is_step)[-1]
            yield Note(
                "few-at-risk",
                f"In the group {column} = {key}, a spell ends at {digits(times[last])} with only "
                f"{own[last]} at risk, before most have entered. That moves all the later "
                f"shares by a large step. {remedy}",
            )
        # The endings that it misses are set against about one standard error of its shares.
        elif hazards[is_blind].sum() > 0.5 / np.sqrt(max(own.max(), 1)):
            yield Note(
                "few-at-risk",
                f"Up to {digits(times[is_blind][-1])}, the group {column} = {key} at times has "
                "hardly any spells at risk, while those of another group are ending. It misses the "
                f"endings of that time, and so seems to last longer. {remedy}",
            )


def unfollowed(
    moved: Mapping[Hashable, Reweighting], sample: Sample, ended: Array
) -> Iterator[Note]:
    """With covariates: whether censoring removes some kinds of people altogether."""
    for key, each in moved.items():
        for time, lost, error in lost_to_censoring(each, sample.outcome, ended):
            if lost > max(SLIGHT_LOSS, 3 * error):
                yield Note(
                    "unfollowed",
                    f"In the group {_column(sample)} = {key}, people with some covariates are "
                    f"hardly ever followed beyond {digits(time)}, while others are. No weighting "
                    "can stand in for them, so the later shares are biased. Censor everyone at "
                    "that time, or leave those people out of every group.",
                )
                return


def _column(sample: Sample) -> str:
    return str(next(iter(sample.groups.values())).name)
