"""What the outcome's values decide: the thresholds, the support and the usable range."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dqlib.bands.algorithm import in_range
from dqlib.bands.steps import Array, frozen, left_inverse
from dqlib.bands.support import Support, is_whole
from dqlib.errors import InputError, listing
from dqlib.limits import MAX_THRESHOLDS
from dqlib.names import resolve
from dqlib.notes import Note
from dqlib.sample.rows import Sample

#: Up to this many distinct values, each is a threshold even with covariates.
MANY_VALUES = 200
#: The thresholds that a default grid adds, one in each tail.
EXTRA = 2
#: The fewest rows that a tail needs before its quantile can be bounded.
TAIL_ROWS = 5
#: An extreme value ends the scale if so many rows hold it, in a sample of at least so many.
HEAP, HEAP_SAMPLE = 20, 500
#: A share that is short of another by no more than this may be short by rounding alone.
ROUNDING = 1e-6


def choose_thresholds(
    sample: Sample,
    given: int | Array | None,
    quantile_range: tuple[float, float],
    room: int,
    most: int | None = None,
) -> Array:
    """The given values, every value, or quantiles of the groups mixed in equal parts.

    `room` is the number of thresholds that the size limits allow. If a design gives the `most`
    that it can afford, a default grid keeps to both.
    """
    values, position = sample.distinct
    if isinstance(given, np.ndarray):
        return _named_thresholds(sample, given, values)
    count, even = given or _default_count(sample, room, is_costly=most is None), values[:0]
    if len(values) <= (given or max(min(count, most or count) + EXTRA, MANY_VALUES)):
        return values
    if not given and most and (fewer := max(min(most, room - EXTRA), 20)) < count:
        # Few quantiles leave wide steps in the tails, which would blur a mean.
        count = fewer // 2
        even = values[np.searchsorted(values, np.linspace(values[0], values[-1], count))]
    probabilities = np.arange(1, count + 1) / (count + 1)
    if given is None:  # reach past a range that is wider than the percentiles
        low, high = quantile_range
        extra = [min(low / 4, 0.01), max(1 - (1 - high) / 4, 0.99)]
        probabilities = np.append(probabilities, extra)
    return np.union1d(left_inverse(values, _mixture(sample, position), probabilities), even)


def _named_thresholds(sample: Sample, given: Array, values: Array) -> Array:
    if given[-1] < values[0] or given[0] >= values[-1]:
        raise InputError(
            f"No value of thresholds splits the outcome {sample.scale.outcome!r}, which runs "
            f"from {values[0]:g} to {values[-1]:g}."
        )
    return np.unique(snap(given, values))


def _default_count(sample: Sample, room: int, *, is_costly: bool) -> int:
    """As many as allowed where they cost little; else so many that a step shrinks like an error."""
    percentiles = min(50 * max(len(sample.by_group()), 2), 1000) - 1
    most = min(room, MAX_THRESHOLDS) - EXTRA
    wanted = int(2 * np.sqrt(sample.count())) - 1 if sample.model_matrix and is_costly else most
    return max(percentiles, min(wanted, most))


def _mixture(sample: Sample, position: Array) -> Array:
    """The distribution function of the groups mixed in equal parts, at each distinct value."""
    groups = sample.by_group().values()
    shares = sum(sample.weights * rows / sample.weights[rows].sum() for rows in groups)
    return np.asarray(np.bincount(position, shares).cumsum() / len(groups))


def rounding_remarks(
    sample: Sample, thresholds: Array, values: Array, quantile_range: tuple[float, float]
) -> list[Note]:
    """A note if the thresholds skip some of the outcome's `values` that a quantile could take."""
    skipped = values[(values < thresholds[-1]) & ~np.isin(values, _floors(thresholds, values))]
    if not skipped.size:
        return []
    level = sample.levels(thresholds)
    is_rounded = np.zeros(len(thresholds) + 1, dtype=bool)
    is_rounded[np.searchsorted(thresholds, skipped)] = True
    for rows in map(np.flatnonzero, sample.by_group().values()):
        mass = np.bincount(level[rows], sample.weights[rows], len(is_rounded))
        if (is_rounded & in_range(mass.cumsum() / mass.sum(), quantile_range)).any():
            remark = (
                f"The outcome has {len(values):,} values, and quantiles are rounded up to a grid "
                f"of {len(thresholds):,}; the bands allow for that. More thresholds round less."
            )
            return [Note("rounded", remark)]
    return []


def _floors(thresholds: Array, values: Array) -> Array:
    """The thresholds as a count would have them, for which 2.5 is 2."""
    return np.floor(thresholds) if is_whole(values) else thresholds


def snap(typed: Array, observed: Array) -> Array:
    """Replace each typed value by the observed one from which it differs by rounding alone.

    Either may have passed through single precision, in which 33.3 is 33.29999924.
    """
    nearest = observed[np.searchsorted((observed[1:] + observed[:-1]) / 2, typed)]
    same = np.abs(nearest - typed) <= 1e-13 * np.abs(nearest)
    if not is_whole(observed):
        with np.errstate(over="ignore"):
            narrow = typed.astype(np.float32)
            is_single = (narrow == typed) | (nearest.astype(np.float32) == nearest)
            same |= is_single & (narrow == nearest.astype(np.float32))
    return np.where(same, nearest, typed)


@dataclass(frozen=True, eq=False)
class Observed:
    """What is known of an outcome's values, from which the support option is filled in."""

    values: Array  # sorted and distinct
    low: float
    high: float
    auto: str  # the support that "auto" stands for
    by_key: Mapping[Any, Array] | None = None  # the values seen under each distribution
    limits: tuple[float, float] = (-np.inf, np.inf)  # where the outcome is known to end
    #: How high the lowest estimate gets on these values; 0 if one is not identified on them all.
    attained: float = 1.0

    def supports(self, option: Any, keys: Collection[Any], top: float = 1) -> dict[Any, Support]:
        """Each distribution's support, for bands up to the `top` quantile."""
        if not isinstance(option, Mapping):
            return dict.fromkeys(keys, self._opened(option, self.values, top))
        given = {resolve(key, keys, "distribution"): value for key, value in option.items()}
        seen = self.by_key or {}
        return {key: self._opened(given.get(key, "auto"), seen.get(key, []), top) for key in keys}

    def _opened(self, option: Any, needed: Any, top: float) -> Support:
        """A support has no top if the estimates leave mass beyond it.

        One that the user listed is trusted, unless that mass holds a quantile in the range.
        """
        support = self._support(option, needed)
        is_listed = not isinstance(option, str)
        if self.attained >= (top if is_listed else 1) - ROUNDING:
            return support
        further = np.count_nonzero(snap(option, self.values) > self.values[-1]) if is_listed else 0
        if not further:
            return replace(support, high=np.inf, stops_short=True)
        return replace(support, stops_short=bool(further > 1 or not self.attained))

    def _support(self, option: Any, needed: Any) -> Support:
        if not isinstance(option, str):
            points = snap(option, self.values)
            if len(missing := np.setdiff1d(needed if self.by_key else [], points)):
                raise InputError(
                    f"support lacks values that the outcome takes: {listing(missing)}. "
                    "Add them, or use support='observed'."
                )
            return Support.of(points)
        name = self.auto if option == "auto" else option
        if name == "observed":
            is_guessed = option == "auto" and self.by_key is not None
            return replace(Support.of(self.values), beyond=self.limits if is_guessed else None)
        if name == "integers" and not is_whole(self.values):
            fractions = self.values[self.values % 1 != 0]
            raise InputError(
                f"support='integers', but the outcome takes {listing(fractions, 3)}. "
                "Use support='observed' or 'continuous'."
            )
        counts = name == "integers" and self.values[0] == 0  # integers from 0 on stop there
        floor, ceiling = self.limits
        return Support(
            low=0.0 if counts else self.low,
            high=self.high,
            whole=name == "integers",
            beyond=(0.0 if counts or (name == "integers" and self.low == 0) else floor, ceiling),
        )


def observe(sample: Sample) -> Observed:
    """The outcome's values, and which support they suggest.

    The observed values pass for the support only if a new row would hardly ever bring a new one:
    at most 1% of the rows (of the clusters' distinct values) are the only one with their value.
    """
    values, position = sample.distinct
    if sample.clusters is None:
        holders = np.bincount(position, sample.frequencies)
    else:
        holders = np.bincount(np.unique(sample.clusters * len(values) + position) % len(values))
    repeats = len(values) <= MANY_VALUES and np.sum(holders == 1) / holders.sum() <= 0.01
    auto = "integers" if is_whole(values) else "observed" if repeats else "continuous"
    return Observed(
        values=frozen(values),
        low=float(values[0]),
        high=float(values[-1]),
        auto=auto,
        limits=_limits(sample, values, holders),
    )


def _limits(sample: Sample, values: Array, holders: Array) -> tuple[float, float]:
    """Where the outcome is known to end: at its last categories, at zero, or at a heap."""
    if sample.scale.labels:
        return 0.0, len(sample.scale.labels) - 1.0
    is_heap = (holders >= HEAP) & (holders.sum() >= HEAP_SAMPLE)
    has_floor = is_heap[0] or (values[0] == 0 and holders[0] > 1)
    return values[0] if has_floor else -np.inf, values[-1] if is_heap[-1] else np.inf


def reliable_range(sample: Sample) -> tuple[float, float]:
    """The probabilities whose quantile has `TAIL_ROWS` rows on each side, in every group."""
    low, high = 0.0, 1.0
    for rows in map(np.flatnonzero, sample.by_group().values()):
        y, weights = sample.outcome[rows], sample.weights[rows]
        if sample.count(rows) < TAIL_ROWS:
            return 0.5, 0.5
        bottom, top = nth_from_each_end(sample, rows, TAIL_ROWS)
        low = max(low, np.average(y < bottom, weights=weights))
        high = min(high, np.average(y <= top, weights=weights))
    return float(low), float(high)


def nth_from_each_end(sample: Sample, rows: Array, n: int) -> tuple[float, float]:
    """The n-th smallest and the n-th largest outcome among the observations of these rows."""
    values = sample.outcome[rows]
    if sample.frequencies is not None:
        values = np.repeat(values, np.minimum(sample.frequencies[rows], n))
    smallest, largest = np.partition(values, [n - 1, -n])[[n - 1, -n]]
    return float(smallest), float(largest)


def attained_by(estimates: Iterable[Array]) -> float:
    """`Observed.attained`, from estimates whose last threshold is the last of the values."""
    return float(np.nan_to_num([estimate[-1] for estimate in estimates]).clip(0, 1).min())
