"""Refitting a regression of many columns for a block of draws, by L-BFGS.

A draw lies close to the full-sample fit, whose Hessian is therefore the first guess. That guess is
poor only along rare dummies, where a draw reweights a handful of rows; their curvature is cheap,
and is measured anew as the draw moves. Arrays have a column for each draw.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.guide import MAX_MOVE, RIDGE, Guide
from dqlib.estimators.solver.likelihood import Likelihood
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.slices import dot

MAX_ITERATIONS = 60
#: Under heavy tails, a draw that takes longer is wandering between peaks, led by rounding errors.
HEAVY_TAILED_ITERATIONS = 25
#: A dummy whose curvature has fallen by this factor is on its way to separation.
COLLAPSE = 10.0

History = deque[list[Array]]  # of [step, fall in the gradient, 1 / their product]


@dataclass(frozen=True)
class Pace:
    memory: int  # the steps that L-BFGS remembers
    few_left: float  # finished draws are set aside once only this share is left


#: A draw that starts near a well-defined solution needs less care than one that does not.
BRISK, CAREFUL = Pace(memory=4, few_left=0.7), Pace(memory=12, few_left=0.5)


def first_step(likelihood: Likelihood, guide: Guide) -> Array:
    """Each draw's linearisation."""
    gradient, curvature = likelihood.derivatives(None)
    return _step(guide, guide.reach, gradient, curvature, history=deque(), caution=1)[0]


def descend(likelihood: Likelihood, link: Link, guide: Guide, start: Array) -> tuple[Array, Array]:
    """Each draw's change in the coefficients, sought from `start`; and which are unfinished."""
    pace = CAREFUL if guide.is_delicate else BRISK
    change, count = start.copy(), start.shape[1]
    unfinished, live = np.ones(count, dtype=bool), np.arange(count)
    history: History = deque(maxlen=pace.memory)
    step = previous = change
    for iteration in range(HEAVY_TAILED_ITERATIONS if link.heavy_tails else MAX_ITERATIONS):
        current = change.take(live, axis=1)
        gradient, curvature = likelihood.derivatives(current)
        if iteration:
            fall = previous - gradient
            product = dot(step, fall)
            history.append([step, fall, np.where(product > 1e-20, 1 / product, 0)])
        reach = guide.reach + 2 * np.abs(current) if link.heavy_tails else guide.reach
        step, decrement = _step(guide, reach, gradient, curvature, history)
        step, previous = np.where(unfinished[live], step, 0), gradient
        change[:, live] = current + step

        unfinished[live] &= ~(np.abs(decrement) < guide.goal)
        keep = unfinished[live]
        if not keep.any():
            break
        if keep.mean() <= pace.few_left:  # copying the weights costs a third of a step
            likelihood = likelihood.only(keep)
            live, step, previous = (x.compress(keep, axis=-1) for x in (live, step, previous))
            for pair in history:
                pair[:] = (x.compress(keep, axis=-1) for x in pair)
    return change, unfinished


def _step(
    guide: Guide,
    reach: Array,
    gradient: Array,
    curvature: Array,
    history: History,
    caution: float = 2,
) -> tuple[Array, Array]:
    """Each draw's next step and its decrement, given the `curvature` along the rare dummies.

    By its own gradient, a dummy moves at most its `reach` over the `caution`.
    """
    k = len(curvature)
    # Where the likelihood flattens out, its curvature alone would send a dummy far too far.
    curvature = np.maximum(curvature, caution * np.abs(gradient[:k]) / reach[:k])
    curvature += RIDGE * (MAX_MOVE / reach[:k]) ** 2

    # The two-loop recursion of L-BFGS, with each dummy's pivot rescaled to its curvature.
    rest, amounts = gradient.copy(), []
    for earlier, fall, weight in reversed(history):
        amounts.append(weight * dot(earlier, rest))
        rest -= amounts[-1] * fall
    white = guide.whitener @ rest
    white[:k] *= np.minimum(guide.rare_curvature / curvature, COLLAPSE)
    step = guide.whitener.transposed_times(white)
    for (earlier, fall, weight), amount in zip(history, reversed(amounts), strict=True):
        step += (amount - weight * dot(fall, step)) * earlier

    # The history misleads a dummy that heads for separation; a plain Newton step suits it.
    collapsed = guide.rare_curvature > COLLAPSE * curvature
    step[:k] = np.where(collapsed, gradient[:k] / curvature, step[:k])
    return step / np.maximum(1, (np.abs(step) / reach).max(axis=0)), dot(gradient, step)
