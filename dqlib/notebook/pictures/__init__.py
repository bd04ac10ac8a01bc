"""The lessons' teaching pictures: a module for each lesson, and here what they share.

The lessons compute the numbers, where students can see it done. These functions only draw.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dqlib import plots

#: Matplotlib settings under which a figure can be read from the back of a lecture room.
STYLE = {"font.size": 13, "axes.titlesize": 14, "figure.dpi": 110, "legend.frameon": False}


BLUE, ORANGE, GREEN = plots.PALETTE[:3]
INK, GREY = "0.1", "0.5"
#: The inches of a figure that fills the width of a slide.
WIDTH, HEIGHT = 11.5, 4.5


def row(count: int) -> list[Axes]:
    """A figure of `count` panels, side by side."""
    return plots.panels(1, count, size=(WIDTH / count, HEIGHT))[1]


def steps(ax: Axes, edges: ArrayLike, heights: ArrayLike, **style: Any) -> None:
    """A step function, without vertical joins. There is one more edge than there are heights."""
    ends = np.asarray(edges)
    style.setdefault("color", INK)
    style.setdefault("lw", 2.2)
    ax.hlines(heights, ends[:-1], ends[1:], **style)


def distribution_steps(ax: Axes, cdf: ArrayLike, **style: Any) -> None:
    """A distribution function, given at the values 0, 1, 2, ..."""
    steps(ax, np.arange(np.size(cdf) + 1), cdf, **style)


def quantile_steps(ax: Axes, cdf: ArrayLike, offset: float = 0, **style: Any) -> None:
    """The quantile function of a distribution function that is given at 0, 1, 2, ..."""
    steps(ax, np.append(0, cdf), np.arange(np.size(cdf)) + offset, **style)


def arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], color: Any) -> None:
    style = {"arrowstyle": "-|>", "color": color, "lw": 1.8, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=style)


def point_at(ax: Axes, text: str, target: tuple[float, float], at: tuple[float, float]) -> None:
    """Write `text` at a place, with a thin line to its `target`."""
    line = {"arrowstyle": "->", "color": GREY}
    ax.annotate(text, target, at, ha="center", va="center", arrowprops=line)
