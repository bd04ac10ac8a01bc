"""A cutoff's bandwidth for the whole distribution.

It follows the three steps of Calonico, Cattaneo and Titiunik (2014) for a local linear fit with a
triangular kernel, with the variances and the squared biases summed over several responses.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from dqlib.bands.steps import Array

#: The rule of thumb's constant for the triangular kernel.
KERNEL = 2.576
#: The distinct scores that a pilot bandwidth must reach on each side, and the final one.
PILOT_SCORES, FINAL_SCORES = 10, 4
#: A side needs so many for the highest pilot, a quartic, to leave residuals.
FEWEST_SCORES = 6
#: The fewest effective rows on a side at the chosen bandwidth.
FEWEST_EFFECTIVE = 5


class Fit(NamedTuple):
    """A local polynomial in distance / bandwidth, on the nearest `rows` of one side."""

    rows: Array
    smoother: Array  # (power, row): the coefficients are this times a response
    residuals: Array  # (row, response), with the HC2 correction for their leverage


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    offsets: Array  # of each row from the cutoff, with its sign
    responses: Array  # (row, response)
    weights: Array
    counts: Array  # of the observations in each row, which share its weight
    clusters: Array | None

    @cached_property
    def sides(self) -> list[Array]:
        """The rows below the cutoff and those above it, the nearest first."""
        order = np.argsort(np.abs(self.offsets))
        return [order[self.offsets[order] < 0], order[self.offsets[order] >= 0]]

    @cached_property
    def distances(self) -> list[Array]:
        """The distinct ones of each side."""
        return [np.unique(np.abs(self.offsets[rows])) for rows in self.sides]

    def reaching(self, count: int) -> float:
        """The distance of the farther side's so-manieth score, or of its last."""
        return float(max(each[:count][-1] for each in self.distances))

    @property
    def floor(self) -> float:
        """The least bandwidth, which gives the last of the `FINAL_SCORES` some weight."""
        return (self.reaching(FINAL_SCORES) + self.reaching(FINAL_SCORES + 1)) / 2

    def fit(self, side: int, bandwidth: float, order: int) -> Fit:
        rows = self.sides[side]
        rows = rows[: np.searchsorted(np.abs(self.offsets[rows]), bandwidth)]
        place = self.offsets[rows] / bandwidth
        powers = np.vander(place, order + 1, increasing=True)
        weighted = powers.T * (self.weights[rows] * (1 - np.abs(place)))
        smoother = np.linalg.pinv(weighted @ powers, hermitian=True) @ weighted
        leverage = np.einsum("ik,ki->i", powers, smoother) / self.counts[rows]
        residuals = self.responses[rows] - powers @ (smoother @ self.responses[rows])
        return Fit(rows, smoother, residuals / np.sqrt(np.maximum(1 - leverage, 1e-6))[:, None])

    def effective(self, bandwidth: float) -> float:
        """Kish's number of rows behind the quadratic at the cutoff, on the side that has fewer."""
        fits = (self.fit(side, bandwidth, 2) for side in (0, 1))
        return float(1 / max(each.smoother[0] ** 2 @ (1 / self.counts[each.rows]) for each in fits))

    def variance(self, rows: Array, weights: Array, residuals: Array) -> Array:
        """Of each response's sum over these rows, with these weights."""
        if self.clusters is None:
            return np.asarray(weights**2 / self.counts[rows] @ residuals**2)
        adder = sparse.csr_array((weights, (self.clusters[rows], np.arange(len(rows)))))
        return np.asarray(np.sum((adder @ residuals) ** 2, axis=0))


def least_error_bandwidth(scores: Scores, *, of_each_side: bool) -> float:
    """That of the jump in a local linear fit; or `of_each_side`, where biases cannot cancel."""
    offsets, counts = scores.offsets, scores.counts
    mean = np.average(offsets, weights=counts)
    deviation = np.sqrt(counts @ (offsets - mean) ** 2 / (counts.sum() - 1))
    quartiles = np.quantile(offsets, [0.25, 0.75], weights=counts, method="inverted_cdf")
    spread = min(deviation, np.ptp(quartiles) / 1.349 or np.inf)
    ranges = [each[-1] + 1e-8 * deviation for each in scores.distances]

    def in_bounds(bandwidth: float) -> float:
        return float(np.clip(bandwidth, scores.reaching(PILOT_SCORES) * 1.001, max(ranges)))

    first = in_bounds(KERNEL * spread * sum(map(len, scores.distances)) ** -0.2)

    def step(order: int, derivative: int, pilots: list[float], *, is_regularised: bool) -> float:
        """The best bandwidth for one derivative. The bias comes from a fit of the next order."""
        variance, biases, noise = 0.0, [], 0.0
        for side, pilot in enumerate(pilots):
            own, higher = scores.fit(side, first, order), scores.fit(side, pilot, order + 1)
            weights, leading = own.smoother[derivative], higher.smoother[-1] / pilot ** (order + 1)
            constant = weights @ (offsets[own.rows] / first) ** (order + 1)
            variance += first * scores.variance(own.rows, weights, own.residuals).sum()
            biases.append(constant * leading @ scores.responses[higher.rows])
            noise += constant**2 * scores.variance(higher.rows, leading, higher.residuals).sum()
        squared = np.sum(np.square(biases if of_each_side else biases[1] - biases[0]))
        squared = 2 * (order + 1 - derivative) * (squared + 3 * noise * is_regularised)
        if not (squared and variance):
            return float(max(ranges))
        return float(((2 * derivative + 1) * variance / squared) ** (1 / (2 * order + 3)))

    third = in_bounds(step(3, 3, ranges, is_regularised=False))
    second = in_bounds(step(2, 2, [third, third], is_regularised=True))
    return min(step(1, 0, [second, second], is_regularised=True), max(ranges))


def chosen_bandwidth(scores: Scores) -> float:
    """For the local quadratic, which corrects the bias that a line has at its best bandwidth."""
    if min(map(len, scores.distances)) < FEWEST_SCORES:
        return 1.25 * scores.reaching(FEWEST_SCORES)
    best = max(least_error_bandwidth(scores, of_each_side=True), scores.floor)
    # Across a gap beside the cutoff, a narrow fit rests on next to no rows.
    while best < scores.reaching(len(scores.offsets)) and scores.effective(best) < FEWEST_EFFECTIVE:
        best *= 1.25
    return scores.floor if best == scores.floor else float(f"{best:.4g}")


def p_value_of_one_jump(scores: Scores, wide: float, narrow: float) -> float:
    """Whether two bandwidths give the same jumps: in each response, and in their sum."""
    rows, weights, residuals = [], [], []
    for side, sign in enumerate((-1, 1)):
        outer, inner = scores.fit(side, wide, 2), scores.fit(side, narrow, 2)
        nearer = np.pad(inner.smoother[0], (0, len(outer.rows) - len(inner.rows)))
        rows.append(outer.rows)
        weights.append(sign * (outer.smoother[0] - nearer))
        residuals.append(outer.residuals)
    both, weight, residual = map(np.concatenate, (rows, weights, residuals))
    gaps = weight @ scores.responses[both]
    variances = scores.variance(both, weight, np.column_stack([residual, residual.sum(axis=1)]))
    z = np.append(gaps, gaps.sum()) / np.sqrt(variances + 1e-12)
    # The sum is the likeliest to show a difference, and gets half of the level.
    return float(4 * min(special.ndtr(-abs(z[-1])), len(gaps) * special.ndtr(-np.abs(z).max())))
