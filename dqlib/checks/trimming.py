"""`overlap="trim"`: leaving out the people whose covariates a fitted group hardly has."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.overlap import Overlap
from dqlib.checks.terms import covariate_of
from dqlib.errors import digits, listing
from dqlib.sample.rows import Sample

#: Trimming keeps the chances from this up, as Crump, Hotz, Imbens and Mitnik (2009) advise. For a
#: group with less than half of the people it falls in proportion.
TRIM = 0.1
#: The reason, among those of `Result.dropped`.
TRIMMED = "trimmed for overlap"


@dataclass(eq=False)
class Trimming:
    """It trims once, and then again for as long as the check of overlap fails."""

    untrimmed: Sample | None = None
    culprits: dict[Any, None] = field(default_factory=dict)

    def next_rows(self, sample: Sample, overlaps: Sequence[Overlap]) -> Array:
        """The positions in the table of the rows to leave out next, from whichever group."""
        is_cured = self.untrimmed is not None and all(each.passed for each in overlaps)
        if is_cured or not overlaps or any(each.is_apart for each in overlaps):
            return np.arange(0)
        is_trimmed, culprits = ~sample.everyone, []
        for each in overlaps:
            is_low = each.chance[each.pattern] < TRIM * min(2 * each.share, 1)
            is_trimmed[each.rows[is_low]] = True
            culprits += each.culprits if is_low.any() else []
        if any(sample.count(rows & ~is_trimmed) < 2 for rows in sample.by_group().values()):
            return np.arange(0)
        self.untrimmed = self.untrimmed or sample
        self.culprits |= dict.fromkeys(culprits)
        return np.asarray(sample.rows[is_trimmed])

    def rule(self, sample: Sample) -> str:
        return (
            f"Trimmed {sample.dropped[TRIMMED]:,} rows for overlap in {listing(self.culprits)}: "
            "those whose estimated chance of being in a group that is modelled is below "
            f"{TRIM:.0%}, or below a fifth of that group's share if that is less."
        )

    def whom(self, sample: Sample) -> str:
        """The people who are left in the trimmed `sample`."""
        before = self.untrimmed
        assert before is not None
        is_kept = np.isin(before.rows, sample.rows)
        share = np.average(is_kept, weights=before.weights)
        kept = "; ".join(_change_in(before, is_kept, name) for name in list(self.culprits)[:3])
        return (
            f"The result describes only the {share:.1%} of the people who remain after trimming, "
            f"among whom {kept}."
        )


def _change_in(sample: Sample, is_kept: Array, name: Any) -> str:
    covariate, masses = covariate_of(sample, name), (is_kept, sample.everyone)
    values, categories = covariate.values, covariate.categories
    now, before = (sample.weights * rows / (sample.weights @ rows) for rows in masses)
    if categories is None:
        return (
            f"{name} runs from {digits(values[is_kept].min())} to {digits(values[is_kept].max())} "
            f"with a mean of {digits(now @ values)} (before, from {digits(values.min())} to "
            f"{digits(values.max())} with a mean of {digits(before @ values)})"
        )
    now, before = np.bincount(values, now), np.bincount(values, before)
    most = np.argmax(before - now)
    return f"{now[most]:.1%} have {name} = {categories[most]} (before, {before[most]:.1%})"
