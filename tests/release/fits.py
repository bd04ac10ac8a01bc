"""The seeded calls whose results are frozen, and the numbers that are kept of each."""

import warnings
from functools import cache, partial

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
#: The calls that each release made possible, oldest release first.
ADDED = {"d5f2c7c": _FIRST, "c51928e": _SECOND}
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
    }
}


def run(call, draws=DRAWS, **options):
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        return call(people(), draws=draws, seed=11, n_jobs=1, progress=False, **options)


def columns(table):
    return table.round(10).to_dict("list")


def bands(fit):
    """A result's numbers, as far as the release that made it has them."""
    found = {"critical_value": fit.critical_value, "summary": columns(fit.summary())}
    if getattr(fit, "inference", "paper") == "paper":
        return found | {"tests": columns(fit.tests())}
    found["refined tests"] = columns(fit.tests())
    at = fit.thresholds[[len(fit.thresholds) // 8, len(fit.thresholds) // 4]]
    for member in ("cdf", "cdf_effects"):
        if tables := [band.table(at) for band in getattr(fit, member).values()]:
            found[member] = columns(pd.concat(tables)[["estimate", "lower", "upper"]].round(6))
    return found


@cache
def numbers(name):
    fit = run(CALLS[name])
    found = bands(fit) | {"n_obs": fit.n_obs}
    if hasattr(fit, "warnings"):
        # No release checked the model, and Poisson regression does not fit these counts.
        new = [each for each in fit.warnings if name.endswith("poisson") and "does not fit" in each]
        found["number of warnings"] = len(fit.warnings) - len(new)
    if name in _SECOND and fit.inference == "paper":
        found["direct tests"] = columns(fit.direct_tests())
    return found


def comparison(name):
    fits = run(CALLS[name]), run(CALLS[name], model="poisson")
    return {"compare": columns(dq.compare(*fits))}


def contents(path):
    """What a user sees of a saved result."""
    fit = dq.load(path)
    descriptions = [fit.describe(effect) for effect in fit.effects] or [fit.describe()]
    return bands(fit) | {
        "n_obs": fit.n_obs,
        "dropped": dict(fit.dropped),
        "notes": list(fit.notes),
        "warnings": list(fit.warnings),
        "title": repr(fit).splitlines()[0],
        "first words": [text.split(" (")[0] for text in descriptions],
    }
