"""The study of staggered adoption, of covariates in it, and of the check of the scale.

An index shifts the log odds of each share, so that trends are parallel under the logit link. Where
the cohorts start alike, they are parallel under every link.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.choices import LinkName
from dqlib.study import Scenario
from dqlib.study.refined import COUNT, LOPSIDED, NORMAL, OVERDISPERSED, SCALE, Generator
from dqlib.study.truth import EQUAL, Law
from studies.measures import capped_mean, setting
from studies.verdicts import regression


@dataclass(frozen=True, eq=False, kw_only=True)
class Adoption:
    effect: float
    law: Law
    cohorts: Sequence[int]  # the units that begin in periods 2, 3, ...
    never: int
    rows: tuple[int, int] = (1, 1)  # the fewest and the most of a unit, in each period
    lasting: float = 0.1  # the part of the luck that a unit shares in all periods
    passing: float = 0.05  # and the part that it shares in one period only
    gap: float = 0.4  # of the last cohort's index; the earlier ones have less of it
    trend: float = 0.1
    drift: float = 0  # of the treated alone, in each period: the trends are not parallel
    by_covariate: float = 0  # the trend also rises so much with a covariate that the treated exceed
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def n_periods(self) -> int:
        return len(self.cohorts) + 3

    def index(self, start: Any, period: Any, x: Any, is_treated: Any) -> Array:
        """The effect grows with time, and is larger in the earlier cohorts."""
        is_ever = start < self.n_periods
        level = is_ever * (self.gap * start / (len(self.cohorts) + 1) + self.drift * period)
        growth = (1 + 0.25 * (period - start)) * (1.3 - 0.1 * start)
        trend = (self.trend + self.by_covariate * x) * period
        return np.asarray(level + trend + self.effect * is_treated * growth)

    def shares(self, start: int, period: int, is_treated: bool) -> Array:
        nodes, mass = special.roots_hermitenorm(9 if self.by_covariate else 1)
        index = self.index(start, period, nodes + 0.5, is_treated)
        log_odds = special.logit(self.law.cumulated)[:, None]
        return np.asarray(special.expit(log_odds - index) @ mass / mass.sum())

    def _law(self, is_treated: bool, event_time: int | None = None) -> Law:
        cells = [
            (units, self.shares(start, period, is_treated))
            for start, units in enumerate(self.cohorts, start=2)
            for period in range(start, self.n_periods)
            if event_time in (None, period - start)
        ]
        units, shares = zip(*cells, strict=True)
        return Law.of(self.law.values, np.average(shares, axis=0, weights=units))

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        return {"untreated": self._law(False), "treated": self._law(True)}

    @cached_property
    def true_events(self) -> dict[int, float]:
        return {
            time: capped_mean(self._law(True, time), None)
            - capped_mean(self._law(False, time), None)
            for time in range(self.n_periods - 2)
        }

    def sample(self, rng: Generator) -> pd.DataFrame:
        starts = np.repeat([*range(2, len(self.cohorts) + 2), 99], [*self.cohorts, self.never])
        count = len(starts)
        rows = rng.integers(*self.rows, count, endpoint=True)
        unit = np.tile(np.repeat(np.arange(count), rows), self.n_periods)
        period = np.repeat(np.arange(self.n_periods), rows.sum())
        luck = (
            np.sqrt(self.lasting) * rng.normal(size=count)[unit]
            + np.sqrt(self.passing) * rng.normal(size=(count, self.n_periods))[unit, period]
            + np.sqrt(1 - self.lasting - self.passing) * rng.normal(size=len(unit))
        )
        start, x = starts[unit], (rng.normal(size=count) + 0.5 * (starts < 99))[unit]
        data = pd.DataFrame({"unit": unit, "t": period, "start": start, "x": x})
        index = self.index(start, period, x, period >= start)
        data["y"] = self.law.quantile(special.expit(special.logit(special.ndtr(luck)) + index))
        return data

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        options = {"cluster": "unit", **self.options, **options}
        return dq.staggered_effect(data, "y", "start", "t", **options)

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        events = fit.event_study().dropna()
        truths = events["event_time"].map(self.true_events).fillna(0)
        covers = truths.between(events["lower"] - EQUAL, events["upper"] + EQUAL).all()
        return {"event_coverage": covers, **callaway_and_santanna(data)}


def callaway_and_santanna(data: pd.DataFrame) -> dict[str, float]:
    """The usual test of the overall mean against the never treated, by its influence function."""
    cells = data.groupby(["start", "t"])["y"]
    means, sizes = cells.mean(), cells.size()
    treated = [(start, t) for start, t in sizes.index if t >= start]
    signs = pd.Series(0.0, sizes.index)
    effects = {}
    for start, t in treated:
        four = [(start, t), (start, start - 1), (99, t), (99, start - 1)]
        for key, sign in zip(four, (1, -1, -1, 1), strict=True):
            signs[key] += sign * sizes[start, t] / sizes[treated].sum()
        effects[start, t] = means[four] @ [1, -1, -1, 1]
    estimate = signs @ means
    cell = pd.MultiIndex.from_frame(data[["start", "t"]])
    influence = (signs / sizes)[cell].to_numpy() * (data["y"] - means[cell].to_numpy())
    influence += (pd.Series(effects) - estimate).reindex(cell, fill_value=0).to_numpy() / sizes[
        treated
    ].sum()
    error = np.sqrt(np.sum(np.bincount(data["unit"], influence) ** 2))
    bound = stats.norm.ppf(0.975) * error
    return {"usual": abs(estimate) > bound, "usual_width": 2 * bound}


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoScales:
    """Two groups that start far apart, with a trend that is parallel on one scale alone."""

    effect: float
    law: Law
    rows: int
    holds: str  # "logit", "linear", or "neither": a Poisson model whose means are multiplied
    model: LinkName
    gap: float = 1.2

    def shares(self, group: int, period: int, effect: float = 0) -> Array:
        def shifted(by: float) -> Array:
            return np.asarray(special.expit(special.logit(self.law.cumulated) - by))

        if self.holds == "neither":
            mean = 2 * np.exp(0.4 * self.gap * group + 0.25 * period + effect / 3)
            return np.asarray(stats.poisson.cdf(self.law.values, mean))
        if self.holds == "logit":
            return shifted(self.gap * group + 0.7 * period + effect)
        # A part of the people of each group move from one common law to another.
        own, common = shifted(self.gap * group + effect), shifted(3 * period - 1.5)
        return np.asarray(0.7 * own + 0.3 * common)

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        effects = {"untreated": 0, "treated": self.effect}
        return {key: Law.of(self.law.values, self.shares(1, 1, x)) for key, x in effects.items()}

    def sample(self, rng: Generator) -> pd.DataFrame:
        def cell(g: int, t: int) -> pd.DataFrame:
            law = Law.of(self.law.values, self.shares(g, t, self.effect * g * t))
            return pd.DataFrame({"g": g, "t": t, "y": law.quantile(rng.random(self.rows))})

        return pd.concat([cell(g, t) for g in (0, 1) for t in (0, 1)], ignore_index=True)

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        return dq.did_effect(data, "y", "g", "t", model=self.model, **options)

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        return regression("g * t", "g", "t")(data)


def _setting(
    family: str, name: str, effect: float | None, share: float = 0.3, **design: Any
) -> list[Scenario]:
    kind: Any = TwoScales if "holds" in design else Adoption
    return setting(
        family,
        name,
        lambda size: kind(effect=size, **design),
        effect,
        codes=("scale", "failed-placebo", "not-a-distribution", "no-verdict"),
        share=share,
        is_tuned=family == "pilot",
    )


@cache
def scenarios() -> list[Scenario]:
    pilot, states, people, scales = (
        partial(_setting, family) for family in ("pilot", "states", "people", "scales")
    )
    uneven: dict[str, Any] = {"cohorts": (1, 1, 2, 3, 5, 8), "never": 30}
    linear = {"model": "linear"}
    one_row: dict[str, Any] = {"lasting": 0.7, "passing": 0, "gap": 0, "trend": 0.25}
    persons: dict[str, Any] = {"cohorts": (60, 40, 100), "never": 200, "lasting": 0.6, "passing": 0}
    settings = [
        pilot("50 states in uneven cohorts", 0.3, 0.1, law=COUNT, rows=(10, 40), **uneven),
        pilot("50 states of one row", None, 0.1, law=COUNT, **uneven, **one_row),
        pilot(
            "the linear link where the logit holds",
            None,
            0.1,
            law=COUNT,
            rows=2000,
            holds="logit",
            model="linear",
        ),
        states(
            "50 states in cohorts of 1 to 7",
            0.35,
            0.25,
            law=SCALE,
            rows=(10, 60),
            cohorts=(2, 1, 7, 4, 1),
            never=35,
        ),
        states(
            "six cohorts of one state each",
            0.6,
            0.2,
            law=LOPSIDED,
            rows=(30, 30),
            cohorts=(1,) * 6,
            never=44,
        ),
        states(
            "50 states, the not yet treated",
            0.3,
            0.2,
            law=OVERDISPERSED,
            rows=(10, 40),
            cohorts=(5, 1, 12, 9),
            never=23,
            options={"controls": "not_yet"},
        ),
        states(
            "50 states of one row, logit",
            0.7,
            0.25,
            law=SCALE,
            cohorts=(3, 1, 9, 2, 6),
            never=29,
            **one_row,
        ),
        states(
            "50 states of one row, linear",
            0.7,
            0.2,
            law=NORMAL,
            cohorts=(3, 1, 9, 2, 6),
            never=29,
            options=linear,
            **one_row,
        ),
        people("a panel of 400 people", 0.3, 0.25, law=LOPSIDED, **persons),
        people(
            "trends that go with a covariate",
            0.3,
            0.2,
            law=SCALE,
            by_covariate=0.25,
            options={"covariates": "x", **linear},
            **persons | {"gap": 0},
        ),
        people(
            "the same, without the covariate",
            None,
            0.1,
            law=SCALE,
            by_covariate=0.25,
            options=linear,
            **persons | {"gap": 0},
        ),
        people("the treated drift", None, 0.1, law=SCALE, drift=0.2, **persons),
        scales(
            "logit, where it holds", 0.35, law=LOPSIDED, rows=1500, holds="logit", model="logit"
        ),
        scales("linear, where it holds", 0.4, law=SCALE, rows=1500, holds="linear", model="linear"),
        scales(
            "logit, where it holds, near groups",
            0.5,
            law=COUNT,
            rows=500,
            holds="logit",
            model="logit",
            gap=0.3,
        ),
        scales(
            "linear, where the logit holds",
            None,
            law=LOPSIDED,
            rows=4000,
            holds="logit",
            model="linear",
        ),
        scales(
            "logit, where the linear holds",
            None,
            law=OVERDISPERSED,
            rows=6000,
            holds="linear",
            model="logit",
            gap=2,
        ),
        scales(
            "logit, where a Poisson model holds",
            None,
            0.2,
            law=COUNT,
            rows=4000,
            holds="neither",
            model="logit",
        ),
    ]
    return [scenario for some in settings for scenario in some]
