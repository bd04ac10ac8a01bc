"""The study of a cutoff's chosen bandwidth, and of the warnings on a given one and on a heap.

The two usual shapes are the quintics that Calonico, Cattaneo and Titiunik (2014) fitted to the data
of Lee and of Ludwig and Miller, with their scores and their noise, and here without their jumps.
On the `pilot` designs we chose not to shrink the bandwidth by n^(-1/20), which raised the error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import dqlib as dq
from dqlib.estimators.bandwidth import Scores, least_error_bandwidth
from dqlib.study import Scenario
from dqlib.study.refined import Generator
from dqlib.study.truth import Law, normal
from studies.measures import setting
from studies.verdicts import local_quadratic

NOISE = 0.1295
#: The coefficients of the first to the fifth power: below the cutoff, and above it.
SHAPES: dict[str, tuple[list[float], list[float]]] = {
    "Lee": ([1.27, 7.18, 20.21, 21.54, 7.33], [0.84, -3.00, 7.99, -9.01, 3.56]),
    "Ludwig and Miller": ([2.30, 3.28, 1.45, 0.23, 0.03], [18.49, -54.81, 74.30, -45.02, 9.83]),
    "Lee, more curved": ([1.27, -3.59, 14.147, 23.694, 10.995], [0.84, -0.3, 2.397, -0.901, 3.56]),
    "two parabolas": ([0, 3, 0, 0, 0], [0, 4, 0, 0, 0]),
    "a quadratic": ([0.3, 0.2, 0, 0, 0], [0.3, -0.2, 0, 0, 0]),
}
#: The outcome is rounded to steps of this size, which keeps the study quick.
STEP = 0.04


@dataclass(frozen=True, eq=False, kw_only=True)
class Shaped:
    effect: float
    shape: str
    rows: int
    jump: float = 1  # in the share treated
    clusters: int | None = None
    is_weighted: bool = False
    values: int | None = None  # of the score from 0 to 1, if it is a whole number
    sorting: float = 0  # the share of those just below the cutoff who move above it
    bandwidth: float | None = None

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        means = {"untreated": 0, "treated": self.effect}
        return {key: normal(mean, NOISE).moved(_rounded) for key, mean in means.items()}

    def sample(self, rng: Generator) -> pd.DataFrame:
        x = 2 * rng.beta(2, 4, self.rows) - 1
        x = np.where((x > -0.05) & (x < 0) & (rng.random(self.rows) < self.sorting), -x, x)
        if self.values:
            x = np.floor(x * self.values) / self.values
        below, above = (np.polynomial.Polynomial([0, *each])(x) for each in SHAPES[self.shape])
        kind = rng.choice(3, self.rows, p=[self.jump, *[(1 - self.jump) / 2] * 2])
        data = pd.DataFrame({"x": x, "d": np.choose(kind, [x >= 0, 0, 1])})
        data["unit"] = rng.integers(self.clusters or 1, size=self.rows)
        shared = 0.2 * bool(self.clusters)
        luck = np.sqrt(shared) * rng.normal(size=self.clusters or 1)[data["unit"]]
        luck += np.sqrt(1 - shared) * rng.normal(size=self.rows)
        mean = np.where(x < 0, below, above) + self.effect * data["d"] + 0.05 * (kind == 2)
        data["y"] = _rounded(mean + NOISE * luck)
        return data.assign(weight=np.exp(0.5 * self.is_weighted * rng.normal(size=self.rows)))

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        return dq.discontinuity_effect(
            data,
            "y",
            "x",
            cutoff=0,
            bandwidth=self.bandwidth,
            treatment="d" if self.jump < 1 else None,
            cluster="unit" if self.clusters else None,
            weights="weight" if self.is_weighted else None,
            **options,
        )

    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        """rdrobust's robust test at rho = 1: a quadratic at the best bandwidth for the mean."""
        scores = Scores(
            offsets=data["x"].to_numpy(),
            responses=data[["y"]].to_numpy(),
            weights=np.ones(self.rows),
            counts=np.ones(self.rows),
            clusters=None,
        )
        width = max(least_error_bandwidth(scores, of_each_side=False), scores.floor)
        near = data.assign(x=data["x"] / width).query("-1 < x < 1")
        near = near.drop(columns="d") if self.jump == 1 else near
        return local_quadratic(near, cluster="unit" if self.clusters else None)


def _rounded(values: Any) -> Any:
    return (np.round(values / STEP) * STEP).round(2)


def _setting(
    family: str, name: str, effect: float | None, share: float = 0.3, **design: Any
) -> list[Scenario]:
    return setting(
        family,
        name,
        lambda size: Shaped(effect=size, **design),
        effect,
        codes=("wide-bandwidth", "heap", "few-values", "not-a-distribution"),
        share=share,
        is_tuned=family == "pilot",
    )


@cache
def scenarios() -> list[Scenario]:
    pilot, chosen, given = (partial(_setting, each) for each in ("pilot", "chosen", "given"))
    lee, steep = "Lee", "Ludwig and Miller"
    settings = [
        pilot("Lee, 2,000 rows", 0.1, shape=lee, rows=2000),
        pilot("Ludwig and Miller, 2,000 rows", 0.15, shape=steep, rows=2000),
        pilot("Ludwig and Miller, 8,000 rows", None, 0.2, shape=steep, rows=8000),
        chosen("Lee, 10,000 rows", 0.06, 0.2, shape=lee, rows=10_000),
        chosen("Ludwig and Miller, 30,000 rows", 0.1, 0.2, shape=steep, rows=30_000),
        chosen("Lee, more curved, 4,000 rows", 0.1, 0.2, shape="Lee, more curved", rows=4000),
        chosen("two parabolas, 4,000 rows", 0.1, 0.2, shape="two parabolas", rows=4000),
        chosen("Lee, fuzzy, 5,000 rows", 0.1, 0.2, shape=lee, rows=5000, jump=0.7),
        chosen(
            "Lee, 80 clusters and weights",
            0.1,
            0.2,
            shape=lee,
            rows=3000,
            clusters=80,
            is_weighted=True,
        ),
        chosen("Lee, 50 whole scores a side", None, 0.2, shape=lee, rows=6000, values=50),
        chosen(
            "Ludwig and Miller, 12 whole scores a side",
            None,
            0.1,
            shape=steep,
            rows=4000,
            values=12,
        ),
        chosen("Lee, and half of the nearest sort", None, 0.1, shape=lee, rows=3000, sorting=0.5),
        given("a quadratic, all the rows", None, 0.2, shape="a quadratic", rows=3000, bandwidth=1),
        given(
            "Ludwig and Miller, a bandwidth of 0.5",
            None,
            0.2,
            shape=steep,
            rows=4000,
            bandwidth=0.5,
        ),
        given("Lee, a bandwidth of 0.9", None, 0.2, shape=lee, rows=4000, bandwidth=0.9),
    ]
    return [scenario for some in settings for scenario in some]
