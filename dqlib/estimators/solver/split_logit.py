"""The logit likelihood of rows that are sorted by their outcome, so that the events come first.

Each row then needs one weight, not two, and its residual takes three operations: with
t = tanh(index / 2), it is (1 - t) / 2 for an event and -(1 + t) / 2 for any other row. Summing the
two sides apart also gives the rare dummies' curvature, at no cost. This form rounds a probability
to the nearest 3e-8, which is too coarse for a delicate fit.
"""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.slices import SMALL_BLOCK, Part, Slices, cuts

#: The terms on a side share their sign, so beyond this many rows their sum needs double precision.
LONG_SUM = 2**17


@dataclass(frozen=True, eq=False, kw_only=True)
class Side:
    """The events, or the other rows."""

    slices: Slices
    rows: slice
    are_events: bool

    @cached_property
    def _whole(self) -> Part:
        return self.rows, self.slices.whole.rows(self.rows)

    @cached_property
    def _parts(self) -> list[Part]:
        parts = []
        for rows, part in self.slices.parts:
            shared = slice(max(rows.start, self.rows.start), min(rows.stop, self.rows.stop))
            if shared == self.rows:
                return [self._whole]
            if shared.start < shared.stop:
                parts.append((shared, part if shared == rows else self.slices.whole.rows(shared)))
        return parts

    def misfit(self, half_entries: Array, weights: Array) -> Array:
        """Twice the weighted sizes of the residuals, summed as `Slices.by_column` takes them."""
        sums = (
            part.transposed_times(self._sizes(part @ half_entries, weights[rows]))
            for rows, part in ([self._whole] if weights.size <= SMALL_BLOCK else self._parts)
        )
        if len(weights) > LONG_SUM:
            sums = (each.astype(float) for each in sums)
        return reduce(operator.iadd, sums)

    def _sizes(self, half_index: Array, weights: Array) -> Array:
        sizes = half_index if half_index.shape == weights.shape else np.empty_like(weights)
        for rows in cuts(*weights.shape):  # in place: this is the solver's inner loop
            t = np.tanh(half_index[rows], out=half_index[rows])
            size = np.subtract(1, t, out=t) if self.are_events else np.add(1, t, out=t)
            np.multiply(size, weights[rows], out=sizes[rows])
        return sizes


@dataclass(frozen=True, eq=False)
class SplitLogit:
    """A `Likelihood`, with the `weights` of the rows of its `slices`."""

    slices: Slices
    sides: tuple[Side, Side]
    weights: Array
    by_dummy: Array  # (side, dummy, draw): the weight of each rare dummy's rows

    @classmethod
    def of(cls, slices: Slices, weights: Array, *, n_events: int, by_dummy: Array) -> "SplitLogit":
        events = Side(slices=slices, rows=slice(0, n_events), are_events=True)
        others = Side(slices=slices, rows=slice(n_events, len(weights)), are_events=False)
        return cls(slices, (events, others), weights, by_dummy)

    def derivatives(self, change: Array | None) -> tuple[Array, Array]:
        half_entries = self.slices.entries(change)
        half_entries /= 2
        of_events, of_others = (side.misfit(half_entries, self.weights) for side in self.sides)
        both = [self.slices.by_dummy(sums) for sums in (of_events, of_others)]
        misfit = np.array(both, dtype=np.float32) / 2
        of_events -= of_others
        gradient = self.slices.by_column(of_events).astype(np.float32) / 2
        return gradient, self._curvature(misfit) * self._secant(gradient)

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

    def only(self, keep: Array) -> "SplitLogit":
        weights, by_dummy = (x.compress(keep, axis=-1) for x in (self.weights, self.by_dummy))
        return replace(self, weights=weights, by_dummy=by_dummy)
