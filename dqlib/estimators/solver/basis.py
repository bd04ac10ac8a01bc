"""The matrix X that the solver works with, and its products: X b, X' v and X' diag(w) X."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array

#: The most products, over all patterns and pairs of columns, that a design keeps in a table.
TABLE_BUDGET = 2**22
#: The numbers that are worked on at a time, so that they stay in the processor's cache: in a
#: slice of a block of draws, and in a chunk of cross products.
SLICE_BUDGET, CHUNK_BUDGET = 2**16, 2**15
#: A whisker of ridge, relative to the diagonal, with which the equations survive separation.
WHISKER = 1e-12


@dataclass(frozen=True, eq=False)
class Lookup:
    """A basis as the product ``rows @ table``. Each row picks a few entries of the short table."""

    rows: sparse.csr_array
    table: "Basis"


@dataclass(frozen=True, eq=False)
class Basis:
    """The matrix [rare, dense], a row for each pattern. Coefficients have a column for each draw.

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
    def products(self) -> "CrossProducts":
        return CrossProducts(self.rare, self.dense, self.lookup)


class CrossProducts:
    """The cross products of the matrix [rare, dense], whose rare columns are dummies.

    Each is a weighted sum over the patterns. Where the terms of those sums fit in a table, one
    matrix product serves many columns of weights at once. Where they do not, a `lookup` may help.
    """

    def __init__(self, rare: sparse.csr_array, dense: Array, lookup: Lookup | None) -> None:
        self._rare, self._dense, self._lookup = rare, dense, lookup
        k, d = rare.shape[1], dense.shape[1]
        meet = (rare.T @ rare).toarray() > 0
        self._meetings = np.flatnonzero(meet)
        self.apart = _never_together(meet)
        self._rest = np.setdiff1d(np.arange(k + d), self.apart)

        # The sums are a zero, then those of rare x rare, of rare x dense and of dense x dense.
        among_rare = meet * np.cumsum(meet).reshape(k, k)
        mixed = 1 + meet.sum() + np.arange(k * d).reshape(k, d)
        among_dense = 1 + meet.sum() + k * d + pair_positions(d)
        self._positions = np.block([[among_rare, mixed], [mixed.T, among_dense]])
        self._across = self._positions[np.ix_(self._rest, self.apart)]
        self._among_rest = self._positions[np.ix_(self._rest, self._rest)]

        self._rare_table = self._dense_tables = None
        if np.sum(np.diff(rare.indptr) ** 2.0) <= TABLE_BUDGET:
            self._rare_table = _pattern_products(rare, rare)[self._meetings]
        if fits_in_table(rare, dense):
            mixed_table = _pattern_products(rare, sparse.csr_array(dense))
            self._dense_tables = mixed_table, pair_products(np.ascontiguousarray(dense.T))

    @property
    def tabulated(self) -> bool:
        """Whether many columns of weights cost far less together than one by one."""
        return self._rare_table is not None and self._dense_tables is not None

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each column w of `weights`."""
        return self._sums(weights).take(self._positions, axis=1)

    def solve(self, weights: Array, right: Array) -> Array:
        """Solve the equations of each column of `weights` for the same column of `right`."""
        sums = self._sums(weights)
        size = max(2 * CHUNK_BUDGET // max(len(right) * len(self._rest), 1), 1)
        solved = [self._eliminate(sums[few], right[:, few]) for few in in_steps(len(sums), size)]
        return np.hstack(solved)

    def _eliminate(self, sums: Array, right: Array) -> Array:
        """The categories of one variable never meet, so their block is diagonal, and goes first."""
        apart, rest, on_diagonal = self.apart, self._rest, np.diag(self._positions)
        sums[:, on_diagonal] += WHISKER * (np.abs(sums[:, on_diagonal]) + 1e-40)
        pivots = sums[:, on_diagonal[apart]]
        across = sums.take(self._across, axis=1, mode="wrap")  # the quickest mode; none wraps
        multiples = across / pivots[:, None, :]
        reduced = sums.take(self._among_rest, axis=1, mode="wrap")
        reduced -= multiples @ across.swapaxes(1, 2)
        reduced_right = right.T[:, rest, None] - multiples @ right.T[:, apart, None]

        scale = 1 / np.sqrt(np.abs(sums[:, on_diagonal[rest], None]) + 1e-40)
        reduced *= scale * scale.swapaxes(1, 2)
        solved = np.linalg.solve(reduced, reduced_right * scale) * scale
        solution = np.empty(right.shape)
        solution[rest] = solved[..., 0].T
        solution[apart] = (right.T[:, apart] / pivots - (solved.swapaxes(1, 2) @ multiples)[:, 0]).T
        return solution

    def _sums(self, weights: Array) -> Array:
        """The distinct cross products, in a row for each column of `weights`."""
        if self._rare_table is None:
            among_rare = np.column_stack([self._among_rare(w) for w in weights.T])
        else:
            among_rare = self._rare_table @ weights
        if self._dense_tables is None:
            others = [np.column_stack([self._with_dense(w) for w in weights.T])]
        else:
            others = [table @ weights for table in self._dense_tables]
        return np.hstack([np.zeros((weights.shape[1], 1)), among_rare.T, *(x.T for x in others)])

    def _among_rare(self, weights: Array) -> Array:
        products = self._rare.T @ (self._rare * weights[:, None])
        return np.asarray(products.toarray().take(self._meetings))

    def _with_dense(self, weights: Array) -> Array:
        mixed, among_dense = (
            self._looked_up(self._lookup, weights) if self._lookup else self._multiplied(weights)
        )
        return np.append(mixed, among_dense[np.triu_indices(len(among_dense))])

    def _looked_up(self, lookup: Lookup, weights: Array) -> tuple[Array, Array]:
        rows = lookup.rows
        entries = rows.data * weights.repeat(np.diff(rows.indptr))
        weighted = sparse.csr_array((entries, rows.indices, rows.indptr), shape=rows.shape)
        sums = weighted.T @ self._dense
        return lookup.table.rare_transposed @ sums, lookup.table.dense.T @ sums

    def _multiplied(self, weights: Array) -> tuple[Array, Array]:
        mixed: Any = 0
        among_dense: Any = 0
        for rows, dummies in self._chunks:
            weighted = np.einsum("ij,i->ij", self._dense[rows], weights[rows])
            mixed += dummies @ weighted
            among_dense += self._dense[rows].T @ weighted
        return mixed, among_dense

    @cached_property
    def _chunks(self) -> list[tuple[slice, sparse.csc_array]]:
        size = max(CHUNK_BUDGET // max(self._dense.shape[1], 1), 1024)
        return [(rows, self._rare[rows].T) for rows in in_steps(len(self._dense), size)]


def _pattern_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """For each column of `first` and each of `second`, a row with their product in each pattern."""
    entries = first.tocoo()
    partners = second[entries.row].tocoo()
    pair = entries.col[partners.row].astype(np.int64) * second.shape[1] + partners.col
    products = entries.data[partners.row] * partners.data
    shape = (first.shape[1] * second.shape[1], first.shape[0])
    return sparse.csr_array((products, (pair, entries.row[partners.row])), shape=shape)


def _never_together(meet: Array) -> Array:
    """Many dummies of which no two `meet` in a pattern."""
    chosen = np.zeros(len(meet), dtype=bool)
    for dummy in np.argsort(meet.sum(axis=1), kind="stable"):
        chosen[dummy] = not meet[dummy, chosen].any()
    return np.flatnonzero(chosen)


def fits_in_table(rare: sparse.csr_array, dense: Array) -> bool:
    """Whether all patterns' products of the dense columns with every column can be kept."""
    patterns, width = dense.shape
    return bool(patterns * width**2 / 2 + rare.nnz * width <= TABLE_BUDGET)


def pair_products(columns: Array) -> Array:
    """The product of each row of `columns` with itself and with each later row."""
    products = [column * columns[i:] for i, column in enumerate(columns)]
    return np.concatenate(products) if products else columns


@cache
def pair_positions(width: int) -> Array:
    """For each entry of a symmetric matrix, its row in `pair_products`."""
    positions = np.zeros((width, width), dtype=int)
    positions[np.triu_indices(width)] = np.arange(width * (width + 1) // 2)
    return np.maximum(positions, positions.T)


def in_steps(length: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, length, step)]


def cuts(patterns: int, draws: int) -> list[slice]:
    """The slices of the patterns in which a block of draws is worked on."""
    return in_steps(patterns, max(SLICE_BUDGET // draws, 512))


def dot(a: Array, b: Array) -> Array:
    """The product of each column of `a` with the same column of `b`."""
    return np.asarray(np.einsum("ib,ib->b", a, b))


def with_ones(change: Array) -> Array:
    """The coefficients of a design whose last column is the index of the full-sample fit."""
    return np.concatenate([change, np.ones((1, change.shape[1]), dtype=np.float32)])
