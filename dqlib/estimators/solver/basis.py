"""The matrix that the solver works with: a design in the coordinates that suit it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.solver.products import Products


@dataclass(frozen=True, eq=False)
class Lookup:
    """A basis as the product ``rows @ table``. Each row picks a few entries of the short table."""

    rows: sparse.csr_array
    table: "Basis"

    def cross_products(self, columns: Array, weights: Array) -> tuple[Array, Array]:
        """X' diag(weights) columns, for the rare and for the dense columns of the basis X."""
        rows = self.rows
        entries = rows.data * weights.repeat(np.diff(rows.indptr))
        sums = sparse.csr_array((entries, rows.indices, rows.indptr), shape=rows.shape).T @ columns
        return self.table.rare_transposed @ sums, self.table.dense.T @ sums


@dataclass(frozen=True, eq=False)
class Basis:
    """The matrix [rare, dense], a row for each cell. Coefficients have a column for each draw.

    Either part can be empty: the rare dummies of one variable may add up to the constant.
    """

    rare: sparse.csr_array
    dense: Array
    lookup: Lookup | None = None  # the same matrix, if it has a form that is quicker to multiply

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), self.n_rare + self.dense.shape[1]

    @cached_property
    def n_rare(self) -> int:
        return int(self.rare.shape[1])

    @cached_property
    def rare_transposed(self) -> sparse.csc_array:
        return self.rare.T

    def rows(self, chosen: slice | Array) -> "Basis":
        lookup = self.lookup and Lookup(self.lookup.rows[chosen], self.lookup.table)
        return Basis(self.rare[chosen], self.dense[chosen], lookup)

    def __matmul__(self, beta: Array) -> Array:
        if not self.dense.shape[1]:
            return np.asarray(self.rare @ beta)
        index = self.dense @ beta[self.n_rare :]
        if self.n_rare:
            index += self.rare @ beta[: self.n_rare]
        return index

    def transposed_times(self, values: Array) -> Array:
        if not self.n_rare:
            return self.dense.T @ values
        if not self.dense.shape[1]:
            return np.asarray(self.rare_transposed @ values)
        return np.concatenate([self.rare_transposed @ values, self.dense.T @ values])

    @cached_property
    def products(self) -> Products:
        shortcut = partial(self.lookup.cross_products, self.dense) if self.lookup else None
        return Products(self.rare, self.dense, shortcut)

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each column w of `weights`."""
        return self.products.gram(weights)

    def solve(self, weights: Array, right: Array) -> Array:
        """(X' diag(w) X)^-1 r for paired columns."""
        return self.products.solve(weights, right)
