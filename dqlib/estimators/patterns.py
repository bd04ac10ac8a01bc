"""Rows with equal covariates collapse into patterns; a draw then needs only sums of weights."""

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
class ModelMatrix:
    """A constant and the covariates, a row for each row of the sample. Dummy sets are complete."""

    matrix: sparse.csr_array
    shifted: sparse.csr_array | None
    names: list[str]  # of each column
    terms: list[str]  # of each column
    sources: list[Any]  # the data's columns that went in


@dataclass(frozen=True, eq=False)
class Cell:
    """Some rows, whose outcome's distribution a method estimates.

    With covariates and a `target`, it is the distribution that they would have with the covariates
    of those rows (Section 4.2). With an `event`, the curve is P(outcome <= y and event).

    Rows are marked by a flag for each row of the sample. A design with very many cells can list
    their positions instead, if it has the need "every threshold".
    """

    rows: Array
    target: Array | None = None
    is_target: bool = False  # the rows are the very people whom the other cells are adjusted to
    shifted: bool = False  # the target's covariates are moved by the design's shift
    event: Array | None = None

    @cached_property
    def positions(self) -> Array:
        return _positions(self.rows)

    @cached_property
    def target_positions(self) -> Array:
        """Without a target, those of its own rows."""
        return self.positions if self.target is None else _positions(self.target)


def _positions(rows: Array) -> Array:
    return np.flatnonzero(rows) if rows.dtype == bool else rows


@dataclass(frozen=True, eq=False)
class Patterns:
    """The pattern of each fitted row and of each target row, and the patterns' covariates."""

    fit_rows: Array
    target_rows: Array
    fit: Array
    target: Array
    #: The fitted and the target patterns. None if there is no regression to run: without
    #: covariates, if the model is saturated and both share their patterns, or with rows `outside`.
    bases: tuple[Basis, Basis] | None = None
    outside: Array | None = None  # the target rows that the fit cannot predict
    culprits: str = ""

    @classmethod
    def of(cls, matrix: ModelMatrix | None, cell: Cell, model: str, *, refits: bool) -> "Patterns":
        fit_rows = np.flatnonzero(cell.rows)
        rows = fit_rows if cell.target is None else np.flatnonzero(cell.target)
        parametric = model == "poisson" and cell.target is not None
        if matrix is None or cell.target is None:
            constant = Basis(sparse.csr_array((1, 0)), np.ones((1, 1)))
            bases = (constant, constant) if parametric else None
            return cls(fit_rows, rows, np.zeros_like(fit_rows), np.zeros_like(rows), bases)

        predicted = matrix.shifted if cell.shifted else matrix.matrix
        assert predicted is not None
        pattern, covariates = distinct_rows(
            sparse.csr_array(sparse.vstack([matrix.matrix[fit_rows], predicted[rows]]))
        )
        fit_patterns, fit = np.unique(pattern[: len(fit_rows)], return_inverse=True)
        target_patterns, target = np.unique(pattern[len(fit_rows) :], return_inverse=True)
        fitted, targets = covariates[fit_patterns], covariates[target_patterns]
        fit_basis, target_basis, outside = coordinates(fitted, targets, matrix.terms, refits=refits)
        if outside.any():
            culprits = _describe(matrix, unidentified_columns(fitted, targets[outside]))
            return cls(fit_rows, rows, fit, target, None, rows[outside[target]], culprits)
        saturated = (
            fit_basis.shape[1] == len(fit_patterns) and np.isin(target_patterns, fit_patterns).all()
        )
        if saturated and not parametric:
            return cls(fit_rows, rows, fit, np.searchsorted(fit_patterns, target_patterns)[target])
        return cls(fit_rows, rows, fit, target, (fit_basis, target_basis))

    @property
    def coefficients(self) -> int:
        return int(self.bases[0].shape[1] if self.bases else self.fit.max() + 1)


def _describe(matrix: ModelMatrix, columns: Array) -> str:
    columns = np.array([c for c in columns if matrix.terms[c] not in ("constant", "1")] or columns)
    terms = list(dict.fromkeys(matrix.terms[column] for column in columns))
    names = [matrix.names[column] for column in columns]
    return listing(terms) + ("" if names == terms else f" (at {listing(names, 4)})")


@dataclass(frozen=True, eq=False)
class PatternSums:
    """Sums of the bootstrap units' weights, by atom (a level of the outcome within a pattern)."""

    pattern: Array  # of each atom
    level: Array  # of each atom, in increasing order
    to_atoms: sparse.csr_array
    to_patterns: sparse.csr_array  # from atoms
    to_targets: sparse.csr_array

    @classmethod
    def of(
        cls,
        patterns: Patterns,
        level: Array,
        weights: Array,
        unit: Array,
        n_units: int,
        counts: Array | None = None,
    ) -> "PatternSums":
        def adder(position: Array, rows: Array, size: int) -> sparse.csr_array:
            # With a mean weight of one, the log-likelihood measures distance in standard errors.
            scaled = weights[rows] / weights[rows].mean()
            if counts is not None:
                scaled *= counts[rows].mean()
            if size == 1:
                return sparse.csr_array(np.bincount(unit[rows], scaled, n_units)[None])
            by_unit = sparse.csc_array((scaled, (position, unit[rows])), shape=(size, n_units))
            return by_unit.tocsr()  # this way round, no long row has to be sorted

        n_patterns = int(patterns.fit.max()) + 1
        atom, atoms = pd.factorize(level[patterns.fit_rows] * n_patterns + patterns.fit, sort=True)
        pattern, count = atoms % n_patterns, len(atoms)
        n_targets = patterns.bases[1].shape[0] if patterns.bases else n_patterns
        return cls(
            pattern,
            atoms // n_patterns,
            adder(atom, patterns.fit_rows, count),
            sparse.csr_array((np.ones(count, dtype=np.float32), (pattern, np.arange(count)))),
            adder(patterns.target, patterns.target_rows, n_targets),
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
        return np.asarray(self.to_patterns @ self.sample_atoms)

    @cached_property
    def sample_shares(self) -> Array:
        return self.shares(self.full_sample)

    @cached_property
    def target_weight(self) -> float:
        return float(self.to_targets.sum())

    def present(self, total: Array) -> Array:
        """Which patterns have a row in each draw, given the patterns' `total` weights."""
        return np.asarray(total > 10 * TRACE * self.sample_total)

    def shares(self, weights: Array) -> Array:
        """The distribution of the covariates: each target pattern's share of the weight."""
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
    """A saturated model: under any link, each pattern's empirical distribution function."""

    def __init__(self, tally: PatternSums, thresholds: Array) -> None:
        self.tally, self.count = tally, len(thresholds)
        atoms = np.arange(len(tally.level))
        shape = (self.count + 2, len(atoms))
        self.to_levels = sparse.csr_array((np.ones(len(atoms)), (tally.level, atoms)), shape=shape)
        self.estimate = self.draws(tally.full_sample)

    def draws(self, weights: Array) -> Values:
        atoms, shares = self.tally.to_atoms @ weights, self.tally.shares(weights)
        total = self.tally.to_patterns @ atoms
        mass = self.to_levels @ (atoms * (shares / total)[self.tally.pattern])
        lost = np.asarray(~self.tally.present(total).all(axis=0))
        return Values(mass[: self.count].cumsum(axis=0).T, lost=lost)
