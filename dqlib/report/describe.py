"""The findings in plain sentences.

Three rules hold throughout. The verdict on "no difference" is the direct test's, and says so. What
is not rejected is never stated as found. Nothing is called an effect of anything.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import direct_tests
from dqlib.bands.steps import stretches
from dqlib.names import resolve
from dqlib.report import phrases
from dqlib.report.phrases import (
    Prose,
    capitalised,
    p_text,
    paragraph,
    paragraphs,
    percent,
    probability,
    series,
)
from dqlib.report.subject import Subject

NOT_EQUAL = "That does not show that they are equal: the bands say what is still possible."
#: Less of the quantiles than this is too little to tell where two distributions differ.
SLIVER = 0.1
#: With a smaller p-value against one direction, the distributions may well cross.
NO_SIGN_AGAINST = 0.3
#: A value is common enough to speak of if it has this share, and so is a range of quantiles.
SIZEABLE = 0.05

Stretch = tuple[float, float]


def describe(subject: Subject, effect: str | None) -> Prose:
    """The findings, and then how to take them."""
    doubts = [f"Warning: {each}" for each in subject.doubts]
    warned = "The fit came with warnings, which are in its notes." if subject.other_warnings else ""
    closing = paragraph(subject.adjustment_note, how_sure(subject, effect), limits(subject), warned)
    return paragraphs(*doubts, *findings(subject, effect), closing)


def findings(subject: Subject, effect: str | None = None) -> list[str]:
    """Two paragraphs on one effect, or a shorter one on each of several."""
    names = _chosen(subject, effect)
    if subject.no_verdict:
        return [subject.no_verdict]
    if not names:
        return [_single(subject)]
    several = len(names) > 1
    texts = [_groups_that_differ(subject), _split(subject)] if several else []
    for name in names:
        differs = subject.tests.direct[name]["zero"].reject
        verdict = _verdict(subject, name, names)
        quantiles = paragraph(_middle(subject, name), "" if several else _tails(subject, name))
        is_worth_telling = not several or subject.labels or differs
        shares = _shares(subject, name, briefly=several) if is_worth_telling else ""
        # Where the medians are equal, it is the shares that show the finding.
        is_hidden = differs and _middle_difference(subject, name) == 0
        first, second = (shares, quantiles) if subject.labels or is_hidden else (quantiles, shares)
        where = _where(subject, name)
        if several:
            texts.append(paragraph(verdict, first, second, where))
        else:
            varies = constancy(subject, name) if differs and not subject.labels else ""
            texts += [paragraph(verdict, first), paragraph(second, where, varies)]
    return list(filter(None, texts))


def _chosen(subject: Subject, effect: str | None) -> list[str]:
    names = list(subject.contrasts)
    return names if effect is None else [resolve(effect, names, "effect")]


def _groups_that_differ(subject: Subject) -> str:
    """An overview of several effects that share a baseline."""
    pairs = list(subject.contrasts.values())
    baseline = subject.distribution(pairs[0][1])
    opening = subject.say(subject.wording.overview, count=len(pairs), baseline=baseline)
    if not opening:
        return ""
    differing = [
        subject.distribution(group)
        for name, (group, _) in subject.contrasts.items()
        if subject.tests.direct[name]["zero"].reject
    ]
    if not differing:
        return f"{opening} For none of them does the direct test settle whether it differs."
    which = "each of them" if len(differing) == len(pairs) else series(differing, most=12)
    return f"{opening} The direct test finds a difference in {subject.what} for {which}."


def _split(subject: Subject) -> str:
    """An overview of a first effect and of the parts that add up to it, by their averages."""
    wording = subject.wording
    if not wording.split or subject.labels:
        return ""
    effects = subject.bands.effects.values()
    if not all(np.isfinite(band.pieces.estimate).all() for band in effects):
        return ""
    averages = [band.average for band in effects]
    decimals = max(subject.decimals, 2 if abs(averages[0]) < 10 else 0)
    shown = [phrases.fixed(each, decimals) for each in averages]
    first, second = map(subject.distribution, next(iter(subject.contrasts.values())))
    low, high = subject.quantile_range
    return paragraph(
        f"Averaged over the quantiles from {low:g} to {high:g},",
        subject.say(
            wording.split,
            first=first,
            second=second,
            **dict(zip(subject.contrasts, shown, strict=True)),
        ),
        subject.say(wording.opposed) if float(shown[0]) * float(shown[1]) < 0 else "",
        "These averages have no bands.",
    )


def _verdict(subject: Subject, name: str, names: list[str]) -> str:
    """Whether the distributions differ. `names` are all the effects that are described."""
    first, second = subject.places(name)
    test = subject.tests.direct[name]["zero"]
    evidence = f"(direct test of no difference: {p_text(test.p_value, subject.draws)})"
    compared = f"the distribution of {subject.what} {first} differs from that {second}"
    if not test.reject:
        compared = f"the data do not settle whether {compared}"
    elif side := _tendency(subject, name):
        compared = f"the values of {subject.what} tend to be {side} {first} than {second}"
    met = {key for earlier in names[: names.index(name)] for key in subject.contrasts[earlier]}
    scope = subject.scope(with_subset=name == names[0])
    return paragraph(
        subject.say(subject.wording.openings.get(name, "")),
        capitalised(f"{scope}{compared} {evidence}."),
        NOT_EQUAL if len(names) == 1 and not test.reject else "",
        subject.definitions(set(subject.contrasts[name]) - met),
    )


def _tendency(subject: Subject, name: str) -> str:
    """The direction of a difference, if one is significant and little speaks for the other."""
    significant = _significant_shares(subject, name)
    for side, dominance, sign in (("higher", "nonnegative", 1), ("lower", "nonpositive", -1)):
        is_unopposed = subject.tests.direct[name][dominance].p_value > NO_SIGN_AGAINST
        if significant[side] and is_unopposed and sign * _middle_difference(subject, name) >= 0:
            return side
    return ""


def _landmarks(quantile_range: Stretch) -> tuple[float, float, float]:
    """The median and the outer deciles, or what stands for them in a narrow range."""
    low, high = quantile_range
    middle = 0.5 if low < 0.5 < high else (low + high) / 2
    return middle, (0.1 if low <= 0.1 < middle else low), (0.9 if middle < 0.9 <= high else high)


def _quantile(at: float) -> str:
    return "median" if at == 0.5 else f"{probability(at)} quantile"


def _estimate(subject: Subject, key: Any, at: float) -> float | None:
    """A quantile. Beyond the highest threshold it has no estimate."""
    value = float(subject.bands.quantile[key].estimate(at))
    is_known = math.isfinite(value) and value <= subject.bands.cdf[key].knots[-1]
    return value if is_known else None


def _middle_difference(subject: Subject, name: str) -> float:
    middle, _, _ = _landmarks(subject.quantile_range)
    return float(subject.bands.effects[name].estimate(middle))


def _middle(subject: Subject, name: str) -> str:
    at, _, _ = _landmarks(subject.quantile_range)
    a, b = (_estimate(subject, key, at) for key in subject.contrasts[name])
    opening = f"The {_quantile(at)} of {subject.measured}"
    if a is None or b is None:
        return f"{opening} lies beyond the highest threshold, so it cannot be compared."
    difference = subject.bands.effects[name].interval(at)
    band = phrases.allowed(difference, subject.amount, subject.band)
    if difference.estimate == 0:
        return f"{opening} is estimated at {subject.value(a)} in both ({band})."
    first, second = subject.places(name)
    return (
        f"{opening} is {subject.value(a)} {first} and {subject.value(b)} {second}, "
        f"that is, {phrases.change(difference.estimate, subject.amount)} ({band})."
    )


def _tails(subject: Subject, name: str) -> str:
    def told(at: float) -> str:
        a, b = (_estimate(subject, key, at) for key in subject.contrasts[name])
        opening = f"the {_quantile(at)}"
        if a is None or b is None:
            return f"{opening} lies beyond the highest threshold"
        difference = subject.bands.effects[name].interval(at)
        band = phrases.allowed(difference, subject.amount, subject.band)
        if difference.estimate == 0:
            return f"{opening} is estimated at {subject.value(a)} in both ({band})"
        return f"{opening} is {phrases.change(difference.estimate, subject.amount)} ({band})"

    _, low, high = _landmarks(subject.quantile_range)
    lead_in = "In the tails" if low <= 0.25 and high >= 0.75 else "At the ends of the range"
    return f"{lead_in}, {told(low)}, and {told(high)}."


def _lowest_value(subject: Subject) -> float | None:
    """The outcome's lowest value, if it is known. After `from_draws`, some may lie below."""
    lowest = subject.record.observed.values[0]
    is_known = subject.record.n_obs is not None or all(
        band.support.low >= lowest for band in subject.bands.quantile.values()
    )
    return lowest if is_known else None


def _shares(subject: Subject, name: str, *, briefly: bool) -> str:
    """The share at the lowest value, and the clearest gap if that one does not tell the story."""
    gaps = subject.tests.gap_bands[name]
    if gaps.span is None:
        return ""
    first, second = subject.places(name)
    cdfs = [subject.bands.cdf[key] for key in subject.contrasts[name]]

    def told(condition: str, at: float) -> str:
        gap = gaps.interval(at)
        a, b = (percent(cdf.estimate(at)) for cdf in cdfs)
        size = phrases.change(gap.estimate, lambda size: f"{100 * size:.1f} percentage points")
        band = phrases.allowed(gap, lambda size: f"{100 * size:.1f}", subject.band)
        return (
            f"share with {subject.what} {condition} {subject.value(at)} is "
            f"{a} {first} and {b} {second}"
            + (f", that is, {size} ({band})." if gap.estimate else f" ({band}).")
        )

    pieces = gaps.pieces
    start = pieces.edges[0]
    # The largest gap; among those whose band excludes zero, if there are any.
    clearest = np.argmax(np.abs(pieces.estimate) + pieces.excludes_zero)
    sentences = []
    is_told = False
    if start == _lowest_value(subject) and max(cdf.estimate(start) for cdf in cdfs) >= SIZEABLE:
        sentences.append(f"The {told('=', start)}")
        is_told = bool(clearest == 0 or (pieces.excludes_zero[0] and not subject.labels))
    if not is_told:
        gap = "largest significant gap" if pieces.excludes_zero[clearest] else "largest gap"
        sentences.append(f"At the {gap}, the {told('at or below', pieces.edges[clearest])}")
    return paragraph(*(sentences[-1:] if briefly else sentences))


def _significant_shares(subject: Subject, name: str) -> dict[str, list[Stretch]]:
    """The outcome values, both ends included, whose shares show higher outcomes, and lower."""
    gaps = subject.tests.gap_bands[name]
    if gaps.span is None:
        return {"higher": [], "lower": []}
    pieces = gaps.pieces
    values, places = pieces.edges, np.arange(len(pieces.edges))
    return {
        side: [
            (values[int(start)], values[int(end) - 1]) for start, end in stretches(places, holds)
        ]
        for side, holds in (("higher", pieces.upper < 0), ("lower", pieces.lower > 0))
    }


def _where(subject: Subject, name: str) -> str:
    """Where the bands exclude zero, in a way that never contradicts the verdict."""
    if subject.tests.gap_bands[name].span is None:
        return (
            "Every quantile in the range has the same estimate, so the test has nothing to "
            "compare. To compare the rarer values, widen quantile_range."
        )
    first, _ = subject.places(name)
    pieces = subject.bands.effects[name].pieces
    significant = {
        "higher": stretches(pieces.edges, pieces.lower > 0),
        "lower": stretches(pieces.edges, pieces.upper < 0),
    }
    quantiles = ", and ".join(
        f"{_which(found)} significantly {side}" for side, found in significant.items() if found
    )
    if not subject.tests.direct[name]["zero"].reject:
        return quantiles and (
            f"By their band, {quantiles} {first}, but the direct test does not bear that out, so "
            "do not rely on it."
        )
    shares = _where_in_shares(subject, name)
    if not quantiles:
        cautious = "The band for the quantiles is more cautious than the test, and includes zero"
        return paragraph(f"{cautious} at every quantile.", shares)
    length = sum(end - start for found in significant.values() for start, end in found)
    return paragraph(
        shares if subject.labels or length < SLIVER else "",
        capitalised(f"{first}, {quantiles}."),
    )


def _where_in_shares(subject: Subject, name: str) -> str:
    first, _ = subject.places(name)
    size = {"higher": "smaller", "lower": "larger"}
    told = [
        f"{size[side]} at {_values(subject, found)} (a sign of {side} values)"
        for side, found in _significant_shares(subject, name).items()
        if found
    ]
    if not told:
        return ""
    opening = f"{capitalised(first)}, the share at or below a value is significantly"
    return f"{opening} {', and '.join(told)}."


def _which(found: Sequence[Stretch]) -> str:
    """Stretches of probabilities, as in "most quantiles between 0.2 and 0.6 are"."""
    start, end = found[0][0], found[-1][1]
    if end - start < 0.02:
        return f"a few quantiles near {(start + end) / 2:.2f} are"
    covered = sum(high - low for low, high in found) / (end - start)
    how_many = "all" if len(found) == 1 else "most" if covered > 0.5 else "some"
    return f"{how_many} quantiles between {start:.2f} and {end:.2f} are"


def _values(subject: Subject, found: Sequence[Stretch]) -> str:
    start, end = subject.value(found[0][0]), subject.value(found[-1][1])
    if start == end:
        return start
    return f"{'every value' if len(found) == 1 else 'some values'} from {start} to {end}"


def constancy(subject: Subject, name: str) -> str:
    """Whether the difference varies over the quantiles, but for what a floor or a step forces."""
    test = subject.tests.direct[name]["constant"]
    same = "The same difference at every quantile"
    overall = f"(direct test: {p_text(test.p_value, subject.draws)})"
    if not test.reject:
        return f"The data do not settle whether the difference varies over the quantiles {overall}."
    stuck_at, (start, end) = _free_range(subject, name)
    stuck = " or ".join(map(subject.value, stuck_at))
    has_room = not stuck_at or end - start >= SIZEABLE
    if has_room and _within_a_step(subject.bands.effects[name], start, end):
        also = f" Quantiles that are stuck at {stuck} can reject it too." if stuck else ""
        return (
            f"{same} is rejected {overall}, but that says little: {subject.what} moves in "
            f"steps, and an even shift by part of a step shows at some quantiles only.{also}"
        )
    if not stuck:
        return f"{same} is rejected {overall}, so the size of the difference varies."
    forced = (
        f"{same} is rejected {overall}, but some quantiles are stuck at {stuck}, where the "
        "values end, and that alone can reject it."
    )
    if not has_room:
        return f"{forced} Too few other quantiles remain to tell whether the difference varies."
    narrower = replace(subject.problem, quantile_range=(start, end))
    free = direct_tests(narrower, name, subject.level)["constant"]
    verdict = "it is still rejected, so" if free.reject else "the data do not settle whether"
    return (
        f"{forced} From the {probability(start)} to the {probability(end)} quantile, clear of "
        f"{stuck}, {verdict} the size of the difference varies "
        f"({p_text(free.p_value, subject.draws)})."
    )


def _free_range(subject: Subject, name: str) -> tuple[list[float], Stretch]:
    """The floor and the ceiling at which quantiles are stuck, and the range clear of them."""
    start, end = subject.quantile_range
    effect = subject.bands.effects[name]
    cdfs = [subject.bands.cdf[key] for key in subject.contrasts[name]]
    values = subject.record.observed.values
    bottoms = [float(band.estimate(start)) for band in (effect.first, effect.second)]
    tops = [float(band.estimate(end)) for band in (effect.first, effect.second)]
    stuck_at = []
    # Zero is a floor also if a few values are negative, as incomes can be.
    if (floor := min(bottoms)) <= values[0] or bottoms == [0, 0]:
        stuck_at.append(floor)
        start = np.floor(100 * max(cdf.upper(floor) for cdf in cdfs) + 1) / 100
    if (ceiling := max(tops)) == values[-1] and len(values) > 1:
        stuck_at.append(ceiling)
        end = np.floor(100 * min(cdf.lower(values[-2]) for cdf in cdfs)) / 100
    return stuck_at, (float(start), float(end))


def _within_a_step(effect: EffectBand, start: float, end: float) -> bool:
    """Whether the band allows a difference that varies by no more than the outcome's steps do."""
    if not effect.first.support.discrete:
        return False
    knots = effect.knots
    at = np.append(knots[(knots > start) & (knots < end)], end)
    levels = np.union1d(effect.first.estimate(at), effect.second.estimate(at))
    levels = levels[np.isfinite(levels)]
    if len(levels) < 2:
        return True
    step = 1 if effect.is_consecutive else np.diff(levels).max()
    return bool(effect.lower(at).max() - effect.upper(at).min() <= step + effect.resolution)


def _single(subject: Subject) -> str:
    """The one distribution of a result without effects."""
    (key,) = subject.bands.quantile

    def told(at: float) -> str:
        estimate = _estimate(subject, key, at)
        if estimate is None:
            return "lies beyond the highest threshold"
        band = subject.bands.quantile[key].interval(at)
        return (
            f"is {subject.value(estimate)} ({phrases.between(band, subject.value, subject.band)})"
        )

    middle, *tails = _landmarks(subject.quantile_range)
    opening = f"{subject.scope()}the {_quantile(middle)} of {subject.measured} {told(middle)}."
    others = ", and ".join(f"the {_quantile(at)} {told(at)}" for at in tails)
    sentences = [opening, f"{others}."]
    if (lowest := _lowest_value(subject)) is not None:
        share = subject.bands.cdf[key].interval(lowest)
        low, high = subject.quantile_range
        if max(low, SIZEABLE) <= share.estimate <= high:
            sentences.append(
                f"the share with {subject.what} = {subject.value(lowest)} is "
                f"{percent(share.estimate)} ({phrases.between(share, percent, subject.band)})."
            )
    return paragraph(*map(capitalised, sentences))


def how_sure(subject: Subject, effect: str | None = None) -> str:
    low, high = subject.quantile_range
    band = (
        f"A band is a confidence interval that holds, with {100 * subject.level:g}% "
        f"confidence, for all quantiles from {low:g} to {high:g} at once."
    )
    names = _chosen(subject, effect)
    if not names or subject.no_verdict:
        return band
    count = len(subject.contrasts)
    unsettled = [name for name in names if not subject.tests.direct[name]["zero"].reject]
    is_unsaid = unsettled and len(names) > 1
    return paragraph(
        band,
        "The direct test compares the shares at or below each value in that range.",
        f"Its p-values make no allowance for there being {count} comparisons." if count > 1 else "",
        "A difference that is not settled has not been shown to be zero." if is_unsaid else "",
    )


def limits(subject: Subject) -> str:
    """What the comparison cannot show."""
    if not subject.contrasts:
        return ""
    wording = subject.wording
    return paragraph(*map(subject.say, [wording.population, wording.caveat, wording.assumption]))
