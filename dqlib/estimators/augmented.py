"""Augmented inverse-probability weighting: one step that moves a cell to a target's covariates.

The base weights come from a propensity score. A ridge regression of the response on the same basis
corrects what they leave unbalanced, which turns them into final weights that serve every response.
The draws refit neither model. docs/covariates.md has the formulas.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, optimize, sparse, special

from dqlib.bands.steps import Array
from dqlib.estimators.interface import Estimates, Estimator, Resampler
from dqlib.estimators.totals import Totals

#: The penalty on each squared slope, of a covariate with variance one. It is worth one row.
RIDGE = 1.0
#: Up to this total leverage of a cluster, the first two terms of a series correct its residuals.
SLIGHT_LEVERAGE = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """The sample, as the weighting sees it."""

    basis: Array  # standardised, and without a constant
    weights: Array
    counts: Array  # of the observations in each row, which share its weight
    clusters: Array | None

    def in_observations(self, rows: Array) -> Array:
        """The weights of some rows, scaled so that an observation has one on average."""
        weights = self.weights[rows]
        return np.asarray(weights * (self.counts[rows].sum() / weights.sum()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighting:
    """One cell, moved to one target. The arrays of weights go by its `rows`, and sum to one."""

    sample: Rows
    rows: Array  # positions in the sample, as is the `target`
    target: Array
    base: Array
    final: Array  # some can be negative
    corrected: Array  # the final weights of the residuals, allowing for their leverage
    centre: Array  # of the basis in the cell
    inverse: Array  # of the regression's penalised normal equations

    @classmethod
    def of(cls, sample: Rows, rows: Array, target: Array) -> "Reweighting":
        weights = sample.in_observations(rows)
        base = weights * _odds(sample, rows, target)
        base /= base.sum()
        centre = weights @ sample.basis[rows] / weights.sum()
        centred = sample.basis[rows] - centre
        inverse = np.linalg.inv((centred.T * weights) @ centred + RIDGE * np.eye(len(centre)))
        wanted = np.average(sample.basis[target], axis=0, weights=sample.weights[target])
        final = base + weights * (centred @ (inverse @ (wanted - centre - base @ centred)))
        # The hat matrix is this times its transpose. The small-sample correction of the draws
        # already allows for the constant.
        root = centred @ np.linalg.cholesky(inverse) * np.sqrt(weights)[:, None]
        if sample.clusters is None:
            corrected = final / (1 - np.einsum("ik,ik->i", root, root) / sample.counts[rows])
        else:
            scaled = _for_clusters(final / np.sqrt(weights), root, sample.clusters[rows])
            corrected = scaled * np.sqrt(weights)
        return cls(
            sample=sample,
            rows=rows,
            target=target,
            base=base,
            final=final,
            corrected=corrected,
            centre=centre,
            inverse=inverse,
        )

    def regressors(self) -> Array:
        """The array (1 + slopes, rows) whose product with a response is its mean and its slopes."""
        weights = self.sample.in_observations(self.rows)
        slopes = self.inverse @ (self.sample.basis[self.rows] - self.centre).T
        return np.asarray(np.vstack([np.full(len(weights), 1 / weights.sum()), slopes]) * weights)


def _odds(sample: Rows, rows: Array, target: Array) -> Array:
    """P(target | x) / P(cell | x) in the cell's rows, from a logit; up to √n times the mean."""
    is_member, is_target = np.zeros((2, len(sample.weights)), dtype=bool)
    is_member[rows], is_target[target] = True, True
    both = np.flatnonzero(is_member | is_target)
    if len(both) == len(rows) or not sample.basis.shape[1]:
        return np.ones(len(rows))
    matrix = np.column_stack([np.ones(len(both)), sample.basis[both]])
    weights, member = sample.in_observations(both), is_member[both]

    def loss(beta: Array) -> tuple[float, Array]:
        index = matrix @ beta
        value = weights @ (np.logaddexp(0, index) - member * index)
        return value, (weights * (special.expit(index) - member)) @ matrix

    def curvature(beta: Array) -> Array:
        chance = special.expit(matrix @ beta)
        return np.asarray((matrix.T * (weights * chance * (1 - chance))) @ matrix)

    beta = penalised_minimum(loss, curvature, np.append(0, np.full(matrix.shape[1] - 1, RIDGE)))
    odds = np.exp(-np.clip(matrix[member] @ beta, -30, 30)) + is_target[rows]
    most = np.sqrt(sample.counts[rows].sum()) * np.average(odds, weights=sample.weights[rows])
    return np.asarray(np.minimum(odds, most))


def penalised_minimum(
    loss: Callable[[Array], tuple[float, Array]], curvature: Callable[[Array], Array], ridge: Array
) -> Array:
    """Of a convex `loss`, which also gives its gradient, plus half of `ridge` times the squares."""

    def penalised(beta: Array) -> tuple[float, Array]:
        value, gradient = loss(beta)
        return value + ridge @ beta**2 / 2, gradient + ridge * beta

    found = optimize.minimize(
        penalised,
        np.zeros(len(ridge)),
        jac=True,
        hess=lambda beta: curvature(beta) + np.diag(ridge),
        method="trust-exact",
        options={"gtol": 1e-7},
    )
    return np.asarray(found.x)


def _for_clusters(values: Array, root: Array, clusters: Array) -> Array:
    """(I - H)^(-1/2) times the values, with H each cluster's block of the hat matrix (CR2)."""
    cluster = np.unique(clusters, return_inverse=True)[1]
    sums = sparse.csr_array((values, (cluster, np.arange(len(values))))) @ root
    corrected = values + np.einsum("ik,ik->i", root, sums[cluster]) / 2
    leverages = np.bincount(cluster, np.einsum("ik,ik->i", root, root))
    for members in (cluster == each for each in np.flatnonzero(leverages > SLIGHT_LEVERAGE)):
        directions, lengths, _ = linalg.svd(root[members], full_matrices=False)
        gains = 1 / np.sqrt(1 - lengths**2) - 1
        corrected[members] = values[members] + directions @ (gains * (values[members] @ directions))
    return np.asarray(corrected)


@dataclass(frozen=True, eq=False)
class ByUnit:
    """Sums over some rows of a few columns, each row times its unit's weight."""

    units: Array
    sums: Array  # (column, those units)

    @classmethod
    def of(cls, unit: Array, weights: Array, columns: Array) -> "ByUnit":
        """The first sum is that of the `weights` alone; the others are of their products."""
        units, position = np.unique(unit, return_inverse=True)
        adder = sparse.csr_array((weights, (position, np.arange(len(unit)))))
        return cls(units, np.vstack([adder.sum(axis=1), (adder @ columns).T]))

    def __call__(self, weights: Array) -> Array:
        return np.asarray(self.sums @ weights[self.units])


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """A reweighted cell's curve, and its draws.

    A draw moves it by the change in the model's mean over the target, and by the change in the
    weighted mean of the cell's residuals. With no covariates that is the draw of a plain share.
    """

    estimate: Array
    coefficients: Array  # (1 + slopes, threshold)
    responses: Callable[[Array], Array]  # their sums, each row with its `corrected` weight
    of_target: ByUnit  # the basis
    of_cell: ByUnit  # the centred basis, with the `corrected` weights
    totals: ByUnit  # of the base weights, and of the final ones

    @classmethod
    def of(
        cls,
        moved: Reweighting,
        unit: Array,
        *,
        estimate: Array,
        coefficients: Array,
        responses: Callable[[Array], Array],
    ) -> "Curve":
        sample, rows, target = moved.sample, moved.rows, moved.target
        return cls(
            estimate=estimate,
            coefficients=coefficients,
            responses=responses,
            of_target=ByUnit.of(unit[target], sample.weights[target], sample.basis[target]),
            of_cell=ByUnit.of(unit[rows], moved.corrected, sample.basis[rows] - moved.centre),
            totals=ByUnit.of(unit[rows], moved.base, (moved.final / moved.base)[:, None]),
        )

    def __call__(self, weights: Array) -> Array:
        """`weights` has the sample's own in its first column. The result is (draws, thresholds)."""
        target = self.of_target(weights)
        predicted = self.coefficients[1:].T @ (target[1:] / target[0])
        residuals = self.responses(weights) - self.coefficients.T @ self.of_cell(weights)
        base, final = self.totals(weights)
        moves = predicted - predicted[:, :1] + (residuals - residuals[:, :1] * final) / base
        return np.asarray(self.estimate + moves[:, 1:].T)


def shares_curve(
    moved: Reweighting, level: Array, n_thresholds: int, resampling: Resampler
) -> Curve:
    """`level` is, for each row of the sample, the first threshold at which its response is one."""
    own, shape = level[moved.rows], (n_thresholds + 1,)

    def cumulated(values: Array) -> Array:
        return np.bincount(own, values, n_thresholds + 1)[:-1].cumsum()

    by_level = Totals.among(moved.corrected, (own,), shape, resampling.unit[moved.rows], resampling)
    return Curve.of(
        moved,
        resampling.unit,
        estimate=cumulated(moved.final),
        coefficients=np.array([*map(cumulated, moved.regressors())]),
        responses=partial(_at_or_below, by_level),
    )


def _at_or_below(by_level: Totals, weights: Array) -> Array:
    return by_level(weights)[:-1].cumsum(axis=0)


@dataclass(frozen=True, eq=False)
class Augmented(Estimator):
    curves: Mapping[Hashable, Curve]

    @property
    def length(self) -> int:
        return sum(len(curve.estimate) for curve in self.curves.values())

    def __call__(self, weights: Array) -> Estimates:
        weights = np.hstack([np.ones((len(weights), 1)), weights])
        return Estimates(
            cdfs={key: curve(weights) for key, curve in self.curves.items()},
            masses={key: curve.of_target(weights)[0, 1:] for key, curve in self.curves.items()},
        )
