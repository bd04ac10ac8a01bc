"""Draw the pictures in docs/images/, by running the examples of the pages that show them.

python tools/manual_figures.py
"""

import contextlib
import doctest
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dqlib as dq

ROOT = Path(__file__).resolve().parents[1]
INK = "#006b4f"  # a colour that the figure itself does not use
Point = tuple[float, float]


def run_examples(page: Path) -> dict[str, Any]:
    """The names that a page's examples define."""
    names: dict[str, Any] = {}
    blocks = re.findall(r"```(python|pycon)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for language, text in blocks:
            exec(doctest.script_from_examples(text) if language == "pycon" else text, names)
    return names


def note(ax: Axes, text: str, *, at: Point, points_to: Point) -> None:
    """A box whose top left corner is `at` a share of the panel, with an arrow to a data point."""
    box = ax.annotate(
        text,
        xy=points_to,
        xytext=at,
        textcoords="axes fraction",
        verticalalignment="top",
        color=INK,
        fontsize=9,
        bbox={"boxstyle": "round", "facecolor": "white", "edgecolor": INK},
        arrowprops={"arrowstyle": "->", "color": INK, "shrinkB": 1},
    )
    box.set_in_layout(False)


def mark_gap(ax: Axes, x: float, low: float, high: float) -> Point:
    """Draw a vertical double arrow, and give its middle."""
    arrow = {"arrowstyle": "<->", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.4}
    ax.annotate("", xy=(x, low), xytext=(x, high), arrowprops=arrow)
    return x, (low + high) / 2


def annotate(figure: Figure, fit: dq.Result) -> None:
    """Add the six numbered notes of docs/reading.md."""
    distributions, quantile_functions, shares, quantiles = figure.axes
    effect = fit.effects["yes - no"]
    size = effect.estimate(0.75)
    note(
        quantiles,
        f"1. The estimate: the 0.75\nquantile is {size:g} visits higher.",
        at=(0.42, 0.95),
        points_to=(0.75, size),
    )
    note(
        quantiles,
        "2. The band. Purple: it excludes\nzero, so the effect is significant.",
        at=(0.03, 0.72),
        points_to=(0.56, (effect.lower(0.56) + effect.upper(0.56)) / 2),
    )
    note(quantiles, "3. Grey: it\nincludes zero.", at=(0.03, 0.42), points_to=(0.18, 0.5))

    at_zero = fit.cdf_effects["yes - no"].estimate(0)
    note(
        shares,
        f"4. The share with no visit is\n{-100 * at_zero:.0f} percentage points smaller.",
        at=(0.1, 0.9),
        points_to=(0, at_zero),
    )

    lower, higher = (fit.quantile[group].estimate(0.75) for group in ("no", "yes"))
    note(
        quantile_functions,
        f"5. This gap, {higher:g} − {lower:g}, is\nthe estimate in note 1.",
        at=(0.15, 0.65),
        points_to=mark_gap(quantile_functions, 0.75, lower, higher),
    )

    larger, smaller = (fit.cdf[group].estimate(0) for group in ("no", "yes"))
    note(
        distributions,
        f"6. This gap, {smaller:.0%} − {larger:.0%}, is\nthe difference in note 4.",
        at=(0.25, 0.3),
        points_to=mark_gap(distributions, 0.5, smaller, larger),
    )


def main() -> None:
    matplotlib.use("agg")
    guides = [ROOT / "docs" / f"{name}.md" for name in ("reading", "for-print")]
    for page in (ROOT / "README.md", *guides):
        names = run_examples(page)
        if page.stem == "reading":
            annotate(names["figure"], names["fit"])
        picture = ROOT / "docs" / "images" / f"{page.stem.lower()}.png"
        names["figure"].savefig(picture, dpi=110, metadata={"Software": None})
        print(f"Wrote {picture.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
