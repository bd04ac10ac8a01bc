"""Stata, SPSS and SAS files, through pyreadstat. A file's own missing codes are missing."""

import codecs
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dqlib.errors import InputError
from dqlib.files.table import Column, Reading
from dqlib.files.text import Guesser, is_text

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
}
#: Under this encoding each byte is one character, so that the bytes can be had back.
BYTES = "ISO-8859-1"
IMPOSSIBLE_DATE = (
    "holds a date that cannot exist, so its dates were read as the numbers that the file stores. "
    "Correct that date, or leave the column out."
)
Load = Callable[..., tuple[pd.DataFrame, Any]]


def read(path: Path, reading: Reading) -> list[Column]:
    import pyreadstat

    ending = path.suffix.lower()
    load = partial(getattr(pyreadstat, READERS[ending]), str(path))
    if ending == ".por":
        if reading.encoding is not None:
            raise InputError("the option 'encoding' does not apply to SPSS portable files.")
        return _read(load, reading, ending, guesser=None)
    # Before version 14, Stata did not record the encoding; programs write Windows-1252 or UTF-8.
    undeclared = ending == ".dta" and not _is_unicode_stata(path)
    if reading.encoding is not None or not undeclared:
        try:
            return _read(
                partial(load, encoding=_iconv_name(reading.encoding)), reading, ending, guesser=None
            )
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not re.search("decode|convert string", str(error)):
                raise
            if reading.encoding is not None:
                raise InputError(
                    f"its text is not {reading.encoding}; try another encoding=, or none."
                ) from None
    guesser = Guesser()
    columns = _read(partial(load, encoding=BYTES), reading, ending, guesser)
    guesser.report(expect_western=undeclared)
    return columns


def _iconv_name(encoding: str | None) -> str | None:
    """pyreadstat knows encodings by iconv's names, and not by Python's, such as "latin-1"."""
    return encoding and codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859").replace(
        "_", "-"
    )


def _is_unicode_stata(path: Path) -> bool:
    with path.open("rb") as stream:
        release = re.search(rb"<release>(\d+)", stream.read(100))
    return release is not None and int(release[1]) >= 118


def _read(load: Load, reading: Reading, ending: str, guesser: Guesser | None) -> list[Column]:
    def decoded(value: Any, by: Guesser | None = guesser) -> Any:
        return by.decode(value.encode(BYTES)) if by and isinstance(value, str) else value

    declares_ranges = {"user_missing": True} if READERS[ending] == "read_sav" else {}
    meta = load(metadataonly=True, **declares_ranges)[1]
    stored = list(meta.column_names)
    wanted = reading.choose_columns([decoded(name, guesser and Guesser()) for name in stored])
    names = [stored[each.position] for each in wanted]
    frame, labels, bad_dates = _load_columns(load, names)
    columns = []
    for each, name in zip(wanted, names, strict=True):
        decoded(name)  # a guess counts only in a column that is read
        values = frame[name].infer_objects()
        if guesser and is_text(values):
            values = values.map({text: decoded(text) for text in values.dropna().unique()})
        ranges = meta.missing_ranges.get(name, [])
        answers = {
            decoded(code): decoded(str(label))
            for code, label in labels.get(name, {}).items()
            if isinstance(code, str) == is_text(values)  # not Stata's .a, .b, ...
            and not any(r["lo"] <= code <= r["hi"] for r in ranges)
        }
        columns.append(Column(each, values, answers, IMPOSSIBLE_DATE if name in bad_dates else ""))
    return columns


def _load_columns(
    load: Load, names: list[str]
) -> tuple[pd.DataFrame, Mapping[str, Mapping[Any, str]], list[str]]:
    """The columns, their labels, and the names of those with a date that Python cannot hold."""
    try:
        frame, meta = load(usecols=names)
    except UnicodeDecodeError:
        raise
    except (OverflowError, ValueError):
        frame, meta = load(usecols=names, disable_datetime_conversion=True)
    else:
        return frame, meta.variable_value_labels, []
    bad_dates = []
    for name in names:
        shown_as = meta.original_variable_types.get(name) or ""
        if not re.fullmatch(r"|NULL|[FA]\d[\d.]*|%-?[\d.,]+[a-z]+|BEST[\d.]*|\$.*", shown_as):
            try:
                frame[name] = load(usecols=[name])[0][name]
            except (OverflowError, ValueError):
                bad_dates.append(name)
    return frame, meta.variable_value_labels, bad_dates
