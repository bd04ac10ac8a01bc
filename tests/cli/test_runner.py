"""`dqlib replicate`, end to end."""

import json
import re
import signal
import subprocess
import sys
import time
from functools import partial

import nbformat
import pandas as pd
import psutil
import pytest

from dqlib.cli import replicate, steps
from dqlib.cli.main import main
from dqlib.paper.claims import OREGON
from tests.helpers import ROOT, contents

pytestmark = pytest.mark.slow

FIGURE = """import os
os.makedirs(out + '/figures')
open(out + '/figures/figure2.png', 'w').close()"""


def run(out, *options):
    return main(["replicate", "--out", str(out), *options])


def results(out):
    return {name: data for name, data in contents(out).items() if not name.startswith("build")}


@pytest.fixture
def no_data(monkeypatch):
    monkeypatch.setattr(replicate, "locate", lambda *_, **__: None)


@pytest.fixture
def earlier(tmp_path):
    """Results of an earlier full run."""
    for name in ("figures/figure2.png", "figures/figure4.png", "tables/scorecard.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    return results(tmp_path)


def test_oregon_replicates_strictly_and_repeats_byte_for_byte(oregon, tmp_path, capsys):
    out = tmp_path / "a folder {x}"
    assert run(out, "--only", "oregon", "--strict") == 0
    assert capsys.readouterr().out.endswith(f"Report: {out / 'build' / 'report.html'}\n")
    card = pd.read_csv(out / "tables" / "scorecard.csv")
    assert list(card["status"][card["exhibit"] == "Figure 4"]) == ["matches"] * len(OREGON)
    first = results(out)
    assert run(out, "--only", "oregon") == 0
    assert results(out) == first
    assert {"figures/figure4.pdf", "figures/figure4.png"} <= set(first)


def test_a_quick_run_on_stand_ins_says_so_and_replaces_nothing(tmp_path, no_data, earlier, capsys):
    only = ["--only", "outcomes", "oregon", "-p", "outcome", "hosp_num_mod_12m"]
    assert run(tmp_path, "--quick", *only) == 0
    now = results(tmp_path)
    assert earlier.items() <= now.items()
    assert {"figures/stand-in/quick/figure1.pdf", "figures/stand-in/quick/figure4.png"} <= set(now)
    card = pd.read_csv(tmp_path / "tables/quick/scorecard.csv")
    assert set(card["reason"]) == {"stand-in data", "not run"}
    assert re.search(
        r"data_oregon.dta is missing. Get it from https.*data/raw", capsys.readouterr().out
    )

    report = tmp_path / "build/quick/report.html"
    assert all(
        word in report.read_text()
        for word in ('class="formula"', "Known discrepancies", "seed = 2020")
    )
    for link in re.findall(r'href="([^#].*?)"', report.read_text()):
        page = (report.parent / link).read_text()
        assert "SYNTHETIC STAND-IN" in page
        assert not re.search(r'(src|<link[^>]*href)="https?:', page)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "drwas", "5"], "parameter 'drwas'. Did you mean 'draws'"),
        (["-p", "out", "x"], "runner itself sets"),
        (["--strict"], "allows no stand-in"),
        (["--jobs", "0"], "n_jobs=0"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, no_data, capsys, options, message):
    assert run(tmp_path, *options) == 2
    assert message in capsys.readouterr().err
    assert not contents(tmp_path)


@pytest.fixture
def second_step(tmp_path_factory, monkeypatch):
    """Replaces the notebooks by one that writes a figure and one with the given code."""
    folder = tmp_path_factory.mktemp("shipped")
    (folder / "notebooks").mkdir()
    monkeypatch.setattr(steps, "shipped", lambda name: folder / name)

    def write(code, first=FIGURE):
        for name, source in (("method", first), ("simulations", code)):
            parameters = "out = None\nn_jobs = None"
            cells = [nbformat.v4.new_code_cell(text) for text in (parameters, source)]
            cells[0].metadata["tags"] = ["parameters"]
            metadata = json.loads((ROOT / "notebooks/method.ipynb").read_text())["metadata"]
            nbformat.write(
                nbformat.v4.new_notebook(cells=cells, metadata=metadata),
                folder / f"notebooks/{name}.ipynb",
            )
        return ["--only", "method", "simulations"]

    return write


@pytest.mark.parametrize(
    ("code", "cause"), [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "died")]
)
def test_a_failure_names_its_cause_and_leaves_results_whole(
    tmp_path, earlier, second_step, capsys, code, cause
):
    assert run(tmp_path, *second_step(code)) == 1
    assert re.search(f"simulations.ipynb failed.*{cause}", capsys.readouterr().err)
    assert results(tmp_path) == earlier


def test_notebooks_overlap_and_a_failure_stops_the_other(tmp_path, earlier, second_step, capsys):
    (tmp_path / "build").mkdir()
    start = f"import os, pathlib, time\nmark = pathlib.Path({str(tmp_path / 'build' / 'pid')!r})\n"
    endless = start + "mark.write_text(str(os.getpid()))\ntime.sleep(600)"
    failing = start + "while not (mark.exists() and mark.read_text()): time.sleep(0.05)\n1 / 0"
    assert run(tmp_path, "--quick", "--jobs", "2", *second_step(failing, first=endless)) == 1
    errors = capsys.readouterr().err
    assert "ZeroDivisionError" in errors
    assert "method" not in errors
    assert not psutil.pid_exists(int((tmp_path / "build" / "pid").read_text()))
    assert set(contents(tmp_path / "build")) == {"pid", "failed_simulations.ipynb"}
    assert results(tmp_path) == earlier


def test_a_run_that_cannot_be_published_is_kept(tmp_path, earlier, second_step, capsys):
    (tmp_path / "tables" / "scorecard.md").mkdir()
    assert run(tmp_path, "--jobs", "1", *second_step("assert n_jobs == 1")) == 2
    assert results(tmp_path) == earlier
    (kept,) = (tmp_path / "build").iterdir()
    assert capsys.readouterr().err.endswith(f"The finished run is kept in {kept}\n")
    assert {"figures/figure2.png", "tables/scorecard.md", "build/report.html"} < set(contents(kept))


def test_without_its_file_the_ecls_step_is_skipped_even_if_strict(tmp_path, no_data, capsys):
    assert run(tmp_path, "--only", "ecls", "--strict") == 0
    assert re.search(r"Skipped ecls.*fl.rda is missing. Get it from https", capsys.readouterr().out)
    assert "its step was skipped" in (tmp_path / "build/report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "figures").exists()


def test_the_last_lines_say_why_a_download_failed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(replicate, "locate", lambda *_, report, **__: report("there: 404"))
    assert run(tmp_path, "--only", "ecls") == 0
    assert "    there: 404\nReport: " in capsys.readouterr().out
    assert run(tmp_path, "--only", "cpp", "--strict") == 2
    assert capsys.readouterr().err.endswith("there: 404\n")


def test_strict_fails_on_a_row_that_differs(tmp_path, second_step):
    assert run(tmp_path, "--strict", *second_step("pass")) == 1
    assert "differs" in (tmp_path / "tables/scorecard.csv").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_results_whole(tmp_path, earlier, number):
    command = [
        sys.executable,
        "-m",
        "dqlib",
        "replicate",
        "--only",
        "simulations",
        "--out",
        tmp_path,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores SIGINT, and would hand that on to the command.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, preexec_fn=listen, **pipes) as process:
        assert "simulations" in process.stdout.readline()
        time.sleep(4)
        process.send_signal(number)
        errors = process.communicate(timeout=40)[1]
    assert process.returncode == 130
    assert "interrupted in simulations.ipynb" in errors
    assert "Traceback" not in errors
    assert contents(tmp_path) == earlier
