"""A column of cells, as numbers or as the text that it must stay, and the file's decimal mark.

`PlainNumbers` is the quick reading. Whatever it finds in doubt is left to the careful `Cells`.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dqlib.errors import InputError
from dqlib.files.table import Codes
from dqlib.files.text import Bytes, clean_cells, is_missing
from dqlib.notes import Note, warn
from dqlib.sample.columns import ticked_options

#: For each decimal mark, the characters that may group thousands.
GROUPING = {".": ",' \u202f’", ",": ".' \u202f’"}
#: A whole number with this many digits is an id, and would lose some as a float.
ID_DIGITS = 16
#: The distinct values of a column that are asked what the decimal mark is.
WITNESSES = 5000
WIDEST = 127
#: The first cells with a decimal mark, among which one must leave no doubt about it.
FIRST_MARKED = 200
ZERO, NINE, POINT, COMMA = b"09.,"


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

    def parse(self, decimal: str, keep_lists: bool, recoded: bool) -> pd.Series:
        """Numbers if every cell is a number. Otherwise text, so that nothing is lost.

        A column that is to be `recoded` has its numbers read even beside words.
        """
        values: dict[int, Any]
        if keep_lists and self.holds_lists():
            values = {i: str(cell) for i, cell in self.distinct.items()}
        else:
            values = {i: _number(cell, decimal) for i, cell in self.distinct.items()}
            if recoded:
                values = {i: self.distinct[i] if x is None else x for i, x in values.items()}
            elif None in values.values():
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
                Note(
                    "merged-ids",
                    f"{twin!r} and {texts[i]!r} in one column were read as the same number. If "
                    "they are different ids, put a letter before each.",
                )
            )
            return


class PlainNumbers:
    """Gathers a column block by block, for as long as it holds only numbers such as -12.5."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal
        self.proof: str | None = None  # cites the cell that showed what the decimal mark is
        self.is_blank = True
        self._is_whole = True
        self._values = bytearray()  # doubles; it grows in place, with no second copy
        self._widths = bytearray()  # of each cell; negative if the cell is padded with zeros

    def add(self, cells: pa.Array, lines: np.ndarray) -> bool:
        """Take these raw cells too, and say so, if all are plain numbers or missing."""
        block = Bytes.of(cells)
        symbols = _symbols(block.data)
        if any(symbol <= " " or not symbol.isascii() for symbol in symbols):
            block = Bytes.of(clean_cells(cells))
            symbols = _symbols(block.data)
        present = ~block.missing() if symbols else block.widths > 0
        has_gaps = not present.all()
        if has_gaps:
            block, lines = Bytes.of(block.cells.filter(present)), lines[present]
            symbols = symbols and _symbols(block.data)
        values = self._numbers(block, symbols, lines) if len(lines) else np.empty(0)
        if values is None:
            return False
        widths = block.widths.astype(np.int8)
        widths[_padded(block, has_decimals=bool(symbols))] *= -1
        if has_gaps:
            values, widths = _spread(values, present, np.nan), _spread(widths, present, 0)
        self.is_blank &= not len(lines)
        self._is_whole &= not (symbols or has_gaps)
        self._values += values.data
        self._widths += widths.data
        return True

    def _numbers(self, block: Bytes, symbols: set[str], lines: np.ndarray) -> np.ndarray | None:
        widest, marks = block.widths.max(), symbols & set(".,")
        if widest > WIDEST or len(marks) > 1 or symbols - set(".,eE"):
            return None
        cells = block.cells
        if "," in marks:
            data = block.data + (block.data == COMMA) * np.uint8(POINT - COMMA)
            buffers = [None, pa.py_buffer(block.offsets), pa.py_buffer(data)]
            cells = pa.Array.from_buffers(pa.string(), len(cells), buffers)
        try:
            parsed = cells.cast(pa.float64() if symbols or ord("+") in block.data else pa.int64())
        except pa.ArrowInvalid:
            return None
        numbers: np.ndarray = parsed.to_numpy().astype(float, copy=False)
        if widest >= ID_DIGITS and (not marks or np.abs(numbers).max() >= 10 ** (ID_DIGITS - 2)):
            return None
        if marks and self.decimal is None:
            self._look_for_proof(block, lines, *marks)
        return numbers if marks <= {self.decimal} else None

    def _look_for_proof(self, block: Bytes, lines: np.ndarray, mark: str) -> None:
        marked = np.flatnonzero(block.data == ord(mark))[:FIRST_MARKED]
        for row in np.searchsorted(block.offsets, marked, side="right") - 1:
            text = block.cells[row].as_py()
            if marks_of(text) == [mark] and not ticked_options(text):
                self.decimal, self.proof = mark, f"{text!r} in line {lines[row]}"
                return

    def has_merged_spellings(self) -> bool:
        """Whether a number is written both with and without needless zeros."""
        values, widths = np.frombuffer(self._values), np.frombuffer(self._widths, np.int8)
        padded = (widths < 0) & (values != 0)
        if not padded.any():
            return False
        suspects = values[padded]
        twin = pc.index_in(values, pa.array(suspects)).fill_null(-1).to_numpy()
        found = twin >= 0
        return bool((np.abs(widths[found]) != -widths[padded][twin[found]]).any())

    def finish(self, lines: pd.Index) -> pd.Series:
        """The column. The memory that gathered it is handed over or freed."""
        values: np.ndarray = np.frombuffer(self._values)
        self._values, self._widths = bytearray(), bytearray()
        if self._is_whole:
            whole = values.view(np.int64)
            whole[:] = values
            values = whole
        return pd.Series(values, lines, copy=False)


def _spread(values: np.ndarray, present: np.ndarray, filler: float) -> np.ndarray:
    spread = np.full(len(present), filler, dtype=values.dtype)
    spread[present] = values
    return spread


def _symbols(data: np.ndarray) -> set[str]:
    """The characters in a block other than digits and signs; of the spaces, at least one."""
    low, high = data.min(initial=ZERO), data.max(initial=NINE)
    found = [mark for mark in b".,/" if low <= mark and mark in data]
    if low < ord("+"):
        found.append(low)
    if high > NINE:
        found.extend(np.flatnonzero(np.bincount(data[data > NINE])))
    return set(map(chr, found))


def _padded(block: Bytes, has_decimals: bool) -> np.ndarray:
    """The rows of cells such as 01 and 1.10, whose number has a shorter spelling."""
    starts, ends = block.offsets[:-1], block.offsets[1:]
    leading = np.flatnonzero((block.at(starts) == ZERO) & (block.widths > 1))
    if not has_decimals:
        return leading
    # The marks and signs come before the digits in ASCII.
    leading = leading[block.at(starts[leading] + 1) >= ZERO]
    trailing = np.flatnonzero((block.at(ends - 1) == ZERO) & (block.widths > 2))
    return np.concatenate([leading, trailing[block.at(ends[trailing] - 2) >= ZERO]])
