"""Running notebooks through papermill: one, or several side by side within so many cores."""

import asyncio
import logging
import math
import re
import shutil
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.parameterize import parameterize_notebook

from dqlib.cli.pages import plain_warnings
from dqlib.errors import NotebookError
from dqlib.files.publish import uninterrupted
from dqlib.files.write import write_text
from dqlib.notebook import as_value

Output = TypeVar("Output")

#: A task's share of the cores is rounded up from this fraction on. Too few cores for a long task
#: would keep the whole run waiting, and too many cost only the start of a worker.
ROUND_UP_FROM = 0.2
#: Seconds between looks at the tasks. Windows delivers no interrupt during an endless wait.
GLANCE = 0.2
#: One redraw of a progress bar. A line that is ended, such as a warning after a bar, is not one.
BAR = re.compile(r"\r(?:[^\r\n]*(?=\r|\Z))?")


class Session:
    """What notebooks that run at the same time share: the terminal, and a way to end them all."""

    def __init__(self) -> None:
        self._managers: list[AsyncKernelManager] = []
        self._bars: dict[str, str] = {}
        self._status = ""
        self._lock = threading.Lock()

    def kernel_class(self) -> type[AsyncKernelManager]:
        managers = self._managers

        class OwnKernel(AsyncKernelManager):
            """The kernel of this very interpreter, whatever kernels the user has registered."""

            def __init__(self, **settings: Any) -> None:
                super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
                if zmq.has("curve") and self.has_trait("transport_encryption"):
                    self.transport_encryption = "auto"
                if spec := self.kernel_spec:  # old kernels warn of a debugger
                    spec.env["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"
                managers.append(self)

        return OwnKernel

    def stop(self) -> None:
        """End every kernel with its workers. The runs that wait for them then fail."""
        for manager in self._managers:
            if provisioner := manager.provisioner:
                asyncio.run(provisioner.kill())

    def announce(self, line: str) -> None:
        with self._lock:
            self._draw("")
            print(line, flush=True)

    def clear(self) -> None:
        with self._lock:
            self._draw("")

    def relay(self, name: str, text: str) -> None:
        """Show a kernel's warnings. All the progress bars share one line, if it can be redrawn."""
        with self._lock:
            for bar in BAR.findall(text):
                self._bars[name] = bar.strip()
            if message := plain_warnings(BAR.sub("", text)):
                self._draw("")
                sys.stderr.write(f"{name}: {message}" if len(self._managers) > 1 else message)
            active = {name: bar for name, bar in self._bars.items() if bar}
            if len(active) > 1:
                active = {name: f"{name}: {_percentage(bar)}" for name, bar in active.items()}
            self._draw(", ".join(active.values()))

    def _draw(self, status: str) -> None:
        if sys.stderr.isatty() and status != self._status:
            blank = " " * len(self._status)
            self._status = status[: shutil.get_terminal_size().columns - 1]
            sys.stderr.write(f"\r{blank}\r{self._status}")
        sys.stderr.flush()


def _percentage(bar: str) -> str:
    found = re.search(r"\d+%", bar)
    return found[0] if found else "running"


def _literal(path: Path) -> str:
    """Papermill reads braces in a path as a template."""
    return str(path).replace("{", "{{").replace("}", "}}")


def defaults_of(notebook: Path) -> dict[str, Any]:
    """The notebook's parameters, with their default values."""
    found = papermill.inspect_notebook(_literal(notebook), {})
    return {name: as_value(parameter["default"]) for name, parameter in found.items()}


def execute(
    notebook: Path,
    executed: Path,
    parameters: Mapping[str, Any],
    shown: Mapping[str, Any],
    session: Session | None = None,
) -> Any:
    """Run `notebook` in the working folder, save it as `executed`, and return it.

    The saved copy has the parameters `shown` in place of those that pointed at scratch folders.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # its errors are raised as well
    session = session or Session()
    terminal = SimpleNamespace(write=partial(session.relay, executed.stem), flush=sys.stderr.flush)
    executed.parent.mkdir(parents=True, exist_ok=True)
    try:
        finished = papermill.execute_notebook(
            nbformat.read(notebook, as_version=4),
            _literal(executed),
            dict(parameters),
            kernel_name="python3",
            kernel_manager_class=session.kernel_class(),
            shutdown_kernel="immediate",
            stderr_file=terminal,
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    except papermill.PapermillExecutionError as error:
        cause = error.evalue if error.ename == "InputError" else f"{error.ename}: {error.evalue}"
        raise NotebookError(f"{executed.name} failed in cell {error.exec_count}: {cause}") from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f" in {executed.name}") from None
    except RuntimeError as error:  # the kernel died or never started
        raise NotebookError(f"{executed.name} failed: {error}") from None
    if shown:
        finished = parameterize_notebook(finished, {**parameters, **shown}, kernel_name="python3")
    _tidy(finished)
    write_text(executed, nbformat.writes(finished) + "\n")
    return finished


def _tidy(notebook: Any) -> None:
    """Remove what belongs to the run and not to the reader: timings, paths, bars, widgets."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if "live" in cell.metadata.get("tags", ()):
            cell.outputs = []  # a widget dies with its kernel
        elif cell.cell_type == "code":
            for output in cell.outputs:
                if output.get("name") == "stderr":
                    output.text = plain_warnings(BAR.sub("", output.text))
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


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
