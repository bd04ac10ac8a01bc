"""The kinds of output that a report is made of. Users' text stays text in each."""

import html
import io
from dataclasses import dataclass

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Image
from matplotlib.figure import Figure

from dqlib.errors import digits, visible
from dqlib.report.layout import Table

TEXT = 'class="tex2jax_ignore mathjax_ignore"'
WARNING = "padding: .5em 1em; border-left: 4px solid #b3261e; background: #b3261e14"


@dataclass(frozen=True, repr=False)
class Block:
    """Text between two pieces of HTML."""

    text: str
    before: str
    after: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"{self.before}{html.escape(self.text)}{self.after}"


def title(text: str) -> Block:
    return Block(visible(text), f"<h1 {TEXT}>", "</h1>")


def heading(words: str) -> Block:
    return Block(words, f"<h3 {TEXT}>", "</h3>")


def text(words: str, lead: str = "") -> Block:
    """A paragraph, which may have a few bold words to `lead` it."""
    bold = f"<strong>{html.escape(lead)}.</strong> " if lead else ""
    return Block(visible(words), f"<p {TEXT}>{bold}", "</p>")


def small(words: str) -> Block:
    return Block(words, f"<p {TEXT}><small>", "</small></p>")


def warning(message: str) -> Block:
    opening = f'<p {TEXT} role="alert" style="{WARNING}; overflow-wrap: anywhere">'
    return Block(message, f"{opening}<strong>Warning.</strong> ", "</p>")


def code(source: str) -> Block:
    return Block(source, '<div class="highlight"><pre><code>', "</code></pre></div>")


def picture(figure: Figure, description: str) -> Image:
    """A figure in its place among the other outputs, sharp on a fine screen."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    plt.close(figure)  # or the notebook shows it again when the cell ends
    width = round(96 * figure.get_figwidth())
    # Colab's IPython 7 has no argument `alt`; later ones put it into the metadata.
    return Image(png.getvalue(), width=width, metadata={"alt": description})


def table(frame: pd.DataFrame, stub: str, note: str = "") -> Table:
    def cell(value: object) -> str:
        if isinstance(value, int):
            return f"{value:,}"
        return digits(value) if isinstance(value, float) else str(value)

    columns = [("", str(name), list(map(cell, column.tolist()))) for name, column in frame.items()]
    return Table(stub, list(map(str, frame.index)), columns, note, labelled="")
