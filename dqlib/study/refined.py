"""The study of refined inference against the paper's.

First come the ways to draw a sample with known truth, and then the designs, by family.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.paper.designs import PAPER_DESIGNS
from dqlib.study import Scenario
from dqlib.study.truth import Law, counts, earnings, judge, logistic_mixture, normal, poisson, scale

Generator = np.random.Generator


class Sampler(ABC):
    """A design's trial: draw a sample, analyse it, and judge the result."""

    @property
    @abstractmethod
    def truth(self) -> Mapping[Any, Law]:
        """The true law behind each key of the result."""

    @abstractmethod
    def fit(self, rng: Generator, **options: Any) -> dq.Result: ...

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        return judge(self.fit(rng, **options), self.truth)


@dataclass(frozen=True, eq=False)
class TwoGroups(Sampler):
    """Two groups without covariates. Clusters and weights leave each group's law as it is."""

    control: Law
    treated: Law
    units: tuple[int, int]  # rows, or clusters
    cluster_rows: tuple[int, int] | None = None  # the fewest and the most
    correlation: float = 0.2  # of two rows in a cluster, on the normal scale
    shared_clusters: bool = False  # both groups come from the same clusters
    weight_spread: float = 0  # the standard deviation of the log weights
    tilt: float = 0  # high outcomes are oversampled by this shift, and weighted down
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def truth(self) -> Mapping[Any, Law]:
        return {0: self.control, 1: self.treated}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        luck = rng.normal(size=sum(self.units))
        data = pd.concat([self._group(rng, group, luck) for group in (0, 1)], ignore_index=True)
        options["cluster"] = "cluster" if self.cluster_rows else None
        options["weights"] = "w" if self.weight_spread or self.tilt else None
        return dq.quantile_effect(data, "y", "g", **options, **self.options)

    def _group(self, rng: Generator, group: int, luck: Array) -> pd.DataFrame:
        first = self.units[0] * group * (not self.shared_clusters)
        unit = first + np.arange(self.units[group])
        z = luck[unit]
        if self.cluster_rows:
            unit = np.repeat(unit, rng.integers(*self.cluster_rows, len(unit), endpoint=True))
            own = rng.normal(size=len(unit))
            z = np.sqrt(self.correlation) * luck[unit] + np.sqrt(1 - self.correlation) * own
        z = z + self.tilt
        weights = np.exp(self.weight_spread * rng.normal(size=len(z)) - self.tilt * z)
        outcome = self.truth[group].quantile(special.ndtr(z))
        return pd.DataFrame({"y": outcome, "g": group, "cluster": unit, "w": weights})


def five_points(latent: Array) -> Array:
    return np.digitize(latent, [-1.0, 0.0, 1.0, 2.0], right=True)


def visits(latent: Array) -> Array:
    return np.floor(np.exp(0.4 * latent + 0.4))


def amounts(latent: Array) -> Array:
    return latent


@dataclass(frozen=True, eq=False, kw_only=True)
class Latent(Sampler):
    """The outcome is a function of an index plus logistic noise, so the logit link is exact."""

    rows: int
    effect: float
    outcome: Callable[[Array], Array] = five_points
    options: Mapping[str, Any] = field(default_factory=dict)

    def law(self, mean: float, deviation: float = 1) -> Law:
        return logistic_mixture(mean, deviation).moved(self.outcome)


@dataclass(frozen=True, eq=False, kw_only=True)
class Treatment(Latent):
    """A treatment that depends on x; pairs of rows, weights, and a category that may be fine."""

    categories: int = 1

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        return {0: self.law(0), 1: self.law(self.effect)}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        n, home = self.rows, np.arange(self.rows) // 2
        x = rng.normal(size=n)[home]
        luck = np.where(rng.random(n) < 0.8, rng.logistic(size=n)[home], rng.logistic(size=n))
        treated = 1 * (rng.random(n) < special.expit(0.5 * x))
        data = pd.DataFrame({"x": x, "d": treated, "home": home, "w": rng.uniform(0.5, 2, n)})
        data["y"] = self.outcome(x + self.effect * treated + luck)
        data["k"] = data.groupby("d").cumcount() % self.categories
        options |= {"covariates": "x + C(k)", "weights": "w", "cluster": "home", **self.options}
        return dq.quantile_effect(data, "y", "d", **options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition(Latent):
    """The reference group has x higher by `composition`, and the index by `effect` besides."""

    composition: float

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        return {
            1: self.law(self.composition + self.effect),
            0: self.law(0),
            "counterfactual": self.law(self.effect),
        }

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        group = np.arange(self.rows) % 2
        x = rng.normal(self.composition * group)
        outcome = self.outcome(x + self.effect * group + rng.logistic(size=self.rows))
        data = pd.DataFrame({"y": outcome, "g": group, "x": x})
        return dq.decompose(data, "y", "g", covariates="x", reference=1, **options, **self.options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shift(Latent):
    """One more unit of x, whose coefficient is `effect`, beside a second covariate."""

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        deviation = float(np.hypot(1, self.effect))
        return {"observed": self.law(0, deviation), "shifted": self.law(self.effect, deviation)}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        x, other = rng.normal(size=(2, self.rows))
        outcome = self.outcome(self.effect * x + other + rng.logistic(size=self.rows))
        data = pd.DataFrame({"y": outcome, "x": x, "other": other})
        options |= {"shift": {"x": 1}, "covariates": "x + other", **self.options}
        return dq.shift_effect(data, "y", **options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Compliers(Latent):
    """Always-takers and never-takers have other outcomes; the instrument is random given `s`."""

    first_stage: float

    @cached_property
    def truth(self) -> Mapping[Any, Law]:
        return {0: self.law(0), 1: self.law(self.effect)}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        n, others = self.rows, (1 - self.first_stage) / 2
        x = rng.normal(size=n)
        kind = rng.choice(3, n, p=[self.first_stage, others, others])
        offered = 1 * (rng.random(n) < 0.35 + 0.3 * (x > 0))
        taken = np.choose(kind, [offered, 0, 1])
        index = x + self.effect * taken + np.choose(kind, [0, -1, 1])
        data = pd.DataFrame({"s": x > 0, "z": offered, "d": taken})
        data["y"] = self.outcome(index + rng.logistic(size=n))
        options |= {"instrument": "z", "covariates": "s", **self.options}
        return dq.complier_effect(data, "y", "d", **options)


def _paper() -> list[Scenario]:
    found = []
    for design, n in product(PAPER_DESIGNS, (400, 1600)):
        control, treated = (Law.of(design.values, cdf) for cdf in design.cdfs)
        options = {"quantile_range": design.quantile_range}
        found.append(
            Scenario(
                "paper",
                f"{design.family} design {design.number}, n = {n:,}",
                TwoGroups(control, treated, (n, n), options=options),
                is_tuned=design.family == "count" and design.number < 3 and n == 400,
            )
        )
    return found


COUNT, OVERDISPERSED = poisson(3), counts(stats.nbinom(1.2, 0.25))
SCALE, LOPSIDED = scale(0.1, 0.2, 0.4, 0.2, 0.1), scale(0.45, 0.25, 0.14, 0.09, 0.07)
NORMAL, MIXED = normal(), earnings()
UNEVEN = (10, 90)


def _same(law: Law, *units: int, **design: Any) -> TwoGroups:
    """Two groups with one law, and so no effect."""
    return TwoGroups(law, law, (units[0], units[-1]), **design)


def _apart(control: Law, treated: Law, n: int) -> TwoGroups:
    return TwoGroups(control, treated, (n, n))


def _small() -> list[Scenario]:
    design = partial(Scenario, "small")
    return [
        design("Poisson, n = 30", _same(COUNT, 30), is_tuned=True),
        design("overdispersed count, n = 50", _same(OVERDISPERSED, 50)),
        design("overdispersed count, n = 300", _same(OVERDISPERSED, 300)),
        design("five-point scale, n = 120", _same(SCALE, 120), is_tuned=True),
        design("lopsided scale, n = 30", _same(LOPSIDED, 30)),
        design("lopsided scale, n = 250", _same(LOPSIDED, 250)),
        design("normal, n = 30", _same(NORMAL, 30)),
        design("normal, n = 120", _same(NORMAL, 120), is_tuned=True),
        design("zeros and amounts, n = 80", _same(MIXED, 80)),
        design("zeros and amounts, n = 400", _same(MIXED, 400), share=0.5),
    ]


def _unequal() -> list[Scenario]:
    design = partial(Scenario, "unequal")
    return [
        design("Poisson, n = 60 and 600", _same(COUNT, 60, 600), is_tuned=True),
        design("lopsided scale, n = 1,000 and 40", _same(LOPSIDED, 1000, 40)),
        design("normal, n = 30 and 300", _same(NORMAL, 30, 300), is_tuned=True),
    ]


def _clusters() -> list[Scenario]:
    design = partial(Scenario, "clusters")
    small = _same(NORMAL, 20, cluster_rows=(1, 12), correlation=0.5)
    shared = _same(LOPSIDED, 20, cluster_rows=(5, 40), shared_clusters=True)
    return [
        design("Poisson, 10 clusters", _same(COUNT, 10, cluster_rows=UNEVEN), is_tuned=True),
        design("lopsided scale, 15 clusters", _same(LOPSIDED, 15, cluster_rows=(2, 60))),
        design("normal, 20 small clusters", small),
        design("Poisson, 30 clusters", _same(COUNT, 30, cluster_rows=UNEVEN), is_tuned=True),
        design("overdispersed count, 60 clusters", _same(OVERDISPERSED, 60, cluster_rows=UNEVEN)),
        design(
            "five-point scale, 100 clusters", _same(SCALE, 100, cluster_rows=UNEVEN), is_tuned=True
        ),
        design(
            "Poisson, 10 and 50 clusters", _same(COUNT, 10, 50, cluster_rows=(5, 40)), is_tuned=True
        ),
        design("lopsided scale, both groups in the same 20 clusters", shared),
    ]


def _weights() -> list[Scenario]:
    design = partial(Scenario, "weights")
    tilted = _same(NORMAL, 200, tilt=-0.7)
    very_heavy = _same(COUNT, 400, weight_spread=1.5)
    return [
        design("lopsided scale, heavy weights, n = 600", _same(LOPSIDED, 600, weight_spread=1)),
        design("Poisson, very heavy weights, n = 400", very_heavy, is_tuned=True),
        design("Poisson, high ones oversampled, n = 400", _same(COUNT, 400, tilt=1), is_tuned=True),
        design("normal, low ones oversampled, n = 200", tilted, is_tuned=True, share=0.5),
        design("count, low ones oversampled, n = 300", _same(OVERDISPERSED, 300, tilt=-0.9)),
        design("normal, high ones oversampled, n = 100", _same(NORMAL, 100, tilt=0.5), share=0.5),
    ]


def _effects() -> list[Scenario]:
    design = partial(Scenario, "effects")
    plus_one = COUNT.moved(lambda y: y + 1)
    top_raised = OVERDISPERSED.moved(lambda y: y + 2 * (y >= 9))
    shifted = _apart(NORMAL, normal(0.5), 1000)
    return [
        design("Poisson plus one, n = 200", _apart(COUNT, plus_one, 200), is_tuned=True),
        design("normal plus 0.5, n = 1,000", shifted, is_tuned=True, share=0.3),
        design("normal times 1.3, n = 1,000", _apart(NORMAL, normal(0, 1.3), 1000), share=0.2),
        design("Poisson 100 and 102, n = 400", _apart(poisson(100), poisson(102), 400)),
        design("count, top tenth raised, n = 500", _apart(OVERDISPERSED, top_raised, 500)),
        design("zeros and amounts, raised, n = 220", _apart(MIXED, earnings(0.3), 220)),
    ]


def _tiny_effects() -> list[Scenario]:
    design = partial(Scenario, "tiny")
    wide = _apart(poisson(100), poisson(100.1), 2000)
    return [
        design("Poisson 3 and 2.97, n = 1,600", _apart(COUNT, poisson(2.97), 1600)),
        design("Poisson 3 and 2.99, n = 10,000", _apart(COUNT, poisson(2.99), 10_000), share=0.5),
        design("Poisson 100 and 100.1, n = 2,000", wide, share=0.5),
        design("normal plus 0.02, n = 10,000", _apart(NORMAL, normal(0.02), 10_000), share=0.2),
    ]


def _models() -> list[Scenario]:
    design = partial(Scenario, "models", share=0.5)
    multiplier = Treatment(rows=1000, effect=0.5, options={"bootstrap": "multiplier"})
    linear = Treatment(
        rows=400, effect=0, outcome=amounts, options={"model": "linear", "thresholds": 20}
    )

    def thin(rows: int, categories: int, bootstrap: str = "bayesian") -> Treatment:
        options = {"bootstrap": bootstrap}
        return Treatment(rows=rows, effect=0, categories=categories, options=options)

    return [
        design("one covariate, 1,000 rows", Treatment(rows=1000, effect=0)),
        design("one covariate, 1,000 rows, multiplier, an effect", multiplier),
        design("one covariate, 400 rows, continuous, linear link", linear),
        design("10 categories, 500 rows", thin(500, 10)),
        design("10 categories, 500 rows, jackknife", thin(500, 10, "jackknife")),
        design("25 categories, 300 rows", thin(300, 25), share=0.2),
        design("25 categories, 300 rows, jackknife", thin(300, 25, "jackknife"), is_tuned=True),
    ]


def _estimands() -> list[Scenario]:
    design = partial(Scenario, "estimands", share=0.5)
    no_gap = Decomposition(rows=600, effect=0, composition=0)
    explained = Decomposition(rows=1000, effect=0, composition=0.6)
    counted = Compliers(rows=1500, effect=0, first_stage=0.4, outcome=visits)
    return [
        design("decomposition, no gap", no_gap, is_tuned=True),
        design("decomposition, all composition", explained),
        design("shift, no effect", Shift(rows=500, effect=0)),
        design("shift, a small effect", Shift(rows=1000, effect=0.15)),
        design("compliers, a count, first stage 0.4", counted, is_tuned=True, share=1),
        design("compliers, an effect", Compliers(rows=3000, effect=0.5, first_stage=0.5)),
        design("compliers, first stage 0.15", Compliers(rows=3000, effect=0, first_stage=0.15)),
    ]


@cache
def scenarios() -> list[Scenario]:
    """Without a word on an effect in a design's name there is none; n is for each group."""
    families = (_paper, _small, _unequal, _clusters, _weights, _effects, _tiny_effects)
    return [design for family in (*families, _models, _estimands) for design in family()]
