"""The report of the template notebook, from the flags of `dqlib analyze`. No kernel is started."""

import shlex
import shutil
import subprocess

import nbformat
import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.cli import analyze
from dqlib.cli.main import build_parser
from dqlib.notebook import own_data, report
from dqlib.report import tables
from dqlib.report.layout import as_latex
from tests.helpers import ROOT, assert_same, compile_latex

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
CELLS = [
    cell
    for cell in nbformat.read(ROOT / "notebooks/own_data.ipynb", 4).cells
    if cell.cell_type == "code"
]


@pytest.fixture
def file(survey, tmp_path):
    rng = np.random.default_rng(1)
    data = survey.assign(
        d=survey["g"] * (survey["w"] > 0.8),
        area=survey["home"] % 5,
        mood=pd.cut(survey["y"], [-1, 1, 3, 9], labels=["Bad", "So-so", "Good"]),
        coded=survey["y"].mask(survey.index < 30, -9),
        **{f"rw{r}": survey["w"] * rng.exponential(size=600) for r in range(20)},
    )
    data.to_csv(path := tmp_path / "it's.csv", index=False)
    return path


def parameters_of(file, flags):
    typed = ["analyze", str(file), "--out", "unused", "--draws", "39", *shlex.split(flags)]
    parameters = analyze._parameters(vars(build_parser().parse_args(typed)))
    return parameters | {"columns": analyze._rehearse(parameters), "n_jobs": 1}


@pytest.fixture
def run(file, monkeypatch):
    """The template's variables, and the texts of its report."""
    monkeypatch.setattr("dqlib.notebook.setup", lambda: None)
    monkeypatch.setattr(report.blocks, "picture", lambda *_: "a picture")

    def run(flags, call=None):
        shown, scope = [], {}
        monkeypatch.setattr(report, "display", lambda *blocks: shown.extend(map(repr, blocks)))
        for cell in CELLS:
            exec(call if call and "fit = dq." in cell.source else cell.source, scope)
            if "parameters" in cell.metadata["tags"]:
                scope |= parameters_of(file, flags)
        return scope, shown

    return run


def repeated(code):
    exec(code.rsplit("\n", 1)[0], scope := {})  # but for the figure
    return scope["fit"]


@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        ("--outcome mood --order [bad,so-so,good]", 'median of mood is "so-so"', "difference"),
        (
            "--outcome y --group g --covariates [c] --over 1 --weights w --cluster area,home "
            "--strata area --subset c=a,b --inference refined",
            "clusters of area and home treated as independent within the strata of area",
            "instrument",
        ),
        (
            "--outcome y --group g --reference 1 --covariates x --bootstrap multiplier",
            "The counterfactual is",
            "compliers",
        ),
        (
            "--outcome y --shift x=1 --covariates x --weights w --replicates 'rw[0-9]{1,2}' "
            "--replicate-kind 0.05 --unit calls",
            "20 replicate weights",
            "first order",
        ),
        (
            "--outcome y --group g --covariates x --weights w --replicates 'rw[0-9]{1,2}' "
            "--replicate-kind 0.05 --bootstrap multiplier",
            "not refitted under each set of replicate weights, but approximated to first order",
            "treated as independent",
        ),
        (
            "--outcome y --group g --by c --label 'y=doctor visits' --label 1=winners",
            "The test of heterogeneity asks",
            "values of y",
        ),
        ("--outcome d --group c", "Share with d = 1 by c", "median"),
        ("--outcome y --treatment d --instrument g", "Abadie, A. (2002)", "counterfactual"),
    ],
)
@pytest.mark.slow
def test_a_report_tells_of_what_ran_and_its_code_repeats_it(run, flags, said, unsaid):
    scope, shown = run(flags)
    assert said in " ".join(shown)
    assert unsaid not in " ".join(shown)
    again = repeated(shown[-1])
    assert_same(again, scope["fit"], "draws")
    assert repr(again) == repr(scope["fit"])


def test_a_report_follows_an_edited_call(run):
    call = "fit = dq.quantiles(data[50:], 'w', draws=39).replace(level=0.9)"
    _, shown = run("--outcome y --group g --weights w", call)
    assert shown[0] == "Quantiles of w"
    assert all(text in shown[-1] for text in ("Your own changes", "level=0.9", "seed="))
    assert "weight" not in shown[-1]
    with pytest.raises(dq.InputError, match="not a loaded one or from_draws"):
        run("--outcome y", "fit = dq.from_draws([0], {'a': [1]}, {'a': [[1]] * 39})")


@pytest.mark.slow
def test_non_answers_come_first_and_the_flag_that_is_named_removes_them(run):
    _, shown = run("--outcome coded --group g")
    assert "seems to hold non-answers" in shown[1]
    assert "--missing coded=-9" in shown[1]
    assert "overall test" in shown[2]
    scope, shown = run("--outcome coded --group g --missing coded=-9")
    assert (scope["fit"].n_obs, repeated(shown[-1]).n_obs) == (570, 570)
    assert "overall test" in shown[1]


@pytest.mark.slow
def test_the_reader_hears_of_refined_bands_where_they_differ(run):
    _, shown = run("--outcome x --group g --seed 1")
    assert "shorter on average" in " ".join(shown[: shown.index("Quantiles")])
    _, shown = run("--outcome x --group g --seed 1 --inference refined")
    assert "--inference refined" not in " ".join(shown)


def test_only_the_columns_in_use_are_read(file):
    flags = "--outcome Y --group g --covariates 'I(x**2)' --subset c=a --replicates rw1,rw2"
    found = parameters_of(file, f"{flags} --replicate-kind bootstrap")["columns"]
    assert found == ["y", "g", "x", "c", "rw1", "rw2"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"subset": ["r=White,Black", "s=2"]}, {"subset": {"r": ["White", "Black"], "s": ["2"]}}),
        ({"subset": 'r="a, b", c=d'}, {"subset": {"r": ["a, b", "c=d"]}}),
        ({"subset": '{"r": [1]}'}, {"subset": {"r": [1]}}),
        ({"cluster": "[a, b]"}, {"cluster": ["a", "b"]}),
        ({"cluster": "town, state"}, {"cluster": "town, state"}),
        ({"replicates": "[rs]w[0-9]"}, {"replicates": "[rs]w[0-9]"}),
        ({"strata": "none", "replicate_kind": "0.05"}, {"replicate_kind": 0.05}),
    ],
)
def test_parameters_that_arrive_as_text(typed, meant):
    names = ["a", "b", "town", "town, state"]
    assert own_data.choose({"outcome": "y"} | typed, names)[1] == {"outcome": "y"} | meant


@pytest.mark.parametrize("typed", ["age>=65,70", "race", "race="])
def test_a_subset_is_a_list_of_values_or_one_comparison(typed):
    with pytest.raises(dq.InputError, match="must list the values to keep"):
        own_data.choose({"outcome": "y", "subset": [typed]})


@pytest.mark.slow
def test_the_latex_tables_compile_and_hold_the_numbers_on_screen(survey, tmp_path):
    data = survey.assign(income=1000 * survey["x"], area=survey["home"] % 5)
    fit = dq.quantile_effect(data, "income", "area", inference="refined", draws=99, seed=1)
    table = tables.quantile_table(fit.subject)
    latex = as_latex(table) + "\n" + as_latex(tables.hypothesis_table(fit.subject))
    band = fit.effects["4 - 0"]
    cell = f"{band.estimate(0.5):.0f} [{band.lower(0.5):.0f}, {band.upper(0.5):.0f}]"
    assert cell in repr(fit)
    assert cell in fit._repr_html_()
    assert cell.replace("-", "$-$") in latex
    assert "area: 4 minus 0" in latex
    assert not any(raw in latex for raw in ("p\\_value", "True", "False", "inf]"))
    (tmp_path / "tables.tex").write_text(latex)
    pdf = compile_latex([tmp_path / "tables.tex"], tmp_path)
    if shutil.which("pdftotext"):
        assert "No difference" in subprocess.check_output(["pdftotext", pdf, "-"], text=True)
