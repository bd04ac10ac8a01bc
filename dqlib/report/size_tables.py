"""The tables of `Result.effect_size`, `averages`, `superiority`, `shares` and `heterogeneity`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.binned import WHOLE, Range
from dqlib.bands.magnitudes import EffectSize, check_ranges, highest_known
from dqlib.bands.precision import NEGLIGIBLE
from dqlib.bands.quantities import Intervals
from dqlib.choices import QUANTITIES
from dqlib.errors import InputError, check_choice, digits, listing
from dqlib.inferences import Inferences
from dqlib.names import resolve
from dqlib.notes import Note, warn
from dqlib.sample.thresholds import snap

ENDS = ["estimate", "lower", "upper"]
#: An estimate is rough if rounding can move it by this share of its interval's length.
ROUGH = 0.25
#: The interval of a mean needs this many rows for each unit of squared skewness.
ROWS_FOR_SKEWNESS = 10


def effect_sizes(inferences: Inferences, what: Any, at: Any) -> dict[str, EffectSize]:
    return {
        "mean": _mean_sizes,
        "average": _average_sizes,
        "share": _share_sizes,
        "superiority": _superiority_sizes,
    }[check_choice("what", what, QUANTITIES)](inferences, at)


def effect_size(inferences: Inferences, what: Any, at: Any) -> pd.DataFrame:
    rows = []
    for name, size in effect_sizes(inferences, what, at).items():
        ((estimate, lower, upper),) = _ends(size.intervals)
        error = np.nan if np.isnan(estimate) else size.standard_error
        rows.append((name, estimate, error, lower, upper, size.p_value))
    columns = ["effect", "estimate", "std_error", "lower", "upper", "p_value"]
    return pd.DataFrame(rows, columns=columns)


def _mean_sizes(inferences: Inferences, at: Any) -> dict[str, EffectSize]:
    cap = (
        np.inf if at is None else _value(inferences, at, "the value at which the outcome is capped")
    )
    if cap <= (lowest := inferences.structure.observed.values[0]):
        raise InputError(f"at={at!r} caps every value, since the lowest is {lowest:g}.")
    sizes = {
        name: inferences.magnitudes.average_size(name, WHOLE, cap)
        for name in inferences.structure.contrasts
    }
    _check_averages(inferences, _intervals(sizes), [WHOLE], cap)
    return sizes


def _average_sizes(inferences: Inferences, at: Any) -> dict[str, EffectSize]:
    ranges = [inferences.options.quantile_range] if at is None else check_ranges(at, "at")
    if len(ranges) > 1:
        raise InputError(f"at={at!r} must be one range (low, high). averages() takes several.")
    sizes = {
        name: inferences.magnitudes.average_size(name, ranges[0])
        for name in inferences.structure.contrasts
    }
    _check_averages(inferences, _intervals(sizes), ranges)
    return sizes


def _share_sizes(inferences: Inferences, at: Any) -> dict[str, EffectSize]:
    value = _value(inferences, at, "the value at or below which the share is taken")
    sizes = {}
    for name in inferences.structure.contrasts:
        bins = min(
            (each.bins for each in inferences.magnitudes.pair(name)), key=lambda b: len(b.tops)
        )
        place = int(np.searchsorted(bins.thresholds, value, side="right"))  # the value's bin
        is_past_threshold = value not in bins.thresholds
        is_inside = is_past_threshold and bins.bottoms[place] <= value and not bins.is_empty[place]
        if is_inside and bins.tops[place] <= value:  # all of that bin's values count
            place, is_inside = place + 1, False
        if not 0 < place <= len(bins.thresholds) or (is_inside and bins.is_open[place]):
            raise InputError(
                f"at={at!r} lies outside the values at which both sides of {name!r} are estimated, "
                f"which run from {bins.thresholds[0]:g} to {bins.thresholds[-1]:g}."
            )
        if is_inside:
            around = listing(bins.thresholds[place - 1 : place + 1])
            raise InputError(
                f"The share at or below {value:g} was not estimated: the nearest thresholds are "
                f"{around}. Use one of those, or fit again with {value:g} among thresholds=."
            )
        sizes[name] = inferences.magnitudes.share_size(name, place - 1)
    return sizes


def _superiority_sizes(inferences: Inferences, at: Any) -> dict[str, EffectSize]:
    if at is not None:
        raise InputError(f"at={at!r} has no meaning for what='superiority'; leave it out.")
    sizes = {
        name: inferences.magnitudes.superiority_size(name)
        for name in inferences.structure.contrasts
    }
    _warn_if_inexact(_intervals(sizes), ["superiority"])
    return sizes


def _intervals(sizes: Mapping[str, EffectSize]) -> dict[str, Intervals]:
    return {name: size.intervals for name, size in sizes.items()}


def _value(inferences: Inferences, at: Any, meaning: str) -> float:
    """One of the outcome's values, from a number or the label of a category."""
    if isinstance(at, str) and inferences.structure.scale.labels:
        return inferences.structure.scale.labels.index(
            resolve(at, inferences.structure.scale.labels, "category")
        )
    if isinstance(at, bool) or not isinstance(at, Real) or not np.isfinite(float(at)):
        raise InputError(f"at={at!r} must be one number: {meaning}.")
    return float(snap(np.array([float(at)]), inferences.structure.observed.values)[0])


def averages(inferences: Inferences, ranges: Any) -> pd.DataFrame:
    chosen, found = _checked_averages(inferences, ranges)
    rows = [
        (name, *between, *ends)
        for name, each in found.items()
        for between, ends in zip(chosen, _ends(each), strict=True)
    ]
    return pd.DataFrame(rows, columns=["effect", "low", "high", *ENDS])


def superiority(inferences: Inferences) -> pd.DataFrame:
    found = inferences.magnitudes.superiority
    _warn_if_inexact(found, ["superiority"])
    rows = [(name, *_ends(each)[0]) for name, each in found.items()]
    return pd.DataFrame(rows, columns=["effect", *ENDS])


def shares(inferences: Inferences) -> pd.DataFrame:
    if not all(support.discrete for support in inferences.problem.supports.values()):
        raise InputError(
            "The outcome is taken as continuous, so its single values have no shares to estimate. "
            "fit.cdf gives the share at or below any value. If the outcome can take only the "
            "values that it has here, use fit.replace(support='observed').shares()."
        )
    found = inferences.magnitudes.shares(categories=len(inferences.structure.scale.labels))
    if found.unlisted > NEGLIGIBLE:
        warn(
            Note(
                "unlisted-shares",
                f"A share of up to {digits(found.unlisted)} lies at values that the thresholds do "
                "not tell apart, or where a distribution is not identified. The table has no "
                "estimate for those, so its shares do not sum to one.",
            )
        )
    rows = [
        (function, str(name), value, *ends)
        for function, family in (("share", found.distributions), ("effect", found.effects))
        for name, each in family.items()
        for value, ends in zip(found.values, _ends(each), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["function", "name", "value", *ENDS])
    if inferences.structure.scale.labels:
        table["category"] = table["value"].map(inferences.structure.scale.label)
    return table


def heterogeneity(inferences: Inferences, ranges: Any) -> pd.DataFrame:
    families = inferences.structure.effects_by_subgroup
    if not families:
        raise InputError(
            "heterogeneity() compares subgroups, and this result has none. Name their column with "
            "by= in quantile_effect."
        )
    chosen, _ = _checked_averages(
        inferences, inferences.compared_ranges if ranges is None else ranges
    )
    decisions = inferences.magnitudes.heterogeneity(families, chosen)
    rows = [(name, *decision) for name, decision in decisions.items()]
    return pd.DataFrame(rows, columns=["effect", "reject", "p_value"])


def _checked_averages(
    inferences: Inferences, ranges: Any
) -> tuple[list[Range], dict[str, Intervals]]:
    magnitudes = inferences.magnitudes
    chosen = magnitudes.usual_ranges if ranges is None else check_ranges(ranges)
    found = magnitudes.averages(chosen)
    _check_averages(inferences, found, chosen)
    return chosen, found


def _check_averages(
    inferences: Inferences,
    found: Mapping[str, Intervals],
    ranges: Sequence[Range],
    cap: float = np.inf,
) -> None:
    """Refuse a mean that is not known, and warn of what the intervals cannot allow for."""
    if not found:
        return
    if WHOLE in ranges:
        _check_means(inferences, found, ranges.index(WHOLE))
    if any(low == 0 or high == 1 for low, high in ranges) and (
        long := long_tails(inferences, list(inferences.problem.estimates), cap)
    ):
        warn(
            Note(
                "long-tail",
                f"The distribution of {long[0]!r} has so long a tail for its sample that the "
                "interval of an average over that tail is likely too short. Use a range such as "
                "(0.05, 0.95), or cap the outcome, as in effect_size('mean', at=...).",
            )
        )
    if len(inferences.structure.scale.labels) > 2:
        warn(
            Note(
                "ordinal-average",
                "The averages count steps between the categories of "
                f"{inferences.structure.scale.outcome}, as if all steps were equally large. "
                "superiority() and shares() need no such assumption.",
            )
        )
    _warn_if_inexact(found, [f"average from {low:g} to {high:g}" for low, high in ranges])


def _check_means(inferences: Inferences, found: Mapping[str, Intervals], at: int) -> None:
    """The range (0, 1) promises the difference of the means, so nothing less will do."""
    for name, each in found.items():
        opening = f"The difference of the means is not known for {name!r}"
        if np.isnan(each.estimate[at]):
            last = highest_known(*inferences.magnitudes.pair(name))
            capped = f"the restricted mean effect_size('mean', at={last:.10g}), " * (last < np.inf)
            raise InputError(
                f"{opening}: part of a distribution lies beyond the thresholds or is not "
                f"identified, and could lie anywhere there. Use {capped}an average over a "
                "narrower range of quantiles, or thresholds that reach further if the data do."
            )
        if each.rounding[at] > ROUGH * (each.upper[at] - each.lower[at]):
            raise InputError(
                f"{opening}: the thresholds skip some of the outcome's values, which can move it "
                f"by {digits(each.rounding[at])}. Fit again with more values in thresholds=, or "
                "use a range such as (0.01, 0.99), whose interval allows for the rounding."
            )


def long_tails(inferences: Inferences, keys: Sequence[Any], cap: float = np.inf) -> list[Any]:
    """The distributions whose mean depends on values so rare that a sample this small lacks them.

    No draw shows that. A share of two values has an interval that allows for it.
    """
    values = inferences.problem.sample_values
    drawn = {} if inferences.is_binary else {key: inferences.magnitudes.drawn[key] for key in keys}
    return [
        key
        for key, each in drawn.items()
        if each.precision.typical_size < ROWS_FOR_SKEWNESS * each.skewness(values, cap) ** 2
    ]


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
    for code, messages in (("unknown-size", unknown), ("coarse-grid", rough)):
        if messages:
            warn(Note(code, messages[0]))


def _ends(intervals: Intervals) -> list[list[float]]:
    """The estimate and the two ends of each number, with no negative zero."""
    ends = np.column_stack([intervals.estimate, intervals.lower, intervals.upper]) + 0.0
    return list(ends.tolist())
