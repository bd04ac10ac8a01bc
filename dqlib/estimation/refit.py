"""Refitting one regression for a whole block of bootstrap draws at once.

A draw lies close to the full-sample fit, so L-BFGS starts there and takes the full-sample Hessian
as its first guess. That guess is poor only along rare dummies, where a draw reweights a handful of
rows; their curvature is cheap, and is measured anew at each step. The work is in single precision
on the change from the full-sample index. Arrays have a column for each draw.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array
from dqlib.estimation.basis import Basis
from dqlib.estimation.links import Link

MAX_ITERATIONS, MEMORY = 60, 8
#: Curvature below this, in rows, belongs to a separated direction, which is left where it is.
RIDGE = 1e-5
#: The most that one coefficient may move any index in one step.
MAX_MOVE = 2.0
#: A draw stops when its next step is shorter than both: in standard errors, and in probability.
RELATIVE_GOAL, ABSOLUTE_GOAL = 0.01, 3e-5

Slices = list[tuple[slice, Basis]]


@dataclass(frozen=True, eq=False)
class Guide:
    """What the full-sample fit knows that speeds up its draws."""

    whitener: Array  # M, with M'M the inverse Hessian
    rare_curvature: Array
    reach: Array  # the largest step of each coefficient
    goal: float  # for the decrement

    @classmethod
    def of(cls, basis: Basis, curvature: Array, slope: Array) -> "Guide":
        """`slope` is the derivative of the average prediction in the coefficients."""
        hessian = basis.gram(curvature)[0]
        hessian += np.diag(RIDGE + 1e-10 * np.diag(hessian))
        whitener = linalg.lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)[0]
        whitener[np.abs(whitener) < 1e-12] = 0  # subnormal numbers are slow
        # By Cauchy-Schwarz, a step of one standard error moves the prediction by at most this.
        error = float(np.linalg.norm(whitener @ slope))
        largest = np.append(np.ones(basis.n_rare), np.abs(basis.dense).max(axis=0))
        return cls(
            whitener.astype(np.float32),
            np.diag(hessian)[: basis.n_rare, None].astype(np.float32),
            (MAX_MOVE / largest)[:, None].astype(np.float32),
            min(RELATIVE_GOAL, ABSOLUTE_GOAL / max(error, 1e-12)) ** 2,
        )

    def precondition(self, gradient: Array, rare_curvature: Array) -> Array:
        white = self.whitener @ gradient
        white[: len(rare_curvature)] *= self.rare_curvature / (rare_curvature + RIDGE)
        return self.whitener.T @ white


def refit(
    slices: Slices, link: Link, index: Array, guide: Guide, events: Array, total: Array
) -> tuple[Array, Array]:
    """The change in the coefficients from the fit with this `index`, and the unfinished draws."""
    change = np.zeros((len(guide.whitener), total.shape[1]), dtype=np.float32)
    unfinished = np.ones(total.shape[1], dtype=bool)
    live = np.arange(total.shape[1])
    history: deque[list[Array]] = deque(maxlen=MEMORY)
    step = previous = change
    for iteration in range(MAX_ITERATIONS):
        gradient, curvature = _derivatives(slices, link, index, change[:, live], events, total)
        if iteration:
            fall = previous - gradient
            product = _dot(step, fall)
            history.append([step, fall, np.where(product > 1e-20, 1 / product, 0)])
        step = _direction(gradient, curvature, guide, history) * unfinished[live]
        decrement = _dot(gradient, step)
        step, previous = np.clip(step, -guide.reach, guide.reach), gradient
        change[:, live] += step
        unfinished[live] &= ~(np.abs(decrement) < guide.goal)
        keep = unfinished[live]
        if not keep.any():
            break
        if keep.mean() <= 0.5:  # copying the weights costs about a step, so it waits until it pays
            live, events, total, step, previous = (
                part.compress(keep, axis=-1) for part in (live, events, total, step, previous)
            )
            history = deque(([part[..., keep] for part in pair] for pair in history), MEMORY)
    return change, unfinished


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ib,ib->b", a, b))


def _derivatives(
    slices: Slices, link: Link, index: Array, change: Array, events: Array, total: Array
) -> tuple[Array, Array]:
    """The gradient, and the curvature along each rare dummy."""
    change = np.ascontiguousarray(change)
    gradient = np.zeros_like(change)
    rare_curvature = np.zeros_like(change[: slices[0][1].n_rare])
    for rows, basis in slices:
        moved = basis @ change
        moved += index[rows]
        residual, curvature = link.score(moved, events[rows], total[rows])
        gradient += basis.transposed_times(residual)
        if basis.n_rare:
            rare_curvature += basis.rare_transposed @ curvature
    return gradient, rare_curvature


def _direction(gradient: Array, curvature: Array, guide: Guide, history: deque[list[Array]]) -> Array:
    """The two-loop recursion of L-BFGS."""
    rest, amounts = gradient.copy(), []
    for step, fall, weight in reversed(history):
        amounts.append(weight * _dot(step, rest))
        rest -= amounts[-1] * fall
    direction = guide.precondition(rest, curvature)
    for (step, fall, weight), amount in zip(history, reversed(amounts), strict=True):
        direction += (amount - weight * _dot(fall, direction)) * step
    return direction
