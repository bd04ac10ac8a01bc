"""`dqlib analyze` and `init`, and the template notebook under plain papermill."""

import html
import json
import re
import shlex
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from IPython.display import Image

import dqlib as dq
from dqlib.cli import analyze
from dqlib.cli.main import build_parser, main
from dqlib.notebook import blocks, outputs, own_data
from dqlib.notebook.report import Log
from tests.helpers import HOSTILE, INPUTS, ROOT, assert_same, contents

pytestmark = pytest.mark.slow


@pytest.fixture
def file(survey, tmp_path):
    data = survey.assign(c=survey["c"].map(dict(zip("abc", HOSTILE, strict=True))))
    data = data.assign(d=1 * (data["w"] + data["g"] > 1.7))
    data.to_csv(path := tmp_path / "my 'data'.csv", index=False, sep=";", decimal=",")
    return path


def test_analyze_leaves_everything(file, tmp_path):
    out = tmp_path / "out"
    options = "--outcome Y --group c --covariates x --weights w --cluster home --draws 99 --seed 3"
    assert main(["analyze", str(file), *options.split(), "--out", str(out)]) == 0
    names = "analysis.html analysis.ipynb figure.pdf figure.png result.dq"
    assert set(contents(out)) == {
        *names.split(),
        ".dqlib-checksums",
        *("figure_print.pdf", "figure_print.png"),
        *("table.csv", "table.docx", "table.html", "table.tex"),
        "summary.csv",
        "summary.tex",
        "tests.csv",
        "tests.tex",
    }
    assert set(contents(out)) == {*analyze.PAGES, *outputs.NAMES, ".dqlib-checksums"}
    arguments = {"covariates": "x", "weights": "w", "cluster": "home", "draws": 99, "seed": 3}
    direct = dq.quantile_effect(dq.read_table(file), "y", "c", **arguments)
    assert_same(dq.load(out / "result.dq"), direct, "draws", atol=0)
    assert list(pd.read_csv(out / "summary.csv")["upper"]) == list(direct.summary()["upper"])
    page = (out / "analysis.html").read_text()
    assert "&lt;b&gt;" in page
    assert page.count("<b>") == page.count("</b>")  # the group called "<b>" opens no tag
    assert not any(text in page for text in ("<script", 'src="http', ".unfinished", "mdvis"))


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ("", ["y"]),
        ("--group g --reference 1 --covariates [x,c]", [0, 1, "counterfactual"]),
        ("--shift x=0.5 --covariates x*c --bootstrap multiplier", ["observed", "shifted"]),
        ("--treatment d --instrument g --thresholds [0,1,2,3,4,6] --shape 0.5", [0, 1]),
    ],
)
def test_the_options_choose_the_estimand(file, options, keys):
    typed = [
        "analyze",
        str(file),
        "--outcome",
        "y",
        "--out",
        "unused",
        "--seed",
        "1",
        *options.split(),
    ]
    parsed = vars(build_parser().parse_args(typed))
    estimand, arguments = own_data.choose({name: parsed[name] for name in own_data.PARAMETERS})
    sample = own_data.Description.of(dq.read_table(file), estimand, arguments)
    assert list(getattr(dq, estimand)(dq.read_table(file), **arguments).cdf) == keys
    assert sample.groups()["rows"].sum() == sample.rows().at["used", "rows"] == 600
    assert ("x" in sample.overlap().index) == ("covariates" in options)


def test_a_text_outcome_can_be_put_in_order(survey):
    data = own_data.put_in_order(survey, "C", "[B, c, a]")
    assert dq.quantiles(data, "c", seed=1).estimates["c"][0] == pytest.approx(
        (survey["c"] == "b").mean()
    )
    with pytest.raises(dq.InputError, match="no place in order for 'a'"):
        own_data.put_in_order(survey, "c", "[b, c]")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--outcome yy", "Did you mean 'y'"),
        ("--outcome y --level 95", "level=0.95"),
        ("--outcome y --covariates x", "no use for covariates"),
        ("--outcome y --group g --analysis decompose", "needs covariates and reference"),
        ("--outcome y --group g --covariates C(x)", "Is it an id"),
        ("--outcome y --shift x --covariates x", "COLUMN=AMOUNT"),
        ("--outcome y --table first", "does not apply"),
    ],
)
def test_mistakes_are_caught_before_the_kernel_starts(
    file, tmp_path, capsys, monkeypatch, options, message
):
    monkeypatch.setattr(analyze, "execute", lambda *_, **__: pytest.fail("a kernel was started"))
    assert main(["analyze", str(file), *options.split(), "--out", str(tmp_path / "out")]) == 2
    errors = capsys.readouterr().err
    assert message in errors
    assert errors.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_plain_papermill_from_another_folder_with_text_parameters(file, tmp_path):
    given = {
        "file": file.name,
        "outcome": "y",
        "group": "none",
        "thresholds": "[1, 2, 6]",
        "out": "o",
    }
    given |= {"quantile_range": "[0.2, 0.8]", "reading": '{"labels": false}'}
    parameters = [word for pair in given.items() for word in ("-p", *pair)]
    command = [sys.executable, "-m", "papermill", ROOT / "notebooks/own_data.ipynb", "done.ipynb"]
    subprocess.run([*command, *parameters], cwd=tmp_path, check=True, capture_output=True)
    fit = dq.load(tmp_path / "o" / "result.dq")
    assert (list(fit.thresholds), fit.quantile_range) == ([1, 2, 6], (0.2, 0.8))


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "oregon.ipynb").write_text("my edits")
    assert main(["init", str(tmp_path)]) == 0
    copies = contents(tmp_path)
    assert copies.pop("oregon.ipynb") == b"my edits"
    assert copies["own_data.ipynb"] == (ROOT / "notebooks/own_data.ipynb").read_bytes()
    assert sum(name.startswith("lessons/") for name in copies) == 3
    example = dq.read_table(tmp_path / "example_data.csv")
    assert list(example["visits"]) == list(dq.example_data()["visits"])


def rehearsed(file, typed):
    """The table and the call that the notebook would get from these flags."""
    flags = build_parser().parse_args(
        ["analyze", str(file), "--out", "unused", *shlex.split(typed)]
    )
    parameters = analyze._parameters(vars(flags))
    selecting = {name: parameters[name] for name in ("missing", "recode", "outcome", "order")}
    log = Log(file, None, columns=analyze._rehearse(parameters), **selecting)
    estimand, arguments = own_data.choose(parameters, log.data().columns)
    return getattr(dq, estimand)(log.data(), **arguments | {"draws": 200, "seed": 1})


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
@pytest.mark.parametrize(
    ("name", "typed", "code"),
    [
        ("none_is_88.sav", "--outcome days --missing 77,99", "code-as-amount"),
        ("alphabetical_codes.dta", "--outcome risk --group g", "order"),
        ("agency_labels.sav", "--outcome e", "non-answers"),
        ("weight_by.sav", "--outcome y", "unused-weight"),
    ],
)
def test_a_warnings_flag_works_as_pasted(name, typed, code):
    (warning,) = [note for note in rehearsed(INPUTS / name, typed).warnings if note.code == code]
    flag = re.search("on the command line (.*?)(, or for|$)", warning)[1]
    assert code not in [note.code for note in rehearsed(INPUTS / name, f"{typed} {flag}").warnings]


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_labels_with_commas_and_comparisons(survey, tmp_path):
    labels = ["No", "Yes, a little", "Yes, it's often"]
    data = survey.assign(said=np.array(labels)[survey["y"] % 3], age=survey["home"] // 2)
    data.to_csv(path := tmp_path / "a.csv", index=False)
    for order in ("""[No, "Yes, a little", "Yes, it's often"]""", f"said={json.dumps(labels)}"):
        fit = rehearsed(path, f"--outcome said --order {shlex.quote(order)}")
        assert fit.record.structure.scale.labels == tuple(labels)
    conditions = {
        "'age>=65'": data["age"] >= 65,
        "'age > 20' --subset 'age<=30.5'": data["age"].between(21, 30),
        "'c!=a,b'": data["c"] == "c",
        """'said=No,"Yes, a little"'""": data["said"] != labels[2],
        f"'said>No' --order {shlex.quote(json.dumps({'said': labels}))}": data["said"] != "No",
    }
    for condition, rows in conditions.items():
        assert rehearsed(path, f"--outcome y --subset {condition}").n_obs == rows.sum()
    for condition, message in {
        "'age>=__import__(\"os\").getpid()'": "holds numbers",
        "'c>a'": "neither numbers nor ordered",
        "'said=Yes, a little'": "comma in quotes",
        "age": "must list the values",
    }.items():
        with pytest.raises(dq.InputError, match=message):
            rehearsed(path, f"--outcome y --subset {condition}")


def test_the_remedies_reach_the_report_and_its_script(tmp_path):
    typed = "--outcome score --group arm --frequencies n --subset score>=2 --recode score=5:4"
    typed += " --order arm=treated,control --seed 1"
    path = INPUTS / "frequency_table.csv"
    assert main(["analyze", str(path), *typed.split(), "--out", str(tmp_path)]) == 0
    fit = dq.load(tmp_path / "result.dq")
    assert (fit.n_obs, list(fit.effects), fit.thresholds[-1]) == (1070, ["control - treated"], 4)
    page = (tmp_path / "analysis.html").read_text()
    assert "Of the 1,260 rows of the data, 1,070 are used" in page
    space = {}
    exec(html.unescape(re.findall("<pre><code>(.*?)</code>", page, re.DOTALL)[-1]), space)
    assert_same(space["fit"], fit, "draws", atol=0)


def test_a_picture_needs_no_argument_that_colab_lacks(monkeypatch):
    def old_image(data, *, width=None, metadata=None):  # IPython 7.34 has no `alt`
        return Image(data, width=width, metadata=metadata)

    monkeypatch.setattr(blocks, "Image", old_image)
    _, metadata = blocks.picture(plt.figure(), "A figure")._repr_mimebundle_()
    assert metadata["image/png"]["alt"] == "A figure"


@pytest.mark.parametrize(
    ("options", "analysis", "arguments", "said"),
    [
        (
            "--group g --period t --before 2019 --treated 0 --model probit",
            dq.did_effect,
            {"group": "g", "period": "t", "before": 2019, "treated": 0, "model": "probit"},
            "A placebo test finds no difference",
        ),
        (
            "--running x --cutoff -0.5 --bandwidth 2 --treated below --treatment d",
            dq.discontinuity_effect,
            {"running": "x", "cutoff": -0.5, "bandwidth": 2, "treated": "below", "treatment": "d"},
            "nothing but the treatment jumps",
        ),
        (
            "--group g --event d",
            dq.duration_effect,
            {"group": "g", "event": "d"},
            "independent censoring",
        ),
        (
            "--group g --event d --ended 0 --entry late",
            dq.duration_effect,
            {"group": "g", "event": "d", "ended": 0, "entry": "late"},
            "At risk",
        ),
        (
            "--adopted since --period t --cluster town --controls not_yet",
            dq.staggered_effect,
            {"adopted": "since", "period": "t", "cluster": "town", "controls": "not_yet"},
            "event study",
        ),
        (
            "--group g --covariates x --adjustment doubly_robust",
            dq.quantile_effect,
            {"group": "g", "covariates": "x", "adjustment": "doubly_robust"},
            "effective sample size",
        ),
    ],
    ids=["did", "cutoff", "duration", "late entry", "staggered", "doubly robust"],
)
def test_analyze_runs_each_design(tmp_path, options, analysis, arguments, said):
    i = np.arange(3000)
    data = pd.DataFrame(
        {"y": 1 + i % 7, "g": i % 2, "t": 2018 + i % 3, "x": i / 750 - 2, "spare": 0}
    )
    data["d"] = 1 * ((data["x"] < -0.5) ^ (i % 11 == 0))
    data["late"], data["town"] = np.where((data["y"] > 3) & (i % 5 == 0), 2, 0), i // 100
    data["since"] = np.take([2019, 2020, np.nan], data["town"] % 3)
    data.to_csv(file := tmp_path / "data.csv", index=False)
    shared = f"--outcome y --inference refined --draws 200 --seed 1 {options}"
    assert main(["analyze", str(file), *shared.split(), "--out", str(tmp_path)]) == 0
    direct = analysis(data, "y", inference="refined", draws=200, seed=1, **arguments)
    assert_same(dq.load(tmp_path / "result.dq"), direct, "draws")
    page = " ".join((tmp_path / "analysis.html").read_text().split())
    assert said.casefold() in page.casefold()
    assert analysis.__name__ in page


def test_an_earlier_templates_own_variables_are_not_taken_for_a_design():
    variables = {"outcome": "y", "group": "g", "period": 2020, "treated": [True, False]}
    assert own_data.choose(variables) == ("quantile_effect", {"outcome": "y", "group": "g"})
