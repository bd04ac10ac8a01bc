"""python -m benchmarks.verdicts: the overall test and one effect size, beside the refined bands.

docs/performance.md quotes it. Both start from a result's stored draws. Each time is
the least CPU time of several runs on one core.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import dqlib as dq
from benchmarks.designs import people
from dqlib.parallel import single_threaded

REPEATS = 15
COMMON: dict[str, Any] = {"seed": 1, "progress": False}


def cases() -> Iterator[tuple[str, dq.Result, float | None]]:
    """A title, a fit, and the cap of its mean."""
    rand, counts = dq.example_data(trial=True), people(2_000)
    amounts = counts.assign(y=counts["y"] + np.random.default_rng(1).random(len(counts)))
    yield "RAND: visits by plan", dq.quantile_effect(rand, "visits", "plan", **COMMON), None
    yield "RAND: six sites", dq.quantile_effect(rand, "visits", "site", **COMMON), None
    yield "A count, 2,000 rows", dq.quantile_effect(counts, "y", "g", **COMMON), None
    yield "An amount, 400 rows", dq.quantile_effect(amounts[:400], "y", "g", **COMMON), None
    yield "An amount, 2,000 rows", dq.quantile_effect(amounts, "y", "g", **COMMON), None
    yield "Durations, 2,000 rows", dq.duration_effect(counts, "y", "g", event="ended", **COMMON), 8
    many = dq.quantile_effect(counts, "y", "g", draws=100_000, **COMMON)
    yield "A count, 100,000 draws", many, None


def cpu_times(fit: dq.Result, cap: float | None) -> tuple[float, float]:
    started = time.process_time()
    refined = fit.replace(inference="refined")
    with_bands = time.process_time()
    refined.overall_test()
    refined.effect_size("mean", at=cap)
    return with_bands - started, time.process_time() - with_bands


def main() -> None:
    print("| Result | Refined bands | Overall test and mean | Ratio |\n|---|--:|--:|--:|")
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        for title, fit, cap in cases():
            with single_threaded():
                bands, verdict = np.min([cpu_times(fit, cap) for _ in range(REPEATS)], axis=0)
            times = f"{1000 * bands:.0f} ms | {1000 * verdict:.0f} ms"
            print(f"| {title} | {times} | {verdict / bands:.2f} |")


if __name__ == "__main__":
    main()
