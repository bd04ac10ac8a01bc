"""Excel workbooks: the sheet with the data, its merged cells, and its formulas."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dqlib.errors import InputError, listing
from dqlib.files.cells import Cells, Evidence
from dqlib.files.header import Row, column_names, read_top
from dqlib.files.table import Column, Reading
from dqlib.files.text import clean
from dqlib.notes import Note, warn

#: In a sheet's XML, the end of a cell that has a formula and no value.
FORMULA_ALONE = rb"(/(\w+:)?f>|[<:]f [^>]*/>)\s*(<(\w+:)?v ?/>|<v></v>)?\s*</(\w+:)?c>"
#: openpyxl's warnings about the parts of a workbook that hold no cell's value, and are not read.
NO_VALUES = (
    "style|extension|conditional formatting|header or footer|Print area|Defined names|Title is"
    "|comment|Drawing|chart|image|Unknown type for|invalid dependency"
)


@dataclass(frozen=True, eq=False)
class _Sheet:
    name: str
    grid: pd.DataFrame
    merged: list[tuple[slice, slice]]  # the rows and the columns of each merged cell


def read(path: Path, reading: Reading) -> list[Column]:
    sheets = _xlsx_sheets(path) if _is_xlsx(path) else _xls_sheets(path)
    filled = {sheet.name: sheet for sheet in sheets if not sheet.grid.empty}
    # A sheet of one column beside a real table is a page of notes.
    wide = {name: sheet for name, sheet in filled.items() if min(sheet.grid.shape) > 1}
    sheet = reading.choose_table(wide if wide and reading.table is None else filled, "sheet")
    grid = np.frompyfunc(_clean_cell, 1, 1)(sheet.grid.to_numpy(dtype=object))
    uncalculated = _uncalculated(path, sheet.name)
    for row, position in uncalculated:
        grid[row - 1 : row, position : position + 1] = ""
    # A cell merged across columns may be a title, which must not come to look like the header.
    _fill_merged(grid, [area for area in sheet.merged if grid[area].shape[1] == 1])
    try:
        top = read_top((Row(line, list(row)) for line, row in enumerate(grid, 1)), reading)
    except InputError:
        if uncalculated:  # they may be all the data that there are
            raise InputError(f"a column {_describe(uncalculated, uncalculated[0][1], 0)}") from None
        raise
    _fill_merged(grid, [area for area in sheet.merged if area[0].start >= top.last_line])

    lines = pd.RangeIndex(1, len(grid) + 1, name="line")
    is_data = (lines > top.last_line) & (grid != "").any(axis=1)
    body = pd.DataFrame(grid[is_data], lines[is_data], dtype=object)
    in_use = [k for k, name in enumerate(top.header.cells) if name != "" or body[k].ne("").any()]
    top.check_last_row(body.index[-1], body[in_use[0]].iloc[-1])
    names = column_names(top.header.cells)
    wanted = reading.choose_columns([names[k] for k in in_use])
    cells = [Cells.of(body[in_use[each.position]], each.missing) for each in wanted]
    decimal = reading.decimal or Evidence(None).hear(cells).decimal(
        unread=lambda: [Cells.of(body[k]) for k in in_use]
    )
    columns = []
    for each, column in zip(wanted, cells, strict=True):
        values = column.parse(decimal, keep_lists=not reading.decimal, recoded=bool(each.recode))
        fault = _describe(uncalculated, in_use[each.position], top.last_line)
        if fault:
            warn(Note("faulty-column", f"The column {each.name!r} {fault}"))
        columns.append(Column(each, values, fault=fault))
    return columns


def _uncalculated(path: Path, sheet: str) -> list[tuple[int, int]]:
    """The row and the position of each formula that a program wrote, and nothing calculated.

    Such a cell has no value. Some programs store a 0 in each, and ask to calculate on loading.
    """
    if not _is_xlsx(path):
        return []
    with zipfile.ZipFile(path) as archive:
        book = b"".join(archive.read(name) for name in archive.namelist() if "xl/workbook" in name)
        is_pending = re.search(rb'fullCalcOnLoad="(1|true)"', book) is not None
        suspect = rb"[<:]f[ >]" if is_pending else FORMULA_ALONE
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        if not any(re.search(suspect, archive.read(name)) for name in parts):
            return []
    pairs = zip(_cells(path, sheet, values=False), _cells(path, sheet, values=True), strict=True)
    # This is a second reading, and `_xlsx_sheets` has dealt with the same warnings in the first.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results = {
            (formula.row, formula.column - 1): "" if result.data_type == "str" else result.value
            for formula, result in pairs
            if formula.data_type == "f"
        }
    all_zero = is_pending and set(results.values()) == {0}
    return [place for place, value in results.items() if value is None or all_zero]


def _cells(path: Path, sheet: str, values: bool) -> Iterator[Any]:
    import openpyxl

    content = io.BytesIO(path.read_bytes())
    cells = openpyxl.load_workbook(content, read_only=True, data_only=values)[sheet]
    cells.reset_dimensions()  # programs state them wrongly
    yield from chain.from_iterable(cells.iter_rows())


def _describe(uncalculated: list[tuple[int, int]], position: int, below: int) -> str:
    from openpyxl.utils import get_column_letter

    letter = get_column_letter(position + 1)
    cells = [f"{letter}{row}" for row, at in uncalculated if at == position and row > below]
    if not cells:
        return ""
    return (
        f"has formulas that were never calculated, in {len(cells):,} of its cells: "
        f"{listing(cells)}. They were read as missing. Open the workbook in Excel or LibreOffice, "
        "save it, and read it again."
    )


def _is_xlsx(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"  # whatever its ending says


def _clean_cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return clean(cell)
    return "" if pd.isna(cell) else cell


def _fill_merged(grid: np.ndarray, merged: list[tuple[slice, slice]]) -> None:
    """Give a merged cell's value to all that it covers, unless it is a note across the table."""
    for rows, columns in merged:
        area = grid[rows, columns]
        is_note = area.shape[1] > 1 and np.count_nonzero(grid[rows] != "") <= 1
        if area.size and not is_note:
            area[...] = area[0, 0]


def _xlsx_sheets(path: Path) -> Iterator[_Sheet]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        has_merged = any(b"mergeCell" in archive.read(name) for name in parts)
    content = io.BytesIO(path.read_bytes())
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        # The read-only mode needs far less memory, but does not see merged cells.
        book = openpyxl.load_workbook(
            content, read_only=not has_merged, data_only=True, keep_links=False
        )
        grids = pd.read_excel(
            book, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
        )
    said = [str(each.message) for each in caught if each.category is UserWarning]
    if losses := [message for message in said if not re.search(NO_VALUES, message)]:
        places = f"{len(losses):,} of its places, which count as missing"
        warn(Note("faulty-column", f"The workbook could not be read in {places}. {losses[0]}"))
    for name, grid in grids.items():
        areas = book[name].merged_cells.ranges if has_merged else []
        merged = [np.s_[a.min_row - 1 : a.max_row, a.min_col - 1 : a.max_col] for a in areas]
        yield _Sheet(name, grid, merged)


def _xls_sheets(path: Path) -> Iterator[_Sheet]:
    """By xlrd itself, since pandas is giving up that engine."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):  # no date, so it stays a number
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0:
            return int(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO())
    for sheet in book.sheets():
        grid = pd.DataFrame([list(map(value, row)) for row in sheet.get_rows()], dtype=object)
        merged = [(slice(*area[:2]), slice(*area[2:])) for area in sheet.merged_cells]
        yield _Sheet(sheet.name, grid, merged)
