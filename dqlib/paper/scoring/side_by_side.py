"""A simulation table for the screen: in the paper's layout, with its values beside ours."""

import re
from dataclasses import dataclass
from itertools import groupby

import jinja2
import pandas as pd

from dqlib.paper.scorecard import CELL, published
from dqlib.paper.tables import COLUMNS, FAMILIES, design_title

PAGE = jinja2.Template(
    """<table class="simulation">
<thead>
<tr><th></th><th></th>
{%- for heading, span in groups %}
<th colspan="{{ span }}" style="text-align: center">{{ heading }}</th>
{%- endfor %}</tr>
<tr><th style="text-align: right">n</th><th style="text-align: right">Level</th>
{%- for column in columns %}<th style="text-align: right">{{ column.heading }}</th>{% endfor %}</tr>
</thead>
{%- for title, rows in panels.items() %}
<tbody>
<tr><th colspan="{{ columns | length + 2 }}" style="text-align: center">{{ title }}</th></tr>
{%- for row in rows %}
<tr>{% for ours, printed in row %}<td style="text-align: right; white-space: nowrap">{{ ours }}
{%- if printed %} <span style="color: #777">({{ printed }})</span>{% endif %}</td>{% endfor %}</tr>
{%- endfor %}
</tbody>
{%- endfor %}
</table>
<p style="font-size: 0.88em">{{ note }}</p>""",
    autoescape=True,
)


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """The table that is saved under `name`, as `tables.flat` gives it or as its CSV file has it."""

    name: str
    table: pd.DataFrame
    decimals: int = 2

    def _panels(self) -> dict[str, list[list[tuple[str, str]]]]:
        """For each design, its rows of cells; a cell is our value and the paper's, if any."""
        number = re.fullmatch(r"table(\d)", self.name)
        printed = published(int(number[1])).stack().to_dict() if number else {}
        panels: dict[str, list[list[tuple[str, str]]]] = {}
        for row in self.table.to_dict("records"):
            design, n, level = (row[key] for key in CELL)
            cells = [(f"{n:,}", ""), (f"{level:.3g}".ljust(4, "0"), "")]
            for column in self._measures:
                theirs = printed.get((design, n, level, column))
                ours = "–" if pd.isna(row[column]) else f"{row[column]:.{self.decimals}f}"
                cells.append((ours, "" if theirs is None else f"{theirs:.2f}"))
            family = row.get("family") or FAMILIES.get(self.name, "own")
            panels.setdefault(design_title(family, design), []).append(cells)
        return panels

    @property
    def _measures(self) -> list[str]:
        return [column for column in COLUMNS if column in self.table]

    def html(self) -> str:
        columns = [COLUMNS[name] for name in self._measures]
        groups = groupby(columns, lambda column: column.group)
        notes = ["n is the number of rows in each group, and Level the confidence level."]
        if self.name in FAMILIES:
            notes.append("The paper's printed values are in brackets.")
        notes += dict.fromkeys(f"{column.heading}: {column.meaning}." for column in columns)
        return PAGE.render(
            groups=[(heading, len(list(members))) for heading, members in groups],
            columns=columns,
            panels=self._panels(),
            note=" ".join(notes),
        )

    _repr_html_ = html

    def __repr__(self) -> str:
        return str(self.table.round(self.decimals).to_string(index=False))
