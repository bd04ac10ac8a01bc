"""The paths by which the two releases import the modules of dqlib/paper."""

import subprocess
import sys
from importlib import import_module

import pytest

ROOMS = {
    "data": ["datasets", "schema", "sources", "stand_in"],
    "simulations": ["designs", "rivals", "simulation", "tables"],
    "scoring": ["claims", "findings", "scorecard"],
}


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_gives_the_modules_themselves(room):
    for name in ROOMS[room]:
        module = import_module(f"dqlib.paper.{name}")
        assert getattr(import_module(f"dqlib.paper.{room}"), name) is module


@pytest.mark.parametrize("module", ["dqlib.paper.simulation", "dqlib.cli.main"])
@pytest.mark.slow
def test_a_worker_and_the_commands_help_load_nothing_heavy(module):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "pooch", "IPython", "nbformat"} & set(loaded)
