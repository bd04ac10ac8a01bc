"""The bands that a result hands out: those of `bands/`, which can also list and draw themselves."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands import band, effects, hypotheses
from dqlib.bands.steps import Array
from dqlib.errors import InputError
from dqlib.sample.rows import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Band(band.Band):
    """An estimated function and its uniform confidence band.

    Attributes
    ----------
    name : str
        The distribution or the effect.
    estimate, lower, upper : step functions
        Call them with one point or with many: outcome values for a distribution function, and
        probabilities for a quantile function or a quantile effect.
    """

    scale: Scale = field(repr=False, kw_only=True)

    @classmethod
    def of(cls, plain: band.Band, scale: Scale, **changes: Any) -> Self:
        """The same band, on the outcome's scale."""
        parts = {each.name: getattr(plain, each.name) for each in fields(plain)}
        parts.update(changes, scale=scale)
        return cls(**parts)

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
        from dqlib.report.fonts import find_fonts
        from dqlib.report.plots import draw_band

        ax = draw_band(self, self.scale, ax, color=color, offset=offset, hull=hull)
        find_fonts(ax)
        return ax


class ProbabilityBand(Band, band.ProbabilityBand):
    """A band indexed by a probability, whose value at each is a set."""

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


@dataclass(frozen=True, eq=False)
class QuantileBand(ProbabilityBand, band.QuantileBand):
    """A band for a quantile function. It holds only values of its `support`."""


@dataclass(frozen=True, eq=False)
class EffectBand(ProbabilityBand, effects.EffectBand):
    """A band for the difference or the ratio of the quantile functions `first` and `second`."""


@dataclass(frozen=True, eq=False)
class GapBand(Band, hypotheses.GapBand):
    """A band for the difference between two distribution functions, at the thresholds.

    Attributes
    ----------
    span : (float, float) or None
        The first and the last threshold that decide a quantile in the range. The band keeps its
        level between them. It is None if there is no such threshold.
    """
