"""The likelihood of a block of draws at one threshold, in single precision, as L-BFGS needs it.

Its `derivatives` are the gradient after a change from the sample's fit, and the curvature to go by
along each rare dummy. A change of None is no change, and costs less. `only` keeps some of the
draws. Arrays have a column for each draw.
"""

import operator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis, cuts, dot, in_steps, with_ones
from dqlib.estimators.solver.links import Link

#: Weights of up to this many numbers are not worth cutting into slices.
SMALL_BLOCK = 2**19
#: The rows of a lookup that are summed at a time. Each sum fills a whole table, so they are many.
LOOKUP_ROWS = 2**14
#: Up to this many rare dummies cost less as dense columns.
FEW_DUMMIES = 16
#: The terms on a side share their sign, so beyond this many rows their sum needs double precision.
LONG_SUM = 2**17


class Slices:
    """The parts of a basis, with one more column that holds the index of the full-sample fit.

    Draws are changes from that fit, which single precision holds well enough. Since the last
    column is overwritten at each threshold, every block of draws needs slices of its own.

    The index in a part's rows is ``part @ entries(change)``. If we `look_up` and the basis has a
    lookup, the parts are its rows, and the entries those of its table. Else they are coefficients.
    A lookup does not suit a delicate fit, whose entries can be huge and cancel.
    """

    def __init__(self, basis: Basis, draws: int, *, look_up: bool) -> None:
        self.n_rare = basis.n_rare
        self._lookup = basis.lookup if look_up else None
        self._exact = basis if self._lookup is None else self._lookup.table
        rare, dense = self._exact.rare.astype(np.float32), [self._exact.dense]
        if basis.n_rare <= FEW_DUMMIES:
            rare, dense = rare[:, :0], [rare.toarray(), *dense]
        last_column = np.zeros((rare.shape[0], 1))
        self._single = Basis(rare, np.hstack([*dense, last_column], dtype=np.float32))

        whole, pieces = self._single, cuts(basis.shape[0], draws)
        if self._lookup is not None:
            rows = self._lookup.rows.astype(np.float32)
            whole = Basis(rows, np.empty((rows.shape[0], 0), dtype=np.float32))
            pieces = in_steps(basis.shape[0], LOOKUP_ROWS)
        self._edges = [piece.start for piece in pieces]
        # Besides the pieces, each threshold cuts up to four parts of its own.
        remembered = lru_cache(maxsize=len(pieces) + 8)
        self._part = remembered(lambda start, stop: whole.rows(slice(start, stop)))

    def parts(self, start: int, stop: int, *, cut: bool = True) -> list[tuple[slice, Basis]]:
        """The rows from `start` to `stop`, if `cut` in pieces that stay in the cache."""
        inner = [edge for edge in self._edges if cut and start < edge < stop]
        return [(slice(*ends), self._part(*ends)) for ends in pairwise([start, *inner, stop])]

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

    def dummies(self, part: Basis) -> Any:
        """The transposed rare dummies of a part, which are dense if they are few."""
        return part.rare_transposed if part.n_rare else part.dense[:, : self.n_rare].T

    def by_dummy(self, sums: Array) -> Array:
        """The first rows of `by_column`, without the cost of the others."""
        return sums[: self.n_rare] if self._lookup is None else self.dummies(self._single) @ sums

    def average(self, link: Link, change: Array, shares: Array) -> Array:
        """Each draw's mean prediction."""
        entries, mean = self.entries(change), np.zeros(shares.shape[1])
        for rows, part in self.parts(0, len(shares)):
            index = part @ entries
            for few in cuts(*index.shape):
                mean += dot(shares[rows][few], link.mean(index[few]))
        return mean


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyLink:
    """The likelihood from the weight of each pattern's events and of all its rows."""

    slices: Slices  # that look nothing up
    link: Link
    events: Array
    total: Array

    def derivatives(self, change: Array | None) -> tuple[Array, Array]:
        slices, entries = self.slices, self.slices.entries(change)
        gradient: Any = 0
        rare_curvature: Any = 0
        for rows, part in slices.parts(0, len(self.total), cut=self.total.size > SMALL_BLOCK):
            index = part @ entries
            residual, curvature = self.link.score(index, self.events[rows], self.total[rows])
            gradient += part.transposed_times(residual)
            rare_curvature += slices.dummies(part) @ curvature
        return slices.by_column(gradient), rare_curvature

    def only(self, keep: Array) -> "AnyLink":
        events, total = (part.compress(keep, axis=-1) for part in (self.events, self.total))
        return replace(self, events=events, total=total)


@dataclass(frozen=True, eq=False, kw_only=True)
class SortedLogit:
    """The logit likelihood of rows that are sorted by their outcome, so that the events come first.

    Each row then needs one weight, not two, and its residual takes three operations: with
    t = tanh(index / 2), it is (1 - t) / 2 for an event and -(1 + t) / 2 for any other row. Summing
    the two sides apart also gives the rare dummies' curvature, at no cost. This form rounds a
    probability to the nearest 3e-8, which is too coarse for a delicate fit.
    """

    slices: Slices
    weights: Array
    n_events: int
    by_dummy: Array  # (side, dummy, draw): the weight of each rare dummy's rows

    def derivatives(self, change: Array | None) -> tuple[Array, Array]:
        half_entries = self.slices.entries(change)
        half_entries /= 2
        of_events = self._misfit(half_entries, 0, self.n_events, np.subtract)
        of_others = self._misfit(half_entries, self.n_events, len(self.weights), np.add)
        both = [self.slices.by_dummy(sums) for sums in (of_events, of_others)]
        misfit = np.array(both, dtype=np.float32) / 2
        of_events -= of_others
        gradient = self.slices.by_column(of_events).astype(np.float32) / 2
        return gradient, self._curvature(misfit) * self._secant(gradient)

    def _misfit(self, half_entries: Array, start: int, stop: int, sign: np.ufunc) -> Array:
        """Twice the weighted sizes of one side's residuals, summed as `by_column` takes them."""
        sums = (
            part.transposed_times(_residual_sizes(part @ half_entries, self.weights[rows], sign))
            for rows, part in self.slices.parts(start, stop, cut=self.weights.size > SMALL_BLOCK)
        )
        if len(self.weights) > LONG_SUM:
            sums = (each.astype(float) for each in sums)
        return reduce(operator.iadd, sums)

    def _curvature(self, misfit: Array) -> Array:
        """The sum of w r (1 - r), were each side's residuals r alike. It is never too small."""
        mean_residual = misfit / np.maximum(np.maximum(self.by_dummy, misfit), 1e-30)
        return np.asarray((misfit * (1 - mean_residual)).sum(axis=0))

    def _secant(self, gradient: Array) -> Array:
        """The factor with which one step takes each dummy's expected odds to its observed odds."""
        events, total = self.by_dummy[0], self.by_dummy.sum(axis=0)
        observed, expected = (
            np.clip(weight / total, 1e-7, 1 - 1e-6)
            for weight in (events, events - gradient[: len(total)])
        )
        log_ratio = np.log(observed * (1 - expected) / (expected * (1 - observed)))
        tangent = (observed - expected) / (expected * (1 - expected))
        return np.where(np.abs(log_ratio) > 0.01, tangent / log_ratio, 1)

    def only(self, keep: Array) -> "SortedLogit":
        weights, by_dummy = (x.compress(keep, axis=-1) for x in (self.weights, self.by_dummy))
        return replace(self, weights=weights, by_dummy=by_dummy)


def _residual_sizes(half_index: Array, weights: Array, sign: np.ufunc) -> Array:
    """The weights times 1 - t or 1 + t, as `sign` subtracts or adds."""
    sizes = half_index if half_index.shape == weights.shape else np.empty_like(weights)
    for rows in cuts(*weights.shape):  # in place: this is the solver's inner loop
        t = np.tanh(half_index[rows], out=half_index[rows])
        np.multiply(sign(1, t, out=t), weights[rows], out=sizes[rows])
    return sizes


Likelihood = AnyLink | SortedLogit
