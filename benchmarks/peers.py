"""python -m benchmarks.peers: doubly robust adjustment and staggered adoption, and how they grow.

It prints that table of docs/performance.md. Each call runs in a fresh process, on all the cores.
The package csdid is timed if it is installed, and a call is left out if its data are absent.
"""

import contextlib
import io
import sys
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import dqlib as dq
from benchmarks import meter
from benchmarks.everyday import NMES, Case, Work, nmes

MPDTA = NMES.with_name("mpdta.rda")
COMMON: dict[str, Any] = {"seed": 1, "progress": False}
#: A quick call is timed this often, and its best time counts.
REPEATS = 3


def robust_nmes() -> Work:
    return nmes(adjustment="doubly_robust")


def robust(rows: int) -> Work:
    rng, names = np.random.default_rng(0), [f"x{number}" for number in range(10)]
    data = pd.DataFrame(rng.normal(size=(rows, 10)), columns=names)
    hidden = data["x1"] ** 2 - 1
    data["d"] = rng.random(rows) < special.expit(0.4 * data["x0"] + 0.3 * hidden)
    data["y"] = rng.poisson(np.exp(0.5 + 0.2 * data["x0"] + 0.05 * hidden))
    options = {"covariates": names, "adjustment": "doubly_robust", **COMMON}
    return partial(dq.quantile_effect, data, "y", "d", **options)


def counties() -> Work:
    data, options = dq.read_table(MPDTA), {"cluster": "countyreal", "model": "linear", **COMMON}

    def work() -> None:
        fit = dq.staggered_effect(data, "lemp", "first.treat", "year", **options)
        fit.effect_size()
        fit.event_study()

    return work


def csdid() -> Work:
    from csdid.att_gt import ATTgt

    data = dq.read_table(MPDTA)

    def work() -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            names = {"gname": "first.treat", "idname": "countyreal", "tname": "year"}
            fit = ATTgt(yname="lemp", data=data, **names).fit()
            fit.aggte("simple")
            fit.aggte("dynamic")

    return work


def states(rows: int) -> Work:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"state": rng.integers(50, size=rows), "t": rng.integers(20, size=rows)})
    data["start"] = np.where(data["state"] < 30, 3 + data["state"] // 2, np.nan)
    data["y"] = rng.normal(0.05 * data["t"] + 0.1 * (data["t"] >= data["start"]))
    return partial(dq.staggered_effect, data, "y", "start", "t", cluster="state", **COMMON)


CASES = {
    "regression": Case("NMES, 7 covariates, by regression", nmes, file=NMES),
    "robust": Case("The same, doubly robust", robust_nmes, file=NMES),
    "robust rows": Case("Doubly robust, 10 covariates, 100,000 rows", partial(robust, 10**5)),
    "robust million": Case("The same with a million rows", partial(robust, 10**6)),
    "csdid": Case("mpdta in csdid: the mean and its event study", csdid, file=MPDTA),
    "counties": Case("mpdta: those, the bands and the checks", counties, file=MPDTA),
    "states rows": Case("50 states, 20 periods, 100,000 rows", partial(states, 10**5)),
    "states million": Case("The same with a million rows", partial(states, 10**6)),
}


def main(names: list[str]) -> None:
    """The cases come in pairs, whose first is the baseline."""
    print("| Call | Time | CPU time | Memory | Time over the row above |\n|---|--:|--:|--:|--:|")
    walls = {}
    for number, (name, case) in enumerate(CASES.items()):
        is_absent = (case.file and not case.file.exists()) or (
            name == "csdid" and not find_spec(name)
        )
        if is_absent or (names and name not in names):
            continue
        runs = (
            meter.in_fresh_process("benchmarks.peers", name)
            for _ in range(REPEATS if case.file else 1)
        )
        cost = min(runs, key=lambda each: each.wall)
        walls[number] = cost.wall
        ratio = f"{cost.wall / walls[number - 1]:.2g}" if number % 2 and number - 1 in walls else ""
        times = " | ".join(map(meter.seconds, (cost.wall, cost.cpu)))
        print(f"| {case.title} | {times} | {cost.memory / 1e9:.1f} GB | {ratio} |")


if __name__ == "__main__":
    main(sys.argv[1:])
