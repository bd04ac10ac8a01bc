"""How large an effect is: averages of the quantile effect, superiority, and shares of values.

This construction is ours and not the paper's; docs/effect-sizes.md gives the argument. The
intervals of one call hold jointly. They come from the draws and not from the bands, and so are
the same under both kinds of inference.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, permutations
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands import binned
from dqlib.bands.algorithm import JointBands, Problem, maximal_t
from dqlib.bands.binned import Bins, Range, bin_shares
from dqlib.bands.hypotheses import Decision, p_value
from dqlib.bands.precision import (
    MOST_GAIN,
    NEGLIGIBLE,
    WELL_FILLED,
    Information,
    Precision,
    monte_carlo_critical_value,
    t_critical_value,
)
from dqlib.bands.steps import TOLERANCE, Array, numbers
from dqlib.errors import InputError

#: The share of the draws that lies beyond each end of an interval, once they are stretched.
TAIL = 0.025
#: A superiority has no estimate if a larger share of all pairs lies where neither is known.
OPEN_PAIRS = 1e-3
#: The size of a distribution whose draws do not vary.
MOST_ROWS = 1e12

#: `measure(first bins, second bins, their two distribution functions, side)`. Its last axis lists
#: the numbers that it gives for one effect.
Measure = Callable[[Bins, Bins, Array, Array, int], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Intervals:
    """Some numbers of one effect or distribution. An estimate is NaN where it is not known."""

    estimate: Array
    lower: Array
    upper: Array
    #: The most by which the thresholds' coarseness can have moved each estimate. The ends allow
    #: for it.
    rounding: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares:
    values: Array
    distributions: Mapping[Any, Intervals]
    effects: Mapping[str, Intervals]
    unlisted: float  # the largest share of any distribution that cannot be put down to one value


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawn:
    """One distribution with its draws, at the thresholds at which it is identified."""

    bins: Bins
    cdf: Array
    deviations: Array  # (draw, threshold)
    precision: Precision
    df: float  # of an average, whose variance is estimated even from independent rows
    inflation: float  # makes up for a bootstrap's understatement of standard errors
    unseen: Array  # the weight, in each draw, of one row that the sample might have had

    def stretched(self, stretch: Callable[[float], float], side: int) -> Array:
        """The draws, with the unseen row at one end, and `stretch(df)` times as far out.

        Without that row, a value that the sample lacks would be impossible in every draw.
        """
        end = 0 if side < 0 else -1
        share = (self.unseen / (self.unseen + self.precision.sizes[end]))[:, None]
        moves = (1 - share) * self.inflation * self.deviations + share * ((side < 0) - self.cdf)
        # Under censoring, the unseen row moves a share more where fewer are still at risk.
        moves -= side * np.outer(self.unseen, np.sqrt(self.precision.unseen[1 : len(self.cdf) + 1]))
        return np.asarray(self.cdf + stretch(self.df) * moves)


@dataclass(frozen=True, eq=False, kw_only=True)
class Magnitudes:
    """The magnitudes of a problem's effects. Each is worked out when it is asked for."""

    problem: Problem
    level: float
    bands: JointBands
    #: The outcome's values in the sample, if the estimator puts shares on no others.
    sample_values: Array | None

    @property
    def usual_ranges(self) -> list[Range]:
        """The bottom, middle and top: split at the quartiles, or in thirds of a narrow range."""
        low, high = self.problem.quantile_range
        cuts = [0.25, 0.75]
        if low > 0.15 or high < 0.85:
            cuts = [round(low + part * (high - low) / 3, 6) for part in (1, 2)]
        return [(low, cuts[0]), (cuts[0], cuts[1]), (cuts[1], high)]

    def averages(self, ranges: Sequence[Range]) -> dict[str, Intervals]:
        """Each quantile effect averaged over each of the `ranges`."""

        def is_unknown(*pair: Drawn) -> list[bool]:
            return [any(d.bins.reaches_open_bin(d.cdf, each) for d in pair) for each in ranges]

        return self._intervals(partial(_average_effects, ranges), is_unknown)

    @cached_property
    def superiority(self) -> dict[str, Intervals]:
        """For each effect a - b, P(A > B) + P(A = B) / 2, as arrays of one number."""

        def is_unknown(a: Drawn, b: Drawn) -> list[bool]:
            count = min(len(a.cdf), len(b.cdf))
            rest = [bin_shares(each.cdf[:count])[-1] for each in (a, b)]
            is_cut_short = a.bins.is_cut_short or b.bins.is_cut_short
            return [is_cut_short and rest[0] * rest[1] > OPEN_PAIRS]

        return self._intervals(_superiority, is_unknown)

    def heterogeneity(
        self, families: Mapping[str, Sequence[str]], ranges: Sequence[Range]
    ) -> dict[str, Decision]:
        """Whether the effects of each family, one for each subgroup, have the same averages.

        It is rejected if the interval for the difference between any two, over any range, leaves
        out zero. Those intervals hold jointly over all the families. They are worked out at one
        level, and reach in proportion to the critical value at the others.
        """
        measure = partial(_average_effects, ranges)
        plain = {name: self._plain(measure, name) for name in self.problem.contrasts}
        pairs = [pair for names in families.values() for pair in combinations(names, 2)]
        critical = _joint_critical_value([plain[a] - plain[b] for a, b in pairs])
        usual = critical(1 - 2 * TAIL)
        slack = TOLERANCE * max(np.abs(draws).max() for draws in plain.values())
        bounds = {name: self._bounds(measure, name) for name in plain}
        ends = {name: self._end_draws(measure, name, usual) for name in plain}

        def exceeds(a: str, b: str) -> tuple[float, float]:
            """The largest t-statistic of effect a over effect b, and its degrees of freedom."""
            df = min(each.df for each in (*self._pair(a), *self._pair(b)))
            gap = bounds[a][0] - bounds[b][-1]
            lower = _percentile(ends[a][0] - ends[b][-1], side=-1)
            ahead = gap > slack
            reaches = gap[ahead] / np.maximum(gap[ahead] - lower[ahead], slack)
            return reaches.max(initial=0) * t_critical_value(usual, df), df

        def decide(names: Sequence[str]) -> Decision:
            statistics = [exceeds(a, b) for a, b in permutations(names, 2)]

            def rejects_at(level: float) -> bool:
                bound = critical(level)
                return any(t > max(t_critical_value(bound, df), 0) for t, df in statistics)

            return Decision(rejects_at(self.level), p_value(rejects_at, self.level, self._n_draws))

        return {family: decide(names) for family, names in families.items()}

    def shares(self, categories: int = 0) -> Shares:
        """The share of each value that has a bin to itself, and of each of so many `categories`."""
        drawn, contrasts = self._drawn, self.problem.contrasts
        single = [each.bins.tops[each.bins.is_single] for each in drawn.values()]
        values = np.unique(np.concatenate([*single, np.arange(categories)]))
        if not values.size:
            raise InputError(
                "The thresholds tell none of the outcome's values apart from its neighbours, so no "
                "value has a share of its own. Fit again with more values in thresholds=."
            )
        parts = {key: _ValueShares.of(each, values) for key, each in drawn.items()}
        noises = [each.noise for each in parts.values()]
        noises += [parts[a].noise - parts[b].noise for a, b in contrasts.values()]
        critical = _joint_critical_value(noises)(self.level)
        found = {key: each.intervals(critical) for key, each in parts.items()}
        return Shares(
            values=values,
            distributions=found,
            effects={
                name: _difference(found[a], found[b], _correlation(parts[a].noise, parts[b].noise))
                for name, (a, b) in contrasts.items()
            },
            unlisted=max(float(bin_shares(d.cdf) @ ~d.bins.is_single) for d in drawn.values()),
        )

    def _intervals(
        self, measure: Measure, is_unknown: Callable[[Drawn, Drawn], list[bool]]
    ) -> dict[str, Intervals]:
        """Percentile intervals, from draws that are stretched to make them hold jointly."""
        names = list(self.problem.contrasts)
        if not names:
            return {}
        critical = _joint_critical_value([self._plain(measure, name) for name in names])(self.level)
        found = {}
        for name in names:
            least, middle, most = self._bounds(measure, name)
            lowest, highest = self._end_draws(measure, name, critical)
            found[name] = Intervals(
                estimate=np.where(is_unknown(*self._pair(name)), np.nan, middle),
                lower=np.minimum(_percentile(lowest, side=-1), least),
                upper=np.maximum(_percentile(highest, side=1), most),
                rounding=(most - least) / 2,
            )
        return found

    def _bounds(self, measure: Measure, name: str) -> list[Array]:
        """An effect's numbers in the sample: at their least, midway, and at their most."""
        a, b = self._pair(name)
        return [measure(a.bins, b.bins, a.cdf, b.cdf, side) for side in (-1, 0, 1)]

    def _plain(self, measure: Measure, name: str) -> Array:
        """An effect's numbers in each draw as it stands."""
        a, b = self._pair(name)
        return measure(a.bins, b.bins, a.cdf + a.deviations, b.cdf + b.deviations, 0)

    def _end_draws(self, measure: Measure, name: str, critical: float) -> list[Array]:
        """The draws whose percentiles are an effect's lower ends, and those for its upper ends.

        Stretching the distribution functions, and not the numbers made of them, keeps an interval
        right where the end of a range lies near a jump of the quantile function.
        """
        a, b = self._pair(name)
        at_percentile = -special.ndtri(_rank(self._n_draws) / (self._n_draws + 1))

        def stretch(df: float) -> float:
            return float(t_critical_value(critical, df) / at_percentile)

        return [
            measure(a.bins, b.bins, a.stretched(stretch, side), b.stretched(stretch, -side), side)
            for side in (-1, 1)
        ]

    def _pair(self, name: str) -> tuple[Drawn, Drawn]:
        a, b = self.problem.contrasts[name]
        return self._drawn[a], self._drawn[b]

    @property
    def _n_draws(self) -> int:
        return len(next(iter(self.problem.draws.values())))

    @cached_property
    def _drawn(self) -> dict[Any, Drawn]:
        problem, drawn = self.problem, {}
        rng = np.random.default_rng(0)  # a result always gives the same intervals
        for key in problem.estimates:
            known = problem.is_identified(key)
            cdf = np.where(known, self.bands.cdf[key].estimate(problem.thresholds), np.nan)
            information = problem.information.get(key, Information())
            drawn[key] = Drawn(
                bins=Bins.of(problem.thresholds, cdf, problem.supports[key], self.sample_values),
                cdf=cdf[known],
                deviations=(problem.draws[key] - problem.estimates[key])[:, known],
                precision=problem.precisions[key],
                df=max(min(information.df, information.effective - 1), 1),
                inflation=np.sqrt(information.shortfall),
                unseen=rng.permutation(_unseen_weights(self._n_draws)),
            )
        return drawn


def check_ranges(ranges: Any) -> list[Range]:
    ends = np.atleast_2d(numbers(ranges, "The ends of ranges"))
    if ends.shape[1:] != (2,) or not len(ends) or not all(0 <= a < b <= 1 for a, b in ends):
        raise InputError(
            f"ranges={ranges!r} must list pairs (low, high) with 0 <= low < high <= 1, as in "
            "[(0.05, 0.5), (0.5, 0.95)]."
        )
    return [(float(low), float(high)) for low, high in ends]


def _average_effects(
    ranges: Sequence[Range], first: Bins, second: Bins, f: Array, g: Array, side: int
) -> Array:
    effects = [first.average(f, each, side) - second.average(g, each, -side) for each in ranges]
    return np.stack(effects, axis=-1)


def _superiority(first: Bins, second: Bins, f: Array, g: Array, side: int) -> Array:
    return binned.superiority(first, second, f, g, side)[..., None]


def _unseen_weights(draws: int) -> Array:
    """Exponential in half the draws and zero in the rest. A share then gets its mid-p interval."""
    above = (np.arange(draws) + 0.5) / draws
    return np.asarray(np.maximum(-np.log(2 * above), 0))


def _joint_critical_value(draws: Sequence[Array]) -> Callable[[float], float]:
    """By level, that of the largest t-statistic in some arrays (draw, number).

    It lies between that for one number and Bonferroni's, which lopsided draws would pass.
    """
    stacked = np.hstack(draws)
    stacked /= np.abs(stacked).max() or 1  # so that the outcome's unit does not matter
    maxima = maximal_t(stacked - stacked.mean(axis=0), stacked.std(axis=0))
    n_draws, count = stacked.shape

    def at(level: float) -> float:
        least, most = -special.ndtri((1 - level) / 2 / np.array([1, count]))
        drawn = monte_carlo_critical_value(maxima, np.clip(level, 1 / n_draws, 1 - 1 / n_draws))
        return float(np.clip(drawn, least, most))

    return at


def _rank(draws: int) -> int:
    return max(int(TAIL * (draws + 1)), 1)


def _percentile(draws: Array, side: int) -> Array:
    """One of the draws themselves, since some may be infinite."""
    rank = _rank(len(draws))
    return np.asarray(np.sort(draws, axis=0)[rank - 1 if side < 0 else -rank])


@dataclass(frozen=True, eq=False, kw_only=True)
class _ValueShares:
    """One distribution's shares. Their variance has the two parts of that in a `Precision`."""

    estimate: Array
    noise: Array  # (draw, value)
    sizes: Array
    excess: Array
    df: float

    @classmethod
    def of(cls, drawn: Drawn, values: Array) -> "_ValueShares":
        bins = drawn.bins
        at = np.searchsorted(bins.thresholds, values)
        can_hold = ~bins.is_empty[at] & (bins.bottoms[at] <= values) & (values <= bins.tops[at])
        is_own = can_hold & bins.is_single[at]
        share = np.clip(bin_shares(drawn.cdf)[at] * is_own, 0, 1)
        noise = drawn.inflation * bin_shares(drawn.deviations, end=0)[:, at] * is_own

        spread, variance = share * (1 - share), noise.var(axis=0, ddof=1)
        own = np.divide(spread, variance, out=np.zeros_like(share), where=variance > TOLERANCE**2)
        expected = np.minimum(drawn.precision.sizes[at + 1] / drawn.inflation**2, MOST_ROWS)
        filled = expected * np.minimum(share, 1 - share)
        sizes = np.clip(own, expected, expected * MOST_GAIN * np.maximum(1, filled / WELL_FILLED))
        return cls(
            estimate=np.where(can_hold & ~is_own, np.nan, share),
            noise=noise,
            sizes=sizes,
            excess=np.maximum(variance - spread / sizes, 0) + drawn.precision.unseen[at + 1],
            df=drawn.precision.df,
        )

    def intervals(self, critical: float) -> Intervals:
        """Clopper and Pearson's, at the effective size. They hold for an empty category too."""
        critical = t_critical_value(critical, self.df)
        tail = special.ndtr(-critical)
        share = self.estimate
        with_value, without = self.sizes * share, self.sizes * (1 - share)
        lowest = np.nan_to_num(special.betaincinv(with_value, without + 1, tail))
        highest = 1 - np.nan_to_num(special.betaincinv(without, with_value + 1, tail))
        more = critical * np.sqrt(self.excess)
        return Intervals(
            estimate=share,
            lower=np.fmax(share - np.hypot(share - lowest, more), 0),
            upper=np.fmin(share + np.hypot(highest - share, more), 1),
            rounding=np.zeros_like(share),
        )


def _correlation(first: Array, second: Array) -> Array:
    a, b = first - first.mean(axis=0), second - second.mean(axis=0)
    scale = np.sqrt(np.sum(a**2, axis=0) * np.sum(b**2, axis=0))
    return np.asarray(np.sum(a * b, axis=0) / np.maximum(scale, NEGLIGIBLE**2))


def _difference(a: Intervals, b: Intervals, correlation: Array) -> Intervals:
    """Newcombe's interval: the two shares' own reaches add up as standard errors would."""

    def reach(first: Array, second: Array) -> Array:
        squared = first**2 + second**2 - 2 * correlation * first * second
        return np.asarray(np.sqrt(np.maximum(squared, 0)))

    estimate = a.estimate - b.estimate
    return Intervals(
        estimate=estimate,
        lower=np.fmax(estimate - reach(a.estimate - a.lower, b.upper - b.estimate), -1),
        upper=np.fmin(estimate + reach(a.upper - a.estimate, b.estimate - b.lower), 1),
        rounding=np.zeros_like(estimate),
    )
