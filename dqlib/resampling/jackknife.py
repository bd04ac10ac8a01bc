"""The jackknife: deal the clusters into groups, and delete each group in turn."""

from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.errors import check_size
from dqlib.limits import MAX_WORKING
from dqlib.resampling.replicates import Replicates
from dqlib.resampling.stratified import Survey

#: The most groups. With no more clusters than this, each is a group, and nothing is random.
GROUPS = 60
#: An arm with so many clusters reaches nearly every group by chance alone.
LARGE_ARM = 5 * GROUPS


@dataclass(frozen=True, eq=False, kw_only=True)
class Jackknife(Replicates):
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
