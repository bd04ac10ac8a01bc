"""Did it replicate? A run's results, held against every printed cell and every claim."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dqlib.files.shipped import shipped
from dqlib.paper.claims import CLAIMS, ESTIMATE_ONLY, EXHIBITS
from dqlib.paper.simulation import REPLICATIONS
from dqlib.paper.tables import COLUMNS as MEASURES

COLUMNS = ["exhibit", "item", "paper", "ours", "tolerance", "status", "reason", "support"]
STATUSES = ["matches", "differs", "not checked"]
CELL = ["design", "n", "level"]


@dataclass(frozen=True)
class Evidence:
    """The folder that one notebook run wrote, and why it cannot be judged, if it cannot."""

    folder: Path | None = None
    excuse: str = ""


NOT_RUN = Evidence(None, "not run")


def published(number: int) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published" / f"table{number}.csv", index_col=CELL)


def tolerance(column: str, printed: float) -> float:
    """Half a printed digit plus four standard errors of the gap between two such studies."""
    if column.startswith("length"):
        return 0.09 if column == "length_boot" else 0.02
    p = np.clip(printed, 0.005, 0.995)
    return float(0.005 + 4 * np.sqrt(2 * p * (1 - p) / REPLICATIONS))


def _verdict(evidence: Evidence, ours: Any, holds: bool, note: str = "") -> tuple[str, str]:
    if evidence.excuse:
        return "not checked", evidence.excuse
    if ours is None:
        return "differs", "the run did not produce it"
    return "matches" if holds else "differs", note


def _cells(evidence: Evidence) -> Iterator[tuple[str, ...]]:
    for number in (1, 2, 3, 4):
        file = evidence.folder and evidence.folder / "tables" / f"table{number}.csv"
        results = pd.read_csv(file, index_col=CELL).stack() if file and file.exists() else {}
        for key, printed in published(number).stack().items():
            design, n, level, column = key
            ours = results.get(key)
            allowed = tolerance(column, printed)
            holds = ours is not None and abs(ours - printed) <= allowed + 1e-12
            item = f"design {design}, n = {n}, level {level:.2f}: {column}"
            values = f"{printed:.2f}", "" if ours is None else f"{ours:.4g}", f"{allowed:.4f}"
            yield f"Table {number}", item, *values, *_verdict(evidence, ours, holds), ""


def _claims(steps: Mapping[str, Evidence]) -> Iterator[tuple[str, ...]]:
    for claim in CLAIMS:
        evidence = steps.get(claim.step, NOT_RUN)
        file = evidence.folder and evidence.folder / "findings.json"
        findings = json.loads(file.read_text()) if file and file.exists() else {}
        ours = findings.get(claim.finding)
        holds = ours is not None and claim.holds(ours)
        status, reason = _verdict(evidence, ours, holds, claim.note)
        values = claim.paper, "" if ours is None else claim.shown(ours), claim.tolerance
        support = claim.support(findings) if status == "matches" else ""
        yield EXHIBITS[claim.step], claim.text, *values, status, reason, support


def score(steps: Mapping[str, Evidence]) -> pd.DataFrame:
    """A row for each claim and each printed cell."""
    rows = [*_claims(steps), *_cells(steps.get("simulations", NOT_RUN))]
    return pd.DataFrame(rows, columns=COLUMNS)


def headline(card: pd.DataFrame) -> str:
    counts = card["status"].value_counts()
    line = ", ".join(f"{status}: {counts.get(status, 0)}" for status in STATUSES)
    if unshown := (card["support"] == ESTIMATE_ONLY).sum():
        line += f". In {unshown} of the matches {ESTIMATE_ONLY}"
    return line


def _markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def _furthest(cells: pd.DataFrame) -> pd.DataFrame:
    """The five cells that use most of their tolerance, or all that differ."""
    gap = (pd.to_numeric(cells["ours"]) - cells["paper"].astype(float)).abs()
    used = (gap / cells["tolerance"].astype(float)).fillna(np.inf)
    count = max(5, (cells["status"] == "differs").sum())
    return cells.loc[used.sort_values(ascending=False, kind="stable").index[:count]]


def in_words(card: pd.DataFrame) -> pd.DataFrame:
    """The rows for a reader, with the heading of a table's column in place of its name."""
    words = {f": {name}$": f". {each.group}: {each.heading}" for name, each in MEASURES.items()}
    return card.assign(item=card["item"].replace(words, regex=True))


def page(card: pd.DataFrame) -> str:
    """The scorecard as Markdown, with the known discrepancies beside it."""
    counts = pd.crosstab(card["exhibit"], card["status"]).reindex(columns=STATUSES, fill_value=0)
    counts["reason"] = card[card["status"] == "not checked"].groupby("exhibit")["reason"].first()
    is_cell = card["exhibit"].str.startswith("Table")
    parts = [
        "# Scorecard",
        "Each row holds one claim of the paper's text, or one printed cell of its tables, against "
        f"this run. Of {len(card)} rows, {headline(card)}.",
        _markdown(counts.fillna("").reset_index()),
        "## Claims in the text",
        "Where the paper gives words and no number, the tolerance is what we take them to mean. "
        "Tests are read off the bands, as in the paper, and no test of our own counts.",
        "A match says that we find what the paper reports. The column `support` says how much that "
        'shows. "The estimate agrees" makes no allowance for sampling error. "The band supports '
        'it" does. A claim that the band "does not show" may still be true, since these bands are '
        "cautious.",
        _markdown(card[~is_cell]),
    ]
    cells = card[is_cell & (card["status"] != "not checked")]
    if len(cells):
        parts += [
            "## Printed cells",
            "These are furthest from the paper, relative to their tolerance. "
            "`scorecard.csv` has them all.",
            _markdown(in_words(_furthest(cells)).drop(columns="support")),
        ]
    discrepancies = shipped("docs/discrepancies.md").read_text(encoding="utf-8")
    return "\n\n".join([*parts, "#" + discrepancies])
