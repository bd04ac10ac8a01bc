"""The interval and the test of a number that is made of two distribution functions.

This is the one mechanism behind the mean, the averages, superiority and the overall test. It is
ours and not the paper's; docs/effect-sizes.md gives the argument.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands.algorithm import Problem, maximal_t
from dqlib.bands.binned import Bins, bin_shares
from dqlib.bands.precision import (
    Information,
    Precision,
    monte_carlo_critical_value,
    t_critical_value,
)
from dqlib.bands.steps import TOLERANCE, Array, without_rounding

#: From two distribution functions, whose leading axes are a batch, to numbers along the last axis.
Measure = Callable[[Array, Array], Array]
#: Indexes an array of two rows, for the lower end of an interval and for the upper.
DOWN, UP = 0, 1
SIGNS = np.array([[-1], [1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawn:
    """One distribution's raw estimate and its draws, at the thresholds where it is identified."""

    bins: Bins
    cdf: Array
    deviations: Array  # (draw, threshold): centred, and with the small-sample correction
    precision: Precision
    df: float  # of an average, whose variance is estimated even from independent rows
    inflation: float  # that correction: a bootstrap of few units understates standard errors

    @classmethod
    def of(cls, problem: Problem, key: Any, count: int | None = None) -> "Drawn":
        """With a `count`, it stops after so many thresholds."""
        known = problem.is_identified(key)
        if count is not None:
            known[count:] = False
        count = int(known.sum())
        estimate, precision = problem.estimates[key], problem.precisions[key]
        information = problem.information.get(key, Information())
        inflation = float(np.sqrt(information.small_sample_correction))
        return cls(
            bins=Bins.of(
                problem.thresholds,
                cdf=np.where(known, estimate, np.nan),
                support=problem.supports[key],
                sample_values=problem.sample_values,
                size=precision.typical_size,
            ),
            cdf=estimate[:count],
            deviations=inflation * precision.deviations[1 : count + 1].T,
            precision=precision,
            df=max(min(information.df, information.effective - 1), 1),
            inflation=inflation,
        )

    @cached_property
    def draws(self) -> Array:
        return np.asarray(self.cdf + self.deviations)

    @cached_property
    def with_one_more_row(self) -> Array:
        """The estimate with one more row, as (kind of row, direction, threshold).

        The first kind lies at the bottom or at the top. The second is a usual row that has moved
        to the next lower value, or to the next higher.
        """
        padded = np.concatenate([[0], self.cdf, [1]])
        at_an_end = [np.ones_like(self.cdf), np.zeros_like(self.cdf)]
        rows = np.array([at_an_end, [padded[2:], padded[:-2]]])
        return np.asarray(self.cdf + (rows - self.cdf) / (self.precision.typical_size + 1))

    def skewness(self, sample_values: Array | None, cap: float) -> float:
        """A bin's share is spread evenly over the sample's values in it, if those are known."""
        values, shares = self.bins.centres, bin_shares(np.sort(np.clip(self.cdf, 0, 1)))
        if sample_values is not None:
            place = np.searchsorted(self.bins.thresholds, sample_values)
            is_seen = ~self.bins.is_open[place]
            place = place[is_seen]
            values = np.append(sample_values[is_seen], values[self.bins.is_open])
            shares = np.append(shares[place] / np.bincount(place)[place], shares[self.bins.is_open])
        values = np.minimum(values, cap)
        distance = values - shares @ values
        variance, third = shares @ distance**2, shares @ distance**3
        return float(third / variance**1.5) if variance > 0 else 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Intervals:
    """Some numbers of one effect or distribution. An estimate is NaN where it is not known."""

    estimate: Array
    lower: Array
    upper: Array
    #: The most by which coarse thresholds can have moved each estimate. The ends allow for it.
    rounding: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantities:
    """Some numbers of one effect, with all that their intervals and tests need."""

    estimate: Array
    bounds: Array  # (2, number): the least and the most that the thresholds allow them to be
    moves: Array  # (draw, number): of the draws from the estimate
    mirrored_moves: Array  # the same for draws that deviate the other way
    unseen: Array  # (2, number): the variance downward and upward that no draw shows
    unbounded: Array  # (2, number): the share of the draws in which a bound is infinite
    df: float

    @classmethod
    def of(
        cls, measure: Measure, a: Drawn, b: Drawn, *, has_kinks: bool = False, scale: float = 1
    ) -> "Quantities":
        """A measure `has_kinks` if it keeps to a range of quantiles.

        `scale` is that of the values which it adds up, and so of its rounding errors.
        """
        estimate = measure(a.cdf, b.cdf)

        def change(f: Array, g: Array) -> Array:
            return without_rounding(measure(f, g) - estimate, scale)

        moves = change(a.draws, b.draws)
        mirrored_moves = 2 * moves.mean(axis=0) - moves
        if has_kinks:
            mirrored_moves = change(a.cdf - a.deviations, b.cdf - b.deviations)
        apart = change(a.draws, b.cdf).var(axis=0) + change(a.cdf, b.draws).var(axis=0)
        unshared = np.divide(moves.var(axis=0), apart, out=np.ones_like(apart), where=apart > 0)
        unshared = np.minimum(unshared, 1)
        # No draw has a value that the sample lacks, nor moves a unit that stayed where it was.
        changes = np.hstack(
            [change(a.with_one_more_row, b.cdf), change(a.cdf, b.with_one_more_row)]
        )
        new_row, new_step = _squares_each_way(changes)
        estimate = without_rounding(estimate, scale)
        return cls(
            estimate=estimate,
            bounds=np.array([estimate, estimate]),
            moves=moves,
            mirrored_moves=mirrored_moves,
            unseen=unshared * new_row / 2 + (1 - unshared) * new_step,
            unbounded=np.zeros_like(new_row),
            df=min(a.df, b.df),
        )

    def without_bias(self) -> "Quantities":
        """For a number that compares every unit of one side with every unit of the other.

        In a paired sample that includes each unit with itself, which is no independent pair. The
        draws have the same bias as the estimate, and so show it.
        """
        bias = (self.moves.mean(axis=0) + self.mirrored_moves.mean(axis=0)) / 2
        return replace(
            self,
            estimate=self.estimate - bias,
            bounds=self.bounds - bias,
            moves=self.moves - bias,
            mirrored_moves=self.mirrored_moves - bias,
        )

    def minus(self, other: "Quantities") -> "Quantities":
        with np.errstate(invalid="ignore"):
            return replace(
                self,
                estimate=self.estimate - other.estimate,
                bounds=self.bounds - other.bounds[::-1],
                moves=self.moves - other.moves,
                mirrored_moves=self.mirrored_moves - other.mirrored_moves,
                unseen=self.unseen + other.unseen[::-1],
                unbounded=np.maximum(self.unbounded, other.unbounded[::-1]),
                df=min(self.df, other.df),
            )

    @cached_property
    def errors(self) -> Array:
        """The standard errors downward and upward, as (2, number).

        For a mean the draws and their mirror images give the same variance both ways. An average
        whose range ends near a jump of the quantile function can move in one direction only.
        """
        squares = _squares_each_way(self.moves) + _squares_each_way(self.mirrored_moves)
        return np.asarray(np.sqrt(squares / (len(self.moves) - 1) + self.unseen))

    def intervals(self, critical_value: float) -> Intervals:
        """`critical_value` is that of a normal variable."""
        ends = self.bounds + SIGNS * t_critical_value(critical_value, self.df) * self.errors
        is_open = self.unbounded > special.ndtr(-critical_value)
        lower, upper = np.where(is_open, SIGNS * np.inf, ends)
        rounding = (self.bounds[UP] - self.bounds[DOWN]) / 2
        return Intervals(estimate=self.estimate, lower=lower, upper=upper, rounding=rounding)

    @property
    def p_values(self) -> Array:
        """For each number on its own, the least significance level whose interval lacks zero."""
        distances = np.maximum(-SIGNS * self.bounds, 0)
        t = distances / np.maximum(self.errors, TOLERANCE * distances + np.finfo(float).tiny)
        tails = np.maximum(special.stdtr(self.df, -t), self.unbounded)
        return np.asarray(np.minimum(2 * tails.min(axis=0), 1))


def _squares_each_way(changes: Array) -> Array:
    """From (..., change, number) to the sums of squares (..., down or up, number)."""
    ways = np.minimum(changes, 0), np.maximum(changes, 0)
    return np.stack([np.einsum("...cn,...cn->...n", each, each) for each in ways], axis=-2)


class Family:
    """Numbers whose intervals hold jointly, by the draws' largest standardised deviation.

    Its critical values lie between that for one number and Bonferroni's, which lopsided draws
    would pass.
    """

    def __init__(self, draws: Sequence[Array]) -> None:
        """Each array of `draws` is (draw, number)."""
        stacked = np.hstack(draws)
        stacked /= np.abs(stacked).max() or 1  # so that the outcome's unit does not matter
        self.maxima = maximal_t(stacked - stacked.mean(axis=0), stacked.std(axis=0))
        self.count = stacked.shape[1]

    def critical_value(self, level: float) -> float:
        least, most = -special.ndtri((1 - level) / 2 / np.array([1, self.count]))
        step = 1 / len(self.maxima)
        drawn = monte_carlo_critical_value(self.maxima, np.clip(level, step, 1 - step))
        return float(np.clip(drawn, least, most))

    def p_value(self, alone: float) -> float:
        """From the smallest of the numbers' own p-values, to one that allows for them all."""
        beyond = np.sum(self.maxima >= -special.ndtri(alone / 2))
        drawn = (beyond + 1) / (len(self.maxima) + 1)
        return float(max(np.clip(drawn, alone, self.count * alone), 1 / (len(self.maxima) + 1)))
