"""Formulas that need no font."""

import re
import xml.etree.ElementTree as ElementTree

import nbformat
import pytest

from dqlib.cli.mathematics import formula
from tests.helpers import ROOT


def size(latex):
    """The width, the height and the reach below the baseline, in the text's size."""
    style = ElementTree.fromstring(formula(latex)).get("style")
    width, height, rise = map(float, re.findall(r"(-?[\d.]+)em", style))
    return width, height, -rise


def test_every_formula_of_every_notebook_is_drawn_without_a_font():
    found = set()
    for path in (ROOT / "notebooks").rglob("*.ipynb"):
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "markdown":
                found |= set(re.findall(r"(?<!\\)(\$\$?)(.+?)\1", cell.source, re.DOTALL))
    assert len(found) > 30
    drawn = {latex: formula(latex, display=fence == "$$") for fence, latex in found}
    assert [latex for latex, page in drawn.items() if not page.startswith("<svg")] == []


def test_a_hat_stands_above_its_letter_and_a_subscript_below_the_line():
    width, height, depth = size("F")
    assert size(r"\hat F")[0] == pytest.approx(width, abs=0.15)
    assert size(r"\hat F")[1] > height + 0.1
    assert size("F_y")[2] > depth + 0.1


def test_the_source_is_the_label_and_stays_text():
    assert ElementTree.fromstring(formula("a < b")).get("aria-label") == "a < b"


def test_what_cannot_be_drawn_is_still_shown():
    assert "<mtable" in formula(r"\begin{matrix} a & b \\ c & d \end{matrix}")
    assert formula("<b>^") == "<code>&lt;b&gt;^</code>"
    assert formula(r"\,").startswith("<math")
    assert formula("") == "<code></code>"
