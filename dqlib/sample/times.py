"""Dates and lengths of time, as numbers in a stated unit."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dqlib.bands.steps import Array
from dqlib.errors import InputError, native

#: From the largest down. A column takes the first of which its longest time has two.
UNITS = ("days", "hours", "minutes", "seconds")
DAY = pd.Timedelta(days=1)
#: A date as text whose year comes first, and so leaves no doubt about its day and its month.
ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d.*)?)?|-?Q[1-4])")
ISO_ADVICE = "a date whose year comes first, as in '2020-03-15'"


def holds_lengths(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "m")


def holds_dates(column: pd.Series) -> bool:
    kinds = ("datetime64", "datetime", "date", "period")
    return bool(column.dtype.kind == "M" or infer_dtype(column) in kinds)


def unit_of(lengths: pd.Series) -> str:
    longest = lengths.abs().max()
    return next((unit for unit in UNITS if longest >= pd.Timedelta(2, unit)), UNITS[-1])


def in_unit(lengths: pd.Series, unit: str) -> Array:
    return np.asarray(lengths / pd.Timedelta(1, unit), dtype=float)


def moment(value: Any) -> pd.Timestamp | None:
    """The date that a value is or spells, as the clocks of its own time zone show it."""
    if isinstance(value, pd.Period):
        return value.start_time
    is_spelled = isinstance(value, str) and ISO_DATE.fullmatch(value.strip())
    if not (is_spelled or isinstance(value, datetime.date | np.datetime64)):
        return None
    try:
        if isinstance(value, str) and "Q" in value:
            return pd.Period(value.strip()).start_time
        return pd.Timestamp(value).tz_localize(None)
    except ValueError:  # as "2019-20", a school year
        return None


def moments(column: pd.Series) -> pd.Series:
    """The `moment` of each value; missing where it is no date."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    codes, distinct = pd.factorize(column)
    dates = pd.to_datetime([*map(moment, distinct), None])  # a missing value has the code -1
    return pd.Series(dates[codes], column.index, name=column.name)


def length(value: Any) -> pd.Timedelta | None:
    """The length of time that a value is, or that a text such as "30 days" spells."""
    is_spelled = isinstance(value, str) and re.search(r"[a-z:]", value, re.IGNORECASE)
    if not (is_spelled or isinstance(value, datetime.timedelta | np.timedelta64)):
        return None
    found = pd.to_timedelta(value, errors="coerce")
    return None if pd.isna(found) else found


def checked(value: Any, *, like: pd.Series, option: str) -> pd.Timestamp | pd.Timedelta:
    """A value that is compared with a column of dates, or of lengths of time."""
    found = length(value) if holds_lengths(like) else moment(value)
    if found is None:
        kind = "a length of time, as in '30 days'" if holds_lengths(like) else ISO_ADVICE
        raise InputError(f"{value!r} in {option} must be {kind}, to go with {like.name!r}.")
    return found


def days_from(origin: Any, column: pd.Series, *, option: str) -> Array:
    """For a column of dates, or of lengths of time, that has no missing value."""
    values = column if holds_lengths(column) else moments(column)
    if values.isna().any():
        raise InputError(
            f"{option}={origin!r} is a time, but {column.name!r} holds "
            f"{native(column[values.isna()].iloc[0])!r}. Convert it with pd.to_datetime, or give "
            f"{option} as a number."
        )
    return in_unit(values - checked(origin, like=values, option=option), "days")


def spelled(value: Any) -> str:
    """A value as text, and a date without the time 00:00:00."""
    return str(value).removesuffix(" 00:00:00")
