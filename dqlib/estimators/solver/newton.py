"""Maximum likelihood by Newton's method, in double precision: the solver that the fast one trusts.

Under separation the coefficients grow until the predictions have reached their limits.
"""

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.slices import cuts

MAX_ITERATIONS = 200
#: Convergence is judged by the Newton decrement: the squared distance to go, in standard errors.
EXACT = 1e-10
#: Heavy tails (the cauchit link) near their limits only slowly; after `PATIENCE` steps this does.
NEAR, PATIENCE = 1e-6, 60
#: A cell that is far on the wrong side has no curvature left; it may ask for no longer a step.
LONGEST_MOVE = 1e4


def binary_start(basis: Basis, link: Link, events: Array, total: Array) -> Array:
    """Least squares on the index, as the customary first step of a binary GLM has it."""
    no, yes = link.inverse(np.array([0.0808, 0.9192]))
    return basis.solve(total, basis.transposed_times(events * yes + (total - events) * no))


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
        step = basis.solve(curvature, gradient)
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
    """Of each column, a slice of the cells at a time."""
    parts = (
        link.log_likelihood(index[rows], events[rows], total[rows])
        for rows in cuts(len(index), 4 * index.shape[1])
    )
    return np.sum([part.sum(axis=0) for part in parts], axis=0)
