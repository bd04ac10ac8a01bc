"""The study of the checks of overlap and of the model: false effects in silence, and false alarms.

In every design the group, or the shift, has no effect. So each rejection of "no effect" is false.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import dqlib as dq
from dqlib.bands.steps import Array
from dqlib.study import Scenario

Generator = np.random.Generator
Index = Callable[[pd.DataFrame], Any]

#: The outcome is the number of these that an index plus logistic noise passes.
CUTS = np.array([-1.5, -0.5, 0.5, 1.5, 2.5])
#: Log odds that leave nothing to chance.
SURE = 50
OVERLAP, MISFIT = {"poor-overlap", "no-verdict"}, {"misfit"}
ADVISING = ("poor-overlap", "misfit")
#: An argument that a warning advises, as in ``model='logit'``.
ARGUMENT = re.compile(r"""\b(covariates|model|overlap)=('[^']*'|"[^"]*")""")


def advised(warning: str) -> dict[str, Any]:
    """The arguments that a reader would paste from a warning. The last word on each counts."""
    return {name: ast.literal_eval(value) for name, value in ARGUMENT.findall(warning)}


def _ordered(rng: Generator, index: Array) -> Array:
    return np.searchsorted(CUTS, index + rng.logistic(size=len(index)))


def counts(rng: Generator, index: Array) -> Array:
    return np.asarray(rng.poisson(np.exp(index)))


def overdispersed(rng: Generator, index: Array) -> Array:
    return np.asarray(rng.poisson(np.exp(index) * rng.gamma(2, 0.5, len(index))))


@dataclass(frozen=True, kw_only=True)
class NoEffect:
    """A trial. The covariates decide the log odds of the `group`, and the outcome's `index`."""

    rows: int = 3000
    group: Index
    index: Index
    covariates: str = "x"
    outcome: Callable[[Generator, Array], Array] = _ordered
    analysis: str = "quantile_effect"
    clusters: int = 0
    assigns_clusters: bool = False  # a cluster's members share their group, and `x` and `z`
    options: Mapping[str, Any] = field(default_factory=dict)
    follows_advice: bool = False

    def data(self, rng: Generator) -> pd.DataFrame:
        n = self.rows
        cluster = np.arange(n) % (self.clusters or n)
        unit = cluster if self.assigns_clusters else np.arange(n)
        data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("stuv")).assign(
            x=rng.normal(size=n)[unit],
            z=rng.normal(size=n)[unit],
            age=rng.integers(40, 90, n),
            income=rng.lognormal(0, 0.8, n),
            female=rng.integers(2, size=n),
            site=rng.integers(30, size=n),
            cluster=cluster,
            stratum=cluster % 10,
            weight=rng.lognormal(0, 0.6, n),
        )
        data["bent"] = np.exp(0.5 * data["x"]) * data["z"]  # its square goes with x
        chance = special.expit(self.group(data) + np.zeros(n))
        data["g"] = (rng.random(n)[unit] < chance).astype(int)
        data["took"] = data["g"] * (rng.random(n) < 0.6)
        data["arm"] = np.where(data["g"], rng.choice(["b", "c"], n), "a")
        luck = 0.5 * rng.normal(size=n)[cluster] if self.clusters else 0
        return data.assign(y=self.outcome(rng, np.asarray(self.index(data) + luck)))

    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result:
        roles: dict[str, dict[str, Any]] = {
            "quantile_effect": {"group": "g"},
            "decompose": {"group": "g", "reference": 0},
            "complier_effect": {"treatment": "took", "instrument": "g"},
            "shift_effect": {"shift": {"x": 0.5}},
        }
        usual = {
            "covariates": self.covariates,
            "cluster": "cluster" if self.clusters else None,
            "inference": "refined",
            "bootstrap": "multiplier",
        }
        arguments = roles[self.analysis] | usual | dict(self.options) | options
        fit: dq.Result = getattr(dq, self.analysis)(data, "y", **arguments)
        return fit

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        data = self.data(rng)
        fit = self.fit(data, **options)
        codes = {note.code for note in fit.warnings}
        warned, rejects = bool(codes & (OVERLAP | MISFIT)), _rejects(fit)
        row = {
            "rejects": rejects,
            "overlap_warning": bool(codes & OVERLAP),
            "no_verdict": "no-verdict" in codes,
            "misfit_warning": bool(codes & MISFIT),
            "warned": warned,
            "silent": rejects and not warned,
        }
        if self.follows_advice:
            advice = advised(" ".join(note for note in fit.warnings if note.code in ADVISING))
            row["rejects_after_advice"] = (
                _rejects(self.fit(data, **options, **advice)) if advice else rejects
            )
        yield row


def _rejects(fit: dq.Result) -> bool:
    """Whether "no effect" is rejected for the last effect, which in `decompose` is unexplained."""
    return bool(fit.overall_test()["reject"].iloc[-1])


CURVED = NoEffect(group=lambda d: 0.5 * d.x + 0.25 * (d.x**2 - 1), index=lambda d: 0.4 * d.x**2)
FAIR = NoEffect(group=lambda d: d.x, index=lambda d: d.x)
TRIAL = NoEffect(group=lambda d: 0, index=lambda d: d.x**2 + d.x * d.z - 1, covariates="x + z")


POOR = replace(FAIR, group=lambda d: 3 * d.x)
OLD = NoEffect(
    group=lambda d: SURE * (d.age - 64.5),
    index=lambda d: ((d.age - 60) / 20) ** 2,
    covariates="age",
)
SEVERAL = "x + z + s + t + income + female"
SURVEY = {"weights": "weight", "strata": "stratum"}
POISSON = {"model": "poisson"}


def _wrong() -> dict[str, NoEffect]:
    """The formula lacks a term in which the groups differ, and on which the outcome depends."""
    return {
        "curved": replace(CURVED, follows_advice=True),
        "curved, half as strong": replace(CURVED, index=lambda d: 0.2 * d.x**2),
        "curved, n = 300": replace(CURVED, rows=300, index=lambda d: d.x**2 - 1),
        "interaction, n = 1,000": NoEffect(
            rows=1000,
            group=lambda d: 0.5 * d.x * d.z,
            index=lambda d: d.x + 0.7 * d.x * d.z,
            covariates="x + z",
        ),
        "slope by sex, n = 1,000": NoEffect(
            rows=1000,
            group=lambda d: d.x * (d.female - 0.5) + 0.3 * d.z,
            index=lambda d: 1.5 * d.x * d.female,
            covariates="x + z + female",
        ),
        "kink, n = 1,000": NoEffect(
            rows=1000,
            group=lambda d: 0.08 * np.abs(d.age - 60) - 1,
            index=lambda d: 0.12 * np.maximum(d.age - 60, 0) - 0.5,
            covariates="age",
        ),
        "step, n = 1,000": NoEffect(
            rows=1000, group=lambda d: 1.5 * (d.x > 0.5) - 0.5, index=lambda d: 2 * (d.x > 0.5)
        ),
        "logarithm, six covariates": NoEffect(
            group=lambda d: np.log(d.income) + 0.3 * d.z,
            index=lambda d: 1.2 * np.log(d.income) + 0.5 * d.s,
            covariates=SEVERAL,
        ),
        "curved, 60 clusters and weights": replace(CURVED, clusters=60, options=SURVEY),
        "curved, 100 clusters that share a group": replace(
            CURVED, index=lambda d: d.x**2 - 1, clusters=100, assigns_clusters=True
        ),
        "curved, three groups": replace(CURVED, options={"group": "arm"}),
        "curved, on the treated": replace(CURVED, options={"over": 1}),
        "curved, decomposition": replace(CURVED, analysis="decompose"),
        "curved, compliers": replace(CURVED, analysis="complier_effect"),
        "shift, a curve in another covariate": NoEffect(
            rows=1000,
            group=lambda d: 0,
            index=lambda d: 0.6 * d.bent**2 - 0.5,
            covariates="x + bent",
            analysis="shift_effect",
        ),
        "Poisson model, overdispersed counts, n = 1,000": replace(
            FAIR, rows=1000, index=lambda d: 1 + 0.4 * d.x, outcome=overdispersed, options=POISSON
        ),
        "three-way interaction": NoEffect(
            group=lambda d: 0.5 * d.x * d.z * d.s,
            index=lambda d: 0.7 * d.x * d.z * d.s,
            covariates="x + z + s",
        ),
    }


def _apart() -> dict[str, NoEffect]:
    """Some people, or all, have no counterpart."""
    return {
        "poor overlap": replace(POOR, follows_advice=True),
        "the treated are the old": OLD,
        "the treated are beyond a line in two covariates, n = 1,000": NoEffect(
            rows=1000,
            group=lambda d: SURE * np.sign(d.x + d.z - 0.5),
            index=lambda d: 0.3 * (d.x + d.z) ** 2,
            covariates=SEVERAL,
        ),
        "the treated are the old and rich, n = 1,000": replace(
            OLD,
            rows=1000,
            group=lambda d: SURE * (2 * (d.income > 1) * (d.age > 64) - 1),
            index=lambda d: (d.income > 1) * (d.age - 50) / 20,
            covariates="age + income + x",
        ),
        "nobody over 84 is treated": replace(
            OLD,
            group=lambda d: -SURE * (d.age > 84),
            index=lambda d: 3 * (d.age > 84),
            follows_advice=True,
        ),
    }


def _right() -> dict[str, NoEffect]:
    """The model is right, and the overlap fair."""
    small = replace(FAIR, rows=1000)
    several = NoEffect(
        group=lambda d: 0.6 * d.x - 0.4 * d.z + 0.3 * d.income + 0.5 * d.female - 1,
        index=lambda d: 0.5 * (d.x + d.z + d.s) + 0.3 * d.income,
        covariates=SEVERAL,
    )
    return {
        "right, n = 300": replace(FAIR, rows=300),
        "right, n = 3,000": FAIR,
        "right, n = 100,000": replace(FAIR, rows=100_000),
        "right, six covariates, n = 300": replace(several, rows=300),
        "right, six covariates, n = 3,000": several,
        "right, 30 sites, n = 3,000": replace(
            FAIR,
            group=lambda d: 0.5 * d.x + np.sin(d.site),
            index=lambda d: d.x + np.cos(d.site),
            covariates="x + C(site)",
        ),
        "right, 60 clusters and weights, n = 1,000": replace(small, clusters=60, options=SURVEY),
        "right, three groups, n = 1,000": replace(small, options={"group": "arm"}),
        "right, decomposition, n = 1,000": replace(small, analysis="decompose"),
        "right, shift, n = 1,000": replace(
            small, index=lambda d: d.bent, covariates="x + bent", analysis="shift_effect"
        ),
        "right, Poisson, n = 300": replace(
            FAIR, rows=300, index=lambda d: 0.5 + 0.4 * d.x, outcome=counts, options=POISSON
        ),
    }


def _randomised() -> dict[str, NoEffect]:
    """The formula lacks a square and a product, which do no harm."""
    small = replace(TRIAL, rows=1000)
    return {
        "trial, n = 300": replace(TRIAL, rows=300),
        "trial, n = 3,000": TRIAL,
        "trial, n = 100,000": replace(TRIAL, rows=100_000),
        "trial, one in six treated, six covariates, n = 1,000": replace(
            small, group=lambda d: -1.6, covariates=SEVERAL
        ),
        "trial of 24 clusters, n = 600": replace(
            TRIAL, rows=600, clusters=24, assigns_clusters=True
        ),
        "trial, chances by sex, n = 1,000": replace(
            small, group=lambda d: d.female - 0.5, covariates="x + z + female"
        ),
        "trial, probit and weights, n = 1,000": replace(
            small, options=SURVEY | {"model": "probit"}
        ),
        "trial, compliers, n = 1,000": replace(small, analysis="complier_effect"),
    }


#: The designs on which the checks' limits were settled.
TUNED = (
    *("curved", "curved, half as strong", "curved, n = 300", "poor overlap"),
    *("the treated are the old", "right, n = 300", "right, Poisson, n = 300"),
    *("trial, n = 300", "trial of 24 clusters, n = 600"),
)


@cache
def scenarios() -> list[Scenario]:
    families = {
        "wrong model": _wrong(),
        "bad overlap": _apart(),
        "right model": _right(),
        "randomised": _randomised(),
    }
    return [
        Scenario(family, name, trial, is_tuned=name in TUNED, share=_share(trial))
        for family, trials in families.items()
        for name, trial in trials.items()
    ]


def _share(trial: NoEffect) -> float:
    if trial == replace(CURVED, follows_advice=True):
        return 0.1
    return 0.005 if trial.rows > 10_000 else 0.05
