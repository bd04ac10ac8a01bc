"""An effect on one pair of axes: its size, and where its band excludes zero.

With `marks=False`, for a result that allows no verdict, nothing is shown as significant.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dqlib.bands.band import Pieces
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import GapBand
from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array, stretches
from dqlib.report.plots import BAR, bar_width, draw_steps, fill_steps, runs_of
from dqlib.report.style import EFFECT_COLOR, plain, points, set_ticks, thin_long_ticks
from dqlib.report.tables import has_few_values
from dqlib.words.phrases import brief

BAND_COLOR = "0.86"
CLEAR_COLOR = "#4b1f8c"  # where the band excludes zero
CLEAR_BAND_COLOR = "#a987de"  # in grey, clearly darker than the rest of the band
#: The share of a panel's height that is kept for the strip of marks, and the margin above it.
STRIP = 0.035
MARGIN = 0.1
#: A band is cut off if a tail reaches beyond the rest by more than this share of their height.
FLARE = 0.35
#: A smoothed effect has this many parts: each is 0.02 wide in the usual range.
PARTS = 45

Limits = tuple[float, float]


def view_of(bands: Iterable[Pieces], *, cut: bool = True) -> Limits:
    """The heights to show. A band that flares in a tail can be `cut`, not to flatten the rest."""
    core, whole = [0.0], [0.0]
    for pieces in bands:
        core += [*pieces.estimate[np.isfinite(pieces.estimate)]]
        for end in (pieces.lower, pieces.upper):
            finite = np.isfinite(end)
            if finite.any():
                whole += [end[finite].min(), end[finite].max()]
                widths = np.diff(pieces.edges)[finite]
                core += [
                    *np.quantile(end[finite], [0.1, 0.9], method="inverted_cdf", weights=widths)
                ]
    low, high = min(*whole, *core), max(*whole, *core)
    if cut and (reach := FLARE * np.ptp(core)):
        low = low if low >= min(core) - reach else min(core) - reach / 2
        high = high if high <= max(core) + reach else max(core) + reach / 2
    if low == high:
        low, high = -1.0, 1.0
    return low - (MARGIN + STRIP) * (high - low), high + MARGIN * (high - low)


def runs_off(band: Pieces, view: Limits) -> bool:
    return bool((band.lower < view[0]).any() or (band.upper > view[1]).any())


def draw_quantile_effect(
    effect: EffectBand,
    scale: Scale,
    ax: Axes,
    view: Limits,
    *,
    hull: bool,
    smooth: bool = False,
    marks: bool = True,
    top: float = 1,
) -> None:
    exact = up_to(effect.pieces, top)
    band = smoothed(exact) if smooth else exact
    if not hull and (runs := runs_of(effect)) is not None:
        _draw_sets(runs, ax, stretches(band.edges, band.excludes_zero & marks))
    else:
        _draw_area(band, ax, view, marks=marks)
    if smooth:
        middles = (band.edges[1:] + band.edges[:-1]) / 2
        ax.plot(middles, band.estimate, color=EFFECT_COLOR, lw=points(1.6), gid="estimate")
    else:
        lone_steps = {"capstyle": "round"} if len(np.unique(band.estimate)) > 30 else {}
        draw_steps(ax, band.edges, band.estimate, joined=False, color=EFFECT_COLOR, **lone_steps)
    _draw_marks(exact, ax, view, marks=marks)
    draw_zero(ax, view)
    label_quantiles(ax, top)
    set_ticks(ax.yaxis, np.concatenate([band.lower, band.upper]))
    outcome = "categories" if scale.labels else brief(scale.outcome, 48)
    ax.set_ylabel(plain(f"Difference in {outcome}", 32))


def up_to(band: Pieces, end: float) -> Pieces:
    """The pieces that begin before the `end`, and at least the first."""
    count = max(int(np.searchsorted(band.edges[:-1], end - 1e-8)), 1)
    ends = (each[:count] for each in (band.estimate, band.lower, band.upper))
    return Pieces(band.edges[: count + 1], *ends)


def smoothed(band: Pieces) -> Pieces:
    """In each of some equal parts, the estimate's average and the band's farthest ends.

    The difference of two fine staircases jumps to and fro, and drawn exactly looks like a barcode.
    The smoothed band holds the exact one.
    """
    edges = np.linspace(band.edges[0], band.edges[-1], PARTS + 1)
    cuts = np.union1d(edges, band.edges)
    piece = np.searchsorted(band.edges, cuts[:-1], side="right") - 1
    starts = np.searchsorted(cuts, edges[:-1])
    return Pieces(
        edges=edges,
        estimate=np.add.reduceat(band.estimate[piece] * np.diff(cuts), starts) / np.diff(edges),
        lower=np.minimum.reduceat(band.lower[piece], starts),
        upper=np.maximum.reduceat(band.upper[piece], starts),
    )


def label_quantiles(ax: Axes, top: float = 1) -> None:
    ticks = [0.1, 0.25, 0.5, 0.75, 0.9] if top > 0.6 else MaxNLocator(5).tick_values(0, top)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(0, top), xlabel="Quantile (0.5 is the median)")


def draw_share_effect(
    gaps: GapBand, scale: Scale, ax: Axes, view: Limits, *, joined: bool, marks: bool
) -> None:
    """The difference between the distribution functions: bars for few values, and else steps."""
    band = gaps.pieces
    values = band.edges[:-1]
    is_few = has_few_values(gaps, scale)
    if is_few:
        draw_bars(band, ax, marks=marks)
    else:
        _draw_area(band, ax, view, marks=marks)
        draw_steps(ax, band.edges, band.estimate, joined=joined, color=EFFECT_COLOR)
        _draw_marks(band, ax, view, marks=marks)
    draw_zero(ax, view)
    if is_few and len(values) <= 8:
        ax.set_xticks(values)
    else:
        set_ticks(ax.xaxis, values)
        thin_long_ticks(ax)
    label_in_points(ax)
    ax.set_ylabel("Difference in cumulative share\n(percentage points)")


def label_in_points(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(_in_points))


def _in_points(share: float, _: Any) -> str:
    return f"{round(100 * share, 8) + 0:g}".replace("-", "−")


def draw_zero(ax: Axes, view: Limits) -> None:
    ax.axhline(0, color="0.3", linewidth=0.7, zorder=1.5)
    ax.set_ylim(view)


def _draw_area(band: Pieces, ax: Axes, view: Limits, *, marks: bool) -> None:
    edges, is_clear = band.edges, band.excludes_zero & marks
    lower, upper = (np.clip(end, *view) for end in (band.lower, band.upper))
    fill_steps(ax, edges, lower, upper, color=BAND_COLOR)
    # An area of no height would still paint a line in a PDF, so each stretch has its own.
    for start, stop in stretches(np.arange(len(edges)), is_clear & (lower < upper)):
        part = slice(int(start), int(stop))
        places = edges[part.start : part.stop + 1]
        fill_steps(ax, places, lower[part], upper[part], color=CLEAR_BAND_COLOR)

    # A band of one value has no area, and must still be seen.
    is_one = band.lower == band.upper
    colors = list(np.where(is_clear, CLEAR_BAND_COLOR, BAND_COLOR)[is_one])
    starts, stops = edges[:-1][is_one], edges[1:][is_one]
    ax.hlines(band.lower[is_one], starts, stops, colors=colors, lw=points(BAR), zorder=1)


def _draw_sets(runs: Array, ax: Axes, clear: list[Limits]) -> None:
    level, start, end = runs
    style: dict[str, Any] = {"lw": bar_width(level), "snap": False, "zorder": 1}
    ax.hlines(level, start, end, color=BAND_COLOR, **style)
    for low, high in clear:
        inside = (start < high) & (end > low)
        left, right = np.maximum(start, low), np.minimum(end, high)
        ax.hlines(level[inside], left[inside], right[inside], color=CLEAR_BAND_COLOR, **style)


def draw_bars(band: Pieces, ax: Axes, *, marks: bool) -> None:
    """The band at the start of each piece, as a bar with the estimate across it."""
    values = band.edges[:-1]
    step = np.diff(band.edges).min()
    colors = list(np.where(band.excludes_zero & marks, CLEAR_BAND_COLOR, BAND_COLOR))
    half = min(0.35, 0.07 * max(len(values), 2)) * step
    ax.bar(values, band.upper - band.lower, 2 * half, bottom=band.lower, color=colors, lw=0)
    style: dict[str, Any] = {"color": EFFECT_COLOR, "lw": points(1.8), "gid": "estimate"}
    ax.hlines(np.ma.masked_invalid(band.estimate), values - half, values + half, **style)
    ax.set_xlim(values[0] - 0.7 * step, values[-1] + 0.7 * step)


def _draw_marks(band: Pieces, ax: Axes, view: Limits, *, marks: bool) -> None:
    """A strip under the stretches where the band excludes zero, and arrows where it runs off."""
    clear = stretches(band.edges, band.excludes_zero & marks)
    spans = [(start, end - start) for start, end in clear]
    style: dict[str, Any] = {"color": CLEAR_COLOR, "lw": 0.6, "gid": "significant"}
    ax.broken_barh(spans, (0, STRIP), transform=ax.get_xaxis_transform(), **style)
    above, below = band.upper > view[1], band.lower < view[0]
    for is_beyond, arrow, height in ((above, "^", 0.97), (below, "v", 0.03 + STRIP)):
        middles = [(start + end) / 2 for start, end in stretches(band.edges, is_beyond)]
        draw_signs(ax, middles, arrow, height=height)


def draw_signs(ax: Axes, places: Any, marker: str, *, height: float) -> None:
    """Markers at this share of the panel's height."""
    style: dict[str, Any] = {"color": "0.35", "markersize": points(5), "gid": "sign"}
    if len(places):
        ax.plot(places, [height] * len(places), marker, transform=ax.get_xaxis_transform(), **style)


def draw_events(study: pd.DataFrame, ax: Axes, *, no_effect: float, marks: bool) -> None:
    """A bar for each event time. One that few clusters hold may run off the panel."""
    ends = study[["estimate", "lower", "upper"]].to_numpy().T - no_effect
    lengths = ends[2] - ends[1]
    usual = ends[:, lengths <= 3 * np.nanmedian(np.append(lengths, 0))]
    shown = np.concatenate([[0], ends[0], usual.ravel()])
    view = shown.min() - 0.1 * np.ptp(shown), shown.max() + 0.1 * np.ptp(shown)
    times = study["event_time"].to_numpy(dtype=float)
    band = Pieces(np.append(times, times[-1] + 1), ends[0], *np.nan_to_num(ends[1:].clip(*view)))
    draw_bars(band, ax, marks=marks)
    draw_signs(ax, times[ends[2] > view[1]], "^", height=0.97)
    draw_signs(ax, times[ends[1] < view[0]], "v", height=0.03)
    draw_zero(ax, view if np.ptp(shown) else (-1, 1))
    ax.axvline(-0.5, color="0.3", linewidth=0.7, linestyle="--")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set_xlabel("Periods since the treatment began")
