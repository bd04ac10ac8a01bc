"""Running a notebook through papermill, and moving finished results into place."""

import logging
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.parameterize import parameterize_notebook

from dqlib.errors import InputError, NotebookError
from dqlib.files.write import write_text
from dqlib.notebook import as_value

#: One redraw of a progress bar.
BAR = re.compile(r"\r[^\r\n]*")


class _OwnKernel(AsyncKernelManager):
    """The kernel of this very interpreter, whatever kernels the user has registered."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if zmq.has("curve") and self.has_trait("transport_encryption"):
            self.transport_encryption = "auto"


class _Terminal:
    """Shows a kernel's warnings, and its progress bars if there is a terminal to redraw them."""

    def write(self, text: str) -> None:
        sys.stderr.write(text if sys.stderr.isatty() else BAR.sub("", text))

    def flush(self) -> None:
        sys.stderr.flush()


def _literal(path: Path) -> str:
    """Papermill reads braces in a path as a template."""
    return str(path).replace("{", "{{").replace("}", "}}")


def defaults_of(notebook: Path) -> dict[str, Any]:
    """The notebook's parameters, with their default values."""
    found = papermill.inspect_notebook(_literal(notebook), {})
    return {name: as_value(parameter["default"]) for name, parameter in found.items()}


def execute(
    notebook: Path, executed: Path, parameters: Mapping[str, Any], shown: Mapping[str, Any]
) -> Any:
    """Run `notebook` in the working folder, save it as `executed`, and return it.

    The saved copy has the parameters `shown` in place of those that pointed at scratch folders.
    """
    logging.getLogger("papermill").setLevel(logging.ERROR)
    executed.parent.mkdir(parents=True, exist_ok=True)
    try:
        finished = papermill.execute_notebook(
            nbformat.read(notebook, as_version=4),
            _literal(executed),
            dict(parameters),
            kernel_name="python3",
            kernel_manager_class=_OwnKernel,
            shutdown_kernel="immediate",
            stderr_file=_Terminal(),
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
                    output.text = BAR.sub("", output.text)
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which finished files can be moved in an instant."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder)).resolve()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def publish(moves: Mapping[Path, Path]) -> None:
    """Move each file to its place. An interrupt that comes now is too late, and is ignored."""
    for target in moves.values():
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder.")
    handlers = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        for source, target in moves.items():
            os.replace(source, target)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
