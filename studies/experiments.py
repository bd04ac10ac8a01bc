"""The study of difference-in-differences and of discontinuities.

In every design an index shifts the log odds of each share by the same amount, so the truth is
known exactly, and trends that are parallel in the index are parallel under the logit link.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.study import Scenario
from dqlib.study.refined import COUNT, LOPSIDED, MIXED, OVERDISPERSED, SCALE, Generator, Sampler
from dqlib.study.truth import Law, judge, scale

#: The warnings whose rates are measured, by their codes.
WARNINGS = (
    "no-verdict",
    "failed-placebo",
    "empty-cell",
    "not-a-distribution",
    "weak-first-stage",
    "reversed-jump",
    "few-values",
    "scale",
    "wide-bandwidth",
    "heap",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Indexed(Sampler):
    law: Law  # at an index of zero
    effect: float = 0  # on the index
    stretch: float = 1  # the treatment multiplies the luck by this, which spreads the outcome
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    @abstractmethod
    def untreated_index(self) -> float: ...

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        log_odds = special.logit(self.law.cumulated) - self.untreated_index
        return {
            "untreated": Law.of(self.law.values, special.expit(log_odds)),
            "treated": Law.of(
                self.law.values, special.expit((log_odds - self.effect) / self.stretch)
            ),
        }

    def outcomes(self, index: Array, luck: Array, treated: Array) -> Array:
        """`luck` is standard normal."""
        logistic = special.logit(special.ndtr(luck)) * np.where(treated, self.stretch, 1)
        return self.law.quantile(special.expit(logistic + index))

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        fit = self.fit(rng, **options)
        codes = {note.code for note in fit.warnings}
        overall = bool(fit.overall_test()["reject"].item())
        for row in judge(fit, self.truth):
            yield row | {"overall": overall} | {code: code in codes for code in WARNINGS}


def with_silence(sampler: Indexed, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
    """The trial of a design with no effect, and whether it found one without a warning."""
    for row in sampler(rng, **options):
        is_warned = any(row[name] for name in ("warned", *WARNINGS))
        yield row | {"silent_false_verdict": row["overall"] and not is_warned}


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoPeriods(Indexed):
    """Each unit is a row in each period, or a cluster of rows."""

    units: tuple[int, int]  # in the control group and in the treated one
    cluster_rows: tuple[int, int] | None = None  # the fewest and the most, in each period
    lasting: float = 0  # the part of the luck that a unit shares in all periods
    passing: float = 0  # and the part that it shares in one period only
    weight_spread: float = 0  # the standard deviation of the log weights
    periods: int = 2
    gap: float = 0.4  # between the groups' indices
    trend: float = 0.3
    drift: float = 0  # of the treated group alone, in each period: the trends are not parallel

    @property
    def untreated_index(self) -> float:
        return self.gap

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        count = sum(self.units)
        rows = rng.integers(*self.cluster_rows or (1, 1), count, endpoint=True)
        unit = np.tile(np.repeat(np.arange(count), rows), self.periods)
        period = np.repeat(np.arange(1 - self.periods, 1), rows.sum())  # the last is 0
        group = 1 * (unit >= self.units[0])
        luck = (
            np.sqrt(self.lasting) * rng.normal(size=count)[unit]
            + np.sqrt(self.passing) * rng.normal(size=(count, self.periods))[unit, period]
            + np.sqrt(1 - self.lasting - self.passing) * rng.normal(size=len(unit))
        )
        treated_group = self.gap + self.drift * period + self.effect * (period == 0)
        index = self.trend * period + group * treated_group
        data = pd.DataFrame({"g": group, "t": period, "unit": unit})
        data["y"] = self.outcomes(index, luck, treated=group * (period == 0))
        data["w"] = np.exp(self.weight_spread * rng.normal(size=len(unit)))
        design: dict[str, Any] = {
            "cluster": "unit" if self.cluster_rows else None,
            "weights": "w" if self.weight_spread else None,
        }
        return dq.did_effect(data, "y", "g", "t", **design, **options, **self.options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cutoff(Indexed):
    """A score from -1 to 1 that thins out upwards. No quadratic fits the shares exactly."""

    rows: int
    bandwidth: float = 1
    jump: float = 1  # in the share treated; the others always take the treatment, or never
    values: int | None = None  # of the score on each side, if it is rounded
    clusters: int | None = None
    wave: float = 0  # a bend within the bandwidth, which a quadratic cannot follow

    @property
    def untreated_index(self) -> float:
        return 0

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        x = 2 * rng.beta(1, 1.3, self.rows) - 1
        if self.values:
            x = (np.floor(x * self.values) + 0.5) / self.values
        others = (1 - self.jump) / 2
        kind = rng.choice(3, self.rows, p=[self.jump, others, others])
        taken = np.choose(kind, [x >= 0, 0, 1])
        index = 0.8 * x + 0.4 * x**2 + self.wave * np.tanh(8 * x)
        index += self.effect * taken + np.choose(kind, [0, -0.5, 0.5])
        data = pd.DataFrame({"x": x, "d": taken})
        luck = rng.normal(size=self.rows)
        if self.clusters:
            data["unit"] = rng.integers(self.clusters, size=self.rows)
            luck = np.sqrt(0.2) * rng.normal(size=self.clusters)[data["unit"]] + np.sqrt(0.8) * luck
        data["y"] = self.outcomes(index, luck, treated=taken)
        design: dict[str, Any] = {
            "treatment": "d" if self.jump < 1 else None,
            "cluster": "unit" if self.clusters else None,
        }
        return dq.discontinuity_effect(
            data, "y", "x", cutoff=0, bandwidth=self.bandwidth, **design, **options, **self.options
        )


#: Uneven states whose people share luck for good, and also in each period alone.
STATES: dict[str, Any] = {"cluster_rows": (20, 80), "lasting": 0.1, "passing": 0.1}
#: One threshold and equal clusters leave the test none of its usual caution.
YES_OR_NO = scale(0.4, 0.6)


def _before_and_after() -> list[Scenario]:
    design = partial(Scenario, "did", share=0.5)
    small = TwoPeriods(law=COUNT, units=(100, 100), gap=0.8)
    large = TwoPeriods(law=OVERDISPERSED, units=(5000, 5000))
    weighted = TwoPeriods(law=LOPSIDED, units=(600, 150), weight_spread=0.8)
    panel = TwoPeriods(law=SCALE, units=(200, 200), cluster_rows=(1, 1), lasting=0.6)
    amounts = TwoPeriods(law=MIXED, units=(150, 150), effect=1, options={"thresholds": 30})
    three = TwoPeriods(law=SCALE, units=(400, 400), periods=3)
    return [
        design("Poisson, 100 rows a cell", small, is_tuned=True),
        design("lopsided scale, 60 rows a cell", TwoPeriods(law=LOPSIDED, units=(60, 60))),
        design("overdispersed count, 5,000 rows a cell", large),
        design("lopsided scale, weights, 600 and 150 rows", weighted),
        design("five-point scale, a panel of 400 people", panel),
        design("zeros and amounts, an effect, 150 rows a cell", amounts, share=0.3),
        design("five-point scale, three periods", three),
    ]


def _few_states() -> list[Scenario]:
    design = partial(Scenario, "did clusters", share=0.5)
    even: dict[str, Any] = {"law": YES_OR_NO, "cluster_rows": (40, 40), "passing": 0.2}
    raised = TwoPeriods(law=SCALE, units=(6, 6), effect=1.5, **STATES)
    return [
        design(
            "Poisson, 6 + 6 states", TwoPeriods(law=COUNT, units=(6, 6), **STATES), is_tuned=True
        ),
        design("five-point scale, 6 + 6 states, an effect", raised, share=0.3),
        design("yes or no, 6 + 6 equal states", TwoPeriods(units=(6, 6), **even), share=1),
        design(
            "yes or no, 4 treated of 40 equal states", TwoPeriods(units=(36, 4), **even), share=1
        ),
        design(
            "lopsided scale, 3 treated of 30",
            TwoPeriods(law=LOPSIDED, units=(27, 3), **STATES),
            share=0.3,
        ),
        design(
            "lopsided scale, 25 + 25 states", TwoPeriods(law=LOPSIDED, units=(25, 25), **STATES)
        ),
    ]


def _cutoffs() -> list[Scenario]:
    design = partial(Scenario, "cutoff", share=0.5)
    large = Cutoff(law=OVERDISPERSED, rows=30_000, bandwidth=0.5)
    return [
        design("Poisson, sharp, 600 rows", Cutoff(law=COUNT, rows=600), is_tuned=True),
        design("lopsided scale, sharp, 300 rows", Cutoff(law=LOPSIDED, rows=300)),
        design("overdispersed count, sharp, 15,000 rows in the bandwidth", large),
        design(
            "five-point scale, sharp, an effect",
            Cutoff(law=SCALE, rows=3000, effect=0.8),
            share=0.3,
        ),
        design("five-point scale, sharp, 30 clusters", Cutoff(law=SCALE, rows=2000, clusters=30)),
        design(
            "lopsided scale, a jump of 0.7, 1,000 rows", Cutoff(law=LOPSIDED, rows=1000, jump=0.7)
        ),
        design(
            "five-point scale, a jump of 0.5, 20,000 rows", Cutoff(law=SCALE, rows=20_000, jump=0.5)
        ),
    ]


def _broken() -> list[Scenario]:
    """The assumptions fail here, and the bands are not meant to cover."""

    def design(name: str, sampler: Indexed) -> Scenario:
        return Scenario("broken", name, partial(with_silence, sampler), share=0.2)

    drifting: dict[str, Any] = {"law": SCALE, "units": (1000, 1000), "drift": 0.4}
    linear = TwoPeriods(
        law=LOPSIDED, units=(1000, 1000), gap=2, trend=1, options={"model": "linear"}
    )
    return [
        design("trends that are not parallel, two periods", TwoPeriods(**drifting)),
        design("trends that are not parallel, three periods", TwoPeriods(periods=3, **drifting)),
        design("the linear link where the logit holds", linear),
        design("a bend within the bandwidth", Cutoff(law=SCALE, rows=8000, wave=1.5)),
        design("a bend, and 5 scores a side", Cutoff(law=SCALE, rows=8000, wave=1.5, values=5)),
        design("a jump of 0.15", Cutoff(law=SCALE, rows=2000, jump=0.15)),
    ]


@cache
def scenarios() -> list[Scenario]:
    """Without a word on an effect in a design's name there is none."""
    return [*_before_and_after(), *_few_states(), *_cutoffs(), *_broken()]
