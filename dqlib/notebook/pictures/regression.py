"""The pictures of lesson 2. The outcome is a number of visits: 0, 1, 2, ..."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dqlib import plots
from dqlib.bands.band import Band, ProbabilityBand
from dqlib.bands.steps import Array
from dqlib.notebook.pictures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    distribution_steps,
    point_at,
    row,
)
from dqlib.result import Result


def _as_distribution(ax: Axes, title: str, count: int) -> None:
    ax.set(title=title, xlabel="Visits, y", ylabel="Share at or below y")
    ax.set(xlim=(-0.2, count), ylim=(0, 1.03), xticks=range(0, count, 2))


def histograms(rand: pd.DataFrame, predicted: pd.DataFrame | None = None) -> None:
    """Each plan's shares of 0 to 12 visits, with those `predicted` (plan, visits) as dots."""
    axes, values = row(2), np.arange(13)
    plans = rand.groupby("plan", observed=True)["visits"]
    for ax, (plan, visits), color in zip(axes, plans, (BLUE, ORANGE), strict=True):
        shares = [np.mean(visits == y) for y in values]
        ax.bar(values, shares, color=color, alpha=0.6, label="observed")
        ax.text(0, shares[0] + 0.005, f"{shares[0]:.0%}", ha="center")
        ax.set(title=f"{plan}: {visits.mean():.2f} visits on average".capitalize())
        ax.set(xlabel="Visits in the year (up to 12 shown)", ylabel="Share", ymargin=0.1)
        if predicted is not None:
            dots = predicted.loc[plan, values]
            ax.plot(values, dots, "o", color=INK, label="Poisson regression", clip_on=False)
            ax.legend()
    plots.share_heights(axes)


def binary_regressions(rows: pd.DataFrame, curves: pd.DataFrame) -> None:
    """Fitted `curves` (disease index, threshold) with the data, and one slice through them."""
    left, right = row(2)
    index, shown = 20, (0, 2, 5)
    bins = pd.qcut(rows["disease_index"], 10, duplicates="drop")
    centres = rows["disease_index"].groupby(bins, observed=True).mean()
    distribution_steps(right, curves.loc[index])
    for y, color in zip(shown, (BLUE, ORANGE, GREEN), strict=True):
        shares = (rows["visits"] <= y).groupby(bins, observed=True).mean()
        left.plot(centres, shares, "o", color=color, alpha=0.6)
        left.plot(curves[y], color=color, lw=2.2)
        left.text(1, curves.loc[1, y] + 0.05, f"y = {y}", color=color)
        left.plot(index, curves.loc[index, y], "s", color=color, mec=INK, ms=9)
        right.plot(y, curves.loc[index, y], "s", color=color, mec=INK, ms=9)
    left.axvline(index, color=GREY, ls="--", zorder=0)
    left.set(title="One logit for each threshold y", xlabel="Disease index")
    left.set(ylabel="Share at or below y", ylim=(0, 1.03))
    _as_distribution(right, f"Read upwards at an index of {index}", curves.shape[1])


def coefficients(panels: Mapping[str, Array]) -> None:
    """Under each title, a coefficient and its standard error at the thresholds 0, 1, 2, ..."""
    axes = row(len(panels))
    for ax, (title, table) in zip(axes, panels.items(), strict=True):
        values, errors = np.transpose(table)
        ax.errorbar(range(len(values)), values, 1.96 * errors, fmt="o", color=BLUE, lw=2)
        ax.axhline(0, color=GREY, lw=1)
        ax.set(title=title, xlabel="Threshold, y", xticks=range(len(values)))
    axes[0].set_ylabel("Coefficient of the deductible")
    plots.share_heights(axes[1:])


def counterfactuals(predicted: Mapping[str, pd.DataFrame]) -> None:
    """For each plan, some rows' predicted distribution functions, and the average of all."""
    panels = zip(row(2), predicted.items(), (BLUE, ORANGE), strict=True)
    for ax, (plan, table), color in panels:
        for number, cdf in enumerate(table.to_numpy()[:: len(table) // 40]):
            label = "some people's predictions" if number == 0 else None
            distribution_steps(ax, cdf, color=color, lw=1, alpha=0.4, label=label)
        distribution_steps(ax, table.mean(), lw=3, label="everyone's average")
        _as_distribution(ax, f"If everyone had the {plan} plan", table.shape[1])
        ax.legend(loc="lower right")


def two_models(rand: pd.DataFrame, fits: Mapping[str, Result]) -> None:
    """For each plan, each model's band for the distribution function, and the observed shares."""
    values = np.arange(11)
    plans = rand.groupby("plan", observed=True)["visits"]
    for ax, (plan, visits) in zip(row(2), plans, strict=True):
        for (name, fit), color in zip(fits.items(), (GREEN, GREY), strict=True):
            band = fit.cdf[plan].table(values)
            heights = band["upper"] - band["lower"]
            ax.bar(values + 0.5, heights, 1, band["lower"], color=color, alpha=0.7, label=name)
        shares = [np.mean(visits <= y) for y in values]
        ax.plot(values + 0.5, shares, "o", color=INK, ms=5, label="observed in the plan")
        _as_distribution(ax, f"The {plan} plan", len(values))
        ax.legend(loc="lower right")


def reading(effect: ProbabilityBand, remarks: Mapping[float, str]) -> None:
    """An effect's band, with a remark on it at each of some probabilities."""
    (ax,) = row(1)
    effect.plot(ax)
    ax.set_ylim(top=effect.upper(effect.knots).max() + 1.6)
    height = ax.get_ylim()[1] - 0.55
    places = np.linspace(0.14, 0.86, len(remarks))
    for place, (a, remark) in zip(places, remarks.items(), strict=True):
        point_at(ax, remark, target=(a, float(effect.upper(a))), at=(place, height))


def stories(band: Band, predictions: Mapping[str, Array]) -> None:
    """The band for a difference of distribution functions, and what up to three stories predict."""
    (ax,) = row(1)
    table = band.table(np.arange(len(next(iter(predictions.values())))))
    y, estimate = table["threshold"], 100 * table["estimate"]
    margins = [estimate - 100 * table["lower"], 100 * table["upper"] - estimate]
    ax.errorbar(y, estimate, margins, fmt="o", color=INK, lw=2.2, label="the data, with the band")
    marks = zip(predictions.items(), (BLUE, ORANGE, GREEN), "v^s", strict=False)
    for (story, change), color, marker in marks:
        ax.plot(y, 100 * change, marker, color=color, ms=9, ls=":", label=story)
    ax.axhline(0, color=GREY, lw=1)
    ax.set(xlabel="Visits, y", ylabel="Rise in the share at or below y\n(percentage points)")
    ax.set_xticks(y)
    ax.legend()
