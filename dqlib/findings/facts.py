"""What there is to say of a result: the numbers that its sentences quote."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dqlib.bands.steps import Array, stretches
from dqlib.errors import InferenceWarning
from dqlib.findings.fit import Fit, interval_at, share_sketch, subject_of, tests_in
from dqlib.names import resolve
from dqlib.result_bands import EffectBand, ProbabilityBand
from dqlib.sketch import Sketch, sketch_of_band
from dqlib.words.facts import Comparison, Constancy, Findings, Pair, Signs, Single, Stretch
from dqlib.words.numbers import Interval

#: A value is common enough to speak of if it has this share, and so is a range of quantiles.
SIZEABLE = 0.05


def findings_of(fit: Fit, effect: str | None = None, unit: str | None = None) -> Findings:
    """What there is to say of one effect, or of all."""
    names = list(fit.effects) if effect is None else [resolve(effect, fit.effects, "effect")]
    return Findings(
        subject=subject_of(fit, unit),
        quantile_range=fit.quantile_range,
        draws=fit.n_draws,
        warnings=len(fit.warnings),
        comparisons=[_comparison(fit, name, alone=len(names) == 1) for name in names],
        single=None if fit.effects else _single(fit),
    )


def _landmarks(quantile_range: Stretch) -> tuple[float, float, float]:
    """The median and the outer deciles, or what stands for them in a narrow range."""
    low, high = quantile_range
    middle = 0.5 if low < 0.5 < high else (low + high) / 2
    return middle, (0.1 if low <= 0.1 < middle else low), (0.9 if middle < 0.9 <= high else high)


def _quantile(fit: Fit, key: Any, at: float) -> Interval:
    """Beyond the highest threshold there is no estimate, and it is given as infinite."""
    band = interval_at(fit.quantile[key], at)
    return band if band.estimate <= fit.cdf[key].knots[-1] else replace(band, estimate=np.inf)


def _single(fit: Fit) -> Single:
    (key,) = fit.quantile
    lowest = fit.record.observed.values[0]
    share = interval_at(fit.cdf[key], lowest)
    low, high = fit.quantile_range
    is_told = _knows_lowest(fit) and max(low, SIZEABLE) <= share.estimate <= high
    return Single(
        quantiles={at: _quantile(fit, key, at) for at in _landmarks(fit.quantile_range)},
        lowest_share=(lowest, share) if is_told else None,
    )


def _knows_lowest(fit: Fit) -> bool:
    """Whether no outcome lies below the first value; after `from_draws`, some may."""
    lowest = fit.record.observed.values[0]
    return fit.record.n_obs is not None or all(
        band.support.low >= lowest for band in fit.quantile.values()
    )


def average(band: ProbabilityBand) -> float:
    """The estimate's exact mean over the quantile range: a trimmed mean, or a difference of two."""
    return float(np.average(band.estimate(band.knots[1:]), weights=np.diff(band.knots)))


def _comparison(fit: Fit, name: str, *, alone: bool) -> Comparison:
    effect = fit.effects[name]
    first, second = fit.record.contrasts[name]
    middle, *tails = (
        Pair(
            at=at,
            first=_quantile(fit, first, at).estimate,
            second=_quantile(fit, second, at).estimate,
            difference=interval_at(effect, at),
        )
        for at in _landmarks(fit.quantile_range)
    )
    quantiles = sketch_of_band(effect, hull=True)
    shares = share_sketch(fit, name)
    return Comparison(
        name=name,
        tests=tests_in(fit.direct_tests(), name),
        average=average(effect) if np.isfinite(quantiles.estimate).all() else np.nan,
        middle=middle,
        tails=tails,
        lowest_share=_lowest_share(fit, name, shares) if shares else None,
        clearest_share=_clearest_share(fit, name, shares) if shares else None,
        quantile_signs=Signs(
            higher=stretches(quantiles.edges, quantiles.above_zero),
            lower=stretches(quantiles.edges, quantiles.below_zero),
        ),
        share_signs=_share_signs(shares),
        constancy=constancy_of(fit, name) if alone and not effect.scale.labels else None,
    )


def _share_pair(fit: Fit, name: str, at: float) -> Pair:
    first, second = (float(fit.cdf[key].estimate(at)) for key in fit.record.contrasts[name])
    return Pair(
        at=at, first=first, second=second, difference=interval_at(fit.cdf_effects[name], at)
    )


def _lowest_share(fit: Fit, name: str, shares: Sketch) -> Pair | None:
    lowest = fit.record.observed.values[0]
    if shares.edges[0] != lowest or not _knows_lowest(fit):
        return None
    pair = _share_pair(fit, name, lowest)
    return pair if max(pair.first, pair.second) >= SIZEABLE else None


def _clearest_share(fit: Fit, name: str, shares: Sketch) -> Pair:
    """The largest gap; among those whose band excludes zero, if there are any."""
    size = np.abs(shares.estimate) + shares.excludes_zero
    return _share_pair(fit, name, shares.edges[size.argmax()])


def _share_signs(shares: Sketch | None) -> Signs:
    if shares is None:
        return Signs(higher=[], lower=[])

    def values(holds: Array) -> list[Stretch]:
        positions = stretches(np.arange(len(shares.edges)), holds)
        return [(shares.edges[int(start)], shares.edges[int(end) - 1]) for start, end in positions]

    return Signs(higher=values(shares.below_zero), lower=values(shares.above_zero))


def constancy_of(fit: Fit, name: str) -> Constancy:
    """The test of a constant difference, and again away from a floor or a ceiling."""
    overall = tests_in(fit.direct_tests(), name)["constant"]
    limits, (start, end) = _free_range(fit, name)
    has_room = not limits or end - start >= SIZEABLE
    free = None
    if overall.reject and limits and has_room:
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            narrower = fit.replace(quantile_range=(start, end))
        free = tests_in(narrower.direct_tests(), name)["constant"]
    return Constancy(
        overall=overall,
        limits=limits,
        free_range=(start, end) if has_room else None,
        free=free,
        within_a_step=has_room and _within_a_step(fit.effects[name], start, end),
    )


def _free_range(fit: Fit, name: str) -> tuple[list[float], Stretch]:
    """The floor and the ceiling at which quantiles are stuck, and the range clear of them."""
    start, end = fit.quantile_range
    effect = fit.effects[name]
    cdfs = [fit.cdf[key] for key in fit.record.contrasts[name]]
    values = fit.record.observed.values
    bottoms = [float(band.estimate(start)) for band in (effect.first, effect.second)]
    tops = [float(band.estimate(end)) for band in (effect.first, effect.second)]
    limits = []
    # Zero is a floor also if a few values are negative, as incomes can be.
    if (floor := min(bottoms)) <= values[0] or bottoms == [0, 0]:
        limits.append(floor)
        start = np.floor(100 * max(cdf.upper(floor) for cdf in cdfs) + 1) / 100
    if (ceiling := max(tops)) == values[-1] and len(values) > 1:
        limits.append(ceiling)
        end = np.floor(100 * min(cdf.lower(values[-2]) for cdf in cdfs)) / 100
    return limits, (float(start), float(end))


def _within_a_step(effect: EffectBand, start: float, end: float) -> bool:
    """Whether the band allows a difference that varies by no more than the outcome's steps do."""
    if not effect.first.support.discrete:
        return False
    knots = effect.knots
    at = np.append(knots[(knots > start) & (knots < end)], end)
    levels = np.union1d(effect.first.estimate(at), effect.second.estimate(at))
    levels = levels[np.isfinite(levels)]
    if len(levels) < 2:
        return True
    step = 1 if effect.is_consecutive else np.diff(levels).max()
    return bool(effect.lower(at).max() - effect.upper(at).min() <= step + effect.resolution)
