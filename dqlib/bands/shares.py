"""The share at each value of a discrete outcome, and its differences, with joint intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands.algorithm import JointBands, Problem
from dqlib.bands.binned import bin_shares
from dqlib.bands.precision import MOST_GAIN, NEGLIGIBLE, WELL_FILLED, t_critical_value
from dqlib.bands.quantities import Drawn, Family, Intervals
from dqlib.bands.steps import TOLERANCE, Array, without_rounding
from dqlib.errors import InputError

#: The size of a distribution whose draws do not vary.
MOST_ROWS = 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares:
    values: Array
    distributions: Mapping[Any, Intervals]
    effects: Mapping[str, Intervals]
    unlisted: float  # the largest share of any distribution that cannot be put down to one value


def shares_of_values(
    problem: Problem,
    bands: JointBands,
    drawn: Mapping[Any, Drawn],
    *,
    level: float,
    categories: int,
) -> Shares:
    """The share of each value that has a bin to itself, and of each of so many `categories`."""
    single = [each.bins.tops[each.bins.is_single] for each in drawn.values()]
    values = np.unique(np.concatenate([*single, np.arange(categories)]))
    if not values.size:
        raise InputError(
            "The thresholds tell none of the outcome's values apart from its neighbours, so no "
            "value has a share of its own. Fit again with more values in thresholds=."
        )
    cdfs = {key: bands.cdf[key].estimate(each.bins.thresholds) for key, each in drawn.items()}
    parts = {key: _ValueShares.of(each, cdfs[key], values) for key, each in drawn.items()}
    noises = [each.noise for each in parts.values()]
    noises += [parts[a].noise - parts[b].noise for a, b in problem.contrasts.values()]
    critical = Family(noises).critical_value(level)
    found = {key: each.intervals(critical) for key, each in parts.items()}

    effects = {}
    for name, (a, b) in problem.contrasts.items():
        most = 1 - problem.whole_gaps[name].least_unshared
        correlation = np.minimum(_correlation(parts[a].noise, parts[b].noise), most)
        effects[name] = difference_of_shares(found[a], found[b], correlation)
    return Shares(
        values=values,
        distributions=found,
        effects=effects,
        unlisted=max(float(bin_shares(cdfs[key]) @ ~drawn[key].bins.is_single) for key in drawn),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _ValueShares:
    """One distribution's shares. Their variance has the two parts of that in a `Precision`."""

    estimate: Array
    noise: Array  # (draw, value)
    sizes: Array
    excess: Array
    df: float

    @classmethod
    def of(cls, drawn: Drawn, cdf: Array, values: Array) -> "_ValueShares":
        """`cdf` is the estimate as a distribution function, since no share may be negative."""
        bins = drawn.bins
        at = np.searchsorted(bins.thresholds, values)
        can_hold = ~bins.is_empty[at] & (bins.bottoms[at] <= values) & (values <= bins.tops[at])
        is_own = can_hold & bins.is_single[at]
        share = np.clip(bin_shares(cdf)[at] * is_own, 0, 1)
        noise = bin_shares(drawn.deviations, end=0)[:, at] * is_own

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


def difference_of_shares(a: Intervals, b: Intervals, correlation: Array) -> Intervals:
    """Newcombe's interval: the two shares' own reaches add up as standard errors would."""

    def reach(first: Array, second: Array) -> Array:
        squared = first**2 + second**2 - 2 * correlation * first * second
        return np.asarray(np.sqrt(np.maximum(squared, 0)))

    estimate = without_rounding(a.estimate - b.estimate)
    return Intervals(
        estimate=estimate,
        lower=np.fmax(estimate - reach(a.estimate - a.lower, b.upper - b.estimate), -1),
        upper=np.fmin(estimate + reach(a.upper - a.estimate, b.estimate - b.lower), 1),
        rounding=np.zeros_like(estimate),
    )
