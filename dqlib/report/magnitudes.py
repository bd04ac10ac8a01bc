"""The tables of `Result.averages`, `superiority`, `shares` and `heterogeneity`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.binned import Range
from dqlib.bands.magnitudes import Intervals, check_ranges
from dqlib.bands.precision import NEGLIGIBLE
from dqlib.errors import InputError, digits, warn
from dqlib.report.subject import Subject

ENDS = ["estimate", "lower", "upper"]
#: An estimate is rough if rounding can move it by this share of its interval's length.
ROUGH = 0.25
#: Rounding within this share of an interval's length is that of the arithmetic.
EXACT = 1e-4
#: The interval of a mean needs this many rows for each unit of squared skewness.
ROWS_FOR_SKEWNESS = 10


def averages(subject: Subject, ranges: Any) -> pd.DataFrame:
    chosen, found = _checked_averages(subject, ranges)
    rows = [
        (name, *between, *ends)
        for name, each in found.items()
        for between, ends in zip(chosen, _ends(each), strict=True)
    ]
    return pd.DataFrame(rows, columns=["effect", "low", "high", *ENDS])


def superiority(subject: Subject) -> pd.DataFrame:
    found = subject.magnitudes.superiority
    _warn_if_inexact(found, ["superiority"])
    rows = [(name, *_ends(each)[0]) for name, each in found.items()]
    return pd.DataFrame(rows, columns=["effect", *ENDS])


def shares(subject: Subject) -> pd.DataFrame:
    if not all(support.discrete for support in subject.problem.supports.values()):
        raise InputError(
            "The outcome is taken as continuous, so its single values have no shares to estimate. "
            "fit.cdf gives the share at or below any value. If the outcome can take only the "
            "values that it has here, use fit.replace(support='observed').shares()."
        )
    found = subject.magnitudes.shares(categories=len(subject.labels))
    if found.unlisted > NEGLIGIBLE:
        warn(
            f"A share of up to {digits(found.unlisted)} lies at values that the thresholds do not "
            "tell apart, or where a distribution is not identified. The table has no estimate for "
            "those, so its shares do not sum to one."
        )
    rows = [
        (function, str(name), value, *ends)
        for function, family in (("share", found.distributions), ("effect", found.effects))
        for name, each in family.items()
        for value, ends in zip(found.values, _ends(each), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["function", "name", "value", *ENDS])
    if subject.labels:
        table["category"] = table["value"].map(subject.record.scale.label)
    return table


def heterogeneity(subject: Subject, ranges: Any) -> pd.DataFrame:
    families = subject.record.effects_by_subgroup
    if not families:
        raise InputError(
            "heterogeneity() compares subgroups, and this result has none. Name their column with "
            "by= in quantile_effect."
        )
    chosen, _ = _checked_averages(subject, subject.compared_ranges if ranges is None else ranges)
    decisions = subject.magnitudes.heterogeneity(families, chosen)
    rows = [(name, *decision) for name, decision in decisions.items()]
    return pd.DataFrame(rows, columns=["effect", "reject", "p_value"])


def _checked_averages(subject: Subject, ranges: Any) -> tuple[list[Range], dict[str, Intervals]]:
    magnitudes = subject.magnitudes
    chosen = magnitudes.usual_ranges if ranges is None else check_ranges(ranges)
    found = magnitudes.averages(chosen)
    if (0, 1) in chosen:
        _check_means(found, chosen.index((0, 1)))
    if found and any(low == 0 or high == 1 for low, high in chosen):
        _warn_of_long_tails(subject)
    if found and len(subject.labels) > 2:
        warn(
            f"The averages count steps between the categories of {subject.outcome}, as if all "
            "steps were equally large. superiority() and shares() need no such assumption."
        )
    _warn_if_inexact(found, [f"average from {low:g} to {high:g}" for low, high in chosen])
    return chosen, found


def _check_means(found: Mapping[str, Intervals], at: int) -> None:
    """The range (0, 1) promises the difference of the means, so nothing less will do."""
    for name, each in found.items():
        opening = f"The difference of the means, the range (0, 1), is not known for {name!r}"
        if np.isnan(each.estimate[at]):
            raise InputError(
                f"{opening}: part of a distribution lies beyond the thresholds or is not "
                "identified, and could lie anywhere there. Use a narrower range, or thresholds "
                "that reach further if the data do."
            )
        if each.rounding[at] > EXACT * (each.upper[at] - each.lower[at]):
            raise InputError(
                f"{opening}: the thresholds skip some of the outcome's values, which can move it "
                f"by {digits(each.rounding[at])}. Fit again with every value in thresholds=, or "
                "use a range such as (0.01, 0.99), whose interval allows for the rounding."
            )


def _warn_of_long_tails(subject: Subject) -> None:
    """A mean depends on values so rare that a small sample lacks them, and no draw shows that."""
    values = subject.problem.thresholds
    for key, precision in subject.problem.precisions.items() if len(values) > 2 else ():
        mass = np.diff(np.sort(precision.estimate[:-1]))
        if np.count_nonzero(mass) < 2:
            continue
        distance = values - np.average(values, weights=mass)
        variance, third = (np.average(distance**power, weights=mass) for power in (2, 3))
        if precision.typical_size < ROWS_FOR_SKEWNESS * third**2 / variance**3:
            warn(
                f"The distribution of {key!r} has so long a tail for its sample that the interval "
                "of an average over that tail is likely too short. Use a range such as "
                "(0.05, 0.95)."
            )
            return


def _warn_if_inexact(found: Mapping[str, Intervals], numbers: Sequence[str]) -> None:
    """At most one warning of each kind, on the first number that it applies to."""
    unknown, rough = [], []
    for name, each in found.items():
        for number, (estimate, lower, upper), rounding in zip(
            numbers, _ends(each), each.rounding, strict=True
        ):
            if np.isnan(estimate):
                unknown.append(
                    f"The {number} of {name!r} has no estimate (NaN): it depends on a part of a "
                    "distribution that lies beyond the thresholds or is not identified. Its "
                    "interval allows for whatever lies there."
                )
            elif rounding > ROUGH * (upper - lower):
                rough.append(
                    f"The thresholds are so coarse that the {number} of {name!r} may be off by "
                    f"{digits(rounding)}. Its interval allows for that. Fit again with more "
                    "values in thresholds=."
                )
    for message in (*unknown[:1], *rough[:1]):
        warn(message)


def _ends(intervals: Intervals) -> list[list[float]]:
    """The estimate and the two ends of each number, with no negative zero."""
    ends = np.column_stack([intervals.estimate, intervals.lower, intervals.upper]) + 0.0
    return list(ends.tolist())
