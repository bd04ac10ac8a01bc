"""A whole result in one figure: a row for each effect, and a last one for what they compare.

In the panels of an effect, a reader sees its size and where its band excludes zero.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dqlib.bands.band import Band, Pieces, ProbabilityBand
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import GapBand
from dqlib.bands.steps import Array, stretches
from dqlib.report.phrases import brief, p_text
from dqlib.report.plots import (
    bar_width,
    draw_band,
    draw_steps,
    estimates_in,
    fill_steps,
    offsets,
    runs_of,
)
from dqlib.report.style import (
    EFFECT_COLOR,
    FRAME,
    categories_reaching,
    group_color,
    name_categories,
    plain,
    set_ticks,
    thin_long_ticks,
)
from dqlib.report.subject import Subject
from dqlib.report.tables import has_few_values
from dqlib.sample.rows import Scale

PAIR = (10.0, 3.5)  # two panels side by side, in inches
LINE = 0.2  # of a legend, in inches
#: A factor or an offset in the corner of a panel would be overlooked.
WHOLE_NUMBERS = {"axes.formatter.useoffset": False, "axes.formatter.limits": (-9, 13)}
MOST_ROWS = 6  # beyond them, pairs of panels stand side by side
#: With more levels than this, the exact sets look like a barcode, and a band is drawn as an area.
FEW_LEVELS = 5
BAND_COLOR = "0.82"
CLEAR_COLOR = "#5e2ca5"  # where the band excludes zero
CLEAR_BAND_COLOR = "#bfa3e8"
#: The share of a panel's height that is kept for the strip of marks, and the margin above it.
STRIP = 0.035
MARGIN = 0.1
#: With up to this many levels, the rim of one stays clear of the next.
COARSE = 16

Limits = tuple[float, float]


def draw_result(subject: Subject, *, hull: bool | None) -> Figure:
    """The figure's `axes` are the distribution functions, the quantiles, and then the effects."""
    quantiles, effects = subject.bands.quantile, subject.bands.effects
    if hull is None:
        hull = not all(map(_has_few_levels, [*quantiles.values(), *effects.values()]))
    headings = [key if subject.group else subject.distribution(key) for key in quantiles]
    names = [plain(brief(heading, 110), 56) for heading in headings]
    figure, pairs = _layout(subject, _legend_lines(names))
    _draw_groups(subject, *pairs[0], hull=hull)
    if len(names) > 1:
        _name_groups(figure, pairs[0][0], names, subject.group)
    entries = (
        _draw_effects(subject, pairs[1:], hull=hull) if effects else _plain_entries(subject.level)
    )
    title = plain(brief(subject.title, 170), 86)
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=len(entries) if len(entries) < 4 else 2,
        frameon=False,
        borderpad=0.8,
        title=title,
        title_fontproperties={"size": "large", "weight": "bold"},
    )
    return figure


def _has_few_levels(band: ProbabilityBand) -> bool:
    knots = band.knots
    ends = np.union1d(band.lower(knots), band.upper(knots))
    return bool(len(ends) <= FEW_LEVELS and band.set_size(knots).max() <= FEW_LEVELS**2)


def _layout(subject: Subject, legend_lines: int) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """For the groups and then for each effect, a panel of shares and one of quantiles."""
    count = len(subject.contrasts) + 1
    across = int(np.ceil(np.sqrt(count / MOST_ROWS)))
    down = -(-count // across)
    inches = (PAIR[0] * across, PAIR[1] * down + LINE * (4 + legend_lines))
    figure = plt.figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(down, 2 * across, hspace=0.08, wspace=0.04)
    shares_side = 0 if subject.labels else 1  # first, for an ordered answer
    pairs = []
    with plt.rc_context(FRAME | WHOLE_NUMBERS):
        for place in (count - 1, *range(count - 1)):
            shares = figure.add_subplot(grid[2 * place + shares_side])
            quantiles = figure.add_subplot(grid[2 * place + 1 - shares_side])
            pairs.append((shares, quantiles))
    return figure, pairs


def _head(ax: Axes, title: str, remarks: list[str]) -> None:
    """A bold title, and under it a line or two on what the panel shows."""
    pad = 8 + 11 * len(remarks)
    ax.set_title(plain(brief(title, 120), 42), loc="left", fontsize=10, fontweight="bold", pad=pad)
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    note = ax.annotate("\n".join(remarks), (0, 1), (0, 5), fontsize=8.5, color="0.3", **place)
    note.set(verticalalignment="bottom", in_layout=False)  # the title's pad makes room for it


def _draw_groups(subject: Subject, shares: Axes, quantiles: Axes, *, hull: bool) -> None:
    scale = subject.scale
    bands = list(subject.bands.quantile.values())
    alpha = min(0.3, 0.8 / len(bands))
    outcome = brief(scale.outcome, 60)
    for cdf in subject.bands.cdf.values():
        # A category's step stands over its name, and not between two names.
        draw_band(cdf, scale, shares, alpha=alpha, left=0.5 if scale.labels else 0)
    _head(shares, "Distribution functions", ["The share at or below each value"])
    shares.set(xlabel=plain(outcome), ylabel="Share at or below")
    _show_the_range(subject, shares)
    thin_long_ticks(shares)
    for band, offset in zip(bands, offsets(bands), strict=True):
        draw_band(band, scale, quantiles, offset=offset, hull=hull, alpha=alpha)
    _head(quantiles, "Quantile functions", ["The value at or below which each share lies"])
    quantiles.set_ylabel(plain(outcome, 32))
    _label_quantiles(quantiles)
    if not scale.labels:
        _keep_estimates_in_view(bands, quantiles)


def _show_the_range(subject: Subject, ax: Axes) -> None:
    """Show the distribution functions over the outcomes that the quantile range reaches."""
    first = next(iter(subject.bands.cdf.values())).pieces
    values = first.edges[:-1]
    if subject.labels:
        name_categories(ax, subject.scale, categories_reaching(values, subject.scale))
        return
    estimates = [band.pieces.estimate for band in subject.bands.quantile.values()]
    below = values[values < min(each[0] for each in estimates)]
    beyond = values[values > max(each[-1] for each in estimates)]
    start = below[-1] if len(below) else values[0]
    end = beyond[0] if len(beyond) > 1 else first.edges[-1]
    ax.set_xlim(start - (end - start) / 40, end)


def _keep_estimates_in_view(bands: Sequence[Band], ax: Axes) -> None:
    """Cut off a band that flares so far that it would flatten the estimates."""
    values = np.concatenate([band.pieces.estimate for band in bands])
    values = values[np.isfinite(values)]
    if values.size and np.ptp(values):
        low, high = ax.get_ylim()
        reach = np.ptp(values)
        ax.set_ylim(max(low, values.min() - reach), min(high, values.max() + reach))


def _legend_columns(names: list[str]) -> int:
    longest = max(len(line) for name in names for line in name.splitlines() or [""])
    return int(np.clip(115 // (longest + 8), 1, len(names)))


def _legend_lines(names: list[str]) -> int:
    return -(-sum(name.count("\n") + 1 for name in names) // _legend_columns(names))


def _name_groups(figure: Figure, ax: Axes, names: list[str], group: str | None) -> None:
    """A few short names fit in a corner. Others go under the figure, where they hide nothing."""
    lines = estimates_in(ax)
    title = plain(brief(group or "", 80), 80)
    if len(names) <= 3 and max(map(len, [*names, title])) <= 20:
        ax.legend(lines, names, title=title, loc="lower right", frameon=False)
    else:
        columns = _legend_columns(names)
        figure.legend(
            lines, names, title=title, loc="outside lower center", ncols=columns, frameon=False
        )


def _draw_effects(
    subject: Subject, pairs: list[tuple[Axes, Axes]], *, hull: bool
) -> dict[str, Artist]:
    """Draw all the effects to one scale, and give the entries of their legend."""
    effects, gaps = subject.bands.effects, subject.tests.gap_bands
    quantile_view = view_of(effects.values())
    share_view = view_of(band for band in gaps.values() if band.span)
    for (name, band), (shares, quantiles) in zip(effects.items(), pairs, strict=True):
        title = subject.effect(name, longest=34)
        rims = band.first.support.discrete
        draw_quantile_effect(band, subject.scale, quantiles, quantile_view, hull=hull, rims=rims)
        found = "This band includes zero at every quantile"
        if band.pieces.excludes_zero.any():
            found = "Significant where purple"
        _head(quantiles, title, ["Difference in quantiles. Above zero means higher values.", found])
        p_value = subject.tests.direct[name]["zero"].p_value
        on_shares = [
            "Difference in distributions. Below zero means higher values.",
            f"Direct test of no difference: {p_text(p_value, subject.draws)}",
        ]
        _head(shares, title, on_shares)
        if gaps[name].span:
            _draw_share_effect(gaps[name], subject.scale, shares, share_view)
        else:
            shares.set_axis_off()
    spans = [shares.get_xlim() for shares, _ in pairs if shares.axison]
    for shares, _ in pairs:
        shares.set_xlim(np.min(spans or 0), np.max(spans or 1))
    return _legend_entries(
        subject.level,
        sets=not hull and any(runs_of(band) is not None for band in effects.values()),
        cut=any(_runs_off(band.pieces, quantile_view) for band in effects.values()),
    )


def _plain_entries(level: float) -> dict[str, Artist]:
    return {
        "Estimate": Line2D([], [], color=group_color(0), lw=1.8),
        f"{100 * level:g}% confidence band": Patch(color=group_color(0), alpha=0.3, lw=0),
    }


def view_of(bands: Iterable[Band]) -> Limits:
    """The heights to show. A band that flares in a tail must not flatten the rest."""
    core, whole = [0.0], [0.0]
    for pieces in (band.pieces for band in bands):
        core += [*pieces.estimate[np.isfinite(pieces.estimate)]]
        for end in (pieces.lower, pieces.upper):
            finite = np.isfinite(end)
            if finite.any():
                whole += [end[finite].min(), end[finite].max()]
                widths = np.diff(pieces.edges)[finite]
                core += [
                    *np.quantile(end[finite], [0.1, 0.9], method="inverted_cdf", weights=widths)
                ]
    reach = np.ptp(core) or np.ptp(whole)
    low = max(min(*whole, *core), min(core) - reach)
    high = min(max(*whole, *core), max(core) + reach)
    if low == high:
        low, high = -1.0, 1.0
    return low - (MARGIN + STRIP) * (high - low), high + MARGIN * (high - low)


def _runs_off(band: Pieces, view: Limits) -> bool:
    return bool((band.lower < view[0]).any() or (band.upper > view[1]).any())


def _legend_entries(level: float, *, sets: bool, cut: bool) -> dict[str, Artist]:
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


def draw_quantile_effect(
    effect: EffectBand, scale: Scale, ax: Axes, view: Limits, *, hull: bool, rims: bool = False
) -> None:
    """With `rims`, ends that move in a few whole steps are thickened."""
    band = effect.pieces
    _draw_stepped(band, ax, view, runs=None if hull else runs_of(effect), rims=rims)
    _draw_zero(ax, view)
    _label_quantiles(ax)
    set_ticks(ax.yaxis, np.concatenate([band.lower, band.upper]))
    categories = " (categories)" if scale.labels else ""
    ax.set_ylabel(plain(f"Difference in {brief(scale.outcome, 36)}{categories}", 32))


def _label_quantiles(ax: Axes) -> None:
    ticks = [0.1, 0.25, 0.5, 0.75, 0.9]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(0, 1), xlabel="Quantile (0.5 is the median)")


def _draw_share_effect(gaps: GapBand, scale: Scale, ax: Axes, view: Limits) -> None:
    """The difference between the distribution functions: dots for few values, and else steps."""
    band = gaps.pieces
    values = band.edges[:-1]
    is_dotted = has_few_values(gaps, scale)
    if is_dotted:
        _draw_dotted(band, ax)
    else:
        _draw_stepped(band, ax, view)
    _draw_zero(ax, view)
    if scale.labels:
        name_categories(ax, scale, values)
    elif is_dotted and len(values) <= 8:
        ax.set_xticks(values)
    else:
        set_ticks(ax.xaxis, values)
        thin_long_ticks(ax)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(_in_points))
    ax.set_xlabel(plain(f"{brief(scale.outcome, 60)}: this value or lower"))
    ax.set_ylabel("Difference in share\n(percentage points)")


def _in_points(share: float, _: Any) -> str:
    return f"{round(100 * share, 8) + 0:g}".replace("-", "−")


def _draw_zero(ax: Axes, view: Limits) -> None:
    ax.axhline(0, color="0.3", linewidth=0.7, zorder=1.5)
    ax.set_ylim(view)


def _draw_stepped(
    band: Pieces, ax: Axes, view: Limits, *, runs: Array | None = None, rims: bool = False
) -> None:
    edges = band.edges
    clear = stretches(edges, band.excludes_zero)
    if runs is None:
        lower, upper = (np.clip(end, *view) for end in (band.lower, band.upper))
        fill_steps(ax, edges, lower, upper, color=BAND_COLOR)
        # Elsewhere the second area has no height.
        top = np.where(band.excludes_zero, upper, lower)
        fill_steps(ax, edges, lower, top, color=CLEAR_BAND_COLOR)
        _draw_rims(band, ax, is_discrete=rims)
    else:
        _draw_sets(runs, ax, clear)
    lone_steps = {"capstyle": "round"} if len(np.unique(band.estimate)) > 30 else {}
    draw_steps(ax, edges, band.estimate, color=EFFECT_COLOR, gid="estimate", **lone_steps)
    _mark(ax, clear)
    _draw_arrows(ax, stretches(edges, band.upper > view[1]), "^", height=0.97)
    _draw_arrows(ax, stretches(edges, band.lower < view[0]), "v", height=0.03 + STRIP)


def _draw_rims(band: Pieces, ax: Axes, *, is_discrete: bool) -> None:
    """Thicken ends that move in whole steps, so that a band of one value is still seen."""
    is_coarse = is_discrete and len(np.union1d(band.lower, band.upper)) <= COARSE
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


def _draw_dotted(band: Pieces, ax: Axes) -> None:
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
