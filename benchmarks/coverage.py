"""Coverage of the 95% joint bands for known distributions: python -m benchmarks.coverage"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import dqlib as dq
from dqlib.bands.steps import Array

CUTS = np.array([-1.0, 0.0, 1.0, 2.0])
OPTIONS: dict[str, Any] = {"weights": "w", "cluster": "home", "draws": 399, "n_jobs": 1}
#: A replication: a random stream and a seed in; a result and the true functions out.
Case = Callable[[np.random.Generator, int], tuple[dq.Result, dict[int, Array]]]


def _people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Pairs who share a covariate and, most often, their luck; with unequal weights."""
    home = np.arange(n) // 2
    luck = np.where(rng.random(n) < 0.8, rng.logistic(size=n)[home], rng.logistic(size=n))
    columns = {"home": home, "x": rng.normal(size=n)[home], "w": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({**columns, "luck": luck})


def _truth(effect: float) -> Array:
    """P(x + effect + logistic <= cut) for standard normal x, by quadrature."""
    x, mass = special.roots_hermitenorm(60)
    return np.asarray(special.expit(CUTS[:, None] - x - effect) @ mass / mass.sum())


def treatment(
    bootstrap: str, n: int, categories: int, rng: np.random.Generator, seed: int
) -> tuple[dq.Result, dict[int, Array]]:
    """A treatment that depends on x, with an irrelevant category that may be very fine."""
    data = _people(rng, n)
    data["d"] = 1 * (rng.random(n) < special.expit(0.5 * data["x"]))
    data["y"] = np.digitize(data["x"] + 0.5 * data["d"] + data["luck"], CUTS)
    data["k"] = data.groupby("d").cumcount() % categories
    options: dict[str, Any] = {**OPTIONS, "seed": seed}
    fit = dq.quantile_effect(data, "y", "d", covariates="x + C(k)", bootstrap=bootstrap, **options)
    return fit, {0: _truth(0), 1: _truth(0.5)}


def compliers(
    share: float, rng: np.random.Generator, seed: int
) -> tuple[dq.Result, dict[int, Array]]:
    """Always-takers and never-takers have other outcomes; the instrument is random given `s`."""
    data = _people(rng, n := 3000)
    kind = rng.choice(3, n, p=[share, (1 - share) / 2, (1 - share) / 2])
    data["s"] = data["x"] > 0
    data["z"] = 1 * (rng.random(n) < 0.35 + 0.3 * data["s"])
    data["d"] = np.choose(kind, [data["z"], 0, 1])
    latent = data["x"] + 0.5 * data["d"] + np.choose(kind, [0, -1, 1]) + data["luck"]
    data["y"] = np.digitize(latent, CUTS)
    options: dict[str, Any] = {**OPTIONS, "seed": seed}
    fit = dq.complier_effect(data, "y", "d", instrument="z", covariates="s", **options)
    return fit, {0: _truth(0), 1: _truth(0.5)}


CASES: dict[str, Case] = {
    "multiplier": partial(treatment, "multiplier", 2000, 1),
    "refit": partial(treatment, "bayesian", 2000, 1),
    "multiplier, 300 rows in 25 categories": partial(treatment, "multiplier", 300, 25),
    "refit, 300 rows in 25 categories": partial(treatment, "bayesian", 300, 25),
    "compliers": partial(compliers, 0.5),
    "compliers, first stage 0.05": partial(compliers, 0.05),
}


def rate(case: Case, runs: int) -> float:
    """The share of runs in which both distribution bands cover, and so (Theorem 2) all bands do."""
    covered = 0
    for run in range(runs):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dq.InferenceWarning)
            fit, truth = case(np.random.default_rng([1, run]), run)
        ends = {key: (band.lower(range(4)), band.upper(range(4))) for key, band in fit.cdf.items()}
        covered += all(
            np.all((ends[key][0] <= f) & (f <= ends[key][1])) for key, f in truth.items()
        )
    return covered / runs


if __name__ == "__main__":
    for name, case in CASES.items():
        print(f"{name}: {rate(case, 1000):.3f}", flush=True)
