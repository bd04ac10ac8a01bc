"""How the paper's bands fare against a known truth, for a batch of replications."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dqlib.bands.algorithm import MaxT, critical_value
from dqlib.bands.effects import minkowski_difference
from dqlib.bands.steps import TOLERANCE, Array, count_below, left_inverse
from dqlib.bands.support import Support
from dqlib.paper.simulations.designs import Design

Ends = tuple[Array, Array]


def quantile_ends(thresholds: Array, lower: Array, upper: Array, a: Array) -> Ends:
    """Theorem 1 for a batch of distribution bands, at the probabilities `a`."""
    support = Support.of(thresholds)
    return (
        support.lower_ends(thresholds)[count_below(upper, a)],
        support.upper_ends(thresholds)[count_below(lower, a)],
    )


def _covers(ends: Ends, target: Any) -> Array:
    return np.asarray(((ends[0] <= target + TOLERANCE) & (target - TOLERANCE <= ends[1])).all(-1))


def _effect(ends: Ends) -> Ends:
    lower, upper = ends
    return minkowski_difference((lower[:, 1], upper[:, 1]), (lower[:, 0], upper[:, 0]))


def _at_knots(design: Design, thresholds: Array, lower: Array, upper: Array) -> tuple[Ends, Array]:
    """The ends of quantile bands (replication, group, probability), and the truth there.

    Bands and truth are step functions, so their knots stand for every probability in the range.
    """
    count, (low, high) = len(lower), design.quantile_range
    of_truth = np.unique(np.append(design.cdfs.clip(low, high), [low, high]))
    of_bands = np.hstack([lower.reshape(count, -1), upper.reshape(count, -1)])
    of_bands = of_bands[:, ((low < of_bands) & (of_bands < high)).any(axis=0)].clip(low, high)
    a = np.hstack([np.tile(of_truth, (count, 1)), of_bands])
    truth = np.stack([left_inverse(design.values, cdf, a) for cdf in design.cdfs], axis=1)
    return quantile_ends(thresholds, lower, upper, a[:, None]), truth


def _distribution_bands(max_t: MaxT, levels: Array) -> Ends:
    """The ends (level x replication, group, threshold) of Algorithm 1's distribution bands."""
    critical = np.moveaxis(critical_value(max_t.maxima.max(axis=-2), levels), -1, 0)
    _, lower, upper = max_t.distribution_bands(critical, "rearrange")
    return lower.reshape(-1, 2, lower.shape[-1]), upper.reshape(-1, 2, upper.shape[-1])


def judge(
    design: Design, thresholds: Array, max_t: MaxT, level: float | Sequence[float]
) -> dict[str, Array]:
    """Coverage, rejection and length of each replication in a batch (replication, group, ...).

    With several levels, each measure has a row for each.
    """
    levels = np.atleast_1d(level)
    alone = _distribution_bands(max_t.separately(), levels)
    covers_each = _covers(*_at_knots(design, thresholds, *alone))

    joint = _distribution_bands(max_t, levels)
    both, truth = _at_knots(design, thresholds, *joint)
    effect = _effect(both)
    covers_effect = _covers(effect, truth[:, 1] - truth[:, 0])
    on_grid = _effect(quantile_ends(thresholds, *joint, design.grid))
    measures = {
        "cover_f0": covers_each[:, 0],
        "cover_f1": covers_each[:, 1],
        "cover_all": _covers(both, truth).all(axis=1),
        "cover_effect": covers_effect,
        "reject_zero": ~_covers(effect, 0),
        "cover_new": covers_effect,
        "length_new": (on_grid[1] - on_grid[0]).mean(axis=1),
    }
    return {name: values.reshape(*np.shape(level), -1) for name, values in measures.items()}
