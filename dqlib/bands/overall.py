"""The overall test of no effect: the strongest of four kinds of evidence, allowing for all four.

The direct test's largest t-statistic sees a difference at a few values, but not a small one at
many. The mean, superiority and spread see that. The test is ours and not the paper's;
docs/hypotheses.md says which test is for what.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from dqlib.bands import binned
from dqlib.bands.binned import WHOLE, Range, trimmed
from dqlib.bands.hypotheses import Decision, direct_p_value, gap_critical_value
from dqlib.bands.magnitudes import EVEN, Magnitudes, highest_known
from dqlib.bands.precision import Gap, Precision, t_critical_value
from dqlib.bands.quantities import Drawn, Quantities
from dqlib.bands.steps import TOLERANCE, Array

Statistic = Literal["direct", "mean", "average", "superiority", "spread"]
#: A narrower quantile range asks about a part of the distribution, and the test keeps to it.
WIDE = (0.15, 0.85)


class Evidence(NamedTuple):
    """One statistic of one effect."""

    p_value: float  # on its own
    sign: int  # 1 if the first side is higher or more spread out, -1 if the second; 0 if unsigned
    draws: Array  # how extreme each draw is
    sides: Array  # as in `Verdict`


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The overall test of one effect."""

    decision: Decision
    largest: Statistic
    #: The statistics that are significant, allowing for all of them, with their signs.
    significant: Mapping[Statistic, int]
    #: The value at which the mean was cut off, if the estimates do not reach the highest.
    cap: float
    #: For each statistic, the side of zero on which its own interval lies, or 0 if that holds zero.
    #: The direct test's is a band, and so has a side at each threshold.
    sides: Mapping[Statistic, Array]

    def holds_in(self, other: "Verdict") -> bool:
        """Whether the hull of the two intervals of its largest statistic leaves out zero."""
        return bool(np.any(self.sides[self.largest] * other.sides.get(self.largest, 0) > 0))


@dataclass(frozen=True, eq=False)
class OverallTests:
    magnitudes: Magnitudes

    @property
    def span(self) -> Range:
        """The quantiles that the test is about."""
        problem = self.magnitudes.problem
        low, high = problem.quantile_range
        is_narrow = low > WIDE[0] or high < WIDE[1]
        return (low, high) if is_narrow and not problem.is_censored else WHOLE

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """The p-values allow for every statistic of every effect."""
        pairs = {name: self._pair(name) for name in self.magnitudes.problem.contrasts}
        evidence = {name: self._evidence(name, *pair) for name, pair in pairs.items()}
        best = _best_ranks([each.draws for some in evidence.values() for each in some.values()])
        verdicts = {}
        for name, some in evidence.items():
            decisions = {
                statistic: Decision.of(_adjusted(each.p_value, best), self.magnitudes.level)
                for statistic, each in some.items()
            }
            largest = min(some, key=lambda statistic: evidence[name][statistic].p_value)
            verdicts[name] = Verdict(
                decision=decisions[largest],
                largest=largest,
                significant={each: some[each].sign for each in some if decisions[each].reject},
                cap=highest_known(*pairs[name]),
                sides={statistic: each.sides for statistic, each in some.items()},
            )
        return verdicts

    def _pair(self, name: str) -> tuple[Drawn, Drawn]:
        """Under censoring, both sides stop where it has doubled the variance of either."""
        problem = self.magnitudes.problem
        a, b = self.magnitudes.pair(name)
        if not problem.is_censored:
            return a, b
        count = min(_well_followed(a.precision), _well_followed(b.precision))
        if count == len(a.cdf) == len(b.cdf):
            return a, b
        first, second = problem.contrasts[name]
        return Drawn.of(problem, first, count), Drawn.of(problem, second, count)

    def _evidence(self, name: str, a: Drawn, b: Drawn) -> dict[Statistic, Evidence]:
        problem, span = self.magnitudes.problem, self.span
        values = np.minimum(a.bins.centres, b.bins.centres)
        steps = np.diff(values)
        if np.count_nonzero(steps) == 1 and not problem.is_censored:  # one share says it all
            place = int(np.flatnonzero(steps)[0])
            share = self.magnitudes.share_size(name, place)
            sign = -int(np.sign(share.intervals.estimate[0]))
            noise = np.abs(a.deviations[:, place] - b.deviations[:, place])
            return {"direct": self._of_one_number(share.p_value, sign, noise)}

        steps = np.diff(np.minimum(values, highest_known(a, b))) / (np.ptp(values) or 1)
        middle = trimmed(a.cdf, span) + trimmed(b.cdf, span)
        # If the median is the lowest or the highest value, a spread is only a level in disguise.
        has_spread = np.any((middle > TOLERANCE) & (middle < 1)) and np.any(
            (middle > 1) & (middle < 2 - TOLERANCE)
        )

        def measure(f: Array, g: Array) -> Array:
            f, g = trimmed(f, span), trimmed(g, span)
            numbers = [g @ steps - f @ steps, binned.superiority(f, g) - EVEN]
            return np.stack([*numbers, binned.spread(f, g)] if has_spread else numbers, axis=-1)

        sums = Quantities.of(measure, a, b, has_kinks=span != WHOLE)
        if problem.whole_gaps[name].is_paired:
            sums = sums.without_bias()
        statistics: list[Statistic] = ["mean" if span == WHOLE else "average", "superiority"]
        statistics += ["spread"] if has_spread else []
        found = {
            statistic: self._of_one_number(float(p_value), int(np.sign(estimate)), np.abs(moves))
            for statistic, p_value, estimate, moves in zip(
                statistics, sums.p_values, sums.estimate, sums.moves.T, strict=True
            )
        }
        gaps = problem.whole_gaps if problem.is_censored else problem.gaps
        return found | {"direct": _direct(gaps[name], self.magnitudes.level)}

    def _of_one_number(self, p_value: float, sign: int, draws: Array) -> Evidence:
        side = sign * Decision.of(p_value, self.magnitudes.level).reject
        return Evidence(p_value, sign, draws, sides=np.array(side))


def _direct(gap: Gap, level: float) -> Evidence:
    """The direct test of no effect. Past every draw, Bonferroni's bound can say more than those."""
    maxima, t = gap.same_threshold_maxima.max(axis=0), np.abs(gap.same_threshold_t).max()
    p_value = direct_p_value(gap, maxima, t, sides=2)
    if p_value < 1.5 / (len(maxima) + 1):
        p_value = min(p_value, 2 * len(gap.deciding) * float(special.stdtr(gap.df, -t)))
    bound = t_critical_value(gap_critical_value(gap, level), gap.df)
    bound = min(bound, t) if Decision.of(p_value, level).reject else bound
    sides = np.sign(gap.same_threshold_t) * (np.abs(gap.same_threshold_t) >= bound)
    return Evidence(p_value, 0, maxima, sides)


def _well_followed(precision: Precision) -> int:
    """The thresholds up to the last one whose effective size is at least half the usual one."""
    cdf, identified = precision.estimate[1:-1], precision.identified[1:-1]
    variances = (precision.errors**2 + precision.unseen)[1:-1]
    places = np.flatnonzero(identified & (cdf > TOLERANCE) & (variances > 0))
    if not places.size:
        return int(identified.sum())
    sizes = (cdf * (1 - cdf))[places] / variances[places]
    last = places[sizes >= np.median(sizes) / 2][-1]
    return int(identified.sum() if last == places[-1] else last + 1)


def _best_ranks(draws: list[Array]) -> Array:
    """For each draw, how many others are more extreme in the statistic in which it stands out most.

    Ranks put the statistics on one scale, however skewed the draws of a few units are.
    """
    places = np.arange(len(draws[0]) if draws else 0)
    best = np.full_like(places, len(places))
    for each in [each for each in draws if np.ptp(each) > 0] or draws[:1]:
        order = np.argsort(-each)
        best[order] = np.minimum(best[order], places)
    return best


def _adjusted(p_value: float, best_ranks: Array) -> float:
    """The share of the draws in which some statistic is as extreme as one with this p-value.

    This is Westfall and Young's (1993) adjustment. A draw counts in part where the p-value falls
    within its rank, so that the adjustment also holds beyond the most extreme draw.
    """
    count = len(best_ranks)
    return max(float(np.clip(p_value * count - best_ranks, 0, 1).mean()), 1 / (count + 1))
