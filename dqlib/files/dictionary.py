"""What pyreadstat passes over in a file's dictionary: its weight, and its several data sets."""

import mmap
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dqlib.errors import InputError
from dqlib.files.table import Reading

#: A SAS transport file is a run of records of this length, the last one filled up with spaces.
RECORD = 80
MEMBER, NAMES, ROWS = (
    re.compile(rb"HEADER RECORD\*{7}(?:%s) *HEADER RECORD!{7}" % kinds)
    for kinds in (b"MEMBER|MEMBV8", b"NAMESTR|NAMSTV8", b"OBS|OBSV8")
)
#: Stata's `svyset` keeps the weight as a characteristic, whose names are 33 or 129 bytes wide.
SVYSET = re.compile(
    rb"_dta\0(?:.{28}_svy_wvar\0.{23}|.{124}_svy_wvar\0.{119})([^\0]+)\0", flags=re.DOTALL
)
#: In a portable file: the number of variables, the precision, and the weight's length and name.
PORTABLE_WEIGHT = re.compile(rb"4[0-9A-T]+/(?:5[0-9A-T]+/)?6([1-8])/(.{8})")


def weight_column(kind: str, path: Path, meta: Any) -> str:
    """The column of SPSS's WEIGHT BY or of Stata's svyset, or nothing."""
    with path.open("rb") as stream:
        if kind == "sav":
            place = _weight_among_numbers(stream)
            types = meta.readstat_variable_types
            numeric = [name for name in meta.column_names if types[name] != "string"]
            return "" if place is None else str(numeric[place])
        if kind == "por":
            found = PORTABLE_WEIGHT.search(re.sub(rb"[\r\n]", b"", stream.read(2000)))
            name = found[2][: int(found[1])] if found else b""
        elif kind == "dta":
            # The characteristics follow the variables' entries, each of about 700 bytes at most.
            found = SVYSET.search(stream.read(2**20 + 2000 * len(meta.column_names)))
            name = found[1] if found else b""
        else:
            return ""
    names = (name.decode("latin-1"), name.decode(errors="replace"))
    return next((each for each in names if each in meta.column_names), "")


def _weight_among_numbers(stream: IO[bytes]) -> int | None:
    """An SPSS header counts to the weight in slots of eight bytes; a long text fills several."""
    header = stream.read(176)
    order = "<" if header[64] else ">"
    (slot,) = struct.unpack_from(f"{order}i", header, 76)
    if slot <= 0:
        return None
    numbers = 0
    for _ in range(slot):
        record, width, has_label, codes = struct.unpack(f"{order}4i16x", stream.read(32))
        if record != 2:
            return None
        (length,) = struct.unpack(f"{order}i", stream.read(4)) if has_label else (0,)
        stream.seek(-(-length // 4) * 4 + 8 * abs(codes), 1)
        numbers += width == 0
    return numbers - 1 if width == 0 else None


@contextmanager
def transport_member(path: Path, reading: Reading) -> Iterator[Path]:
    """A SAS transport file with the chosen data set alone, checked to be whole."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:14] == b"**COMPRESSED**":
            raise InputError(
                "it was written by SAS's PROC CPORT, which only SAS can read. Use another of the "
                "formats in which the data are published."
            )
        starts = [found.start() for found in MEMBER.finditer(data) if found.start() % RECORD == 0]
        if not starts:
            raise ValueError("it has no data set")
        members = {
            _member_name(data, start): (start, end)
            for start, end in zip(starts, [*starts[1:], len(data)], strict=True)
        }
        start, end = reading.choose_table(members, "data set")
        _check_whole(data, start, end)
        if len(starts) == 1:
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with (single := Path(folder, "data.xpt")).open("wb") as copy:
                copy.write(data[: starts[0]])
                for piece in range(start, end, 2**20):
                    copy.write(data[piece : min(piece + 2**20, end)])
            yield single


def _member_name(data: mmap.mmap, start: int) -> str:
    width = 32 if b"MEMBV8" in data[start : start + RECORD] else 8
    name = start + 2 * RECORD + 8
    return data[name : name + width].decode("latin-1").strip(" \0")


def _check_whole(data: mmap.mmap, start: int, end: int) -> None:
    """Only a cut at the end of both a row and a record leaves no trace, unless rows are counted."""
    names, rows = NAMES.search(data, start, end), ROWS.search(data, start, end)
    is_whole = False
    if names and rows:
        entry_size = int(data[start + 74 : start + 78])
        count = int(data[names.end() : names.end() + 10])
        entries = (names.start() + RECORD + k * entry_size for k in range(count))
        width = sum(int.from_bytes(data[entry + 4 : entry + 6]) for entry in entries)
        found, rest = divmod(end - rows.start() - RECORD, max(width, 1))
        stated = data[rows.end() : rows.end() + 15].strip()  # version 8 may state it; else 0
        is_whole = (
            end % RECORD == 0
            and rest < RECORD
            and not data[end - rest : end].strip(b" \0")
            and not (stated.isdigit() and found < int(stated))
        )
    if not is_whole:
        raise InputError("it is cut short, so rows are lacking. Download or copy it again.")
