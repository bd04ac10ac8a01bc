"""`read_table`: a data file as people save it, to a DataFrame."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from dqlib.errors import InputError, check_whole, listing
from dqlib.files import delimited, excel, packed, r, readstat, text
from dqlib.files.encoding import check_encoding
from dqlib.files.labels import apply_labels
from dqlib.files.missing import Missing
from dqlib.files.table import Column, Reading
from dqlib.sample.labels import remember


def _read_parquet(path: Path, reading: Reading) -> list[Column]:
    import pyarrow.parquet

    schema = pyarrow.parquet.read_schema(path)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    stored = [name for name in schema.names if name not in index]
    wanted = reading.choose_columns(stored)
    frame = pd.read_parquet(path, columns=[stored[each.position] for each in wanted])
    return [Column(each, frame.iloc[:, k]) for k, each in enumerate(wanted)]


@dataclass(frozen=True)
class Format:
    name: str
    endings: tuple[str, ...]
    read: Callable[[Path, Reading], list[Column]]
    options: tuple[str, ...]  # beside `missing`, `columns` and `labels`, which all formats take
    cleans_text: bool = False


SHEET_OPTIONS = ("decimal", "header", "skip")
FORMATS = (
    Format(
        "text",
        (".csv", ".tsv", ".tab", ".txt"),
        delimited.read,
        ("encoding", "delimiter", *SHEET_OPTIONS),
        cleans_text=True,
    ),
    Format(
        "Excel", (".xlsx", ".xlsm", ".xls"), excel.read, ("table", *SHEET_OPTIONS), cleans_text=True
    ),
    Format("Stata", (".dta",), readstat.read, ("encoding",)),
    Format("SPSS", (".sav", ".zsav", ".por"), readstat.read, ("encoding",)),
    Format("SAS", (".xpt", ".sas7bdat"), readstat.read, ("encoding",)),
    Format("Parquet", (".parquet", ".pq"), _read_parquet, ()),
    Format("R", (".rds", ".rda", ".rdata"), r.read, ("table", "encoding")),
)
BY_ENDING = {ending: kind for kind in FORMATS for ending in kind.endings}


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    table: str | None = None,
    labels: bool = True,
    missing: Iterable[str | float] | Mapping[str, Iterable[str | float]] | None = None,
    skip: int | None = None,
    columns: Iterable[str] | Callable[[list[str]], Iterable[str]] | None = None,
) -> pd.DataFrame:
    """Read a data file into a table that is ready for analysis.

    It reads text (CSV, TSV), Excel, Stata, SPSS, SAS, Parquet and R files, also inside ``.gz`` or
    ``.zip``, and works out by itself how the file was saved. Where a file can be read in two ways,
    it does not guess in silence: the error or warning names the option that settles it. So start
    with the path alone. The one option that survey data often need is `missing`.

    Parameters
    ----------
    path : str or path
        The file. Its ending tells the format.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``. Give it when a message asks
        for it, or when accented letters come out wrong.
    delimiter : str, optional
        The character between the fields of a text file, or ``"tab"``. A comma, semicolon, tab or
        bar is found by itself; give any other.
    decimal : {".", ","}, optional
        The decimal mark in a text file or a sheet. Give it when the numbers leave it open, as
        ``1,234`` does.
    header : int, optional
        The line or row that holds the column names, counting from 1. Give it when a title above
        the table is mistaken for the names.
    table : str, optional
        Which table to read when there are several: a sheet of a workbook, a data frame of an
        ``.rda`` file, or a file within a ``.zip``.
    labels : bool, default True
        Whether a Stata, SPSS or R column in which every value has a label becomes an ordered
        category. With False it keeps its codes, so that effects are in the codes' units.
    missing : list or dict, optional
        The codes or label texts that mean "no answer", and become missing values. A list such as
        ``[-9, "Refused"]`` holds for every column. A dict such as ``{"age": [99]}`` holds for the
        columns that it names, which is safer when a code is a true value elsewhere; its key
        ``"*"`` stands for every column. Letter case does not count. Codes that the file itself
        declares missing need no mention.
    skip : int, optional
        The number of lines or rows below the header that are not data, such as question texts or
        units. Those of Qualtrics and SurveyMonkey are found by themselves; 0 keeps every line.
    columns : list of str or function, optional
        Read only these columns, in this order. That saves time and memory, and a fault in another
        column no longer matters. A function is given the list of the file's names, and returns
        those to read.

    Returns
    -------
    pandas.DataFrame
        One row for each row of data; none is dropped for a missing value. The rows of a text file
        or a sheet are indexed by their line numbers, which later messages cite. Value labels are
        kept in ``attrs``, so that an analysis can warn of a code such as "Refused".

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or if it unpacks to more than the limit: 2 GB, and
        past 200 MB at most 200 times its packed size.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import dqlib as dq
    >>> folder = tempfile.TemporaryDirectory()
    >>> file = pathlib.Path(folder.name, "survey.csv")
    >>> _ = file.write_text("visits;insured;weight\\n2;Yes;0,75\\n-9;NO;1,25\\n0;Refused;10,5\\n")
    >>> dq.read_table(file, missing=[-9, "Refused"])  # doctest: +NORMALIZE_WHITESPACE
          visits insured  weight
    line
    2        2.0     yes    0.75
    3        NaN      no    1.25
    4        0.0     NaN   10.50
    >>> list(dq.read_table(file, columns=["weight", "visits"]))
    ['weight', 'visits']
    >>> folder.cleanup()
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    ending = file.suffix.lower()
    if ending not in (*BY_ENDING, *packed.ENDINGS):
        known = ", ".join([*BY_ENDING, *packed.ENDINGS])
        raise InputError(f"Cannot tell the format of {file.name}; it must end in {known}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} must be '.' or ','.")
    if encoding is not None:
        check_encoding(encoding)
    reading = Reading(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=None if header is None else check_whole("header", header, 1),
        skip=None if skip is None else check_whole("skip", skip, 0),
        table=table,
        columns=list(columns) if isinstance(columns, Iterator) else columns,
        missing=Missing.parse(missing),
    )
    try:
        if ending in packed.ENDINGS:
            with packed.unpacked(file, reading, BY_ENDING) as (inner, reading):
                return _read(inner, reading, labels)
        return _read(file, reading, labels)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (Warning, MemoryError):  # a warning is raised if the caller has made it an error
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        kind = BY_ENDING[ending].name if ending in BY_ENDING else "packed"
        raise InputError(f"{file.name} cannot be read as {kind} data: {error}") from error


def _read(file: Path, reading: Reading, use_labels: bool) -> pd.DataFrame:
    kind = BY_ENDING[file.suffix.lower()]
    specific = dict.fromkeys(option for each in FORMATS for option in each.options)
    given = [option for option in specific if getattr(reading, option) is not None]
    if extra := [option for option in given if option not in kind.options]:
        raise InputError(f"the option {listing(extra)} does not apply to {kind.name} files.")
    columns = kind.read(file, reading)
    if not columns or columns[0].values.empty:
        raise InputError("there are no rows of data.")
    index, names = columns[0].values.index, [column.wanted.name for column in columns]
    attrs: dict[Any, Any] = {}
    finished: dict[int, pd.Series] = {}
    while columns:  # one at a time, so that the table is never in memory twice
        column = columns.pop(0)
        values, labels = column.wanted.missing.remove(column.values, column.labels)
        if use_labels and labels:
            values, labels = apply_labels(values, labels)
        if not kind.cleans_text:
            values = text.clean_column(values)
        finished[len(finished)] = text.unify_answers(values).reset_index(drop=True)
        remember(attrs, column.wanted.name, labels, column.fault)
    frame = pd.DataFrame(finished, copy=False)
    frame.index, frame.columns, frame.attrs = index, pd.Index(names), attrs
    return frame
