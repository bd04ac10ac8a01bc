"""Rows with equal covariates collapse into cells; a draw then needs only sums of weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.errors import listing
from dqlib.estimators.interface import TRACE
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.coordinates import coordinates, distinct_rows, unidentified_columns


@dataclass(frozen=True, eq=False)
class Design:
    """A constant and the covariates, a row for each row of the sample. Dummy sets are complete."""

    matrix: sparse.csr_array
    shifted: sparse.csr_array | None
    names: list[str]  # of each column
    terms: list[str]  # of each column
    sources: list[Any]  # the data's columns that went in


@dataclass(frozen=True, eq=False)
class Average:
    """A conditional distribution fitted on some rows and averaged over some rows (Section 4.2).

    With no `over` it is the empirical distribution of the rows. With `event`, the function is
    P(outcome <= y and event).
    """

    fit: Array
    over: Array | None = None
    shifted: bool = False
    event: Array | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """The cell of each fitted row and of each target row, and the cells' covariates."""

    fit_rows: Array
    target_rows: Array
    fit: Array
    target: Array
    #: The fitted and the target cells. None if there is no regression to run: without covariates,
    #: if the model is saturated and both share their cells, or if some rows are `outside`.
    bases: tuple[Basis, Basis] | None = None
    outside: Array | None = None  # the target rows that the fit cannot predict
    culprits: str = ""

    @classmethod
    def of(cls, design: Design | None, average: Average, model: str, *, refits: bool) -> "Cells":
        fit_rows = np.flatnonzero(average.fit)
        rows = fit_rows if average.over is None else np.flatnonzero(average.over)
        parametric = model == "poisson" and average.over is not None
        if design is None or average.over is None:
            constant = Basis(sparse.csr_array((1, 0)), np.ones((1, 1)))
            bases = (constant, constant) if parametric else None
            return cls(fit_rows, rows, np.zeros_like(fit_rows), np.zeros_like(rows), bases)

        predicted = design.shifted if average.shifted else design.matrix
        assert predicted is not None
        cell, covariates = distinct_rows(
            sparse.csr_array(sparse.vstack([design.matrix[fit_rows], predicted[rows]]))
        )
        fit_cells, fit = np.unique(cell[: len(fit_rows)], return_inverse=True)
        target_cells, target = np.unique(cell[len(fit_rows) :], return_inverse=True)
        fitted, targets = covariates[fit_cells], covariates[target_cells]
        fit_basis, target_basis, outside = coordinates(fitted, targets, design.terms, refits=refits)
        if outside.any():
            culprits = _describe(design, unidentified_columns(fitted, targets[outside]))
            return cls(fit_rows, rows, fit, target, None, rows[outside[target]], culprits)
        saturated = fit_basis.shape[1] == len(fit_cells) and np.isin(target_cells, fit_cells).all()
        if saturated and not parametric:
            return cls(fit_rows, rows, fit, np.searchsorted(fit_cells, target_cells)[target])
        return cls(fit_rows, rows, fit, target, (fit_basis, target_basis))

    @property
    def coefficients(self) -> int:
        return int(self.bases[0].shape[1] if self.bases else self.fit.max() + 1)


def _describe(design: Design, columns: Array) -> str:
    columns = np.array([c for c in columns if design.terms[c] not in ("constant", "1")] or columns)
    terms = list(dict.fromkeys(design.terms[column] for column in columns))
    names = [design.names[column] for column in columns]
    return listing(terms) + ("" if names == terms else f" (at {listing(names, 4)})")


@dataclass(frozen=True, eq=False)
class CellSums:
    """Sums of the bootstrap units' weights, by atom (a level of the outcome within a cell)."""

    cell: Array  # of each atom
    level: Array  # of each atom, in increasing order
    to_atoms: sparse.csr_array
    to_cells: sparse.csr_array  # from atoms
    to_targets: sparse.csr_array

    @classmethod
    def of(
        cls,
        cells: Cells,
        level: Array,
        weights: Array,
        unit: Array,
        n_units: int,
        counts: Array | None = None,
    ) -> "CellSums":
        def adder(position: Array, rows: Array, size: int) -> sparse.csr_array:
            # With a mean weight of one, the log-likelihood measures distance in standard errors.
            scaled = weights[rows] / weights[rows].mean()
            if counts is not None:
                scaled *= counts[rows].mean()
            if size == 1:
                return sparse.csr_array(np.bincount(unit[rows], scaled, n_units)[None])
            by_unit = sparse.csc_array((scaled, (position, unit[rows])), shape=(size, n_units))
            return by_unit.tocsr()  # this way round, no long row has to be sorted

        n_cells = int(cells.fit.max()) + 1
        atom, atoms = pd.factorize(level[cells.fit_rows] * n_cells + cells.fit, sort=True)
        cell, count = atoms % n_cells, len(atoms)
        n_targets = cells.bases[1].shape[0] if cells.bases else n_cells
        return cls(
            cell,
            atoms // n_cells,
            adder(atom, cells.fit_rows, count),
            sparse.csr_array((np.ones(count, dtype=np.float32), (cell, np.arange(count)))),
            adder(cells.target, cells.target_rows, n_targets),
        )

    @property
    def full_sample(self) -> Array:
        """The weights of the units in the sample itself, as a block of one draw."""
        return np.ones((self.to_atoms.shape[1], 1))

    @cached_property
    def sample_atoms(self) -> Array:
        return np.asarray(self.to_atoms @ self.full_sample)

    @cached_property
    def sample_total(self) -> Array:
        return np.asarray(self.to_cells @ self.sample_atoms)

    @cached_property
    def sample_shares(self) -> Array:
        return self.shares(self.full_sample)

    @cached_property
    def target_weight(self) -> float:
        return float(self.to_targets.sum())

    def present(self, total: Array) -> Array:
        """Which cells have a row in each draw, given the cells' `total` weights."""
        return np.asarray(total > 10 * TRACE * self.sample_total)

    def shares(self, weights: Array) -> Array:
        """The distribution of the covariates: each target cell's share of the weight."""
        if self.to_targets.shape[0] == 1:
            return np.ones((1, weights.shape[1]))
        mass = self.to_targets @ weights
        mass /= mass.sum(axis=0)
        return np.asarray(mass)


@dataclass(frozen=True, eq=False)
class Values:
    """One distribution function (draws, thresholds), and the trouble met in each draw."""

    cdf: Array
    failed: int = 0  # fits that did not converge
    lost: Array | bool = False  # the draw has no row of some category
    multimodal: int = 0  # regressions whose likelihood may have several peaks in a draw


class Frequencies:
    """A saturated model: under any link, each cell's empirical distribution function."""

    def __init__(self, tally: CellSums, thresholds: Array) -> None:
        self.tally, self.count = tally, len(thresholds)
        atoms = np.arange(len(tally.level))
        shape = (self.count + 2, len(atoms))
        self.to_levels = sparse.csr_array((np.ones(len(atoms)), (tally.level, atoms)), shape=shape)
        self.estimate = self.draws(tally.full_sample)

    def draws(self, weights: Array) -> Values:
        atoms, shares = self.tally.to_atoms @ weights, self.tally.shares(weights)
        total = self.tally.to_cells @ atoms
        mass = self.to_levels @ (atoms * (shares / total)[self.tally.cell])
        lost = np.asarray(~self.tally.present(total).all(axis=0))
        return Values(mass[: self.count].cumsum(axis=0).T, lost=lost)
