"""Bands for distribution and quantile functions, and the inversion between them (Theorem 1)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.steps import TOLERANCE, Array, StepFunction
from dqlib.bands.support import Support
from dqlib.errors import InputError
from dqlib.sketch import Kind, Sketch, stretches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A band with more values than this is drawn as an area: its holes would be too fine to see.
MOST_LEVELS = 120
#: Up to this many values, the gap between two distribution functions is drawn at each on its own.
FEW_VALUES = 25


@dataclass(frozen=True)
class Scale:
    """The outcome's name and, if it is an ordered category, the labels of 0, 1, 2, ..."""

    outcome: str = "outcome"
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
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
    scale: Scale = field(repr=False)

    @property
    def knots(self) -> Array:
        """The points that together show the whole band."""
        return np.unique(self.estimate.knots)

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
            By default the next of a colour-blind-safe palette.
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
        from dqlib.plots import draw_band

        return draw_band(self.sketch(hull=hull), ax, color=color, offset=offset)

    def sketch(self, *, hull: bool = False) -> Sketch:
        """The band as plain values, for the plots."""
        grid = self.knots
        last = grid[-1] + (np.median(np.diff(grid)) if len(grid) > 1 else 1)
        rises = self.upper.knots
        edges = np.union1d([*grid, last], rises[(rises > grid[0]) & (rises < last)])
        return self._sketch("distribution", edges, inside=(edges[1:] + edges[:-1]) / 2)

    def _sketch(self, kind: Kind, edges: Array, inside: Array, **more: Any) -> Sketch:
        return Sketch(
            name=self.name,
            kind=kind,
            outcome=self.scale.outcome,
            labels=self.scale.labels,
            edges=edges,
            estimate=self.estimate(inside),
            lower=self.lower(inside),
            upper=self.upper(inside),
            **more,
        )


def sketch_of_gap(band: Band, span: tuple[float, float] | None) -> Sketch:
    """The band of a difference between distribution functions, at the thresholds in a `span`."""
    grid = band.knots
    values = grid[(grid >= span[0]) & (grid <= span[1])] if span else grid
    step = np.median(np.diff(grid)) if len(grid) > 1 else 1
    closest = np.diff(values).min(initial=np.inf)
    is_few = len(values) <= FEW_VALUES and np.ptp(values) <= 2 * FEW_VALUES * closest
    return Sketch(
        name=band.name,
        kind="shares",
        outcome=band.scale.outcome,
        labels=band.scale.labels,
        edges=np.append(values, values[-1] + step),
        estimate=band.estimate(values),
        lower=band.lower(values),
        upper=band.upper(values),
        discrete=bool(band.scale.labels or is_few),
    )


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
        """The `values` at each of many probabilities."""
        raise NotImplementedError

    def set_size(self, a: Any) -> Any:
        """The work of listing the set at `a`; infinite if it is a continuum."""
        raise NotImplementedError

    @property
    def resolution(self) -> float:
        """Values this close differ by rounding alone."""
        return 0.0

    def _runs(self) -> Array | None:
        """Each value with a stretch of probabilities that holds it; None if there are too many."""
        edges = self.knots
        is_bounded = np.isfinite([self.lower(edges), self.upper(edges)]).all()
        if not is_bounded or self.set_size(edges).max() > MOST_LEVELS**2:
            return None
        sets = list(self.sets(edges[1:]))
        distinct = np.unique(np.concatenate(sets))
        levels = distinct[np.append(True, np.diff(distinct) > self.resolution)]
        if len(levels) > MOST_LEVELS:
            return None
        held = np.zeros((len(levels), len(sets)), dtype=bool)
        for position, members in enumerate(sets):
            held[np.searchsorted(levels, members, side="right") - 1, position] = True
        runs = [
            (level, start, end)
            for level, holds in zip(levels, held, strict=True)
            for start, end in stretches(edges, holds)
        ]
        return np.array(runs).T


@dataclass(frozen=True, eq=False)
class QuantileBand(ProbabilityBand):
    """A band for a quantile function, restricted to the support (Corollary 1)."""

    support: Support = field(repr=False)

    def sets(self, a: Array) -> Iterator[Array]:
        return map(self.support.between, self.lower(a), self.upper(a))

    def set_size(self, a: Any) -> Any:
        return self.support.count(self.lower(a), self.upper(a))

    def sketch(self, *, hull: bool = False) -> Sketch:
        return self._sketch(
            "quantile",
            edges=self.knots,
            inside=self.knots[1:],
            discrete=self.support.discrete,
            runs=None if hull else self._runs(),
        )


def distribution_band(
    name: str, thresholds: Array, cdfs: tuple[Array, ...], support: Support, scale: Scale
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
        scale,
    )


def invert(
    name: str,
    thresholds: Array,
    cdfs: tuple[Array, ...],
    support: Support,
    scale: Scale,
    quantile_range: tuple[float, float],
) -> QuantileBand:
    """Theorem 1: the band [L, U] for F becomes the band [U^<-, L^<-] for its quantiles.

    The ends are rounded outward where the grid skips support points.
    """
    estimate, lower, upper = cdfs
    return QuantileBand(
        name,
        StepFunction(estimate, support.upper_ends(thresholds), quantile_range),
        StepFunction(upper, support.lower_ends(thresholds), quantile_range),
        StepFunction(lower, support.upper_ends(thresholds), quantile_range),
        scale,
        support,
    )
