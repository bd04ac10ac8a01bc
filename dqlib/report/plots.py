"""What goes on one pair of axes: a band, a few together, or the sample's histogram.

Step functions have no vertical joins, unless they are too fine to see. Sets show their holes.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dqlib.bands.band import Band, ProbabilityBand, QuantileBand
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import GapBand
from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array, stretches
from dqlib.report.fonts import find_fonts
from dqlib.report.style import (
    EFFECT_COLOR,
    group_color,
    group_line,
    name_categories,
    panels,
    plain,
    points,
    set_ticks,
)
from dqlib.words.phrases import brief

#: A band with more values than this is drawn as an area: its holes would be too fine to see.
MOST_LEVELS = 120
MOST_BARS = 200
MARKS = 6  # on a group's line
#: In points: one value of a band just shows around the estimate. Thicker, it would seem a range.
BAR = 3.4


def draw_band(
    band: Band,
    scale: Scale,
    ax: Axes | None,
    *,
    color: Any = None,
    offset: float = 0,
    hull: bool = False,
    alpha: float = 0.3,
    left: float = 0,
    joined: bool = False,
) -> Axes:
    """The band, raised by `offset` and moved to the `left`. Fine steps can be `joined`."""
    ax = ax or panels(1, 1)[1][0]
    is_group = color is None and not isinstance(band, EffectBand | GapBand)
    position = len(estimates_in(ax)) if is_group else 0
    line = group_line(position)
    if color is None:
        color = line["color"] if is_group else EFFECT_COLOR
    pieces = band.pieces
    edges = pieces.edges - left
    if not hull and (runs := runs_of(band)) is not None:
        level, start, end = runs
        style = {"color": color, "alpha": alpha, "lw": bar_width(level), "snap": False}
        ax.hlines(level + offset, start, end, **style)
    else:
        _draw_area(ax, edges, pieces.lower + offset, pieces.upper + offset, color, alpha)
    label = plain(brief(band.name, 60), 30)
    heights = pieces.estimate + offset
    draw_steps(ax, edges, heights, joined=joined, color=color, label=label, ls=line["linestyle"])
    if position:
        ax.plot(*_marks(band, edges, heights, position), **line)[0].set_linestyle("none")
    _label_axes(ax, band, scale)
    return ax


def _marks(band: Band, edges: Array, heights: Array, position: int) -> tuple[Array, Array]:
    """A few points in the middle of steps, spread evenly over the probabilities."""
    starts = np.flatnonzero(np.append(True, heights[1:] != heights[:-1]))
    middles = (edges[starts] + np.append(edges[starts[1:]], edges[-1])) / 2
    probabilities = middles if isinstance(band, ProbabilityBand) else heights[starts]
    targets = (np.arange(MARKS) + 0.618 * position % 1) / MARKS  # staggered between the groups
    distances = np.nan_to_num(np.abs(probabilities - targets[:, None]), nan=np.inf)
    nearest = np.unique(distances.argmin(axis=1))
    return middles[nearest], heights[starts][nearest]


def group_keys(count: int) -> list[Artist]:
    """The lines that stand for the first so many groups in a legend."""
    return [Line2D([], [], **group_line(position)) for position in range(count)]


def runs_of(band: Band) -> Array | None:
    """A band's exact sets, as rows of values, starts and ends; None to draw it as an area."""
    if not isinstance(band, ProbabilityBand):
        return None
    edges = band.knots
    is_bounded = np.isfinite([band.lower(edges), band.upper(edges)]).all()
    if not is_bounded or band.set_size(edges).max() > MOST_LEVELS**2:
        return None
    sets = list(band.sets(edges[1:]))
    distinct = np.unique(np.concatenate(sets))
    levels = distinct[np.append(True, np.diff(distinct) > band.resolution)]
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


def estimates_in(ax: Axes) -> list[Artist]:
    return [artist for artist in ax.collections if artist.get_gid() == "estimate"]


def bar_width(levels: Array) -> float:
    """In points: the bars of a set are thinner where they would run together."""
    gaps = np.diff(np.unique(levels))
    fineness = np.quantile(gaps, 0.25) / np.ptp(levels) if gaps.size else 1
    return points(np.clip(120 * fineness, 2, BAR))


def draw_steps(
    ax: Axes, edges: Array, values: Array, *, joined: bool = False, **style: Any
) -> None:
    """An estimated step function. Where its value is not finite, nothing is drawn."""
    style |= {"lw": points(1.8), "gid": "estimate"}
    if joined:
        corners = np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(values, 2)])
        ax.add_collection(LineCollection([corners], **style | {"lw": points(1.4)}))
        return
    jumps = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    ends = np.append(edges[jumps[1:]], edges[-1])
    ax.hlines(np.ma.masked_invalid(values[jumps]), edges[jumps], ends, **style)


def fill_steps(ax: Axes, edges: Array, lower: Array, upper: Array, **style: Any) -> None:
    bottom, top = (np.append(end, end[-1]) for end in (lower, upper))
    ax.fill_between(edges, bottom, top, step="post", linewidth=0, **style)


def _draw_area(
    ax: Axes, edges: Array, lower: Array, upper: Array, color: Any, alpha: float
) -> None:
    """The area between two step functions. An unbounded end runs off the panel."""
    ends = np.concatenate([lower, upper])
    if np.isfinite(ends).all():
        fill_steps(ax, edges, lower, upper, color=color, alpha=alpha)
        return
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([-1.0, 1.0])
    height = np.ptp(finite) or 1
    outward = np.array([-height, height])
    extremes = np.array([finite.min(), finite.max()])
    # The area reaches far beyond any other band, but only its finite part sets the view.
    before = ax.dataLim.frozen()
    bottom, top = (np.clip(end, *(extremes + 100 * outward)) for end in (lower, upper))
    fill_steps(ax, edges, bottom, top, color=color, alpha=alpha)
    ax.dataLim.set(before)
    ax.update_datalim(np.column_stack([edges[[0, -1]], extremes + 0.1 * outward]))


def _label_axes(ax: Axes, band: Band, scale: Scale) -> None:
    pieces = band.pieces
    if isinstance(band, ProbabilityBand):
        ax.set(xlabel="Probability", xlim=(0, 1))
        ends = np.concatenate([pieces.lower, pieces.upper])
        set_ticks(ax.yaxis, ends, scale if isinstance(band, QuantileBand) else None)
    else:
        ax.set_xlabel(plain(scale.outcome, 36))
        set_ticks(ax.xaxis, pieces.edges[:-1], scale)
    no_effect = None
    if isinstance(band, EffectBand):
        comparison, no_effect = ("Ratio of", 1.0) if band.is_ratio else ("Difference in", 0.0)
        height = f"{comparison} {scale.outcome}{' (categories)' if scale.labels else ''}"
    elif isinstance(band, GapBand):
        height, no_effect = "Difference in cumulative probability", 0.0
    elif isinstance(band, QuantileBand):
        height = scale.outcome
    else:
        height = "Probability"
        ax.set_ylim(0, 1.03)
    ax.set_ylabel(plain(height, 36))
    if no_effect is not None:
        ax.axhline(no_effect, color="0.5", linewidth=0.7, linestyle=":", zorder=0)
    if ax.get_autoscaley_on():
        ax.set_ymargin(0.07)


def offsets(bands: Sequence[Band]) -> Array:
    """Discrete quantile functions are set slightly apart, so that none is hidden."""
    apart = 0.0
    if all(isinstance(band, QuantileBand) and band.support.discrete for band in bands):
        levels = np.unique(np.concatenate([band.pieces.estimate for band in bands]))
        levels = levels[np.isfinite(levels)]
        gap = np.diff(levels).min() if len(levels) > 1 else 1
        height = np.ptp(levels) if len(levels) > 1 else 1
        apart = min(0.5 * gap / len(bands), height / 50)
    return apart * (np.arange(len(bands)) - (len(bands) - 1) / 2)


def draw_together(bands: Iterable[Any], ax: Axes, title: str, *, hull: bool = False) -> Axes:
    """Several bands of a `Result`, which know their `scale`, with a title and a legend."""
    members = list(bands)
    for band, offset in zip(members, offsets(members), strict=True):
        draw_band(band, band.scale, ax, offset=offset, hull=hull)
    if len(members) > 1:
        lines = estimates_in(ax)
        names = [str(line.get_label()) for line in lines]
        style: dict[str, Any] = {"frameon": False}
        style["loc"] = (
            "upper left" if isinstance(members[0], ProbabilityBand | GapBand) else "lower right"
        )
        if len(lines) > 6 or max(map(len, names)) > 24:
            style |= {"ncols": -(-len(lines) // 10), "fontsize": "xx-small"}
        are_groups = len(lines) == len(members) and not isinstance(members[0], EffectBand | GapBand)
        keys = group_keys(len(lines)) if are_groups else lines
        ax.legend(keys, names, **style).set_in_layout(False)  # it must not squeeze the panel
    ax.set_title(plain(title))
    find_fonts(ax)
    return ax


def draw_histogram(
    samples: Mapping[str, Array], ax: Axes, outcome: str, labels: tuple[str, ...] = ()
) -> Axes:
    """The share of each value, a bar for each; binned only where the values are too many."""
    values = np.unique(np.concatenate(list(samples.values()))).astype(float)
    closest = np.diff(values).min(initial=np.inf)
    exact = len(values) <= MOST_BARS and closest > np.ptp(values) / (2 * MOST_BARS)
    edges = np.histogram_bin_edges(values, 40)
    width = 0.8 * (closest if exact else edges[1] - edges[0]) / len(samples)
    bars = []
    for position, sample in enumerate(samples.values()):
        if exact:
            centres = values
            counts = pd.Series(sample).value_counts().reindex(values, fill_value=0)
        else:
            centres = (edges[1:] + edges[:-1]) / 2
            counts = np.histogram(sample, edges)[0]
        shifted = centres + width * (position - (len(samples) - 1) / 2)
        bars.append(ax.bar(shifted, counts / len(sample), width, color=group_color(position), lw=0))
    if len(samples) > 1:
        names = [plain(brief(name, 60), 30) for name in samples]
        ax.legend(bars, names, frameon=False, ncols=-(-len(names) // 8))
    set_ticks(ax.xaxis, values, Scale(outcome, labels))
    ax.set(xlabel=plain(outcome), ylabel="Fraction")
    return ax


def draw_sample(samples: Mapping[str, Array], outcome: str, labels: tuple[str, ...]) -> Figure:
    """A histogram in which to look for stray values, however rare they are."""
    figure, (ax,) = panels(1, 1, (9, 3.4))
    draw_histogram(samples, ax, outcome, labels)
    values = np.unique(np.concatenate(list(samples.values())))
    marks = np.full(len(values), 0.02)
    ax.plot(values, marks, "|", color="0.2", transform=ax.get_xaxis_transform())
    ax.set_ylim(bottom=-0.05 * ax.get_ylim()[1])
    if labels:
        name_categories(ax, Scale(outcome, labels), np.arange(len(labels)))
    if ax.get_legend():
        sns.move_legend(ax, "upper left", bbox_to_anchor=(1, 1), fontsize="small")
    find_fonts(figure)
    return figure
