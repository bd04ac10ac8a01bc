"""The study of effect sizes and subgroups: do the tables cover, and the tests keep their size?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.study import Scenario
from dqlib.study.refined import Generator, Sampler, TwoGroups
from dqlib.study.truth import (
    EQUAL,
    Law,
    counts,
    earnings,
    jointly_covered,
    normal,
    poisson,
    scale,
)


@cache
def true_average(law: Law, low: float, high: float) -> float:
    parts = np.diff(np.clip(law.cumulated, low, high), prepend=low)
    return float(parts @ law.values / (high - low))


@cache
def true_superiority(first: Law, second: Law) -> float:
    just_below = np.nextafter(first.values, -np.inf)
    beaten = (second.cdf(first.values) + second.cdf(just_below)) / 2
    return float(np.diff(first.cumulated, prepend=0) @ beaten)


def true_shares(law: Law, values: Array) -> Array:
    return np.asarray(law.cdf(values) - law.cdf(np.nextafter(values, -np.inf)))


@dataclass(frozen=True, eq=False)
class Sizes:
    """A design's trial: whether each table holds all of its true values."""

    sampler: Sampler
    has_every_value: bool = True  # among its thresholds, as the difference of the means needs

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        fit, truth = self.sampler.fit(rng, **options), self.sampler.truth
        pairs = {
            name: (truth[a], truth[b]) for name, (a, b) in fit.record.structure.contrasts.items()
        }
        superiority = [true_superiority(*pair) for pair in pairs.values()]
        averages, chances = fit.averages(), fit.superiority()
        row = {
            "averages": _averages_cover(averages, pairs),
            "averages_width": (averages["upper"] - averages["lower"]).mean(),
            "averages_power": ((averages["lower"] > 0) | (averages["upper"] < 0)).any(),
            "superiority": _covers(chances, superiority),
            "superiority_width": (chances["upper"] - chances["lower"]).mean(),
            "superiority_power": ((chances["lower"] > 0.5) | (chances["upper"] < 0.5)).any(),
        }
        if self.has_every_value:
            row["means"] = _averages_cover(fit.averages([(0, 1)]), pairs)
        if max(len(law.values) for law in truth.values()) < 1000:
            row["shares"] = _shares_cover(fit.shares(), truth, pairs)
        if fit.record.structure.subgroups:
            row["bands"] = jointly_covered(fit.replace(inference="refined"), truth)
            row["heterogeneity"] = bool(fit.heterogeneity()["reject"].any())
        if len(pairs) > 1 and all(first is second for first, second in pairs.values()):
            for name, jointly in (("any_effect", False), ("any_effect_jointly", True)):
                tests = fit.direct_tests(jointly=jointly)
                row[name] = bool(tests["reject"][tests["hypothesis"] == "zero"].any())
            row["any_verdict"] = bool(fit.overall_test()["reject"].any())
        yield row


Pairs = Mapping[str, tuple[Law, Law]]


def _covers(table: pd.DataFrame, truth: Any) -> bool:
    return bool(np.all((table["lower"] - EQUAL <= truth) & (truth <= table["upper"] + EQUAL)))


def _averages_cover(table: pd.DataFrame, pairs: Pairs) -> bool:
    truth = [
        true_average(pairs[name][0], low, high) - true_average(pairs[name][1], low, high)
        for name, low, high in zip(table["effect"], table["low"], table["high"], strict=True)
    ]
    return _covers(table, truth)


def _shares_cover(table: pd.DataFrame, truth: Mapping[Any, Law], pairs: Pairs) -> bool:
    values = table["value"].unique()
    by_name = {str(key): true_shares(law, values) for key, law in truth.items()}
    for name, (first, second) in pairs.items():
        by_name[name] = true_shares(first, values) - true_shares(second, values)
    return _covers(table, np.concatenate([by_name[name] for name in table["name"].unique()]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells(Sampler):
    """Any groups in any subgroups, from independent rows, clusters or a stratified survey."""

    laws: Sequence[Sequence[Law]]  # by subgroup, and then by group
    rows: int  # in all
    subgroup_shares: Sequence[float] | None = None
    clusters: int = 0
    assigns_clusters: bool = False  # a whole cluster is in one group
    strata: int = 0
    as_replicates: bool = False  # the clusters are given as an agency's jackknife weights
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def truth(self) -> Mapping[Any, Law]:
        if len(self.laws) == 1:
            return dict(enumerate(self.laws[0]))
        return {f"{g} | {s}": law for s, row in enumerate(self.laws) for g, law in enumerate(row)}

    def fit(self, rng: Generator, **options: Any) -> dq.Result:
        data = self._table(rng)
        if len(self.laws) > 1:
            options["by"] = "s"
        if self.as_replicates:
            kept = data["cluster"].to_numpy()[:, None] != np.arange(self.clusters)
            weights = data[["w"]].to_numpy() * kept * self.clusters / (self.clusters - 1)
            data = data.join(pd.DataFrame(weights).add_prefix("r"))
            options |= {"weights": "w", "replicates": list(data.columns[-self.clusters :])}
            options["replicate_kind"] = "jk1"
        elif self.strata:
            options |= {"weights": "w", "strata": "stratum", "cluster": "cluster"}
        elif self.clusters:
            options["cluster"] = "cluster"
        return dq.quantile_effect(data, "y", "g", **options, **self.options)

    def _table(self, rng: Generator) -> pd.DataFrame:
        n, groups, units = self.rows, len(self.laws[0]), self.clusters or self.rows
        cluster = np.arange(n)
        if self.clusters:
            sizes = rng.uniform(1, 3, units)
            cluster = rng.choice(units, n, p=sizes / sizes.sum())
        group = cluster % groups if self.assigns_clusters else rng.integers(groups, size=n)
        subgroup = rng.choice(len(self.laws), n, p=self.subgroup_shares)
        # A cluster has luck in common, and more in each of its cells, which no contrast cancels.
        common = rng.normal(size=units)[cluster]
        in_cell = rng.normal(size=(units, len(self.laws), groups))[cluster, subgroup, group]
        rank = special.ndtr(np.sqrt([0.1, 0.1, 0.8]) @ [common, in_cell, rng.normal(size=n)])
        outcome = np.zeros(n)
        for s, g in product(range(len(self.laws)), range(groups)):
            cell = (subgroup == s) & (group == g)
            outcome[cell] = self.laws[s][g].quantile(rank[cell])
        stratum = cluster % max(self.strata, 1)
        weights = (1 + stratum % 3) * rng.lognormal(0, 0.4, n)
        columns = {"y": outcome, "g": group, "s": subgroup, "cluster": cluster}
        return pd.DataFrame(columns | {"stratum": stratum, "w": weights})


COUNT, MORE = poisson(2.2), poisson(2.9)
SKEWED, MORE_SKEWED = counts(stats.nbinom(0.8, 0.2)), counts(stats.nbinom(1.1, 0.2))
ANSWER, HIGHER = scale(0.3, 0.35, 0.2, 0.11, 0.04), scale(0.2, 0.3, 0.25, 0.15, 0.1)
#: Its quantile function jumps just where the usual ranges meet.
ON_THE_CUTS = scale(0.05, 0.2, 0.5, 0.2, 0.05)
SCORE, BETTER = normal(), normal(0.3, 1.2)
PAY, MORE_PAY = earnings(), earnings(0.4)
#: Most of its variance lies in values that a small sample never shows.
EXTREME = normal(0, 2).moved(np.exp)
JACKKNIFE = {"bootstrap": "jackknife"}


def _design(
    family: str, name: str, sampler: Sampler, has_every_value: bool = True, **rest: Any
) -> Scenario:
    return Scenario(family, name, Sizes(sampler, has_every_value), **rest)


def _sizes() -> list[Scenario]:
    design = partial(_design, "sizes", share=0.5)
    rare = TwoGroups(scale(0.98, 0.02), scale(0.85, 0.15), (50, 50))
    coarse = TwoGroups(PAY, MORE_PAY, (1000, 1000), options={"thresholds": 12})
    heavy = TwoGroups(SKEWED, MORE_SKEWED, (400, 400), weight_spread=1)
    return [
        design("count, n = 40", TwoGroups(COUNT, MORE, (40, 40)), is_tuned=True),
        design("answer, n = 400", TwoGroups(ANSWER, HIGHER, (400, 400)), is_tuned=True),
        design("pay, n = 100", TwoGroups(PAY, MORE_PAY, (100, 100)), is_tuned=True),
        design("answer, n = 25", TwoGroups(ANSWER, HIGHER, (25, 25))),
        design("rare event, n = 50", rare),
        design("skewed count, n = 500 and 40", TwoGroups(SKEWED, MORE_SKEWED, (500, 40))),
        design("count, n = 5,000", TwoGroups(COUNT, MORE, (5000, 5000))),
        design("jumps at the ranges' ends, n = 600", TwoGroups(ON_THE_CUTS, HIGHER, (600, 600))),
        design("score, n = 150", TwoGroups(SCORE, BETTER, (150, 150))),
        design("pay, 12 thresholds, n = 1,000", coarse, has_every_value=False),
        design("skewed count, heavy weights, n = 400", heavy),
        design("extreme tail, n = 100", TwoGroups(COUNT, EXTREME, (100, 100))),
        design("four groups, no effect, 800 rows", Cells(laws=[[COUNT] * 4], rows=800)),
    ]


def _surveys() -> list[Scenario]:
    design = partial(_design, "surveys", share=0.25)
    answers = partial(Cells, laws=[[ANSWER, HIGHER]], rows=1200)
    skewed = partial(Cells, laws=[[SKEWED, MORE_SKEWED]], rows=1200)
    uneven = TwoGroups(COUNT, MORE, (10, 10), cluster_rows=(10, 90))
    lopsided = TwoGroups(SKEWED, MORE_SKEWED, (40, 8), cluster_rows=(5, 40))
    scores = TwoGroups(SCORE, BETTER, (15, 15), cluster_rows=(2, 20), correlation=0.4)
    return [
        design("count, 10 + 10 clusters", uneven, is_tuned=True),
        design("answer, 15 strata of 2", answers(clusters=30, strata=15), is_tuned=True),
        design("answer, 6 + 6 clusters", answers(clusters=12, assigns_clusters=True)),
        design("skewed count, 40 + 8 clusters", lopsided),
        design("score, 15 + 15 small clusters", scores),
        design("answer, both groups in 12 clusters", answers(clusters=12)),
        design("skewed count, 12 strata of 2", skewed(clusters=24, strata=12)),
        design(
            "answer, 8 strata of 3, jackknife", answers(clusters=24, strata=8, options=JACKKNIFE)
        ),
        design("skewed count, 20 replicate weights", skewed(clusters=20, as_replicates=True)),
    ]


def _subgroups() -> list[Scenario]:
    design = partial(_design, "subgroups", share=0.15)

    def plus(law: Law, amount: int) -> Law:
        return law.moved(lambda y: y + amount)

    plus_one = [[law, plus(law, 1)] for law in (COUNT, SKEWED, ANSWER)]
    no_effect = [[law, law] for law in (ANSWER, HIGHER, ON_THE_CUTS, COUNT)]
    scores = [[SCORE, BETTER], [plus(SCORE, 1), plus(BETTER, 1)]]
    schools = Cells(laws=plus_one[:2], rows=1000, clusters=20, assigns_clusters=True)
    survey = Cells(laws=[[ANSWER, HIGHER]] * 2, rows=1500, clusters=30, strata=15)
    unequal = Cells(laws=plus_one, rows=900, subgroup_shares=[0.7, 0.1, 0.2])
    return [
        design(
            "2 subgroups, count, 400 rows", Cells(laws=[[COUNT, MORE]] * 2, rows=400), is_tuned=True
        ),
        design("3 unequal subgroups, plus one, 900 rows", unequal),
        design("4 subgroups, no effect, 4,000 rows", Cells(laws=no_effect, rows=4000)),
        design("2 subgroups, score, 300 rows", Cells(laws=scores, rows=300)),
        design("2 subgroups, count, 10,000 rows", Cells(laws=[[COUNT, MORE]] * 2, rows=10_000)),
        design("2 subgroups, plus one, 10 + 10 clusters", schools),
        design("2 subgroups, answer, 15 strata of 2", survey),
        design("2 subgroups, 3 groups, no effect", Cells(laws=[[COUNT] * 3] * 2, rows=1200)),
        design(
            "effects differ: count, 2,000 rows",
            Cells(laws=[[COUNT, poisson(2.5)], [COUNT, MORE]], rows=2000),
        ),
    ]


@cache
def scenarios() -> list[Scenario]:
    """n is for each group. Subgroups have the same effect, unless the name says otherwise."""
    return [*_sizes(), *_surveys(), *_subgroups()]
