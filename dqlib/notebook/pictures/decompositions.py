"""The pictures of lesson 3."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dqlib.bands.band import ProbabilityBand
from dqlib.bands.steps import Array
from dqlib.notebook.pictures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    arrow,
    point_at,
    row,
    steps,
)
from dqlib.report.effect_plots import draw_quantile_effect, view_of
from dqlib.result import Result


def _mix(
    ax: Axes, group: pd.Series, covariate: pd.Series, order: tuple[str, str], counted: bool = False
) -> None:
    """Each group's shares of the covariate's values, side by side."""
    counts = pd.crosstab(covariate, group)
    positions = np.arange(len(counts))
    for name, color, offset in zip(order, (BLUE, ORANGE), (-0.2, 0.2), strict=True):
        shares = counts[name] / counts[name].sum()
        bars = ax.bar(positions + offset, shares, 0.4, color=color, alpha=0.7, label=name)
        if counted:
            ax.bar_label(bars, [f"{rows:,} people" for rows in counts[name]], fontsize="small")
    ax.set_xticks(positions, counts.index)
    ax.set(ylabel="Share of the group", ymargin=0.25)
    ax.legend(loc="upper center", ncols=2)


def counterfactual(pupils: pd.DataFrame, fit: Result, a: float) -> None:
    """The two mixes of parents, and the gap at `a` as the counterfactual quantile splits it."""
    left, right = row(2)
    _mix(left, pupils["place"], pupils["parents"], order=("country", "town"))
    left.set(title="Two mixes of parents", xlabel="Parents' schooling")

    colors = {"town": ORANGE, "counterfactual": GREEN, "country": BLUE}
    for name, color in colors.items():
        band = fit.quantile[name]
        steps(right, band.knots, band.estimate(band.knots[1:]), color=color, label=name)
    top, middle, bottom = (float(fit.quantile[name].estimate(a)) for name in colors)
    for text, start, end in (("composition", top, middle), ("unexplained", middle, bottom)):
        arrow(right, (a, start), (a, end), INK)
        point_at(right, text, target=(a + 0.01, end + 0.5), at=(a + 0.36, end - 2.5))
    right.set(title=f"The gap at a = {a:g}, in two parts", xlabel="Probability, a", ylabel="Score")
    right.set(xlim=(0, 1), yticks=range(4, 18, 2))
    right.legend(loc="upper left")


def three_effects(fit: Result, label: str) -> None:
    """The quantile effects of a decomposition in one row, which suits a slide."""
    axes = row(3)
    titles = ("Observed gap", "Composition effect", "Unexplained")
    effects = fit.effects.values()
    for ax, band, title in zip(axes, effects, titles, strict=True):
        draw_quantile_effect(
            band, band.scale, ax, view_of(each.pieces for each in effects), hull=True
        )
        ax.set(title=title, xlabel="Probability, a", ylabel="")
    axes[0].set_ylabel(label)


def lines_in_band(effect: ProbabilityBand, constants: tuple[float, ...]) -> None:
    """A band of whole numbers, and for each constant the stretches on which it leaves the band."""
    starts, ends = effect.knots[:-1], effect.knots[1:]
    lower, upper = effect.lower(ends), effect.upper(ends)
    axes = row(len(constants))
    for ax, constant in zip(axes, constants, strict=True):
        for level in np.arange(lower.min(), upper.max() + 1):
            inside = (lower <= level) & (level <= upper)
            bars = np.column_stack([starts, ends - starts])[inside]
            ax.broken_barh(bars, (level - 0.25, 0.5), color="0.8", lw=0, antialiased=False)
        outside = (constant < lower) | (constant > upper)
        ax.hlines(constant, starts[0], ends[-1], color=BLUE, lw=2.2)
        ax.hlines([constant] * outside.sum(), starts[outside], ends[outside], ORANGE, lw=5)
        verdict = "Rejected" if outside.any() else "It fits"
        ax.set(title=f"Always {constant:g}? {verdict}", xlabel="Probability, a", xlim=(0, 1))
    axes[0].set_ylabel("Unexplained difference in score")


def two_rules(fit: Result, y: int, half_width: float) -> None:
    """At one threshold: each group's band, and their difference with a margin of `half_width`."""
    left, right = row(2)
    for position, (band, color) in enumerate(zip(fit.cdf.values(), (BLUE, ORANGE), strict=True)):
        left.hlines(position, band.lower(y), band.upper(y), color=color, lw=9, alpha=0.5)
        left.plot(band.estimate(y), position, "o", color=color, ms=10)
    control, treated = fit.cdf.values()
    start, end = float(control.lower(y)), float(treated.upper(y))
    left.axvspan(start, end, color="0.9", zorder=0)
    left.text((start + end) / 2, 0.5, "overlap", ha="center", va="center")
    left.set_yticks([0, 1], [control.name, treated.name])
    left.set(title="Off the band: do the two intervals part?", ylim=(-0.7, 1.7))
    left.set_xlabel(f"Share at or below {y} days")

    gap = float(treated.estimate(y) - control.estimate(y))
    right.hlines(0, gap - half_width, gap + half_width, color=GREEN, lw=9, alpha=0.5)
    right.plot(gap, 0, "o", color=GREEN, ms=10)
    right.axvline(0, color=INK)
    right.set(title="Direct: does the difference clear zero?", yticks=[], xmargin=0.25)
    right.set_xlabel("Treated minus control")
    right.spines["left"].set_visible(False)


def power(rates: pd.DataFrame) -> None:
    """The share of experiments that each test rejects, by the share of people nudged."""
    (ax,) = row(1)
    for name, color, marker in zip(rates, (GREY, GREEN), "so", strict=True):
        ax.plot(rates[name], marker=marker, color=color, lw=2.2, label=name)
    ax.axhline(0.05, color=INK, ls=":", label="5%")
    ax.set(xlabel="Share of the treated who add a day", ylabel="Experiments that reject")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper left")


def clusters(pupils: pd.DataFrame, actual: Array, bootstraps: Mapping[str, Array]) -> None:
    """Some schools' scores; and an estimate's `actual` scatter, against each bootstrap's."""
    left, right = row(2)
    some = pupils[pupils["school"] < 12]
    spread = np.tile(np.linspace(-0.25, 0.25, 20), 12)  # so that equal scores all show
    left.plot(some["school"] + 1 + spread, some["score"], ".", color=BLUE, alpha=0.5)
    means = some.groupby("school")["score"].mean()
    left.hlines(means, means.index + 0.6, means.index + 1.4, color=INK, lw=2.5)
    left.set(title="Twelve town schools and their means", xlabel="School", ylabel="Score")
    left.set_yticks(range(0, 21, 5))

    bins = np.linspace(-0.055, 0.055, 12).tolist()
    right.hist(actual - actual.mean(), bins, density=True, color="0.8", label="new worlds")
    for (name, draws), color in zip(bootstraps.items(), (ORANGE, GREEN), strict=True):
        line = {"histtype": "step", "lw": 2.2, "color": color, "label": name}
        right.hist(draws - draws.mean(), bins, density=True, **line)
    right.set(title="How the estimate scatters", xlabel="Error in the town's F(10)", yticks=[])
    right.set_ymargin(0.35)
    right.legend(loc="upper left", fontsize="small")


def overlap(people: pd.DataFrame) -> None:
    """The schooling of the younger and of the older respondents."""
    (ax,) = row(1)
    _mix(
        ax,
        people["generation"],
        people["schooling"],
        order=("65 and over", "under 65"),
        counted=True,
    )
    ax.set_xlabel("Schooling")
