"""`missing=`: the codes and labels that mean "no answer"."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from dqlib.errors import InputError
from dqlib.names import resolve
from dqlib.sample.flags import EVERY_COLUMN, Code, checked_codes
from dqlib.sample.labels import NUMBER, spelling, split_label

MissingChoice = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]] | None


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
class Missing:
    """The option `missing`, checked."""

    everywhere: list[Code]
    by_column: Mapping[Any, list[Code]]

    @classmethod
    def parse(cls, missing: MissingChoice) -> "Missing":
        given = missing if isinstance(missing, Mapping) else {EVERY_COLUMN: missing}
        by_column = {name: checked_codes(codes) for name, codes in given.items()}
        return cls(by_column.pop(EVERY_COLUMN, []), by_column)

    def for_columns(self, names: list[str]) -> dict[str, Codes]:
        """The codes of each of a file's columns."""
        codes = {name: list(self.everywhere) for name in names}
        for name, own in self.by_column.items():
            try:
                codes[resolve(name, names, "column")] += own
            except InputError as error:
                raise InputError(f"missing= names a column that is not there. {error}") from None
        return {name: Codes.of(listed) for name, listed in codes.items()}

    def anywhere(self) -> Codes:
        return Codes.of(chain(self.everywhere, *self.by_column.values()))
