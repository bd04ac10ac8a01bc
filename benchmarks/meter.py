"""The time and memory that a piece of work takes, with all the processes that it starts."""

import contextlib
import json
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import psutil

SAMPLING_SECONDS = 0.5


@dataclass(frozen=True)
class Cost:
    wall: float  # seconds on the clock
    cpu: float  # seconds of work, summed over the cores
    memory: float  # the peak resident size, in bytes
    converged: bool = True

    def __add__(self, later: "Cost") -> "Cost":
        return Cost(
            wall=self.wall + later.wall,
            cpu=self.cpu + later.cpu,
            memory=max(self.memory, later.memory),
            converged=self.converged and later.converged,
        )


class _Sampler(threading.Thread):
    """Watches this process and its descendants, which take their CPU time with them as they end."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self.seconds: dict[int, float] = {}
        self.peak = 0

    def sample(self) -> float:
        """The CPU seconds so far."""
        root, resident = psutil.Process(), 0
        for process in (root, *root.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                self.seconds[process.pid] = sum(process.cpu_times()[:2])
                resident += process.memory_info().rss
        self.peak = max(self.peak, resident)
        return sum(self.seconds.values())

    def run(self) -> None:
        while not self.finished.wait(SAMPLING_SECONDS):
            self.sample()


def measure(work: Callable[[], Any]) -> Cost:
    sampler = _Sampler()
    before, started = sampler.sample(), time.perf_counter()
    sampler.start()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    wall = time.perf_counter() - started
    sampler.finished.set()
    sampler.join()
    return Cost(
        wall=wall,
        cpu=sampler.sample() - before,
        memory=sampler.peak,
        converged=not any("did not converge" in str(warning.message) for warning in caught),
    )


def report(work: Callable[[], Any]) -> None:
    """Measure, and print the cost for `in_fresh_process` to read."""
    print(json.dumps(asdict(measure(work))))


def in_fresh_process(module: str, case: str, **options: Any) -> Cost:
    """The cost of the work that ``CASES[case]()`` of a module sets up. `options` are Popen's."""
    code = f"import benchmarks.meter as m, {module} as c; m.report(c.CASES[{case!r}].set_up())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"The case {case} failed:\n{done.stdout}{done.stderr}")
    return Cost(**json.loads(done.stdout.splitlines()[-1]))


def seconds(amount: float) -> str:
    return f"{amount:.{2 if amount < 0.995 else 1 if amount < 9.95 else 0}f} s"
