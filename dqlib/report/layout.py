"""A table of finished cells, cut to fit the page and set by pandas as text, HTML or LaTeX."""

import html
import itertools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from dqlib.files.write import LATEX

#: The characters in a line of a table that fits a page or a screen, and of a column's heading.
PAGE_WIDTH = 84
SCREEN_WIDTH = 120
HEADING_WIDTH = 24
NARROW_HEADING = 9
GAP = 2
STYLE = (
    "<style>div.dq-table .dataframe :is(th, td) {text-align: center} "
    "div.dq-table .dataframe tr > :first-child {text-align: left}</style>"
)
MATHEMATICS = {"-": "$-$", "inf": r"$\infty$", "<": "$<$", "≤": r"$\leq$"}

#: A heading that neighbouring columns share (their family), the column's own, and its cells.
Column = tuple[str, str, Sequence[str]]


@dataclass(frozen=True, repr=False)
class Table:
    """It shows itself in a notebook. A row without cells is a heading for the rows below it."""

    stub: str  # the heading of the rows' names
    rows: Sequence[str]
    columns: Sequence[Column]
    note: str = ""
    labelled: str | None = None  # the family whose cells hold the user's labels, and not numbers

    @property
    def sections(self) -> list[int]:
        cells = zip(*(cells for _, _, cells in self.columns), strict=True)
        return [position for position, row in enumerate(cells) if not any(row)]

    def stub_column(self, name: Callable[[str], str], section: Callable[[str], str]) -> Column:
        sections = self.sections
        cells = [section(row) if at in sections else name(row) for at, row in enumerate(self.rows)]
        return "", self.stub, cells

    @property
    def stub_width(self) -> int:
        return _width([self.stub_column(str, lambda _: "")])

    def panels(self, width: int, heading: int = HEADING_WIDTH) -> list[Sequence[Column]]:
        """The columns; if they are too wide for a page, in parts to stand one above the other."""
        room = max(width + GAP - self.stub_width, HEADING_WIDTH)
        if _width(self.columns, heading) <= room:
            return [self.columns]
        parts: list[Sequence[Column]] = []
        for _, members in _families(self.columns):
            count = -(-_width(members, heading) // room)
            size = -(-len(members) // count)
            parts += [members[start : start + size] for start in range(0, len(members), size)]
        return parts

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def _families(columns: Sequence[Column]) -> list[tuple[str, list[Column]]]:
    runs = itertools.groupby(columns, lambda column: column[0])
    return [(family, list(members)) for family, members in runs]


def _heading_lines(column: Column, width: int = HEADING_WIDTH) -> list[str]:
    _, heading, cells = column
    return textwrap.wrap(heading, max([width, *map(len, [*cells, *heading.split()])])) or [""]


def _width(columns: Sequence[Column], heading: int = HEADING_WIDTH) -> int:
    return sum(max(map(len, [*_heading_lines(each, heading), *each[2]])) + GAP for each in columns)


def _frame(columns: Sequence[Column]) -> pd.DataFrame:
    families, headings, cells = zip(*columns, strict=True)
    names = pd.MultiIndex.from_arrays([families, headings]) if any(families) else headings
    return pd.DataFrame(zip(*cells, strict=True), columns=names, dtype=object)


def as_text(table: Table) -> str:
    panels = "\n\n".join(_text_panel(table, panel) for panel in table.panels(PAGE_WIDTH))
    return "\n".join([panels, *textwrap.wrap(table.note, PAGE_WIDTH)])


def _text_panel(table: Table, panel: Sequence[Column]) -> str:
    # pandas neither wraps a heading nor rules a family, so the headings go in as rows.
    columns = [table.stub_column(str, lambda _: ""), *panel]
    upward = itertools.zip_longest(*(_heading_lines(each)[::-1] for each in columns), fillvalue="")
    rows = [*reversed(list(upward)), *zip(*(cells for _, _, cells in columns), strict=True)]
    widths = [table.stub_width - GAP]
    rules = [" " * widths[0]]
    for family, members in _families(panel):
        room = max(_width(members) - GAP, len(family))
        others = [_width([each]) for each in members[1:]]
        widths += [room + GAP - sum(others), *others]
        is_ruled = room > len(family) + 3
        rules.append(f" {family} ".center(room, "-") if is_ruled else family.center(room))
    frame = pd.DataFrame([(name.ljust(widths[0]), *cells) for name, *cells in rows], dtype=object)
    spaces = [widths[0], *(width - 1 for width in widths[1:])]  # pandas adds one
    lines = frame.to_string(header=False, index=False, col_space=spaces).split("\n")
    for row in table.sections:
        lines[row - len(table.rows)] = f"[{table.rows[row]}]"
    if any(family for family, _, _ in panel):
        lines.insert(0, (" " * GAP).join(rules))
    return "\n".join(line.rstrip() for line in lines)


def as_html(table: Table, heading: Sequence[str] = ()) -> str:
    """The table, under the lines of a `heading`, of which the first is bold."""
    lines = [html.escape(line) for line in heading]
    above = f"<p><strong>{lines[0]}</strong><br>{'<br>'.join(lines[1:])}</p>" if lines else ""
    panels = "".join(_html_panel(table, panel) for panel in table.panels(SCREEN_WIDTH))
    note = f"<p><small>{html.escape(table.note)}</small></p>" if table.note else ""
    return f'<div class="dq-table tex2jax_ignore mathjax_ignore">{STYLE}{above}{panels}{note}</div>'


def _html_panel(table: Table, panel: Sequence[Column]) -> str:
    _, _, rows = table.stub_column(html.escape, lambda name: f"<b>{html.escape(name)}</b>")
    columns: list[Column] = [("", html.escape(table.stub), rows)]
    for family, heading, cells in panel:
        columns.append((html.escape(family), html.escape(heading), [*map(html.escape, cells)]))
    page = _frame(columns).to_html(index=False, escape=False, border=0, sparsify=True)
    return "".join(line.strip() for line in page.split("\n"))


def as_latex(*tables: Table) -> str:
    """Each table as a booktabs `tabular`; a wide one as several, so that a page can break."""
    parts = []
    for table in tables:
        # Narrow headings let more columns stand side by side.
        heading = NARROW_HEADING if len(table.panels(PAGE_WIDTH)) > 2 else HEADING_WIDTH
        *others, last = table.panels(PAGE_WIDTH, heading)
        parts += [_latex_panel(table, panel, heading, note="") for panel in others]
        parts.append(_latex_panel(table, last, heading, table.note))
    return "\n\\medskip\n".join(parts)


def _latex_panel(table: Table, panel: Sequence[Column], heading: int, note: str) -> str:
    def set_column(column: Column, cell: Callable[[str], str]) -> Column:
        family, _, cells = column
        lines = [_escape(line) for line in _heading_lines(column, heading)]
        stacked = lines[0] if len(lines) == 1 else r"\shortstack{" + r" \\ ".join(lines) + "}"
        return _escape(family), stacked, [cell(each) for each in cells]

    stub = table.stub_column(_escape, lambda name: rf"\rlap{{\textit{{{_escape(name)}}}}}")
    columns = [set_column(stub, str)]
    columns += [
        set_column(each, _escape if each[0] == table.labelled else _typeset) for each in panel
    ]
    lines = (
        _frame(columns)
        .style.hide(axis="index")
        .to_latex(
            column_format="l" + "c" * len(panel),
            hrules=True,
            multicol_align="c",
            sparse_columns=True,
        )
        .split("\n")
    )
    # pandas has no rules under the families, and no notes.
    if any(family for family, _, _ in panel):
        ends = itertools.accumulate((len(members) for _, members in _families(panel)), initial=2)
        rules = (rf"\cmidrule(lr){{{start}-{end - 1}}}" for start, end in itertools.pairwise(ends))
        lines.insert(lines.index(r"\toprule") + 2, " ".join(rules))
    width = min(table.stub_width + _width(panel, heading), PAGE_WIDTH)
    foot = lines.index(r"\end{tabular}")
    lines[foot:foot] = [
        rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {_escape(line)}}} \\"
        for line in textwrap.wrap(note, width)
    ]
    return "\n".join(lines)


def _escape(text: str) -> str:
    return text.translate(LATEX)


def _typeset(numbers: str) -> str:
    for plain, typeset in MATHEMATICS.items():
        numbers = numbers.replace(plain, typeset)
    return numbers
