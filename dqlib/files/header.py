"""The top of a text file or a sheet: which line holds the names, and where the data start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from dqlib.errors import InputError
from dqlib.files.cells import is_word
from dqlib.files.table import Codes, Reading
from dqlib.files.text import is_missing
from dqlib.notes import Note, warn

#: The rows that are looked at, not counting empty ones.
SAMPLE_ROWS = 200
SURVEYMONKEY_WORDS = ("Response", "Open-Ended Response")
QUALTRICS_STARTS = ('{"ImportId"', "{'ImportId'")
TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


@dataclass(frozen=True)
class Row:
    line: int  # the last, if a cell spans several
    cells: Sequence[Any]  # clean; an empty one is ""

    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    def all_words(self) -> bool:
        return all(map(is_word, self.filled()))

    def cell(self, position: int) -> Any:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Top:
    header: Row
    last_line: int  # the data start below it
    sample: list[Row]  # the first rows of data, none of them empty

    def check_last_row(self, line: int, first_cell: Any) -> None:
        """A spreadsheet's row of totals would pass for one more, very large, observation."""
        word = str(first_cell).strip(" :").casefold()
        is_category = any(first_cell in row.cells for row in self.sample if row.line < line)
        if word in TOTALS and not is_category:
            warn(
                Note(
                    "total-row",
                    f"Line {line}, the last, starts with {first_cell!r} and was read as a row of "
                    "data. If it sums up the rows above, delete it from the file.",
                )
            )


def column_names(cells: Iterable[Any]) -> list[str]:
    return [f"column {k}" if cell == "" else str(cell) for k, cell in enumerate(cells, 1)]


def read_top(source: Iterable[Row], reading: Reading) -> Top:
    rows = _first_rows(source, reading)
    filled = [row for row in rows if row.filled()]
    if len(filled) < 2:
        raise InputError("there are no rows of data.")
    if reading.header is None:
        header = _find_header(filled[:SAMPLE_ROWS])
    else:
        header = next((row for row in rows if row.line >= reading.header), Row(0, []))
        if not header.filled():
            raise InputError(f"header={reading.header} names a line that is empty or past the end.")
    below = [row for row in rows if row.line > header.line]
    skip = _exported_lines(below) if reading.skip is None else reading.skip
    if reading.header is None and reading.skip is None and not skip:
        header = _settle_two_headers(header, below, Codes.of(chain(*reading.missing.values())))
        below = [row for row in rows if row.line > header.line]
    sample = [row for row in below[skip:] if row.filled()]
    if not sample:
        raise InputError(f"there are no rows of data{f' after skip={skip}' if skip else ''}.")
    return Top(header, [header, *below][skip].line, sample)


def _first_rows(source: Iterable[Row], reading: Reading) -> list[Row]:
    rows, wanted = [], SAMPLE_ROWS + (reading.skip or 0)
    for row in source:
        rows.append(row)
        if row.line >= (reading.header or 0) and row.filled():
            wanted -= 1
        if wanted < 0:
            break
    return rows


def _find_header(rows: list[Row]) -> Row:
    """The first line as wide as the data; or a line above, if that is what holds the names."""
    counts = np.array([len(row.filled()) for row in rows])
    typical = np.quantile(counts, 0.9, method="lower")
    first = int(np.argmax(counts >= typical))
    if _is_surveymonkey(rows[1], rows[2:]):
        return rows[0]  # a question with several columns is named above its first only
    later = rows[first + 1 :]
    if first and (not rows[first].all_words() or _recurs(rows[first], later)):
        # This is data, perhaps, below a header that leaves names blank.
        for row, count in zip(rows[:first], counts, strict=False):
            if row.all_words() and (count >= max(typical / 2, 2) or _lacks_row_names(row, rows)):
                return row
    elif first == 1 and _lacks_row_names(rows[0], rows) and all(row.all_words() for row in later):
        _check_is_title(rows[0], rows[1])
    if not any(map(is_word, rows[first].filled())):
        raise InputError(
            f"line {rows[first].line} holds numbers where column names are expected. Add a "
            "line of names, or give their line with header=."
        )
    return rows[first]


def _recurs(row: Row, later: list[Row]) -> bool:
    """Whether a word turns up again in its column, as answers do and names do not."""
    others = [other for other in later if other.cells != row.cells]  # a header may be repeated
    filled = [k for k, cell in enumerate(row.cells) if cell != ""]
    return any(other.cell(k) == row.cells[k] for k in filled for other in others)


def _lacks_row_names(header: Row, rows: list[Row]) -> bool:
    """Whether a line names every column but the first, as R and pandas write it."""
    below = [row for row in rows if row.line > header.line]
    if header.cells[0] == "":
        return len(header.filled()) == len(header.cells) - 1
    is_one_short = all(len(row.cells) == len(header.cells) + 1 for row in below)
    return is_one_short and len({row.cells[0] for row in below}) == len(below)


def _check_is_title(above: Row, row: Row) -> None:
    """In a table of words that never recur, nothing shows which line holds the names."""
    if len(above.filled()) > 1 and row.line == above.line + 1:
        raise InputError(
            f"lines {above.line} and {row.line} both look like column names. Give header="
            f"{above.line} if the first column holds the names of rows, or header={row.line} if "
            f"line {above.line} is a title."
        )


def _exported_lines(below: list[Row]) -> int:
    """The lines that Qualtrics or SurveyMonkey put between the names and the data."""
    filled = [(count, row) for count, row in enumerate(below, 1) if row.filled()]
    for count, row in filled[:2]:
        if any(str(cell).startswith(QUALTRICS_STARTS) for cell in row.cells):
            return count
    if filled and _is_surveymonkey(filled[0][1], [row for _, row in filled[1:]]):
        return filled[0][0]
    return 0


def _is_surveymonkey(row: Row, later: list[Row]) -> bool:
    """No respondent's id, and "Response" above columns that never hold that word again."""
    marked = [k for k, cell in enumerate(row.cells) if cell in SURVEYMONKEY_WORDS]
    repeated = any(other.cell(k) == row.cells[k] for k in marked for other in later)
    return bool(marked) and "" in row.cells and row.all_words() and not repeated


def _settle_two_headers(header: Row, below: list[Row], missing: Codes) -> Row:
    """The header, when the line below it may be names too: words above columns of numbers."""
    filled = [row for row in below if row.filled()]
    if len(filled) < 2 or not (header.all_words() and filled[0].all_words()):
        return header
    second, *later = filled
    words = [k for k, cell in enumerate(second.cells) if not (is_missing(cell) or cell in missing)]
    above_numbers = [k for k in words if np.mean([not is_word(r.cell(k)) for r in later]) > 0.5]
    complete = len(words) >= len(header.filled())
    unique = [k for k in above_numbers if all(r.cell(k) != second.cells[k] for r in later)]
    if not (above_numbers if complete else len(unique) > 1):
        return header
    skip = below.index(second) + 1
    if complete and skip > 1:
        return second  # an empty line sets the title apart
    raise InputError(
        f"lines {header.line} and {second.line} both look like column names. If line "
        f"{header.line} holds the names, give skip={skip} to leave out line {second.line}, or "
        f"skip=0 to keep it as data. If line {header.line} is a title, give header={second.line}."
    )
