"""The jackknife: deal the clusters into groups, and delete each group in turn."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.errors import check_size
from dqlib.limits import MAX_WORKING
from dqlib.resampling.replicates import Replicates
from dqlib.resampling.stratified import Survey

#: The most groups. With no more clusters than this, each is a group, and nothing is random.
GROUPS = 60
#: An arm with so many clusters reaches nearly every group by chance alone.
LARGE_ARM = 5 * GROUPS
#: The most observations among which NumPy draws without replacement.
MAX_DEALT = 10**9 - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Jackknife(Replicates):
    survey: Survey
    #: Clusters in the same stratum and group always have the same weight, and make up one slot.
    slot_factors: Array  # (replicates, slots)
    slot_shares: sparse.csr_array  # (units, slots): where each unit's observations were dealt

    def degrees_of_freedom(self, rows: Array) -> float:
        """The design's, but no more than the independent ways in which the rows are reweighted."""
        held = np.bincount(self.unit[rows], minlength=self.n_units) @ self.slot_shares
        factors = self.slot_factors[:, held > 0]
        factors -= factors.mean(axis=1, keepdims=True)  # a common factor moves no share
        rank = np.linalg.matrix_rank(factors @ factors.T, tol=1e-8, hermitian=True)
        return max(min(float(rank), self.survey.degrees_of_freedom(rows)), 1.0)


def jackknife(survey: Survey, arms: list[Array], *, draws: int, seed: int | None) -> Jackknife:
    """`arms` holds the rows of each group of the sample that has a distribution of its own."""
    n_strata, present = len(survey.sampled), len(survey.stratum)
    count = int(min(GROUPS, survey.sampled.sum()))
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    # The absent clusters come last: one by one, or merged into one for each stratum.
    absent = np.arange(n_strata) if survey.is_merged else np.repeat(range(n_strata), survey.absent)
    stratum = np.append(survey.stratum, absent)
    kind = _spread_by(survey, arms, len(stratum))
    if survey.is_merged:
        sizes = np.append(survey.sizes, survey.absent)
        holder, group, dealt = _deal_merged(stratum, kind, sizes, count, rng)
    else:
        holder, dealt = np.arange(len(stratum)), np.ones(len(stratum))
        group = _deal(stratum, kind, count, rng)
    slot = stratum[holder] * count + group
    members = np.bincount(slot, dealt, n_strata * count).reshape(n_strata, count)
    holder, slot, dealt = (each[holder < present] for each in (holder, slot, dealt))
    slots, place = np.unique(slot, return_inverse=True)
    check_size("Strata x groups x groups", len(slots) * count, MAX_WORKING, "Merge some strata.")
    factors, scale = _factors(members, *np.divmod(slots, count))
    if survey.is_merged:  # a row is spread over the slots, and gets the mean of their weights
        unit, shares = survey.unit, sparse.csr_array((dealt / sizes[holder], (holder, place)))
    else:
        unit, shares = place[survey.unit], sparse.eye_array(len(slots), format="csr")
    return Jackknife(
        scheme="jackknife",
        unit=unit,
        n_units=shares.shape[0],
        refits=count,
        seed=seed,
        factors=(shares @ factors.T).T,
        scale=scale,
        mixtures=draws,
        survey=survey,
        slot_factors=factors,
        slot_shares=shares,
    )


def _spread_by(survey: Survey, arms: list[Array], total: int) -> Array:
    """For each cluster, absent ones last, the kind that is to be spread evenly over the groups.

    A small arm that fell into few groups would have a noisy standard error. But an even spread
    also hides the chance variation in an arm's share of the sample. That matters little unless
    the arm is large or there are strata, and then the deal is left to chance.
    """
    present = len(survey.stratum)
    kind = np.zeros(total, dtype=int)
    if len(survey.sampled) == 1:
        kind[present:] = len(arms) + 1
        largest_first = sorted(map(survey.holds, arms), key=survey.sizes.dot, reverse=True)
        for number, holds in enumerate(largest_first, start=1):
            if survey.sizes.dot(holds) < LARGE_ARM:
                kind[:present][holds] = number
    return kind


def _deal(stratum: Array, kind: Array, count: int, rng: np.random.Generator) -> Array:
    """Each cluster's group: they are dealt like cards, stratum by stratum and kind by kind."""
    order = np.lexsort((rng.random(len(stratum)), kind, stratum))
    group = np.empty_like(order)
    group[order] = np.arange(len(order)) % count
    return group


def _deal_merged(
    stratum: Array, kind: Array, sizes: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """`_deal` for units of many observations: a unit, a group, and how many of it go there."""
    check_size("The number of observations", sizes.sum(), MAX_DEALT, "Use the default bootstrap.")
    check_size("Rows x groups", len(sizes) * count, MAX_WORKING, "Use the default bootstrap.")
    dealt, done = np.zeros((len(sizes), count), dtype=np.int64), 0
    order = np.lexsort((kind, stratum))
    starts = np.flatnonzero(np.diff(stratum[order]) | np.diff(kind[order])) + 1
    for merged in np.split(order, starts):
        left = sizes[merged].copy()
        rounds, extra = divmod(int(left.sum()), count)
        hands = rounds + ((np.arange(count) - done) % count < extra)
        done += extra
        for group in np.flatnonzero(hands):
            dealt[merged, group] = rng.multivariate_hypergeometric(left, hands[group])
            left -= dealt[merged, group]
    holder, hand = np.nonzero(dealt)
    return holder, hand, dealt[holder, hand]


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
