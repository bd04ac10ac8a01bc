"""What all the figures share: colours, panels, and users' text as labels."""

import re
import textwrap
import unicodedata
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array
from dqlib.errors import visible
from dqlib.report.fonts import TrueTypeFigure
from dqlib.words.phrases import brief

PALETTE = [sns.color_palette("colorblind")[i] for i in (0, 3, 2, 4, 1, 9, 5, 7, 8, 6)]
EFFECT_COLOR = "0.15"
PANEL = (4.8, 3.6)
SMALL = 8.75  # the size of remarks, beside type of 10 points
LEFT_TO_RIGHT_MARK = "\u200e"
MOST_NAMES = 25  # on one axis
#: What tells groups apart in grey. The two lists' lengths have no common factor.
DASHES = ["solid", (0, (2.5, 1)), (0, (1, 0.8)), (0, (4, 1, 1, 1))]
MARKERS = ["none", "o", "s", "^", "D", "v", "P"]
FRAME = sns.axes_style("ticks", {"axes.spines.top": False, "axes.spines.right": False})


def group_color(position: int) -> Any:
    """The palette's colours, and after them darker and lighter ones, so that none repeats."""
    turn, place = divmod(position, len(PALETTE))
    black_or_white = 1 - turn % 2
    part = 1 / (1 + (turn + 1) // 2) if turn else 0
    return tuple((1 - part) * channel + part * black_or_white for channel in PALETTE[place])


def group_line(position: int) -> dict[str, Any]:
    """The look of a group's estimate."""
    return {
        "color": group_color(position),
        "linestyle": DASHES[position % len(DASHES)],
        "linewidth": points(1.8),
        "marker": MARKERS[position % len(MARKERS)],
        "markersize": points(4.5),
        "markerfacecolor": "white",
    }


def points(size: float) -> float:
    """A size that suits type of 10 points, scaled to the type in use."""
    return float(size * plt.rcParams["font.size"] / 10)


def plain(text: Any, width: int = 48) -> str:
    """Text that matplotlib shows as typed, wrapped to fit a panel."""
    lines = textwrap.wrap(visible(text), width)
    return "\n".join(map(_left_to_right, lines)).replace("$", r"\$")


def _left_to_right(line: str) -> str:
    """Each name in Hebrew or Arabic runs its own way, but "B minus A" keeps its order."""
    if not any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in line):
        return line
    return re.sub(r"^|(?=[:,] | [=|(])", LEFT_TO_RIGHT_MARK, line)


def new_figure(width: float, height: float) -> Figure:
    """Call it outside `rc_context`, whose end would undo the start of a notebook's backend."""
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=TrueTypeFigure)


def panels(rows: int, columns: int, size: tuple[float, float] = PANEL) -> tuple[Figure, list[Axes]]:
    figure = new_figure(size[0] * columns, size[1] * rows)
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
    """Every category; or, if their names would run together, some, with the first and the last."""
    step = -(-len(codes) // MOST_NAMES)
    return np.append(codes[:-step:step], codes[-1])


def categories_reaching(values: Array, scale: Scale) -> Array:
    """The codes of all the categories, and of the farthest `values` beyond them."""
    codes = np.arange(len(scale.labels))
    known = np.append(codes, scale.unlabelled(values))
    return np.union1d(codes, [np.ceil(known.min()), np.floor(known.max())])


def _short_names(scale: Scale, codes: Array, most: int) -> list[str]:
    """Names of at most this length; numbered, if cutting them makes some alike."""
    names = [brief(scale.label(code), most) for code in codes]
    if len(set(names)) == len(names):
        return names
    return [f"{code:g}: {brief(scale.label(code), most - 4)}" for code in codes]


def name_categories(ax: Axes, scale: Scale, codes: Array, letters: int = 56) -> None:
    """Their names under a panel that is so many `letters` wide: level if they fit, else slanted."""
    codes = _thinned(codes)
    width = letters // len(codes)
    names = _short_names(scale, codes, 3 * max(width, 9))
    if max(len(word) for name in names for word in name.split() or [""]) <= width:
        ax.set_xticks(codes, [plain(name, width) for name in names], rotation=0, ha="center")
    else:
        slant: dict[str, Any] = {"ha": "right", "va": "center", "rotation_mode": "anchor"}
        slant["rotation"] = 40 if width > 3 else 90
        ax.set_xticks(codes, [plain(name) for name in _short_names(scale, codes, 26)], **slant)
    ax.tick_params("x", labelsize=points(SMALL))


def set_ticks(axis: Any, values: Array, scale: Scale | None = None) -> None:
    """The categories' names, or whole numbers only if the values are whole."""
    if scale and scale.labels:
        slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
        codes = _thinned(categories_reaching(values, scale))
        is_crowded = len(codes) > 7  # for names of two lines
        most = 24 if is_crowded else 36
        lines = most if slant or is_crowded else 18
        names = [plain(name, lines) for name in _short_names(scale, codes, most)]
        axis.set_ticks(codes, names, **slant)
        if is_crowded:
            axis.set_tick_params(labelsize=points(SMALL))
        # A category stays on the axis, although no band reaches it.
        ends = np.column_stack([codes, codes])
        axis.axes.update_datalim(ends, updatex=bool(slant), updatey=not slant)
    elif np.array_equal(values, np.round(values), equal_nan=True):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def thin_long_ticks(ax: Axes) -> None:
    """Fewer ticks under a panel whose numbers are long enough to run together."""
    if np.abs(ax.get_xlim()).max() >= 1000:
        ax.locator_params("x", nbins=5)
