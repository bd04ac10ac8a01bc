"""The `subset` option: which rows of the table to analyse. Nothing in it is run as code."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import ge, gt, le, lt, ne
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype

from dqlib.bands.steps import Array, widen
from dqlib.errors import InputError, bounded, check_choice, listing, native
from dqlib.sample import columns, times
from dqlib.sample.flags import COMMA_ADVICE, split_items
from dqlib.sample.labels import find_value, labels_of

#: The most values of one column that a subset's description lists.
MOST_LISTED = 6
SIGNS = {">=": ge, "<=": le, "!=": ne, ">": gt, "<": lt}
#: A plain "=" goes first, since a column's name may hold a sign, as in "age>65=yes".
EQUALITY = re.compile(r"([^=]*?[^=<>!\s])\s*(==?)\s*(.+)")
COMPARISON = re.compile(r"(.+?)\s*(>=|<=|!=|>|<)\s*(.+)")


@dataclass(frozen=True, eq=False)
class Subset:
    rows: Array  # a flag for each row of the table
    words: str  # as in "race = White or Black"

    @classmethod
    def of(cls, data: pd.DataFrame, given: Any) -> "Subset":
        if isinstance(given, Subset):
            return given
        if isinstance(given, Mapping) and given:
            subset = _all_of([_condition(data, name, values) for name, values in given.items()])
        else:
            rows = _flags(data, given)
            subset = cls(rows, f"a selection of {rows.sum():,} of the {len(rows):,} rows")
        if not subset.rows.any():
            raise InputError(f"No row is in the subset: {subset.words}.")
        return subset


def parse_conditions(typed: Iterable[str]) -> dict[str, Any]:
    """The value of `subset` that conditions such as "race=White,Black" and "age>=65" spell.

    Examples
    --------
    >>> parse_conditions(["race=White,Black", "age >= 65"])
    {'race': ['White', 'Black'], 'age': {'>=': ['65']}}
    >>> parse_conditions(["age>65=yes", "income=<5000"])
    {'age>65': ['yes'], 'income': ['<5000']}
    """
    subset: dict[str, dict[str, list[str]]] = {}
    for condition in typed:
        found = EQUALITY.fullmatch(condition.strip()) or COMPARISON.fullmatch(condition.strip())
        sign = found[2].replace("==", "=") if found else ""
        values = split_items(found[3]) if found else []
        if not (found and values) or (len(values) > 1 and sign not in ("=", "!=")):
            raise InputError(
                f"subset={condition!r} must list the values to keep, as in race=White,Black, or "
                "compare with one value, as in age>=65. Give each condition by itself."
            )
        subset.setdefault(found[1], {}).setdefault(sign, []).extend(values)
    return {name: signs["="] if list(signs) == ["="] else signs for name, signs in subset.items()}


def _flags(data: pd.DataFrame, given: Any) -> Array:
    """A boolean for each row. A missing one leaves its row out."""
    if hasattr(given, "to_pandas"):  # from Polars or Arrow, and so without an index
        given = np.asarray(given.to_pandas())
    is_list = isinstance(given, pd.Series | np.ndarray | list) and np.ndim(given) == 1
    if not is_list or infer_dtype(given) != "boolean":
        raise InputError(
            "subset must be a dict of the values to keep, as in {'race': ['White', 'Black']}, or a "
            "boolean Series, as in data['age'] >= 65. Text is never evaluated."
        )
    if len(given) != len(data):
        raise InputError(f"subset has {len(given):,} values, but the data have {len(data):,} rows.")
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        if not (
            given.index.is_unique and data.index.is_unique and given.index.isin(data.index).all()
        ):
            raise InputError(
                "The index of subset is not that of the data; make it from this table."
            )
        given = given.reindex(data.index)
    return np.asarray(pd.array(given, dtype="boolean").to_numpy(dtype=bool, na_value=False))


def _condition(data: pd.DataFrame, name: Any, given: Any) -> Subset:
    column = columns.widened(columns.find(data, name, "subset"))
    if times.holds_dates(column):
        column = times.moments(column)
    labels = labels_of(data.attrs, column.name)
    conditions = []
    for sign, named in (given if isinstance(given, Mapping) and given else {"=": given}).items():
        check_choice("the comparison in subset", sign, ("=", *SIGNS))
        is_several = isinstance(named, Iterable) and not isinstance(named, str)
        wanted = bounded(named, f"The subset of {column.name!r}") if is_several else [named]
        if not wanted:
            raise InputError(f"subset lists no value of {column.name!r}; give those to keep.")
        values = _values(column, labels, wanted)
        if sign == "=":
            conditions.append(_among(column, values))
        else:
            conditions += [_compared(column, sign, value) for value in values]
    return _all_of(conditions)


def _among(column: pd.Series, values: list[Any]) -> Subset:
    rows = column.isin(values).to_numpy(dtype=bool)
    if not rows.any():
        raise InputError(
            f"No row is in the subset: {column.name!r} is never {listing(values)}. "
            f"It holds {listing(column.dropna().unique())}."
        )
    return Subset(rows, f"{column.name} = {_either(values)}")


def _compared(column: pd.Series, sign: str, value: Any) -> Subset:
    """A row whose value is missing meets no comparison."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if not (sign == "!=" or _holds_numbers(column) or is_ordered or column.dtype.kind in "mM"):
        raise InputError(
            f"The subset column {column.name!r} is neither numbers nor ordered categories, so "
            f"{sign} has no meaning for it. List the values to keep, or give it an order."
        )
    rows = SIGNS[sign](column, value).to_numpy(dtype=bool, na_value=False)
    return Subset(rows & column.notna().to_numpy(), f"{column.name} {sign} {_either([value])}")


def _all_of(conditions: list[Subset]) -> Subset:
    rows = np.all([each.rows for each in conditions], axis=0)
    return Subset(rows, " and ".join(each.words for each in conditions))


def _holds_numbers(column: pd.Series) -> bool:
    return columns.is_numeric(column) and not is_bool_dtype(column)


def _values(column: pd.Series, labels: Mapping[Any, str], wanted: list[Any]) -> list[Any]:
    """The values that are named, as the column holds them."""
    if _holds_numbers(column):
        return [_number(column, labels, value) for value in wanted]
    if column.dtype.kind in "mM":
        return [times.checked(value, like=column, option="subset") for value in wanted]
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    known = list(column.cat.categories if is_category else column.dropna().unique())
    try:
        return [find_value(x, known, labels, f"value of {column.name!r} called") for x in wanted]
    except InputError as error:
        has_commas = any("," in str(value) for value in known[:1000])
        raise InputError(f"{error} {COMMA_ADVICE}" if has_commas else str(error)) from None


def _number(column: pd.Series, labels: Mapping[Any, str], value: Any) -> Any:
    """It may be absent from the column, so that a range can stand for an interval."""
    if isinstance(value, int):
        return value
    number = pd.to_numeric(value, errors="coerce") if np.isscalar(value) else None
    if pd.notna(number):
        return float(widen(number)) if isinstance(number, np.floating) else number
    if labels:
        return find_value(value, list(labels), labels, f"label or code of {column.name!r} called")
    raise InputError(
        f"The subset column {column.name!r} holds numbers, not {listing([value])}. "
        "List the values to keep, or give a boolean Series, as in data['age'] >= 65."
    )


def _either(values: list[Any]) -> str:
    plain = map(native, values)
    words = list(dict.fromkeys(f"{x:.7g}" if isinstance(x, float) else str(x) for x in plain))
    if len(words) > MOST_LISTED:
        return f"one of {len(words):,} values ({words[0]}, {words[1]}, ..., {words[-1]})"
    return " or ".join(words)
