"""The layouts of the paper's figures, and of the simulation's curves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator

from dqlib import plots
from dqlib.paper.datasets import Dataset
from dqlib.paper.exhibits import MARK, MARK_STYLE
from dqlib.result import Result

EFFECT_TITLES = {
    "observed": "Observed gap",
    "composition": "Composition effect",
    "unexplained": "Unexplained difference",
}


def name_outcome(figure: Figure, column: str, name: str) -> Figure:
    """Put `name` in place of a column's name, wherever the figure shows it."""
    labels = [axis.label for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    for text in set(figure.findobj(Text)):
        if column not in text.get_text():
            continue
        renamed = text.get_text().replace(column, name)
        if text in labels:
            line = renamed.replace("\n", " ")
            renamed = plots.plain(line[:1].upper() + line[1:], 36)
        text.set_text(renamed)
    return figure


def histograms(samples: Mapping[str, Dataset], drawn: Mapping[str, tuple[int, int]]) -> Figure:
    """Figure 1. `drawn` has the first and last distinct value to show, counted from 1."""
    figure, axes = plots.panels(len(samples), 1, (8, 2.8))
    for letter, (name, sample), ax in zip("ABC", samples.items(), axes, strict=True):
        plots.draw_histogram({name: sample.outcome.to_numpy()}, ax, name)
        if sample.stand_in:
            ax.set_title(f"{letter}. {name}\n{MARK}", **MARK_STYLE)
        else:
            ax.set_title(f"{letter}. {name} (real data)")
        if name in drawn:
            values = np.unique(sample.outcome)
            first, last = drawn[name]
            shown = values[first - 1 : last]
            margin = np.diff(values).min() / 2
            ax.set_xlim(shown[0] - margin, shown[-1] + margin)
    return figure


def decomposition(fit: Result, groups: str) -> Figure:
    """Figures 5 and 6: the three quantile functions, then the gap and its two parts."""
    figure, (first, *others) = plots.panels(2, 2)
    plots.draw_together(fit.quantile.values(), first, "Quantile functions")
    for (name, title), ax in zip(EFFECT_TITLES.items(), others, strict=True):
        plots.draw_together([fit.effects[name]], ax, title)
    plots.share_heights(others)
    plots.note_level(figure, fit.level, f"{groups}.")
    return figure


def models_side_by_side(fits: Mapping[str, Result]) -> Figure:
    """Figure 4. A column for each model: distribution and quantile functions, the effect."""
    figure, axes = plots.panels(3, len(fits))
    rows = [axes[start : start + len(fits)] for start in range(0, len(axes), len(fits))]
    for (model, fit), top, middle, bottom in zip(fits.items(), *rows, strict=True):
        plots.draw_together(fit.cdf.values(), top, f"Distribution functions: {model}")
        top.set(xlim=(-0.2, 10), xticks=range(10))
        plots.draw_together(fit.quantile.values(), middle, f"Quantile functions: {model}")
        plots.draw_together(fit.effects.values(), bottom, f"Quantile effect: {model}")
    for row in rows[1:]:
        plots.share_heights(row)
    plots.note_level(figure, fit.level)
    return figure


def simulation_curves(means: pd.DataFrame, errors: pd.DataFrame, level: float) -> Figure:
    """Joint coverage, power and length against n, with two Monte Carlo errors on each side."""
    titles = {
        "cover_all": "Coverage of all functions",
        "reject_zero": "Rejection of no effect",
        "length_new": "Mean length of the effect band",
    }
    means, errors = (table.xs(level, level="level") for table in (means, errors))
    sizes = means.index.unique("n").sort_values()
    figure, axes = plots.panels(1, 3, (4.0, 3.9))
    for (measure, title), ax in zip(titles.items(), axes, strict=True):
        for (family, design), curve in means[measure].groupby(["family", "design"]):
            style = {
                "color": plots.PALETTE[design - 1],
                "fmt": "s--" if family == "ordered" else "o-",
            }
            margin = 2 * errors[measure][curve.index]
            n = curve.index.get_level_values("n")
            ax.errorbar(n, curve, margin, label=f"{family} {design}", markersize=4, **style)
        ax.set(title=title, xscale="log", xlabel="Rows per group", ylabel="Probability")
        ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
        ax.minorticks_off()
    axes[0].axhline(level, color="0.4", linestyle=":")
    start = 1.25 * means["length_new"].xs(sizes[0], level="n").max()
    axes[2].plot(sizes, start * (sizes / sizes[0]) ** -0.5, ":", color="0.4", label=r"$1/\sqrt{n}$")
    axes[2].set(ylabel="Outcome units", yscale="log" if start > 0 else "linear")
    axes[2].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes[2].yaxis.set_major_formatter("{x:g}")
    axes[2].minorticks_off()
    figure.legend(
        *axes[2].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    return figure
