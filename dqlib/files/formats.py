"""Which format a file is in, by its first bytes and then by its ending; and packed files."""

import gzip
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from dqlib.errors import InputError
from dqlib.files import delimited, excel, r, readstat
from dqlib.files.table import Column, Reading
from dqlib.sample.labels import labels_of, variable_label

MAX_UNPACKED = 2 * 10**9
#: Past `ALWAYS_ALLOWED` bytes, a file may grow at most by this factor. Data rarely pass 30.
MAX_GROWTH, ALWAYS_ALLOWED = 200, 200 * 10**6
#: The bytes at the start of a file that tell its format.
HEAD = 1024


def _read_parquet(path: Path, reading: Reading) -> list[Column]:
    import pyarrow.parquet

    schema = pyarrow.parquet.read_schema(path)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    stored = [name for name in schema.names if name not in index]
    wanted = reading.choose_columns(stored)
    frame = pd.read_parquet(path, columns=[stored[each.position] for each in wanted])
    attrs, frame.attrs = frame.attrs, {}  # pandas saves them, and so a codebook that was read
    return [
        Column(
            each,
            frame.iloc[:, k],
            labels=labels_of(attrs, each.name),
            title=variable_label(attrs, each.name),
        )
        for k, each in enumerate(wanted)
    ]


@dataclass(frozen=True)
class Format:
    name: str
    endings: tuple[str, ...]
    signature: bytes | None  # a pattern for the first bytes
    read: Callable[[Path, Reading], list[Column]]
    options: tuple[str, ...]  # beside those that all formats take
    cleans_text: bool = False


SHEET_OPTIONS = ("decimal", "header", "skip")
TEXT = Format(
    "text",
    (".csv", ".tsv", ".tab", ".txt"),
    None,
    delimited.read,
    ("encoding", "delimiter", *SHEET_OPTIONS),
    cleans_text=True,
)
EXCEL = Format(
    "Excel",
    (".xlsx", ".xlsm", ".xls"),
    rb"\xd0\xcf\x11\xe0",  # of .xls; the others are zip files
    excel.read,
    ("table", *SHEET_OPTIONS),
    cleans_text=True,
)
R = Format(
    "R",
    (".rds", ".rda", ".rdata"),
    rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\x02\x03]|BZh\d1AY&SY|\xfd7zXZ\0",
    r.read,
    ("table", "encoding"),
)
FORMATS = (
    TEXT,
    EXCEL,
    Format(
        "Stata",
        (".dta",),
        rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
        partial(readstat.read, "dta"),
        ("encoding",),
    ),
    Format("SPSS", (".sav", ".zsav"), rb"\$FL[23]@", partial(readstat.read, "sav"), ("encoding",)),
    Format(
        "SPSS portable",
        (".por",),
        rb".{456,480}SPSSPORT",
        partial(readstat.read, "por"),
        options=(),
    ),
    Format(
        "SAS transport",
        (".xpt", ".ssp"),
        rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*",
        readstat.read_transport,
        ("table", "encoding"),
    ),
    Format(
        "SAS",
        (".sas7bdat",),
        rb"\0{12}\xc2\xea\x81\x60",
        partial(readstat.read, "sas7bdat"),
        ("encoding",),
    ),
    Format("Parquet", (".parquet", ".pq"), rb"PAR1[\x00-\x08\x15]", _read_parquet, options=()),
    R,
)
BY_ENDING = {ending: kind for kind in FORMATS for ending in kind.endings}
PACKED = {".gz": b"\x1f\x8b", ".zip": b"PK\3\4"}


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[tuple[Format, Path, Reading]]:
    """The format, the file itself or the one packed in it, and the options left for that."""
    kind, packing = _identify(path)
    if kind is not None:
        yield kind, path, reading
    elif packing is not None:
        with tempfile.TemporaryDirectory() as folder:
            inner, reading = _unpack(path, packing, reading, Path(folder))
            yield _identify(inner)[0] or TEXT, inner, reading
    else:
        known = ", ".join([*BY_ENDING, *PACKED])
        raise InputError(f"its content does not tell its format, so its name must end in {known}.")


def _identify(path: Path) -> tuple[Format | None, str | None]:
    """The format of a file, or else how it is packed."""
    with path.open("rb") as stream:
        head = stream.read(HEAD)
    if kind := _by_signature(head):
        return kind, None
    if head.startswith(PACKED[".zip"]):
        with zipfile.ZipFile(path) as archive:
            is_workbook = any(name.startswith("xl/workbook") for name in archive.namelist())
        return (EXCEL, None) if is_workbook else (None, ".zip")
    if head.startswith(PACKED[".gz"]):
        with gzip.open(path) as inner:  # R packs its own files
            return (R, None) if _by_signature(inner.read(HEAD)) is R else (None, ".gz")
    ending = _ending(path.name)
    if ending == ".gz":  # a browser may unpack a download, and keep its name
        ending = _ending(path.stem)
    return BY_ENDING.get(ending), ending if ending in PACKED else None


def _by_signature(head: bytes) -> Format | None:
    signed = (kind for kind in FORMATS if kind.signature and re.match(kind.signature, head, re.S))
    return next(signed, None)


def _ending(name: str) -> str:
    return PurePosixPath(name.strip()).suffix.lower()


def _unpack(path: Path, packing: str, reading: Reading, folder: Path) -> tuple[Path, Reading]:
    with ExitStack() as stack:
        source = stack.enter_context(path.open("rb"))
        stream: IO[bytes] | gzip.GzipFile
        if packing == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(source))
            member, reading = _choose_member(archive, reading)
            name, size = member.filename, member.file_size
            stream = stack.enter_context(archive.open(member))
        else:
            name, size = path.stem, _declared_size(path)
            stream = stack.enter_context(gzip.GzipFile(fileobj=source))
        piece = stream.read(2**20)  # fails first if this is no archive at all
        _check_size(size, packed=path.stat().st_size)
        target = folder / f"data{_ending(name) if _ending(name) in BY_ENDING else ''}"
        with target.open("wb") as copy:
            while piece:
                # The declared size may be false, so the limit also holds for the part read so far.
                _check_size(copy.tell() + len(piece), packed=source.tell())
                copy.write(piece)
                piece = stream.read(2**20)
    return target, reading


def _choose_member(archive: zipfile.ZipFile, reading: Reading) -> tuple[zipfile.ZipInfo, Reading]:
    def holds_data(member: zipfile.ZipInfo) -> bool:
        if PurePosixPath(member.filename).name.startswith("._"):  # macOS's extras
            return False
        if _ending(member.filename) in BY_ENDING:
            return True
        with archive.open(member) as stream:
            kind = _by_signature(stream.read(HEAD))
        return kind not in (None, EXCEL)  # a Word document starts as an old workbook does

    members = {member.filename: member for member in filter(holds_data, archive.infolist())}
    if len(members) == 1 and reading.table not in members:
        return next(iter(members.values())), reading  # table= is then for a sheet
    # A .txt file beside another data file is a page of notes.
    data = {name: member for name, member in members.items() if _ending(name) != ".txt"}
    candidates = data if data and reading.table is None else members
    return reading.choose_table(candidates, "packed file"), replace(reading, table=None)


def _declared_size(path: Path) -> int:
    """The unpacked size that ends a gzip file, or 0 if no file this small could have it."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        stream.seek(max(size - 4, 0))
        declared = int.from_bytes(stream.read(4), "little")
    return declared if declared <= 1032 * size else 0  # the most that deflate can reach


def _check_size(size: int, packed: int) -> None:
    limit = min(MAX_UNPACKED, max(ALWAYS_ALLOWED, MAX_GROWTH * packed))
    if size > limit:
        raise InputError(
            f"it unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file packed this "
            "tightly. If it is whole and you trust it, unpack it yourself and read the file inside."
        )
