"""Bands for distribution and quantile functions, and the inversion between them (Theorem 1)."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.steps import TOLERANCE, Array, StepFunction
from dqlib.bands.support import Support
from dqlib.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Scale:
    """The outcome's name and, if it is an ordered category, the labels of 0, 1, 2, ..."""

    outcome: str = "outcome"
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Band:
    """An estimated function and its uniform band: three exact, vectorised step functions."""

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
        """The estimate and the band's ends at the given points (default: at its knots)."""
        x = np.ravel(self.knots if at is None else at)
        index = "threshold" if self.estimate.quantile_range is None else "probability"
        ends = {"estimate": self.estimate(x), "lower": self.lower(x), "upper": self.upper(x)}
        return pd.DataFrame({index: x, **ends})

    def plot(
        self, ax: "Axes | None" = None, *, color: Any = None, offset: float = 0, hull: bool = False
    ) -> "Axes":
        """Draw the band on `ax`, raised by `offset`; if `hull`, without the support's holes."""
        from dqlib.plots import draw_band

        return draw_band(self, ax, color, offset, hull)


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
        """The support-restricted set at one probability, sorted."""
        if np.ndim(a):
            raise InputError("values() takes one probability; lower() and upper() take many.")
        return self._values(a)

    def _values(self, a: float) -> Array:
        raise NotImplementedError

    def _size(self, a: Any) -> Any:
        """The work of listing the set at `a`; infinite if it is a continuum."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class QuantileBand(ProbabilityBand):
    """A band for a quantile function, restricted to the support (Corollary 1)."""

    support: Support = field(repr=False)

    def _values(self, a: float) -> Array:
        return self.support.between(self.lower(a), self.upper(a))

    def _size(self, a: Any) -> Any:
        return self.support.count(self.lower(a), self.upper(a))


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
