"""The careful reading of a column of cells: the decimal mark, numbers, and what must stay text."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dqlib.errors import InputError, warn
from dqlib.files.missing import Codes
from dqlib.files.text import is_missing
from dqlib.sample.columns import ticked_options

#: For each decimal mark, the characters that may group thousands.
GROUPING = {".": ",' \u202f’", ",": ".' \u202f’"}
#: A whole number with this many digits is an id, and would lose some as a float.
ID_DIGITS = 16
#: The distinct values of a column that are asked what the decimal mark is.
WITNESSES = 5000


def _number_pattern(decimal: str) -> re.Pattern[str]:
    point, digits = re.escape(decimal), rf"(?:\d+|[1-9]\d{{0,2}}(?:[{GROUPING[decimal]}]\d{{3}})+)"
    body = rf"(?:{digits}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|inf|infinity"
    return re.compile(rf"[+\-−]?(?:{body})", re.IGNORECASE)


NUMBER = {decimal: _number_pattern(decimal) for decimal in GROUPING}
TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", groups) for mark, groups in GROUPING.items()}


def marks_of(text: str) -> list[str]:
    """The decimal marks under which a text is a number."""
    return [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not marks_of(cell)


@dataclass(frozen=True, eq=False)
class Cells:
    """A column of clean cells, as its distinct values. Those that mean "missing" are left out."""

    codes: np.ndarray  # each row's key in `distinct`
    distinct: dict[int, Any]
    lines: pd.Index

    @classmethod
    def of(cls, column: pd.Series, missing: Codes | None = None) -> "Cells":
        codes, uniques = pd.factorize(column)
        distinct = {i: cell for i, cell in enumerate(uniques.tolist()) if not is_missing(cell)}
        if missing:  # words must go now, or they would make a column of numbers text
            distinct = {i: x for i, x in distinct.items() if not (is_word(x) and x in missing)}
        return cls(codes, distinct, column.index)

    def cite(self, key: int) -> str:
        return f"{self.distinct[key]!r} in line {self.lines[np.argmax(self.codes == key)]}"

    def lists(self) -> list[list[int]]:
        """The options that each value ticks, if the column could hold such lists."""
        found = []
        for cell in self.distinct.values():
            if options := ticked_options(str(cell)):
                found.append(options)
            elif "," in str(cell) and not is_word(cell):
                return []
        return found if any(len(options) > 1 for options in found) else []

    def holds_lists(self) -> bool:
        """Whether "1,2" is far likelier to be two ticked options than a number."""
        lists = self.lists()
        if any(len(options) > 2 for options in lists):
            return True
        pairs = [options for options in lists if len(options) == 2]
        alone = {options[0] for options in lists if len(options) == 1}
        return (
            all(0 < first < second for first, second in pairs)
            and any(second not in (5, 25) for _, second in pairs)  # not halves and quarters
            and any(alone.intersection(pair) for pair in pairs)
        )

    def parse(self, decimal: str, keep_lists: bool) -> pd.Series:
        """Numbers if every cell is a number. Otherwise text, so that nothing is lost."""
        values: dict[int, Any]
        if keep_lists and self.holds_lists():
            values = {i: str(cell) for i, cell in self.distinct.items()}
        else:
            values = {i: _number(cell, decimal) for i, cell in self.distinct.items()}
            if None in values.values():
                # Numbers beside a stray word get a decimal point, so that only the word is blamed.
                values = {
                    i: str(x if isinstance(x, float) and decimal == "," else self.distinct[i])
                    for i, x in values.items()
                }
            else:
                _note_merged_spellings(self.distinct, values)
        parsed = pd.Series(list(values.values()), list(values), dtype=None if values else float)
        if (self.codes < 0).any() or len(values) <= self.codes.max():
            return parsed.reindex(self.codes).set_axis(self.lines)
        return parsed.take(self.codes).set_axis(self.lines)


@dataclass
class Evidence:
    """What the numbers of a file say about its decimal mark. Each entry cites a cell."""

    delimiter: str | None
    proof: dict[str, str] = field(default_factory=dict)  # numbers that only one mark explains
    doubt: str | None = None  # a number that both explain, in different ways
    presumed: bool = False  # there is such a number, but its likely reading is clear

    def hear(self, columns: Iterable[Cells]) -> "Evidence":
        for column in columns:
            # In a comma-separated file, "1,2" alone is too little to mean a decimal comma.
            if not (column.lists() if self.delimiter == "," else column.holds_lists()):
                self._hear(column)
        return self

    def _hear(self, column: Cells) -> None:
        texts = [(i, cell) for i, cell in column.distinct.items() if isinstance(cell, str)]
        readings = [(i, text, marks_of(text)) for i, text in texts[:WITNESSES]]
        if sum(bool(marks) for _, _, marks in readings) <= len(readings) / 2:
            return  # a column of text
        for key, text, marks in readings:
            if len(marks) == 1:
                if marks[0] not in self.proof:
                    self.proof[marks[0]] = column.cite(key)
            elif marks and "." in text and "," not in text and self.delimiter != ";":
                self.presumed = True  # beside commas and tabs, 1.234 has a decimal point
            elif marks and self.doubt is None and re.search("[.,]", text):
                self.doubt = column.cite(key)

    def decimal(self, unread: Callable[[], Sequence[Cells]]) -> str:
        """The decimal mark. The `unread` columns are asked only if the others leave it open."""
        if not self.proof and (self.doubt or self.presumed):
            others = Evidence(self.delimiter).hear(unread()).proof
            if len(others) == 1:
                return next(iter(others))
        if len(self.proof) == 1 or not (self.proof or self.doubt):
            return next(iter(self.proof), ".")
        cause = f"{self.doubt} can be read two ways"
        if self.proof:
            cause = f"both {' and '.join(self.proof.values())} occur"
        raise InputError(
            f"the decimal mark is ambiguous: {cause}. Give decimal='.' or decimal=',', or leave "
            "out a column that you do not need with columns=."
        )


def _number(cell: Any, decimal: str) -> int | float | None:
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float) else None
    if not NUMBER[decimal].fullmatch(cell):
        return None
    digits = cell.translate(TO_PYTHON[decimal])
    if not digits.lstrip("+-").isdigit():
        return float(digits)
    return int(digits) if len(digits) < ID_DIGITS else None


def _note_merged_spellings(texts: dict[int, Any], values: dict[int, Any]) -> None:
    """1.1 and 1.10, or 1 and 01, are one number, but may be two ids."""
    first: dict[tuple[type, Any], Any] = {}
    for i, value in values.items():
        twin = first.setdefault((type(value), value), texts[i])
        if twin != texts[i] and str(twin).strip("0") == str(texts[i]).strip("0") and value:
            warn(
                f"{twin!r} and {texts[i]!r} in one column were read as the same number. If they "
                "are different ids, put a letter before each."
            )
            return
