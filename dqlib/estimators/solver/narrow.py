"""Refitting a regression of few columns for a block of draws, by Newton's method.

With few rows on one side of a threshold, a draw's Hessian is far from the sample's. With few
columns, one matrix product gives the Hessians of all draws. The work is in single precision, in
coordinates in which the sample's Hessian is the identity, so that a nearly flat direction is not
lost to rounding. Arrays have a column for each draw.
"""

from typing import Any

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.guide import Guide
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.products import TABLE_BUDGET, pair_positions, pair_products
from dqlib.estimators.solver.slices import cuts, dot, with_ones

MAX_ITERATIONS = 40
#: The most columns of a narrow design.
NARROW = 32
#: A step went too far if the likelihood then falls at this share of the rate at which it rose.
OVERSHOOT = 0.8


def is_narrow(basis: Basis) -> bool:
    cells, width = basis.shape
    return width <= NARROW and cells * width**2 / 2 <= TABLE_BUDGET


class Whitened:
    """The design in the coordinates of a guide, and the index of the full-sample fit."""

    def __init__(self, basis: Basis, beta: Array, guide: Guide) -> None:
        whitener = guide.whitener.rows.astype(float)
        self._rows = np.asarray(basis @ np.hstack([whitener.T, beta]), dtype=np.float32)
        self._columns = np.ascontiguousarray(self._rows[:, :-1].T)
        self._pairs = pair_products(self._columns)
        self._ridge = ((whitener * guide.ridge) @ whitener.T)[..., None].astype(np.float32)

    def newton_step(
        self, link: Link, change: Array, events: Array, total: Array
    ) -> tuple[Array, Array]:
        """Each draw's gradient after this `change`, and its next step."""
        change = with_ones(change)
        gradient: Any = 0
        pairs: Any = 0
        for rows in cuts(*total.shape):
            residual, curvature = link.score(self._rows[rows] @ change, events[rows], total[rows])
            gradient += self._columns[:, rows] @ residual
            pairs += self._pairs[:, rows] @ curvature
        hessians = pairs[pair_positions(len(gradient))] + self._ridge
        return gradient, _solve(hessians, gradient)


def _solve(matrices: Array, right: Array) -> Array:
    """Gauss-Jordan on positive definite matrices (row, column, draw), for all draws in step.

    LAPACK takes them one at a time, which at these sizes is five times slower.
    """
    system = np.concatenate([matrices, right[:, None]], axis=1)
    for k in range(len(right)):
        row = system[k, k + 1 :] / system[k, k]
        system[:, k + 1 :] -= system[:, k, None] * row
        system[k, k + 1 :] = row
    return system[:, -1]


def refit_narrow(
    design: Whitened, link: Link, guide: Guide, start: Array, events: Array, total: Array
) -> tuple[Array, Array]:
    """Each draw's change in the coefficients, sought from `start`; and which are unfinished."""
    change = linalg.solve_triangular(guide.whitener.rows, start, trans="T", lower=True)
    count = total.shape[1]
    unfinished, live = np.ones(count, dtype=bool), np.arange(count)
    last, rise = np.zeros_like(change), np.zeros(count, dtype=np.float32)
    radius = np.ones(count, dtype=np.float32)  # the longest step, as a multiple of the reach
    in_reaches = guide.whitener.rows.T / guide.reach
    for _ in range(MAX_ITERATIONS):
        current = change.take(live, axis=1)
        gradient, step = design.newton_step(link, current, events, total)
        decrement = dot(gradient, step)
        done = np.abs(decrement) < guide.goal
        share = np.minimum(1, radius / np.abs(in_reaches @ step).max(axis=0))
        step *= share

        # A draw that overshot takes back half of its last step, and is more careful from then on.
        back = ~done & (dot(gradient, last) < -OVERSHOOT * rise)
        radius[share < 1] *= 2
        radius[back] = 0.5
        last = np.where(back, last / 2, step)
        rise = np.where(back, rise / 2, share * decrement)
        change[:, live] = current + np.where(back, -last, step)

        unfinished[live[done]] = False
        if done.all():
            break
        if done.any():
            live, events, total, last, rise, radius = (
                part.compress(~done, axis=-1) for part in (live, events, total, last, rise, radius)
            )
    return guide.whitener.rows.T @ change, unfinished
