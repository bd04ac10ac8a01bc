"""What the regression models share: sums by cell, and the derivative of an estimate."""

from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.cells import CellSums
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.coordinates import independent_columns
from dqlib.estimators.solver.guide import Guide
from dqlib.estimators.solver.links import Link


@dataclass(frozen=True, eq=False)
class Fit:
    """The full-sample fit behind one threshold."""

    value: float
    beta: Array | None = None  # None if the threshold leaves all rows on one side
    slope: Array | None = None  # of the value, in the coefficients
    guide: Guide | None = None
    failed: bool = False


@dataclass(frozen=True, eq=False)
class Regression:
    """What the two regression models share. A subclass says what is fitted and what predicted."""

    tally: CellSums
    basis: Basis
    targets: Basis
    thresholds: Array

    def sums(self, response: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted sum of each atom's `response` by cell, and the cells' total weights."""
        atoms = self.tally.to_atoms @ weights
        return self.tally.to_cells @ (atoms * response[:, None]), self.tally.to_cells @ atoms

    def linearise(self, link: Link, response: Array, fit: Fit, predictions: Array) -> Array:
        """The derivative of one threshold's estimate in each unit's weight."""
        tally = self.tally
        assert fit.beta is not None
        assert fit.slope is not None
        index = self.basis @ fit.beta
        curvature = link.observed_curvature(index, *self.sums(response, tally.full_sample))
        leverage = (self.basis @ self.basis.solve(curvature, fit.slope))[tally.cell]
        residual, _ = link.score(index[tally.cell], response[:, None], np.ones_like(leverage))
        through_covariates = tally.to_targets.T @ (predictions - fit.value) / tally.target_weight
        return np.ravel(tally.to_atoms.T @ (leverage * residual) + through_covariates)

    def loses_rank(self, total: Array) -> Array:
        """Which draws leave a coefficient without any row, given the cells' `total` weights."""
        present = self.tally.present(total)
        lost = np.zeros(total.shape[1], dtype=bool)
        for draw in np.flatnonzero(~present.all(axis=0)):
            gram = self.basis.gram(present[:, [draw]].astype(float))[0]
            lost[draw] = len(independent_columns(gram)) < self.basis.shape[1]
        return lost
