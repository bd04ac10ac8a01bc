"""The study of doubly robust adjustment, where the user's formula lacks a term.

The formula is a line in each of four covariates. A hidden term moves both the propensity score and
the outcome, whose shares follow a logit in an index, so that the truth is a mean over covariates.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.duration.hazard_regression import PHReg

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.study import Scenario
from dqlib.study.refined import COUNT, LOPSIDED, OVERDISPERSED, SCALE, Generator
from dqlib.study.truth import Law
from studies.measures import band_width, setting
from studies.verdicts import regression

FORMULA = ["a", "b", "c", "e"]
#: The covariates over which the truth is averaged.
POPULATION = 400_000
#: Each has a mean near zero and a standard deviation near one.
HIDDEN: dict[str, Callable[[pd.DataFrame], Any]] = {
    "nothing": lambda x: 0 * x["a"],
    "a square": lambda x: (x["a"] ** 2 - 1) / 1.4,
    "a kink": lambda x: 2.2 * np.abs(x["b"] - 0.3) - 2,
    "a product": lambda x: x["a"] * x["c"],
    "a three-way term": lambda x: x["a"] * x["b"] * (2 * x["e"] - 0.8),
    "a fast sine": lambda x: 1.4 * np.sin(5 * x["a"]),
}


def covariates(rng: Generator, rows: int) -> pd.DataFrame:
    a = rng.normal(size=rows)
    return pd.DataFrame(
        {
            "a": a,
            "b": rng.uniform(-1.7, 1.7, rows),
            "c": 0.3 * a + (rng.gamma(6, size=rows) - 6) / 2.6,
            "e": 1.0 * (rng.random(rows) < 0.4),
        }
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Confounded:
    effect: float
    rows: int
    hidden: str
    law: Law = COUNT
    odds: float = 0  # the log odds of the treatment, at the covariates' centre
    clusters: int | None = None  # which share a shock, and are treated in part
    are_treated_whole: bool = False
    is_survey: bool = False  # high values of b are oversampled, in strata
    compliers: float = 1
    options: Mapping[str, Any] = field(default_factory=dict)

    def index(self, x: pd.DataFrame) -> Array:
        lines = 0.5 * x["a"] - 0.3 * x["b"] + 0.2 * x["c"] + 0.4 * x["e"]
        return np.asarray(lines + 0.8 * HIDDEN[self.hidden](x))

    def propensity(self, x: pd.DataFrame) -> Array:
        lines = 0.3 * x["a"] + 0.25 * x["b"] - 0.3 * x["e"]
        return np.asarray(special.expit(self.odds + lines + 0.5 * HIDDEN[self.hidden](x)))

    @property
    def shock(self) -> float:
        return 0.4 if self.clusters else 0

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        rng = np.random.default_rng(0)
        x = covariates(rng, POPULATION)
        index = self.index(x) + self.shock * rng.normal(size=POPULATION)
        mass = self.propensity(x) if "over" in self.options else None
        log_odds = special.logit(self.law.cumulated)

        def law(shift: float) -> Law:
            shares = [np.average(special.expit(each - index - shift), 0, mass) for each in log_odds]
            return Law.of(self.law.values, np.array(shares))

        return {0: law(0), 1: law(self.effect)}

    def sample(self, rng: Generator) -> pd.DataFrame:
        data = covariates(rng, self.rows * (1 + self.is_survey))
        if self.is_survey:
            data["stratum"] = np.digitize(data["b"], [-0.8, 0, 0.8])
            data["w"] = 1 / np.array([0.2, 0.4, 0.6, 0.8])[data["stratum"]]
            data = data[rng.random(len(data)) < 1 / data["w"]].reset_index(drop=True)
        count = len(data)
        data["cluster"] = rng.integers(self.clusters or 1, size=count)
        data["z"] = 1 * (rng.random(count) < self.propensity(data))
        if self.are_treated_whole:  # the rows' covariates then differ by the cluster's group
            data["cluster"] = data["cluster"] // 2 * 2 + data["z"]
        kind = rng.choice(3, count, p=[self.compliers, *[(1 - self.compliers) / 2] * 2])
        data["d"] = np.choose(kind, [data["z"], 0, 1])
        index = self.index(data) + self.effect * data["d"] + np.choose(kind, [0, -0.5, 0.5])
        index += self.shock * rng.normal(size=self.clusters or 1)[data["cluster"]]
        data["y"] = self.law.quantile(special.expit(index + rng.logistic(size=count)))
        return data

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        options = {"covariates": FORMULA, "adjustment": "doubly_robust", **self.options, **options}
        options |= {"cluster": "cluster"} if self.clusters else {}
        options |= {"weights": "w", "strata": "stratum"} if self.is_survey else {}
        if self.compliers < 1:
            return dq.complier_effect(data, "y", "d", instrument="z", **options)
        return dq.quantile_effect(data, "y", "d", **options)

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        cluster = "cluster" if self.clusters else None
        found = dict(regression("z", *FORMULA, cluster=cluster, has_mean=self.compliers == 1)(data))
        if self.hidden == "nothing":
            right = self.fit(data, adjustment="regression", inference="refined", **options)
            found["width_over_regression"] = band_width(fit, "1 - 0") / band_width(right, "1 - 0")
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Spells(Confounded):
    """Hazards that are proportional in the index, and a study that ends at 24."""

    is_continuous: bool = False
    leaving: float = 0  # how censoring goes with a: upwards in one group, and else downwards

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        rates = self.rates(covariates(np.random.default_rng(0), POPULATION // 4))
        coarse = np.arange(0, 25.01, 0.125)
        fine = np.arange(0, 25.0001, 0.001 if self.is_continuous else 1)

        def law(shift: float) -> Law:
            shares = [1 - np.exp(-time * rates * np.exp(-shift)).mean() for time in coarse]
            return Law.of(np.append(fine, 1e3), np.append(np.interp(fine, coarse, shares), 1))

        return {0: law(0), 1: law(self.effect)}

    def rates(self, x: pd.DataFrame) -> Array:
        return np.asarray(0.05 * np.exp(0.6 * self.index(x)))

    def sample(self, rng: Generator) -> pd.DataFrame:
        data = covariates(rng, self.rows)
        data["d"] = 1 * (rng.random(self.rows) < self.propensity(data))
        lengths = rng.exponential(np.exp(self.effect * data["d"]) / self.rates(data))
        slope = self.leaving * (2 * data["d"] - 1)
        cut = np.minimum(rng.exponential(40 * np.exp(-slope * data["a"])), 24)
        if not self.is_continuous:
            lengths, cut = np.ceil(lengths), np.ceil(cut)
        return data.assign(t=np.minimum(lengths, cut), ended=1 * (lengths <= cut))

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        options |= {"covariates": FORMULA, "quantile_range": (0.05, 0.6)}
        return dq.duration_effect(data, "t", "d", event="ended", **options)

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        periods = np.ceil(data["t"])  # which is far quicker, and loses next to nothing
        cox = PHReg(periods, data[["d", *FORMULA]], status=data["ended"]).fit()
        return {"usual": cox.pvalues[0] < 0.05}


@dataclass(frozen=True, eq=False, kw_only=True)
class LateSpells(Spells):
    """Random groups. A spell is seen if it outlasts its entry, which is later in one group."""

    def sample(self, rng: Generator) -> pd.DataFrame:
        data = covariates(rng, self.rows)
        data["d"] = rng.integers(2, size=self.rows)
        lengths = np.ceil(rng.exponential(np.exp(self.effect * data["d"]) / self.rates(data)))
        data["start"] = np.maximum(rng.integers(-3, 8 + 6 * data["d"]), 0)
        data = data.assign(t=np.minimum(lengths, 24), ended=1 * (lengths <= 24))
        return data[data["t"] > data["start"]]

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        options |= {"entry": "start", "quantile_range": (0.05, 0.6)}
        return dq.duration_effect(data, "t", "d", event="ended", **options)

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        cox = PHReg(data["t"], data[["d"]], status=data["ended"], entry=data["start"] + 0.5).fit()
        return {"usual": cox.pvalues[0] < 0.05}


def _setting(
    family: str, name: str, effect: float | None, share: float = 0.3, **design: Any
) -> list[Scenario]:
    kind = {"durations": Spells, "late entry": LateSpells}.get(family, Confounded)
    of_spells = ("unfollowed", "few-at-risk") if issubclass(kind, Spells) else ()
    return setting(
        family,
        name,
        lambda size: kind(effect=size, **design),
        effect,
        codes=("poor-overlap", "thin-model", *of_spells),
        cap=20 if of_spells else None,
        share=share,
        is_tuned=family == "pilot",
    )


@cache
def scenarios() -> list[Scenario]:
    pilot, lacking, design, spells = (
        partial(_setting, family) for family in ("pilot", "missing terms", "designs", "durations")
    )
    laws = {
        "a square": SCALE,
        "a kink": OVERDISPERSED,
        "a product": LOPSIDED,
        "a three-way term": COUNT,
    }
    square: dict[str, Any] = {"hidden": "a square", "rows": 1000}
    settings = [
        pilot("the formula is right, 1,000 rows", None, 0.1, rows=1000, hidden="nothing"),
        pilot("a square, 1,000 rows", None, 0.15, **square),
        pilot("a square, a sixth treated", None, 0.15, odds=-1.7, **square),
        pilot("a square, 30 clusters", None, 0.15, clusters=30, are_treated_whole=True, **square),
        *(
            lacking(f"{hidden}, {rows:,} rows", 11 / rows**0.5, rows=rows, hidden=hidden, law=law)
            for hidden, law in laws.items()
            for rows in (500, 2000)
        ),
        lacking("the formula is right, 500 rows", 0.5, 0.15, rows=500, hidden="nothing", law=SCALE),
        lacking("the formula is right, 2,000 rows", 0.25, 0.1, rows=2000, hidden="nothing"),
        lacking("a fast sine, 2,000 rows", None, 0.1, rows=2000, hidden="a fast sine"),
        design("a tenth treated, a kink, 2,000 rows", 0.45, rows=2000, hidden="a kink", odds=-2.2),
        design(
            "a tenth treated, a product, 500 rows, on the treated",
            0.8,
            rows=500,
            hidden="a product",
            odds=-2.2,
            options={"over": 1},
        ),
        design(
            "20 clusters treated whole, a product",
            0.8,
            rows=2000,
            hidden="a product",
            clusters=20,
            are_treated_whole=True,
        ),
        design("20 clusters treated in part, a kink", 0.4, rows=1000, hidden="a kink", clusters=20),
        design("strata and weights, a square", 0.35, rows=1500, hidden="a square", is_survey=True),
        design("compliers, a product", 0.5, 0.2, rows=2000, hidden="a product", compliers=0.6),
        spells("months, a square, 1,000 rows", 0.25, 0.2, **square),
        spells(
            "months, censoring by the covariates, 2,000 rows",
            0.18,
            0.2,
            rows=2000,
            hidden="nothing",
            leaving=0.8,
        ),
        spells(
            "continuous, a product, censoring by the covariates, 500 rows",
            0.35,
            0.2,
            rows=500,
            hidden="a product",
            leaving=0.5,
            is_continuous=True,
        ),
        _setting("late entry", "late entry, 400 rows", 0.5, 0.2, hidden="nothing", rows=400),
        _setting("late entry", "late entry, 2,000 rows", 0.2, 0.2, hidden="nothing", rows=2000),
    ]
    return [scenario for some in settings for scenario in some]
