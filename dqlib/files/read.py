"""`read_table`: a data file as people save it, to a DataFrame."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from dqlib.errors import InputError, bounded, check_whole, listing
from dqlib.files import formats, text, values
from dqlib.files.table import Reading, checked_missing, checked_order, checked_recode
from dqlib.sample import labels as codebook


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
    recode: Mapping[str, Mapping[Any, str | float | None]] | None = None,
    order: Mapping[str, Iterable[str | float]] | None = None,
) -> pd.DataFrame:
    """Read a data file into a table that is ready for analysis.

    It reads text (CSV, TSV), Excel, Stata, SPSS, SAS, Parquet and R files, also inside ``.gz`` or
    ``.zip``, and works out by itself how the file was saved. Where a file can be read in two ways,
    it does not guess in silence: the error or warning names the option that settles it. So start
    with the path alone. The one option that survey data often need is `missing`.

    Parameters
    ----------
    path : str or path
        The file. Its first bytes tell the format, or else its ending.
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
        ``.rda`` file, a data set of a SAS transport file, or a file within a ``.zip``.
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
    recode : dict, optional
        New values by column, as in ``{"days": {88: 0}}``. An old value is named by its code or its
        label. A new one is a number, a text, or None for missing. All of a column's changes are
        made at once, after `missing`.
    order : dict, optional
        The categories of a column from lowest to highest, by code or label, as in
        ``{"risk": ["low", "medium", "high"]}``. Every value needs a place. It applies last.

    Returns
    -------
    pandas.DataFrame
        One row for each row of data; none is dropped for a missing value. The rows of a text file
        or a sheet are indexed by their line numbers, which later messages cite. Codes, value
        labels and variable labels are kept in ``attrs``, so that either a code or a label can name
        a value, and an analysis can warn of a code such as "Refused".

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
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} must be '.' or ','.")
    if encoding is not None:
        text.check_encoding(encoding)
    reading = Reading(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=None if header is None else check_whole("header", header, 1),
        skip=None if skip is None else check_whole("skip", skip, 0),
        table=table,
        columns=bounded(columns, "columns") if isinstance(columns, Iterator) else columns,
        missing=checked_missing(missing),
        recode=checked_recode(recode),
        order=checked_order(order),
    )
    name = "packed"
    try:
        with formats.opened(file, reading) as (kind, inner, reading):
            name = kind.name
            return _read(kind, inner, reading, labels)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (Warning, MemoryError):  # a warning is raised if the caller has made it an error
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise InputError(f"{file.name} cannot be read as {name} data: {error}") from error


def _read(kind: formats.Format, file: Path, reading: Reading, use_labels: bool) -> pd.DataFrame:
    specific = dict.fromkeys(option for each in formats.FORMATS for option in each.options)
    given = [option for option in specific if getattr(reading, option) is not None]
    if extra := [option for option in given if option not in kind.options]:
        raise InputError(f"the option {listing(extra)} does not apply to {kind.name} files.")
    columns = kind.read(file, reading)
    if not columns or columns[0].values.empty:
        raise InputError("there are no rows of data.")
    index, names = columns[0].values.index, [column.wanted.name for column in columns]
    attrs: dict[Any, Any] = {codebook.WEIGHT_KEY: columns[0].weight} if columns[0].weight else {}
    finished: dict[int, pd.Series] = {}
    while columns:  # one at a time, so that the table is never in memory twice
        column = columns.pop(0)
        cells, labels = values.finish(column, use_labels, is_clean=kind.cleans_text)
        finished[len(finished)] = cells.reset_index(drop=True)
        entries = {
            codebook.LABELS_KEY: labels,
            codebook.TITLES_KEY: text.clean(column.title),
            codebook.FAULTS_KEY: column.fault,
            codebook.ORDERED_KEY: bool(column.wanted.order),
        }
        for key, entry in entries.items():
            codebook.remember(attrs, key, column.wanted.name, entry)
    frame = pd.DataFrame(finished, copy=False)
    frame.index, frame.columns, frame.attrs = index, pd.Index(names), attrs
    return frame
