"""A design in single precision, cut so that the work on a block of draws stays in the cache."""

from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.links import Link

#: The numbers in one slice of a block of draws.
SLICE_BUDGET = 2**16
#: Weights of up to this many numbers are not worth cutting into slices.
SMALL_BLOCK = 2**19
#: The rows of a lookup that are summed at a time. Each sum fills a whole table, so they are many.
LOOKUP_ROWS = 2**14
#: Up to this many rare dummies cost less as dense columns.
FEW_DUMMIES = 16

Part = tuple[slice, Basis]


def cuts(cells: int, draws: int) -> list[slice]:
    return _in_steps(cells, max(SLICE_BUDGET // draws, 512))


def _in_steps(cells: int, rows: int) -> list[slice]:
    return [slice(start, min(start + rows, cells)) for start in range(0, cells, rows)]


def dot(a: Array, b: Array) -> Array:
    """The product of each column of `a` with the same column of `b`."""
    return np.asarray(np.einsum("ib,ib->b", a, b))


def with_ones(change: Array) -> Array:
    """The coefficients of a design whose last column is the index of the full-sample fit."""
    return np.concatenate([change, np.ones((1, change.shape[1]), dtype=np.float32)])


class Slices:
    """The parts of a basis, with one more column that holds the index of the full-sample fit.

    Draws are changes from that fit, which single precision holds well enough. Since the last
    column is overwritten at each threshold, every block of draws needs slices of its own.

    The index in a part's rows is ``part @ entries(change)``. If we `look_up` and the basis has a
    lookup, the parts are its rows, and the entries those of its table. Else they are coefficients.
    A lookup does not suit a delicate fit, whose entries can be huge and cancel.
    """

    def __init__(self, basis: Basis, draws: int, *, look_up: bool) -> None:
        self.n_rare, self._draws = basis.n_rare, draws
        self._lookup = basis.lookup if look_up else None
        self._exact = basis if self._lookup is None else self._lookup.table
        rare, dense = self._exact.rare.astype(np.float32), [self._exact.dense]
        if basis.n_rare <= FEW_DUMMIES:
            rare, dense = rare[:, :0], [rare.toarray(), *dense]
        last_column = np.zeros((rare.shape[0], 1))
        self._single = Basis(rare, np.hstack([*dense, last_column], dtype=np.float32))

    @cached_property
    def whole(self) -> Basis:
        if self._lookup is None:
            return self._single
        rows = self._lookup.rows.astype(np.float32)
        return Basis(rows, np.empty((rows.shape[0], 0), dtype=np.float32))

    @cached_property
    def parts(self) -> list[Part]:
        cells = self.whole.shape[0]
        pieces = cuts(cells, self._draws) if self._lookup is None else _in_steps(cells, LOOKUP_ROWS)
        return [(rows, self.whole.rows(rows)) for rows in pieces]

    def start_from(self, beta: Array) -> None:
        self._single.dense[:, -1:] = self._exact @ beta

    def entries(self, change: Array | None) -> Array:
        """With None, one column for the full-sample fit itself."""
        if change is None:
            change = np.zeros((self._exact.shape[1], 1), dtype=np.float32)
        return with_ones(change) if self._lookup is None else self._single @ with_ones(change)

    def by_column(self, sums: Array) -> Array:
        """From the parts' ``transposed_times(values)``, that of the basis."""
        return (sums if self._lookup is None else self._single.transposed_times(sums))[:-1]

    def by_dummy(self, sums: Array) -> Array:
        """The first rows of `by_column`, those of the rare dummies."""
        if self._lookup is None or not self._single.n_rare:
            return self.by_column(sums)[: self.n_rare]
        return np.asarray(self._single.rare_transposed @ sums)

    def average(self, link: Link, change: Array, shares: Array) -> Array:
        """Each draw's mean prediction."""
        entries, mean = self.entries(change), np.zeros(shares.shape[1])
        for rows, part in self.parts:
            index = part @ entries
            for few in cuts(*index.shape):
                mean += dot(shares[rows][few], link.mean(index[few]))
        return mean
