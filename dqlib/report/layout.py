"""A table of finished cells, cut to fit the page and set by pandas as text, HTML or LaTeX."""

import html
import itertools
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from dqlib.errors import visible
from dqlib.report.latex import escape, requirements

#: The characters in a line of a table in plain text, in print and on a screen; and of a heading.
PAGE_WIDTH = 84
PRINT_WIDTH = 100
SCREEN_WIDTH = 120
HEADING_WIDTH = 24
#: The same for the 345 points of LaTeX's `article`, in its usual type and in that of footnotes.
LATEX_WIDTH, SMALL_LATEX_WIDTH = 68, 86
NARROW_HEADING = 9
GAP = 2
STYLE = (
    "<style>div.dq-table .dataframe :is(th, td) {text-align: center} "
    "div.dq-table .dataframe tr > :first-child {text-align: left}</style>"
)
SMALL_TYPE = "{\\footnotesize\\setlength{\\tabcolsep}{3pt}%%\n%s}\n"
#: The lines of LaTeX that fill a page beside a caption, and the most rows of one part.
PAGE_LINES, MOST_ROWS = 46, 32
#: A float cannot go on to the next page, so inside one the file ends it and begins another.
NEXT_PAGE = r"""
\expandafter\ifx\csname @captype\endcsname\relax\medskip\else
\end{table}\begin{table}[htp]\centering\textit{\tablename, continued}\par\smallskip\fi
"""
NUMBERS = re.compile(r"([-\d.,\[\] <≤]|inf|n/a)+")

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

    def __post_init__(self) -> None:
        shown = {
            "stub": visible(self.stub),
            "rows": [*map(visible, self.rows)],
            "columns": [(visible(a), visible(b), [*map(visible, c)]) for a, b, c in self.columns],
            "note": visible(self.note),
            "labelled": self.labelled and visible(self.labelled),
        }
        for name, value in shown.items():
            object.__setattr__(self, name, value)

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
        can_grow = False  # whole families share a part, where they fit
        for _, members in families(self.columns):
            if can_grow and _width([*parts[-1], *members], heading) <= room:
                parts[-1] = [*parts[-1], *members]
                continue
            count = -(-_width(members, heading) // room)
            size = -(-len(members) // count)
            if count > 1:  # no part may be too wide
                size = min(size, max(room // max(_width([each], heading) for each in members), 1))
            parts += [members[start : start + size] for start in range(0, len(members), size)]
            can_grow = count == 1
        return parts

    def heading_width(self, width: int) -> int:
        """On paper. Narrow headings let more columns stand side by side."""
        return HEADING_WIDTH if len(self.panels(width)) == 1 else NARROW_HEADING

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def families(columns: Sequence[Column]) -> list[tuple[str, list[Column]]]:
    runs = itertools.groupby(columns, lambda column: column[0])
    return [(family, list(members)) for family, members in runs]


def _heading_lines(column: Column, width: int = HEADING_WIDTH) -> list[str]:
    _, heading, cells = column
    return textwrap.wrap(heading, max([width, *map(len, [*cells, *heading.split()])])) or [""]


def _width(columns: Sequence[Column], heading: int = HEADING_WIDTH) -> int:
    return sum(max(map(len, [*_heading_lines(each, heading), *each[2]])) + GAP for each in columns)


def _frame(columns: Sequence[Column]) -> pd.DataFrame:
    shared, headings, cells = zip(*columns, strict=True)
    names = pd.MultiIndex.from_arrays([shared, headings]) if any(shared) else headings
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
    for family, members in families(panel):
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
    """Each table as a booktabs `tabular`; a wide one in small type, and if need be in parts."""
    latex, room = "", PAGE_LINES
    for part in (part for table in tables for part in _latex_parts(table)):
        lines = part.count("\n")
        if latex:
            latex += "\n\\medskip\n" if lines <= room else NEXT_PAGE
            room = room if lines <= room else PAGE_LINES
        latex, room = latex + part, room - lines
    return requirements(latex) + latex


def _latex_parts(table: Table) -> Iterator[str]:
    heading = table.heading_width(LATEX_WIDTH)
    panels = table.panels(SMALL_LATEX_WIDTH, heading)
    is_small = table.stub_width + _width(table.columns, heading) > LATEX_WIDTH + GAP
    for panel in panels:
        for start in range(0, len(table.rows), MOST_ROWS):
            rows = slice(start, start + MOST_ROWS)
            columns = [(family, own, cells[rows]) for family, own, cells in panel]
            is_last = panel is panels[-1] and rows.stop >= len(table.rows)
            some = replace(table, rows=table.rows[rows], columns=columns)
            part = _latex_panel(some, columns, heading, table.note if is_last else "")
            yield SMALL_TYPE % part.rstrip() if is_small else part


def _latex_panel(table: Table, panel: Sequence[Column], heading: int, note: str) -> str:
    def set_column(column: Column, cell: Callable[[str], str]) -> Column:
        family, _, cells = column
        room = _width([each for each in panel if each[0] == family], heading)
        shared = _stacked(textwrap.wrap(family, max(room, NARROW_HEADING), break_long_words=False))
        return shared, _stacked(_heading_lines(column, heading)), [cell(each) for each in cells]

    def section(name: str) -> str:
        return rf"\addlinespace\rlap{{\textit{{{escape(name)}}}}}"

    stub = table.stub_column(escape, section)
    columns = [set_column(stub, str)]
    for column in panel:
        is_text = column[0] == table.labelled
        columns.append(set_column(column, escape if is_text else lambda x: escape(typeset(x))))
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
        ends = itertools.accumulate((len(members) for _, members in families(panel)), initial=2)
        rules = (rf"\cmidrule(lr){{{start}-{end - 1}}}" for start, end in itertools.pairwise(ends))
        lines.insert(lines.index(r"\toprule") + 2, " ".join(rules))
    # The note's type is smaller, so more of it fits under the table.
    width = min(int(1.2 * (table.stub_width + _width(panel, heading))), SMALL_LATEX_WIDTH - GAP)
    foot = lines.index(r"\end{tabular}")
    lines[foot:foot] = [
        rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {escape(line)}}} \\"
        for line in textwrap.wrap(note, width)
    ]
    return "\n".join(lines)


def _stacked(lines: Sequence[str]) -> str:
    joined = r" \\ ".join(map(escape, lines))
    return rf"\shortstack{{{joined}}}" if len(lines) > 1 else joined


def typeset(cell: str) -> str:
    """A cell of numbers, with a printer's signs for minus and infinity."""
    return cell.replace("-", "−").replace("inf", "∞") if NUMBERS.fullmatch(cell) else cell
