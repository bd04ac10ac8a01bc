"""Sums over rows, taken straight from the weights of the units that hold them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.interface import Estimates, Estimator, Resampler

#: A matrix that is this well filled multiplies faster with its zeros written out.
DENSE_FROM = 0.1


@dataclass(frozen=True, eq=False)
class Totals:
    """For each class of rows and each draw: the sum of the rows' values times their weights."""

    matrix: Array | sparse.csr_array  # (classes, units)
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        values: Array,
        classes: tuple[Array, ...],
        shape: tuple[int, ...],
        resampling: Resampler,
        rows: Array | slice = slice(None),
    ) -> "Totals":
        """`classes` gives each row's position along each axis of `shape`. Only `rows` count."""
        some = tuple(each[rows] for each in classes)
        return cls.among(values[rows], some, shape, resampling.unit[rows], resampling)

    @classmethod
    def among(
        cls,
        values: Array,
        classes: tuple[Array, ...],
        shape: tuple[int, ...],
        unit: Array,
        resampling: Resampler,
    ) -> "Totals":
        """The same from arrays that have only the rows that count."""
        position = np.ravel_multi_index(classes, shape)
        size = int(np.prod(shape)), resampling.n_units
        if len(values) >= DENSE_FROM * size[0] * size[1]:
            entry = np.ravel_multi_index((position, unit), size)
            return cls(np.bincount(entry, values, size[0] * size[1]).reshape(size), shape)
        by_unit = sparse.csc_array((values, (position, unit)), shape=size)
        return cls(by_unit.tocsr(), shape)  # this way round, no long row has to be sorted

    def __call__(self, weights: Array) -> Array:
        """From an array (units, draws) to one of (*shape, draws)."""
        return np.asarray(self.matrix @ weights).reshape(*self.shape, -1)


def shares_of(totals: Array) -> Array:
    """From weights by (cell, level, draw) to the shares at or below, by (cell, draw, threshold)."""
    cumulated = totals.cumsum(axis=1)
    return np.asarray((cumulated[:, :-1] / cumulated[:, -1:]).swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class CellShares(Estimator):
    """It adds before it divides, so that equal shares of cells of equal rows are exactly equal."""

    totals: Mapping[Hashable, Totals]  # of each cell's weights, by level

    @property
    def length(self) -> int:
        return sum(each.shape[0] for each in self.totals.values())

    def __call__(self, weights: Array) -> Estimates:
        totals = np.stack([each(weights) for each in self.totals.values()])
        return Estimates(
            cdfs=dict(zip(self.totals, shares_of(totals), strict=True)),
            masses=dict(zip(self.totals, totals.sum(axis=1), strict=True)),
        )
