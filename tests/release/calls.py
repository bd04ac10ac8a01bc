"""The seeded calls whose results are frozen, and the data that they run on."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import dqlib as dq

BOOTSTRAPS = ("bayesian", "empirical", "multiplier", "array")
MODELS = ("probit", "cloglog", "cauchit", "linear", "poisson_link", "poisson")
DRAWS = 199


def people(rows=800):
    """From NumPy's legacy generator, whose stream never changes."""
    rng = np.random.RandomState(5)
    lottery = np.arange(rows) % 2
    age = rng.normal(0.3 * lottery, 1)
    region = rng.choice(list("abc"), rows)
    insured = 1 * (rng.rand(rows) < 0.2 + 0.6 * lottery)
    rate = np.exp(0.5 + 0.3 * age + 0.4 * insured + 0.2 * (region == "a"))
    visits = rng.poisson(rate * rng.gamma(3, 1 / 3, rows))
    return pd.DataFrame(
        {
            "visits": visits,
            "health": pd.cut(visits, [-1, 0, 2, 4, 99], labels=["a", "b", "c", "d"]),
            "spending": np.round(visits + rng.normal(size=rows), 4),
            "insured": insured,
            "lottery": lottery,
            "age": age,
            "region": region,
            "weight": rng.uniform(0.5, 2, rows),
            "home": rng.randint(300, size=rows),
        }
    )


TERMS = "age + region"
ESTIMANDS = {
    "quantiles": partial(dq.quantiles, outcome="visits"),
    "quantile_effect": partial(
        dq.quantile_effect, outcome="visits", group="insured", covariates=TERMS
    ),
    "decompose": partial(
        dq.decompose, outcome="visits", group="insured", covariates=TERMS, reference=1
    ),
    "shift_effect": partial(dq.shift_effect, outcome="visits", shift={"age": 1}, covariates=TERMS),
    "complier_effect": partial(
        dq.complier_effect,
        outcome="visits",
        treatment="insured",
        instrument="lottery",
        covariates="region",
    ),
}


def _design(bootstrap):
    if bootstrap == "array":
        return {"bootstrap": np.random.RandomState(1).exponential(size=(DRAWS, 800))}
    return {"bootstrap": bootstrap, "weights": "weight", "cluster": "home"}


_effect = ESTIMANDS["quantile_effect"]
_FIRST = {
    **{
        f"{name}, {bootstrap}": partial(estimand, **_design(bootstrap))
        for name, estimand in ESTIMANDS.items()
        for bootstrap in BOOTSTRAPS
    },
    **{f"model {model}": partial(_effect, model=model) for model in MODELS},
    "three groups": partial(_effect, group="region", covariates=None, baseline="b"),
    "ordered outcome": partial(_effect, outcome="health", shape="isotonic", level=0.9),
    "named thresholds": partial(_effect, thresholds=range(12), support="observed"),
    "continuous, counted thresholds": partial(_effect, outcome="spending", thresholds=30),
    "continuous, default grid": partial(_effect, outcome="spending", covariates=None),
    "continuous, default grid, covariates": partial(_effect, outcome="spending"),
    "pooled rows": lambda _, **options: _effect(people(60_000), covariates=None, **options),
}


def survey():
    """The same people in 16 strata of two clusters, with replicate weights of every kind."""
    data = people()
    stratum, half = np.divmod(data["home"].to_numpy() % 32, 2)
    signs = hadamard(32)[:, stratum + 1] * (2 * half - 1)
    drawn = np.random.RandomState(2).multinomial(32, np.full(32, 1 / 32), size=40)
    factors = {
        "brr": 1 + signs,
        "fay": 1 + 0.7 * signs,
        "sdr": 1 + 0.5 * signs,
        "jk1": (np.arange(32)[:, None] != 2 * stratum + half) * 32 / 31,
        "jk2": np.where(np.arange(16)[:, None] == stratum, 2 * half, 1),
        "bootstrap": drawn[:, 2 * stratum + half],
    }
    replicates = {
        f"{kind}_{number}": data["weight"] * factor
        for kind, rows in factors.items()
        for number, factor in enumerate(rows)
    }
    design = pd.DataFrame({"stratum": stratum, "psu": half, **replicates})
    return pd.concat([data, design], axis=1)


def _on(make_data, call):
    return lambda _, **options: call(make_data(), **options)


def _replicates(kind):
    design = {"weights": "weight", "replicates": f"{kind}_[0-9]+", "replicate_kind": kind}
    return design | {"fay": 0.3} if kind == "fay" else design


def own_draws(data, draws, seed, n_jobs, progress, **options):
    """`from_draws` on each group's shares, with a bootstrap of our own."""
    weights = np.random.RandomState(seed).exponential(size=(draws, len(data)))
    below = data["visits"].to_numpy()[:, None] <= np.arange(12)
    groups = {"no": data["insured"] == 0, "yes": data["insured"] == 1}
    estimates = {name: below[rows].mean(axis=0) for name, rows in groups.items()}
    redrawn = {
        name: weights[:, rows] @ below[rows] / weights[:, rows].sum(axis=1, keepdims=True)
        for name, rows in groups.items()
    }
    return dq.from_draws(np.arange(12), estimates, redrawn, **options)


def _replaced(data, **options):
    changes = {"level": 0.9, "quantile_range": (0.2, 0.8), "support": "observed", "shape": 0.5}
    return _effect(data, **options).replace(inference="refined", **changes)


STRATA = {"weights": "weight", "strata": "stratum", "cluster": "psu"}
_REFINED = {name: partial(estimand, inference="refined") for name, estimand in ESTIMANDS.items()}
_adjusted = _REFINED["quantile_effect"]
_plain = partial(_adjusted, covariates=None)
_ON_THE_SURVEY = {
    **{f"strata, {name}": partial(call, **STRATA) for name, call in _REFINED.items()},
    **{
        f"strata, {bootstrap}": partial(_adjusted, bootstrap=bootstrap, **STRATA)
        for bootstrap in ("empirical", "multiplier", "jackknife")
    },
    "strata of rows": partial(_plain, strata="stratum", weights="weight"),
    "strata, the paper's bands": partial(_plain, inference="paper", **STRATA),
    "strata, subset": partial(_plain, subset={"region": ["a", "b"]}, **STRATA),
    "clusters named by two columns": partial(_plain, cluster=["stratum", "psu"]),
    **{
        f"replicates, {kind}": partial(_plain, **_replicates(kind))
        for kind in ("bootstrap", "jk1", "jk2", "brr", "fay", "sdr")
    },
    "replicates, a factor": partial(_plain, **_replicates("sdr") | {"replicate_kind": 0.125}),
    "replicates, of the wrong kind": partial(
        _plain, **_replicates("brr") | {"replicate_kind": "jk1"}
    ),
    "replicates, covariates": partial(_adjusted, **_replicates("fay")),
    "replicates, multiplier": partial(_adjusted, bootstrap="multiplier", **_replicates("fay")),
    "replicates, subset": partial(_plain, subset={"region": "a"}, **_replicates("fay")),
}
_SECOND = {
    **{f"refined, {name}": call for name, call in _REFINED.items()},
    **{
        f"jackknife, {name}": partial(call, **_design("jackknife"))
        for name, call in _REFINED.items()
    },
    **{name: _on(survey, call) for name, call in _ON_THE_SURVEY.items()},
    "jackknife, rows": partial(_plain, bootstrap="jackknife"),
    "jackknife, the paper's bands": partial(_effect, bootstrap="jackknife"),
    "refined, linear": partial(_adjusted, model="linear"),
    "refined, poisson": partial(_adjusted, model="poisson"),
    "refined, three groups": partial(_plain, group="region", baseline="b"),
    "refined, ordered": partial(_plain, outcome="health"),
    "refined, continuous": partial(_plain, outcome="spending"),
    "refined, 60 rows": _on(partial(people, 60), _plain),
    "refined, pooled rows": _on(partial(people, 60_000), _plain),
    "pooled rows, covariates": _on(partial(people, 60_000), partial(_effect, covariates="region")),
    "from_draws": own_draws,
    "from_draws, refined": partial(own_draws, inference="refined"),
    "replace": _replaced,
    "subset by a mask": lambda data, **options: _adjusted(data, subset=data["age"] > 0, **options),
    "over": partial(_adjusted, over=1),
    "over, the paper's bands": partial(_effect, over=0),
}


def panel(units=240):
    """People in 24 states over three years. Half of the states are treated in the last one."""
    rng = np.random.RandomState(6)
    person, year = np.divmod(np.arange(3 * units), 3)
    state = person % 24
    covered = 1 * (state < 12)
    index = rng.normal(0, 0.4, units)[person] + 0.1 * year + 0.4 * covered * (year == 2)
    return pd.DataFrame(
        {
            "visits": rng.poisson(np.exp(0.8 + index)),
            "earnings": np.round(index + rng.normal(0, 0.3, 3 * units), 3),
            "covered": covered,
            "year": 2019 + year,
            "person": person,
            "state": state,
            "weight": rng.uniform(0.5, 2, units)[person],
        }
    )


def scores(rows=1500):
    """A score that assigns a course from zero on, which most people then take."""
    rng = np.random.RandomState(7)
    score = np.round(rng.uniform(-10, 10, rows), 3)
    took = 1 * (rng.rand(rows) < np.where(score >= 0, 0.85, 0.15))
    return pd.DataFrame(
        {
            "visits": rng.poisson(np.exp(0.8 + 0.03 * score + 0.5 * took)),
            "score": score,
            "took": took,
            "weight": rng.uniform(0.5, 2, rows),
            "home": rng.randint(200, size=rows),
        }
    )


def spells(rows=600):
    """Weeks until hiring in three arms, followed for at most 30 weeks."""
    rng = np.random.RandomState(8)
    arm = np.arange(rows) % 3
    length = rng.geometric(0.05 + 0.02 * arm)
    seen = np.minimum(rng.geometric(0.02, rows), 30)
    return pd.DataFrame(
        {
            "weeks": np.minimum(length, seen),
            "hired": 1 * (length <= seen),
            "trained": 1 * (arm > 0),
            "arm": arm,
            "weight": rng.uniform(0.5, 2, rows),
            "home": rng.randint(150, size=rows),
        }
    )


def tabulated():
    return people().value_counts(["visits", "insured", "region"], sort=False).reset_index()


def lopsided():
    """The same people, but hardly any of the oldest are insured."""
    data = people()
    luck = np.random.RandomState(9).logistic(size=len(data))
    return data.assign(insured=1 * (2.5 * data["age"] + luck < 0))


def _reweighted(data, weights, thresholds):
    """Inverse-probability weights within the regions."""
    region = pd.factorize(data["region"], sort=True)[0]
    at_most = data[["visits"]].to_numpy() <= thresholds
    found = {}
    for arm in (0, 1):
        in_arm = weights * (data["insured"].to_numpy() == arm)
        inverse = in_arm * (np.bincount(region, weights) / np.bincount(region, in_arm))[region]
        found[arm] = inverse @ at_most / inverse.sum()
    return found


def _pooled(call, data, **options):
    """Three imputations of the last quarter of the visits."""
    rng, known = np.random.RandomState(10), np.arange(len(data)) < 0.75 * len(data)
    imputed = [data["visits"].where(known, rng.permutation(data["visits"])) for _ in range(3)]
    return dq.pool([call(data.assign(visits=each), **options) for each in imputed])


_did = partial(dq.did_effect, outcome="visits", group="covered", period="year", inference="refined")
_sharp = partial(
    dq.discontinuity_effect,
    outcome="visits",
    running="score",
    cutoff=0,
    bandwidth=8,
    inference="refined",
)
_durations = partial(
    dq.duration_effect, outcome="weeks", group="trained", event="hired", inference="refined"
)
_own = partial(
    dq.from_estimator,
    outcome="visits",
    estimator=_reweighted,
    groups="insured",
    inference="refined",
)
_WEIGHTED = {"weights": "weight", "cluster": "home"}
_ON_THE_PANEL = {
    "did": _did,
    "did, the paper's bands": partial(_did, inference="paper"),
    "did, the paper's bands, linear": partial(_did, inference="paper", model="linear"),
    "did, a panel": partial(_did, cluster="person"),
    "did, a panel, continuous": partial(_did, outcome="earnings", cluster="person", model="linear"),
    "did, states, weights": partial(_did, cluster="state", weights="weight", model="probit"),
    "did, states, jackknife": partial(_did, cluster="state", bootstrap="jackknife", before=2019),
}
_AT_THE_CUTOFF = {
    "sharp cutoff": _sharp,
    "sharp cutoff, the paper's bands": partial(_sharp, inference="paper", treated="below"),
    "sharp cutoff, clusters": partial(_sharp, **_WEIGHTED),
    "fuzzy cutoff": partial(_sharp, treatment="took"),
    "fuzzy cutoff, empirical": partial(_sharp, treatment="took", bootstrap="empirical"),
}
_ON_THE_SPELLS = {
    "durations": _durations,
    "durations, the paper's bands": partial(_durations, inference="paper"),
    "durations, three groups, clusters": partial(_durations, group="arm", **_WEIGHTED),
    "durations, jackknife": partial(_durations, bootstrap="jackknife"),
}
_THIRD = {
    **{name: _on(panel, call) for name, call in _ON_THE_PANEL.items()},
    **{name: _on(scores, call) for name, call in _AT_THE_CUTOFF.items()},
    **{name: _on(spells, call) for name, call in _ON_THE_SPELLS.items()},
    "did, batched rows": _on(partial(panel, 6000), _did),
    "sharp cutoff, batched rows": _on(partial(scores, 15_000), _sharp),
    "durations, pooled rows": _on(partial(spells, 60_000), _durations),
    "pool": partial(_pooled, _plain),
    "pool, covariates, the paper's bands": partial(_pooled, partial(_effect, **_WEIGHTED)),
    "from_estimator": _own,
    "from_estimator, clusters": partial(_own, inference="paper", **_WEIGHTED),
    "by": partial(_plain, by="region"),
    "by, covariates": partial(_adjusted, by="lottery", over=1),
    "frequencies": _on(tabulated, partial(_plain, frequencies="count")),
    "frequencies, covariates": _on(
        tabulated, partial(_effect, covariates="region", frequencies="count")
    ),
    "frequencies, jackknife": _on(
        tabulated, partial(_plain, frequencies="count", bootstrap="jackknife")
    ),
    "trimmed": _on(lopsided, partial(_adjusted, overlap="trim")),
    "trimmed, decompose": _on(lopsided, partial(ESTIMANDS["decompose"], overlap="trim")),
}
#: The calls that each release made possible, oldest release first.
ADDED = {"d5f2c7c": _FIRST, "c51928e": _SECOND, "4797b2d": _THIRD}
CALLS = {name: call for calls in ADDED.values() for name, call in calls.items()}
#: The calls in which a Poisson regression is tested against the logit link.
COMPARED = {
    "c51928e": ["refined, quantile_effect", "jackknife, decompose", "replicates, covariates"]
}
#: The calls whose results each release saved to a file.
SAVED = {
    "c51928e": {
        "quantiles": _on(survey, partial(_REFINED["quantiles"], outcome="health", **STRATA)),
        "quantile_effect": partial(_adjusted, over=1, subset={"region": ["a", "b"]}),
        "decompose": partial(ESTIMANDS["decompose"], weights="weight", cluster="home"),
        "shift_effect": partial(_REFINED["shift_effect"], shift={"age": 4}, model="probit"),
        "complier_effect": _on(survey, partial(_REFINED["complier_effect"], **_replicates("fay"))),
        "from_draws": partial(own_draws, inference="refined", level=0.9),
    },
    "4797b2d": {
        "did_effect": _THIRD["did, states, weights"],
        "sharp_cutoff": _THIRD["sharp cutoff, the paper's bands"],
        "fuzzy_cutoff": _THIRD["fuzzy cutoff"],
        "duration_effect": _THIRD["durations, three groups, clusters"],
        "pool": _THIRD["pool, covariates, the paper's bands"],
        "from_estimator": _THIRD["from_estimator"],
        "by": _THIRD["by, covariates"],
        "frequencies": _THIRD["frequencies"],
        "trimmed": _THIRD["trimmed, decompose"],
        "shift_effect": partial(_REFINED["shift_effect"], shift={"age": 4}),
        "complier_effect": _REFINED["complier_effect"],
    },
}


def run(call, draws=DRAWS, **options):
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        return call(people(), draws=draws, seed=11, n_jobs=1, progress=False, **options)
