"""Differences and ratios of quantile bands (Theorem 2, Corollary 2 and their remarks)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dqlib.bands.band import ProbabilityBand, QuantileBand
from dqlib.bands.steps import Array, StepFunction, numbers
from dqlib.bands.support import MAX_SET
from dqlib.errors import InputError, listing

Interval = tuple[Array, Array]


def minkowski_difference(v: Interval, u: Interval) -> Interval:
    """[v1, v2] - [u1, u2] = [v1 - u2, v2 - u1]."""
    return v[0] - u[1], v[1] - u[0]


def interval_ratio(v: Interval, u: Interval) -> Interval:
    """The hull of the ratios of two intervals of any sign.

    If the denominator holds zero the hull is unbounded: above only when nothing is negative and
    the denominator can be positive, otherwise on both sides.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        corners = np.array([top / bottom for top in v for bottom in u])
    zero = (u[0] <= 0) & (u[1] >= 0)
    floor = np.where((v[0] >= 0) & (u[0] == 0) & (u[1] > 0), corners[1], -np.inf)
    return (
        np.where(zero, floor, np.fmin.reduce(corners)),
        np.where(zero, np.inf, np.fmax.reduce(corners)),
    )


def near(values: Array, members: Array, resolution: float) -> Array:
    """Which `values` are among the sorted `members`, up to `resolution`."""
    after = np.searchsorted(members, values + resolution, side="right")
    return after > np.searchsorted(members, values - resolution)


@dataclass(frozen=True, eq=False, repr=False)
class EffectBand(ProbabilityBand):
    """A band for the difference or the ratio of two quantile functions."""

    first: QuantileBand = field(repr=False)
    second: QuantileBand = field(repr=False)
    is_ratio: bool = False
    allowed: Array | None = field(default=None, repr=False)  # under a joint support restriction

    @property
    def resolution(self) -> float:
        return max(self.first.support.resolution, self.second.support.resolution)

    def set_size(self, a: Any) -> Any:
        if self.is_consecutive:
            return self.first.set_size(a) + self.second.set_size(a)
        return 1.0 * self.first.set_size(a) * self.second.set_size(a)

    @property
    def is_consecutive(self) -> bool:
        return self.first.support.whole and self.second.support.whole and not self.is_ratio

    def sets(self, a: Array) -> Iterator[Array]:
        of_both = zip(self.first.sets(a), self.second.sets(a), strict=True)
        ends = zip(self.lower(a), self.upper(a), strict=True)
        for at, size, both, end in zip(a, self.set_size(a), of_both, ends, strict=True):
            if size > MAX_SET:
                raise InputError(f"The band at {at:g} has too many values to list; use its ends.")
            yield self._members(*both, *end)

    def _members(self, top: Array, bottom: Array, lower: float, upper: float) -> Array:
        """The set that the two quantile bands' sets make, where the band has these ends."""
        slack = self.resolution
        if self.is_consecutive:
            members = np.arange(top[0] - bottom[-1], top[-1] - bottom[0] + 1)
        elif self.is_ratio:
            members = np.union1d(np.divide.outer(top, bottom[bottom != 0]), [lower, upper])
        else:
            members = _merge(np.sort(np.subtract.outer(top, bottom), axis=None), slack)
        if not self.is_ratio:  # a refined band is shorter than the Minkowski difference
            members = members[(members >= lower - slack) & (members <= upper + slack)]
        if self.allowed is None:
            return members
        return members[near(members, self.allowed, slack)]


def _merge(values: Array, resolution: float) -> Array:
    """One value of each run that differs by rounding alone; the two ends are kept as they are."""
    merged = values[np.append(True, np.diff(values) > resolution)]
    merged[-1] = values[-1]
    return merged


def _combine(name: str, first: QuantileBand, second: QuantileBand, is_ratio: bool) -> EffectBand:
    a = np.union1d(first.knots, second.knots)
    top, bottom = first.estimate(a), second.estimate(a)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = np.where(bottom != 0, top / bottom, np.nan) if is_ratio else top - bottom
    operation = interval_ratio if is_ratio else minkowski_difference
    lower, upper = operation((first.lower(a), first.upper(a)), (second.lower(a), second.upper(a)))
    estimate_, lower_, upper_ = (
        StepFunction(a[:-1], values, first.quantile_range) for values in (estimate, lower, upper)
    )
    return EffectBand(name, estimate_, lower_, upper_, first, second, is_ratio)


def difference(name: str, first: QuantileBand, second: QuantileBand) -> EffectBand:
    """Theorem 2: the pointwise Minkowski difference of two jointly valid quantile bands."""
    return _combine(name, first, second, is_ratio=False)


def reverse(name: str, band: EffectBand) -> EffectBand:
    """The band of a difference, with its two functions swapped."""

    def negative(f: StepFunction) -> StepFunction:
        return replace(f, values=0.0 - f.values)

    return replace(
        band,
        name=name,
        estimate=negative(band.estimate),
        lower=negative(band.upper),
        upper=negative(band.lower),
        first=band.second,
        second=band.first,
    )


def ratio(name: str, first: QuantileBand, second: QuantileBand) -> EffectBand:
    """The remark on ratios. The estimate is NaN where the denominator's estimate is zero."""
    return _combine(name, first, second, is_ratio=True)


def restrict_jointly(band: EffectBand, joint_support: Any) -> EffectBand:
    """The remark on joint supports: drop the differences that no possible pair can form."""
    pairs = numbers(joint_support, "The pairs of joint_support")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError("joint_support must list the possible pairs, as in [(0, 0), (1, 0)].")
    band = replace(band, allowed=np.unique(pairs[:, 0] - pairs[:, 1]))
    a = band.knots
    sets = list(band.sets(a))
    if empty := [round(p, 4) for p, members in zip(a, sets, strict=True) if not members.size]:
        raise InputError(
            f"The data reject joint_support: it leaves the band empty at {listing(empty)}."
        )
    lower, upper = (
        StepFunction(a[:-1], np.array([members[end] for members in sets]), band.quantile_range)
        for end in (0, -1)
    )
    return replace(band, lower=lower, upper=upper)
