"""One column at a time: finding it, and reading it as numbers, an outcome or groups."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

from dqlib.bands.steps import Array, widen
from dqlib.bands.support import is_whole
from dqlib.errors import InputError, listing, native
from dqlib.limits import MAX_GROUPS
from dqlib.names import fold, resolve
from dqlib.sample import scales, times
from dqlib.sample.flags import remedy
from dqlib.sample.labels import non_answer_labels, number_in

#: The most answers that a message lists for putting in order.
MOST_ANSWERS = 20
#: The highest option of a "tick all that apply" question, whose answers look like "1,2".
MOST_OPTIONS = 30
#: The roles whose values are no groups of their own, so that there may be one, or very many.
ANY_NUMBER = ("period", "cohort", "event")
YES_NO = {"no": 0, "yes": 1, "false": 0, "true": 1}


def as_table(data: Any) -> pd.DataFrame:
    """A table of pandas as it is, and one of Polars or Arrow converted."""
    if isinstance(data, pd.DataFrame):
        return data
    table = data.to_pandas() if hasattr(data, "to_pandas") else None
    if not isinstance(table, pd.DataFrame):
        kind = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}"
        hint = "call its collect() first" if hasattr(data, "collect") else "see read_table"
        raise InputError(
            f"data must be a DataFrame of pandas or Polars, or an Arrow table, not "
            f"{kind.removeprefix('builtins.')}; {hint}."
        )
    for name, column in table.select_dtypes("category").items():
        if not column.cat.ordered:  # their order is only that in which they first appear
            table[name] = column.cat.reorder_categories(column.cat.categories.sort_values())
    return table


def find(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if isinstance(name, pd.Series | np.ndarray | list):
        raise InputError(f"The {role} must be a column's name; put its values in the data first.")
    if name is not None and name in data.index.names and name not in list(data.columns):
        raise InputError(
            f"The {role} {name!r} is in the index, and is no column. Use data.reset_index()."
        )
    label = resolve(name, list(dict.fromkeys(data.columns)), f"{role} column")
    column = data[label]
    if isinstance(column, pd.DataFrame):
        raise InputError(
            f"{column.shape[1]} columns have the duplicate name {label!r}; rename them."
        )
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    if column.dtype == object and infer_dtype(column) in ("decimal", "mixed-integer-float"):
        return pd.to_numeric(column)
    return column.infer_objects()


def _from_arrow(column: pd.Series) -> pd.Series:
    """Arrow's dictionaries, flags and times in the types of pandas. Numbers and text can stay."""
    kind = column.dtype.pyarrow_dtype
    if pyarrow.types.is_boolean(kind):
        return column.astype("boolean")
    if not (pyarrow.types.is_dictionary(kind) or pyarrow.types.is_temporal(kind)):
        return column
    values = pyarrow.array(column.array)
    if pyarrow.types.is_dictionary(kind) and not kind.ordered:
        values = values.cast(kind.value_type)
    return values.to_pandas().set_axis(column.index).rename(column.name)


def rows_named(column: pd.Series, bad: Any) -> str:
    """The first offending values with their rows, as the table's index names them."""
    found = column[np.asarray(bad)]
    shown = ", ".join(f"{native(value)!r} in row {row}" for row, value in found.iloc[:3].items())
    return shown + (f" and {len(found) - 3:,} more" if len(found) > 3 else "")


def is_numeric(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_complex_dtype(column)


def widened(column: pd.Series) -> pd.Series:
    """A column in single precision as the decimals that it stands for. Any other stays as it is."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "f":
        return column.cat.rename_categories(widened(column.cat.categories.to_series()).to_numpy())
    if column.dtype.kind != "f":
        return column
    stored = getattr(column.dtype, "numpy_dtype", column.dtype)
    values = column.to_numpy(dtype=stored, na_value=np.nan)
    if stored.itemsize < 8:
        return pd.Series(widen(values), column.index, name=column.name)
    # Another program may have widened it. Then every value is a short decimal with false digits.
    for part in (values[:100], values):
        with np.errstate(over="ignore"):
            narrow = part.astype(np.float32)
        if not np.array_equal(narrow, part, equal_nan=True):
            return column
    if np.array_equal(np.rint(values), values, equal_nan=True):
        return column
    distinct = widen(pd.unique(narrow))
    if len(distinct) > 10**5 or not all(x != x or x == float(f"{x:.6g}") for x in distinct):
        return column
    return pd.Series(widen(narrow), column.index, name=column.name)


def as_numbers(column: pd.Series, role: str, hint: str = "") -> Array:
    """A column with no missing value as finite floats."""
    if times.holds_lengths(column):
        return times.in_unit(column, times.unit_of(column))
    parsed = column if is_numeric(column) else pd.to_numeric(column.astype(str), errors="coerce")
    values: Array = widened(parsed).to_numpy(dtype=float)
    if np.isnan(values).any():
        raise InputError(
            f"The {role} {column.name!r} must be numeric, but holds "
            f"{rows_named(column, np.isnan(values))}. {hint}{_advice(column, np.isnan(values))}"
        )
    if np.isinf(values).any():
        raise InputError(
            f"The {role} {column.name!r} holds infinite values: "
            f"{rows_named(column, np.isinf(values))}. Correct these or make them missing."
        )
    return values


def recode_remedy(column: pd.Series, changes: dict[Any, Any]) -> str:
    """How to turn some values of a column into numbers, in a file and in memory."""
    cells = f"data[{native(column.name)!r}]"
    others = [value for value in column.unique()[:10_000] if value not in changes]
    as_float = "" if None in map(number_in, others) else ".astype(float)"
    return (
        f"{remedy('recode', column.name, changes)}, or for a DataFrame in memory run "
        f"{cells} = {cells}.astype(object).replace({changes}){as_float}"
    )


def order_remedy(column: pd.Series, order: list[str] | None) -> str:
    """How to put the answers of a column in order, in a file and in memory.

    An `order` that is not known leaves blanks, since a guess would be pasted.
    """
    cells = f"data[{native(column.name)!r}]"
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    held = {str(x): native(x) for x in (column.cat.categories if is_category else column.unique())}
    shown = order or ["LOWEST", "...", "HIGHEST"]
    listed = [held.get(label, label) for label in shown]
    advice = "Check that this list runs" if order else "List them all"
    return (
        f"{advice} from lowest to highest, and {remedy('order', column.name, shown)}, or for a "
        "DataFrame in memory run "
        f"{cells} = {cells}.astype('category').cat.set_categories({listed}, ordered=True)"
    )


def numbers_for_words(values: Iterable[Any]) -> dict[str, float]:
    """The likely numbers of the words among a column's distinct values, non-answers aside."""
    texts = [str(value) for value in values]
    words = [text for text in texts if number_in(text) is None]
    answers = list(compress(words, np.logical_not(non_answer_labels(words))))
    return scales.likely_numbers(answers, texts)


def ticked_options(text: str) -> list[int]:
    """The options that a text such as "1,3" would list, or none if it cannot be such a list."""
    if not re.fullmatch(r"[1-9]?\d(?:, ?[1-9]\d?)*", text):
        return []
    options = [int(part) for part in text.split(",")]
    return options if len(set(options)) == len(options) and max(options) <= MOST_OPTIONS else []


def _advice(column: pd.Series, is_word: Array) -> str:
    """What to do about the cells of a column that are not numbers."""
    words = column[is_word]
    texts = [str(word) for word in words.unique()[:1000]]
    if lists := [text for text in texts if len(ticked_options(text)) == 2]:
        return (
            f"{lists[0]!r} may list two ticked options, or be a number with a decimal comma. If it "
            "is a number, read the file with decimal=','."
        )
    advice = [_non_answer_advice(words)]
    if numbers := numbers_for_words(column.unique()[:10_000]):
        advice.append(
            "Words at the ends of a scale can be given their numbers. Check these against the "
            f"questionnaire, and {recode_remedy(column, numbers)}"
        )
    return " ".join(filter(None, advice)) or (
        "Correct these, give them numbers with read_table's recode=, or make them missing."
    )


def _non_answer_advice(cells: pd.Series) -> str | None:
    texts = [str(cell) for cell in cells.unique()[:1000]]
    if non_answers := list(compress(texts, non_answer_labels(texts))):
        return f"To make non-answers missing, {remedy('missing', cells.name, non_answers)}."
    return None


def check_text_is_category(column: pd.Series) -> None:
    """Text becomes categories, which would be silently wrong for numbers with a stray word."""
    hint = "If it is a category, wrap it in C() in a formula or make it a pd.Categorical. "
    counts = column.value_counts()
    parsed = pd.to_numeric(counts.index.astype(str), errors="coerce")
    numeric = parsed.notna()
    if not numeric.all() and (counts[numeric].sum() > len(column) / 2 or numeric.sum() >= 10):
        as_numbers(column, "covariate", hint)
    if numeric.all() and (len(counts) >= 10 or (parsed % 1 != 0).any()):
        raise InputError(
            f"The covariate {column.name!r} holds numbers as text ({listing(counts.index, 3)}). "
            f"Convert it with pd.to_numeric. {hint}".strip()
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
        return _as_steps(widened(column))
    if times.holds_lengths(column):
        return as_numbers(column, "outcome"), ()
    if times.holds_dates(column):
        raise InputError(
            f"The outcome {column.name!r} holds dates. Subtract each row's start, to get a length "
            "of time."
        )
    if not is_numeric(column) and len(words := column.unique()) <= 2:
        codes = {word: YES_NO.get(fold(word), -1) for word in words}
        if set(codes.values()) == {0, 1}:
            labels = tuple(map(str, sorted(codes, key=codes.__getitem__)))
            return column.astype(object).map(codes).to_numpy(dtype=float), labels
    _check_not_unordered(column)
    hint = "Give ordered categories as an ordered pd.Categorical, or with order= or --order. "
    return as_numbers(column, "outcome", hint), ()


def _as_steps(column: pd.Series) -> tuple[Array, tuple[str, ...]]:
    """Ordered categories as 0, 1, 2, ..., unless they are rising numbers."""
    categories = column.cat.categories
    if is_numeric_dtype(categories) and categories.is_monotonic_increasing:
        return as_numbers(column, "outcome"), ()
    # A non-answer that no row gives is no step of the scale.
    is_used = np.bincount(column.cat.codes, minlength=len(categories)) > 0
    is_step = is_used | np.logical_not(non_answer_labels(list(map(str, categories))))
    labels = tuple(map(str, categories[is_step]))
    steps = (np.cumsum(is_step) - 1)[column.cat.codes]
    numbers = np.array(scales.spelled_numbers(labels) or [None], dtype=float)
    is_rising = len(numbers) > 1 and (np.diff(numbers) > 0).all()
    if is_rising and (numbers != np.arange(len(numbers))).any():
        return numbers[steps], ()
    return steps.astype(float), labels


def _check_not_unordered(column: pd.Series) -> None:
    """A few words, and no numbers, are most likely answers that have not been put in order."""
    if is_numeric(column) or column.nunique() > MOST_ANSWERS:
        return
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)  # it keeps the order of its levels
    distinct = (column if is_factor else column.astype(str)).drop_duplicates().sort_values()
    words = pd.Series([str(word) for word in distinct])
    if pd.to_numeric(words, errors="coerce").isna().all() and not any(map(ticked_options, words)):
        order = scales.likely_order(list(words))
        advice = f"{advice} " if (advice := _non_answer_advice(column)) else ""
        raise InputError(
            f"The outcome {column.name!r} has {len(words)} values that are not numbers, and no "
            f"order: {listing(words, MOST_ANSWERS)}. {advice}Give ordered categories. "
            f"{order_remedy(column, order)}"
        )


def as_groups(
    column: pd.Series, role: str, frequencies: Array | None = None
) -> tuple[Array, list[Any]]:
    """Each row's group as a position in the sorted group values, and those values."""
    if is_numeric(column):
        as_numbers(column, role)
    codes, uniques = pd.factorize(widened(column), sort=True)
    keys = [native(key) for key in uniques]
    if all(isinstance(key, float) and key.is_integer() for key in keys):
        keys = [int(key) for key in keys]  # one missing value is enough to make codes floats
    if role in ANY_NUMBER:
        _check_spelling(keys, role, column.name)
        return codes, keys
    if not 2 <= len(keys) <= MAX_GROUPS:
        count = "only one value" if len(keys) == 1 else f"{len(keys):,} values"
        raise InputError(
            f"The {role} {column.name!r} has {count} ({listing(keys, 4)}) in the rows used; "
            f"it needs from 2 to the limit of {MAX_GROUPS}."
        )
    _check_spelling(keys, role, column.name)
    alone = np.bincount(codes, frequencies)[codes] == 1
    if alone.any():
        advice = _non_answer_advice(column[alone]) or "Correct or drop it."
        raise InputError(
            f"The {role} {column.name!r} has a group with only one row: "
            f"{rows_named(column, alone)}. {advice}"
        )
    return codes, keys


def without_rounding_errors(values: Array) -> Array:
    """Values that differ by rounding error alone, as 50.5 - 50.1 and 41.8 - 41.4 do, made one.

    Their gaps are of another kind: all others are a thousand times as large. Continuous data can
    have one such gap by chance, so the larger errors of single precision must show several times.
    """
    if is_whole(values) or not np.ptp(values):
        return values
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    sizes, usual = np.sort(gaps[gaps > 0]), np.median(np.abs(ordered[1:][gaps > 0]))
    in_single = (sizes < min(1e-4 * usual, 1e-3)) & (np.arange(len(sizes)) >= 2)
    is_error = (in_single | (sizes < 1e-11 * usual))[:-1] & (sizes[1:] > 1000 * sizes[:-1])
    if not is_error.any():
        return values
    error = sizes[:-1][is_error][-1]
    firsts = ordered[np.append(True, gaps > error)]
    tidy = firsts.round(-int(np.ceil(np.log10(10 * error)))) + 0.0
    return np.asarray(tidy[np.searchsorted(firsts, values, side="right") - 1])
