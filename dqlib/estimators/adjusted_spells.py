"""Censored durations at other covariates: the product limit of reweighted endings and risk sets.

Each spell also counts by the inverse of its chance of being still uncensored, so that censoring may
depend on the covariates.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.augmented import RIDGE, Curve, Reweighting, penalised_minimum
from dqlib.estimators.interface import Resampler

#: No spell's chance of being still uncensored counts as less, so that no weight rules the rest.
LEAST_CHANCE = 0.05
#: With more distinct times, the periods end at so many of their quantiles and at the thresholds.
MOST_PERIODS = 300
#: Once the typical spell's chance of being uncensored is below this, the study itself is ending.
WELL_FOLLOWED = 0.2


def spells_curve(
    moved: Reweighting, time: Array, ended: Array, thresholds: Array, resampling: Resampler
) -> Curve:
    """`time` and `ended` go by the rows of the sample."""
    time, ended, unit = time[moved.rows], ended[moved.rows], resampling.unit[moved.rows]
    ends = np.union1d(_period_ends(time), thresholds)
    regressors = moved.regressors()
    estimate, coefficients, by_unit = [], [], []
    steps = zip(np.isin(ends, thresholds), _product_limit(moved, time, ended, ends), strict=True)
    for share, influence in (step for is_wanted, step in steps if is_wanted):
        estimate.append(share)
        coefficients.append(regressors @ influence)
        by_unit.append(np.bincount(unit, moved.corrected * influence, resampling.n_units))
    is_identified = (thresholds <= time.max()) | ended[time == time.max()].all()
    return Curve.of(
        moved,
        resampling.unit,
        estimate=np.where(is_identified, estimate, np.nan),
        coefficients=np.transpose(coefficients),
        responses=partial(np.matmul, np.array(by_unit)),
    )


def lost_to_censoring(
    moved: Reweighting, time: Array, ended: Array
) -> Iterator[tuple[float, float, float]]:
    """Each time, the share that nobody stands in for after it, and that share's standard error.

    The weighted spells that have ended and that go on should add up to the whole group.
    """
    time, ended = time[moved.rows], ended[moved.rows]
    ends = _period_ends(time)
    period = np.searchsorted(ends, time)
    usual_hazards, relative_risks = _censoring(moved, period, ended, len(ends))
    uncensored, counts = np.ones(len(time)), moved.sample.counts[moved.rows]
    for number in np.flatnonzero(usual_hazards):
        goes_on = period > number
        uncensored[goes_on] *= np.maximum(1 - usual_hazards[number] * relative_risks[goes_on], 0)
        weights = moved.base * (goes_on | ended) / np.maximum(uncensored, LEAST_CHANCE)
        if moved.base @ goes_on <= WELL_FOLLOWED * (weights @ goes_on):
            return
        error = np.sqrt(weights / counts @ (weights - moved.base))
        yield float(ends[number]), float(1 - weights.sum()), float(error)


def _period_ends(time: Array) -> Array:
    ends = np.unique(time)
    if len(ends) > MOST_PERIODS:
        ends = np.quantile(time, np.linspace(0, 1, MOST_PERIODS), method="inverted_cdf")
    return np.unique(ends)


def _product_limit(
    moved: Reweighting, time: Array, ended: Array, ends: Array
) -> Iterator[tuple[float, Array]]:
    """At the end of each period: the share that has ended, and each spell's influence on it."""
    period = np.searchsorted(ends, time)
    # A spell that is censored within a period is at risk for half of it.
    last_exposure = np.where(ended | (time == ends[period]), 1, 0.5)
    usual_hazards, relative_risks = _censoring(moved, period, ended, len(ends))
    uncensored, influence, survival = np.ones(len(time)), np.zeros(len(time)), 1.0
    for number, usual in enumerate(usual_hazards):
        is_last = period == number
        if (is_last & ended).any():
            boost = 1 / np.maximum(uncensored, LEAST_CHANCE)
            at_risk, ending = np.where(is_last, last_exposure, period > number), is_last & ended
            at_risk, ending = at_risk * boost, ending * boost
            # Among the last few spells, the negative ones of the final weights can empty the set.
            is_thin = moved.final @ at_risk < moved.base @ at_risk / 2
            weights = moved.base if is_thin else moved.final
            hazard = weights @ ending / (weights @ at_risk)
            change = survival * (ending - hazard * at_risk) / (weights @ at_risk)
            influence, survival = (1 - hazard) * influence + change, (1 - hazard) * survival
        if usual:
            uncensored *= np.maximum(1 - usual * relative_risks, 0)
        yield 1 - survival, influence


def _censoring(moved: Reweighting, period: Array, ended: Array, count: int) -> tuple[Array, Array]:
    """The hazard of censoring, as each period's usual one times each spell's relative risk.

    It is Cox's model, with Breslow's likelihood. Those who are followed to the very end of the
    study say nothing of who leaves early.
    """
    matrix = moved.sample.basis[moved.rows] - moved.centre
    weights = moved.sample.in_observations(moved.rows)
    leaving = weights * (~ended & (period < period.max()))
    leavers = np.bincount(period, leaving, count)
    stay = period + ~ended  # the periods at whose end a spell could have been censored

    def in_risk_sets(values: Array) -> Array:
        return np.bincount(stay, values, count + 1)[:0:-1].cumsum()[::-1]

    def fitted(beta: Array) -> tuple[Array, Array, Array]:
        """The usual hazards, the relative risks, and the censorings that they predict by spell."""
        risks = np.exp(np.clip(matrix @ beta, -30, 30))
        usual = np.divide(
            leavers, in_risk_sets(weights * risks), np.zeros(count), where=leavers > 0
        )
        return usual, risks, weights * risks * np.append(0, usual.cumsum())[stay]

    def loss(beta: Array) -> tuple[float, Array]:
        usual, _, expected = fitted(beta)
        value = -leavers[leavers > 0] @ np.log(usual[leavers > 0]) - leaving @ matrix @ beta
        return value, (expected - leaving) @ matrix

    def curvature(beta: Array) -> Array:
        usual, risks, expected = fitted(beta)
        sums = np.array([in_risk_sets(weights * risks * column) for column in matrix.T])
        scaled = sums * np.divide(usual**2, leavers, np.zeros(count), where=leavers > 0)
        return np.asarray((matrix.T * expected) @ matrix - scaled @ sums.T)

    beta = np.zeros(matrix.shape[1])
    if leavers.any() and beta.size:
        beta = penalised_minimum(loss, curvature, np.full(len(beta), RIDGE))
    return fitted(beta)[:2]
