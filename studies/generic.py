"""The study of censored durations, of pooled imputations, and of a user's own estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.study import Scenario
from dqlib.study.refined import Generator, Latent, Sampler
from dqlib.study.truth import Law, counts, normal

#: Draws when each spell of a group is last seen, given the group and the spells' true lengths.
Censoring = Callable[[Generator, int, Array], Array]
#: The thresholds of the plausible values, and the index of each class under reweighting.
GRID, CLASSES = np.linspace(-3, 3, 61), np.linspace(-1, 1, 5)


@dataclass(frozen=True, eq=False)
class Durations(Sampler):
    control: Law
    treated: Law
    rows: int  # in each group
    censoring: Censoring
    cluster_rows: int = 1  # which share a third of the variance, on the normal scale

    @property
    def truth(self) -> Mapping[Any, Law]:
        return {0: self.control, 1: self.treated}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        data = pd.concat([self._group(rng, group) for group in (0, 1)], ignore_index=True)
        if self.cluster_rows > 1:
            options |= {"cluster": ["g", "office"], "weights": "w"}
        return dq.duration_effect(data, "t", "g", event="ended", **options)

    def _group(self, rng: Generator, group: int) -> pd.DataFrame:
        office = np.arange(self.rows) // self.cluster_rows
        shared, own = rng.normal(size=(2, self.rows))
        length = self.truth[group].quantile(special.ndtr((shared[office] + 2**0.5 * own) / 3**0.5))
        seen = self.censoring(rng, group, length)
        spells = {"t": np.minimum(length, seen), "ended": length <= seen, "office": office}
        return pd.DataFrame(spells).assign(g=group, w=rng.uniform(0.5, 2, self.rows))


def at_the_end(*follow_up: int) -> Censoring:
    return lambda rng, group, length: np.full(len(length), follow_up[group])


def dropping_out(*rate: float) -> Censoring:
    return lambda rng, group, length: rng.geometric(rate[group], len(length))


def entering_evenly(rng: Generator, group: int, length: Array) -> Array:
    return rng.uniform(0, 30, len(length))


def long_spells_drop_out(rng: Generator, group: int, length: Array) -> Array:
    """This breaks the assumption: among the treated, long spells are the ones that are lost."""
    return rng.geometric(np.where((length > 12) & (group == 1), 0.1, 0.01))


@dataclass(frozen=True, eq=False)
class PlausibleValues(Sampler):
    """Five draws from each pupil's posterior, whose mean and spread are themselves drawn."""

    rows: int
    error: float  # of the test, beside a spread of skill of one
    pooled: bool = True
    effect: float = 0

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        null = normal()
        return {0: null, 1: normal(self.effect) if self.effect else null}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        score = rng.normal(0, np.hypot(1, self.error), (2, self.rows))
        score[1] += self.effect
        data = pd.DataFrame({"g": np.repeat([0, 1], self.rows)})
        fits = []
        for _ in range(5 if self.pooled else 1):
            data["y"] = np.concatenate([self._imputed(rng, each) for each in score])
            fits.append(dq.quantile_effect(data, "y", "g", thresholds=GRID, **options))
        return dq.pool(fits) if self.pooled else fits[0]

    def _imputed(self, rng: Generator, score: Array) -> Array:
        total = score.var() * self.rows / rng.chisquare(self.rows - 1)
        mean = rng.normal(score.mean(), np.sqrt(total / self.rows))
        reliability = max(1 - self.error**2 / total, 0.01)
        return rng.normal(mean + reliability * (score - mean), self.error * np.sqrt(reliability))


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(Latent):
    """A treatment that is likelier in the higher of five classes, through `from_estimator`."""

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        latent = np.linspace(-20, 20, 40_001)

        def law(shift: float) -> Law:
            cdf = special.expit(latent[:, None] - CLASSES - shift).mean(axis=1)
            return Law.of(latent, cdf).moved(self.outcome)

        return {0: law(0), 1: law(self.effect)}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        k = rng.integers(len(CLASSES), size=self.rows)
        d = 1 * (rng.random(self.rows) < special.expit(CLASSES[k]))
        y = self.outcome(CLASSES[k] + self.effect * d + rng.logistic(size=self.rows))
        data = pd.DataFrame({"k": k, "d": d, "y": y})
        return dq.from_estimator(data, "y", _inverse_probability, groups="d", **options)


def _inverse_probability(data: pd.DataFrame, weights: Array, thresholds: Array) -> dict[int, Array]:
    k, d, y = data.to_numpy().T
    at_most = y[:, None] <= thresholds
    found = {}
    for arm in (0, 1):
        chance = np.bincount(k, weights * (d == arm)) / np.bincount(k, weights)
        inverse = weights * (d == arm) / np.maximum(chance[k], 1e-12)
        found[arm] = inverse @ at_most / inverse.sum()
    return found


def _durations() -> list[Scenario]:
    design = partial(Scenario, "durations", share=0.5)
    months, quicker = counts(stats.geom(0.05)), counts(stats.geom(0.07))
    rare = counts(stats.geom(0.01))
    days = normal(2.5, 0.8).moved(np.exp)

    def same(law: Law, rows: int, censoring: Censoring, **more: int) -> Durations:
        return Durations(law, law, rows, censoring, **more)

    return [
        design("months, followed for 24, n = 50", same(months, 50, at_the_end(24, 24))),
        design("months, followed for 24, n = 2,000", same(months, 2000, at_the_end(24, 24))),
        design("months, followed for 36 and 12, n = 300", same(months, 300, at_the_end(36, 12))),
        design("months, dropping out, n = 60", same(months, 60, dropping_out(0.05, 0.05))),
        design(
            "months, dropping out unequally, n = 2,000",
            same(months, 2000, dropping_out(0.02, 0.15)),
        ),
        design("rare endings, 85% censored, n = 400", same(rare, 400, dropping_out(0.05, 0.05))),
        design("continuous, entering evenly, n = 80", same(days, 80, entering_evenly)),
        design(
            "months, 15 clusters, weights, n = 450",
            same(months, 450, dropping_out(0.03, 0.03), cluster_rows=30),
        ),
        design(
            "months, an effect, n = 400", Durations(months, quicker, 400, dropping_out(0.03, 0.03))
        ),
        design(
            "months, censoring not independent, n = 400",
            same(months, 400, long_spells_drop_out),
            share=0.2,
        ),
    ]


def _pooled() -> list[Scenario]:
    design = partial(Scenario, "pooled", share=0.3)
    return [
        design("five plausible values, reliability 0.8, n = 100", PlausibleValues(100, 0.5)),
        design("five plausible values, reliability 0.5, n = 2,000", PlausibleValues(2000, 1)),
        design(
            "one plausible value, reliability 0.5, n = 2,000",
            PlausibleValues(2000, 1, pooled=False),
        ),
    ]


def _own() -> list[Scenario]:
    design = partial(Scenario, "own estimator", share=0.4)
    return [
        design("inverse-probability weights, 150 rows", Reweighted(rows=150, effect=0)),
        design("inverse-probability weights, 2,000 rows", Reweighted(rows=2000, effect=0)),
    ]


@cache
def scenarios() -> list[Scenario]:
    """Without a word on an effect there is none; n is for each group."""
    return [*_durations(), *_pooled(), *_own()]
