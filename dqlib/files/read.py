"""`read_table`: a data file as people save it, packed or not, to a DataFrame."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

import pandas as pd

from dqlib.errors import InputError, check_whole, listing
from dqlib.files import delimited, excel, r, readstat, text
from dqlib.files.table import Column, Reading
from dqlib.files.text import check_encoding
from dqlib.names import fold
from dqlib.sample.flags import EVERY_COLUMN, checked_codes
from dqlib.sample.labels import code_text, remember

PACKED = (".gz", ".zip")
MAX_UNPACKED = 2 * 10**9
#: Past `ALWAYS_ALLOWED` bytes, a file may grow at most by this factor. Data rarely pass 30.
MAX_GROWTH, ALWAYS_ALLOWED = 200, 200 * 10**6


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
    if ending not in (*BY_ENDING, *PACKED):
        known = ", ".join([*BY_ENDING, *PACKED])
        raise InputError(f"Cannot tell the format of {file.name}; it must end in {known}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} must be '.' or ','.")
    if encoding is not None:
        check_encoding(encoding)
    by_column = missing if isinstance(missing, Mapping) else {EVERY_COLUMN: missing}
    reading = Reading(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=None if header is None else check_whole("header", header, 1),
        skip=None if skip is None else check_whole("skip", skip, 0),
        table=table,
        columns=list(columns) if isinstance(columns, Iterator) else columns,
        missing={name: checked_codes(codes) for name, codes in by_column.items()},
    )
    try:
        if ending in PACKED:
            with _unpacked(file, reading) as (inner, reading):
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
            values, labels = _apply_labels(values, labels)
        if not kind.cleans_text:
            values = text.clean_column(values)
        finished[len(finished)] = text.unify_answers(values).reset_index(drop=True)
        remember(attrs, column.wanted.name, labels, column.fault)
    frame = pd.DataFrame(finished, copy=False)
    frame.index, frame.columns, frame.attrs = index, pd.Index(names), attrs
    return frame


def _apply_labels(column: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, dict[Any, str]]:
    """The column as ordered categories if every value has a label, and each code's label."""
    codes = sorted(labels)
    texts = [labels[code].strip() for code in codes]
    unlabelled = column[~column.isin(codes) & column.notna()]
    # A count with a label or two, such as 0 = "none", stays a count.
    if not codes or any(value != "" for value in unlabelled.unique()):
        return column, dict(zip(codes, texts, strict=True))
    names = _category_names(codes, texts)
    places = pd.Index(codes).get_indexer(column)
    categories = pd.Categorical.from_codes(places, names, ordered=True)
    return pd.Series(categories, column.index), dict(zip(codes, names, strict=True))


def _category_names(codes: list[Any], labels: list[str]) -> list[str]:
    """Codes that share a label stay apart, as "other (8)" and "other (9)"."""
    folded = pd.Series([fold(label) for label in labels])
    is_unclear = folded.duplicated(keep=False) | folded.eq("")
    return [
        f"{label} ({code_text(code)})".strip() if unclear else label
        for code, label, unclear in zip(codes, labels, is_unclear, strict=True)
    ]


@contextmanager
def _unpacked(path: Path, reading: Reading) -> Iterator[tuple[Path, Reading]]:
    """The data file inside .gz or .zip, as a temporary file, and the options left for it."""
    with ExitStack() as stack:
        source = stack.enter_context(path.open("rb"))
        stream: IO[bytes] | gzip.GzipFile
        if path.suffix.lower() == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(source))
            member, reading = _choose_member(archive, reading)
            name, size = member.filename, member.file_size
            stream = stack.enter_context(archive.open(member))
        else:
            name, size = path.stem, _declared_size(path)
            stream = stack.enter_context(gzip.GzipFile(fileobj=source))
        piece = stream.read(2**20)  # fails first if this is no archive at all
        _check_size(size, packed=path.stat().st_size)
        ending = PurePosixPath(name).suffix.lower()
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        target = folder / f"data{ending if ending in BY_ENDING else '.txt'}"
        with target.open("wb") as copy:
            while piece:
                # The declared size may be false, so the limit also holds for the part read so far.
                _check_size(copy.tell() + len(piece), packed=source.tell())
                copy.write(piece)
                piece = stream.read(2**20)
        yield target, reading


def _choose_member(archive: zipfile.ZipFile, reading: Reading) -> tuple[zipfile.ZipInfo, Reading]:
    members = {}
    for member in archive.infolist():
        inner = PurePosixPath(member.filename)
        if inner.suffix.lower() in BY_ENDING and not inner.name.startswith("._"):  # macOS's extras
            members[member.filename] = member
    if len(members) == 1 and reading.table not in members:
        return next(iter(members.values())), reading  # table= is then for a sheet
    # A .txt file beside another data file is a page of notes.
    data = {name: member for name, member in members.items() if not name.lower().endswith(".txt")}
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
