"""Replicate weights: a few refits, whose deviations are mixed into as many draws as are wanted.

If the variance of an estimate is s times the sum of its replicates' squared deviations d, then
the estimate plus sqrt(s) times the sum of g d, with standard normal g, has just that variance,
and the matching covariances. The jackknife and the agencies' replicates differ only in the weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array
from dqlib.errors import InputError
from dqlib.resampling.bootstrap import BLOCK_AIM, Bootstrap

#: Rows are as one cluster if all but this share of their weights' variance is common to them.
ONE_CLUSTER = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenWeights(Bootstrap):
    """A user's own bootstrap weights, each set of which is a draw as it stands."""

    given: Array  # (draws, rows)

    def _draw(self, number: int) -> Array:
        mean = self.given[number].mean()
        return np.asarray(self.given[number] / (mean if mean > 0 else 1))

    def _identity(self) -> Iterator[Array]:
        yield from self.given


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates(Bootstrap):
    """Fixed weights for the units. Each replicate is one refit."""

    factors: Array  # (replicates, units): what each replicate multiplies the weights by
    scale: float  # the variance is this times the sum of the replicates' squared deviations
    mixtures: int  # the number of draws to make of them

    def _draw(self, number: int) -> Array:
        return np.asarray(self.factors[number])

    @property
    def magnification(self) -> float:
        return float(np.sqrt(self.scale * self.refits))

    @property
    def n_draws(self) -> int:
        return self.mixtures

    def to_draws(self, values: Array) -> Array:
        estimate = values[:1]
        mixed = exact_normals(self.mixtures, self.refits, self.seed) @ (values[1:] - estimate)
        return np.vstack([estimate, estimate + np.sqrt(self.scale) * mixed])

    def small_sample_correction(self, units: float) -> float:
        return 1.0

    def _identity(self) -> Iterator[Array]:
        yield np.array([self.scale, self.mixtures])
        yield from self.factors


def exact_normals(draws: int, count: int, seed: int | np.random.SeedSequence | None) -> Array:
    """A (draws, count) array of standard normals.

    Given enough draws, their sample mean and covariance are made exact, so that the standard
    errors of what they mix have no Monte Carlo error.
    """
    normals = np.random.default_rng(seed).standard_normal((draws, count))
    if draws < 2 * count:
        return normals
    normals -= normals.mean(axis=0)
    root = linalg.cholesky(normals.T @ normals / (draws - 1), lower=True)
    return np.asarray(linalg.solve_triangular(root, normals.T, lower=True).T)


@dataclass(frozen=True, eq=False, kw_only=True)
class PublishedReplicates(Replicates):
    """Each row is a unit, since the clusters behind the weights are not known."""

    full_weights: Array
    counts: Array  # the observations in each row, which share its weight

    def degrees_of_freedom(self, rows: Array) -> float:
        """Satterthwaite's, for independent rows: the replicates' rank, or less if uneven."""
        shares = rows * self.full_weights / self.full_weights[rows].sum()
        common = self.factors @ shares  # a common factor moves no share
        weights = self.full_weights / np.sqrt(self.counts)
        whole, covariance = 0.0, np.zeros((self.refits, self.refits))
        for part in slices(self.factors):
            factors, own = self.factors[:, part][:, rows[part]], weights[part][rows[part]]
            whole += np.sum(((factors - 1) * own) ** 2)
            changes = (factors - common[:, None]) * own
            covariance += changes @ changes.T
        if covariance.trace() <= ONE_CLUSTER * whole + 1e-12:
            raise InputError(
                f"The replicates weight all {rows.sum():,} rows of a group alike, as if they were "
                "one cluster, so its sampling error cannot be estimated. Use a larger group."
            )
        return float(covariance.trace() ** 2 / np.sum(covariance**2))


def slices(factors: Array) -> list[slice]:
    """The units of `factors` a few at a time, so that the array is never in memory twice."""
    step = max(BLOCK_AIM // len(factors), 1)
    return [slice(start, start + step) for start in range(0, factors.shape[1], step)]
