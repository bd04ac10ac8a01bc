"""The calls that users make, with default options. They run under the releases too."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dqlib as dq

Work = Callable[[], Any]

CORES = 2
COMMON: dict[str, Any] = {"seed": 1, "n_jobs": CORES, "progress": False}
DATA = Path(os.environ.get("DQLIB_DATA") or Path(__file__).parents[1] / "data" / "raw").absolute()
NMES, NSW = (DATA.parent / "samples" / name for name in ("NMES1988.csv", "nsw_mixtape.dta"))
ECLS = DATA / "fl.rda"


@dataclass(frozen=True)
class Case:
    title: str
    set_up: Callable[[], Work]  # is not timed
    target: float | None = None  # times faster than the release d5f2c7c
    file: Path | None = None
    not_in: tuple[str, ...] = ()  # the releases that cannot run it


def nmes(**more: Any) -> Work:
    covariates = ["health", "chronic", "age", "gender", "school", "income", "region"]
    data, options = pd.read_csv(NMES), {"covariates": covariates, **COMMON, **more}
    return partial(dq.quantile_effect, data, "visits", "insurance", **options)


def rand() -> Work:
    from statsmodels.datasets import randhie

    data, covariates = randhie.load_pandas().data, "physlm + disea + hlthg + hlthf + hlthp"
    return partial(dq.quantile_effect, data, "mdvis", "idp", covariates=covariates, **COMMON)


def nsw() -> Work:
    covariates = "age + educ + black + hisp + marr + nodegree + re74 + re75"
    data = pd.read_stata(NSW)
    return partial(dq.quantile_effect, data, "re78", "treat", covariates=covariates, **COMMON)


def ecls() -> Work:
    table = dq.read_table(ECLS)
    return partial(
        dq.decompose,
        table[table["race"].isin(["White", "Black"])],
        "std_iq_9",
        "race",
        reference="White",
        covariates="C(age_9) + C(siblings) + C(interviewer_ID_9) + female + SES_quintile"
        " + family_structure + region + birthweight + multiple_birth + days_premature"
        " + mom_age + I(mom_age**2) + mom_age_NA + parent_score + parent_score_NA",
        weights="W1C0",
        overlap="drop",
        thresholds=99,
        draws=200,
        **COMMON,
    )


def continuous(thresholds: int | None = None) -> Work:
    rng, rows = np.random.default_rng(0), 2_000_000
    group = rng.integers(2, size=rows)
    data = pd.DataFrame({"y": rng.normal(0.1 * group), "g": group})
    return partial(dq.quantile_effect, data, "y", "g", thresholds=thresholds, **COMMON)


def replicate(*notebooks: str) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as out:
            options = ["--offline", "--jobs", str(CORES), "--out", out, "--only", *notebooks]
            subprocess.run([sys.executable, "-m", "dqlib", "replicate", *options], check=True)

    return work


SHORT = ("outcomes", "method", "oregon")
CASES = {
    "nmes": Case("NMES: doctor visits, 7 covariates, 4,406 rows", nmes, 10, NMES),
    "rand": Case("RAND: doctor visits, 5 covariates, 20,190 rows", rand, 8),
    "nsw": Case("NSW: earnings, 8 covariates, 445 rows", nsw, 2, NSW),
    "ecls": Case("ECLS-B: 246 coefficients, 99 thresholds, 200 draws", ecls, 3, ECLS),
    "rows": Case("Two million rows of a continuous outcome, no covariates", continuous, 10),
    "grid": Case("The same with `thresholds=99`", partial(continuous, 99)),
    "cpp": Case("The CPP notebook, at both ages", partial(replicate, "cpp"), 2),
    "simulations": Case("The simulations notebook", partial(replicate, "simulations"), 2),
    "paper": Case("All of the paper", partial(replicate, *SHORT, "cpp", "simulations"), 2.2),
}
