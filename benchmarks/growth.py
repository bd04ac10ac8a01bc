"""python -m benchmarks.growth [CASE ...]: how time and memory grow with the data and the options.

docs/performance.md quotes it. Each case changes one thing of a plain call.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dqlib as dq
from benchmarks.comparison import Column, compare, times_faster
from benchmarks.everyday import COMMON, Case, Work
from benchmarks.meter import seconds


def people(rows: int, numeric: int) -> pd.DataFrame:
    """A count that depends on numeric covariates; categories and households that do not matter."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, numeric))
    noise = rng.normal(0, 0.35, rows)
    table = pd.DataFrame(x).add_prefix("x")
    return table.assign(
        y=rng.poisson(np.exp(2.6 + 0.27 * x.sum(axis=1) / np.sqrt(numeric) + noise)),
        g=np.arange(rows) % 2,
        place=pd.Categorical(rng.integers(100, size=rows)),
        weight=rng.uniform(0.5, 2, rows),
        home=rng.integers(rows // 2, size=rows),
    )


def call(rows: int = 10_000, numeric: int = 10, places: bool = False, **changes: Any) -> Work:
    covariates = [f"x{k}" for k in range(numeric)] + ["place"] * places
    options = {"covariates": covariates, "thresholds": range(4, 34, 2), **COMMON, **changes}
    return partial(dq.quantile_effect, people(rows, numeric), "y", "g", **options)


def case(title: str, **changes: Any) -> Case:
    not_in = ("d5f2c7c",) if changes.get("bootstrap") == "jackknife" else ()
    return Case(title, partial(call, **changes), not_in=not_in)


CASES = {
    "plain": case("10,000 rows, 10 covariates, 15 thresholds, 1,000 draws"),
    "rows": case("Ten times the rows", rows=100_000),
    "draws": case("Ten times the draws", draws=10_000),
    "thresholds": case("Twice the thresholds", thresholds=range(4, 34)),
    "covariates": case("40 covariates", numeric=40),
    "categories": case("One more covariate, with 100 categories", places=True),
    **{
        model: case(f'`model="{model}"`', model=model)
        for model in ("linear", "probit", "cloglog", "cauchit", "poisson_link", "poisson")
    },
    **{
        scheme: case(f'`bootstrap="{scheme}"`', bootstrap=scheme)
        for scheme in ("empirical", "jackknife", "multiplier")
    },
    "none": case("No covariates", covariates=None),
    "million": case(
        "No covariates, a million rows, weights and clusters",
        rows=1_000_000,
        covariates=None,
        weights="weight",
        cluster="home",
    ),
}

COLUMNS: dict[str, Column] = {
    "Time": lambda case, now, then: seconds(now.wall),
    "CPU time": lambda case, now, then: seconds(now.cpu),
    "Memory": lambda case, now, then: f"{now.memory / 1e9:.1f} GB",
    "Times faster than the release": times_faster,
}

if __name__ == "__main__":
    compare("benchmarks.growth", __doc__, COLUMNS)
