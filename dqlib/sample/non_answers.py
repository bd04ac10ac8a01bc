"""Values in the columns in use that may stand for "no answer", or for something else.

The signs are a label that says so, and a code that stands apart from the values. These are rules of
thumb: nothing is changed on a guess. docs/missing-answers.md and docs/files.md state them, and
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
from dqlib.errors import listing, native
from dqlib.notes import Note
from dqlib.sample import columns, scales
from dqlib.sample.flags import literal, remedy
from dqlib.sample.labels import (
    FAULTS_KEY,
    ORDERED_KEY,
    as_typed,
    is_negative_code,
    is_top_code,
    labels_of,
    non_answer_labels,
    number_in,
    recall,
    spelling,
    split_label,
)
from dqlib.sample.rows import Request, Sample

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
    """Warnings about columns that may not mean what they seem to. They lead the result's notes."""
    attrs, cautions = request.data.attrs, []
    for name, role in _roles(request, sample).items():
        column, labels = sample.frame[name], labels_of(attrs, name)
        stand_ins = _stand_ins(column, labels, role)
        found = [
            each for each in _suspects(column, labels, sample.counts) if each.held not in stand_ins
        ]
        if role == "outcome" and sample.scale.labels:
            found += _off_the_scale(column, labels, sample, beside=found)
        if role == "weights column":  # 7, 8 and 9 are ordinary frequency weights
            found = [each for each in found if each.label or not 0 < (each.code or 0) < 10]
        if role == "period":  # -1 is the usual number of the last one before a treatment
            found = [each for each in found if each.label or each.code != -1]
        if role == "covariate":
            found = [each for each in found if not each.is_own_category()]
        if found:
            cautions.append(_caution(role, column, found))
        if stand_ins:
            cautions.append(_stand_in_caution(role, column, labels, stand_ins, sample))
        if role == "outcome" and sample.scale.labels and not recall(attrs, ORDERED_KEY, name):
            cautions += _order_cautions(column, sample.scale.labels)
        if fault := recall(attrs, FAULTS_KEY, name):
            cautions.append(Note("faulty-column", f"The {role} {name!r} {fault}"))
    return cautions


def labelled_code_remarks(sample: Sample, attrs: Mapping[Any, Any]) -> list[Note]:
    """A note on each column that is taken as numbers although some of its codes have labels."""
    remarks = []
    for name, column in sample.frame.items():
        labels = labels_of(attrs, name)
        if not (labels and columns.is_numeric(column)):
            continue
        worded = {code: text for code, text in labels.items() if number_in(text) != code}
        is_labelled = column.isin(list(worded))
        present = set(column[is_labelled].unique())
        warned_of = set(compress(labels, non_answer_labels(list(labels.values()))))
        used = [(code, text) for code, text in worded.items() if code in present - warned_of]
        if used and not is_labelled.all():
            text = (
                f"{name!r} is taken as numbers, these labelled codes included: {listing(used)}. "
                "If one stands for a missing answer, make it missing."
            )
            remarks.append(Note("labelled", text))
    return remarks


def _off_the_scale(
    column: pd.Series, labels: Mapping[Any, str], sample: Sample, beside: list[_Value]
) -> list[_Value]:
    """The categories whose codes stand apart from a run such as 1 to 5, whatever they say."""
    code_of = {label: code for code, label in labels.items() if not isinstance(code, str)}
    codes = np.unique([*code_of.values()])
    runs = np.split(codes, np.flatnonzero(np.diff(codes) != 1) + 1)
    scale = max(runs, key=len)
    if len(scale) < 2 or 2 * len(scale) < len(codes):
        return []
    known = [each.held for each in beside]
    return [
        _Value(label, code_of[label], label, sample.count(np.asarray(column == label)))
        for label in column.unique()
        if label in code_of and code_of[label] not in scale and label not in known
    ]


def _stand_ins(column: pd.Series, labels: Mapping[Any, str], role: str) -> dict[Any, float | None]:
    """Labelled codes among amounts, such as 88 = "None"; and what each seems to stand for."""
    if not (labels and role in ("outcome", "covariate")):
        return {}
    if not columns.is_numeric(column):
        return _stand_ins_as_text(column, labels) if role == "outcome" else {}
    held = np.unique(column.to_numpy(dtype=float))
    answers = compress(labels.items(), np.logical_not(non_answer_labels(list(labels.values()))))
    worded = {
        code: label
        for code, label in answers
        if not isinstance(code, str) and code in held and scales.stated_number(label, 0) != code
    }
    is_labelled = np.isin(held, [code for code in labels if not isinstance(code, str)])
    is_spelled = [scales.stated_number(labels[code], 0) == code for code in held[is_labelled]]
    amounts = np.concatenate([held[~is_labelled], held[is_labelled][np.array(is_spelled, bool)]])
    if not len(amounts):
        return {}
    low, high, found = amounts.min(), amounts.max(), dict[Any, float | None]()
    has_worded_start = any(0 <= code < low for code in worded)  # as 1 = "Always" ... 7 = "Never"
    for code, label in worded.items():
        is_typical = is_negative_code(code) or (code > 10 and is_top_code(code))
        is_far = code > 2 * high + 2 or (is_typical and code > high + 2)
        stated = scales.stated_number(label)
        if scales.says_zero(label):
            is_beyond = code > high and not has_worded_start
            if code != 0 and (is_far or is_beyond or (is_typical and (code > 0 or low >= 0))):
                found[as_typed(code)] = 0
        elif is_far and stated is not None and abs(stated - code) > 1:
            found[as_typed(code)] = as_typed(stated)
        elif is_far and stated is None and role == "outcome" and _is_explained(code, label):
            found[as_typed(code)] = None
    return found


def _stand_ins_as_text(column: pd.Series, labels: Mapping[Any, str]) -> dict[Any, float | None]:
    """The same, for an outcome whose numbers and codes are stored as text."""
    texts = {number_in(text): text for text in column.unique() if isinstance(text, str)}
    if not texts or None in texts or isinstance(column.dtype, pd.CategoricalDtype):
        return {}
    by_number = {number: labels[text] for number, text in texts.items() if text in labels}
    found = _stand_ins(pd.Series(list(texts)), by_number, "outcome")
    return {texts[code]: meant for code, meant in found.items()}


def _stand_in_caution(
    role: str,
    column: pd.Series,
    labels: Mapping[Any, str],
    meant: dict[Any, float | None],
    sample: Sample,
) -> Note:
    values = [
        _Value(
            code,
            number_in(code),
            labels[code],
            sample.count(np.asarray(column == code, dtype=bool)),
        )
        for code in meant
    ]
    return Note(
        "code-as-amount",
        f"The {role} {native(column.name)!r} seems to hold codes among its amounts: "
        f"{', '.join(map(str, values))}. They were analysed as the numbers that they are. Give "
        "each the amount that it stands for, or None if it has none. Check this against the "
        f"codebook, and {columns.recode_remedy(column, meant)}",
    )


def _order_cautions(column: pd.Series, labels: tuple[str, ...]) -> list[Note]:
    """A warning if the steps of an ordered outcome seem not to be those of its scale."""
    name, numbers = native(column.name), [number_in(label) for label in labels]
    is_shifted = any(number not in (None, step) for step, number in enumerate(numbers))
    if is_shifted and numbers.count(None) < len(labels) / 2:
        meant = columns.numbers_for_words(labels)
        if meant:
            text = (
                f"The outcome {name!r} has categories that are numbers beside words, so it was "
                f"analysed in steps 0, 1, 2, ... and not in those numbers: {listing(labels, 4)}. "
                f"To use the numbers, check these, and {columns.recode_remedy(column, meant)}"
            )
            return [Note("code-as-amount", text)]
    if (doubt := scales.doubted_order(labels)) is None:
        return []
    reason, order = doubt
    text = (
        f"The outcome {name!r} was analysed in the order {' < '.join(labels)}, which {reason}. "
        f"A wrong order can reverse the finding. {columns.order_remedy(column, order)}"
    )
    return [Note("order", text)]


def _roles(request: Request, sample: Sample) -> dict[Any, str]:
    """The columns whose values matter. An id's do not: cluster 99 is a cluster like any other."""

    def label(name: Any) -> Any:
        return columns.find(request.data, name, "used").name

    id_labels = [label(name) for name in request.identifiers]
    roles = {label(request.outcome): "outcome"}
    roles |= {groups.name: role for role, groups in sample.groups.items()}
    covariates = sample.model_matrix.sources if sample.model_matrix else []
    roles |= {name: "covariate" for name in covariates if name not in id_labels}
    if request.weights is not None:
        roles.setdefault(label(request.weights), "weights column")
    return roles


def _suspects(column: pd.Series, labels: Mapping[Any, str], frequencies: Array) -> list[_Value]:
    if columns.is_numeric(column):
        return _suspect_numbers(column, labels, frequencies)
    code_of = {label: code for code, label in labels.items() if not isinstance(code, str)}
    values = []
    totals = (
        pd.Series(frequencies)
        .groupby(column.reset_index(drop=True), observed=False, sort=False)
        .sum()
    )
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    for held, rows in (totals.sort_index() if is_category else totals).items():
        if isinstance(held, str):
            label = labels.get(held, None if number_in(held) is not None else held)
            values.append(_Value(held, code_of.get(held, split_label(held)[0]), label, rows))
        elif isinstance(native(held), int | float):
            values.append(_Value(native(held), float(native(held)), None, rows))
    by_label = _with_non_answer_label(values)
    coded = {each.code: each for each in values if each.code is not None and each not in by_label}
    numbers = np.array(sorted(coded), dtype=float)
    counts = np.array([coded[number].rows for number in numbers], dtype=int)
    by_code = [coded[number] for number in numbers[suspect_codes(numbers, counts)]]
    return [each for each in (*by_label, *filter(_is_unexplained, by_code)) if each.rows]


def _suspect_numbers(
    column: pd.Series, labels: Mapping[Any, str], frequencies: Array
) -> list[_Value]:
    array = column.to_numpy(dtype=float)
    if not (labels or is_negative_code(array.min()) or is_top_code(array.max())):
        return []  # the usual case, which needs no sorting
    numbers, position = np.unique(array, return_inverse=True)
    counts = np.bincount(position, frequencies).astype(np.int64)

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
    return not _is_explained(value.code, value.label)


def _is_explained(code: float, label: str) -> bool:
    return code % 100 not in (98, 99) or EXPLAINED.search(split_label(label)[1]) is not None


def _caution(role: str, column: pd.Series, found: list[_Value]) -> Note:
    name = native(column.name)
    typed, held = [each.typed() for each in found], [each.held for each in found]
    cells = f"data[{name!r}]"
    if isinstance(column.dtype, pd.CategoricalDtype):
        in_memory = f"{cells} = {cells}.cat.remove_categories({held})"
    else:
        in_memory = f"{cells} = {cells}.mask({cells}.isin({held}))"
    eights = [x.typed() for x in found if x.label is None and re.fullmatch("88+", str(x.typed()))]
    zero = ""
    if eights and columns.is_numeric(column):
        option = literal({str(name): dict.fromkeys(eights, 0)})
        zero = f'Some surveys write "none" as {eights[0]}; then it needs recode={option}. '
    return Note(
        "non-answers",
        f"The {role} {name!r} seems to hold non-answers: {', '.join(map(str, found))}. They were "
        f"analysed as true values. {zero}If they mean that there is no answer, make them missing: "
        f"{remedy('missing', name, typed)}, or for a DataFrame in memory run {in_memory}",
    )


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
