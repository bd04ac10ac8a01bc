"""python -m benchmarks.others: one regression of the CPP design, here and in other programs."""

import time

import numpy as np
import pandas as pd

import dqlib as dq
from benchmarks import baselines
from dqlib.bands.steps import Array
from dqlib.paper import datasets

DRAWS = 256


def design(cpp: datasets.Dataset) -> tuple[Array, Array, Array]:
    """The covariates, the scores' ranks (which pass through text unchanged) and the fitted rows."""
    table = cpp.table.assign(interviewer=cpp.table["interviewer"].cat.remove_unused_categories())
    dummies = pd.get_dummies(table[cpp.covariates], drop_first=True, dtype=float)
    ranks = np.unique(table["score"], return_inverse=True)[1]
    return np.column_stack([np.ones(len(table)), dummies]), ranks, table["black"].to_numpy() == 0


def main() -> None:
    cpp = datasets.cpp("7years", "stand-in")
    x, ranks, fitted = design(cpp)
    started = time.process_time()
    settings = datasets.cpp_settings(cpp)
    fit = dq.decompose(cpp.table, draws=DRAWS, seed=1, n_jobs=1, progress=False, **settings)
    ours = (time.process_time() - started) / (len(fit.thresholds) * (DRAWS + 1))
    print(f"dqlib: {1e3 * ours:.2f} ms of CPU time for each regression, set-up included")

    some = (len(fit.thresholds) * np.array([0.1, 0.5, 0.9])).astype(int)
    thresholds = np.searchsorted(np.unique(cpp.table["score"]), fit.thresholds[some])
    theirs, values = baselines.glm_loop(x, ranks, fitted, thresholds, np.ones(len(x)), "logit")
    gap = np.abs(values - fit.estimates["counterfactual"][some]).max()
    print(f"statsmodels: {theirs:.1f} s, {theirs / ours:,.0f} times as long; differs by {gap:.0e}")
    for solver in ("default", "fastest"):
        in_r = baselines.discreteq(x, ranks, fitted, thresholds, solver)
        text = f"{in_r:.1f} s, {in_r / ours:,.0f} times as long" if in_r else "not installed"
        print(f"discreteQ, {solver} solver: {text}")


if __name__ == "__main__":
    main()
