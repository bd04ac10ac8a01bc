"""One band, or a few together, on a pair of axes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dqlib.plots.style import EFFECT_COLOR, Array, group_color, panels, plain, set_ticks
from dqlib.sketch import Sketch, sketch_of_band
from dqlib.words.prose import brief

EFFECTS = ("difference", "ratio", "shares")


def draw_band(
    band: Sketch, ax: Axes | None, *, color: Any = None, offset: float = 0, alpha: float = 0.3
) -> Axes:
    ax = ax or panels(1, 1)[1][0]
    if color is None:
        color = EFFECT_COLOR if band.kind in EFFECTS else group_color(len(estimates_in(ax)))
    if band.runs is not None:
        level, start, end = band.runs
        style = {"color": color, "alpha": alpha, "lw": bar_width(level), "snap": False}
        ax.hlines(level + offset, start, end, **style)
    else:
        _draw_area(ax, band.edges, band.lower + offset, band.upper + offset, color, alpha)
    label = plain(brief(band.name, 60), 30)
    draw_steps(ax, band.edges, band.estimate + offset, color=color, label=label, gid="estimate")
    _label_axes(ax, band)
    return ax


def estimates_in(ax: Axes) -> list[Artist]:
    return [artist for artist in ax.collections if artist.get_gid() == "estimate"]


def bar_width(levels: Array) -> float:
    """In points: as thick as the bars of a set can be without running together."""
    gaps = np.diff(np.unique(levels))
    fineness = np.quantile(gaps, 0.25) / np.ptp(levels) if gaps.size else 1
    return float(np.clip(120 * fineness, 2, 8))


def draw_steps(ax: Axes, edges: Array, values: Array, **style: Any) -> None:
    """A step function. Where its value is not finite, nothing is drawn."""
    jumps = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    ends = np.append(edges[jumps[1:]], edges[-1])
    ax.hlines(np.ma.masked_invalid(values[jumps]), edges[jumps], ends, lw=1.8, **style)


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


def _label_axes(ax: Axes, band: Sketch) -> None:
    if band.kind in ("distribution", "shares"):
        ax.set_xlabel(plain(band.outcome, 36))
        set_ticks(ax.xaxis, band.edges[:-1], band.labels)
    else:
        ax.set(xlabel="Probability", xlim=(0, 1))
        labels = band.labels if band.kind == "quantile" else ()
        set_ticks(ax.yaxis, np.concatenate([band.lower, band.upper]), labels)
    categories = " (categories)" if band.labels else ""
    heights = {
        "distribution": "Probability",
        "quantile": band.outcome,
        "difference": f"Difference in {band.outcome}{categories}",
        "ratio": f"Ratio of {band.outcome}{categories}",
        "shares": "Difference in probability",
    }
    ax.set_ylabel(plain(heights[band.kind], 36))
    if band.kind in EFFECTS:
        ax.axhline(float(band.kind == "ratio"), color="0.5", linewidth=0.7, linestyle=":", zorder=0)
    if band.kind == "distribution":
        ax.set_ylim(0, 1.03)
    elif ax.get_autoscaley_on():
        ax.set_ymargin(0.07)


def draw_apart(bands: Sequence[Sketch], ax: Axes, *, alpha: float = 0.3) -> None:
    """Several bands. Discrete quantile functions are set slightly apart, so that none is hidden."""
    apart = 0.0
    if all(band.kind == "quantile" and band.discrete for band in bands):
        levels = np.unique(np.concatenate([band.estimate for band in bands]))
        levels = levels[np.isfinite(levels)]
        gap = np.diff(levels).min() if len(levels) > 1 else 1
        height = np.ptp(levels) if len(levels) > 1 else 1
        apart = min(0.5 * gap / len(bands), height / 50)
    for position, band in enumerate(bands):
        draw_band(band, ax, offset=apart * (position - (len(bands) - 1) / 2), alpha=alpha)


def draw_together(bands: Iterable[Any], ax: Axes, title: str, *, hull: bool = False) -> Axes:
    """Several bands, with a title and a legend."""
    members = [sketch_of_band(band, hull=hull) for band in bands]
    draw_apart(members, ax)
    if len(members) > 1:
        lines = estimates_in(ax)
        names = [str(line.get_label()) for line in lines]
        style: dict[str, Any] = {"frameon": False}
        style["loc"] = "lower right" if members[0].kind == "distribution" else "upper left"
        if len(lines) > 6 or max(map(len, names)) > 24:
            style |= {"ncols": -(-len(lines) // 10), "fontsize": "xx-small"}
        ax.legend(lines, names, **style).set_in_layout(False)  # it must not squeeze the panel
    ax.set_title(plain(title))
    return ax
