"""One column at a time: finding it, and reading it as numbers, an outcome or groups."""

import re
from collections import Counter
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

from dqlib.bands.steps import Array
from dqlib.errors import InputError, listing, native
from dqlib.limits import MAX_GROUPS
from dqlib.names import fold, resolve
from dqlib.sample.flags import as_flag
from dqlib.sample.labels import non_answer_labels

#: The most answers that a message lists for putting in order.
MOST_ANSWERS = 20
#: The highest option of a "tick all that apply" question, whose answers look like "1,2".
MOST_OPTIONS = 30
YES_NO = {"no": 0, "yes": 1, "false": 0, "true": 1}


def find(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if isinstance(name, pd.Series | np.ndarray | list):
        raise InputError(f"The {role} must be a column's name; put its values in the data first.")
    label = resolve(name, list(dict.fromkeys(data.columns)), f"{role} column")
    column = data[label]
    if isinstance(column, pd.DataFrame):
        raise InputError(
            f"{column.shape[1]} columns have the duplicate name {label!r}; rename them."
        )
    if column.dtype == object and infer_dtype(column) in ("decimal", "mixed-integer-float"):
        return pd.to_numeric(column)
    return column.infer_objects()


def rows_named(column: pd.Series, bad: Any) -> str:
    """The first offending values with their rows, as the table's index names them."""
    found = column[np.asarray(bad)]
    shown = ", ".join(f"{native(value)!r} in row {row}" for row, value in found.iloc[:3].items())
    return shown + (f" and {len(found) - 3:,} more" if len(found) > 3 else "")


def is_numeric(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_complex_dtype(column)


def as_numbers(column: pd.Series, role: str, remedy: str = "") -> Array:
    """A column with no missing value as finite floats."""
    parsed = column if is_numeric(column) else pd.to_numeric(column.astype(str), errors="coerce")
    values: Array = parsed.to_numpy(dtype=float)
    if np.isnan(values).any():
        raise InputError(
            f"The {role} {column.name!r} must be numeric, but holds "
            f"{rows_named(column, np.isnan(values))}. {_advice(column[np.isnan(values)])}{remedy}"
        )
    if np.isinf(values).any():
        raise InputError(
            f"The {role} {column.name!r} holds infinite values: "
            f"{rows_named(column, np.isinf(values))}. Correct these or make them missing."
        )
    return values


def missing_remedy(name: Any, codes: list[Any]) -> str:
    """How to make these codes of a column missing when its file is read."""
    option = {str(name): codes}
    return f"give read_table missing={option}, or on the command line {as_flag(str(name), codes)}"


def ticked_options(text: str) -> list[int]:
    """The options that a text such as "1,3" would list, or none if it cannot be such a list."""
    if not re.fullmatch(r"[1-9]?\d(?:, ?[1-9]\d?)*", text):
        return []
    options = [int(part) for part in text.split(",")]
    return options if len(set(options)) == len(options) and max(options) <= MOST_OPTIONS else []


def _advice(words: pd.Series) -> str:
    """What to do about the cells of a column that are not numbers."""
    texts = [str(word) for word in words.unique()[:1000]]
    if lists := [text for text in texts if len(ticked_options(text)) == 2]:
        return (
            f"{lists[0]!r} may list two ticked options, or be a number with a decimal comma. If it "
            "is a number, read the file with decimal=','."
        )
    return _non_answer_advice(words) or "Correct these or make them missing."


def _non_answer_advice(cells: pd.Series) -> str | None:
    texts = [str(cell) for cell in cells.unique()[:1000]]
    if non_answers := list(compress(texts, non_answer_labels(texts))):
        return f"To make non-answers missing, {missing_remedy(cells.name, non_answers)}."
    return None


def check_text_is_category(column: pd.Series) -> None:
    """Text becomes categories, which would be silently wrong for numbers with a stray word."""
    remedy = " If it is a category, wrap it in C() in a formula or make it a pd.Categorical."
    counts = column.value_counts()
    parsed = pd.to_numeric(counts.index.astype(str), errors="coerce")
    numeric = parsed.notna()
    if not numeric.all() and (counts[numeric].sum() > len(column) / 2 or numeric.sum() >= 10):
        as_numbers(column, "covariate", remedy)
    if numeric.all() and (len(counts) >= 10 or (parsed % 1 != 0).any()):
        raise InputError(
            f"The covariate {column.name!r} holds numbers as text ({listing(counts.index, 3)}). "
            f"Convert it with pd.to_numeric.{remedy}"
        )
    _check_spelling(list(counts.index), "covariate", column.name)


def _check_spelling(values: list[Any], role: str, name: Any) -> None:
    spellings = Counter(map(fold, values))
    if twins := [value for value in values if spellings[fold(value)] > 1]:
        raise InputError(
            f"The {role} {name!r} has values that differ only in case or spaces: "
            f"{listing(twins)}. Spell each one way."
        )


def as_outcome(column: pd.Series) -> tuple[Array, tuple[str, ...]]:
    """The outcome's values, and the labels of 0, 1, 2, ... if it is an ordered category."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        categories = column.cat.categories
        if not (is_numeric_dtype(categories) and categories.is_monotonic_increasing):
            return column.cat.codes.to_numpy(dtype=float), tuple(map(str, categories))
    if not is_numeric(column) and len(words := column.unique()) <= 2:
        codes = {word: YES_NO.get(fold(word), -1) for word in words}
        if set(codes.values()) == {0, 1}:
            labels = tuple(map(str, sorted(codes, key=codes.__getitem__)))
            return column.astype(object).map(codes).to_numpy(dtype=float), labels
    _check_not_unordered(column)
    remedy = " Give ordered categories as an ordered pd.Categorical, or with --order."
    return as_numbers(column, "outcome", remedy), ()


def _check_not_unordered(column: pd.Series) -> None:
    """A few words, and no numbers, are most likely answers that have not been put in order."""
    if is_numeric(column) or column.nunique() > MOST_ANSWERS:
        return
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)  # it keeps the order of its levels
    distinct = (column if is_factor else column.astype(str)).drop_duplicates().sort_values()
    words = pd.Series([str(word) for word in distinct])
    if pd.to_numeric(words, errors="coerce").isna().all() and not any(map(ticked_options, words)):
        raise InputError(
            f"The outcome {column.name!r} has {len(words)} values that are not numbers, and no "
            f"order: {listing(words, MOST_ANSWERS)}. Give ordered categories, from low to high: "
            'with --order "[low, middle, high]", or as a pd.Categorical with ordered=True. '
            f"{_non_answer_advice(column) or ''}".strip()
        )


def as_groups(column: pd.Series, role: str) -> tuple[Array, list[Any]]:
    """Each row's group as a position in the sorted group values, and those values."""
    if is_numeric(column):
        as_numbers(column, role)
    codes, uniques = pd.factorize(column, sort=True)
    keys = [native(key) for key in uniques]
    if all(isinstance(key, float) and key.is_integer() for key in keys):
        keys = [int(key) for key in keys]  # one missing value is enough to make codes floats
    if not 2 <= len(keys) <= MAX_GROUPS:
        count = "only one value" if len(keys) == 1 else f"{len(keys):,} values"
        raise InputError(
            f"The {role} {column.name!r} has {count} ({listing(keys, 4)}) in the rows used; "
            f"it needs from 2 to the limit of {MAX_GROUPS}."
        )
    _check_spelling(keys, role, column.name)
    alone = np.bincount(codes)[codes] == 1
    if alone.any():
        advice = _non_answer_advice(column[alone]) or "Correct or drop it."
        raise InputError(
            f"The {role} {column.name!r} has a group with only one row: "
            f"{rows_named(column, alone)}. {advice}"
        )
    return codes, keys
