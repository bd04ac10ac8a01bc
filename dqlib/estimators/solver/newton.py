"""Maximum likelihood by Newton's method, for many fits at once. Arrays have a column for each.

`newton` works in double precision and never goes downhill: it is the solver that the others trust.
Under separation its coefficients grow until the predictions have reached their limits.
`NarrowNewton` is a quick form for the draws of a regression with few columns.
"""

from typing import Any

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis, cuts, dot, pair_positions, pair_products, with_ones
from dqlib.estimators.solver.links import Link

MAX_ITERATIONS = 200
#: Convergence is judged by the Newton decrement: the squared distance to go, in standard errors.
EXACT = 1e-10
#: Heavy tails (the cauchit link) near their limits only slowly; after `PATIENCE` steps this does.
NEAR, PATIENCE = 1e-6, 60
#: A pattern that is far on the wrong side has no curvature left; it may ask for no longer a step.
LONGEST_MOVE = 1e4
NARROW_ITERATIONS = 40
#: A step went too far if the likelihood then falls at this share of the rate at which it rose.
OVERSHOOT = 0.8


def binary_start(basis: Basis, link: Link, events: Array, total: Array) -> Array:
    """Least squares on the index, as the customary first step of a binary GLM has it."""
    no, yes = link.inverse(np.array([0.0808, 0.9192]))
    return basis.products.solve(total, basis.transposed_times(events * yes + (total - events) * no))


def newton(
    basis: Basis, link: Link, events: Array, total: Array, start: Array, tolerance: float = EXACT
) -> tuple[Array, Array]:
    """Fit each column of `events` and `total`; return the coefficients and which fits failed."""
    beta = np.broadcast_to(start, (len(start), total.shape[1])).copy()
    failed = np.ones(total.shape[1], dtype=bool)
    live = np.arange(total.shape[1])
    index = basis @ beta
    value = _log_likelihood(link, index, events, total)
    close = np.zeros(len(live), dtype=bool)
    earlier = np.full(len(live), np.inf)
    for iteration in range(MAX_ITERATIONS):
        residual, curvature = link.score(index, events, total)
        curvature = np.maximum(curvature, np.abs(residual) / LONGEST_MOVE)
        if close.any() and not link.canonical:  # the expected curvature is safer, but slower
            curvature = np.where(close, link.observed_curvature(index, events, total), curvature)
        gradient = basis.transposed_times(residual)
        step = basis.products.solve(curvature, gradient)
        decrement = (gradient * step).sum(axis=0)
        goal = tolerance if iteration < PATIENCE else max(tolerance, NEAR)
        # Once only separation is left, each step gains the same factor: take several at once.
        creeping = (decrement < 0.01) & (np.abs(decrement / earlier - 0.37) < 0.03)
        step *= np.where(creeping, 8, decrement > 0)
        size, index, value = _backtrack(link, index, basis @ step, value, events, total)
        beta[:, live] += size * step
        done = np.abs(decrement) < goal
        failed[live[done]] = False
        if done.all():
            break
        close = ((decrement > 0) & (decrement < 1) & (size == 1))[~done]
        earlier = decrement[~done]
        if done.any():
            live, value = live[~done], value[~done]
            index, events, total = (x.compress(~done, axis=1) for x in (index, events, total))
    return beta, failed


def _backtrack(
    link: Link, index: Array, move: Array, value: Array, events: Array, total: Array
) -> tuple[Array, Array, Array]:
    """Shorten each step until the likelihood does not fall."""
    size, moved = np.ones(len(value)), index + move
    reached = _log_likelihood(link, moved, events, total)
    floor = value - 1e-12 * (1 + np.abs(value))
    waiting = np.arange(len(value))
    for length in (*0.5 ** np.arange(1, 60), 0):
        falls = ~(reached[waiting] >= floor[waiting])
        if not falls.any():
            break
        waiting, index, move, events, total = (
            part.compress(falls, axis=-1) for part in (waiting, index, move, events, total)
        )
        trial = index + length * move if length else index
        size[waiting], reached[waiting] = length, _log_likelihood(link, trial, events, total)
        moved[:, waiting] = trial
    return size, moved, reached


def _log_likelihood(link: Link, index: Array, events: Array, total: Array) -> Array:
    """Of each column, a slice of the patterns at a time."""
    parts = (
        link.log_likelihood(index[rows], events[rows], total[rows])
        for rows in cuts(len(index), 4 * index.shape[1])
    )
    return np.sum([part.sum(axis=0) for part in parts], axis=0)


class NarrowNewton:
    """Newton steps from the sample's fit `beta`, each draw with its own Hessian.

    With few columns, one matrix product gives the Hessians of all draws. The work is in single
    precision, in coordinates in which the sample's Hessian is the identity, so that a nearly flat
    direction is not lost to rounding. `factor` is the inverse of that Hessian's Cholesky factor.
    """

    def __init__(self, basis: Basis, link: Link, beta: Array, factor: Array, ridge: Array) -> None:
        self._link, self._factor = link, factor
        factor = factor.astype(float)
        self._rows = np.asarray(basis @ np.hstack([factor.T, beta]), dtype=np.float32)
        self._columns = np.ascontiguousarray(self._rows[:, :-1].T)
        self._pairs = pair_products(self._columns)
        self._ridge = ((factor * ridge) @ factor.T)[..., None].astype(np.float32)

    def refit(
        self, events: Array, total: Array, *, start: Array, reach: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """Each draw's change in the coefficients, sought from `start`; and which are unfinished."""
        change = linalg.solve_triangular(self._factor, start, trans="T", lower=True)
        count = total.shape[1]
        unfinished, live = np.ones(count, dtype=bool), np.arange(count)
        last, rise = np.zeros_like(change), np.zeros(count, dtype=np.float32)
        radius = np.ones(count, dtype=np.float32)  # the longest step, as a multiple of the reach
        in_reaches = self._factor.T / reach
        for _ in range(NARROW_ITERATIONS):
            current = change.take(live, axis=1)
            gradient, step = self._step(current, events, total)
            decrement = dot(gradient, step)
            done = np.abs(decrement) < tolerance
            share = np.minimum(1, radius / np.abs(in_reaches @ step).max(axis=0))
            step *= share

            # A draw that overshot takes back half of its last step, and goes on with more care.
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
                    part.compress(~done, axis=-1)
                    for part in (live, events, total, last, rise, radius)
                )
        return self._factor.T @ change, unfinished

    def _step(self, change: Array, events: Array, total: Array) -> tuple[Array, Array]:
        """Each draw's gradient after this `change`, and its next step."""
        change = with_ones(change)
        gradient: Any = 0
        pairs: Any = 0
        for rows in cuts(*total.shape):
            index = self._rows[rows] @ change
            residual, curvature = self._link.score(index, events[rows], total[rows])
            gradient += self._columns[:, rows] @ residual
            pairs += self._pairs[:, rows] @ curvature
        hessians = pairs[pair_positions(len(gradient))] + self._ridge
        return gradient, _gauss_jordan(hessians, gradient)


def _gauss_jordan(matrices: Array, right: Array) -> Array:
    """Solve with positive definite matrices (row, column, draw), for all draws in step.

    LAPACK takes them one at a time, which at these sizes is five times slower.
    """
    system = np.concatenate([matrices, right[:, None]], axis=1)
    for k in range(len(right)):
        row = system[k, k + 1 :] / system[k, k]
        system[:, k + 1 :] -= system[:, k, None] * row
        system[k, k + 1 :] = row
    return system[:, -1]
