"""python -m benchmarks [CASE ...]: the first table of docs/performance.md."""

from benchmarks.comparison import Column, compare, times_faster
from benchmarks.meter import Cost, seconds


def wall(cost: Cost | None) -> str:
    if cost is None:
        return ""
    return seconds(cost.wall) + ("" if cost.converged else " (not all fits converge)")


COLUMNS: dict[str, Column] = {
    "Time": lambda case, now, then: wall(now),
    "CPU time": lambda case, now, then: seconds(now.cpu),
    "Release: time": lambda case, now, then: wall(then),
    "Times faster": times_faster,
}

if __name__ == "__main__":
    compare("benchmarks.everyday", __doc__, COLUMNS)
