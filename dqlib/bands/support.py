"""The values that an outcome can take (Corollaries 1 and 2), and rounding outward to them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from dqlib.bands.steps import Array, frozen, numbers
from dqlib.errors import InputError, check_choice, listing
from dqlib.names import resolve

SupportName = Literal["auto", "integers", "observed", "continuous"]
SUPPORTS = get_args(SupportName)
#: The most members that a set is ever listed with.
MAX_SET = 5_000_000


def is_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


def snap(typed: Array, observed: Array) -> Array:
    """Replace each typed value by the observed one from which it differs by rounding alone."""
    with np.errstate(over="ignore"):
        single = not is_whole(observed) and np.array_equal(observed, observed.astype(np.float32))
    nearest = observed[np.searchsorted((observed[1:] + observed[:-1]) / 2, typed)]
    same = np.abs(nearest - typed) <= (2e-7 if single else 1e-13) * np.abs(nearest)
    return np.where(same, nearest, typed)


@dataclass(frozen=True, eq=False)
class Support:
    """The given `points`; or else the integers (if `whole`) or all numbers from low to high."""

    low: float
    high: float
    points: Array | None = None
    whole: bool = False
    #: Where the outcome really ends, if `low` and `high` are only the sample's extremes.
    beyond: tuple[float, float] | None = None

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
            return np.append(self.points, np.inf)[np.searchsorted(self.points, t, side="right")]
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


@dataclass(frozen=True, eq=False)
class Observed:
    """What is known of an outcome's values, from which the support option is filled in."""

    values: Array  # sorted and distinct
    low: float
    high: float
    auto: str  # the support that "auto" stands for
    by_key: Mapping[Any, Array] | None = None  # the values seen under each distribution
    limits: tuple[float, float] = (-np.inf, np.inf)  # where the outcome is known to end

    def supports(self, option: Any, keys: Collection[Any]) -> dict[Any, Support]:
        if not isinstance(option, Mapping):
            return dict.fromkeys(keys, self._support(option, self.values))
        given = {resolve(key, keys, "distribution"): value for key, value in option.items()}
        seen = self.by_key or {}
        return {key: self._support(given.get(key, "auto"), seen.get(key, [])) for key in keys}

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
