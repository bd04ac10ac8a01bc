"""Reading the column of each row's first treated period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dqlib.choices import Column
from dqlib.errors import InputError, listing
from dqlib.sample import columns, directions, times
from dqlib.sample.labels import number_in
from dqlib.sample.rows import Grouping, Request
from dqlib.sample.subset import Subset

NEVER = "never"


def with_cohorts(
    request: Request, adopted: Column, period: Column
) -> tuple[Request, tuple[str, ...]]:
    """The request with each row's cohort in place of `adopted`, and the periods in their order.

    A cohort is the text of the first period at or after the adoption, or `NEVER`.
    """
    column, time = (
        columns.find(request.data, name, role)
        for role, name in {"adopted": adopted, "period": period}.items()
    )
    if column.name == time.name:
        raise InputError(f"{time.name!r} is both the period and the time of the adoption.")
    order = directions.in_time(Grouping.of(time.dropna(), "period", None, request.data.attrs))
    if not order:
        raise InputError(
            f"The values of {time.name!r} do not say which period is later. Give them as numbers, "
            "as dates or as an ordered pd.Categorical."
        )
    codes, values = pd.factorize(columns.widened(column))  # a missing value has the code -1
    starts = [_start(value, order, column.name) for value in values] + [len(order)]
    names = tuple(map(times.spelled, order))
    data = request.data.copy(deep=False)
    data[column.name] = pd.Categorical.from_codes(np.take(starts, codes), [*names, NEVER])
    subset = None if request.subset is None else Subset.of(request.data, request.subset)
    return replace(request, data=data, subset=subset), names


def doubtful_never(data: pd.DataFrame, adopted: Column, periods: tuple[str, ...]) -> str:
    """Words on a code that is read as a period, but may be meant as "never"; if there is one."""
    column = columns.find(data, adopted, "adopted")
    numbers = [number_in(each) for each in columns.widened(column).dropna().unique()]
    places = [number_in(each) for each in periods]
    if column.isna().any() or not numbers or None in numbers + places:
        return ""
    starts, known = np.array(numbers, dtype=float), np.array(places, dtype=float)
    is_code = ((starts == 0) & (0 in known)) | (starts < min(known[0], 0))
    if not is_code.any() or np.any(np.isinf(starts) | (starts > known[-1])):
        return ""
    return (
        f"The value {starts[is_code][0]:g} of {column.name!r} is taken as a period in which the "
        "treatment began. If it means never treated, the result is wrong: make it a missing value."
    )


def _start(value: Any, order: list[Any], column: Column) -> int:
    """The position of the first period at or after this adoption; past the last for "never"."""
    if times.spelled(value) in (names := [*map(times.spelled, order)]):
        return names.index(times.spelled(value))
    if number_in(value) in (0, np.inf, -np.inf) and value not in order:
        return len(order)
    for place in (number_in, times.moment, times.length):
        places: list[Any] = [place(each) for each in (value, *order)]
        if None not in places:
            return sum(each < places[0] for each in places[1:])
    raise InputError(
        f"The adoption {column!r} holds {listing([value])}, which is no period. It must be one, "
        f"such as {listing(order[-1:])}, or be missing for those who are never treated."
    )
