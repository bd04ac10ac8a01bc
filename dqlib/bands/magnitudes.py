"""How large an effect is: its mean, averages of the quantile effect, superiority and shares.

The numbers come from the draws and not from the bands, and so are the same under both kinds of
inference. `quantities` has the mechanism of their intervals.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands import binned
from dqlib.bands.algorithm import JointBands, Problem
from dqlib.bands.binned import WHOLE, Range
from dqlib.bands.hypotheses import Decision
from dqlib.bands.precision import t_critical_value
from dqlib.bands.quantities import SIGNS, Drawn, Family, Intervals, Quantities
from dqlib.bands.shares import Shares, shares_of_values
from dqlib.bands.steps import Array, numbers, without_rounding
from dqlib.errors import InputError

#: A superiority has no estimate if a larger share of all pairs lies where neither is known.
OPEN_PAIRS = 1e-3
#: The superiority of two equal distributions.
EVEN = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectSize:
    """One number of one effect, with an interval and a test of its own."""

    intervals_at: Callable[[float], Intervals]  # of that one number, by a normal's critical value
    critical_value: float
    moves: Array  # of its draws
    p_value: float

    @cached_property
    def intervals(self) -> Intervals:
        return self.intervals_at(self.critical_value)

    @property
    def standard_error(self) -> float:
        return float(self.moves.std(ddof=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Magnitudes:
    """The magnitudes of a problem's effects. Each is worked out when it is asked for."""

    problem: Problem
    level: float
    bands: Callable[[], JointBands]  # only `shares` needs them, and they take time

    @property
    def usual_ranges(self) -> list[Range]:
        """The bottom, middle and top: split at the quartiles, or in thirds of a narrow range."""
        low, high = self.problem.quantile_range
        cuts = [0.25, 0.75]
        if low > 0.15 or high < 0.85:
            cuts = [round(low + part * (high - low) / 3, 6) for part in (1, 2)]
        return [(low, cuts[0]), (cuts[0], cuts[1]), (cuts[1], high)]

    @cached_property
    def drawn(self) -> dict[Any, Drawn]:
        return {key: Drawn.of(self.problem, key) for key in self.problem.estimates}

    def pair(self, name: str) -> tuple[Drawn, Drawn]:
        a, b = self.problem.contrasts[name]
        return self.drawn[a], self.drawn[b]

    # One number, chosen in advance.

    def average_size(self, name: str, between: Range, cap: float = np.inf) -> EffectSize:
        """The quantile effect averaged over a range, for the outcome cut off at `cap`."""
        a, b = self.pair(name)
        if between == WHOLE and (step := self._only_step(a, b, cap)):
            return self._size_of_step(name, *step)
        return self._alone(average_effects(a, b, [between], cap))

    def superiority_size(self, name: str) -> EffectSize:
        size = self._alone(self._superiorities[name])
        return replace(size, intervals_at=lambda value: _as_chance(size.intervals_at(value)))

    def share_size(self, name: str, place: int) -> EffectSize:
        """The difference in the share at or below the threshold at `place`: a score interval."""
        (a, b), gap = self.pair(name), self.problem.whole_gaps[name]
        inflation = max(a.inflation, b.inflation)
        estimate = without_rounding(a.cdf[[place]] - b.cdf[[place]])

        def intervals_at(critical_value: float) -> Intervals:
            bound = inflation * t_critical_value(critical_value, gap.df)
            lower, upper = gap.score_interval(place + 1, bound)
            return Intervals(
                estimate=estimate,
                lower=np.minimum(without_rounding(lower), estimate),
                upper=np.maximum(without_rounding(upper), estimate),
                rounding=np.zeros(1),
            )

        t = abs(gap.same_threshold_t[place + 1]) / inflation
        return EffectSize(
            intervals_at=intervals_at,
            critical_value=self._critical_value,
            moves=a.deviations[:, place] - b.deviations[:, place],
            p_value=float(2 * special.stdtr(gap.df, -t)),
        )

    def _only_step(self, a: Drawn, b: Drawn, cap: float) -> tuple[int, float] | None:
        """If the outcome has two values: the threshold between them, and their distance."""
        if a.bins.is_rough.any() or b.bins.is_rough.any():
            return None
        steps = np.diff(np.minimum(a.bins.centres, cap))
        places = np.flatnonzero(steps)
        is_alike = np.array_equal(a.bins.centres, b.bins.centres)
        return (int(places[0]), float(steps[places[0]])) if is_alike and len(places) == 1 else None

    def _size_of_step(self, name: str, place: int, step: float) -> EffectSize:
        """The mean of two values is a share, and so gets a share's interval."""
        share = self.share_size(name, place)
        return replace(
            share,
            intervals_at=lambda value: _scaled(share.intervals_at(value), -step),
            moves=-step * share.moves,
        )

    @property
    def _critical_value(self) -> float:
        return float(-special.ndtri((1 - self.level) / 2))

    def _alone(self, quantity: Quantities) -> EffectSize:
        return EffectSize(
            intervals_at=quantity.intervals,
            critical_value=self._critical_value,
            moves=quantity.moves[:, 0],
            p_value=float(quantity.p_values[0]),
        )

    # Tables, whose intervals hold jointly.

    def averages(self, ranges: Sequence[Range], cap: float = np.inf) -> dict[str, Intervals]:
        """Each quantile effect averaged over each of the `ranges`."""
        return self._jointly(self._averages(ranges, cap))

    @cached_property
    def superiority(self) -> dict[str, Intervals]:
        """For each effect a - b, P(A > B) + P(A = B) / 2, as arrays of one number."""
        return {name: _as_chance(each) for name, each in self._jointly(self._superiorities).items()}

    def shares_above(self, place: int) -> dict[str, Intervals]:
        """Each effect on the share above the threshold at `place`, as arrays of one number."""
        sizes = {name: self.share_size(name, place) for name in self.problem.contrasts}
        moves = [each.moves[:, None] for each in sizes.values()]
        critical = Family(moves).critical_value(self.level) if moves else np.nan
        return {name: _scaled(each.intervals_at(critical), -1) for name, each in sizes.items()}

    def shares(self, categories: int = 0) -> Shares:
        return shares_of_values(
            self.problem, self.bands(), self.drawn, level=self.level, categories=categories
        )

    def heterogeneity(
        self, families: Mapping[str, Sequence[str]], ranges: Sequence[Range]
    ) -> dict[str, Decision]:
        """Whether the effects of each family, one for each subgroup, have the same averages.

        It is rejected if the interval for the difference between any two, over any range, leaves
        out zero. Those intervals hold jointly over all the families.
        """
        averages = self._averages(ranges)
        differences = {
            family: [averages[a].minus(averages[b]) for a, b in combinations(names, 2)]
            for family, names in families.items()
        }
        together = Family([each.moves for some in differences.values() for each in some])
        p_values = {
            family: together.p_value(min(each.p_values.min() for each in some))
            for family, some in differences.items()
        }
        return {family: Decision.of(p, self.level) for family, p in p_values.items()}

    def _averages(self, ranges: Sequence[Range], cap: float = np.inf) -> dict[str, Quantities]:
        names = self.problem.contrasts
        return {name: average_effects(*self.pair(name), ranges, cap) for name in names}

    @cached_property
    def _superiorities(self) -> dict[str, Quantities]:
        """Less a half, so that zero is no difference."""
        found = {}
        for name, keys in self.problem.contrasts.items():
            a, b = whole_a, whole_b = self.pair(name)
            if len(a.cdf) != len(b.cdf):
                a, b = (Drawn.of(self.problem, key, min(len(a.cdf), len(b.cdf))) for key in keys)
            plain = Quantities.of(lambda f, g: binned.superiority(f, g)[..., None] - EVEN, a, b)
            if self.problem.whole_gaps[name].is_paired:
                plain = plain.without_bias()
            undecided = binned.undecided_pairs(whole_a.bins, whole_b.bins, a.cdf, b.cdf)
            is_cut_short = a.bins.is_open[-1] or b.bins.is_open[-1]
            is_unknown = is_cut_short and (1 - a.cdf[-1]) * (1 - b.cdf[-1]) > OPEN_PAIRS
            found[name] = replace(
                plain,
                estimate=np.where(is_unknown, np.nan, plain.estimate),
                bounds=plain.bounds + SIGNS * undecided / 2,
            )
        return found

    def _jointly(self, quantities: Mapping[str, Quantities]) -> dict[str, Intervals]:
        if not quantities:
            return {}
        critical = Family([each.moves for each in quantities.values()]).critical_value(self.level)
        return {name: each.intervals(critical) for name, each in quantities.items()}


def average_effects(a: Drawn, b: Drawn, ranges: Sequence[Range], cap: float = np.inf) -> Quantities:
    """The difference between two quantile functions, averaged over each of the `ranges`."""
    first, second = a.bins.capped(cap), b.bins.capped(cap)

    def measure(f: Array, g: Array, side: int = 0) -> Array:
        effects = [first.average(f, each, side) - second.average(g, each, -side) for each in ranges]
        return np.stack(effects, axis=-1)

    scale = np.abs(np.append(first.centres, second.centres)).max()
    plain = Quantities.of(measure, a, b, has_kinks=set(ranges) != {WHOLE}, scale=scale)
    if not (first.is_rough.any() or second.is_rough.any()):
        return plain
    is_unknown = [
        first.reaches_open_bin(a.cdf, each) or second.reaches_open_bin(b.cdf, each)
        for each in ranges
    ]
    bounds = np.array([measure(a.cdf, b.cdf, side) for side in (-1, 1)])
    return replace(
        plain,
        estimate=np.where(is_unknown, np.nan, plain.estimate),
        bounds=without_rounding(bounds, scale),
        unbounded=np.array([np.isinf(measure(a.draws, b.draws, s)).mean(axis=0) for s in (-1, 1)]),
    )


def highest_known(*sides: Drawn) -> float:
    """The value up to which all these distributions are known; infinite if they are throughout."""
    ends = [each.bins.thresholds[-1] for each in sides if each.bins.is_open[-1]]
    return float(min(ends, default=np.inf))


def _as_chance(less_even: Intervals) -> Intervals:
    ends = np.array([less_even.estimate, less_even.lower, less_even.upper])
    estimate, lower, upper = np.clip(ends + EVEN, 0, 1)
    return replace(less_even, estimate=estimate, lower=lower, upper=upper)


def _scaled(intervals: Intervals, factor: float) -> Intervals:
    lower, upper = np.sort([factor * intervals.lower, factor * intervals.upper], axis=0) + 0.0
    return replace(intervals, estimate=factor * intervals.estimate + 0.0, lower=lower, upper=upper)


def check_ranges(ranges: Any, option: str = "ranges") -> list[Range]:
    ends = np.atleast_2d(numbers(ranges, f"The ends of {option}"))
    if ends.shape[1:] != (2,) or not len(ends) or not all(0 <= a < b <= 1 for a, b in ends):
        raise InputError(
            f"{option}={ranges!r} must give each range as (low, high) with 0 <= low < high <= 1, "
            "as in (0.05, 0.5)."
        )
    return [(float(low), float(high)) for low, high in ends]
