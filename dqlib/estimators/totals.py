"""Sums over rows, taken straight from the weights of the units that hold them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.interface import Resampling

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
        resampling: Resampling,
    ) -> "Totals":
        """`classes` gives each row's position along each axis of `shape`."""
        position = np.ravel_multi_index(classes, shape)
        size = int(np.prod(shape)), resampling.n_units
        if len(values) >= DENSE_FROM * size[0] * size[1]:
            entry = np.ravel_multi_index((position, resampling.unit), size)
            return cls(np.bincount(entry, values, size[0] * size[1]).reshape(size), shape)
        by_unit = sparse.csc_array((values, (position, resampling.unit)), shape=size)
        return cls(by_unit.tocsr(), shape)  # this way round, no long row has to be sorted

    def __call__(self, weights: Array) -> Array:
        """From an array (units, draws) to one of (*shape, draws)."""
        return np.asarray(self.matrix @ weights).reshape(*self.shape, -1)
