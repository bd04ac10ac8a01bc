"""What a reader of durations asks first, and signs that the rows are not whole spells."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import islice

import numpy as np

from dqlib.bands.steps import Array
from dqlib.diagnostics import Diagnostics, RiskSet
from dqlib.errors import digits
from dqlib.estimators.kaplan_meier import Spells
from dqlib.notes import Note
from dqlib.sample.rows import Sample

#: Were the rows whole spells, chance would hardly put the ending last in so many clusters.
TELLING_CLUSTERS = 10
#: An ending among fewer spells than this decides too much of all the later shares.
FEW_AT_RISK = 10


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
        notes += islice(_few_at_risk(spells), 1)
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


def _few_at_risk(spells: Mapping[Hashable, Spells]) -> Iterator[Note]:
    """With late entry, the first spells can be few although many come later."""
    for key, each in spells.items():
        times = each.time[each.ended]
        at_risk = each.at_risk(times)
        most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
        if (is_thin := (at_risk < FEW_AT_RISK) & (most_later >= 3 * FEW_AT_RISK)).any():
            last = np.flatnonzero(is_thin)[-1]
            yield Note(
                "few-at-risk",
                f"In the group {key!r}, a spell ends at {digits(times[last])} with only "
                f"{at_risk[last]} at risk, before most have entered. That moves all the later "
                "shares by a large step. Start the clock later: raise the earlier entries to such "
                "a time, and leave out the spells that are over by then.",
            )
