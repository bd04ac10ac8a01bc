"""A simulation table for the screen: in the paper's layout, with its values beside ours."""

from dataclasses import dataclass

import pandas as pd
from pandas.io.formats.style import Styler

from dqlib.paper.scorecard import CELL, published
from dqlib.paper.tables import COLUMNS, FAMILIES, design_title

STYLES = {
    "caption": "caption-side: top; font-weight: bold; color: inherit",
    "th[colspan]": "text-align: center",
    "td": "white-space: nowrap",
    "td span": "color: #777",
}


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """The table that is saved under `name`, as `tables.flat` gives it or as its CSV file has it."""

    name: str
    table: pd.DataFrame
    decimals: int = 2

    def html(self) -> str:
        """A table for each design, and a note on the columns."""
        columns = {name: column for name, column in COLUMNS.items() if name in self.table}
        rows = self.table.assign(family=self.table.get("family", FAMILIES.get(self.name, "own")))
        cells = self._cells(rows.set_index(["family", *CELL])[list(columns)])
        cells.columns = pd.MultiIndex.from_tuples((c.group, c.heading) for c in columns.values())
        panels = [
            _styled(panel.droplevel(["family", "design"]))
            .set_caption(design_title(family, design))
            .to_html(table_uuid=f"{self.name}_{family}_{design}")
            for (family, design), panel in cells.groupby(["family", "design"], sort=False)
        ]
        notes = ["n is the number of rows in each group, and Level the confidence level."]
        if self.name in FAMILIES:
            notes.append("The paper's printed values are in brackets.")
        notes += dict.fromkeys(f"{c.heading}: {c.meaning}." for c in columns.values())
        return "".join([*panels, f'<p style="font-size: 0.88em">{" ".join(notes)}</p>'])

    def _cells(self, ours: pd.DataFrame) -> pd.DataFrame:
        """Our values as text, each with the paper's after it if there is one."""
        cells = ours.map(lambda x: f"{x:.{self.decimals}f}", na_action="ignore").fillna("–")
        if self.name not in FAMILIES:
            return cells
        printed = published(int(self.name.removeprefix("table")))
        theirs = printed.map(lambda x: f" <span>({x:.2f})</span>")
        beside = theirs.reindex(ours.index.droplevel("family"), columns=ours.columns, fill_value="")
        return cells + beside.set_axis(ours.index)

    _repr_html_ = html

    def __repr__(self) -> str:
        return str(self.table.round(self.decimals).to_string(index=False))


def _styled(panel: pd.DataFrame) -> Styler:
    return (
        Styler(panel.rename_axis(["n", "Level"]), cell_ids=False)
        .format_index({0: "{:,}", 1: lambda level: f"{level:.3g}".ljust(4, "0")})
        .set_table_attributes('class="dataframe"')
        .set_table_styles([{"selector": key, "props": css} for key, css in STYLES.items()])
    )
