"""Reasons to doubt an estimate that is extrapolated, over time or to a cutoff."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dqlib.bands.precision import t_critical_value
from dqlib.bands.steps import Array
from dqlib.errors import Note
from dqlib.estimators.interface import Estimates
from dqlib.record import Record

#: With fewer effective units in a group, no test of ours is known to keep its level.
FEWEST_UNITS = 3.5
#: A smaller departure from a distribution function moves no quantile that matters.
SLIGHT = 0.01
#: The standard errors that chance does not explain, at the worst of all the thresholds.
BEYOND_CHANCE = 3.0


def too_few_units(record: Record) -> Iterator[Note]:
    size = min(record.sizes.values(), key=lambda size: size.effective)
    if size.effective >= FEWEST_UNITS:
        return
    count = f"{size.units:,} {'clusters' if size.clustered else 'rows'} in {size.group}"
    cause = f"There are only {count}"
    if size.units >= FEWEST_UNITS:
        cause = f"The {count} weigh so unequally that they count as {size.effective:.1f}"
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
    is_clear: bool  # chance does not explain it

    def __str__(self) -> str:
        return f"The estimated distribution function of {self.key!r} {self.what}."


def departures(drawn: Estimates, record: Record) -> list[Departure]:
    """Where each estimate leaves 0 to 1 or falls by more than slightly; the gravest first."""
    found = []
    for key, values in drawn.cdfs.items():
        bound = t_critical_value(BEYOND_CHANCE, record.sizes[key].df)
        for what, sizes in _worst(values):
            if sizes[0] > SLIGHT:
                is_clear = sizes[0] > bound * sizes[1:].std()
                found.append(Departure(key, what, float(sizes[0]), bool(is_clear)))
    return sorted(found, key=lambda each: (each.is_clear, each.size), reverse=True)


def with_departure(record: Record, drawn: Estimates, *, cause: str, most: float = np.inf) -> Record:
    """The gravest departure: a warning if it is clear or larger than `most`, and else a remark."""
    found = departures(drawn, record)
    if grave := [each for each in found if each.is_clear or each.size > most]:
        return record.noting(warnings=[Note("not-a-distribution", f"{grave[0]} {cause}")])
    mended = "Chance can explain that. It is made to rise from 0 to 1 for the bands."
    return record.noting(remarks=[Note("reshaped", f"{each} {mended}") for each in found[:1]])


def _worst(values: Array) -> Iterator[tuple[str, Array]]:
    """Each kind of departure where it is largest: in words, and in the sample and each draw."""
    estimate = values[0]
    yield f"goes down to {estimate.min():.2f}, below 0", -values[:, estimate.argmin()]
    yield f"goes up to {estimate.max():.2f}, above 1", values[:, estimate.argmax()] - 1
    inside = np.clip(estimate, 0, 1)
    trough = np.argmax(np.maximum.accumulate(inside) - inside)
    peak = inside[: trough + 1].argmax()
    yield (
        f"falls from {estimate[peak]:.2f} to {estimate[trough]:.2f}",
        values[:, peak] - values[:, trough],
    )
