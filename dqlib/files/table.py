"""What the reader of a format is asked for, and what it hands back."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from dqlib.errors import InputError, listing
from dqlib.files.text import clean
from dqlib.names import resolve
from dqlib.sample.flags import EVERY_COLUMN, Code
from dqlib.sample.labels import NUMBER, spelling, split_label

ColumnChoice = str | Iterable[str] | Callable[[list[str]], Iterable[str]] | None


@dataclass(frozen=True)
class Codes:
    """What means "no answer" in one column."""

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
                numbers.add(float(np.float32(number)))  # as Stata's floats hold 99.9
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

    def remove(
        self, column: pd.Series, labels: Mapping[Any, str]
    ) -> tuple[pd.Series, Mapping[Any, str]]:
        """The column with these codes missing, and the value labels that are left."""
        if not self:
            return column, labels
        labelled = [
            code
            for code, label in labels.items()
            if code in self or {spelling(label), split_label(label)[1]} & self.words
        ]
        left = {code: label for code, label in labels.items() if code not in labelled}
        if isinstance(column.dtype, pd.CategoricalDtype):
            gone = [category for category in column.cat.categories if category in self]
            return column.cat.remove_categories(gone), left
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
    """A column to read: its place in the file, its name, and what `missing=` says of it."""

    position: int
    name: str
    missing: Codes


@dataclass(frozen=True, eq=False)
class Column:
    """A column as the file holds it, with the codes that the file declares missing taken out."""

    wanted: Wanted
    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)  # by code
    fault: str = ""  # to be told only to an analysis that uses the column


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

    def choose_columns(self, in_file: Sequence[Any]) -> list[Wanted]:
        """The columns to read, given all the names in the file."""
        names = [clean(str(name)) for name in in_file]
        distinct = list(dict.fromkeys(names))
        codes = self._missing_codes(distinct)
        every = [Wanted(position, name, codes[name]) for position, name in enumerate(names)]
        if self.columns is None:
            return every
        asked = self.columns(distinct) if callable(self.columns) else self.columns
        asked = [asked] if isinstance(asked, str) else asked
        if not isinstance(asked, Iterable) or not (asked := list(asked)):
            raise InputError(f"columns={asked!r} must be a list of one or more column names.")
        found = dict.fromkeys(x if x in distinct else resolve(x, distinct, "column") for x in asked)
        return [wanted for name in found for wanted in every if wanted.name == name]

    def _missing_codes(self, names: list[str]) -> dict[str, Codes]:
        codes: dict[str, list[Code]] = {name: [] for name in names}
        for name, own in self.missing.items():
            try:
                for column in names if name == EVERY_COLUMN else [resolve(name, names, "column")]:
                    codes[column] += own
            except InputError as error:
                raise InputError(f"missing= names a column that is not there. {error}") from None
        return {name: Codes.of(listed) for name, listed in codes.items()}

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
