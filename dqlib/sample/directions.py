"""Which period is later, and who is treated, where the values leave no doubt.

Anything else is a guess, and is None here. A wrong direction reverses the sign of an effect.
"""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from dqlib.sample import scales, times
from dqlib.sample.labels import number_in, spelling
from dqlib.sample.rows import Grouping

#: Each pair of patterns has the earlier, or the untreated, first.
NO_YES = ("no|false", "yes|true")
OF_TIME = (
    r"(pre|before|baseline)([-_ ]?(test|treatment|intervention|period|policy))?",
    r"(post|after|follow[-_ ]?up|endline)([-_ ]?(test|treatment|intervention|period|policy))?",
)
OF_TREATMENT = (
    r"(controls?|untreated|not treated|comparison|placebo)( group)?",
    r"(treated|treatment|treat|intervention)( group)?",
)


def in_time(periods: Grouping) -> list[Hashable] | None:
    """The periods from the earliest on: by a common pair, a declared order, numbers or dates."""
    if pair := _as_pair(periods, OF_TIME):
        return pair
    if periods.is_declared:
        return periods.keys
    for place in (number_in, times.moment, _length):
        places: list[Any] = [place(key) for key in periods.keys]
        if None not in places and len(set(places)) == len(places):
            return [key for _, key in sorted(zip(places, periods.keys, strict=True))]
    # Stata's `encode` numbers the labels in alphabetical order, which says nothing of time.
    is_coded = None not in _codes(periods)
    is_chosen = is_coded and not scales.is_alphabetical([*map(str, periods.keys)])
    return periods.keys if is_chosen else None


def treated_one(groups: Grouping) -> Hashable | None:
    """Of two values, the one that means "treated": by a common pair, 0 and 1, or their order."""
    pair = _as_pair(groups, OF_TREATMENT) or _zero_and_one(groups)
    return pair[1] if pair else groups.keys[1] if groups.is_declared else None


def ones(events: Grouping) -> list[Hashable] | None:
    """The values that mean "yes", if all the values are 0 and 1, or no and yes."""
    codes = _codes(events)
    if not set(codes) <= {0, 1}:
        codes = [_side(events, key, NO_YES) for key in events.keys]
    if None in codes:
        return None
    return [key for key, code in zip(events.keys, codes, strict=True) if code]


def _length(key: Hashable) -> pd.Timedelta | None:
    return key if isinstance(key, pd.Timedelta) else None


def _codes(grouping: Grouping) -> list[float | None]:
    """The number that each key is or spells, or that the file has behind its label."""
    behind = {label: code for code, label in grouping.labels.items()}
    return [number_in(behind.get(key, key)) for key in grouping.keys]


def _zero_and_one(grouping: Grouping) -> list[Hashable] | None:
    return _by_side(grouping.keys, _codes(grouping))


def _as_pair(grouping: Grouping, pair: tuple[str, str]) -> list[Hashable] | None:
    keys = grouping.keys
    readings = ([_side(grouping, key, each) for key in keys] for each in (pair, NO_YES))
    return next(filter(None, (_by_side(keys, sides) for sides in readings)), None)


def _side(grouping: Grouping, key: Hashable, pair: tuple[str, str]) -> int | None:
    words = spelling(grouping.labels.get(key, key))
    return next((side for side in (0, 1) if re.fullmatch(pair[side], words)), None)


def _by_side(keys: list[Hashable], sides: Sequence[float | None]) -> list[Hashable] | None:
    if len(keys) != 2 or set(sides) != {0, 1}:
        return None
    return keys[::-1] if sides[0] else keys
