"""python -m benchmarks.designs: the cost of the three designs, beside a plain comparison's.

docs/performance.md quotes it. The yardstick is `quantile_effect` without covariates
on 100,000 rows in 1,000 clusters. Each time is the least CPU time of several calls on one core.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dqlib as dq

ROWS, CLUSTERS, REPEATS = 100_000, 1_000, 5
COMMON: dict[str, Any] = {"seed": 1, "n_jobs": 1, "progress": False}
CALLS: dict[str, Callable[..., dq.Result]] = {
    "`did_effect`": partial(dq.did_effect, group="g", period="t"),
    "`discontinuity_effect`": partial(dq.discontinuity_effect, running="x", cutoff=0, bandwidth=1),
    "The same, fuzzy": partial(
        dq.discontinuity_effect, running="x", cutoff=0, bandwidth=1, treatment="d"
    ),
    "`duration_effect`": partial(dq.duration_effect, group="g", event="ended"),
}


def people(rows: int) -> pd.DataFrame:
    """A count, and what each design needs. Every row is within the bandwidth."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, rows)
    return pd.DataFrame(
        {
            "y": rng.poisson(5, rows),
            "g": rng.integers(2, size=rows),
            "t": rng.integers(2, size=rows),
            "x": x,
            "d": rng.random(rows) < 0.2 + 0.6 * (x >= 0),
            "ended": rng.random(rows) < 0.8,
            "cluster": rng.integers(CLUSTERS, size=rows),
        }
    )


def cpu_time(call: Callable[..., dq.Result], data: pd.DataFrame, **options: Any) -> float:
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
            call(data, "y", **COMMON, **options)
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    data, more = people(ROWS), people(10 * ROWS)
    yardstick = cpu_time(dq.quantile_effect, data, group="g", cluster="cluster")
    print(f"The yardstick takes {yardstick:.3f} s.\n")
    print("| Call | Times the yardstick | With the clusters | Ten times the rows: times as long |")
    print("|---|---|---|---|")
    for title, call in CALLS.items():
        plain, clustered = (cpu_time(call, data, cluster=each) for each in (None, "cluster"))
        ratios = plain / yardstick, clustered / yardstick, cpu_time(call, more) / plain
        print(f"| {title} |", *(f"{ratio:.1f} |" for ratio in ratios))


if __name__ == "__main__":
    main()
