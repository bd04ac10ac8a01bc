"""Bands for distribution and quantile functions, and the inversion between them (Theorem 1)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.scale import Scale
from dqlib.bands.steps import TOLERANCE, Array, StepFunction, carry_forward
from dqlib.bands.support import Support
from dqlib.errors import InputError, digits, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most values at which a band shows itself.
SHOWN = 12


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


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """An estimated function and its uniform confidence band.

    Attributes
    ----------
    name : str
        The distribution or the effect.
    estimate, lower, upper : step functions
        Call them with one point or with many: outcome values for a distribution function, and
        probabilities for a quantile function or a quantile effect.
    """

    name: str
    estimate: StepFunction = field(repr=False)
    lower: StepFunction = field(repr=False)
    upper: StepFunction = field(repr=False)
    # A `Result` gives these two to the bands that it hands out.
    scale: Scale = field(default=Scale(), repr=False, kw_only=True)
    painter: Callable[..., "Axes"] | None = field(default=None, repr=False, kw_only=True)

    @property
    def knots(self) -> Array:
        """The points that together show the whole band."""
        return np.unique(self.estimate.knots)

    def __repr__(self) -> str:
        """Its numbers at a few points. `table` gives all of them."""
        points = self.pieces.edges[:-1]
        points = points[np.unique(np.linspace(0, len(points) - 1, SHOWN).round().astype(int))]
        if span := self.estimate.quantile_range:
            points = np.unique(np.clip([0.1, 0.25, 0.5, 0.75, 0.9], *span))
        numbers = self.table(points).to_string(index=False, float_format=digits)
        return f"The band of {visible(self.name)}\n{numbers}"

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

    def table(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """List the estimate and the two ends of the band.

        Parameters
        ----------
        at : number or list of numbers, optional
            Outcome values for a distribution function, and probabilities otherwise. The default
            is the `knots`, the points where something jumps, which together show the whole band.

        Returns
        -------
        DataFrame
            The columns `threshold` or `probability`, and `estimate`, `lower` and `upper`.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantiles(dq.example_data(), "visits", draws=200, seed=1)
        >>> fit.cdf["visits"].table([0, 5]).round(2)
           threshold  estimate  lower  upper
        0          0      0.31   0.30   0.32
        1          5      0.85   0.84   0.85
        """
        x = np.ravel(self.knots if at is None else at)
        index = "threshold" if self.estimate.quantile_range is None else "probability"
        ends = {"estimate": self.estimate(x), "lower": self.lower(x), "upper": self.upper(x)}
        return pd.DataFrame({index: x, **ends})

    def plot(
        self, ax: "Axes | None" = None, *, color: Any = None, offset: float = 0, hull: bool = False
    ) -> "Axes":
        """Draw the estimate as a line, and the band as a shade around it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        color : matplotlib colour, optional
            By default the next of a colour-blind-safe palette, with a line style to match.
        offset : float, default 0
            Raise the band by this much, to keep it from hiding another.
        hull : bool, default False
            Fill the whole area between the ends, and not only the values that can occur.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantiles(dq.example_data(), "visits", draws=200, seed=1)
        >>> ax = fit.quantile["visits"].plot(hull=True)
        """
        assert self.painter is not None
        return self.painter(self, ax, color=color, offset=offset, hull=hull)


def usual_step(grid: Array) -> float:
    return float(np.median(np.diff(grid))) if len(grid) > 1 else 1.0


@dataclass(frozen=True, eq=False, repr=False)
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

    def values(self, a: float) -> Array:
        """List the values that the band holds at one probability.

        They are those between its ends that the outcome's support allows, so there can be holes.

        Parameters
        ----------
        a : float
            A probability in the quantile range.

        Returns
        -------
        array
            The values in increasing order. A continuum cannot be listed, and is an error.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantiles(dq.example_data(), "visits", draws=200, seed=1)
        >>> fit.quantile["visits"].values(0.5)
        array([1., 2.])
        """
        if np.ndim(a):
            raise InputError("values() takes one probability; lower() and upper() take many.")
        return next(self.sets(np.array([a])))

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


@dataclass(frozen=True, eq=False, repr=False)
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
