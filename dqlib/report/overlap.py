"""The picture of overlap and of the covariates' balance."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dqlib.diagnostics import OverlapPlot
from dqlib.report.style import group_color, panels, plain
from dqlib.words.phrases import brief

MOST_GROUPS = 6
HOW_TO_READ = (
    "On the left is each person's chance of being in the group, as estimated from the covariates. "
    "Where the bars that point down have none above them, the model predicts for people unlike "
    "any that it was fitted on. If the covariates do not tell the groups apart, as in a randomised "
    "trial, everyone has the same chance. On the right is the group's mean minus the others' in "
    "each covariate, before any adjustment; of a set of categories, the one that differs most is "
    "shown. The larger these differences are, the more the result rests on the model."
)


def draw_overlap(comparisons: Sequence[OverlapPlot]) -> Figure:
    """A row of two panels for each fitted group, or for the least balanced ones if many."""
    comparisons = [
        each
        for position, each in enumerate(comparisons, start=1)
        if not any(_are_mirrored(each, later) for later in comparisons[position:])
    ]
    by_imbalance = sorted(comparisons, key=lambda each: -max(map(abs, each.balance.values())))
    shown = [each for each in comparisons if each in by_imbalance[:MOST_GROUPS]]
    figure, axes = panels(len(shown), 2)
    for each, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        _draw_chances(left, each)
        _draw_balance(right, each)
    return figure


def _are_mirrored(first: OverlapPlot, second: OverlapPlot) -> bool:
    """Two groups that are each the other's rest need only one picture."""
    return all(
        np.isclose(gap, -second.balance.get(name, np.inf)) for name, gap in first.balance.items()
    )


def _draw_chances(ax: Axes, comparison: OverlapPlot) -> None:
    group = brief(comparison.group, 40)
    edges = np.linspace(0, 1, len(comparison.members) + 1)
    sides = {
        "in the group": np.array(comparison.members),
        "the others": -np.asarray(comparison.others),
    }
    for position, (label, heights) in enumerate(sides.items()):
        color = group_color(position)
        ax.bar(edges[:-1], heights, edges[1], align="edge", color=color, ec="white", label=label)
    ax.axhline(0, color="0.15", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):g}%")
    ax.set(xlim=(0, 1), xlabel=plain(f"Chance of being in the group {group}"), ylabel="Share")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _draw_balance(ax: Axes, comparison: OverlapPlot) -> None:
    gaps = np.array(list(comparison.balance.values()))
    reach = np.clip(1.15 * np.abs(gaps).max(), 0.5, 5)  # a covariate may copy the group
    places = np.arange(len(gaps))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(places, 0, gaps, color="0.7")
    ax.plot(np.clip(gaps, -reach, reach), places, "o", color="0.15", clip_on=False)
    ax.set_yticks(places, [plain(brief(name, 30)) for name in comparison.balance], fontsize="small")
    ax.set(xlim=(-reach, reach), ylim=(len(gaps) - 0.5, -0.5))
    ax.set_xlabel("Group minus others, in standard deviations")
