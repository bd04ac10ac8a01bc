"""The pictures of overlap and of the covariates' balance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dqlib.diagnostics import Balance, OverlapPlot
from dqlib.report.style import SMALL, group_color, panels, plain, points
from dqlib.words.phrases import brief

MOST_GROUPS, MOST_COVARIATES = 6, 20
#: The usual rule of thumb for a standardised difference that is small enough.
BALANCED = 0.1
ON_OVERLAP = (
    "The propensity score is each person's chance of being in the group, as estimated from the "
    "covariates. Where the bars that point down have none above them, the estimate is for people "
    "unlike any in the group. In a randomised trial everyone has the same chance."
)
ON_BALANCE = (
    "A standardised difference is one group's mean minus the other's, in standard deviations. The "
    "larger these are before weighting, the more the result rests on the adjustment. The effective "
    "sample size is the number of equally weighted rows that would be as informative."
)


def draw_overlap(comparisons: Sequence[OverlapPlot]) -> Figure:
    """A panel for each of the first groups. Two that are each the other's rest need only one."""
    shown = [
        each
        for position, each in enumerate(comparisons, start=1)
        if not any(np.allclose(each.members, x.others[::-1]) for x in comparisons[position:])
    ][:MOST_GROUPS]
    figure, axes = panels(-(-len(shown) // 2), min(len(shown), 2))
    for each, ax in zip(shown, axes, strict=False):
        _draw_scores(ax, each)
    for ax in axes[len(shown) :]:
        ax.remove()
    return figure


def _draw_scores(ax: Axes, comparison: OverlapPlot) -> None:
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


def balance_marks() -> dict[str, dict[str, Any]]:
    shared = {"linestyle": "none", "marker": "o", "markersize": points(5.5)}
    return {
        "Before weighting": {**shared, "color": "0.25", "markerfacecolor": "white"},
        "After weighting": {**shared, "color": group_color(0)},
    }


def draw_balance(balance: Balance, names: Sequence[str], ax: Axes) -> tuple[str, list[str]]:
    """The least balanced covariates, under these `names`. Gives a title, and lines under it."""
    order = np.argsort(-np.abs(balance.before), kind="stable")[:MOST_COVARIATES]
    reach = np.clip(1.15 * np.abs(balance.before).max(), 0.25, 5)  # one may copy the group
    ax.axvspan(-BALANCED, BALANCED, color="0.93", lw=0)
    ax.axvline(0, color="0.5", linewidth=0.8)
    for gaps, marks in zip((balance.before, balance.after), balance_marks().values(), strict=True):
        if len(gaps):
            shown = np.clip(np.take(gaps, order), -reach, reach)
            ax.plot(shown, range(len(order)), clip_on=False, **marks)
    labels = [plain(brief(names[place], 26)) for place in order]
    ax.set_yticks(range(len(order)), labels, fontsize=points(SMALL))
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.5, -0.5), xlabel="Standardised difference")
    remarks = ["Effective sample sizes" + ", before and after" * bool(balance.after)]
    remarks = remarks * bool(balance.sizes) + [
        f"{brief(group, 24)}: {before:,.0f}" + f" and {after:,.0f}" * bool(balance.after)
        for group, (before, after) in zip(balance.groups, balance.sizes, strict=False)
    ]
    if len(order) < len(names):
        remarks.append(f"The {len(order)} least balanced of {len(names)} are shown")
    return " minus ".join(brief(group, 40) for group in balance.groups), remarks
