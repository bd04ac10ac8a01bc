"""The same numbers on any number of workers, and on a real Dask cluster on loopback."""

import os
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import dqlib as dq
from dqlib.cli.main import main
from dqlib.estimators import averages
from dqlib.paper import simulation
from dqlib.paper.designs import PAPER_DESIGNS
from dqlib.parallel import workers_starting
from dqlib.resampling import bootstrap
from tests.helpers import assert_same

pytestmark = pytest.mark.slow


def fit(survey, **options):
    options |= {"covariates": "x + c", "cluster": "home", "draws": 3000}
    return dq.quantile_effect(survey, "y", "g", seed=1, progress=False, **options)


def study(**options):
    options |= {"sizes": [100], "replications": 150, "draws": 99, "seed": 1, "progress": False}
    return simulation.simulate(PAPER_DESIGNS[2:4], **options)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_no_number(survey, backend):
    with joblib.parallel_config(backend=backend):
        shared = fit(survey, n_jobs=2), study(n_jobs=2)
    assert_same(shared[0], fit(survey, n_jobs=1), "draws", atol=0)
    pd.testing.assert_frame_equal(shared[1], study(n_jobs=1), check_exact=True)


def test_few_heavy_draws_are_shared_too_and_change_no_number(survey, monkeypatch):
    blocks, original = [], bootstrap.map_blocks

    def spy(job, each, **options):
        blocks.append(each)
        return original(job, each, **options)

    monkeypatch.setattr(bootstrap, "HEAVY", 0)
    monkeypatch.setattr(bootstrap, "map_blocks", spy)
    options = {"covariates": "x + c", "draws": 200, "seed": 1}
    alone = dq.quantile_effect(survey, "y", "g", n_jobs=1, **options)
    assert blocks[-1] == [range(104), range(104, 200)]
    assert_same(dq.quantile_effect(survey, "y", "g", n_jobs=2, **options), alone, "draws", atol=0)


def test_workers_that_start_early_survive_an_error_and_change_no_number(survey, monkeypatch):
    monkeypatch.setattr(averages, "HEAVY", 0)
    monkeypatch.setattr(bootstrap, "HEAVY", 0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    with pytest.raises(ZeroDivisionError), workers_starting(2, count=2):
        _ = 1 / 0
    options = {"covariates": "x + c", "thresholds": [1, 2, 6], "draws": 200, "seed": 1}
    early, alone = (dq.quantile_effect(survey, "y", "g", n_jobs=n, **options) for n in (2, 1))
    assert_same(early, alone, "draws", atol=0)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as made,
    ):
        yield made


def test_dask_changes_no_number(survey, client):
    with joblib.parallel_config(backend="dask"):
        shared = fit(survey), study()
    assert_same(shared[0], fit(survey), "draws", atol=0)
    pd.testing.assert_frame_equal(shared[1], study(), check_exact=True)


def test_an_own_estimator_from_a_notebook_cell_runs_on_dask(survey, client, tmp_path):
    cell = {"__name__": "__main__", "np": np, "os": os, "folder": tmp_path}
    source = """def shares(data, weights, thresholds):
        (folder / str(os.getpid())).touch()
        return {"y": np.average(data[["y"]].to_numpy() <= thresholds, 0, weights)}"""
    exec(source, cell)
    with joblib.parallel_config(backend="dask"):
        shared = dq.from_estimator(survey, "y", cell["shares"], draws=99, seed=1)
    assert_same(shared, dq.quantiles(survey, "y", draws=99, seed=1), "draws")
    assert len(list(tmp_path.iterdir())) > 1


@dataclass
class Watched:
    """A job that logs where it arrives and runs, and kills its worker once, part-way."""

    job: bootstrap.DrawBlock
    folder: Path
    fatal: bool

    def __setstate__(self, state):
        self.__dict__.update(state)
        self.log("arrived")

    def log(self, event):
        (self.folder / f"{event}-{os.getpid()}-{os.urandom(4).hex()}").touch()

    def __call__(self, block):
        self.log("ran")
        if self.fatal and 512 in block and not (self.folder / "died").exists():
            (self.folder / "died").touch()
            os._exit(1)
        time.sleep(0.2)  # long enough for both workers to take part
        return self.job(block)


@pytest.mark.parametrize("fatal", [False, True])
def test_data_go_once_to_each_worker_and_survive_its_death(
    survey, client, tmp_path, monkeypatch, fatal
):
    expected, plain = fit(survey), bootstrap.DrawBlock
    monkeypatch.setattr(
        bootstrap, "DrawBlock", lambda *args: Watched(plain(*args), tmp_path, fatal)
    )
    with joblib.parallel_config(backend="dask"):
        assert_same(fit(survey), expected, "draws", atol=0)
    ran, arrived = (
        Counter(path.name.split("-")[1] for path in tmp_path.glob(f"{event}-*"))
        for event in ("ran", "arrived")
    )
    assert (tmp_path / "died").exists() == fatal
    assert ran.total() >= 6 + fatal
    assert str(os.getpid()) not in ran
    assert len(ran) >= 2
    assert fatal or [arrived[worker] for worker in ran] == [1, 1]


def test_the_scheduler_option_sends_the_work_there(client, tmp_path):
    def tasks_done():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks_done()
    small = [
        "--only",
        "simulations",
        "--quick",
        "-p",
        "paper_designs",
        "false",
        "-p",
        "sizes",
        "[50, 100]",
    ]
    assert (
        main(["replicate", "--out", str(tmp_path), "--scheduler", client.scheduler.address, *small])
        == 0
    )
    assert tasks_done() > before
    assert list(pd.read_csv(tmp_path / "tables/quick/own_design.csv")["n"].unique()) == [50, 100]
