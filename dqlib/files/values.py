"""From a file's codes to a column's values: `missing`, the value labels, `recode` and `order`."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype

from dqlib.errors import InputError, listing, native
from dqlib.files import text
from dqlib.files.table import Column
from dqlib.names import fold
from dqlib.sample import columns, scales
from dqlib.sample.flags import COMMA_ADVICE, Code, remedy
from dqlib.sample.labels import (
    as_typed,
    code_text,
    find_value,
    is_negative_code,
    is_top_code,
    non_answer_labels,
    number_in,
    spelling,
)

Labels = Mapping[Any, str]  # by code


def finish(column: Column, use_labels: bool, is_clean: bool) -> tuple[pd.Series, Labels]:
    """The values of a column, with what was asked of it; and the label of each code."""
    wanted, values = column.wanted, column.values.rename(column.wanted.name)
    if not is_clean:  # cells of text are read digit for digit
        values = columns.widened(values)
    values, labels = wanted.missing.remove(values, column.labels)
    if use_labels:
        values, labels = _with_labels(values, labels)
    # Text is tidied only now, since a labelled code may be "NA", for Namibia.
    values = text.unify_answers(values if is_clean else text.clean_column(values))
    if wanted.recode:
        recode = {old: new for old, new in wanted.recode.items() if old not in wanted.missing}
        values, labels = _recoded(values, labels, recode)
        if use_labels:  # the codes without a label may be gone now
            values, labels = _with_labels(values, labels)
    if wanted.order:
        values = in_order(values, labels if use_labels else {}, wanted.order, names=labels)
    return values, labels


def _is_category(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _with_labels(values: pd.Series, labels: Labels) -> tuple[pd.Series, Labels]:
    """Ordered categories if every value has a label, unless the labels only spell the codes."""
    if not labels or _is_category(values):
        return values, labels
    codes = sorted(labels, key=lambda code: (number_in(code) is None, number_in(code) or 0, code))
    labels = {code: labels[code].strip() for code in codes}
    used = set(values.dropna().unique().tolist()) - {""}
    # A count with a label or two, such as 0 = "none", stays a count.
    if not used.issubset(codes):
        return values, labels
    aside = _set_aside(labels)
    are_numbers = all(number_in(code) is not None for code in labels)
    if are_numbers and _spell_their_codes({c: labels[c] for c in codes if c not in aside}):
        numbers = values if columns.is_numeric(values) else pd.to_numeric(values, errors="coerce")
        if numbers is not values:
            labels = {number_in(code): label for code, label in labels.items()}
        return numbers, labels
    steps = [code for code in codes if code in used or code not in aside]
    names = _category_names(steps, [labels[code] for code in steps])
    places = pd.Index(steps).get_indexer(values)
    categories = pd.Categorical.from_codes(places, names, ordered=True)
    named = labels | dict(zip(steps, names, strict=True))
    return pd.Series(categories, values.index, name=values.name), named


def _set_aside(labels: Labels) -> set[Any]:
    """The codes that are no part of the scale: non-answers, and typical codes beyond a gap."""
    aside = set(compress(labels, non_answer_labels(list(labels.values()))))
    spelled = {number_in(code): code for code in labels if code not in aside}
    numbers = sorted(number for number in spelled if number is not None)
    ordinary = [x for x in numbers if not (is_top_code(x) or is_negative_code(x))]
    if len(ordinary) < 2 or numbers[0] == -numbers[-1]:
        return aside
    low, high, step = ordinary[0], ordinary[-1], min(np.diff(ordinary))
    while low - step in spelled:
        low -= step
    while high + step in spelled:
        high += step
    return aside | {spelled[x] for x in numbers if not low <= x <= high}


def _spell_their_codes(labels: Labels) -> bool:
    """Whether labels are "18", "19", ..., and so add nothing to their codes, bar a worded end."""
    spelled = scales.spelled_numbers(list(labels.values()))
    codes = [number_in(code) for code in labels]
    if spelled is None or spelled[1:-1] != codes[1:-1]:
        return False
    if sum(number == code for number, code in zip(spelled, codes, strict=True)) < 2:
        return False
    # "0 pets", "1 pet", ... are numbered rightly as categories, and then the axes keep the words.
    has_unit = sum(number_in(label) is not None for label in labels.values()) < 2
    return not (has_unit and codes == list(range(len(codes))))


def _category_names(codes: list[Any], labels: list[str]) -> list[str]:
    """Codes that share a label stay apart, as "other (8)" and "other (9)"."""
    folded = pd.Series([fold(label) for label in labels], dtype=object)
    is_unclear = folded.duplicated(keep=False) | folded.eq("")
    return [
        f"{label} ({code_text(code)})".strip() if unclear else label
        for code, label, unclear in zip(codes, labels, is_unclear, strict=True)
    ]


def _distinct(values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among a column's categories or values, or -1; and those."""
    if _is_category(values):
        return values.cat.codes.to_numpy(), values.cat.categories.tolist()
    places, distinct = pd.factorize(values)
    first: dict[Any, Any] = {}  # "Low" and "low" are one value
    held = [
        first.setdefault(spelling(x) if isinstance(x, str) else x, x) for x in distinct.tolist()
    ]
    merged = {value: place for place, value in enumerate(first.values())}
    return np.array([*map(merged.get, held), -1])[places], list(merged)


def _recoded(
    values: pd.Series, labels: Labels, recode: Mapping[Code, Code | None]
) -> tuple[pd.Series, Labels]:
    """All changes are made at once, so two values can swap."""
    places, distinct = _distinct(values)
    changes = {}
    for old, new in recode.items():
        try:
            changes[_find(old, distinct, labels, values.name)] = new
        except InputError as error:
            # A codebook's code or label need not occur. An unknown word is a slip of the pen.
            if number_in(old) is None and not _is_named(old, list(labels), labels):
                raise InputError(f"recode= names a value that is not there. {error}") from None
    left = {c: label for c, label in labels.items() if c not in changes and label not in changes}
    if _is_category(values):
        kept = [value for value in distinct if value not in changes]
        merged = {
            old: find_value(new, kept, left, "") if _is_named(new, kept, left) else new
            for old, new in changes.items()
        }
        if all(new is None or isinstance(new, str) or new in kept for new in merged.values()):
            return _regrouped(values, labels, merged)
        code_of = {label: code for code, label in labels.items()}
        changes = {value: code_of.get(value, value) for value in kept} | changes
    targets = [changes.get(value, value) for value in distinct]
    used = np.unique(places[places >= 0]).tolist()
    numbers = {place: number_in(targets[place]) for place in used if targets[place] is not None}
    if None in numbers.values():
        texts = {place: _as_text(targets[place]) for place in numbers}
        return _spread(pd.Series(texts), places, values), left
    typed = {place: as_typed(number or 0) for place, number in numbers.items()}
    return _spread(pd.Series(typed, dtype=None if typed else float), places, values), left


def _regrouped(
    values: pd.Series, labels: Labels, changes: Mapping[Any, Any]
) -> tuple[pd.Series, Labels]:
    """Categories renamed, merged or made missing. Each keeps its place in the order."""
    old = values.cat.categories.tolist()
    new = [changes.get(value, value) for value in old]
    kept = set(old) - set(changes)
    placed = [to for was, to in zip(old, new, strict=True) if was in kept or to not in kept]
    categories = pd.Index([name for name in dict.fromkeys(placed) if name is not None])
    places = np.append(categories.get_indexer(new), -1)[values.cat.codes]
    regrouped = pd.Categorical.from_codes(places, categories, values.cat.ordered)
    renamed = {code: changes.get(label, label) for code, label in labels.items()}
    left = {code: label for code, label in renamed.items() if label is not None}
    return pd.Series(regrouped, values.index, name=values.name), left


def _spread(by_place: pd.Series, places: np.ndarray, like: pd.Series) -> pd.Series:
    return by_place.reindex(places).set_axis(like.index).rename(like.name)


def _as_text(value: Any) -> str:
    return code_text(value) if isinstance(value, float) else str(value)


def _find(given: Any, distinct: list[Any], labels: Labels, name: Any) -> Any:
    return find_value(given, distinct, labels, f"value of {name!r} called")


def _is_named(given: Any, distinct: list[Any], labels: Labels) -> bool:
    try:
        return given is not None and find_value(given, distinct, labels, "") is not None
    except InputError:
        return False


def in_order(values: pd.Series, shown: Labels, order: Sequence[Code], names: Labels) -> pd.Series:
    """Ordered categories. One that no row holds is a step too; a value with no place is an error.

    The codes and labels of `names` can name a value. A code that has a label among `shown` gets it.
    """
    places, distinct = _distinct(values)
    is_numeric = columns.is_numeric(values) and not is_bool_dtype(values)
    step_of, categories = {}, list[Any]()
    for step, given in enumerate(order):
        is_held = _is_named(given, distinct, names)
        value = _find(given, distinct, names, values.name) if is_held else given
        if not is_held and _is_named(given, list(names), names):
            value = find_value(given, list(names), names, "")
        step_of[value] = step
        number = number_in(value) if is_numeric else None
        plain = given if fold(given) == fold(value) else value
        categories.append(shown.get(value, plain if number is None else as_typed(number)))
    if len(step_of) < len(order) or len(set(map(fold, categories))) < len(order):
        raise InputError(f"order= must list each category of {values.name!r} once.")
    used = [distinct[place] for place in np.unique(places[places >= 0])]
    if unplaced := [native(value) for value in used if value not in step_of]:
        typed = [as_typed(value) if isinstance(value, float) else value for value in unplaced[:20]]
        raise InputError(
            f"There is no place in order for {listing(typed)} of {values.name!r}, among "
            f"{listing(order, 20)}. {COMMA_ADVICE} Add what is lacking, or to make it missing, "
            f"{remedy('missing', values.name, typed)}."
        )
    steps = np.array([*(step_of.get(value, -1) for value in distinct), -1])[places]
    ordered = pd.Categorical.from_codes(steps, categories, ordered=True)
    return pd.Series(ordered, values.index, name=values.name)
