"""Results are put in place all together or not at all, and notebooks share the cores."""

import errno
import os
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dqlib.cli.execute import Session, share, side_by_side
from dqlib.files.publish import PublishError, publish, staging
from tests.helpers import contents

NAMES = ["figures/a.pdf", "figures/new/b.pdf", "tables/c.csv"]


@pytest.fixture
def out(tmp_path):
    for name in ("figures/a.pdf", "tables/c.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("old")
    return tmp_path


def finish_a_run(out):
    with staging(out / "build") as stage:
        moves = {stage / Path(name).name: out / name for name in NAMES}
        for source in moves:
            source.write_text("new")
        publish(moves)


def refuse_renames(monkeypatch, refusal):
    """Make `os.replace` raise the error that `refusal(source, target)` gives, if any."""
    replace = os.replace

    def guarded(source, target):
        if number := refusal(Path(source), Path(target)):
            raise OSError(number, os.strerror(number))
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def test_each_folder_may_be_on_its_own_file_system(out, monkeypatch):
    refuse_renames(monkeypatch, lambda a, b: a.parent != b.parent and errno.EXDEV)
    finish_a_run(out)
    assert contents(out) == dict.fromkeys(NAMES, b"new")


@pytest.mark.parametrize("locked", NAMES)
def test_a_locked_file_leaves_the_old_results_and_keeps_the_new(out, monkeypatch, locked):
    before = contents(out)
    refuse_renames(monkeypatch, lambda _, target: target == out / locked and errno.EACCES)
    with pytest.raises(PublishError, match="open in another program") as error:
        finish_a_run(out)
    (kept,) = (out / "build").iterdir()
    assert str(kept) in str(error.value)
    assert list(contents(kept).values()) == [b"new"] * 3
    assert {name: data for name, data in contents(out).items() if "build" not in name} == before
    assert not (out / "figures" / "new").exists()


def test_the_stage_has_the_permissions_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with staging(tmp_path) as stage:
        assert stage.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert not stage.exists()


@given(st.lists(st.integers(1, 100), max_size=6), st.integers(1, 8))
def test_the_work_never_takes_more_cores_than_it_is_given(costs, cores):
    busy, loads = {}, []

    def work(name, taken):
        busy[name] = taken
        loads.append(sum(busy.copy().values()))
        time.sleep(0.002)
        return busy.pop(name)

    names = {str(number): cost for number, cost in enumerate(costs)}
    taken = side_by_side(work, names, cores=cores, stop=pytest.fail)
    assert list(taken) == list(names)
    assert all(1 <= load <= cores for load in loads)


@pytest.mark.parametrize("whole_machine", [True, False])
def test_only_on_the_whole_machine_does_a_task_start_on_a_partly_used_core(whole_machine):
    started = threading.Event()

    def work(name, workers):
        if name == "short":
            started.set()
        return workers, started.wait(timeout=30 if whole_machine else 0.3)

    costs = {"long": 40, "short": 22}
    done = side_by_side(work, costs, cores=2, stop=pytest.fail, whole_machine=whole_machine)
    assert done["long"] == (2, whole_machine)
    assert done["short"][0] == (1 if whole_machine else 2)


def test_a_task_that_outweighs_the_rest_gets_more_cores():
    assert share([100], free=2) == share([100, 4], free=2) == 2
    assert share([100, 90, 30], free=2) == 1
    assert share([100, 90, 30], free=16) == 8


def test_after_a_failure_no_more_work_starts():
    begun, stopped = [], threading.Event()

    def work(name, _):
        begun.append(name)
        return stopped.wait() if name == "long" else 1 / 0

    with pytest.raises(ZeroDivisionError):
        side_by_side(work, {"long": 3, "bad": 2, "later": 1}, cores=2, stop=stopped.set)
    assert sorted(begun) == ["bad", "long"]


def test_progress_bars_share_a_line_and_give_way_to_warnings(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    session = Session()
    session.relay("cpp", "\rbootstrap:  25%|##   | 1/4")
    session.relay("simulations", "\rsimulations:  50%|###  | 2/4")
    assert capsys.readouterr().err.endswith("\rcpp: 25%, simulations: 50%")
    session.relay("cpp", "\r      \rA warning.\n")
    assert "\rA warning.\n" in capsys.readouterr().err
