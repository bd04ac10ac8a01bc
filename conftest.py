"""Settings for the tests and for nbval's check of the committed notebooks."""

import os
from pathlib import Path

import numpy as np
import pytest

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


def pytest_collectstart(collector):
    if collector.path.suffix == ".ipynb" and hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)  # progress bars


def pytest_collection_modifyitems(items):
    from dqlib.paper.sources import SOURCES, locate

    present = {name: locate(source) is not None for name, source in SOURCES.items()}
    for item in items:
        if item.path.name == "simulations.ipynb" and np.lib.NumpyVersion(np.__version__) >= "2.5.0":
            reason = "simulations.ipynb shows the random numbers of NumPy before 2.5"
            item.add_marker(pytest.mark.skip(reason=reason))
        for name, wanted in MADE_WITH.get(item.path.name, {}).items():
            if present[name] != wanted:
                origin = "the real" if wanted else "the stand-in for"
                reason = f"{item.path.name} shows the outputs of {origin} {SOURCES[name].name}"
                item.add_marker(pytest.mark.skip(reason=reason))
