"""The checks of lesson 1."""

from typing import Any

import numpy as np

from dqlib.analysis.from_draws import from_draws
from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.shape import rearrange
from dqlib.bands.steps import Array
from dqlib.notebook.exercises.marking import (
    MistakeError,
    UnansweredError,
    as_numbers,
    match_set,
    require,
)

SWAPPED = (
    "Your ends are the wrong way round. The upper band for F reaches a first, so it gives the "
    "lower end for the quantile."
)
TWO_ENDS = "Your function must return two numbers: the lower end, then the upper end."


def band_by_hand(answer: Any) -> None:
    match_set(
        answer,
        [1, 2, 5],
        mistakes={
            "Some of those values cannot occur. Keep only those of the support.": range(1, 6),
            "Those are the two ends. The band also holds every possible value between.": [1, 5],
            "A function has reached a when it equals a: the rule is ≥, not >.": [2, 5],
            "You listed the values at which a lies between L and U. But F can also jump across "
            "a: go on to the first value at which L has reached it.": [1, 2],
        },
        otherwise="The lower end is where U first reaches a, and the upper end is where L does.",
    )


def _ends(function: Any, calls: list[tuple[Any, ...]]) -> Array:
    """What the student's function returns for each set of arguments, as rows of two ends."""
    require(callable(function), "Give the function itself, without calling it.")
    returned = [function(*arguments) for arguments in calls]
    if returned[0] is ...:
        raise UnansweredError
    ends = as_numbers(returned, TWO_ENDS)
    require(ends.shape == (len(calls), 2), TWO_ENDS)
    return ends


def pointwise_interval(answer: Any) -> None:
    """Probabilities just inside and just outside each margin show what the margin is."""
    calls: list[tuple[Array, float]] = []
    right: list[tuple[int, int]] = []
    for counts in ([120, 160, 120], [500, 500, 700, 800]):
        days = np.repeat(np.arange(len(counts)), counts)
        for y, share in enumerate(np.cumsum(counts)[:-1] / len(days)):
            error = np.sqrt(share * (1 - share) / len(days))
            probes = {-1.99: (y, y), -1.93: (y, y + 1), 1.93: (y, y + 1), 1.99: (y + 1, y + 1)}
            calls += [(days.copy(), share + z * error) for z in probes]
            right += probes.values()
    ends = _ends(answer, calls)
    if np.array_equal(ends, right):
        return
    require((ends[:, 0] <= ends[:, 1]).all(), SWAPPED)
    excess = np.diff(ends).sum() - np.diff(right).sum()
    margin = "The margin is 1.96 standard errors, and a share's is the root of F(1 - F)/n."
    require(excess <= 0, f"Your interval is wider than it need be. {margin}")
    require(excess >= 0, f"Your interval is too short to cover 95% of the time. {margin}")
    raise MistakeError(
        "Your interval has the right length, in the wrong place. Each end is the first value, "
        "counting from 0, at which one side of the band has reached a."
    )


def _two_groups() -> tuple[Array, Array]:
    """Estimates (group, value) and draws (group, draw, value) on which each slip shows.

    The first group's estimate falls at one value, and no draws are quite normal.
    """
    estimates = np.array([[0.15, 0.42, 0.34, 0.66, 0.85], [0.11, 0.22, 0.45, 0.58, 0.8]])
    noise = np.random.default_rng(0).standard_t(7, size=(2, 400, 5)).clip(-5, 5)
    return estimates, estimates[:, None] + 0.018 * noise


def _slips(estimates: Array, draws: Array, a: Array) -> dict[str, Array]:
    """The ends that each tempting mistake gives, under its hint."""
    robust, plain = robust_standard_error(draws), draws.std(axis=1)

    def maxima(errors: Array) -> Array:
        return np.max(np.abs(draws - estimates[:, None]) / errors[:, None], axis=2)

    def quantile_ends(margin: Array, shape: Any = rearrange) -> Array:
        sides = shape(estimates + margin), shape(estimates - margin)
        return np.array([[np.searchsorted(cdf, a) for cdf in side] for side in sides])

    def crossed(ends: Array) -> Array:
        return np.transpose(ends[:, 1] - ends[::-1, 0])

    joint = np.quantile(maxima(robust).max(axis=0), 0.95) * robust
    separate = np.quantile(maxima(robust), 0.95, axis=1)[:, None] * robust
    from_plain = np.quantile(maxima(plain).max(axis=0), 0.95) * plain
    ends = quantile_ends(joint)
    return {
        SWAPPED: crossed(ends[::-1]),
        "You have control minus treated. The effect is group 1 minus group 0.": (
            crossed(ends[:, ::-1])
        ),
        "You took lower from lower and upper from upper. The effect is smallest when the "
        "treated quantile is at its lowest and the control's at its highest.": (
            np.transpose(ends[:, 1] - ends[:, 0])
        ),
        "1.96 covers one value at a time. Step 3 takes c from each draw's largest t.": (
            crossed(quantile_ends(1.96 * robust))
        ),
        "You gave each group a critical value of its own. Both bands must cover at once, so "
        "take each draw's largest t over the groups too.": crossed(quantile_ends(separate)),
        "You used the draws' standard deviation. Step 2 takes their interquartile range, "
        "divided by 1.349.": crossed(quantile_ends(from_plain)),
        "One of my estimates falls, as a regression's can. Clip and sort before you invert.": (
            crossed(quantile_ends(joint, shape=np.asarray))
        ),
    }


def algorithm_one(answer: Any) -> None:
    """The student's band must be the library's, on both sides of each of its jumps."""
    estimates, draws = _two_groups()
    fit = from_draws(
        range(6),
        dict(enumerate(np.insert(estimates, 5, 1, axis=-1))),
        dict(enumerate(np.insert(draws, 5, 1, axis=-1))),
        quantile_range=(0, 1),
    )
    band = fit.effects["1 - 0"]

    def at(probabilities: Array) -> Array:
        return _ends(answer, [(estimates.copy(), draws.copy(), float(a)) for a in probabilities])

    jumps = np.union1d(band.lower.knots, band.upper.knots)
    jumps = jumps[(jumps > 0.01) & (jumps < 0.99)]
    beside = np.concatenate([jumps - 2e-4, jumps + 2e-4])
    if np.array_equal(at(beside), band.table(beside)[["lower", "upper"]]):
        return
    grid = np.linspace(0.003, 0.997, 150)
    ends = at(grid)
    for hint, slip in _slips(estimates, draws, grid).items():
        require(not np.array_equal(ends, slip), hint)
    raise MistakeError(
        "Your band differs from the library's. Go through steps 2 to 6, and print each array's "
        "shape: the draws run along axis 1."
    )
