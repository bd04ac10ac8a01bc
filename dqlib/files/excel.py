"""Excel workbooks: the sheet with the data, its merged cells, and its formulas."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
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


@dataclass(frozen=True, eq=False)
class _Sheet:
    name: str
    grid: pd.DataFrame
    merged: list[tuple[slice, slice]]  # the rows and the columns of each merged cell


def read(path: Path, reading: Reading) -> list[Column]:
    filled = {name: sheet for name, sheet in _sheets(path) if not sheet.grid.empty}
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
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        cells = openpyxl.load_workbook(content, read_only=True, data_only=values)[sheet]
        cells.reset_dimensions()  # programs state them wrongly
    return chain.from_iterable(cells.iter_rows())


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


def _sheets(path: Path) -> Iterator[tuple[str, _Sheet]]:
    is_xlsx = _is_xlsx(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        warnings.filterwarnings("ignore", "The xlrd engine is deprecated")
        book, merged = _open_xlsx(path) if is_xlsx else _open_xls(path)
        engine = "openpyxl" if is_xlsx else "xlrd"
        grids = pd.read_excel(
            book, None, header=None, dtype=object, keep_default_na=False, engine=engine
        )
    for name, grid in grids.items():
        areas = [(slice(*area[:2]), slice(*area[2:])) for area in merged.get(name, [])]
        yield name, _Sheet(name, grid, areas)


def _open_xlsx(path: Path) -> tuple[Any, dict[str, list[tuple[int, int, int, int]]]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        has_merged = any(b"mergeCell" in archive.read(name) for name in parts)
    # The read-only mode needs far less memory, but does not see merged cells.
    book = openpyxl.load_workbook(
        io.BytesIO(path.read_bytes()), read_only=not has_merged, data_only=True, keep_links=False
    )
    return book, {
        sheet.title: [
            (area.min_row - 1, area.max_row, area.min_col - 1, area.max_col)
            for area in sheet.merged_cells.ranges
        ]
        for sheet in (book.worksheets if has_merged else [])
    }


def _open_xls(path: Path) -> tuple[Any, dict[str, list[tuple[int, int, int, int]]]]:
    import xlrd

    book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO())
    return book, {sheet.name: sheet.merged_cells for sheet in book.sheets()}
