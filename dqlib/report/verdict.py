"""Sentences on what the tests and bands settle: whether, which way, where, and how evenly.

The verdict on "no difference" is the overall test's, which allows for all of a result's effects.
What is not rejected is never stated as found, and no sentence goes against the verdict in silence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dqlib.bands.binned import WHOLE, Range
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import direct_tests
from dqlib.bands.steps import stretches
from dqlib.report.size import SIZEABLE, Sizes, gap_at
from dqlib.report.size_tables import long_tails
from dqlib.report.subject import Subject
from dqlib.words.phrases import capitalised, p_text, series

#: With a smaller p-value against one direction, the distributions may well cross.
NO_SIGN_AGAINST = 0.3
#: What is said of the values, by `side`; and of the share of an outcome with two values.
OF_VALUES = {
    "higher": "tend to be higher",
    "lower": "tend to be lower",
    "higher mean": "are higher on average",
    "lower mean": "are lower on average",
    "wider": "are more spread out",
    "narrower": "are less spread out",
    "other": "are distributed differently",
    "": "are not shown to differ",
}
OF_SHARE = {"higher": "is higher", "lower": "is lower", "": "is not shown to differ"}


def sizes_behind(subject: Subject) -> Sizes:
    """The usual sizes; or the means, if a verdict is about those or only rare values can differ."""
    usual = Sizes.of(subject)
    sides = {name: side(usual, name) for name in subject.contrasts}
    is_about_means = any(
        found.endswith("mean") or (found and subject.tests.gap_bands[name].span is None)
        for name, found in sides.items()
    )
    if not is_about_means or subject.overall.span != WHOLE:
        return usual
    has_long_tail = long_tails(subject.inferences, list(subject.problem.estimates))
    return usual if has_long_tail else Sizes.of(subject, as_mean=True)


def side(sizes: Sizes, name: str) -> str:
    """How an effect's first side differs, as a key of `OF_VALUES`; "" if that is not settled."""
    subject, size = sizes.subject, sizes.numbers[name]
    verdict = subject.overall.verdicts[name]
    if not verdict.decision.reject:
        return ""
    if subject.is_binary:
        return "higher" if size.estimate > 0 else "lower"
    shares, signs = _significant_shares(subject, name), verdict.significant
    for found, dominance, sign in (("higher", "nonnegative", 1), ("lower", "nonpositive", -1)):
        is_shown = shares[found] or signs.get("superiority") == sign
        is_unopposed = subject.tests.direct[name][dominance].p_value > NO_SIGN_AGAINST
        if is_shown and is_unopposed and not sign * size.estimate < 0:
            return found
    mean = signs.get("mean") or signs.get("average")
    if "spread" in signs and (verdict.largest == "spread" or not mean):
        return _spread(subject, name)
    if mean:
        return "higher mean" if mean > 0 else "lower mean"
    return "other"


def _spread(subject: Subject, name: str) -> str:
    return "wider" if subject.overall.verdicts[name].significant["spread"] > 0 else "narrower"


def whether(sizes: Sizes, name: str, *, again: bool = False) -> str:
    """The verdict on one effect. If the outcome is named `again`, a long label is left out."""
    subject, found = sizes.subject, side(sizes, name)
    verdict = subject.overall.verdicts[name]
    first, second = subject.places(name)
    outcome = subject.briefly if again else subject.what
    compared = subject.share_of_ones(again=again) if subject.is_binary else None
    differs = f"the {compared or f'distribution of {outcome}'} {first} differs from that {second}"
    if not found:
        is_mixed = sizes.numbers[name].excludes_zero
        claim = f"{'the evidence is mixed on' if is_mixed else 'the data do not settle'} whether "
        claim += differs
    elif found == "other":
        claim = differs
    elif compared:
        claim = f"the {compared} {OF_SHARE[found]} {first} than {second}"
    else:
        is_capped = found.endswith("mean") and verdict.cap < np.inf
        capped = f", capped at {subject.value(verdict.cap)}," if is_capped else ""
        claim = f"the values of {outcome}{capped} {OF_VALUES[found]} {first} than {second}"
        if verdict.largest == "spread" and found in ("higher", "lower"):
            claim += f", and {OF_VALUES[_spread(subject, name)]}"
    p_value = p_text(verdict.decision.p_value, subject.draws)
    return f"{claim} (overall test of no difference: {p_value})."


def whether_each(sizes: Sizes, called: Mapping[str, str], shared: str) -> str:
    """The verdicts on several effects, which are `called` by what they have not `shared`."""
    subject = sizes.subject
    sides = {name: side(sizes, name) for name in called}
    told = []
    for found, words in (OF_SHARE if subject.is_binary else OF_VALUES).items():
        if which := [called[name] for name in called if sides[name] == found]:
            told.append(f"{words} {series(which, most=8, joint='and' if found else 'or')}")
    compared = subject.share_of_ones() if subject.is_binary else f"values of {subject.what}"
    joint = "; it " if subject.is_binary else "; they "
    return f"the {compared} {shared}{joint.join(told)}."


def heterogeneity(subject: Subject) -> str:
    """Only this test can show that subgroups differ; their separate verdicts cannot."""
    families = subject.structure.effects_by_subgroup
    ranges = subject.inferences.compared_ranges
    scale = ", counted in categories," if subject.is_ordinal else ""
    part = "" if subject.is_binary else " in some part of the distribution"
    told: list[str] = []
    for family, test in subject.magnitudes.heterogeneity(families, ranges).items():
        which = f" {subject.places(families[family][0])[0]}" if len(families) > 1 else ""
        claim = f"the difference{which}{scale} varies between the subgroups"
        claim = f"{claim}{part}" if test.reject else f"the data do not settle whether {claim}{part}"
        of = "" if told else f", comparing their {subject.compared_parts}"
        told.append(f"{claim} (test of heterogeneity{of}: {p_text(test.p_value, subject.draws)})")
    return capitalised(f"{'; '.join(told)}.")


def where(sizes: Sizes, name: str) -> str:
    """Where the distributions differ; or, if that is not settled, what else speaks for it."""
    subject, size = sizes.subject, sizes.numbers[name]
    found = side(sizes, name)
    if subject.is_binary and found:
        return "" if size.excludes_zero else "That interval is more cautious than the test."
    if not subject.is_binary and subject.tests.gap_bands[name].span is None:
        if subject.problem.is_censored:
            return ""
        return "Every quantile in the range has the same estimate; only rarer values can differ."
    if not found and size.excludes_zero:
        return "That interval points to a difference, but the test does not bear it out."
    if subject.is_binary:
        return ""
    first, _ = subject.places(name)
    significant = _significant_quantiles(subject, name)
    quantiles = ", and ".join(
        f"{_which(some)} significantly {way}" for way, some in significant.items() if some
    )
    if not found:
        return quantiles and f"By their band, {quantiles}, but the test does not bear that out."
    if quantiles and not subject.labels:
        return capitalised(f"{first}, {quantiles}.")
    return _where_in_shares(subject, name) or (
        "No single quantile or share differs significantly: the evidence lies in all of them "
        "together."
    )


def where_any(sizes: Sizes) -> str:
    """The stretch within which several effects show."""
    subject = sizes.subject
    ends = [
        end
        for name in subject.contrasts
        if side(sizes, name) and not subject.labels and not subject.is_binary
        for some in _significant_quantiles(subject, name).values()
        for stretch in some
        for end in stretch
    ]
    if not ends:
        return ""
    return f"The quantiles that differ significantly lie {_span(min(ends), max(ends))}."


def _significant_quantiles(subject: Subject, name: str) -> dict[str, list[Range]]:
    pieces = subject.bands.effects[name].pieces
    return {
        "higher": stretches(pieces.edges, pieces.lower > 0),
        "lower": stretches(pieces.edges, pieces.upper < 0),
    }


def _significant_shares(subject: Subject, name: str) -> dict[str, list[Range]]:
    """The outcome values, both ends included, whose shares show higher outcomes, and lower."""
    pieces = subject.tests.gap_bands[name].pieces
    values, places = pieces.edges, np.arange(len(pieces.edges))
    return {
        way: [(values[int(start)], values[int(end) - 1]) for start, end in stretches(places, holds)]
        for way, holds in (("higher", pieces.upper < 0), ("lower", pieces.lower > 0))
    }


def _where_in_shares(subject: Subject, name: str) -> str:
    """The largest significant gap between the shares; or where there are any, if they cross."""
    significant = _significant_shares(subject, name)
    if all(significant.values()):
        first, _ = subject.places(name)
        return (
            f"{capitalised(first)}, the share at or below a value is significantly smaller at "
            f"{_values(subject, significant['higher'])} and larger at "
            f"{_values(subject, significant['lower'])}, so the distributions cross."
        )
    pieces = subject.tests.gap_bands[name].pieces
    gaps = np.nan_to_num(np.abs(pieces.estimate)) * pieces.excludes_zero
    if not gaps.any():
        return ""
    at = pieces.edges[gaps.argmax()]
    gap = gap_at(subject, name, at)
    if subject.labels:
        return f"At the largest significant gap, the {gap}."
    return f"No single quantile differs significantly, but the {gap}."


def _span(start: float, end: float) -> str:
    if end - start < 0.02:
        return f"near {(start + end) / 2:.2f}"
    return f"between {start:.2f} and {end:.2f}"


def _which(found: Sequence[Range]) -> str:
    """Stretches of probabilities, as in "most quantiles between 0.2 and 0.6 are"."""
    start, end = found[0][0], found[-1][1]
    covered = sum(high - low for low, high in found) / (end - start)
    how_many = "all" if len(found) == 1 else "most" if covered > 0.5 else "some"
    return f"{'a few' if end - start < 0.02 else how_many} quantiles {_span(start, end)} are"


def _values(subject: Subject, found: Sequence[Range]) -> str:
    start, end = subject.value(found[0][0]), subject.value(found[-1][1])
    if start == end:
        return start
    return f"{'every value' if len(found) == 1 else 'some values'} from {start} to {end}"


def constancy(subject: Subject, name: str) -> str:
    """That the difference varies over the quantiles, if a floor or a step does not force it.

    Quantiles that are stuck at a floor do not move, and an even shift by part of a step shows at
    some quantiles only. Either can reject "the same difference everywhere", and neither is news.
    """
    test = subject.tests.adjusted[name]["constant"]
    if not test.reject:
        return ""
    stuck_at, (start, end) = _free_range(subject, name)
    has_room = not stuck_at or end - start >= SIZEABLE
    if not has_room or _within_a_step(subject.bands.effects[name], start, end):
        return ""
    clear = ""
    if stuck_at:
        narrower = replace(subject.problem, quantile_range=(start, end))
        test = direct_tests(narrower, name, subject.level, list(narrower.gaps.values()))["constant"]
        stuck = " and ".join(map(subject.value, stuck_at))
        clear = f", even over those from {start:g} to {end:g}, which are clear of {stuck}"
    p_value = p_text(test.p_value, subject.draws)
    varies = (
        f"The size of the difference varies over the quantiles{clear} (direct test: {p_value})."
    )
    return varies if test.reject else ""


def _free_range(subject: Subject, name: str) -> tuple[list[float], Range]:
    """The floor and the ceiling at which quantiles are stuck, and the range clear of them."""
    start, end = subject.quantile_range
    effect = subject.bands.effects[name]
    cdfs = [subject.bands.cdf[key] for key in subject.contrasts[name]]
    values = subject.structure.observed.values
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
