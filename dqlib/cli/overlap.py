"""Running notebooks side by side within a number of cores, and stopping them all if one fails."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from dqlib.cli.publish import uninterrupted

Output = TypeVar("Output")

#: A task's share of the cores is rounded up from this fraction on. Too few cores for a long task
#: would keep the whole run waiting, and too many cost only the start of a worker.
ROUND_UP_FROM = 0.2
#: Seconds between looks at the tasks. Windows delivers no interrupt during an endless wait.
GLANCE = 0.2


def share(costs: list[float], free: int) -> int:
    """The cores for the first of the waiting tasks with these costs, out of those that are free."""
    return max(1, math.ceil(free * costs[0] / sum(costs) - ROUND_UP_FROM))


def reserved(costs: list[float], free: int) -> int:
    """The cores that the first task keeps busy by itself: its share, rounded down."""
    return max(1, math.floor(free * costs[0] / sum(costs)))


def side_by_side(
    work: Callable[[str, int], Output],
    costs: Mapping[str, float],
    *,
    cores: int,
    stop: Callable[[], None],
    one_core_each: bool = False,
    whole_machine: bool = False,
) -> dict[str, Output]:
    """`work(name, its cores)` for each name in `costs`: the longest first, each in a thread.

    On the `whole_machine` there are no more cores to take, so the next task may start on one that
    is only partly used: each then fills the pauses of the other.

    After a failure or an interrupt no more work starts, and `stop` is called until all has ended.
    """
    waiting = sorted(costs, key=lambda name: -costs[name])
    running: dict[Future[Output], tuple[str, int]] = {}
    done = {}
    with ThreadPoolExecutor(max_workers=cores) as threads:
        try:
            while waiting or running:
                free = cores - sum(taken for _, taken in running.values())
                if waiting and free:
                    left = [costs[name] for name in waiting]
                    workers = 1 if one_core_each else share(left, free)
                    taken = min(workers, reserved(left, free)) if whole_machine else workers
                    name = waiting.pop(0)
                    running[threads.submit(work, name, workers)] = name, taken
                    continue
                for future in wait(running, GLANCE, FIRST_COMPLETED).done:
                    name, _ = running.pop(future)
                    done[name] = future.result()
        except KeyboardInterrupt:
            notebooks = " and ".join(f"{name}.ipynb" for name, _ in running.values())
            raise KeyboardInterrupt(notebooks and f" in {notebooks}") from None
        finally:
            with uninterrupted():
                while not all(future.done() for future in running):
                    stop()
                    wait(running, GLANCE)
    return {name: done[name] for name in costs}
