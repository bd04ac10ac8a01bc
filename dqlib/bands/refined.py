"""The refined bands: Algorithm 1 with score intervals, open ends and paired effects.

This construction is ours and not the paper's; docs/refined.md gives the argument.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem, in_range
from dqlib.bands.band import Band, QuantileBand, distribution_band
from dqlib.bands.effects import EffectBand, difference
from dqlib.bands.precision import (
    Gap,
    Precision,
    largest_t,
    monte_carlo_critical_value,
    t_critical_value,
)
from dqlib.bands.shape import impose_shape
from dqlib.bands.steps import Array, StepFunction, carry_forward, count_below


def refined_bands(problem: Problem, level: float) -> JointBands:
    """Bands that cover all distributions, quantile functions and effects at once."""
    precisions = problem.precisions
    # One critical value, from the largest t-statistic of any distribution and any possible tie.
    maxima = [_maxima(each, problem.quantile_range) for each in precisions.values()]
    maxima += [gap.neighbour_maxima for gap in problem.gaps.values()]
    critical_value = monte_carlo_critical_value(np.max(maxima, axis=0), level)
    # Score intervals, shaped and inverted.
    cdf, quantile = {}, {}
    for key in precisions:
        cdf[key], quantile[key] = _bands(problem, key, critical_value)
    # Differences of the quantiles that can belong together.
    effects = {
        name: _paired(
            difference(name, quantile[a], quantile[b]), problem.gaps[name], critical_value
        )
        for name, (a, b) in problem.contrasts.items()
    }
    df = min(each.df for each in precisions.values())
    return JointBands(t_critical_value(critical_value, df), cdf, quantile, effects)


def _maxima(precision: Precision, quantile_range: tuple[float, float]) -> Array:
    """Each draw's largest t-statistic over the thresholds at which it decides a quantile."""
    noise = precision.deviations + precision.offsets[:, None]
    relevant = in_range((noise + precision.estimate[:, None]).T, quantile_range).T
    # Of a draw that never reaches the range, the last threshold decides that no quantile is there.
    relevant[-2] |= noise[-2] + precision.estimate[-2] < quantile_range[0]
    return np.asarray(largest_t(noise * relevant, precision.errors).max(axis=0))


def _bands(problem: Problem, key: Any, critical_value: float) -> tuple[Band, QuantileBand]:
    """One distribution's two bands. What lies beyond the sample is bounded like any other share."""
    thresholds, support = problem.thresholds, problem.supports[key]
    precision = problem.precisions[key]
    lowest, highest = precision.score_band(critical_value)
    if precision.unseen.any():  # the band flares as the rows run out, but F cannot fall
        lowest = np.maximum.accumulate(lowest)
    shaped = impose_shape(problem.estimates[key], lowest[1:-1], highest[1:-1], problem.shape)
    estimate, lower, upper = problem.finished(key, *shaped)
    below_sample = min(highest[0], upper[0])
    within_sample = max(lowest[-1], lower[-1])
    floor, ceiling = support.limits

    certain = np.where(thresholds >= ceiling, estimate, lower)  # nothing lies past the scale's end
    cdf = distribution_band(str(key), thresholds, (estimate, certain, upper), support)
    if floor < support.low:
        steps = np.append([0, below_sample], cdf.upper.values[1:])
        cdf = replace(cdf, upper=StepFunction(np.append(floor, cdf.upper.knots), steps))

    # Theorem 1, with one more step at each end.
    bottoms, tops = support.lower_ends(thresholds), support.upper_ends(thresholds)
    quantile = QuantileBand(
        name=str(key),
        estimate=StepFunction(
            carry_forward(estimate), support.estimates(thresholds), problem.quantile_range
        ),
        lower=StepFunction(
            np.concatenate([[below_sample], upper, [1]]),
            np.concatenate([[floor], bottoms, bottoms[-1:]]),
            problem.quantile_range,
        ),
        upper=StepFunction(
            np.concatenate([[0], lower, [within_sample]]),
            np.concatenate([tops[:1], tops, [ceiling]]),
            problem.quantile_range,
        ),
        support=support,
    )
    return cdf, quantile


def _paired(band: EffectBand, gap: Gap, critical_value: float) -> EffectBand:
    """The Minkowski difference without the pairs of quantiles that the gaps rule out."""
    a = np.union1d(band.first.knots, band.second.knots)
    t, bound = gap.every_pair_t(), t_critical_value(critical_value, gap.df)
    upper = _largest_difference(band.first, band.second, t <= bound, a)
    lower = -_largest_difference(band.second, band.first, (t >= -bound).T, a)
    estimate = band.estimate(a)  # shaping can move it to a pair that was ruled out
    return replace(
        band,
        lower=StepFunction(a[:-1], np.fmin(lower, estimate) + 0.0, band.quantile_range),
        upper=StepFunction(a[:-1], np.fmax(upper, estimate), band.quantile_range),
    )


def _largest_difference(first: QuantileBand, second: QuantileBand, fits: Array, a: Array) -> Array:
    """The largest Q_first - Q_second at each probability in `a`.

    Step k of a quantile band lies above threshold k - 1 and up to threshold k. The first function
    can be above threshold i while the second is at most threshold j only if `fits[i, j]`.
    """
    tops, bottoms = first.upper.values, second.lower.values
    last = len(fits)
    # For each step of the second function, the highest step of the first that can go with it.
    partner = np.where(fits.any(axis=0), last - fits[::-1].argmax(axis=0), 0)
    partner = np.maximum.accumulate(np.append(partner, last))

    first_from, first_to = (count_below(end.knots, a) for end in (first.lower, first.upper))
    second_from, second_to = (count_below(end.knots, a) for end in (second.lower, second.upper))
    start = np.clip(np.searchsorted(partner, first_from), second_from, second_to)
    # From this step on, it is the first function's own band that holds it down.
    free = np.clip(np.searchsorted(partner, first_to), start, second_to + 1)
    held = _largest_between(tops[partner] - bottoms, start, free)
    unheld = np.where(free <= second_to, tops[first_to] - bottoms[np.minimum(free, last)], -np.inf)
    return np.asarray(np.maximum(held, unheld))


def _largest_between(values: Array, starts: Array, stops: Array) -> Array:
    """The maximum of each slice values[start:stop], and minus infinity for an empty one."""
    cuts = np.column_stack([starts, stops]).ravel()
    largest = np.maximum.reduceat(np.append(values, -np.inf), cuts)[::2]
    return np.where(starts < stops, largest, -np.inf)
