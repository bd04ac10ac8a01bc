"""The values that an outcome can take (Corollaries 1 and 2), and rounding outward to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from dqlib.bands.steps import Array, frozen, numbers
from dqlib.errors import InputError, check_choice, listing

SupportName = Literal["auto", "integers", "observed", "continuous"]
SUPPORTS = get_args(SupportName)
#: The most members that a set is ever listed with.
MAX_SET = 5_000_000


def is_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


@dataclass(frozen=True, eq=False)
class Support:
    """The given `points`; or else the integers (if `whole`) or all numbers from low to high."""

    low: float
    high: float
    points: Array | None = None
    whole: bool = False
    #: Where the outcome really ends, if `low` and `high` are only the sample's extremes.
    beyond: tuple[float, float] | None = None
    #: A quantile that an estimate does not reach has no estimate. Otherwise it is put at `high`.
    stops_short: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        floor, ceiling = self.beyond or (self.low, self.high)
        return min(floor, self.low), max(ceiling, self.high)

    @classmethod
    def of(cls, values: Array) -> "Support":
        points = frozen(np.unique(values))
        return cls(points[0], points[-1], points)

    @property
    def discrete(self) -> bool:
        return self.whole or self.points is not None

    @cached_property
    def resolution(self) -> float:
        """Differences of points this close are equal on paper: single precision blurs them."""
        if self.points is None or len(self.points) < 2 or is_whole(self.points):
            return 0.0
        return float(min(1e-6 * np.abs(self.points).max(), np.diff(self.points).min() / 10))

    def above(self, t: Array) -> Array:
        """The infimum of the support above each `t`, and infinity where there is nothing above."""
        if self.points is not None:
            listed = np.append(self.points, np.inf)[np.searchsorted(self.points, t, side="right")]
            # With an infinite top, anything may follow the last point.
            return np.where(np.isinf(listed) & np.isinf(self.high), t, listed)
        following = np.maximum(np.floor(t) + 1 if self.whole else t, self.low)
        return np.where(t < self.high, following, np.inf)

    def lower_ends(self, thresholds: Array) -> Array:
        """What U(t) < a proves of Q(a), for t = no threshold, the first, the second, ..."""
        return np.append(self.low, np.minimum(self.above(thresholds), self.high))

    def upper_ends(self, thresholds: Array) -> Array:
        """What L(t) >= a proves of Q(a), for t = the first threshold, the second, ..., none."""
        if self.points is not None:
            ends = np.append(self.low, self.points)[
                np.searchsorted(self.points, thresholds, "right")
            ]
        else:
            ends = np.floor(thresholds) if self.whole else thresholds
        return np.append(np.clip(ends, self.low, self.high), self.high)

    def estimates(self, thresholds: Array) -> Array:
        """The estimated quantile, if F first reaches it at the first threshold, ..., at none."""
        ends = self.upper_ends(thresholds)
        return np.append(ends[:-1], np.nan) if self.stops_short else ends

    def count(self, low: Any, high: Any) -> Any:
        """How many support points lie from `low` to `high`."""
        if self.points is not None:
            inside = np.searchsorted(self.points, high, "right") - np.searchsorted(self.points, low)
            return np.where(np.isfinite(high - low), inside, np.inf)
        return high - low + 1 if self.whole else np.where(low == high, 1, np.inf)

    def between(self, low: float, high: float) -> Array:
        if self.points is not None and math.isfinite(high - low):
            return self.points[(self.points >= low) & (self.points <= high)]
        if self.count(low, high) > MAX_SET:
            raise InputError(
                f"The band from {low:g} to {high:g} is continuous, open-ended or has too many "
                "values to list. Use its lower() and upper(), or give the values with support=."
            )
        return low + np.arange(high - low + 1)


def check_support(support: Any) -> Any:
    """A support option as a name, an array, or a dict of these by distribution."""
    if isinstance(support, Mapping):
        return {key: check_support(value) for key, value in support.items()}
    if support is None or isinstance(support, str):
        return check_choice("support", "auto" if support is None else support, SUPPORTS)
    values = numbers(support, "The support values")
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"support must be a list of finite values or one of {listing(SUPPORTS)}.")
    return frozen(np.unique(values))
