"""A square root of the inverse Hessian, cheap to apply if the design has many categories."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Whitener:
    """M, with M'M the inverse Hessian: that of its Cholesky factor, with some columns put first.

    Those columns are dummies that never meet, so their rows of M have only a diagonal entry.
    """

    diagonal: Array  # a column with those entries, and zero in the `rest`
    rest: Array  # the positions of the other rows
    rows: Array

    @classmethod
    def of(cls, hessian: Array, first: Array) -> "Whitener":
        rest = np.setdiff1d(np.arange(len(hessian)), first)
        order = np.append(first, rest)
        factor = np.linalg.cholesky(hessian[np.ix_(order, order)])
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        inverse[np.abs(inverse) < 1e-12] = 0  # subnormal numbers are slow
        diagonal = np.zeros((len(hessian), 1))
        diagonal[first, 0] = np.diag(inverse)[: len(first)]
        rows = inverse[len(first) :, np.argsort(order)]
        return cls(diagonal=diagonal, rest=rest, rows=rows)

    def in_single_precision(self) -> "Whitener":
        diagonal, rows = self.diagonal.astype(np.float32), self.rows.astype(np.float32, order="F")
        return Whitener(diagonal=diagonal, rest=self.rest, rows=rows)

    def __matmul__(self, gradient: Array) -> Array:
        white = self.diagonal * gradient
        white[self.rest] = self.rows @ gradient
        return np.asarray(white)

    def transposed_times(self, white: Array) -> Array:
        step = self.rows.T @ white[self.rest]
        step += self.diagonal * white
        return np.asarray(step)
