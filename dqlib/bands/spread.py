"""Steps 2 to 4 of Algorithms 1 and 2: from bootstrap draws to joint distribution bands.

Leading axes are a batch throughout, so the simulations run this very code.
"""

from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from dqlib.bands.shape import impose_shape
from dqlib.bands.steps import TOLERANCE, Array, numbers
from dqlib.choices import Shape
from dqlib.errors import InputError

NORMAL_IQR = 2 * NormalDist().inv_cdf(0.75)


def check_level(level: Any, draws: int) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        percent = isinstance(level, Real) and 1 < float(level) < 100
        example = float(level) / 100 if percent else 0.95
        raise InputError(f"level={level!r} must lie between 0 and 1, as in level={example:g}.")
    least = max(int(np.ceil(1 / (1 - float(level)) - 1 - 1e-6)), 2)
    if draws < least:
        raise InputError(
            f"draws={draws} is too few for level={level}: no critical value exists below "
            f"{least} draws. Use {max(10 * (least + 1), 1000):,} or more, or lower the level."
        )
    return float(level)


def check_range(quantile_range: Any) -> tuple[float, float]:
    ends = numbers(quantile_range, "The ends of quantile_range")
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] <= 1:
        raise InputError(
            f"quantile_range={quantile_range!r} must be (low, high) with 0 <= low < high <= 1, "
            "as in (0.05, 0.95)."
        )
    return float(ends[0]), float(ends[1])


def _quantile(values: Array, p: Array | float) -> Array:
    """NumPy's default quantile along the last axis; a plain sort is several times faster."""
    ordered, last = np.array(values, order="C"), values.shape[-1] - 1
    ordered.sort()
    below = np.minimum(np.multiply(p, last).astype(int), last - 1)
    start, part = ordered[..., below], np.multiply(p, last) - below
    return np.asarray(start + part * (ordered[..., below + 1] - start), dtype=values.dtype)


def robust_standard_error(draws: Array) -> Array:
    """Step 2: the interquartile range of draws (..., draw, point), rescaled to a normal's."""
    quartiles = _quantile(draws.swapaxes(-1, -2), np.array([0.25, 0.75]))
    return (quartiles[..., 1] - quartiles[..., 0]) / NORMAL_IQR


def in_range(cdf: Array, quantile_range: tuple[float, float]) -> Array:
    """The thresholds at which `cdf` decides a quantile in the range."""
    low, high = quantile_range
    relevant = cdf >= low - TOLERANCE
    relevant[..., 1:] &= cdf[..., :-1] < high - TOLERANCE
    return relevant


def maximal_t(deviations: Array, errors: Array, relevant: Array | bool = True) -> Array:
    """The largest |deviation| / error of each draw, leaving out the points with no spread."""
    scale = np.divide(1, errors, out=np.zeros_like(errors), where=errors > TOLERANCE)
    statistics = deviations * scale[..., None, :]
    np.abs(statistics, out=statistics)
    statistics *= relevant
    return np.max(statistics, axis=-1)


def critical_value(maxima: Array, level: Array | float) -> Array:
    """Step 3: the `level` quantile of the draws' maximal statistics."""
    return _quantile(maxima, level)


@dataclass(frozen=True, eq=False)
class Spread:
    """All that the bands need of the draws, at any level."""

    estimates: Array  # (..., distribution, threshold)
    errors: Array  # (..., distribution, threshold)
    maxima: Array  # (..., distribution, draw)

    @classmethod
    def of(cls, estimates: Array, draws: Array, quantile_range: tuple[float, float]) -> "Spread":
        errors = robust_standard_error(draws)
        deviations = draws - estimates[..., None, :]
        return cls(
            estimates, errors, maximal_t(deviations, errors, in_range(draws, quantile_range))
        )

    def separately(self) -> "Spread":
        """Each distribution as a problem of its own: Algorithm 2 in place of Algorithm 1."""
        return Spread(*(part[..., None, :] for part in (self.estimates, self.errors, self.maxima)))

    def joint_critical_value(self, level: float) -> Array:
        return critical_value(self.maxima.max(axis=-2), level)

    def distribution_bands(self, critical: Array, shape: Shape) -> tuple[Array, Array, Array]:
        """Step 4: the shaped estimates, lower ends and upper ends."""
        margin = critical[..., None, None] * self.errors
        return impose_shape(self.estimates, self.estimates - margin, self.estimates + margin, shape)
