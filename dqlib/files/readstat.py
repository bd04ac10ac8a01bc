"""Stata, SPSS and SAS files, through pyreadstat. A file's own missing codes are missing."""

import codecs
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.steps import shortest_decimals
from dqlib.errors import InputError
from dqlib.files import dictionary
from dqlib.files.table import IMPOSSIBLE_DATE, Column, Reading
from dqlib.files.text import Guesser, is_text

#: Under this encoding each byte is one character, so that the bytes can be had back.
BYTES = "ISO-8859-1"
Load = Callable[..., tuple[pd.DataFrame, Any]]


def read_transport(path: Path, reading: Reading) -> list[Column]:
    with dictionary.transport_member(path, reading) as single:
        return read("xport", single, reading)


def read(kind: str, path: Path, reading: Reading) -> list[Column]:
    """`kind` is pyreadstat's name for the format."""
    import pyreadstat

    load = partial(getattr(pyreadstat, f"read_{kind}"), str(path))
    if kind == "por":
        return _read(load, kind, path, reading, guesser=None)
    # Before version 14, Stata did not record the encoding; programs write Windows-1252 or UTF-8.
    undeclared = kind == "dta" and not _is_unicode_stata(path)
    if reading.encoding is not None or not undeclared:
        try:
            declared = partial(load, encoding=_iconv_name(reading.encoding))
            return _read(declared, kind, path, reading, guesser=None)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not re.search("decode|convert string", str(error)):
                raise
            if reading.encoding is not None:
                raise InputError(
                    f"its text is not {reading.encoding}; try another encoding=, or none."
                ) from None
    guesser = Guesser()
    columns = _read(partial(load, encoding=BYTES), kind, path, reading, guesser)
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


def _read(
    load: Load, kind: str, path: Path, reading: Reading, guesser: Guesser | None
) -> list[Column]:
    def decoded(value: Any, by: Guesser | None = guesser) -> Any:
        return by.decode(value.encode(BYTES)) if by and isinstance(value, str) else value

    unreported = guesser and Guesser()  # a guess counts only in a column that is read
    declares_ranges = {"user_missing": True} if kind == "sav" else {}
    meta = load(metadataonly=True, **declares_ranges)[1]
    stored = list(meta.column_names)
    wanted = reading.choose_columns([decoded(name, unreported) for name in stored])
    names = [stored[each.position] for each in wanted]
    frame, labels, bad_dates = _load_columns(load, names)
    weight = decoded(dictionary.weight_column(kind, path, meta), unreported)
    columns = []
    for each, name in zip(wanted, names, strict=True):
        decoded(name)
        values = frame.pop(name).infer_objects()
        labelled = {
            decoded(code): decoded(str(label))
            for code, label in labels.get(name, {}).items()
            if isinstance(code, str) == is_text(values)  # not Stata's .a, .b, ...
        }
        ranges, recoded = meta.missing_ranges.get(name, []), each.recoded_codes(labelled)
        if ranges and recoded:
            declared = load(usecols=[name], user_missing=True)[0][name]
            values = values.mask(declared.isin(recoded), declared)
        if guesser and is_text(values):
            values = values.map({text: decoded(text) for text in values.dropna().unique()})
        answers = {
            code: label
            for code, label in labelled.items()
            if code in recoded or not any(r["lo"] <= code <= r["hi"] for r in ranges)
        }
        column = Column(
            each,
            _at_stored_precision(values, kind, name, meta),
            labels=answers,
            title=decoded(meta.column_names_to_labels.get(name) or "", unreported),
            fault=IMPOSSIBLE_DATE if name in bad_dates else "",
            weight=weight,
        )
        columns.append(column)
    return columns


def _at_stored_precision(values: pd.Series, kind: str, name: str, meta: Any) -> pd.Series:
    """pyreadstat gives doubles for Stata's floats and SAS's short numbers, with false digits."""
    if values.dtype != float:
        return values
    if meta.readstat_variable_types[name] == "float":
        return values.astype(np.float32)
    width = meta.variable_storage_width[name]
    if kind not in ("xport", "sas7bdat") or not 2 <= width < 8:
        return values
    # SAS cuts off the last bytes of a double. A transport file's exponent counts powers of 16.
    sizes = values.abs().to_numpy()
    exponent = np.frexp(sizes)[1]
    if kind == "xport":
        last_bit = 4 * -(-exponent // 4) - 8 * (width - 1)
    else:
        last_bit = exponent - (8 * width - 11)
    limits = sizes + np.ldexp(1.0, last_bit)

    def reads_back(decimals: np.ndarray) -> np.ndarray:
        return np.asarray((sizes <= decimals) & (decimals < limits))

    shortest = shortest_decimals((sizes + limits) / 2, reads_back, digits=range(1, 16))
    return values.where(sizes % 1 == 0, np.sign(values) * shortest)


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
