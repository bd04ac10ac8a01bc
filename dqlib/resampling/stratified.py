"""A survey's strata, and a bootstrap within them that is right even with two clusters in each.

Resampling n of a stratum's n clusters gives only (n - 1) / n of the variance, which is a half for
two. Both schemes here give weights that sum to n in each stratum and have variance 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array
from dqlib.resampling.bootstrap import Bootstrap


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """The sampled units, which are clusters or else rows. With no strata, there is one stratum.

    A stratum that holds no row of the sample adds no error, and is left out.
    """

    unit: Array  # of each row of the sample
    weights: Array  # of each row of the sample
    stratum: Array  # of each unit that holds a row of the sample
    sampled: Array  # the number of units in each stratum, with those that hold no row of the sample
    frequencies: Array | None = None  # the observations in each row of the sample
    is_merged: bool = False  # those were sampled one by one, so a unit here stands for several

    @property
    def sizes(self) -> Array:
        """The sampled units that each unit here stands for."""
        if self.is_merged and self.frequencies is not None:
            return self.frequencies
        return np.broadcast_to(1, len(self.stratum))

    @cached_property
    def absent(self) -> Array:
        """The number of units in each stratum that hold no row of the sample."""
        return np.asarray(self.sampled - np.bincount(self.stratum, self.sizes).astype(np.int64))

    def holds(self, rows: Array) -> Array:
        """Which units hold any of these rows of the sample."""
        return np.bincount(self.unit[rows], minlength=len(self.stratum)) > 0

    def degrees_of_freedom(self, rows: Array) -> float:
        """The units that hold these rows less the strata, or fewer if the strata are uneven.

        A stratum with a unit that holds none of the rows loses no degree, so each arm of 20
        matched pairs has 19, and not 0. The strata's degrees are pooled by Satterthwaite's
        formula, with the variances that independent rows would give them.
        """
        holding = np.bincount(self.stratum, self.sizes * self.holds(rows), len(self.sampled))
        degrees = np.clip(holding, 1, self.sampled - 1)
        squares = self.weights**2 / (1 if self.frequencies is None else self.frequencies)
        variances = np.bincount(self.stratum[self.unit], rows * squares)
        pooled = variances.sum() ** 2 / np.sum(variances**2 / degrees)
        return float(min(pooled, holding.sum() - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Stratified(Bootstrap):
    survey: Survey

    def degrees_of_freedom(self, rows: Array) -> float:
        return self.survey.degrees_of_freedom(rows)

    def _identity(self) -> Iterator[Array]:
        yield from (self.survey.stratum, self.survey.sampled)
        if self.survey.is_merged:
            yield self.survey.sizes


class RaoWu(Stratified):
    """Resample n - 1 of each stratum's n units, and scale up by n / (n - 1) (Rao and Wu 1988)."""

    @cached_property
    def _by_stratum(self) -> Array:
        return np.argsort(self.survey.stratum, kind="stable")

    def _draw(self, number: int) -> Array:
        rng, sampled = self._stream(number), self.survey.sampled
        present = sampled - self.survey.absent
        picks = rng.binomial(sampled - 1, present / sampled)  # the others fall on absent units
        if self.survey.is_merged:
            counts = self._shared_out(rng, picks)
        else:
            starts = np.repeat(present.cumsum() - present, picks)
            picked = self._by_stratum[starts + rng.integers(np.repeat(present, picks))]
            counts = np.bincount(picked, minlength=self.n_units)
        return np.asarray(counts * (sampled / (sampled - 1))[self.survey.stratum])

    def _shared_out(self, rng: np.random.Generator, picks: Array) -> Array:
        """How often the mean observation of each row is picked, without picking them one by one."""
        sizes, counts = self.survey.sizes, np.empty(self.n_units)
        ends = np.bincount(self.survey.stratum).cumsum()
        for units, number in zip(np.split(self._by_stratum, ends[:-1]), picks, strict=True):
            counts[units] = rng.multinomial(number, sizes[units] / sizes[units].sum())
        return np.asarray(counts / sizes)


class Dirichlet(Stratified):
    """The Bayesian bootstrap within strata, whose weights are positive.

    Two positive weights that sum to 2 cannot have variance 1. So, as in Fay's method, all weights
    get a smaller variance, and each refit's distance from the estimate is magnified to match.
    """

    @cached_property
    def _variance(self) -> float:
        """The cube of the plain Bayesian bootstrap's in the smallest stratum.

        Large strata keep nearly the plain weights. Those of two units would be uniform, and their
        short tails would make the critical value too small; these are close to normal.
        """
        fewest = self.survey.sampled.min()
        return float((fewest - 1) / (fewest + 1)) ** 3

    @property
    def magnification(self) -> float:
        return float(self._variance**-0.5)

    def to_draws(self, values: Array) -> Array:
        return np.asarray(values[:1] + self.magnification * (values - values[:1]))

    def _draw(self, number: int) -> Array:
        rng, stratum, sampled = self._stream(number), self.survey.stratum, self.survey.sampled
        # n times a Dirichlet(a, ..., a) variable has the variance (n - 1) / (n a + 1).
        shape = ((sampled - 1) / self._variance - 1) / sampled
        gammas = rng.standard_gamma(shape[stratum] * self.survey.sizes)
        totals = np.bincount(stratum, gammas) + rng.standard_gamma(shape * self.survey.absent)
        return np.asarray(gammas / self.survey.sizes * (sampled / totals)[stratum])
