"""Poisson regression, averaged over the covariates (Example 1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.patterns import Values
from dqlib.estimators.regression import Regression
from dqlib.estimators.solver.basis import cuts, dot
from dqlib.estimators.solver.links import LINKS, link_at, poisson_index
from dqlib.estimators.solver.newton import newton

#: Adding up so many Poisson probabilities costs less than the distribution function at one count.
TERMS_PER_THRESHOLD = 8
#: Beyond this the probability of a zero, from which the sum starts, is too small to represent.
LARGEST_LOG_RATE = np.log(600)


@dataclass(frozen=True, eq=False)
class PoissonRegression(Regression):
    """Example 1: one index serves every threshold. An atom's level is a position in `counts`."""

    counts: Array

    def _fit(self, weights: Array, start: Array | None = None) -> tuple[Array, Array, Array]:
        events, total = self.sums(self.counts[self.tally.level], weights)
        if start is None:
            guess = np.log((events / total + events.sum() / total.sum()) / 2 + 1e-12)
            start = self.basis.products.solve(total, self.basis.transposed_times(total * guess))
        # The decrement's rounding error grows with the counts.
        tolerance = 1e-10 * max(1.0, events.sum() / total.sum())
        return *newton(self.basis, LINKS["poisson"], events, total, start, tolerance), total

    def _predict(self, beta: Array, weights: Array) -> Array:
        shares, log_rate = self.tally.shares(weights), self.targets @ beta
        counted = self.thresholds >= 0
        counts = self.thresholds[counted].astype(int)
        cdf = np.zeros((len(self.thresholds), shares.shape[1]))
        if not counts.size:
            return cdf.T
        is_short = counts[-1] <= TERMS_PER_THRESHOLD * len(counts)
        mixture = _by_summing if is_short and log_rate.max() < LARGEST_LOG_RATE else _by_link
        cdf[counted] = mixture(counts, log_rate, shares)
        return cdf.T

    @cached_property
    def _full_fit(self) -> tuple[Array, Array, Array]:
        return self._fit(self.tally.full_sample)

    @cached_property
    def estimate(self) -> Values:
        beta, failed, _ = self._full_fit
        return Values(self._predict(beta, self.tally.full_sample), int(failed.sum()))

    def draws(self, weights: Array) -> Values:
        beta, failed, total = self._fit(weights, self._full_fit[0])
        lost = self.loses_rank(total)
        return Values(self._predict(beta, weights), int(failed.sum()), lost)

    def influence(self, j: int) -> Array | float:
        if self.thresholds[j] < 0:
            return 0.0
        count, beta = int(self.thresholds[j]), self._full_fit[0]
        link, index = link_at("poisson_link", count), poisson_index(count, self.targets @ beta)
        shares, predictions = self.tally.sample_shares, link.mean(index)
        slope = -np.sqrt(count + 1) * self.targets.transposed_times(shares * link.density(index))
        response = self.counts[self.tally.level]
        return self.linearise(
            LINKS["poisson"], response, beta, predictions=predictions, slope=slope
        )


def _by_summing(counts: Array, log_rate: Array, shares: Array) -> Array:
    """The distribution function (count, draw) of a mixture of Poisson variables, term by term."""
    probabilities = np.zeros((counts[-1] + 1, shares.shape[1]))
    for rows in cuts(*shares.shape):
        rate = np.exp(log_rate[rows])
        mass = shares[rows] * np.exp(-rate)
        for count, probability in enumerate(probabilities):
            probability += mass.sum(axis=0)
            mass *= rate
            mass *= 1 / (count + 1)
    return np.asarray(probabilities.cumsum(axis=0)[counts])


def _by_link(counts: Array, log_rate: Array, shares: Array) -> Array:
    """The same from the Poisson link, which many patterns and draws read from a table."""
    fast = shares.shape[1] > 1 and len(shares) > 200
    cdf = np.zeros((len(counts), shares.shape[1]))
    for count, values in zip(counts, cdf, strict=True):
        link = link_at("poisson_link", count, fast=fast)
        for rows in cuts(*shares.shape):
            values += dot(shares[rows], link.mean(poisson_index(count, log_rate[rows])))
    return cdf
