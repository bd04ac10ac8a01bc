"""Hypotheses on a whole effect function, tested in two ways.

The paper reads a test off the effect's band. But no effect means F_a = F_b, and a nonnegative
effect means F_a <= F_b. Testing that directly wastes none of the caution that goes into the band.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dqlib.bands.algorithm import EmptyBandError, JointBands, Problem, joint_bands
from dqlib.bands.band import Band, Pieces, usual_step
from dqlib.bands.effects import EffectBand, near
from dqlib.bands.precision import Gap, monte_carlo_critical_value, t_critical_value
from dqlib.bands.steps import TOLERANCE, Array, StepFunction, carry_forward, without_rounding
from dqlib.bands.support import Support

HYPOTHESES = ("zero", "constant", "nonnegative", "nonpositive")
#: A larger set is taken as its interval, which can only make a rejection rarer.
LARGEST_SET = 10_000


class Decision(NamedTuple):
    reject: bool
    p_value: float

    @classmethod
    def of(cls, p_value: float, level: float) -> "Decision":
        return cls(bool(p_value <= 1 - level + TOLERANCE), p_value)


#: By effect, and then by hypothesis.
Decisions = Mapping[str, Mapping[str, Decision]]


@dataclass(frozen=True, eq=False)
class EffectTests:
    """The tests of every effect. They take time, so each kind is worked out when first needed."""

    problem: Problem
    level: float
    bands: JointBands

    @cached_property
    def off_the_band(self) -> Decisions:
        return {name: band_tests(self.problem, name, self.level) for name in self.bands.effects}

    @cached_property
    def direct(self) -> Decisions:
        return {name: direct_tests(self.problem, name, self.level) for name in self.bands.effects}

    @cached_property
    def adjusted(self) -> Decisions:
        """The direct tests, held against each draw's largest t-statistic in any of the effects."""
        if len(self.bands.effects) == 1:
            return self.direct
        family = list(self.problem.gaps.values())
        return {
            name: direct_tests(self.problem, name, self.level, family)
            for name in self.bands.effects
        }

    @cached_property
    def gap_bands(self) -> Mapping[str, "GapBand"]:
        """The direct test of no effect, inverted."""
        cdf = self.bands.cdf
        return {name: gap_band(self.problem, name, self.level, cdf) for name in self.bands.effects}


def band_tests(problem: Problem, name: str, level: float) -> dict[str, Decision]:
    """Each hypothesis on one effect, read off the paper's band."""

    @cache
    def band_at(level: float) -> EffectBand:
        return joint_bands(problem, level, only=name).effects[name]

    def rejects_at(hypothesis: str, level: float) -> bool:
        try:
            return rejects(band_at(level), hypothesis)
        except EmptyBandError:
            return True

    draws = problem.max_t.maxima.shape[-1]
    return {
        each: Decision(rejects_at(each, level), p_value(partial(rejects_at, each), level, draws))
        for each in HYPOTHESES
    }


def rejects(band: EffectBand, hypothesis: str) -> bool:
    """Whether no function that obeys the hypothesis fits in the band, on its exact knots."""
    a = band.knots
    a = a[a > TOLERANCE]  # every quantile function starts at the bottom of the support
    floor, ceiling, slack = band.lower(a).max(), band.upper(a).min(), band.resolution
    if hypothesis == "nonpositive":
        return bool(floor > slack)
    if hypothesis == "nonnegative":
        return bool(ceiling < -slack)
    if hypothesis == "zero":
        if floor > slack or ceiling < -slack:
            return True
        one_support = band.first.support is band.second.support  # then no hole can hide zero
        return not one_support and not _fits_a_constant(band, a, 0, 0)
    return bool(floor > ceiling + slack) or not _fits_a_constant(band, a, floor, ceiling)


def _fits_a_constant(band: EffectBand, a: Array, floor: float, ceiling: float) -> bool:
    """Whether a value from `floor` to `ceiling` avoids the holes of every set."""
    if band.is_consecutive:
        return True
    slack, common = band.resolution, None
    for members in band.sets(a[band.set_size(a) <= LARGEST_SET]):
        if common is None:
            common = members[(members >= floor - slack) & (members <= ceiling + slack)]
        common = common[near(common, members, slack)]
        if not common.size:
            return False
    return True


def p_value(rejects_at: Callable[[float], bool], level: float, draws: int) -> float:
    """The smallest significance level that rejects, by bisection, and at least 1 / (draws + 1)."""
    least = 1 / (draws + 1)
    accepted, rejected = (least, 1 - level) if rejects_at(level) else (1 - level, 1.0)
    if rejects_at(1 - accepted):
        return accepted
    if not rejects_at(1 - rejected):
        return rejected
    while rejected - accepted > least / 100:
        middle = (accepted + rejected) / 2
        accepted, rejected = (accepted, middle) if rejects_at(1 - middle) else (middle, rejected)
    return rejected


def direct_tests(
    problem: Problem, name: str, level: float, family: Sequence[Gap] = ()
) -> dict[str, Decision]:
    """Each hypothesis on one effect, tested on the distribution functions.

    The p-values allow for the same test of every gap in the `family`.
    """
    gap = problem.gaps[name]
    above, below = gap.same_threshold_t.max(), -gap.same_threshold_t.min()
    upward, downward = np.max([each.same_threshold_maxima for each in (gap, *family)], axis=0)
    neighbours = np.max([each.neighbour_maxima for each in (gap, *family)], axis=0)
    zero = direct_p_value(gap, np.maximum(upward, downward), max(above, below), sides=2)
    supports = (problem.supports[key] for key in problem.contrasts[name])
    constant = _p_value_of_a_constant(gap, neighbours, problem.thresholds, *supports)
    p_values = {
        "zero": zero,
        "constant": max(zero, constant),  # zero is a constant
        "nonnegative": direct_p_value(gap, upward, above, sides=1),  # a high F: low quantiles
        "nonpositive": direct_p_value(gap, downward, below, sides=1),
    }
    return {each: Decision.of(p, level) for each, p in p_values.items()}


def direct_p_value(gap: Gap, maxima: Array, statistic: float, *, sides: int) -> float:
    """The share of the draws, and the sample itself, whose maximum reaches the statistic."""
    if statistic <= 0:
        return 1.0
    smaller = bisect_left(np.sort(maxima), statistic, key=lambda m: t_critical_value(m, gap.df))
    drawn = (len(maxima) - smaller + 1) / (len(maxima) + 1)
    if not gap.is_paired:
        return drawn
    # The floor on a paired variance shrinks the draws' t, but that of the sample stays normal.
    return max(drawn, sides * float(special.stdtr(gap.df, -statistic)))


def _p_value_of_a_constant(
    gap: Gap, maxima: Array, thresholds: Array, first: Support, second: Support
) -> float:
    """As `direct_p_value`: a draw counts unless, at its maximum, the gaps reject every constant.

    F_a(s) > F_b(t) shows that the effect is at most s minus the value after t at some quantile,
    and F_a(s) < F_b(t) that it is at least the value after s minus t at another.
    """
    t = gap.every_pair_t()
    (a_at, a_after), (b_at, b_after) = (
        (
            np.append(np.inf, support.upper_ends(thresholds)),
            np.append(support.lower_ends(thresholds), -np.inf),
        )
        for support in (first, second)
    )
    slack = max(first.resolution, second.resolution)
    # The evidence for the first of these grows with s, and for the second with t.
    higher = np.maximum.accumulate(t, axis=0)
    lower = np.maximum.accumulate(-t, axis=1)

    def conflicts(critical_value: float) -> bool:
        first_higher = (higher <= critical_value).sum(axis=0)
        first_lower = (lower <= critical_value).sum(axis=1)
        ceiling = np.min(np.append(a_at, np.inf)[first_higher] - b_after)
        floor = np.max(a_after - np.append(b_at, np.inf)[first_lower])
        return bool(floor > ceiling + slack)

    candidates = [t_critical_value(m, gap.df) for m in np.sort(maxima)]
    rejecting = bisect_left(candidates, True, key=lambda value: not conflicts(value))
    return (len(candidates) - rejecting + 1) / (len(candidates) + 1)


@dataclass(frozen=True, eq=False, repr=False)
class GapBand(Band):
    """A band for the difference between two distribution functions, at the thresholds.

    Attributes
    ----------
    span : (float, float) or None
        The first and the last threshold that decide a quantile in the range. The band keeps its
        level between them. It is None if there is no such threshold.
    """

    span: tuple[float, float] | None = field(repr=False)

    @property
    def pieces(self) -> Pieces:
        """The band at the thresholds in its span, where it keeps its level."""
        grid = self.knots
        values = grid[(grid >= self.span[0]) & (grid <= self.span[1])] if self.span else grid
        return Pieces(np.append(values, values[-1] + usual_step(grid)), *self.at(values))


def gap_critical_value(gap: Gap, level: float) -> float:
    drawn = monte_carlo_critical_value(gap.same_threshold_maxima.max(axis=0), level)
    least = -special.ndtri((1 - level) / 2) if gap.is_paired else 0  # as in `direct_p_value`
    return float(max(drawn, least))


def gap_band(problem: Problem, name: str, level: float, cdf: Mapping[Any, Band]) -> GapBand:
    """The band of F_a - F_b. It leaves out zero in its span if "zero" is rejected."""
    gap, thresholds = problem.gaps[name], problem.thresholds
    deciding = gap.deciding
    if not deciding.size:  # then the band holds at every threshold
        gap = problem.whole_gaps[name]
    lowest, highest = gap.score_band(gap_critical_value(gap, level))
    # The estimate is that of the two functions as they are shown, which shaping may have moved.
    shown_a, shown_b = (cdf[key].estimate(thresholds) for key in problem.contrasts[name])
    a, b = carry_forward(shown_a), carry_forward(shown_b)
    # Where one of them is not identified, it may have risen by all the mass that is left.
    lower = np.minimum(lowest[1:-1], a - b) - np.isnan(shown_b) * (1 - b)
    upper = np.maximum(highest[1:-1], a - b) + np.isnan(shown_a) * (1 - a)

    # Off the grid, the gap can move by all the mass that lies there.
    first, _ = problem.contrasts[name]
    support, jumps = problem.supports[first], cdf[first].estimate.knots
    past = max(support.above(thresholds[-1]), np.nextafter(thresholds[-1], np.inf))
    knots = np.append(jumps, past)
    is_below = support.low < jumps[0]
    lower = np.concatenate([[is_below * (lower[0] - a[0])], lower, [lower[-1] - (1 - b[-1])]])
    upper = np.concatenate([[is_below * (upper[0] + b[0])], upper, [upper[-1] + (1 - a[-1])]])
    deciding = jumps[deciding - 1]
    return GapBand(
        name=name,
        estimate=StepFunction(jumps, without_rounding(np.append(0, shown_a - shown_b))),
        lower=StepFunction(knots, without_rounding(np.maximum(lower, -1))),
        upper=StepFunction(knots, without_rounding(np.minimum(upper, 1))),
        span=(float(deciding.min()), float(deciding.max())) if deciding.size else None,
    )
