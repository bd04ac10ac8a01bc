"""No command replaces a file that it did not write, or one that was changed since."""

import errno
import hashlib
import os

import matplotlib.pyplot as plt
import pytest

import dqlib as dq
from dqlib.cli.main import main
from dqlib.files.ownership import CHECKSUMS, deliver
from dqlib.files.publish import staging
from dqlib.notebook import outputs
from tests.helpers import ROOT, contents


def run(out, text, names=("a.txt", "sub/b.txt"), overwrite=False):
    with staging(out) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        deliver(stage, out, overwrite=overwrite, signs=[[out / "a.txt", out / "sub/b.txt"]])


def age(path, seconds):
    os.utime(path, (path.stat().st_mtime - seconds,) * 2)


def test_a_second_run_replaces_the_first_also_after_a_partial_one(tmp_path):
    run(tmp_path, "one", ["a.txt", "c.txt"])
    run(tmp_path, "two", ["a.txt"])
    run(tmp_path, "three", ["a.txt", "c.txt"])
    assert (tmp_path / "c.txt").read_text() == "three"


@pytest.mark.parametrize("ran_before", [False, True])
def test_a_users_file_stays_unless_told_otherwise(tmp_path, ran_before):
    if ran_before:
        run(tmp_path, "one")
    (tmp_path / "a.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(dq.InputError, match=r"a\.txt.*--overwrite"):
        run(tmp_path, "two")
    assert contents(tmp_path) == before
    run(tmp_path, "two", overwrite=True)
    assert (tmp_path / "a.txt").read_text() == "two"


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_earlier_releases_files_are_known_by_their_time(tmp_path, is_edited):
    run(tmp_path, "one")
    for path in tmp_path.rglob(CHECKSUMS):
        path.unlink()
    for path in tmp_path.rglob("*.txt"):
        age(path, 1000)
    if not is_edited:
        run(tmp_path, "two")
        assert (tmp_path / "a.txt").read_text() == "two"
        return
    (tmp_path / "sub/b.txt").write_text("mine")
    with pytest.raises(dq.InputError, match=r"b\.txt"):
        run(tmp_path, "two")


def test_the_checkouts_results_count_as_the_commands_own():
    for folder in (ROOT / "figures", ROOT / "tables"):
        lines = (folder / CHECKSUMS).read_text().splitlines()
        assert len(lines) > 10
        for checksum, name in (line.split("  ") for line in lines):
            assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == checksum, name


def test_analyze_refuses_before_it_runs(survey, tmp_path, capsys):
    survey.to_csv(tmp_path / "data.csv", index=False)
    for name in ("analysis.ipynb", "table.docx"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    assert main(["analyze", f"{tmp_path}/data.csv", "--outcome", "y", "--out", str(tmp_path)]) == 2
    message = capsys.readouterr().err
    assert "analysis.ipynb" in message
    assert "table.docx" in message
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_students_answers_survive_new_handouts(tmp_path):
    command = ["lessons", "--out", str(tmp_path)]
    assert main(command) == 0
    answers = next((tmp_path / "student").glob("*.ipynb"))
    answers.write_text("my answers")
    assert main(command) == 2
    assert answers.read_text() == "my answers"
    assert main([*command, "--overwrite"]) == 0
    assert answers.read_text() != "my answers"


def test_a_notebook_keeps_a_users_table(survey, tmp_path):
    fit = dq.quantiles(survey, "y", draws=39, seed=1, inference="refined")
    (tmp_path / "table.docx").write_text("mine")
    with pytest.raises(dq.InputError, match=r"table\.docx"):
        outputs.write_outputs(tmp_path, fit, plt.figure())
    assert contents(tmp_path) == {"table.docx": b"mine"}


def test_a_failed_write_names_the_path_and_what_stands(tmp_path):
    def fill_the_disk():
        with staging(tmp_path) as stage:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(stage / "table.tex"))

    with pytest.raises(dq.InputError, match="Earlier results are untouched") as caught:
        fill_the_disk()
    assert str(tmp_path / "table.tex") in str(caught.value)
