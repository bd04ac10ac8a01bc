"""What all the figures share: colours, panels, and users' text as labels."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dqlib.bands.steps import Array
from dqlib.report.phrases import brief
from dqlib.sample.rows import Scale

PALETTE = [sns.color_palette("colorblind")[i] for i in (0, 3, 2, 4, 1, 9, 5, 7, 8, 6)]
EFFECT_COLOR = "0.15"
PANEL = (4.8, 3.6)
MOST_NAMES = 11  # on one axis
FRAME = sns.axes_style("ticks", {"axes.spines.top": False, "axes.spines.right": False})


def group_color(position: int) -> Any:
    """The palette's colours, and after them darker and lighter ones, so that none repeats."""
    turn, place = divmod(position, len(PALETTE))
    black_or_white = 1 - turn % 2
    part = 1 / (1 + (turn + 1) // 2) if turn else 0
    return tuple((1 - part) * channel + part * black_or_white for channel in PALETTE[place])


def plain(text: Any, width: int = 48) -> str:
    """Text that matplotlib shows as typed, wrapped to fit a panel."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def panels(rows: int, columns: int, size: tuple[float, float] = PANEL) -> tuple[Figure, list[Axes]]:
    # A notebook starts its backend with its first figure, and leaving rc_context would undo that.
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    with plt.rc_context(FRAME):
        axes = figure.subplots(rows, columns, squeeze=False)
    return figure, list(axes.flat)


def share_heights(axes: list[Axes]) -> None:
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))


def note_level(figure: Figure, level: float, what: str = "") -> None:
    note = f"{what} Shaded: {100 * level:g}% joint confidence bands.".strip()
    figure.supxlabel(plain(note, 130), fontsize="small")


def _thinned(codes: Array) -> Array:
    """Every category, or every second or third if their names would run together."""
    return codes[:: -(-len(codes) // MOST_NAMES)]


def categories_reaching(values: Array, scale: Scale) -> Array:
    """The codes of all the categories, and of the farthest `values` beyond them."""
    codes = np.arange(len(scale.labels))
    known = np.append(codes, scale.unlabelled(values))
    return np.union1d(codes, [np.ceil(known.min()), np.floor(known.max())])


def name_categories(ax: Axes, scale: Scale, codes: Array) -> None:
    """The names of these categories under a panel: upright if they fit, and else cut short."""
    codes = _thinned(codes)
    width = 56 // len(codes)
    names = [brief(scale.label(code), 3 * max(width, 8)) for code in codes]
    if max(len(word) for name in names for word in name.split() or [""]) <= width:
        ax.set_xticks(codes, [plain(name, width) for name in names], rotation=0, ha="center")
    else:
        ax.set_xticks(codes, [plain(brief(name, 20)) for name in names], rotation=40, ha="right")
    ax.tick_params("x", labelsize="small")


def set_ticks(axis: Any, values: Array, scale: Scale | None = None) -> None:
    """The categories' names, or whole numbers only if the values are whole."""
    if scale and scale.labels:
        slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
        codes = _thinned(categories_reaching(values, scale))
        names = [plain(brief(scale.label(code), 36), 36 if slant else 18) for code in codes]
        axis.set_ticks(codes, names, **slant)
    elif np.all(values == np.round(values)):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def thin_long_ticks(ax: Axes) -> None:
    """Fewer ticks under a panel whose numbers are long enough to run together."""
    if np.abs(ax.get_xlim()).max() >= 1000:
        ax.locator_params("x", nbins=5)
