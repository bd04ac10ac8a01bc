"""Bands for distribution and quantile functions, and the inversion between them (Theorem 1)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dqlib.bands.steps import TOLERANCE, Array, StepFunction, carry_forward
from dqlib.bands.support import Support


class Interval(NamedTuple):
    """A band at one point."""

    estimate: float
    lower: float
    upper: float

    @property
    def excludes_zero(self) -> bool:
        return self.lower > 0 or self.upper < 0


@dataclass(frozen=True, eq=False)
class Pieces:
    """A band as arrays: it is constant between every two neighbouring `edges`."""

    edges: Array
    estimate: Array
    lower: Array
    upper: Array

    @property
    def excludes_zero(self) -> Array:
        return (self.lower > 0) | (self.upper < 0)


@dataclass(frozen=True, eq=False)
class Band:
    """An estimated function and the two ends of its uniform confidence band."""

    name: str
    estimate: StepFunction = field(repr=False)
    lower: StepFunction = field(repr=False)
    upper: StepFunction = field(repr=False)

    @property
    def knots(self) -> Array:
        """The points that together show the whole band."""
        return np.unique(self.estimate.knots)

    def interval(self, x: float) -> Interval:
        return Interval(*map(float, self.at(x)))

    def at(self, x: Any) -> tuple[Array, Array, Array]:
        """The estimate, the lower end and the upper end at many points."""
        return self.estimate(x), self.lower(x), self.upper(x)

    @property
    def pieces(self) -> Pieces:
        """The band from its first knot to one step past its last."""
        grid = self.knots
        last = grid[-1] + usual_step(grid)
        rises = self.upper.knots
        edges = np.union1d([*grid, last], rises[(rises > grid[0]) & (rises < last)])
        return Pieces(edges, *self.at((edges[1:] + edges[:-1]) / 2))


def usual_step(grid: Array) -> float:
    return float(np.median(np.diff(grid))) if len(grid) > 1 else 1.0


@dataclass(frozen=True, eq=False)
class ProbabilityBand(Band):
    """A band indexed by a probability, whose value at each is a set."""

    @property
    def quantile_range(self) -> tuple[float, float]:
        assert self.estimate.quantile_range is not None
        return self.estimate.quantile_range

    @property
    def knots(self) -> Array:
        """The ends of the range and each jump between them.

        The band is constant from just above one knot up to and including the next.
        """
        low, high = self.quantile_range
        jumps = np.unique(np.concatenate([self.estimate.knots, self.lower.knots, self.upper.knots]))
        return np.concatenate([[low], jumps[(jumps > low + TOLERANCE) & (jumps < high)], [high]])

    @property
    def pieces(self) -> Pieces:
        knots = self.knots
        return Pieces(knots, *self.at(knots[1:]))

    @property
    def average(self) -> float:
        """The estimate's exact mean over the range: a trimmed mean, or a difference of two."""
        return float(np.average(self.estimate(self.knots[1:]), weights=np.diff(self.knots)))

    def sets(self, a: Array) -> Iterator[Array]:
        """The values that the band holds at each of many probabilities."""
        raise NotImplementedError

    def set_size(self, a: Any) -> Any:
        """The work of listing the set at `a`; infinite if it is a continuum."""
        raise NotImplementedError

    @property
    def resolution(self) -> float:
        """Values this close differ by rounding alone."""
        return 0.0


@dataclass(frozen=True, eq=False)
class QuantileBand(ProbabilityBand):
    """A band for a quantile function, restricted to the support (Corollary 1)."""

    support: Support = field(repr=False)

    def sets(self, a: Array) -> Iterator[Array]:
        return map(self.support.between, self.lower(a), self.upper(a))

    def set_size(self, a: Any) -> Any:
        return self.support.count(self.lower(a), self.upper(a))


def distribution_band(
    name: str, thresholds: Array, cdfs: tuple[Array, ...], support: Support
) -> Band:
    """Extend an estimate and its band, `cdfs`, from the thresholds to the whole line.

    Where the grid skips support points, only the next threshold bounds F from above.
    """
    estimate, lower, upper = cdfs
    rises = np.maximum(support.above(thresholds), np.nextafter(thresholds, np.inf))
    first = min(support.low, thresholds[0])
    jumps = np.minimum(thresholds, support.upper_ends(thresholds)[:-1])  # F(2.5) is F(2)
    return Band(
        name,
        StepFunction(jumps, np.append(0, estimate)),
        StepFunction(jumps, np.append(0, lower)),
        StepFunction(np.append(first, rises), np.concatenate([[0], upper, [1]])),
    )


def invert(
    name: str,
    thresholds: Array,
    cdfs: tuple[Array, ...],
    support: Support,
    quantile_range: tuple[float, float],
) -> QuantileBand:
    """Theorem 1: the band [L, U] for F becomes the band [U^<-, L^<-] for its quantiles.

    The ends are rounded outward where the grid skips support points.
    """
    estimate, lower, upper = cdfs
    return QuantileBand(
        name,
        StepFunction(carry_forward(estimate), support.estimates(thresholds), quantile_range),
        StepFunction(upper, support.lower_ends(thresholds), quantile_range),
        StepFunction(lower, support.upper_ends(thresholds), quantile_range),
        support,
    )
