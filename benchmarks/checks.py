"""python -m benchmarks.checks [CASE ...]: what the checks of overlap and of the model add.

Their CPU time is taken within one call on one core, and set against that of the rest of the call.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import dqlib as dq
from benchmarks import everyday
from benchmarks.everyday import Case, Work
from benchmarks.meter import seconds
from dqlib.checks.adjustment import Checks
from dqlib.checks.misfit import Corrected
from dqlib.estimators.averages import Averages
from dqlib.paper import datasets

#: A corrected draw holds a plain one, whose time is taken off again.
TIMED = [
    (Checks, "corrected", 1),
    (Checks, "review", 1),
    (Corrected, "__call__", 1),
    (Averages, "__call__", -1),
]


def oregon() -> Work:
    data = datasets.oregon()
    settings = datasets.oregon_settings(data, "doc_num_mod_12m")
    return partial(dq.quantile_effect, data.table, group="arm", **settings, **everyday.COMMON)


def cpp() -> Work:
    data = datasets.cpp("7years", "stand-in")
    settings = datasets.cpp_settings(data)
    return partial(dq.decompose, data.table, draws=200, **settings, **everyday.COMMON)


CASES = {
    **{name: everyday.CASES[name] for name in ("nmes", "rand", "nsw", "ecls")},
    "oregon": Case("Oregon: doctor visits, 16 dummies", oregon),
    "cpp": Case("The CPP stand-in at 7 years: 243 coefficients, 200 draws", cpp),
}


def cpu_times(work: Callable[..., Any]) -> tuple[float, float]:
    """Of the checks, and of the rest."""
    spent: dict[int, float] = defaultdict(float)

    def timed(method: Callable[..., Any], sign: int) -> Callable[..., Any]:
        def run(*args: Any) -> Any:
            started = time.process_time()
            value = method(*args)
            spent[sign] += time.process_time() - started
            return value

        return run

    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for owner, name, sign in TIMED:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name), sign)))
        started = time.process_time()
        work(n_jobs=1)
        total = time.process_time() - started
    checks = spent[1] - spent[-1]
    return checks, total - checks


if __name__ == "__main__":
    print("| Call | The checks | The rest | Added |\n|---|--:|--:|--:|")
    for name in sys.argv[1:] or CASES:
        case = CASES[name]
        if case.file and not case.file.exists():
            print(f"Skipped {name}: {case.file} is not present.")
            continue
        checks, rest = cpu_times(case.set_up())
        cells = case.title, seconds(checks), seconds(rest), f"{checks / rest:.0%}"
        print(f"| {' | '.join(cells)} |", flush=True)
