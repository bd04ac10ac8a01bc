"""What the reader of a format is asked for, and what it hands back."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from dqlib.bands.steps import widen
from dqlib.errors import InputError, bounded, listing
from dqlib.files.text import clean
from dqlib.names import resolve
from dqlib.sample.flags import EVERY_COLUMN, Code, checked_codes
from dqlib.sample.labels import NUMBER, spelling, split_label

IMPOSSIBLE_DATE = (
    "holds a date that cannot exist, so its dates were read as the numbers that the file stores. "
    "Correct that date, or leave the column out."
)
ColumnChoice = str | Iterable[str] | Callable[[list[str]], Iterable[str]] | None


@dataclass(frozen=True)
class Codes:
    """Values of one column, named by their codes or labels: those that mean "no answer"."""

    numbers: frozenset[float]
    words: frozenset[str]

    @classmethod
    def of(cls, codes: Iterable[Code]) -> "Codes":
        numbers, words = set(), set()
        for code in codes:
            if isinstance(code, str) and not re.fullmatch(NUMBER, spelling(code)):
                words.add(spelling(code))
                continue
            number = float(spelling(code) if isinstance(code, str) else code)
            numbers.add(number)
            if not number.is_integer() and abs(number) < 1e38:
                numbers.add(float(widen(np.float32(number))))  # as a float holds 99999.999
        return cls(frozenset(numbers), frozenset(words))

    def __bool__(self) -> bool:
        return bool(self.numbers or self.words)

    def __contains__(self, value: Any) -> bool:
        if not self or isinstance(value, bool | np.bool_):
            return False
        if not isinstance(value, str):
            return value in self.numbers
        code, words = split_label(value)
        return code in self.numbers or words in self.words or spelling(value) in self.words

    def among(self, labels: Mapping[Any, str]) -> list[Any]:
        """The labelled codes that are named."""
        return [
            code
            for code, label in labels.items()
            if code in self or {spelling(label), split_label(label)[1]} & self.words
        ]

    def remove(
        self, column: pd.Series, labels: Mapping[Any, str]
    ) -> tuple[pd.Series, Mapping[Any, str]]:
        """The column with these codes missing, and the value labels that are left."""
        if not self:
            return column, labels
        labelled = self.among(labels)
        left = {code: label for code, label in labels.items() if code not in labelled}
        if isinstance(column.dtype, pd.CategoricalDtype):
            gone = [category for category in column.cat.categories if category in self]
            gone += [labels[code] for code in labelled if labels[code] in column.cat.categories]
            return column.cat.remove_categories(list(set(gone))), left
        if is_numeric_dtype(column) and not is_bool_dtype(column):
            codes: list[Any] = list(self.numbers)
        else:
            codes = [value for value in self._candidates(column) if value in self]
        found = column.isin([*codes, *labelled])
        return (column.mask(found) if found.any() else column), left

    def _candidates(self, column: pd.Series) -> Iterable[Any]:
        """The values worth a look in Python, so that a column of a million ids stays quick."""
        kind = pd.api.types.infer_dtype(column)
        if kind != "string":
            return column.dropna().unique() if kind in ("decimal", "mixed-integer") else ()
        codes = [*self.words, *(str(int(abs(number))).strip("0") for number in self.numbers)]
        parts = [max(re.findall("[a-z0-9]+", code), key=len, default="") for code in codes]
        return column[column.str.contains("|".join(parts), case=False, na=False)].unique()


@dataclass(frozen=True, eq=False)
class Wanted:
    """A column to read: its place in the file, its name, and what the options say of it."""

    position: int
    name: str
    missing: Codes
    recode: Mapping[Code, Code | None]
    order: list[Code]

    def recoded_codes(self, labels: Mapping[Any, str]) -> list[Any]:
        """The codes that `recode` names. They are values, even if the file calls them missing."""
        named = Codes.of(self.recode)
        return [*named.numbers, *self.recode, *named.among(labels)] if named else []


@dataclass(frozen=True, eq=False)
class Column:
    """A column as the file holds it, with the codes that the file declares missing taken out."""

    wanted: Wanted
    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)  # by code
    title: str = ""  # the variable label
    fault: str = ""  # to be told to an analysis that uses the column
    weight: str = ""  # the name of the column by which the file says that it is weighted


@dataclass(frozen=True, eq=False)
class Reading:
    """The options of `read_table` that the readers act on."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: int | None
    skip: int | None
    table: str | None
    columns: ColumnChoice
    missing: Mapping[Any, list[Code]]  # by column, or under `EVERY_COLUMN`
    recode: Mapping[Any, Mapping[Code, Code | None]]
    order: Mapping[Any, list[Code]]

    def choose_columns(self, in_file: Sequence[Any]) -> list[Wanted]:
        """The columns to read, given all the names in the file."""
        names = [clean(str(name)) for name in in_file]
        distinct = list(dict.fromkeys(names))
        missing = _by_column("missing", self.missing, distinct)
        recode = _by_column("recode", self.recode, distinct)
        order = _by_column("order", self.order, distinct)
        every = [
            Wanted(
                position=position,
                name=name,
                missing=Codes.of(chain(*missing[name])),
                recode={old: new for each in recode[name] for old, new in each.items()},
                order=list(chain(*order[name])),
            )
            for position, name in enumerate(names)
        ]
        if self.columns is None:
            return every
        asked = self.columns(distinct) if callable(self.columns) else self.columns
        asked = [asked] if isinstance(asked, str) else asked
        if not isinstance(asked, Iterable) or not (asked := bounded(asked, "columns")):
            raise InputError(f"columns={asked!r} must be a list of one or more column names.")
        found = dict.fromkeys(x if x in distinct else resolve(x, distinct, "column") for x in asked)
        return [wanted for name in found for wanted in every if wanted.name == name]

    def choose_table(self, tables: Mapping[str, Any], what: str) -> Any:
        """The only one of a file's `tables`, or the one that `table=` names."""
        if self.table is not None:
            return tables[resolve(self.table, tables, what)]
        if not tables:
            raise InputError(f"there is no {what} with data.")
        if len(tables) > 1:
            raise InputError(
                f"there are {len(tables)} {what}s ({listing(tables)}); choose one with table=."
            )
        return next(iter(tables.values()))


def _by_column(option: str, given: Mapping[Any, Any], names: list[str]) -> dict[str, list[Any]]:
    """The entries of an option that concern each of a file's columns."""
    entries: dict[str, list[Any]] = {name: [] for name in names}
    for name, entry in given.items():
        is_everywhere = option == "missing" and name == EVERY_COLUMN
        try:
            for column in names if is_everywhere else [resolve(name, names, "column")]:
                entries[column].append(entry)
        except InputError as error:
            raise InputError(f"{option}= names a column that is not there. {error}") from None
    return entries


def checked_missing(missing: Any) -> dict[Any, list[Code]]:
    by_column = missing if isinstance(missing, Mapping) else {EVERY_COLUMN: missing}
    return {name: checked_codes(codes) for name, codes in by_column.items()}


def checked_recode(recode: Any) -> dict[Any, dict[Code, Code | None]]:
    recode = {} if recode is None else recode
    if not (isinstance(recode, Mapping) and all(isinstance(x, Mapping) for x in recode.values())):
        raise InputError(
            f'recode={recode!r} must give the changes by column, as in {{"days": {{88: 0}}}}.'
        )

    def code(value: Any) -> Code:
        return checked_codes([value], "recode")[0]

    return {
        name: {code(old): None if pd.isna(new) is True else code(new) for old, new in each.items()}
        for name, each in recode.items()
    }


def checked_order(order: Any) -> dict[Any, list[Code]]:
    def is_list(listed: Any) -> bool:
        return isinstance(listed, Iterable) and not isinstance(listed, str | Mapping | Set)

    order = {} if order is None else order
    if isinstance(order, Mapping) and all(map(is_list, order.values())):
        checked = {name: checked_codes(listed, "order") for name, listed in order.items()}
        if all(len(listed) > 1 for listed in checked.values()):
            return checked
    raise InputError(
        f"order={order!r} must list each column's categories from lowest to highest, as in "
        '{"risk": ["low", "medium", "high"]}.'
    )
