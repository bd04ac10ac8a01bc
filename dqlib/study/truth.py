"""Known distributions to draw from, and a sample's bands and tests held against them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special, stats

from dqlib.bands.band import Band
from dqlib.bands.hypotheses import HYPOTHESES, rejects
from dqlib.bands.steps import TOLERANCE, Array, left_inverse
from dqlib.result import Result

#: A continuous law is tabulated at this many points, which is exact to far below any error here.
POINTS = 400_001
#: A law with more values is checked at the band's knots alone: between them it only rises.
FEW_VALUES = 500
#: True effects closer than this are equal; the tables of continuous laws are no finer.
EQUAL = 1e-6
#: The codes of the warnings that say that the bands may not cover.
TOO_NARROW = {"small-sample", "thin-model", "weak-first-stage", "odd-weights"}


@dataclass(frozen=True, eq=False)
class Law:
    values: Array
    cumulated: Array

    @classmethod
    def of(cls, values: Array, cumulated: Array) -> "Law":
        """From nondecreasing `values` that may repeat. The last takes all the mass that is left."""
        is_last = np.append(values[1:] > values[:-1], True)
        return cls(values[is_last].astype(float), np.append(cumulated[is_last][:-1], 1))

    def cdf(self, y: Array) -> Array:
        return np.append(0, self.cumulated)[np.searchsorted(self.values, y, side="right")]

    def quantile(self, a: Array) -> Array:
        return left_inverse(self.values, self.cumulated, a)

    def moved(self, change: Callable[[Array], Array]) -> "Law":
        """The law of a nondecreasing function of the outcome."""
        return Law.of(change(self.values), self.cumulated)


def counts(distribution: Any) -> Law:
    values = np.arange(distribution.ppf(1 - 1e-12) + 1)
    return Law.of(values, distribution.cdf(values))


def poisson(mean: float) -> Law:
    return counts(stats.poisson(mean))


def scale(*shares: float) -> Law:
    """The answers 1, 2, ... to a question."""
    return Law.of(np.arange(1, len(shares) + 1), np.cumsum(shares))


def normal(mean: float = 0, deviation: float = 1) -> Law:
    z = np.linspace(-6, 6, POINTS)
    return Law.of(mean + deviation * z, special.ndtr(z))


def earnings(mean: float = 0) -> Law:
    """About 30% zeros, and otherwise continuous with a long right tail."""
    return normal(mean).moved(lambda z: np.maximum(np.exp(z) - 0.6, 0))


def logistic_mixture(mean: float, deviation: float) -> Law:
    """The law of a normal index plus logistic noise, by quadrature."""
    nodes, mass = special.roots_hermitenorm(40)
    coarse = np.linspace(-20, 20, 4001)
    cdf = special.expit(coarse[:, None] - mean - deviation * nodes) @ mass / mass.sum()
    fine = np.linspace(-20, 20, POINTS)
    return Law.of(fine, np.interp(fine, coarse, cdf))


@cache
def _true_hypotheses(first: Law, second: Law, quantile_range: tuple[float, float]) -> str:
    a = np.linspace(*quantile_range, 20_001)
    effect = first.quantile(a) - second.quantile(a)
    holds = {
        "zero": np.abs(effect).max() < EQUAL,
        "constant": np.ptp(effect) < EQUAL,
        "nonnegative": effect.min() > -EQUAL,
        "nonpositive": effect.max() < EQUAL,
    }
    return " ".join(hypothesis for hypothesis in HYPOTHESES if holds[hypothesis]) or "none"


def judge(paper: Result, truth: Mapping[Any, Law]) -> Iterator[dict[str, Any]]:
    """A row for each effect and each kind of inference."""
    refined = paper.replace(inference="refined")
    direct = refined.tests().set_index(["effect", "hypothesis"])["reject"]
    for result in (paper, refined):
        warned = any(note.code in TOO_NARROW for note in result.warnings)
        jointly, each_effect = _coverage(result, truth)
        for name, band in result.effects.items():
            first, second = (truth[key] for key in result.record.structure.contrasts[name])
            yield {
                "effect": name,
                "true": _true_hypotheses(first, second, result.quantile_range),
                "inference": result.inference,
                "joint_coverage": jointly,
                "effect_coverage": each_effect[name],
                "cdf_effect_coverage": _covers_gap(refined, name, truth),
                "warned": warned,
                "silent_miss": not (jointly or warned),
                **_lengths(band, refined.effects[name], result.quantile_range),
                **{h: rejects(band, h) if result is paper else direct[name, h] for h in HYPOTHESES},
            }


def jointly_covered(fit: Result, truth: Mapping[Any, Law]) -> bool:
    return _coverage(fit, truth)[0]


def _coverage(fit: Result, truth: Mapping[Any, Law]) -> tuple[bool, dict[str, bool]]:
    """Whether all quantile and effect bands cover at once, and whether each effect's does."""
    a = _probabilities(fit, truth)
    quantiles = {key: law.quantile(a) for key, law in truth.items()}
    effects = {
        name: covers(fit.effects[name], a, quantiles[first] - quantiles[second])
        for name, (first, second) in fit.record.structure.contrasts.items()
    }
    each = [covers(fit.quantile[key], a, values) for key, values in quantiles.items()]
    return all([*each, *effects.values()]), effects


def _probabilities(fit: Result, truth: Mapping[Any, Law]) -> Array:
    """Both sides of every jump in a band or in the truth, which stand for the whole range."""
    jumps = [band.knots for band in fit.quantile.values()]
    jumps += [law.cumulated for law in truth.values() if len(law.values) <= FEW_VALUES]
    a = np.concatenate(jumps)
    return np.unique(np.clip(np.append(a, a + 10 * TOLERANCE), *fit.quantile_range))


def covers(band: Band, at: Array, truth: Array) -> bool:
    """Whether the band holds the `truth` at every one of these points."""
    return bool(np.all((band.lower(at) <= truth + EQUAL) & (truth - EQUAL <= band.upper(at))))


def _covers_gap(fit: Result, name: str, truth: Mapping[Any, Law]) -> bool:
    band = fit.cdf_effects[name]
    if band.span is None:
        return True
    at = fit.thresholds[(fit.thresholds >= band.span[0]) & (fit.thresholds <= band.span[1])]
    first, second = (truth[key].cdf(at) for key in fit.record.structure.contrasts[name])
    return covers(band, at, first - second)


def _lengths(band: Band, refined: Band, quantile_range: tuple[float, float]) -> dict[str, float]:
    """The mean length where the refined band is bounded, and the share where this one is not."""
    a = np.linspace(*quantile_range, 181)
    length = band.upper(a) - band.lower(a)
    bounded = np.isfinite(refined.upper(a) - refined.lower(a))
    return {
        "length": length[bounded].mean() if bounded.any() else np.nan,
        "open": np.isinf(length).mean(),
    }
