"""python -m benchmarks.short_calls [CASE ...]: has a call that was quick become slower?

These take a second or less, so that checks, notes and set-up count as much as the bootstrap.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dqlib as dq
from benchmarks.comparison import Column, compare, times_faster
from benchmarks.everyday import COMMON, DATA, Case, Work
from benchmarks.growth import people

OREGON = DATA / "data_oregon.dta"
FEW = ["x0", "x1"]


def on_people(estimand: Callable[..., Any], rows: int, *roles: str, **options: Any) -> Work:
    table = people(rows, numeric=3)
    table["taken"] = 1 * (table["x2"] + 2 * table["g"] > 1)
    table["spending"] = table["y"] + table["weight"]
    return partial(estimand, table, *roles, **COMMON, **options)


def oregon(**options: Any) -> Work:
    table = dq.read_table(OREGON)
    options |= {"weights": "weight_12m", "cluster": "household_id"}
    options["covariates"] = [name for name in table if name.startswith("ddd")]
    return partial(dq.quantile_effect, table, "doc_num_mod_12m", "treatment", **COMMON, **options)


def afterwards(use: Callable[[Any], Any]) -> Work:
    return partial(use, on_people(dq.quantile_effect, 2000, "y", "g")())


def save_and_load(fit: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.npz"))
        dq.load(Path(folder, "fit.npz"))


def fitted(title: str, *arguments: Any, **options: Any) -> Case:
    return Case(title, partial(on_people, *arguments, **options))


CASES = {
    "quantiles": fitted("`quantiles`, 2,000 rows", dq.quantiles, 2000, "y"),
    "effect": fitted("`quantile_effect`, 2,000 rows", dq.quantile_effect, 2000, "y", "g"),
    "named": fitted(
        "The same of a continuous outcome, 99 thresholds",
        *(dq.quantile_effect, 2000, "spending", "g"),
        thresholds=99,
    ),
    "small": fitted(
        "`quantile_effect`, 200 rows, 2 covariates",
        dq.quantile_effect,
        200,
        "y",
        "g",
        covariates=FEW,
    ),
    "decompose": fitted(
        "`decompose`, 2,000 rows, 2 covariates",
        *(dq.decompose, 2000, "y", "g"),
        covariates=FEW,
        reference=0,
    ),
    "shift": fitted(
        "`shift_effect`, 2,000 rows, 2 covariates",
        *(dq.shift_effect, 2000, "y"),
        covariates=FEW,
        shift={"x0": 1},
    ),
    "compliers": fitted(
        "`complier_effect`, 2,000 rows",
        *(dq.complier_effect, 2000, "y"),
        treatment="taken",
        instrument="g",
    ),
    "oregon": Case("Oregon: 23,441 rows, 17 cells, weights, clusters", oregon, file=OREGON),
    "poisson": Case("The same, Poisson regression", partial(oregon, model="poisson"), file=OREGON),
    "read": Case("`read_table` of that file", lambda: partial(dq.read_table, OREGON), file=OREGON),
    "tests": Case("`fit.tests()`", partial(afterwards, lambda fit: fit.tests())),
    "summary": Case("`fit.summary()`", partial(afterwards, lambda fit: fit.summary())),
    "replace": Case(
        "`fit.replace(level=0.9)` and its summary",
        partial(afterwards, lambda fit: fit.replace(level=0.9).summary()),
    ),
    "save": Case("`fit.save` and `load`", partial(afterwards, save_and_load)),
    "plot": Case("The first `fit.plot()`", partial(afterwards, lambda fit: fit.plot())),
}
COLUMNS: dict[str, Column] = {
    "Time": lambda case, now, then: f"{1e3 * now.wall:,.0f} ms",
    "Times faster than the release": times_faster,
}

if __name__ == "__main__":
    compare("benchmarks.short_calls", __doc__, COLUMNS)
