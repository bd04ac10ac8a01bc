"""The quick reading of a column of plain numbers. Whatever is in doubt is left to `cells`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dqlib.files.cells import ID_DIGITS, marks_of
from dqlib.files.text import Bytes, clean_cells
from dqlib.sample.columns import ticked_options

WIDEST = 127
#: The first cells with a decimal mark, among which one must leave no doubt about it.
WITNESSES = 200
ZERO, NINE, POINT, COMMA = b"09.,"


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
        marked = np.flatnonzero(block.data == ord(mark))[:WITNESSES]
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
