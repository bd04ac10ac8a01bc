"""Saved results, and users' text in everything that is written."""

import csv
import io
import json
import pickle
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.files.write import atomically
from dqlib.notebook import own_data
from tests.helpers import HOSTILE, ROOT, assert_same, compile_latex

FORMAT_1 = ROOT / "tests" / "fixtures" / "format_1.dq"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        (0, 1),
        (False, True),
        ("1", "é"),
        (0.5, 2.0),
        pd.interval_range(0, 2),
        pd.date_range("2020", periods=2),
    ],
)
def test_a_result_comes_back_whole(tmp_path, survey, keys):
    data = survey.assign(
        g=survey["g"].map(dict(enumerate(keys))), x=survey["x"].mask(survey.index < 3)
    )
    options = {"support": {keys[0]: range(9)}, "shape": 0.5, "level": 0.9, "draws": 50, "seed": 1}
    fit = dq.decompose(data, "y", "g", covariates="x", reference=keys[1], **options)
    fit.save(tmp_path / "fit")
    back = dq.load(tmp_path / "fit")
    assert [(key, type(key)) for key in back.cdf] == [(key, type(key)) for key in fit.cdf]
    assert repr(back) == repr(fit)
    assert_same(back, fit, "draws", atol=0)
    pd.testing.assert_frame_equal(back.tests(), fit.tests())
    assert repr(back.replace(support="observed")) == repr(fit.replace(support="observed"))
    assert not dq.compare(back, fit)["reject"].any()


def test_format_1_still_opens():
    fit = dq.load(FORMAT_1)
    assert list(fit.cdf) == ["no", "yes", "counterfactual"]
    assert (fit.n_obs, fit.seed, fit.level, dict(fit.dropped)) == (399, 1, 0.9, {"missing x": 1})
    stored = pd.read_csv(FORMAT_1.with_suffix(".csv"), keep_default_na=False)
    pd.testing.assert_frame_equal(fit.summary(), stored, check_dtype=False)


def test_format_2_still_opens():
    fit = dq.load(FORMAT_1.with_name("format_2.dq"))
    assert (fit.inference, fit.n_obs, list(fit.effects)) == ("refined", 400, ["1 - 0"])
    assert fit.critical_value == pytest.approx(3.6471, abs=1e-4)
    stored = pd.read_csv(FORMAT_1.with_name("format_2.csv"))
    pd.testing.assert_frame_equal(fit.summary(), stored, check_dtype=False)


def test_format_3_still_opens():
    fit = dq.load(FORMAT_1.with_name("format_3.dq"))
    assert fit.critical_value == pytest.approx(2.7860, abs=1e-4)
    assert [note.code for note in fit.notes] == [
        "censored",
        "few-draws",
        "not-identified",
        "not-identified",
    ]
    assert "independent censoring" in fit.methods()
    stored = pd.read_csv(FORMAT_1.with_name("format_3.csv"))
    pd.testing.assert_frame_equal(fit.summary(), stored, check_dtype=False)


def test_format_4_still_opens():
    fit = dq.load(FORMAT_1.with_name("format_4.dq"))
    assert [note.code for note in fit.notes] == ["few-draws", "first-stage"]
    assert fit.describe().startswith("Among compliers, ")
    stored = pd.read_csv(FORMAT_1.with_name("format_4.csv"))
    pd.testing.assert_frame_equal(fit.summary(), stored, check_dtype=False)


def test_a_design_that_is_not_known_here_is_no_damage(tmp_path):
    with (
        zipfile.ZipFile(FORMAT_1.with_name("format_4.dq")) as old,
        zipfile.ZipFile(tmp_path / "new.dq", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"Compliers"', b'"Defiers"'))
    with pytest.raises(dq.InputError, match=r"cannot be opened: .*'Defiers'.*Import the module"):
        dq.load(tmp_path / "new.dq")


def rewritten(tmp_path, member, change):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(tmp_path / "new.dq", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return tmp_path / "new.dq"


def test_a_newer_format_is_refused(tmp_path):
    path = rewritten(
        tmp_path, "result.json", lambda text: json.dumps(json.loads(text) | {"version": 99})
    )
    with pytest.raises(dq.InputError, match=r"version 99.*Upgrade"):
        dq.load(path)


def test_damage_is_refused(tmp_path):
    content = FORMAT_1.read_bytes()
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    for damaged in (b"", content[:-40], bytes(flipped), pickle.dumps({})):
        (tmp_path / "bad.dq").write_bytes(damaged)
        with pytest.raises(dq.InputError, match="damaged"):
            dq.load(tmp_path / "bad.dq")


def test_load_runs_no_pickle(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(buffer := io.BytesIO(), np.array([Trap()]))
    with pytest.raises(dq.InputError, match="damaged"):
        dq.load(rewritten(tmp_path, "draws.npy", lambda _: buffer.getvalue()))
    assert not (tmp_path / "sprung").exists()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomically(tmp_path / "a.txt") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def hostile(survey, tmp_path):
    data = survey.assign(c=survey["c"].map(dict(zip("abc", HOSTILE, strict=True))))
    fit = dq.quantile_effect(
        data.rename(columns={"y": r"$\bad{$"}), r"$\bad{$", "c", draws=99, seed=1
    )
    figure = fit.plot()
    own_data.write_outputs(
        tmp_path, fit, figure
    )  # drawing would fail on the outcome's name as math
    return fit, figure


@pytest.mark.slow
def test_labels_stay_text_in_html_plots_and_csv(hostile, tmp_path):
    fit, figure = hostile
    assert "<b>" not in fit._repr_html_()
    assert "&lt;b&gt;" in fit._repr_html_()
    legend = [text.get_text().replace("\\$", "$") for text in figure.axes[0].get_legend().texts]
    assert sorted(legend) == sorted(HOSTILE)
    cells = {
        cell
        for row in csv.reader((tmp_path / "summary.csv").read_text().splitlines())
        for cell in row
    }
    assert {"'=1+1", "<b>"} <= cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.slow
def test_labels_stay_text_in_latex(hostile, tmp_path):
    assert r"50\% \& \$x\_1\$" in (tmp_path / "summary.tex").read_text().replace(r" \\ ", " ")
    pdf = compile_latex([tmp_path / "summary.tex", tmp_path / "tests.tex"], tmp_path)
    if shutil.which("pdftotext"):
        assert "<b>" in subprocess.check_output(["pdftotext", pdf, "-"], text=True)


def test_a_plot_draws_the_holes_of_a_set():
    data = pd.DataFrame({"y": np.repeat([0, 1, 10], 40)})
    ax = dq.quantiles(data, "y", support="observed", seed=1).quantile["y"].plot()
    bars, estimate = (collection.get_segments() for collection in ax.collections)
    assert {bar[0, 1] for bar in bars} == {0, 1, 10}
    assert all(line[0, 1] == line[1, 1] for line in estimate)  # no vertical joins
