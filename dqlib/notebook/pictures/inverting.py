"""The pictures of lesson 1. The outcome is a number of days: 0, 1, 2, ..."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from dqlib import plots
from dqlib.bands.steps import Array
from dqlib.notebook.pictures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    arrow,
    distribution_steps,
    point_at,
    quantile_steps,
    row,
)
from dqlib.report.effect_plots import draw_quantile_effect, view_of
from dqlib.result import Result


def _as_distribution(ax: Axes, title: str, count: int) -> None:
    ax.set(title=title, xlabel="Days, y", ylabel="Share at or below y")
    ax.set(xlim=(-0.15, count), ylim=(0, 1.04), xticks=range(count))


def _as_quantiles(ax: Axes, title: str, count: int) -> None:
    ax.set(title=title, xlabel="Probability, a", ylabel="Days")
    ax.set(xlim=(0, 1), yticks=range(count))


def staircases(cdf: Array, a: float) -> None:
    """A distribution function and its quantile function, with the quantile at `a` read off each."""
    left, right = row(2)
    values, quantile = np.arange(len(cdf)), float(np.searchsorted(cdf, a))
    distribution_steps(left, cdf)
    left.plot(values, cdf, "o", color=INK)
    _as_distribution(left, "The distribution function F", len(cdf))
    arrow(left, (-0.15, a), (quantile, a), ORANGE)
    arrow(left, (quantile, a), (quantile, 0), ORANGE)
    left.text(0.1, a + 0.03, f"a = {a:g}", color=ORANGE)

    quantile_steps(right, cdf)
    right.plot(cdf, values, "o", color=INK, clip_on=False)
    _as_quantiles(right, "The quantile function Q", len(cdf))
    right.set_ylim(-0.3, len(cdf) - 0.6)
    arrow(right, (a, -0.3), (a, quantile), ORANGE)
    arrow(right, (a, quantile), (0, quantile), ORANGE)
    right.text(0.03, quantile + 0.15, f"Q({a:g}) = {quantile:g}", color=ORANGE)


def beliefs(by_size: Mapping[int, Array]) -> None:
    """For each sample size, what the bootstraps of many surveys make of a chance of 1/2."""
    axes = row(len(by_size))
    for ax, (n, chances) in zip(axes, by_size.items(), strict=True):
        ax.hist(chances, bins=5, range=(0, 1), color=BLUE, alpha=0.6, rwidth=0.92)
        ax.axvline(0.5, color=INK, lw=2.2)
        ax.text(0.52, 0.93, "the true chance", transform=ax.get_xaxis_transform())
        ax.set(title=f"Surveys of {n:,} people", ylabel="Surveys", ymargin=0.25)
        ax.set(xlabel="The bootstrap's chance of a median above 2")
    plots.share_heights(axes)


def bootstrap_bands(cdf: Array, a: Array, by_size: Mapping[int, tuple[Array, Array]]) -> None:
    """The true quantile function, inside a band for each sample size."""
    for ax, (n, ends) in zip(row(len(by_size)), by_size.items(), strict=True):
        ax.fill_between(a, *ends, step="mid", color=BLUE, alpha=0.3, lw=0, label="bootstrap band")
        quantile_steps(ax, cdf, label="truth")
        _as_quantiles(ax, f"A survey of {n:,} people", len(cdf))
        ax.legend(loc="upper left")


def ramp(cdf: Array, jittered: Array, a: Array, band: tuple[Array, Array]) -> None:
    """A jittered sample, and the band for its quantiles against the true staircase."""
    left, right = row(2)
    values = np.arange(len(cdf))
    bins = [y - 0.5 for y in range(len(cdf) + 1)]
    left.hist(jittered, bins, density=True, color=ORANGE, alpha=0.45, label="with noise")
    left.vlines(values, 0, np.diff(cdf, prepend=0), color=INK, lw=4, label="the true shares")
    left.set(title="Noise smears each spike into a block", xlabel="Days", ylabel="Share")
    left.set_ymargin(0.25)
    left.legend(loc="upper center", ncols=2)

    right.fill_between(a, *band, color=ORANGE, alpha=0.45, lw=0, label="band after jittering")
    quantile_steps(right, cdf, label="truth")
    _as_quantiles(right, "The staircase becomes a ramp", len(cdf))
    right.legend(loc="upper left")


def reweighting(weights: Array, estimate: Array, draws: Array) -> None:
    """Some people's weights in one draw, and the distribution functions of some draws."""
    left, right = row(2)
    people = np.arange(1, 41)
    left.bar(people, weights[0, : len(people)], color=BLUE, alpha=0.6)
    left.axhline(1, color=INK, lw=2.2, label="weight in the sample itself")
    left.set(title="The first draw's weights", xlabel="The first 40 people", ylabel="Weight")
    left.set(xticks=people[9::10], ymargin=0.2)
    left.legend(loc="upper left")

    for number, draw in enumerate(draws[:40]):
        label = "40 draws" if number == 0 else None
        distribution_steps(right, draw, color=BLUE, lw=1, alpha=0.4, label=label)
    distribution_steps(right, estimate, label="estimate")
    _as_distribution(right, "Each draw gives a staircase", len(estimate))
    right.legend(loc="upper left")


def largest_t(t: Array, critical: float) -> None:
    """The draws' t-statistics (draw, value): at the first value alone, and the largest of all."""
    (ax,) = row(1)
    bins = np.linspace(0, 4, 41).tolist()
    ax.hist(t[:, 0], bins, color=GREY, histtype="step", lw=2, label="at one value of y")
    ax.hist(t.max(axis=1), bins, color=BLUE, alpha=0.5, label="the largest over all y")
    for position, text, color in ((1.96, "1.96", GREY), (critical, f"c = {critical:.2f}", BLUE)):
        ax.axvline(position, color=color, lw=2.2, ls="--")
        ax.text(position + 0.03, 0.93, text, transform=ax.get_xaxis_transform())
    ax.set(xlabel="Distance from the estimate, in standard errors", ylabel="Draws", xlim=(0, 4))
    ax.legend(loc="center right")


def rearrangement(raw: Array, shaped: Array) -> None:
    """Numbers that are no distribution function, before and after clipping and sorting."""
    left, right = row(2)
    for ax, heights, title in ((left, raw, "Before"), (right, shaped, "Clipped and sorted")):
        ax.axhspan(0, 1, color="0.94")
        distribution_steps(ax, heights, color=BLUE, lw=3)
        _as_distribution(ax, title, len(raw))
        ax.set_ylim(-0.15, 1.15)
    dip = int(np.argmin(np.diff(raw))) + 1
    point_at(left, "it falls", (dip + 0.5, raw[dip] - 0.02), (dip + 1.2, raw[dip] - 0.25))
    point_at(left, "below 0", (0.5, raw[0] + 0.02), (0.7, 0.6))
    point_at(left, "above 1", (len(raw) - 1.05, raw[-1]), (len(raw) - 3, 1.07))


def flip(estimate: Array, lower: Array, upper: Array) -> None:
    """A band for F, the same blocks with the axes swapped, and what the support leaves of them.

    The three functions are given at every value but the largest, where they are 1.
    """
    first, second, third = row(3)
    count = len(estimate) + 1
    for y, (low, high) in enumerate(zip(lower, upper, strict=True)):
        block = {"color": plots.PALETTE[y], "alpha": 0.45, "lw": 0}
        first.fill_between([y, y + 1], low, high, **block)
        second.fill_between([low, high], y, y + 1, **block)
    middle = count // 2
    first.text(middle + 0.5, upper[middle] + 0.015, "U", ha="center")
    first.text(middle + 0.5, lower[middle] - 0.015, "L", ha="center", va="top")
    second.text(upper[middle] + 0.015, middle + 0.5, "U", va="center")
    second.text(lower[middle] - 0.015, middle + 0.5, "L", ha="right", va="center")
    third.hlines(range(count), [0, *lower], [*upper, 1], color=GREY, alpha=0.45, lw=11)

    distribution_steps(first, [*estimate, 1])
    _as_distribution(first, "A band for F", count)
    for ax, title in ((second, "Flipped: a band for Q"), (third, "Whole days only")):
        quantile_steps(ax, [*estimate, 1])
        _as_quantiles(ax, title, count)


def minkowski(fit: Result, a: float) -> None:
    """Two quantile bands, every difference of their values at `a`, and the effect's band."""
    first, second, third = row(3)
    (effect,) = fit.effects.values()
    control, treated = fit.quantile.values()
    plots.draw_together([control, treated], first, "Two quantile bands")
    effect.plot(third)
    third.set_title("The band for the effect")
    for ax in (first, third):
        ax.axvline(a, color=INK, lw=1.2, ls="--")

    columns, rows = control.values(a), treated.values(a)
    for u in columns:
        for v in rows:
            text = f"{v:g} − {u:g} = {v - u:g}"
            second.text(u, v, text, ha="center", va="center", bbox={"fc": "0.92", "lw": 0})
    second.set(xlim=(columns[0] - 0.5, columns[-1] + 0.5), xticks=columns)
    second.set(ylim=(rows[0] - 0.5, rows[-1] + 0.5), yticks=rows)
    second.set_title(f"Every pair at a = {a:g}")
    second.set_xlabel(f"Values in the {control.name} band", color=BLUE)
    second.set_ylabel(f"Values in the {treated.name} band", color=ORANGE)


def stages(fit: Result) -> None:
    """Two groups' bands for F, the flipped bands, and their difference."""
    first, second, third = row(3)
    plots.draw_together(fit.cdf.values(), first, "Bands for F")
    plots.draw_together(fit.quantile.values(), second, "Flipped")
    (effect,) = fit.effects.values()
    draw_quantile_effect(effect, effect.scale, third, view_of([effect.pieces]), hull=False)
    third.set(title="Subtracted: the effect", xlabel="Probability")
