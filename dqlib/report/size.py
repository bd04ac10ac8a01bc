"""Sentences on how large: the one number for an abstract, and then single quantiles and shares."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dqlib.bands.band import Interval
from dqlib.bands.binned import WHOLE, Range
from dqlib.bands.magnitudes import EVEN, highest_known
from dqlib.bands.quantities import Intervals
from dqlib.report.size_tables import ROUGH
from dqlib.report.subject import Subject
from dqlib.words import phrases
from dqlib.words.phrases import capitalised, not_as_zero, paragraph, percent, probability, series

#: A value is common enough to speak of if it has this share, and so is a range of quantiles.
SIZEABLE = 0.05
PARTS = ("at the bottom", "in the middle", "at the top")
TIES = "with a tie counted as half"


@dataclass(frozen=True, eq=False)
class Sizes:
    """One number for each effect, whose intervals hold jointly. Zero is no difference.

    It is the difference in shares for an outcome with two values, the superiority less a half for
    an ordered answer, and otherwise the average of the quantile effect over `span`. That is the
    quantile range; or everything, where the mean is what the overall test found, or is capped
    because the higher quantiles are not known.
    """

    subject: Subject
    numbers: Mapping[str, Interval]
    span: Range
    cap: float = math.inf
    rough: bool = False  # the thresholds are so coarse that the estimates may be well off

    @classmethod
    def of(cls, subject: Subject, *, as_mean: bool = False) -> "Sizes":
        magnitudes, span, cap = subject.magnitudes, subject.quantile_range, math.inf
        if subject.is_binary:
            found = subject.inferences.effects_on_ones
            return cls(subject, {name: _at(each, 0) for name, each in found.items()}, span)
        if subject.labels:
            found = magnitudes.superiority
            return cls(subject, {name: _at(each, 0, EVEN) for name, each in found.items()}, span)
        found = magnitudes.averages([span])
        if (
            as_mean
            or subject.is_cut_off
            or any(np.isnan(each.estimate[0]) for each in found.values())
        ):
            span, cap = WHOLE, highest_known(*magnitudes.drawn.values())
            found = magnitudes.averages([span], cap)
        numbers = {name: _at(each, 0) for name, each in found.items()}
        return cls(subject, numbers, span, cap, rough=any(map(_is_rough, found.values())))

    @property
    def is_chance(self) -> bool:
        return self.subject.is_ordinal

    @property
    def lead(self) -> str:
        """What opens a sentence on the averages."""
        if self.subject.is_binary or self.is_chance:
            return ""
        low, high = self.span
        how = "averaged roughly (the thresholds are coarse)" if self.rough else "averaged"
        if self.span != WHOLE:
            return f"{how} over the quantiles from {low:g} to {high:g}, "
        if self.cap == math.inf:
            return f"{how} over the whole distribution (the mean), "
        return (
            f"{how} with the values capped at {self.subject.value(self.cap)} (a restricted mean), "
        )

    @property
    def write(self) -> Callable[[float], str]:
        """Writes the numbers alike: in percent, or with the digits that their intervals warrant."""
        is_share = self.subject.is_binary or self.is_chance
        return in_points if is_share else _writer(self.numbers.values())

    def estimate(self, name: str) -> str:
        """An effect's number alone, as in "2.5 lower"."""
        size = self.numbers[name]
        if self.is_chance:
            return percent(size.estimate + EVEN)
        if self.subject.is_binary:
            return phrases.change(size.estimate, percent_points)
        return _average(self.subject, size.estimate, self.write)

    def interval(self, name: str) -> str:
        subject, size = self.subject, self.numbers[name]
        if self.is_chance:
            return phrases.between(size, lambda end: percent(end + EVEN), subject.interval)
        return phrases.allowed(size, self.write, subject.interval)

    def sentence(self, name: str) -> str:
        subject, size = self.subject, self.numbers[name]
        keys = subject.contrasts[name]
        first, second = subject.places(name)
        if math.isnan(size.estimate):
            return (
                "The overall size has no estimate, as too much of a distribution "
                f"{subject.method_words.unidentified}."
            )
        estimate, interval = self.estimate(name), self.interval(name)
        if subject.is_binary:
            shares = subject.magnitudes.shares(len(subject.labels)).distributions
            both = each_side(
                subject, "share", {key: percent(shares[key].estimate[-1]) for key in keys}
            )
            return f"The {both}{f', that is, {estimate}' if size.estimate else ''} ({interval})."
        if self.is_chance:
            chance = "adjusted chance" if any(map(subject.is_adjusted, keys)) else "chance"
            return (
                f"The {chance} that a random answer {first} is higher than one {second}, {TIES}, "
                f"is {estimate} ({interval}); 50% would be even."
            )
        a, b = ("adjusted values" if subject.is_adjusted(key) else "values" for key in keys)
        hedged = estimate if size.excludes_zero else f"estimated to be {estimate}"
        than = f" {'as' if estimate == 'the same' else 'than'} the {b} {second}" if a != b else ""
        return capitalised(f"{self.lead}the {a} {first} are {hedged}{than} ({interval}).")

    def of_several(self, called: Mapping[str, str]) -> str:
        """The estimates alone, each followed by the words that its effect is `called` by."""
        known = [name for name in called if not math.isnan(self.numbers[name].estimate)]
        if not known:
            return ""
        told = {name: f"{self.estimate(name)} {called[name]}" for name in known}
        listed = series(list(told.values()))
        if len(known) > 4:
            least, *_, most = sorted(known, key=lambda name: self.numbers[name].estimate)
            listed = f"from {told[least]} to {told[most]}"
        adjusted = "adjusted " if self.subject.structure.predicted else ""
        if self.is_chance:
            return (
                f"The {adjusted}chance of the higher answer in a random pair, {TIES}, is {listed}; "
                "50% would be even."
            )
        return capitalised(f"{self.lead}the {adjusted}estimates are {listed}.")

    def split(self) -> str:
        """The first effect, and the parts that add up to it."""
        subject, split = self.subject, self.subject.words.split
        whole = next(iter(self.numbers))
        total, part, *_ = self.numbers.values()
        if (
            not split
            or self.is_chance
            or any(math.isnan(each.estimate) for each in self.numbers.values())
        ):
            return self.sentence(whole)
        shown = {name: self.write(each.estimate) for name, each in self.numbers.items()}
        unit = "percentage points" if subject.is_binary else subject.unit
        interval = phrases.between(total, self.write, subject.interval)
        shown[whole] = paragraph(shown[whole], unit or "", f"({interval})")
        is_opposed = (total.lower > 0 > part.upper) or (total.upper < 0 < part.lower)
        return capitalised(f"{self.lead}{split(shown, is_opposed=is_opposed)}.")


def _at(found: Intervals, place: int, less: float = 0) -> Interval:
    ends = (found.estimate, found.lower, found.upper)
    return Interval(*(float(each[place]) - less for each in ends))


def _is_rough(found: Intervals) -> bool:
    return bool(np.any(found.rounding > ROUGH * (found.upper - found.lower)))


def _writer(sizes: Collection[Interval]) -> Callable[[float], str]:
    """Writes numbers to the second digit of the shortest interval's length."""
    lengths = [each.upper - each.lower for each in sizes], [abs(each.estimate) for each in sizes]
    usable = ([each for each in some if 0 < each < math.inf] for some in lengths)
    length = min(next(filter(None, usable), [1]))
    has_one_digit = any(0 < abs(each.estimate) < 10 <= length < 100 for each in sizes)
    decimals = max(int(has_one_digit), 1 - math.floor(math.log10(length)))
    return lambda value: not_as_zero(value, decimals)


def _average(subject: Subject, value: float, write: Callable[[float], str]) -> str:
    return phrases.change(value, lambda size: paragraph(write(size), subject.unit or ""))


def in_points(share: float) -> str:
    return not_as_zero(100 * share, 1)


def percent_points(share: float) -> str:
    return f"{in_points(share)} percentage points"


def each_side(subject: Subject, noun: str, shown: Mapping[Any, str], verb: str = "is") -> str:
    """As in "median is 1 for a and 2 for b", with every prediction called adjusted."""
    are_all = all(map(subject.is_adjusted, shown))
    has_places = len(subject.problem.estimates) > 1
    told = [
        paragraph(
            value,
            "(adjusted)" if subject.is_adjusted(key) and not are_all else "",
            subject.place(key) if has_places else "",
        )
        for key, value in shown.items()
    ]
    return paragraph("adjusted" if are_all else "", noun, verb, series(told, most=12))


def landmarks(subject: Subject) -> tuple[float, float, float]:
    """The median and the outer deciles, or what stands for them in a narrow range."""
    low, high = subject.quantile_range
    middle = 0.5 if low < 0.5 < high else (low + high) / 2
    return middle, (0.1 if low <= 0.1 < middle else low), (0.9 if middle < 0.9 <= high else high)


def _quantile(at: float) -> str:
    return "median" if at == 0.5 else f"{probability(at)} quantile"


def stops_short(subject: Subject) -> bool:
    """Whether some quantiles in the range have no estimate."""
    return any(subject.reach(key) < subject.quantile_range[1] for key in subject.bands.cdf)


def quantile_of_each(subject: Subject, at: float, keys: Collection[Any], *, of: str = "") -> str:
    """One quantile of some distributions, each with its own band; it follows "the"."""
    shown = {}
    for key in keys:
        band = subject.bands.quantile[key].interval(at)
        is_known = at <= subject.reach(key)
        value = (
            f"is {subject.value(band.estimate)}" if is_known else subject.method_words.unidentified
        )
        shown[key] = f"{value} ({phrases.between(band, subject.value, subject.band)})"
    return each_side(subject, paragraph(_quantile(at), of and f"of {of}"), shown, verb="")


def middle(subject: Subject, name: str) -> str:
    """The two medians, and their difference."""
    at, _, _ = landmarks(subject)
    keys = subject.contrasts[name]
    if subject.is_cut_off:  # the highest of the usual ones that both reach
        low, high = subject.reached
        if not (at := next((each for each in (at, 0.25, 0.1) if low <= each <= high), 0)):
            return ""
    if any(at > subject.reach(key) for key in keys):
        return f"The {quantile_of_each(subject, at, keys)}."
    values = {key: subject.value(float(subject.bands.quantile[key].estimate(at))) for key in keys}
    both = each_side(subject, _quantile(at), values)
    difference = subject.bands.effects[name].interval(at)
    band = phrases.allowed(difference, subject.amount, f"{subject.band} for the difference")
    if difference.estimate == 0 and len(set(map(subject.is_adjusted, keys))) == 1:
        adjusted = "adjusted " if subject.is_adjusted(keys[0]) else ""
        both = f"{adjusted}{_quantile(at)} is estimated at {values[keys[0]]} for both"
    return f"The {both} ({band})."


def unidentified(subject: Subject, keys: Collection[Any]) -> str:
    """From where on the quantiles have no estimate, if that is within the range."""
    _, high = subject.quantile_range
    short = [key for key in keys if subject.reach(key) < high]
    if not short:
        return ""
    has_places = len(subject.problem.estimates) > 1
    starts = [
        paragraph(f"above {subject.reach(key):.2f}", subject.place(key) if has_places else "")
        for key in short
    ]
    is_open = all(math.isinf(subject.bands.quantile[key].upper(high)) for key in short)
    return (
        f"Any quantile {', or '.join(starts)}{',' * (len(starts) > 1)} "
        f"{subject.method_words.unidentified}, so it has no estimate"
        f"{', and its band has an open upper end' if is_open else ''}."
    )


def by_part(subject: Subject, name: str) -> str:
    """The averages over the bottom, the middle and the top, as `Result.averages` has them."""
    ranges = subject.magnitudes.usual_ranges
    found = subject.magnitudes.averages(ranges)[name]
    if np.isnan(found.estimate).any() or _is_rough(found):
        return ""
    sizes = [_at(found, place) for place in range(len(ranges))]
    write = _writer(sizes)
    told = [
        f"{_average(subject, size.estimate, write)} {part} (quantiles {probability(low)} to "
        f"{probability(high)}; {phrases.allowed(size, write, subject.interval)})"
        for size, part, (low, high) in zip(sizes, PARTS, ranges, strict=True)
    ]
    first, _ = subject.contrasts[name]
    values = "adjusted values" if subject.is_adjusted(first) else "values"
    return f"The {values} {subject.place(first)} are on average {series(told)}."


def _lowest_value(subject: Subject) -> float | None:
    """The outcome's lowest value, if it is known. After `from_draws`, some may lie below."""
    lowest = subject.structure.observed.values[0]
    is_known = subject.provenance.n_obs is not None or all(
        band.support.low >= lowest for band in subject.bands.quantile.values()
    )
    return lowest if is_known else None


def gap_at(subject: Subject, name: str, at: float) -> str:
    """The two shares at or below a value, and their difference; it follows "the"."""
    gap = subject.tests.gap_bands[name].interval(at)
    is_lowest = at == _lowest_value(subject)
    share = subject.share_with(at) if is_lowest else f"share at or below {subject.value(at)}"
    keys = subject.contrasts[name]
    both = each_side(
        subject, share, {key: percent(subject.bands.cdf[key].estimate(at)) for key in keys}
    )
    size = f", that is, {phrases.change(gap.estimate, percent_points)}" if gap.estimate else ""
    return f"{both}{size} ({phrases.allowed(gap, in_points, subject.band)})"


def gap_at_the_lowest(subject: Subject, name: str) -> str:
    """The shares at the lowest value, such as no visit, if that value is common."""
    span = subject.tests.gap_bands[name].span
    if span is None or span[0] != _lowest_value(subject):
        return ""
    shares = [subject.bands.cdf[key].estimate(span[0]) for key in subject.contrasts[name]]
    if not np.max(shares) >= SIZEABLE:
        return ""
    return gap_at(subject, name, span[0])


def share_of_each(subject: Subject) -> str:
    """Without effects: the share of the higher of two values, or else of a common lowest one."""
    if subject.is_binary:
        found = subject.magnitudes.shares(len(subject.labels)).distributions
        shares = {key: _at(each, -1) for key, each in found.items()}
        noun, name = subject.share_of_ones(), subject.interval
    elif (lowest := _lowest_value(subject)) is not None:
        shares = {key: band.interval(lowest) for key, band in subject.bands.cdf.items()}
        low, high = subject.quantile_range
        if not all(max(low, SIZEABLE) <= each.estimate <= high for each in shares.values()):
            return ""
        noun, name = subject.share_with(lowest), subject.band
    else:
        return ""
    shown = {
        key: f"{percent(each.estimate)} ({phrases.between(each, percent, name)})"
        for key, each in shares.items()
    }
    return f"the {each_side(subject, noun, shown)}."
