"""The picture of a discontinuity: shares against the running variable, and their fitted curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from dqlib.diagnostics import RunningPlot
from dqlib.report.style import SMALL, plain, points
from dqlib.report.subject import Subject
from dqlib.words.phrases import brief

#: Shades and markers that tell the shares apart. Colours stand for the distributions.
STYLES = [("0.1", "o"), ("0.4", "s"), ("0.6", "^")]
#: The part of the shares' height that is added above them, for their legend.
HEADROOM = 0.3


def parts_of(plots: Sequence[RunningPlot]) -> list[str]:
    """The panels that a result has: one for the outcome, and in a fuzzy design the treatment."""
    return [part for plot in plots for part in ("outcome", "treatment")[: 1 + bool(plot.treated)]]


def draw_running(subject: Subject, part: str, ax: Axes) -> tuple[str, list[str]]:
    """Draw one of the parts, and give its title and the lines under that."""
    (plot,) = subject.record.diagnostics.running_plots
    ax.axvline(plot.ends[1], color="0.3", linewidth=0.7, linestyle="--")
    running = brief(subject.names.column(plot.running), 60)
    ax.set_xlabel(plain(f"{running} ({plot.axis})" if plot.axis else running))
    ax.locator_params("x", nbins=5)
    ax.yaxis.set_major_formatter(PercentFormatter(xmax=1))
    remarks = ["Dots are the data in bins, and lines the fits on each side"]
    if plot.treated and part == "treatment":
        _draw_share(ax, plot, plot.treated, *STYLES[0])
        ax.set_ylabel("Share treated")
        treatment, value = plot.treatment
        return f"Share with {subject.vocabulary.column(treatment)} = {value}", remarks
    if subject.is_binary:  # as in all its other panels, the share is that of the higher value
        (share,) = plot.shares.values()
        _draw_share(ax, plot, [1 - np.array(each) for each in share], *STYLES[0])
        which = f"{brief(subject.outcome, 40)} = {subject.value(subject.inferences.higher_value)}"
        ax.set_ylabel(plain(f"Share with {which}", 30))
        return f"Share with {which} near the cutoff", remarks
    for (value, share), style in zip(plot.shares.items(), STYLES, strict=False):
        _draw_share(ax, plot, share, *style, label=plain(f"≤ {brief(value, 14)}"))
    low, high = ax.get_ylim()
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    ax.set_yticks(ticks[(ticks >= low) & (ticks <= high)])
    ax.set(ylim=(low, high + HEADROOM * (high - low)), ylabel="Share at or below")
    ax.legend(loc="upper center", ncols=3, fontsize=points(SMALL), handletextpad=0, framealpha=1)
    return f"Shares of {subject.what} near the cutoff", remarks


def _draw_share(
    ax: Axes,
    plot: RunningPlot,
    share: Sequence[ArrayLike],
    color: str,
    marker: str,
    **more: Any,
) -> None:
    bins, *curves = share
    ax.plot(plot.scores, bins, marker, color=color, markersize=points(4), **more)
    for side, curve in enumerate(curves):
        start, end = plot.ends[side : side + 2]
        ax.plot(np.linspace(start, end, np.size(curve)), curve, color=color, linewidth=1.4)
