"""Values in the columns in use that may stand for "no answer". Nothing is dropped on a guess.

The signs are a label that says so, and a code that stands apart from the values. These are rules of
thumb that only ever lead to a warning. docs/missing-answers.md states them, and
benchmarks/non_answers.py measures how often they miss a code or raise a false alarm.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.steps import Array
from dqlib.errors import Note, listing, native
from dqlib.sample import columns
from dqlib.sample.labels import fault_of, labels_of, non_answer_labels, spelling, split_label
from dqlib.sample.rows import Request, Sample

TOP_CODE = re.compile(r"[789]|9+[5-9]|7{2,}|8{2,}|6{3,}|9+\.9+")
NEGATIVE_CODE = re.compile(r"-([1-9]|1[0-5]|9+[0-9]|(\d)\2+|9+\.9+)")
#: A column has at most this many negative codes.
MOST_CODES = 9
#: A gap isolates a code if this many rows would fill it, were the values as dense as just before.
EMPTY_ROWS = 25
EDGE_ROWS = 10
#: A label that explains why its code is large.
EXPLAINED = re.compile(r"other|more|over|none|never|\bno\b|\bnot\b|\d", re.IGNORECASE)
#: What analysts call the category in which they keep a covariate's missing values on purpose.
OWN_CATEGORIES = ("missing", "unknown", "not ascertained")


@dataclass(frozen=True)
class _Value:
    held: Any  # as the column holds it
    code: float | None
    label: str | None
    rows: int

    def __str__(self) -> str:
        rows = f"in {self.rows:,} row{'s' * (self.rows != 1)}"
        if self.label is None:
            return f"{self.typed()} {rows}"
        code = "" if self.code is None else f" (code {self.typed()})"
        return f'"{self.label}"{code} {rows}'

    def is_own_category(self) -> bool:
        return self.code is None and spelling(self.label) in OWN_CATEGORIES

    def typed(self) -> Any:
        """As it is given to `missing=`."""
        if self.code is None:
            return self.held
        return int(self.code) if self.code % 1 == 0 else float(f"{self.code:.7g}")


def non_answer_cautions(request: Request, sample: Sample) -> list[Note]:
    """Warnings about columns that seem to hold non-answers. They lead the result's notes."""
    attrs, cautions = request.data.attrs, []
    for name, role in _roles(request, sample).items():
        column = sample.frame[name]
        found = _suspects(column, labels_of(attrs, name))
        if role == "weights column":  # 7, 8 and 9 are ordinary frequency weights
            found = [each for each in found if each.label or not 0 < (each.code or 0) < 10]
        if role == "covariate":
            found = [each for each in found if not each.is_own_category()]
        if found:
            cautions.append(Note("non-answers", _caution(role, column, found)))
        if fault := fault_of(attrs, name):
            cautions.append(Note("faulty-column", f"The {role} {name!r} {fault}"))
    return cautions


def labelled_code_remarks(sample: Sample, attrs: Mapping[Any, Any]) -> list[Note]:
    """A note on each column that is taken as numbers although some of its codes have labels."""
    remarks = []
    for name, column in sample.frame.items():
        labels = labels_of(attrs, name)
        if not (labels and columns.is_numeric(column)):
            continue
        is_labelled = column.isin(list(labels))
        present = set(column[is_labelled].unique())
        warned_of = set(compress(labels, non_answer_labels(list(labels.values()))))
        used = [(code, text) for code, text in labels.items() if code in present - warned_of]
        if used and not is_labelled.all():
            remarks.append(
                Note(
                    "labelled",
                    f"{name!r} is taken as numbers, these labelled codes included: "
                    f"{listing(used)}. If one stands for a missing answer, make it missing.",
                )
            )
    return remarks


def _roles(request: Request, sample: Sample) -> dict[Any, str]:
    """The columns whose values matter. An id's do not: cluster 99 is a cluster like any other."""

    def label(name: Any) -> Any:
        return columns.find(request.data, name, "used").name

    id_labels = [label(name) for name in request.identifiers]
    roles = {label(request.outcome): "outcome"}
    roles |= {groups.name: role for role, groups in sample.groups.items()}
    covariates = sample.design.sources if sample.design else []
    roles |= {name: "covariate" for name in covariates if name not in id_labels}
    if request.weights is not None:
        roles.setdefault(label(request.weights), "weights column")
    return roles


def _suspects(column: pd.Series, labels: Mapping[Any, str]) -> list[_Value]:
    if columns.is_numeric(column):
        return _suspect_numbers(column, labels)
    code_of = {label: code for code, label in labels.items() if not isinstance(code, str)}
    values = []
    for held, rows in column.value_counts(sort=False).items():
        if isinstance(held, str):
            code, words = split_label(held)
            is_number = code is not None and not re.search(r"[^\d.+-]", words)
            values.append(_Value(held, code_of.get(held, code), None if is_number else held, rows))
        elif isinstance(native(held), int | float):
            values.append(_Value(native(held), float(native(held)), None, rows))
    by_label = _with_non_answer_label(values)
    coded = {each.code: each for each in values if each.code is not None and each not in by_label}
    numbers = np.array(sorted(coded), dtype=float)
    counts = np.array([coded[number].rows for number in numbers], dtype=int)
    by_code = [coded[number] for number in numbers[suspect_codes(numbers, counts)]]
    return [each for each in (*by_label, *filter(_is_unexplained, by_code)) if each.rows]


def _suspect_numbers(column: pd.Series, labels: Mapping[Any, str]) -> list[_Value]:
    array = column.to_numpy(dtype=float)
    if not (labels or is_negative_code(array.min()) or is_top_code(array.max())):
        return []  # the usual case, which needs no sorting
    numbers, counts = np.unique(array, return_counts=True)

    def value(place: Any) -> _Value:
        number = float(numbers[place])
        held = int(number) if number % 1 == 0 else number
        return _Value(held, number, labels.get(number), int(counts[place]))

    labelled = np.isin(numbers, [code for code in labels if not isinstance(code, str)])
    by_label = _with_non_answer_label([value(place) for place in np.flatnonzero(labelled)])
    left = np.flatnonzero(~np.isin(numbers, [each.held for each in by_label]))
    by_code = map(value, left[suspect_codes(numbers[left], counts[left])])
    return [*by_label, *filter(_is_unexplained, by_code)]


def _with_non_answer_label(values: list[_Value]) -> list[_Value]:
    found = non_answer_labels([each.label or "" for each in values])
    return [each for each, is_found in zip(values, found, strict=True) if is_found]


def _is_unexplained(value: _Value) -> bool:
    """Whether a code that stands apart stays suspect in the light of its label, if it has one."""
    if value.label is None or value.code is None or value.code < 0:
        return True
    return value.code % 100 in (98, 99) and not EXPLAINED.search(split_label(value.label)[1])


def _caution(role: str, column: pd.Series, found: list[_Value]) -> str:
    name = native(column.name)
    typed, held = [each.typed() for each in found], [each.held for each in found]
    cells = f"data[{name!r}]"
    if isinstance(column.dtype, pd.CategoricalDtype):
        in_memory = f"{cells} = {cells}.cat.remove_categories({held})"
    else:
        in_memory = f"{cells} = {cells}.mask({cells}.isin({held}))"
    return (
        f"The {role} {name!r} seems to hold non-answers: {', '.join(map(str, found))}. They were "
        "analysed as true values. If they mean that there is no answer, make them missing: "
        f"{columns.missing_remedy(name, typed)}, or for a DataFrame in memory run {in_memory}"
    )


def is_top_code(value: float) -> bool:
    return TOP_CODE.fullmatch(_digits(value)) is not None


def is_negative_code(value: float) -> bool:
    return NEGATIVE_CODE.fullmatch(_digits(value)) is not None


def _digits(value: float) -> str:
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"  # 99.9 may have been a float32


def suspect_codes(values: Array, counts: Array) -> Array:
    """Which of a column's sorted distinct `values` look like codes, given their `counts`."""
    suspect = np.zeros(len(values), dtype=bool)
    if _is_symmetric(values):
        return suspect
    suspect[len(values) - _isolated_at_top(values, counts) :] = True
    values, counts = values[~suspect], counts[~suspect]
    suspect[: _isolated_at_bottom(values, counts)] = True
    rest = ~suspect[: len(values)]
    if _has_negative_codes(values[rest], counts[rest]):
        suspect[: np.count_nonzero(values < 0)] = True
    return suspect


def _is_symmetric(values: Array) -> bool:
    """A scale such as -3 to 3, or -1 and 1."""
    return bool(np.array_equal(values, -values[::-1]))


def _isolated_at_top(values: Array, counts: Array) -> int:
    """How many of the largest values are codes such as 98 and 99, with a gap below them."""
    if values[-1] % 10 == 5:  # 95 is a round number, and a code only at the start of a run
        return 0
    found = 0
    for size in range(1, min(MOST_CODES, len(values) - 1) + 1):
        code, rest = values[-size], values[:-size]
        if not is_top_code(code):
            break
        rows = int(counts[-size:][values[-size:] < 2 * code].sum())  # of this code and its like
        if code < 9.5:
            apart = _ends_short_scale(code, rows, rest, counts[:-size])
        else:
            apart = code - rest[-1] >= code / 20 and _is_apart(code, rows, rest, counts[:-size])
        found = size if apart else found
    return found


def _isolated_at_bottom(values: Array, counts: Array) -> int:
    """How many of the smallest values are codes such as -99, even below true negative values."""
    found = 0
    for size in range(1, min(MOST_CODES, len(values) - 1) + 1):
        code, rest = values[size - 1], values[size:]
        if code > -7 or not is_negative_code(code):
            break
        rows = int(counts[:size].sum())
        far = rest[0] - code >= -code / 3 and (code < -15 or rows >= 3)
        if far and _is_apart(-code, rows, -rest[::-1], counts[size:][::-1]):
            found = size
    return found


def _ends_short_scale(code: float, rows: int, rest: Array, counts: Array) -> bool:
    """7, 8 or 9 after a scale such as 0 to 3. A count's thin tail is no such scale."""
    if len(rest) < 2:
        return False
    scale = rest[~((rest < 0) & (rest % 1 == 0))]
    is_scale = len(scale) > 1 and scale[0] in (0, 1) and (np.diff(scale) == 1).all()
    gap = code - rest[-1]
    wide_enough = gap > 2 or (gap == 2 and code > 7 and rows >= 5)
    return bool(is_scale and wide_enough and _rows_in_gap(code, rest, counts) * rows >= EMPTY_ROWS)


def _is_apart(code: float, rows: int, rest: Array, counts: Array) -> bool:
    steps = np.diff(rest[-EDGE_ROWS:])
    if len(steps) and code - rest[-1] <= 1.5 * np.median(steps):
        return False
    is_heap = rows >= 5 and rows >= 5 * counts[-EDGE_ROWS:].mean()
    return bool(is_heap or _rows_in_gap(code, rest, counts) * rows >= EMPTY_ROWS)


def _rows_in_gap(value: float, below: Array, counts: Array) -> float:
    """The rows to expect between the values `below` and `value`, at the density of the last."""
    tail = np.cumsum(counts[: -EDGE_ROWS - 1 : -1])
    depth = min(int(np.searchsorted(tail, EDGE_ROWS)), len(tail) - 1)
    step = np.diff(below[-EDGE_ROWS:]).min() if len(below) > 1 else 1
    density = tail[depth] / (below[-1] - below[-1 - depth] + step)
    return float(max(value - below[-1] - step, 0) * density)


def _has_negative_codes(values: Array, counts: Array) -> bool:
    """Whether the negative values are codes, and not the lower tail of the other values."""
    size = np.count_nonzero(values < 0)
    codes, rest = values[:size], values[size:]
    if not (0 < size <= MOST_CODES and len(rest)) or _is_symmetric(values):
        return False
    if not all(map(is_negative_code, codes)):
        return False
    if counts[size:][rest % 1 != 0].sum() > counts[size:].sum() / 2:
        return True  # only the negative values are whole numbers

    def rows_at(value: float) -> int:
        return int(counts[values == value].sum())

    depth = -codes[0]
    is_heaped = any(rows_at(code) >= 5 + 3 * rows_at(code + 1) for code in codes)
    is_only_one = size == 1 and counts[0] >= 3
    is_out_of_scale = rest[-1] >= 50 * depth
    zero_is_floor = rows_at(0) >= max(10, rows_at(1), 3 * rows_at(-1)) and rest[-1] >= 4 * depth
    has_gap = any(
        _rows_in_gap(-values[k], -values[:k:-1], counts[:k:-1]) >= EMPTY_ROWS for k in range(size)
    )
    return bool(is_heaped or is_only_one or is_out_of_scale or zero_is_floor or has_gap)
