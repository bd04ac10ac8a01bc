"""Text in every format: its encoding, which is never guessed in silence, and its tidying.

Tidy text is trimmed, with one form of each accent and one spelling of yes and no.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dqlib.errors import InputError, listing
from dqlib.notes import Note, warn

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
UNDECODED = "\ufffd"
#: Western text has an accent here and there; other scripts come out as runs of them.
NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f]{4}|Ã[\x80-\xbf]")
PIECE = 2**20
MISSING = {"", ".", "na", "n/a", "nan", "#n/a", "null", "<na>"}
ANSWERS = ("yes", "no", "y", "n")
ASCII_SPACES = "".join(filter(str.isspace, map(chr, range(128))))


def check_encoding(encoding: str) -> None:
    try:
        b"\0\0\0\0".decode(encoding)
    except (LookupError, TypeError, UnicodeError):
        raise InputError(f"encoding={encoding!r} is unknown; try 'cp1252' or 'utf-8'.") from None


@dataclass(frozen=True)
class TextFile:
    """A file of text, handed out as UTF-8. Bytes that do not decode become `UNDECODED`."""

    path: Path
    encoding: str
    bad_line: int | None = None  # the first that is not in this encoding

    @classmethod
    def open(cls, path: Path, encoding: str | None) -> "TextFile":
        """The file in the given or marked encoding, or else in UTF-8, checked to its end."""
        with path.open("rb") as stream:
            encoding = encoding or _marked_encoding(stream.read(2000)) or "utf-8"
        encoding = codecs.lookup(encoding).name
        decoder, decoded = codecs.getincrementaldecoder(encoding)(), 0
        try:
            for piece in _pieces(path, PIECE):
                is_plain = encoding == "utf-8" and piece.isascii() and 0 not in piece
                if not is_plain or decoder.getstate()[0]:
                    _check_is_text(decoder.decode(piece))
                decoded += len(piece)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return cls(path, encoding, _line_at(path, decoded + error.start))
        return cls(path, encoding)

    def pieces(self, size: int) -> Iterator[bytes]:
        if self.encoding == "utf-8" and self.bad_line is None:
            yield from _pieces(self.path, size)
            return
        for text in codecs.iterdecode(_pieces(self.path, size), self.encoding, errors="replace"):
            _check_is_text(text)
            yield text.encode()

    def as_western(self, given: str | None) -> "TextFile":
        """The file that did not decode, as Windows-1252 and with a warning, if that is likely."""
        western, words = TextFile(self.path, "cp1252"), list[str]()
        for piece in western.pieces(PIECE):
            text = piece.decode()
            if (
                given
                or self.encoding != "utf-8"
                or (not text.isascii() and NOT_WESTERN.search(text))
            ):
                expected = given or "UTF-8 or Western European"
                raise InputError(
                    f"line {self.bad_line} is not {expected} text. Name the file's code page with "
                    "encoding=, such as 'cp1250' or 'cp1251'."
                )
            if len(words) < 3 and not text.isascii():
                words += re.findall(r"\w{0,30}[^\x00-\x7f][^\s,;|\"]{0,30}", text)
        warn_of_guess(words)
        return western


def warn_of_guess(examples: Iterable[str]) -> None:
    shown = list(dict.fromkeys(examples))[:3]
    warn(
        Note(
            "guessed-encoding",
            f"The file has text that is not Unicode. It was read as Windows-1252, giving "
            f"{listing(shown)}. If that looks wrong, name its code page with encoding=.",
        )
    )


class Guesser:
    """Decodes the texts of a binary file one by one: as UTF-8, or failing that as Windows-1252."""

    def __init__(self) -> None:
        self.guessed: list[str] = []

    def decode(self, raw: bytes) -> str:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            self.guessed.append(raw.decode("cp1252", errors="replace"))
            return self.guessed[-1]

    def report(self, expect_western: bool = False) -> None:
        if doubtful := [x for x in self.guessed if not expect_western or NOT_WESTERN.search(x)]:
            warn_of_guess(doubtful)


def _pieces(path: Path, size: int) -> Iterator[bytes]:
    """No handle stays open between pieces: a reader that stops early would keep it so."""
    for start in range(0, path.stat().st_size, size):
        with path.open("rb") as stream:
            stream.seek(start)
            piece = stream.read(size)
        yield piece


def _marked_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    if marked is None and len(head) / 4 < head.count(0):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _check_is_text(text: str) -> None:
    if "\0" in text:
        raise InputError("this is not a text file; check its ending, or give encoding=.")


def _line_at(path: Path, offset: int) -> int:
    line = 1
    for piece in _pieces(path, PIECE):
        line += piece.count(b"\n", 0, max(offset, 0))
        offset -= len(piece)
    return line


def _in_every_case(words: Iterable[str]) -> pa.Array:
    cases = (product(*({letter, letter.upper()} for letter in word)) for word in words)
    return pa.array(["".join(letters) for spellings in cases for letters in spellings])


MISSING_SPELLINGS = _in_every_case(MISSING)
MISSING_WIDTH = max(map(len, MISSING))
#: For each byte, whether a spelling of "missing" can end in it.
ENDS_MISSING = np.isin(range(256), [ord(x[-1]) for x in MISSING_SPELLINGS.to_pylist() if x])
CAPITAL_ANSWERS = pa.array(set(_in_every_case(ANSWERS).to_pylist()).difference(ANSWERS))
TRUE_SPELLINGS, FALSE_SPELLINGS = _in_every_case(["true"]), _in_every_case(["false"])


@dataclass(frozen=True, eq=False)
class Bytes:
    """An array of text, opened up: scanning its bytes at once is far quicker than cell by cell."""

    cells: pa.Array
    data: np.ndarray
    offsets: np.ndarray  # of each cell in the data, and of the end
    widths: np.ndarray

    @classmethod
    def of(cls, cells: pa.Array) -> "Bytes":
        _, starts, content = cells.buffers()
        kind = np.dtype(np.int64 if pa.types.is_large_string(cells.type) else np.int32)
        offsets = np.frombuffer(starts, kind, len(cells) + 1, kind.itemsize * cells.offset)
        data = np.frombuffer(content or b"", np.uint8)[offsets[0] : offsets[-1]]
        offsets = offsets - offsets[0] if offsets[0] else offsets
        return cls(cells, data, offsets, offsets[1:] - offsets[:-1])

    def at(self, positions: np.ndarray) -> np.ndarray:
        if not len(self.data):
            return np.zeros(len(positions), np.uint8)
        return self.data.take(positions, mode="clip")

    def has_space_at_an_edge(self) -> bool:
        if self.data.min(initial=255) > ord(" "):
            return False
        edges = np.minimum(self.at(self.offsets[:-1]), self.at(self.offsets[1:] - 1))
        return bool((edges <= ord(" ")).any())

    def missing(self) -> np.ndarray:
        """Which of these clean cells are empty or say NA."""
        missing, is_short = self.widths == 0, self.widths <= MISSING_WIDTH
        if not is_short.any():
            return np.asarray(missing)
        doubtful = np.flatnonzero(is_short & ENDS_MISSING.take(self.at(self.offsets[1:] - 1)))
        if len(doubtful):
            found = pc.is_in(self.cells.take(doubtful), MISSING_SPELLINGS)
            missing[doubtful] = found.to_numpy(zero_copy_only=False)
        return np.asarray(missing)


def clean(text: str) -> str:
    """Text without stray or invisible spaces, and with one form of each accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip("\u200b\ufeff")
    return text.strip()


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def clean_cells(cells: pa.Array) -> pa.Array:
    """`clean` for a whole array. Only the distinct texts that are not ASCII pass through Python."""
    if Bytes.of(cells).data.max(initial=0) > 127:
        foreign = pc.invert(pc.string_is_ascii(cells))
        texts = cells.filter(foreign)
        distinct = texts.unique()
        cleaned = pa.array(map(clean, distinct.to_pylist()), cells.type)
        if not cleaned.equals(distinct):
            cells = pc.replace_with_mask(cells, foreign, cleaned.take(pc.index_in(texts, distinct)))
    return pc.ascii_trim(cells, ASCII_SPACES) if Bytes.of(cells).has_space_at_an_edge() else cells


def null_missing(cells: pa.Array) -> pa.Array:
    """Clean cells, with nulls for those that are empty or say NA."""
    opened = Bytes.of(cells)
    missing = opened.missing()
    if cells.null_count:
        missing |= cells.is_null().to_numpy(zero_copy_only=False)
    if not missing.any():
        return cells
    parts = (np.packbits(~missing, bitorder="little"), opened.offsets, opened.data)
    return pa.Array.from_buffers(cells.type, len(cells), list(map(pa.py_buffer, parts)))


def to_series(cells: pa.Array | pa.ChunkedArray, index: pd.Index) -> pd.Series:
    column = cells.to_pandas().set_axis(index)
    return column.where(column.notna(), np.nan) if column.dtype == object else column


def is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) == "string"


def clean_column(column: pd.Series) -> pd.Series:
    """A column of a format that is not read cell by cell, with its text treated as theirs is."""
    column = column.infer_objects()
    if not is_text(column):
        return column
    cells = pa.array(column, pa.large_string(), from_pandas=True)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return to_series(null_missing(clean_cells(cells)), column.index)


def unify_answers(column: pd.Series) -> pd.Series:
    """True and false as booleans, and yes and no in lower case."""
    if not is_text(column):
        return column
    cells = pa.array(column, from_pandas=True)
    cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    first = cells[int(np.argmax(column.notna())) if cells.null_count else 0].as_py()
    if first is not None and first.casefold() in ("true", "false"):
        places = pc.index_in(cells, pa.concat_arrays([TRUE_SPELLINGS, FALSE_SPELLINGS]))
        if places.null_count == cells.null_count:
            flags = pc.less(places, len(TRUE_SPELLINGS)).to_pandas().set_axis(column.index)
            return flags.astype("boolean" if cells.null_count else bool)
    if not _has_capital_answer(cells):
        return column
    encoded = cells.dictionary_encode()
    texts = encoded.chunks[-1].dictionary
    lowered = pc.ascii_lower(texts)
    words = set(lowered.unique()[:3].to_pylist())
    has_both = pc.is_in(pa.array(["yes", "no"]), lowered).true_count == 2
    if not (has_both or words <= {"yes", "no"} or words <= {"y", "n"}):
        return column
    texts = pc.if_else(pc.is_in(texts, CAPITAL_ANSWERS), lowered, texts)
    return to_series(pa.chunked_array(texts.take(x.indices) for x in encoded.chunks), column.index)


def _has_capital_answer(cells: pa.ChunkedArray) -> bool:
    """Whether any cell is a yes or a no with a capital letter."""
    for chunk in cells.chunks:
        opened = Bytes.of(chunk)
        if opened.data.min(initial=255) < ord("a"):
            is_short = (opened.widths > 0) & (opened.widths <= len("yes"))
            if is_short.any() and pc.is_in(chunk.filter(is_short), CAPITAL_ANSWERS).true_count:
                return True
    return False
