"""Reasons to doubt an estimate that is extrapolated, or that comes from outside the library."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dqlib.bands.precision import Information, t_critical_value
from dqlib.bands.steps import Array, carry_forward
from dqlib.estimators.interface import Estimates
from dqlib.notes import Note
from dqlib.sample.sampling import UNEQUAL, Size

#: With fewer effective units in a group, no test of ours is known to keep its level.
FEWEST_UNITS = 3.5
#: A smaller departure from a distribution function moves no quantile that matters.
SLIGHT = 0.01
#: The standard errors that chance does not explain, at the worst of all the thresholds.
BEYOND_CHANCE = 3.0
#: Its standard error is that of the first draws, so that more draws do not change the judgement.
FIRST_DRAWS = 199
#: However noisy it is, an outside estimate may not leave 0 to 1, or fall, by more than these.
FAR_OUTSIDE, FAR_FALL = 0.05, 0.1

Sizes = Mapping[Hashable, Size]


def too_few_units(sizes: Sizes) -> Iterator[Note]:
    size = min(sizes.values(), key=lambda size: size.effective)
    if size.effective >= FEWEST_UNITS:
        return
    count = f"{size.units:,} {'clusters' if size.clustered else 'rows'} in {size.group}"
    cause = f"There are only {count}"
    if size.units >= FEWEST_UNITS:
        cause = f"The {count} {UNEQUAL} {size.effective:.1f}"
    yield Note(
        "no-verdict",
        f"{cause}. That is too few to tell an effect from chance, so there is no verdict, and "
        "the bands and p-values should not be relied on.",
    )


@dataclass(frozen=True)
class Departure:
    """The farthest that an estimate is from being a distribution function, in one way."""

    key: str
    what: str  # as in "reaches -0.18"
    size: float
    is_fall: bool
    is_clear: bool  # chance does not explain it

    def __str__(self) -> str:
        return f"The estimated distribution function of {self.key!r} {self.what}."


def departures(drawn: Estimates, sizes: Sizes) -> list[Departure]:
    """Where each estimate leaves 0 to 1 or falls by more than slightly; the gravest first."""
    found = []
    for key, values in drawn.cdfs.items():
        size = sizes[key] if sizes else Information()
        bound = t_critical_value(BEYOND_CHANCE, size.df)
        for what, amounts, is_fall in _worst(carry_forward(values[: 1 + FIRST_DRAWS])):
            if amounts[0] > SLIGHT:
                # The sample may just lack the rows that would fill the gap, and no draw shows that.
                error = max(amounts[1:].std(), np.sqrt(amounts[0] / size.effective))
                is_clear = amounts[0] > bound * error
                found.append(Departure(key, what, float(amounts[0]), is_fall, bool(is_clear)))
    return sorted(found, key=lambda each: (each.is_clear, each.size), reverse=True)


def on_departure(drawn: Estimates, sizes: Sizes, *, cause: str, most: float = np.inf) -> list[Note]:
    """The gravest departure: a warning if it is clear or larger than `most`, and else a remark."""
    found = departures(drawn, sizes)
    if grave := [each for each in found if each.is_clear or each.size > most]:
        return [Note("not-a-distribution", f"{grave[0]} {cause}")]
    mended = "Chance can explain that. It is made to rise from 0 to 1 for the bands."
    return [Note("reshaped", f"{each} {mended}") for each in found[:1]]


def on_outside_estimates(drawn: Estimates, sizes: Sizes) -> list[Note]:
    """A warning on each estimate that is far from any distribution function."""
    warnings = []
    for each in departures(drawn, sizes):
        if each.is_fall and (each.is_clear or each.size > FAR_FALL):
            estimate = carry_forward(drawn.cdfs[each.key][0])
            text = (
                f"{each} No distribution function falls, so the bands and tests mislead. Give the "
                "share at or below each threshold: for a survival curve, one minus the curve."
            )
            if estimate[-1] < estimate[0]:
                warnings.append(Note("no-verdict", f"{text} It ends lower than it begins."))
            else:
                warnings.append(Note("falling", text))
        elif not each.is_fall and each.size > FAR_OUTSIDE:
            text = (
                f"{each} It was cut off there, but the estimator does not suit these data, and "
                "the bands may not cover."
            )
            warnings.append(Note("outside-range", text))
    return warnings


def _worst(values: Array) -> Iterator[tuple[str, Array, bool]]:
    """Each kind of departure where it is largest: in words; in the sample and each draw; and
    whether it is a fall."""
    estimate = values[0]
    yield f"goes down to {estimate.min():.2f}, below 0", -values[:, estimate.argmin()], False
    yield f"goes up to {estimate.max():.2f}, above 1", values[:, estimate.argmax()] - 1, False
    inside = np.clip(estimate, 0, 1)
    trough = np.argmax(np.maximum.accumulate(inside) - inside)
    peak = inside[: trough + 1].argmax()
    yield (
        f"falls from {estimate[peak]:.2f} to {estimate[trough]:.2f}",
        values[:, peak] - values[:, trough],
        True,
    )
