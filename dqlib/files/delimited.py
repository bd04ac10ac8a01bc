"""Delimited text: its dialect is worked out on the first lines, and checked on every line.

The file is split into fields a few megabytes at a time. pyarrow splits each chunk that is regular.
Python's `csv` module takes over for a chunk with a line of another length or an odd quotation mark,
and either makes sense of it or names the line.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dqlib.errors import InputError
from dqlib.files.cells import ID_DIGITS, Cells, Evidence, PlainNumbers, is_word
from dqlib.files.header import Row, Top, column_names, read_top
from dqlib.files.table import Column, Reading, Wanted
from dqlib.files.text import (
    ASCII_SPACES,
    UNDECODED,
    Bytes,
    TextFile,
    clean,
    clean_cells,
    null_missing,
    to_series,
)

DELIMITERS = ("\t", ";", ",", "|")
#: Excel's own hint, on a first line of its own.
SEPARATOR_HINT = re.compile(rb'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
MEGABYTE = 2**20
LONGEST_LINE = 16 * 2**20
LINE_FEED, RETURN, SPACE, QUOTE = b'\n\r "'


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of a chunk that are not empty, as columns of raw text."""

    lines: np.ndarray
    columns: dict[int, pa.Array]  # by position in the line; the first is always there


@dataclass(frozen=True)
class Layout:
    """How many fields a line may have. Too many or too few put values in the wrong columns."""

    delimiter: str
    header_line: int
    least: int
    most: int  # more are allowed only if they are empty
    usual: int

    def fits(self, row: Row) -> bool:
        spills = len(row.cells) > self.most and any(row.cells[self.least :])
        return len(row.cells) >= self.least and not spills

    def check(self, row: Row) -> None:
        if not self.fits(row):
            raise InputError(
                f"line {row.line} has {len(row.cells)} fields, but the header in line "
                f"{self.header_line} has {self.least}. Mend or delete that line, or give "
                "delimiter=, header= or skip=."
            )


class _UndecodedError(Exception):
    """Bytes that are not in the file's encoding have turned up in a column that is wanted."""


def read(path: Path, reading: Reading) -> list[Column]:
    file = TextFile.open(path, reading.encoding)
    if file.bad_line is None:
        return _read(file, reading)
    if reading.columns is not None:
        try:
            return _read(file, reading)
        except _UndecodedError:
            pass
    return _read(file.as_western(reading.encoding), reading)


@dataclass(frozen=True, eq=False)
class _Source:
    """A file whose dialect is known."""

    file: TextFile
    top: Top
    layout: Layout
    names: list[str]
    has_row_names: bool

    @classmethod
    def of(cls, file: TextFile, reading: Reading) -> "_Source":
        delimiter = _delimiter(file, reading.delimiter)
        top = read_top(_rows(_chunks(file, MEGABYTE), delimiter), reading)
        header = list(top.header.cells)
        width = max(k for k, cell in enumerate(header, 1) if cell)
        lengths = Counter(len(row.cells) for row in top.sample)
        layout = Layout(
            delimiter=delimiter,
            header_line=top.header.line,
            least=width,
            most=len(header),
            usual=lengths.most_common(1)[0][0],
        )
        # R writes row names with no name above them.
        has_row_names = (
            list(lengths) == [width + 1]
            and not all(map(layout.fits, top.sample))
            and len({row.cells[0] for row in top.sample}) == len(top.sample)
        )
        if has_row_names:
            header, layout = ["", *header], replace(layout, least=width + 1, most=width + 1)
        for row in top.sample:
            layout.check(row)
        return cls(file, top, layout, column_names(header), has_row_names)

    def blocks(self, positions: Collection[int]) -> Iterator[Block]:
        """The rows of data, checked against the layout."""
        first, layout = self.top.sample[0], self.layout
        row_bytes = sum(len(first.cell(k)) + 1 for k in positions)
        chunks = _chunks(self.file, _chunk_size(row_bytes))
        line, positions = 0, {0, *positions}
        for chunk in chunks:
            start = 0
            while line < self.top.last_line and start < len(chunk):
                start, line = chunk.index(b"\n", start) + 1, line + 1
            if not (chunk := chunk[start:]):
                continue
            lines = line + 1 + np.arange(_count(chunk, "\n"))
            block = _split_quickly(chunk, lines, layout, positions)
            if block is not None:
                line += len(lines)
            else:
                split = list(_split_carefully(chunk, chunks, layout.delimiter, lines_before=line))
                line = split[-1].line
                block = _as_block([row for row in split if any(row.cells)], layout, positions)
            if len(block.lines):
                yield block

    def shows(self, position: int) -> bool:
        """Whether the top of the file has anything in this column, be it only a name."""
        rows = (self.top.header, *self.top.sample)
        return self.has_row_names or any(row.cell(position) for row in rows)

    def sampled_cells(self) -> list[Cells]:
        columns = zip_longest(*(row.cells for row in self.top.sample))
        return [Cells.of(pd.Series(column, dtype=object)) for column in columns]


def _read(file: TextFile, reading: Reading) -> list[Column]:
    source = _Source.of(file, reading)
    try:
        wanted = reading.choose_columns(source.names)
    except InputError:
        _check_decoded(file, pd.Series(source.names))
        raise
    _check_decoded(file, pd.Series([each.name for each in wanted]))
    positions = {each.position for each in wanted} | ({0} if source.has_row_names else set())
    lines, plain, texts = _gather(source, positions, reading.decimal)
    for column in texts.values():
        _check_decoded(file, column)

    recoded = {each.position for each in wanted if each.recode}
    careful = {
        each.position: Cells.of(texts.pop(each.position), each.missing)
        for each in wanted
        if each.position in texts and not _is_prose(texts[each.position], each)
    }
    decimal = reading.decimal or _decimal(source, plain, careful)
    values = texts | {k: numbers.finish(lines) for k, numbers in plain.items()}
    for position in list(careful):
        values[position] = careful.pop(position).parse(
            decimal, keep_lists=not reading.decimal, recoded=position in recoded
        )
    if source.has_row_names and not values[0].is_unique:
        width = source.layout.least - 1
        replace(source.layout, least=width, most=width).check(
            next(row for row in source.top.sample if row.cells[-1])
        )
    return [
        Column(each, values[each.position])
        for each in wanted
        if source.shows(each.position) or values[each.position].notna().any()
    ]


def _gather(
    source: _Source, positions: set[int], decimal: str | None
) -> tuple[pd.Index, dict[int, PlainNumbers], dict[int, pd.Series]]:
    """The rows' lines, the columns of plain numbers, and the other columns as clean text."""
    plain = {k: PlainNumbers(decimal) for k in sorted(positions)}
    texts: dict[int, list[pa.Array]] = {}
    lines, count, again = [], 0, []
    for block in source.blocks(positions):
        for k in [k for k in plain if not plain[k].add(block.columns[k], block.lines)]:
            if plain.pop(k).is_blank:
                texts[k] = [pa.nulls(count, pa.large_string())]
            else:
                again.append(k)
        for k, pieces in texts.items():
            pieces.append(_as_text(block.columns[k]))
        lines.append(block.lines)
        count += len(block.lines)
    source.top.check_last_row(block.lines[-1], clean(block.columns[0][-1].as_py()))

    # A column that turns out late not to be plain is read a second time, as text.
    again += [k for k, numbers in plain.items() if numbers.has_merged_spellings()]
    plain = {k: numbers for k, numbers in plain.items() if k not in again}
    for block in source.blocks(again) if again else ():
        for k in again:
            texts.setdefault(k, []).append(_as_text(block.columns[k]))
    index = pd.Index(np.concatenate(lines), name="line", copy=False)
    return index, plain, {k: to_series(pa.chunked_array(texts[k]), index) for k in texts}


def _as_text(cells: pa.Array) -> pa.Array:
    return null_missing(clean_cells(cells)).cast(pa.large_string())


def _is_prose(column: pd.Series, wanted: Wanted) -> bool:
    """Whether a column starts with mostly words or long ids, and so needs no closer look."""
    if wanted.recode:
        return False
    start = int(np.argmax(column.notna()))
    cells = column.iloc[start : start + 200].dropna().unique()
    first = [cell for cell in cells if cell not in wanted.missing]
    texts = [cell for cell in first if is_word(cell) or (cell.isdigit() and len(cell) >= ID_DIGITS)]
    return len(texts) > len(first) / 2


def _decimal(source: _Source, plain: dict[int, PlainNumbers], careful: dict[int, Cells]) -> str:
    evidence = Evidence(source.layout.delimiter)
    for numbers in plain.values():
        if numbers.decimal and numbers.proof:
            evidence.proof.setdefault(numbers.decimal, numbers.proof)
    return evidence.hear(careful.values()).decimal(unread=source.sampled_cells)


def _check_decoded(file: TextFile, texts: pd.Series) -> None:
    if file.bad_line is not None and texts.str.contains(UNDECODED, regex=False, na=False).any():
        raise _UndecodedError


def _chunk_size(row_bytes: int) -> int:
    """Each column of each chunk has a fixed cost, so more columns call for larger chunks."""
    usual = min(100_000 * row_bytes, 4 * MEGABYTE)
    return min(max(MEGABYTE, usual, 4000 * row_bytes), 16 * MEGABYTE)


def _chunks(file: TextFile, size: int, keep_hint: bool = False) -> Iterator[bytes]:
    chunks = _whole_lines(file.pieces(size))
    first = re.sub(rb"\A(\xef\xbb\xbf)+", b"", next(chunks, b"\n"), count=1)  # byte-order marks
    hint = None if keep_hint else SEPARATOR_HINT.match(first)
    yield first[hint.end() :] if hint else first
    yield from chunks


def _delimiter(file: TextFile, given: str | None) -> str:
    if given in ("\\t", "tab"):
        return "\t"
    if given is not None:
        if not isinstance(given, str) or len(given) != 1 or given in '"\r\n':
            raise InputError(f"delimiter={given!r} must be one character, such as ';'.")
        return given
    start = b"".join(islice(_chunks(file, MEGABYTE // 2, keep_hint=True), 2))
    hint = SEPARATOR_HINT.match(start)
    return hint[1].decode() if hint else _find_delimiter(start.decode())


def _find_delimiter(text: str) -> str:
    """The separator under which the most lines have the same number of fields."""

    @cache
    def regularity(delimiter: str) -> int:
        try:
            rows = list(islice(_csv_reader(io.StringIO(text), delimiter), 200))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    lines = [line for line in text[:100_000].split("\n")[:200] if line.strip()]
    if lines and re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0]):
        return " "  # as R's write.table saves by default
    best = max(DELIMITERS, key=regularity)  # in a tie, the comma is the likeliest to be data
    one_column = regularity(best) < len(lines) / 2 or (
        best == ","
        and "," not in lines[0]
        and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines[1:-1])
    )
    if not one_column:
        return best
    return next((delimiter for delimiter in DELIMITERS if lines and delimiter in lines[0]), "\t")


def _whole_lines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The pieces cut again at the ends of lines, each line ending in a line feed."""
    rest = b""
    for piece in pieces:
        text = rest + piece
        end = len(text.rstrip(b"\r")) if text.endswith(b"\r") else len(text)  # may be half of \r\n
        text, held = _line_feeds(text[:end]), text[end:]
        cut = _last_row_end(text)
        rest = text[cut:] + held
        if len(rest) > LONGEST_LINE:
            raise InputError(f"a line is longer than {LONGEST_LINE >> 20} MB; this is not a table.")
        if cut:
            yield text[:cut]
    if rest := rest.rstrip(b"\x1a"):  # DOS's end of file
        yield _line_feeds(rest).removesuffix(b"\n") + b"\n"


def _line_feeds(text: bytes) -> bytes:
    if RETURN not in text:
        return text
    data = np.frombuffer(text, np.uint8)
    if data[-1] != RETURN and not ((data[:-1] == RETURN) & (data[1:] != LINE_FEED)).any():
        return text.replace(b"\r", b"")  # the usual case, several times quicker
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _last_row_end(text: bytes) -> int:
    """After the last line, or a little earlier if that seems to be within a quoted cell."""
    last = cut = text.rfind(b"\n") + 1
    quotes = _count(memoryview(text)[:cut], '"') if b'"' in text else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return cut or last
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        cut, quotes = earlier, quotes - text.count(b'"', earlier, cut)
    return last


def _count(text: bytes | memoryview, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _csv_reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict)


def _rows(chunks: Iterator[bytes], delimiter: str) -> Iterator[Row]:
    """Every row, the empty ones too, split carefully."""
    line = 0
    for chunk in chunks:
        for row in _split_carefully(chunk, chunks, delimiter, lines_before=line):
            line = row.line
            yield row


def _split_carefully(
    chunk: bytes, further: Iterator[bytes], delimiter: str, lines_before: int
) -> Iterator[Row]:
    """The rows of a chunk, and of `further` ones for as long as a quoted cell spans the cut."""
    lines = list(io.StringIO(chunk.decode()))

    def feed() -> Iterator[str]:
        for count, line in enumerate(lines, 1):
            yield line
            if count == len(lines):
                lines.extend(io.StringIO(next(further, b"").decode()))

    reader, done = _csv_reader(feed(), delimiter), 0
    try:
        while done < len(lines):
            raw = next(reader)
            text = "".join(raw)
            cells = list(map(str.strip if text.isascii() else clean, raw))
            if "\n" in text:  # a cell may span lines, but a stray quote must not swallow rows
                list(_csv_reader(lines[done : reader.line_num], delimiter, strict=True))
            done = reader.line_num
            yield Row(lines_before + done, cells)
    except csv.Error:
        line = lines_before + done + 1
        if reader.line_num == done + 1 and len(lines[done]) > csv.field_size_limit():
            raise InputError(f"line {line} has a cell too long to be data.") from None
        raise InputError(
            f"a quotation mark in line {line} is never closed, so lines run together. Remove it."
        ) from None


def _as_block(filled: list[Row], layout: Layout, positions: Collection[int]) -> Block:
    for row in filled:
        layout.check(row)
    columns = {k: pa.array([row.cell(k) for row in filled], pa.string()) for k in positions}
    return Block(np.array([row.line for row in filled], dtype=np.int64), columns)


def _split_quickly(
    chunk: bytes, lines: np.ndarray, layout: Layout, positions: Collection[int]
) -> Block | None:
    """The chunk as pyarrow splits it, or None unless Python would surely split it the same."""
    data = np.frombuffer(chunk, np.uint8)
    has_quotes = QUOTE in chunk
    if not layout.delimiter.isascii() or (has_quotes and _has_indented_quote(data, layout)):
        return None
    surplus = range(layout.least, layout.usual) if layout.usual > layout.most else ()
    needed = [k for k in {*positions, *surplus} if k < layout.usual]
    columns = _split_with_pyarrow(chunk, layout, needed, has_quotes)
    if columns is None or not all(_is_empty(columns[k]).all() for k in surplus):
        return None
    first_line = lines[0]
    if len(lines) != len(columns[0]):
        lines = lines[_lines_that_end_rows(data, layout)]
        if len(lines) != len(columns[0]):
            return None
    empty = _empty_rows(chunk, list(columns.values()), lines - first_line, layout)
    if len(empty):
        keep = np.delete(np.arange(len(lines)), empty)
        lines, columns = lines[keep], {k: columns[k].take(keep) for k in columns}
    cells = {k: columns[k] if k in columns else pa.repeat("", len(lines)) for k in positions}
    return Block(lines, cells)


def _split_with_pyarrow(
    chunk: bytes, layout: Layout, positions: list[int], has_quotes: bool
) -> dict[int, pa.Array] | None:
    if has_quotes:
        chunk += b"\n"  # a last quotation mark left open swallows this line
    names = [str(k) for k in positions]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(chunk),
            pyarrow.csv.ReadOptions(
                column_names=[str(k) for k in range(layout.usual)],
                use_threads=False,
                block_size=len(chunk) + 1,  # one block, in which a cell may span lines
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if has_quotes else False,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    batches = table.slice(0, table.num_rows - has_quotes).combine_chunks().to_batches()
    return dict(zip(positions, batches[0].columns, strict=True)) if len(batches) == 1 else None


def _has_indented_quote(data: np.ndarray, layout: Layout) -> bool:
    """Python skips the spaces before an opening quotation mark, and pyarrow does not."""
    spaces = np.flatnonzero((data[:-1] == SPACE) & (data[1:] == QUOTE))
    return bool(
        np.isin(data[spaces - 1], [ord(layout.delimiter), LINE_FEED, SPACE], kind="sort").any()
    )


def _lines_that_end_rows(data: np.ndarray, layout: Layout) -> np.ndarray:
    """The lines that end outside a quoted cell; none, unless every quotation mark is in place."""
    quotes, ends = np.flatnonzero(data == QUOTE), np.flatnonzero(data == LINE_FEED)
    neighbours = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
    in_place = np.isin(neighbours, [ord(layout.delimiter), LINE_FEED, QUOTE], kind="sort")
    if len(quotes) % 2 or not in_place.all():
        return np.arange(0)
    return np.flatnonzero(np.searchsorted(quotes, ends) & 1 == 0)


def _is_empty(cells: pa.Array) -> np.ndarray:
    return np.asarray(Bytes.of(clean_cells(cells)).widths == 0)


def _empty_rows(
    chunk: bytes, columns: list[pa.Array], lines: np.ndarray, layout: Layout
) -> np.ndarray:
    """The rows with nothing in them, not even in the columns that were not split off."""
    empty = np.flatnonzero(_is_empty(columns[0]))
    for column in columns[1:]:
        if not len(empty):
            break
        empty = empty[_is_empty(column.take(empty))]
    if not len(empty) or len(columns) == layout.usual:
        return empty
    ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == LINE_FEED)[lines]
    starts = np.concatenate([[0], ends[:-1]])
    nothing = f'{ASCII_SPACES}{layout.delimiter}"\u00a0'.encode()
    return empty[[not chunk[starts[row] : ends[row]].strip(nothing) for row in empty]]
