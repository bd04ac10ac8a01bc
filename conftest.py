"""Settings for the tests and for nbval's check of the committed notebooks."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from nbval.plugin import IPyNbCell, IPyNbFile

from tests.digits import differ_in_last_digits
from tests.helpers import DATA_PACKAGES

os.environ["DQLIB_OFFLINE"] = "1"
if folder := os.environ.get("DQLIB_DATA"):
    os.environ["DQLIB_DATA"] = str(Path(folder).resolve())  # tests change their working folder

#: Whether each real file was present when a notebook's committed outputs were made.
MADE_WITH = {
    "oregon.ipynb": {"oregon": True},
    "cpp.ipynb": {"cpp": False},
    "ecls.ipynb": {"ecls": True},
    "outcomes.ipynb": {"oregon": True, "cpp": False},
}


def texts(outputs):
    """Where a cell's outputs hold text, as (dict, key)."""
    for output in outputs:
        if output.get("name") == "stdout":
            yield output, "text"
        data = output.get("data", {})
        yield from ((data, kind) for kind in sorted(data) if kind.startswith("text/"))


class Cell(IPyNbCell):
    """nbval's comparison, less the digits that depend on the processor."""

    def compare_outputs(self, test, ref, skip_compare=None):
        for (now, key), (then, shown_key) in zip(texts(test), texts(ref), strict=False):
            printed, shown = now[key], then[shown_key]
            if printed != shown and differ_in_last_digits(shown, printed):
                now[key] = shown
        return super().compare_outputs(test, ref, skip_compare)


class Notebook(IPyNbFile):
    def collect(self):
        self.skip_compare += ("stderr",)  # progress bars
        for each in super().collect():
            yield Cell.from_parent(
                self, name=each.name, cell_num=each.cell_num, cell=each.cell, options=each.options
            )


@pytest.hookimpl(wrapper=True)
def pytest_collect_file(file_path, parent):
    collectors = yield
    return [
        Notebook.from_parent(parent, path=file_path) if isinstance(each, IPyNbFile) else each
        for each in collectors
    ]


def pytest_collection_modifyitems(items):
    from dqlib.paper.sources import SOURCES, locate

    present = {name: locate(source) is not None for name, source in SOURCES.items()}
    for item in items:
        if item.path.name == "simulations.ipynb" and np.lib.NumpyVersion(np.__version__) >= "2.5.0":
            reason = "simulations.ipynb shows the random numbers of NumPy before 2.5"
            item.add_marker(pytest.mark.skip(reason=reason))
        if (package := DATA_PACKAGES.get(item.path.name)) and not find_spec(package):
            reason = f"{item.path.name} needs the package {package}, from the examples extra"
            item.add_marker(pytest.mark.skip(reason=reason))
        for name, wanted in MADE_WITH.get(item.path.name, {}).items():
            if present[name] != wanted:
                origin = "the real" if wanted else "the stand-in for"
                reason = f"{item.path.name} shows the outputs of {origin} {SOURCES[name].name}"
                item.add_marker(pytest.mark.skip(reason=reason))
