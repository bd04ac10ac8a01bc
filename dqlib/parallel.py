"""Running blocks of work through joblib: on threads, on processes or on a Dask cluster."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from dqlib.errors import InputError

Output = TypeVar("Output")


def check_jobs(n_jobs: Any) -> int:
    if n_jobs is None:
        return -1
    if isinstance(n_jobs, bool) or not hasattr(n_jobs, "__index__") or n_jobs == 0:
        raise InputError(f"n_jobs={n_jobs!r} must be a number of cores, or -1 for all.")
    return int(n_jobs)


def is_whole_machine(n_jobs: int | None) -> bool:
    """Then more processes than `n_jobs` cannot take more cores than the user allowed."""
    return bool(joblib.effective_n_jobs(check_jobs(n_jobs)) >= joblib.cpu_count())


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


def single_threaded() -> Any:
    """A context with one BLAS thread: the same rounding everywhere, and no fight for cores."""
    return _controller().limit(limits=1, user_api="blas")


def _run(job: Any, block: Any) -> Any:
    if not callable(job):  # joblib runs the tasks of a one-core cluster here, without Dask's help
        job = job.result()
    with single_threaded():
        return job(block)


def _hold(job: Any) -> Any:
    return job


def _dask_client() -> Any:
    return getattr(joblib.parallel.get_active_backend()[0], "client", None)


def _share(job: Any, client: Any) -> Any:
    """Put `job` on the cluster as a task's result, which each worker fetches once.

    Scattered data would die with its worker; a task's result is made again.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_hold, job, pure=False)


def connect(scheduler: str) -> Any:
    """A client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask; in the checkout, run: pip install ".[dask]"'
        ) from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}") from None


def _parallel(n_jobs: int | None, *, heavy: bool) -> joblib.Parallel:
    return joblib.Parallel(
        n_jobs=check_jobs(n_jobs),
        prefer="processes" if heavy else "threads",
        return_as="generator",
        batch_size=1,
    )


@contextmanager
def workers_starting(n_jobs: int | None, *, count: int) -> Iterator[None]:
    """Within this context, up to `count` processes get ready for a heavy `map_blocks`."""
    if not count or _dask_client() or not is_whole_machine(n_jobs):
        yield
        return
    ready = _parallel(n_jobs, heavy=True)(joblib.delayed(_hold)(None) for _ in range(count))
    try:
        yield
    finally:
        list(ready)


def map_blocks(
    job: Callable[[Any], Output],
    blocks: Sequence[Any],
    *,
    n_jobs: int | None,
    heavy: bool,
    progress: bool,
    label: str,
) -> list[Output]:
    """``[job(block) for block in blocks]``, in parallel.

    `job` carries the data. Light work runs on threads, since processes take a second to start.
    A `joblib.parallel_config` around the call overrides that choice.
    """
    client = _dask_client()
    shared = job if client is None else _share(job, client)
    parallel = _parallel(n_jobs, heavy=heavy)
    with single_threaded():
        results = parallel(joblib.delayed(_run)(shared, block) for block in blocks)
        bar = {"leave": False, "delay": 2, "mininterval": 0.5, "file": sys.stderr}
        return list(tqdm(results, label, len(blocks), disable=not progress, unit="block", **bar))
