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
from dqlib.errors import InputError, check_size
from dqlib.limits import MAX_WORKING
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.resampling.stratified import Survey

#: The jackknife's most groups. With no more clusters, each is a group, and nothing is random.
GROUPS = 60
#: An arm with so many clusters reaches nearly every group by chance alone.
LARGE_ARM = 5 * GROUPS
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

    def shortfall(self, units: float) -> float:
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

    def degrees_of_freedom(self, rows: Array) -> float:
        """Satterthwaite's, for independent rows: the replicates' rank, or less if uneven."""
        weights, changes = self.full_weights[rows], self.factors[:, rows]
        changes -= 1
        whole = np.einsum("ri,ri,i->", changes, changes, weights**2)
        changes -= (changes @ weights / weights.sum())[:, None]  # a common factor moves no share
        changes *= weights
        covariance = changes @ changes.T
        if covariance.trace() <= ONE_CLUSTER * whole + 1e-12:
            raise InputError(
                f"The replicates weight all {rows.sum():,} rows of a group alike, as if they were "
                "one cluster, so its sampling error cannot be estimated. Use a larger group."
            )
        return float(covariance.trace() ** 2 / np.sum(covariance**2))


@dataclass(frozen=True, eq=False, kw_only=True)
class Jackknife(Replicates):
    """The clusters are dealt into groups, and each group is deleted in turn."""

    survey: Survey

    def degrees_of_freedom(self, rows: Array) -> float:
        """The design's, but no more than the independent ways in which the rows are reweighted."""
        factors = self.factors[:, np.bincount(self.unit[rows], minlength=self.n_units) > 0]
        factors -= factors.mean(axis=1, keepdims=True)  # a common factor moves no share
        rank = np.linalg.matrix_rank(factors @ factors.T, tol=1e-8, hermitian=True)
        return max(min(float(rank), self.survey.degrees_of_freedom(rows)), 1.0)


def jackknife(survey: Survey, arms: list[Array], *, draws: int, seed: int | None) -> Jackknife:
    """`arms` holds the rows of each group of the sample that has a distribution of its own."""
    n_strata = len(survey.sampled)
    stratum = np.append(survey.stratum, np.repeat(np.arange(n_strata), survey.absent))
    count = min(GROUPS, len(stratum))
    group = _deal(stratum, _spread_by(survey, arms), count, seed)
    slot = stratum * count + group
    members = np.bincount(slot, minlength=n_strata * count).reshape(n_strata, count)
    # Clusters in the same stratum and group always have the same weight, and so make one unit.
    slots, unit = np.unique(slot[: len(survey.stratum)], return_inverse=True)
    check_size("Strata x groups x groups", len(slots) * count, MAX_WORKING, "Merge some strata.")
    factors, scale = _factors(members, *np.divmod(slots, count))
    return Jackknife(
        scheme="jackknife",
        unit=unit[survey.unit],
        n_units=len(slots),
        refits=count,
        seed=seed,
        factors=factors,
        scale=scale,
        mixtures=draws,
        survey=survey,
    )


def _spread_by(survey: Survey, arms: list[Array]) -> Array:
    """For each cluster, absent ones last, the kind that is to be spread evenly over the groups.

    A small arm that fell into few groups would have a noisy standard error. But an even spread
    also hides the chance variation in an arm's share of the sample. That matters little unless
    the arm is large or there are strata, and then the deal is left to chance.
    """
    present = len(survey.stratum)
    kind = np.zeros(survey.sampled.sum(), dtype=int)
    if len(survey.sampled) == 1:
        kind[present:] = len(arms) + 1
        largest_first = sorted(map(survey.holds, arms), key=np.count_nonzero, reverse=True)
        for number, holds in enumerate(largest_first, start=1):
            if holds.sum() < LARGE_ARM:
                kind[:present][holds] = number
    return kind


def _deal(stratum: Array, kind: Array, count: int, seed: int | None) -> Array:
    """Each cluster's group: they are dealt like cards, stratum by stratum and kind by kind."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    order = np.lexsort((rng.random(len(stratum)), kind, stratum))
    group = np.empty_like(order)
    group[order] = np.arange(len(order)) % count
    return group


def _factors(members: Array, stratum: Array, group: Array) -> tuple[Array, float]:
    """The (replicates, units) factors and their scale. `members` counts by (stratum, group).

    The rest of a stratum makes up for the clusters that it loses. A stratum in G equal groups
    calls for the scale (G - 1) / G. So that one scale serves all, a stratum that calls for less
    has its clusters deleted only in part.
    """
    gain = members / (members.sum(axis=1, keepdims=True) - members)
    scales = 1 / gain.sum(axis=1)
    depth = np.sqrt(scales / scales.max())
    changes = gain.T[:, stratum]
    changes[group, np.arange(len(group))] = -1
    return 1 + depth[stratum] * changes, float(scales.max())
