"""The three rival bands of Tables 3 and 4, which bootstrap the quantile effect directly."""

from collections.abc import Sequence

import numpy as np

from dqlib.bands.algorithm import critical_value, robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array

#: For each rival, its centre (replication, grid) and its half-width (level, replication, grid).
Bands = dict[str, tuple[Array, Array]]
#: Noise stays this far below the gap between two values, lest single precision round it up.
CLEARANCE = 2.0**-15


def bootstrap_ranks(rng: np.random.Generator, n: int, grid: Array, draws: int) -> Array:
    """Where, in any sorted sample of n, a Bayesian bootstrap draw has its quantiles: (draws, grid).

    The draw's cumulated weights are n - 1 sorted uniforms, so the position of the a-quantile is
    the number of them below a: a cumulated multinomial count.
    """
    counts = rng.multinomial(n - 1, np.diff(grid, prepend=0, append=1), size=draws)
    return np.asarray(counts[:, :-1].cumsum(axis=1))


def rival_bands(
    samples: Array, noise: Array, ranks: Sequence[Sequence[Array]], grid: Array, levels: Array
) -> Bands:
    """The rivals' bands for a few replications.

    `samples` and `noise` are (replication, 2, n), in the order of their sum. Each sample has its
    `ranks` (draws, grid), which are read fastest if the draws lie side by side in memory.
    """
    own_ranks = np.ceil(samples.shape[-1] * (grid - TOLERANCE)).astype(int).clip(1) - 1

    def effect(y: Array) -> tuple[Array, Array]:
        estimate = y[:, 1, own_ranks] - y[:, 0, own_ranks]
        deviations = np.empty((*estimate.shape, len(ranks[0][0])), dtype=y.dtype)
        for (control, treated), (first, second), drawn in zip(y, ranks, deviations, strict=True):
            treated.take(second.T, mode="wrap", out=drawn)  # the quickest mode; no rank wraps
            drawn -= control.take(first.T, mode="wrap")
        deviations -= estimate[..., None]
        return estimate, deviations.swapaxes(1, 2)

    def critical(deviations: Array) -> Array:
        maxima = np.abs(deviations, out=deviations).max(axis=-1)
        return critical_value(maxima, levels).T[..., None]

    estimate, deviations = effect(samples)
    constant = critical(deviations).repeat(len(grid), axis=-1)
    jittered, deviations = effect(samples + noise)
    errors = robust_standard_error(deviations)
    deviations /= np.where(errors > TOLERANCE, errors, np.inf)[:, None]
    half = critical(deviations) * errors
    return {"boot": (estimate, constant), "jitter1": (jittered, half), "jitter2": (estimate, half)}


def jitter(rng: np.random.Generator, values: Array, counts: Array) -> tuple[Array, Array]:
    """Samples with these `counts` (..., value), and uniform noise, sorted by their sum.

    The noise spans the smallest gap between values, so that it never changes their order.
    """

    def repeated(each: Array) -> Array:
        tiled = np.broadcast_to(each.astype(np.float32), counts.shape)
        return tiled.repeat(counts.ravel()).reshape(*counts.shape[:-1], -1)

    position = repeated(np.arange(len(values)))
    noise = rng.random(position.shape, dtype=np.float32)
    noise *= 1 - CLEARANCE
    noise += position
    noise.sort()
    noise -= position
    noise *= float(np.diff(values).min()) if len(values) > 1 else 1
    return repeated(values - values[0]), noise


def judge_rivals(batches: Sequence[Bands], truth: Array) -> dict[str, Array]:
    """Coverage on the grid and mean length: arrays (level, replication)."""
    slack = TOLERANCE + 1e-6 * np.abs(truth).max()
    measures = {}
    for name in batches[0]:
        centre = np.concatenate([bands[name][0] for bands in batches])
        half = np.concatenate([bands[name][1] for bands in batches], axis=1)
        measures[f"cover_{name}"] = (np.abs(centre - truth) <= half + slack).all(axis=-1)
        measures[f"length_{name}"] = 2 * half.mean(axis=-1)
    return measures
