"""Algorithm 1 of the paper, from bootstrap draws to joint bands. With one distribution it is
Algorithm 2.

In steps 2 to 4 leading axes are a batch, so the simulations run this very code.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from dqlib.bands.band import Band, QuantileBand, distribution_band, invert
from dqlib.bands.effects import EffectBand, difference
from dqlib.bands.precision import Gap, Information, Precision
from dqlib.bands.shape import Shape, impose_shape
from dqlib.bands.steps import TOLERANCE, Array, numbers
from dqlib.bands.support import Support
from dqlib.errors import InputError, listing

NORMAL_IQR = 2 * NormalDist().inv_cdf(0.75)


def joint_bands(problem: "Problem", level: float, only: str | None = None) -> "JointBands":
    """Bands that cover all distributions, quantile functions and effects at once (Corollary 3).

    `only` names the effect to work out, if not all are needed.
    """
    thresholds = problem.thresholds
    # Step 2: standard errors, and each draw's largest t-statistic.
    max_t = problem.max_t
    # Step 3: one critical value for every threshold and distribution.
    critical_value = max_t.joint_critical_value(level)
    # Step 4: estimate +- critical value x standard error, shaped into distribution functions.
    shaped = zip(*max_t.distribution_bands(critical_value, problem.shape), strict=True)
    # Step 5: invert each band and restrict it to the support.
    cdf, quantile = {}, {}
    for (key, support), ends in zip(problem.supports.items(), shaped, strict=True):
        cdfs = problem.finished(key, *ends)
        cdf[key] = distribution_band(str(key), thresholds, cdfs, support)
        quantile[key] = invert(str(key), thresholds, cdfs, support, problem.quantile_range)
    # Step 6: Minkowski differences.
    effects = {
        name: difference(name, quantile[a], quantile[b])
        for name, (a, b) in problem.contrasts.items()
        if only in (None, name)
    }
    return JointBands(float(critical_value), cdf, quantile, effects)


@dataclass(frozen=True, eq=False)
class JointBands:
    """What comes out, under both kinds of inference."""

    critical_value: float
    cdf: Mapping[Any, Band]
    quantile: Mapping[Any, QuantileBand]
    effects: Mapping[str, EffectBand]


class EmptyBandError(InputError):
    """No distribution function fits inside the band."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What goes in, but for the level. The bootstrap, step 1 of Algorithm 1, is done."""

    thresholds: Array
    estimates: Mapping[Any, Array]
    draws: Mapping[Any, Array]
    supports: Mapping[Any, Support]
    contrasts: Mapping[str, tuple[Any, Any]]
    quantile_range: tuple[float, float]
    shape: Shape
    information: Mapping[Any, Information]  # by distribution, if known
    #: At how many thresholds a distribution is identified, if not at all of them. Beyond those,
    #: its estimate and its draws stay at their last values.
    identified: Mapping[Any, int] = field(default_factory=dict)
    #: The effects whose two sides are made of the same outcomes.
    same_outcomes: Collection[str] = ()
    #: The outcome's values in the sample, if the estimator puts shares on no others.
    sample_values: Array | None = None

    @property
    def n_draws(self) -> int:
        return len(next(iter(self.draws.values())))

    @property
    def is_censored(self) -> bool:
        """Whether the outcome is a duration that is followed for a limited time."""
        is_cut_off = any(count < len(self.thresholds) for count in self.identified.values())
        return is_cut_off or any(each.unseen for each in self.information.values())

    def is_identified(self, key: Any) -> Array:
        return np.arange(len(self.thresholds)) < self.identified.get(key, np.inf)

    @cached_property
    def max_t(self) -> "MaxT":
        estimates = np.stack(list(self.estimates.values()))
        return MaxT.of(estimates, np.stack(list(self.draws.values())), self.quantile_range)

    @cached_property
    def precisions(self) -> dict[Any, Precision]:
        """For the refined bands and the direct tests, as are the `gaps`."""
        return {
            key: Precision.of(
                estimate,
                self.draws[key],
                self.information.get(key, Information()),
                self.is_identified(key),
            )
            for key, estimate in self.estimates.items()
        }

    @cached_property
    def gaps(self) -> dict[str, Gap]:
        return self._gaps_over(self.quantile_range)

    @cached_property
    def whole_gaps(self) -> dict[str, Gap]:
        """The gaps at every threshold, whatever the quantile range."""
        return self._gaps_over((0.0, 1.0))

    def _gaps_over(self, quantile_range: tuple[float, float]) -> dict[str, Gap]:
        return {
            name: Gap(
                first=self.precisions[a],
                second=self.precisions[b],
                quantile_range=quantile_range,
                same_outcomes=name in self.same_outcomes,
            )
            for name, (a, b) in self.contrasts.items()
        }

    def finished(self, key: Any, estimate: Array, lower: Array, upper: Array) -> tuple[Array, ...]:
        """A shaped band. Where it is not identified, only its lower end says anything."""
        crossed = lower > upper + TOLERANCE
        if crossed.any():
            raise EmptyBandError(
                f"shape='intersect' leaves the band of {key!r} empty: no nondecreasing function "
                f"fits at the thresholds {listing(self.thresholds[crossed])}. The estimator may be "
                "misspecified; shape='rearrange' always gives a band."
            )
        known = self.is_identified(key)
        return np.where(known, estimate, np.nan), lower, np.where(known, upper, 1)


@dataclass(frozen=True, eq=False)
class MaxT:
    """Standard errors and maximal t-statistics: all that the bands need of the draws."""

    estimates: Array  # (..., distribution, threshold)
    errors: Array  # (..., distribution, threshold)
    maxima: Array  # (..., distribution, draw)

    @classmethod
    def of(cls, estimates: Array, draws: Array, quantile_range: tuple[float, float]) -> "MaxT":
        errors = robust_standard_error(draws)
        deviations = draws - estimates[..., None, :]
        return cls(
            estimates, errors, maximal_t(deviations, errors, in_range(draws, quantile_range))
        )

    def separately(self) -> "MaxT":
        """Each distribution as a problem of its own: Algorithm 2 in place of Algorithm 1."""
        return MaxT(*(part[..., None, :] for part in (self.estimates, self.errors, self.maxima)))

    def joint_critical_value(self, level: float) -> Array:
        return critical_value(self.maxima.max(axis=-2), level)

    def distribution_bands(self, critical_value: Array, shape: Shape) -> tuple[Array, Array, Array]:
        """Step 4: the shaped estimates, lower ends and upper ends."""
        margin = critical_value[..., None, None] * self.errors
        return impose_shape(self.estimates, self.estimates - margin, self.estimates + margin, shape)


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


def _quantile(values: Array, p: Array | float) -> Array:
    """NumPy's default quantile along the last axis; a plain sort is several times faster."""
    ordered, last = np.array(values, order="C"), values.shape[-1] - 1
    ordered.sort()
    below = np.minimum(np.multiply(p, last).astype(int), last - 1)
    start, part = ordered[..., below], np.multiply(p, last) - below
    return np.asarray(start + part * (ordered[..., below + 1] - start), dtype=values.dtype)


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
