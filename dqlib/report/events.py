"""The table of an event study."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.quantities import Family
from dqlib.diagnostics import SideEffect
from dqlib.errors import InferenceWarning, InputError
from dqlib.inferences import Inferences
from dqlib.report.size_tables import effect_sizes
from dqlib.report.subject import Subject

COLUMNS = ["event_time", "estimate", "lower", "upper", "clusters"]


def event_study(
    inferences: Inferences, events: list[SideEffect], what: Any, at: Any
) -> pd.DataFrame:
    """An event time that one cluster holds gets no interval, and so widens no other."""
    if not events:
        raise InputError("There is an event study only for a result of staggered_effect.")
    effect_sizes(inferences, what, at)  # it warns of the outcome once, and not for each time
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        sizes = effect_sizes(inferences.beside(events), what, at)
    moves = [sizes[each.name].moves[:, None] for each in events if each.size.units > 1]
    critical = Family(moves).critical_value(inferences.options.level) if moves else np.nan
    rows = []
    for each in events:
        ends = [np.nan, np.nan]
        if each.size.units > 1:
            joint = sizes[each.name].intervals_at(critical)
            ends = [joint.lower[0], joint.upper[0]]
        rows.append(
            (int(each.name), sizes[each.name].intervals.estimate[0], *ends, each.size.units)
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def as_drawn(subject: Subject) -> pd.DataFrame:
    events = subject.record.diagnostics.beside("event")
    return event_study(subject.inferences, events, subject.usual_size, None)
