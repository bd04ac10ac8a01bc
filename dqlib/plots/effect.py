"""The panels of an effect, in which a reader sees its size and where its band excludes zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dqlib.bands.steps import stretches
from dqlib.plots.bands import bar_width, draw_steps, fill_steps
from dqlib.plots.style import (
    EFFECT_COLOR,
    Array,
    name_categories,
    plain,
    set_ticks,
    thin_long_ticks,
)
from dqlib.sketch import Sketch
from dqlib.words.prose import brief

BAND_COLOR = "0.82"
CLEAR_COLOR = "#5e2ca5"  # where the band excludes zero
CLEAR_BAND_COLOR = "#bfa3e8"
#: The share of a panel's height that is kept for the strip of marks, and the margin above it.
STRIP = 0.035
MARGIN = 0.1
#: With up to this many levels, the rim of one stays clear of the next.
COARSE = 16

Limits = tuple[float, float]


def view_of(bands: Sequence[Sketch]) -> Limits:
    """The heights to show. A band that flares in a tail must not flatten the rest."""
    core, whole = [0.0], [0.0]
    for band in bands:
        core += [*band.estimate[np.isfinite(band.estimate)]]
        for end in (band.lower, band.upper):
            finite = np.isfinite(end)
            if finite.any():
                whole += [end[finite].min(), end[finite].max()]
                widths = np.diff(band.edges)[finite]
                core += [
                    *np.quantile(end[finite], [0.1, 0.9], method="inverted_cdf", weights=widths)
                ]
    reach = np.ptp(core) or np.ptp(whole)
    low = max(min(*whole, *core), min(core) - reach)
    high = min(max(*whole, *core), max(core) + reach)
    if low == high:
        low, high = -1.0, 1.0
    return low - (MARGIN + STRIP) * (high - low), high + MARGIN * (high - low)


def runs_off(band: Sketch, view: Limits) -> bool:
    return bool((band.lower < view[0]).any() or (band.upper > view[1]).any())


def legend_entries(level: float, *, sets: bool, cut: bool) -> dict[str, Artist]:
    band = f"{100 * level:g}% confidence band" + (" (a bar for each value in it)" if sets else "")
    entries: dict[str, Artist] = {
        "Estimate": Line2D([], [], color=EFFECT_COLOR, lw=1.8),
        band: Patch(color=BAND_COLOR),
        "Significant: the band excludes zero": Patch(fc=CLEAR_BAND_COLOR, ec=CLEAR_COLOR),
    }
    if cut:
        arrow = Line2D([], [], color="0.35", marker="^", linestyle="none")
        entries["The band goes on beyond the panel"] = arrow
    return entries


def draw_quantile_effect(band: Sketch, ax: Axes, view: Limits) -> None:
    _draw_stepped(band, ax, view)
    _draw_zero(ax, view)
    label_quantiles(ax)
    set_ticks(ax.yaxis, np.concatenate([band.lower, band.upper]), ())
    categories = " (categories)" if band.labels else ""
    ax.set_ylabel(plain(f"Difference in {brief(band.outcome, 36)}{categories}", 32))


def label_quantiles(ax: Axes) -> None:
    ticks = [0.1, 0.25, 0.5, 0.75, 0.9]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(0, 1), xlabel="Quantile (0.5 is the median)")


def draw_share_effect(band: Sketch, ax: Axes, view: Limits) -> None:
    """The difference between the distribution functions: dots for few values, and else steps."""
    values = band.edges[:-1]
    if band.discrete:
        _draw_dotted(band, ax)
    else:
        _draw_stepped(band, ax, view)
    _draw_zero(ax, view)
    if band.labels:
        name_categories(ax, band.labels, values)
    elif band.discrete and len(values) <= 8:
        ax.set_xticks(values)
    else:
        set_ticks(ax.xaxis, values, ())
        thin_long_ticks(ax)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(_in_points))
    ax.set_xlabel(plain(f"{brief(band.outcome, 60)}: this value or lower"))
    ax.set_ylabel("Difference in share\n(percentage points)")


def _in_points(share: float, _: Any) -> str:
    return f"{round(100 * share, 8) + 0:g}".replace("-", "−")


def _draw_zero(ax: Axes, view: Limits) -> None:
    ax.axhline(0, color="0.3", linewidth=0.7, zorder=1.5)
    ax.set_ylim(view)


def _draw_stepped(band: Sketch, ax: Axes, view: Limits) -> None:
    edges = band.edges
    clear = stretches(edges, band.excludes_zero)
    if band.runs is None:
        lower, upper = (np.clip(end, *view) for end in (band.lower, band.upper))
        fill_steps(ax, edges, lower, upper, color=BAND_COLOR)
        # Elsewhere the second area has no height.
        top = np.where(band.excludes_zero, upper, lower)
        fill_steps(ax, edges, lower, top, color=CLEAR_BAND_COLOR)
        _draw_rims(band, ax)
    else:
        _draw_sets(band.runs, ax, clear)
    lone_steps = {"capstyle": "round"} if len(np.unique(band.estimate)) > 30 else {}
    draw_steps(ax, edges, band.estimate, color=EFFECT_COLOR, gid="estimate", **lone_steps)
    _mark(ax, clear)
    _draw_arrows(ax, stretches(edges, band.upper > view[1]), "^", height=0.97)
    _draw_arrows(ax, stretches(edges, band.lower < view[0]), "v", height=0.03 + STRIP)


def _draw_rims(band: Sketch, ax: Axes) -> None:
    """Thicken ends that move in whole steps, so that a band of one value is still seen."""
    is_coarse = band.discrete and len(np.union1d(band.lower, band.upper)) <= COARSE
    for end in (band.lower, band.upper):
        rimmed = np.isfinite(end) & (is_coarse | (band.lower == band.upper))
        colors = np.where(band.excludes_zero, CLEAR_BAND_COLOR, BAND_COLOR)[rimmed]
        starts, stops = band.edges[:-1][rimmed], band.edges[1:][rimmed]
        ax.hlines(end[rimmed], starts, stops, colors=list(colors), lw=7, zorder=1)


def _draw_sets(runs: Array, ax: Axes, clear: list[Limits]) -> None:
    level, start, end = runs
    style: dict[str, Any] = {"lw": 1.4 * bar_width(level), "snap": False, "zorder": 1}
    ax.hlines(level, start, end, color=BAND_COLOR, **style)
    for low, high in clear:
        inside = (start < high) & (end > low)
        left, right = np.maximum(start, low), np.minimum(end, high)
        ax.hlines(level[inside], left[inside], right[inside], color=CLEAR_BAND_COLOR, **style)


def _draw_dotted(band: Sketch, ax: Axes) -> None:
    values = band.edges[:-1]
    step = np.diff(band.edges).min()
    colors = [CLEAR_BAND_COLOR if clear else BAND_COLOR for clear in band.excludes_zero]
    half = min(0.35, 0.07 * len(values)) * step
    ax.bar(values, band.upper - band.lower, 2 * half, bottom=band.lower, color=colors, lw=0)
    ax.hlines(band.estimate, values - half, values + half, EFFECT_COLOR, lw=1.8, gid="estimate")
    ax.set_xlim(values[0] - 0.7 * step, values[-1] + 0.7 * step)


def _mark(ax: Axes, clear: list[Limits]) -> None:
    """A strip along the bottom, under the stretches where the band excludes zero."""
    spans = [(start, end - start) for start, end in clear]
    style: dict[str, Any] = {"color": CLEAR_COLOR, "lw": 0.6, "gid": "significant"}
    ax.broken_barh(spans, (0, STRIP), transform=ax.get_xaxis_transform(), **style)


def _draw_arrows(ax: Axes, beyond: list[Limits], marker: str, height: float) -> None:
    middles = [(start + end) / 2 for start, end in beyond]
    style: dict[str, Any] = {"color": "0.35", "markersize": 5, "gid": "beyond"}
    if middles:
        heights = [height] * len(middles)
        ax.plot(middles, heights, marker, transform=ax.get_xaxis_transform(), **style)
