"""The study's designs, by family."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

from scipy import stats

from dqlib.paper.designs import PAPER_DESIGNS
from dqlib.study.laws import Law, counts, earnings, normal, poisson, scale
from dqlib.study.samplers import (
    Compliers,
    Decomposition,
    Sampler,
    Shift,
    Treatment,
    TwoGroups,
    amounts,
    visits,
)


@dataclass(frozen=True)
class Design:
    family: str
    name: str
    sampler: Sampler
    #: It helped to settle the construction or its warnings. The others were only run afterwards.
    is_tuned: bool = False
    #: The share of the study's replications that it gets; less where a fit is slow.
    share: float = 1


def _paper() -> list[Design]:
    found = []
    for design, n in product(PAPER_DESIGNS, (400, 1600)):
        control, treated = (Law.of(design.values, cdf) for cdf in design.cdfs)
        options = {"quantile_range": design.quantile_range}
        found.append(
            Design(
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


def _small() -> list[Design]:
    design = partial(Design, "small")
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


def _unequal() -> list[Design]:
    design = partial(Design, "unequal")
    return [
        design("Poisson, n = 60 and 600", _same(COUNT, 60, 600), is_tuned=True),
        design("lopsided scale, n = 1,000 and 40", _same(LOPSIDED, 1000, 40)),
        design("normal, n = 30 and 300", _same(NORMAL, 30, 300), is_tuned=True),
    ]


def _clusters() -> list[Design]:
    design = partial(Design, "clusters")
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


def _weights() -> list[Design]:
    design = partial(Design, "weights")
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


def _effects() -> list[Design]:
    design = partial(Design, "effects")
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


def _tiny_effects() -> list[Design]:
    design = partial(Design, "tiny")
    wide = _apart(poisson(100), poisson(100.1), 2000)
    return [
        design("Poisson 3 and 2.97, n = 1,600", _apart(COUNT, poisson(2.97), 1600)),
        design("Poisson 3 and 2.99, n = 10,000", _apart(COUNT, poisson(2.99), 10_000), share=0.5),
        design("Poisson 100 and 100.1, n = 2,000", wide, share=0.5),
        design("normal plus 0.02, n = 10,000", _apart(NORMAL, normal(0.02), 10_000), share=0.2),
    ]


def _models() -> list[Design]:
    design = partial(Design, "models", share=0.5)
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


def _estimands() -> list[Design]:
    design = partial(Design, "estimands", share=0.5)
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
def designs() -> dict[str, Design]:
    """Every design by name. Without a word on an effect there is none; n is for each group."""
    families = (_paper, _small, _unequal, _clusters, _weights, _effects, _tiny_effects)
    return {each.name: each for family in (*families, _models, _estimands) for each in family()}
