"""What columns, groups and a model's predictions are called, and which warnings come first."""

import re
from dataclasses import replace

import pytest

import dqlib as dq
from dqlib.cli.main import main
from dqlib.diagnostics import Diagnostics
from dqlib.notes import Note
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 99, "seed": 1, "n_jobs": 1}
MODEL = {"covariates": "x", "bootstrap": "multiplier", **QUICK}


def warned(fit, *codes):
    notes = tuple(Note(code, f"Mind the {code}.") for code in codes)
    return replace(fit, record=replace(fit.record, diagnostics=Diagnostics(notes=notes)))


def test_labels_stand_for_columns_and_groups(survey):
    fit = dq.quantile_effect(survey, "y", "g", **MODEL)
    labels = {"y": "visits", "g": "the offer", "x": "age", "1": "winners", 0: "losers"}
    text = fit.describe(labels=labels)
    assert "for winners" in text
    assert "groups of the offer" in fit.methods(labels=labels)
    assert not re.search(r"\b[ygx]\b", text)
    subject = fit.subject.labelled(labels)
    assert subject.title == "Quantiles of visits by the offer"
    assert subject.effect("1 - 0") == "the offer: winners minus losers"


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"yy": "visits"}, "no column or group 'yy'. Did you mean 'y'"),
        ({"y": 3}, "must be some words"),
        ({"y": " "}, "must be some words"),
        (["visits"], "must be a dict"),
    ],
)
def test_bad_labels_are_refused(survey, labels, message):
    with pytest.raises(dq.InputError, match=message):
        dq.quantiles(survey, "y", **QUICK).describe(labels=labels)


@pytest.mark.parametrize(("label", "message"), [("z=a", "group 'z'"), ("y", "NAME=WORDS")])
def test_the_command_refuses_a_bad_label_before_it_runs(survey, tmp_path, capsys, label, message):
    survey.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--outcome", "y", "--label", label, "--out", str(tmp_path / "out")]
    assert main(["analyze", str(tmp_path / "a.csv"), *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "code", ["non-answers", "poor-overlap", "misfit", "failed-placebo", "weak-first-stage"]
)
def test_a_warning_that_undermines_the_finding_comes_before_it(survey, code):
    text = warned(dq.quantile_effect(survey, "y", "g", **QUICK), "short-grid", code).describe()
    assert text.startswith(f"Warning: Mind the {code}.\n\n")


def test_no_verdict_leaves_no_claim_and_no_p_value(survey):
    text = warned(dq.quantile_effect(survey, "y", "c", **QUICK), "no-verdict").describe()
    assert text.startswith("Mind the no-verdict.")
    assert not re.search(r"\bp [<=≤]|p-value|significant|settle|differs|higher|lower", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "options", "adjusted", "whom"),
    [
        ("quantile_effect", QUICK, [], ""),
        ("quantile_effect", MODEL, [0, 1], "covariates of the whole sample"),
        ("quantile_effect", {"over": 1, **MODEL}, [0], "covariates of g = 1"),
        ("quantile_effect", {"over": 1, "model": "probit", **MODEL}, [0, 1], "of g = 1"),
        ("quantile_effect", {"model": "poisson", **QUICK}, [0, 1], "Poisson model"),
        ("decompose", {"reference": 1, **MODEL}, ["counterfactual"], "covariates of g = 0"),
        ("shift_effect", {"shift": {"x": 1}, **MODEL}, ["shifted"], "x raised by 1"),
        ("complier_effect", {"instrument": "z", **QUICK}, [], ""),
        ("complier_effect", {"instrument": "z", **MODEL}, [0, 1], "compliers"),
    ],
)
def test_predictions_alone_are_called_adjusted(survey, tmp_path, analysis, options, adjusted, whom):
    group = [] if analysis == "shift_effect" else ["g"]
    survey = survey.assign(z=survey["g"].where(survey["w"] > 0.6, 1))
    getattr(dq, analysis)(survey, "y", *group, **options).save(tmp_path / "fit.dq")
    fit = dq.load(tmp_path / "fit.dq")
    assert [key for key in fit.cdf if fit.subject.is_adjusted(key)] == adjusted
    assert ("adjusted" in fit.describe()) == bool(adjusted)
    assert whom in fit.subject.adjustment_note


def test_a_labelled_group_needs_no_column_beside_it(survey):
    fit = dq.decompose(survey, "y", "g", reference=1, **MODEL)
    text = fit.describe(labels={1: "winners", 0: "losers"})
    assert "the distribution that winners would have with the covariates of losers" in text
    assert "g = " not in text


def test_a_verdict_after_trimming_says_whom_it_is_about(survey):
    fit = warned(dq.quantile_effect(survey, "y", "g", **MODEL), "trimmed")
    assert fit.describe().startswith("In the trimmed sample, at equal x, ")


def test_an_old_file_knows_its_predictions():
    fit = dq.load(ROOT / "tests" / "fixtures" / "format_1.dq")
    assert fit.record.structure.predicted == ("counterfactual",)


def test_variable_labels_are_the_default_and_are_saved(survey, tmp_path):
    question = "In the last six months, how many times did you go to see a doctor?"
    titles = {"y": question, "g": "Won the lottery", "x": "Age"}
    survey[["y", "g", "x"]].to_stata(tmp_path / "a.dta", variable_labels=titles)
    fit = dq.quantile_effect(dq.read_table(tmp_path / "a.dta"), "y", "g", **MODEL)
    fit.save(tmp_path / "fit.dq")
    text = dq.load(tmp_path / "fit.dq").describe()
    assert '"Won the lottery" = 1' in text
    assert question not in text
    assert not re.search(r"\b[gx]\b", text)
    assert question[:20] in dq.table(fit).columns[0][0]


def test_a_label_for_a_group_does_not_rename_the_subgroup_with_its_code(survey):
    data = survey.assign(old=(survey["x"] > 0).astype(int))
    subject = dq.quantile_effect(data, "y", "g", by="old", **QUICK).subject.labelled({1: "won"})
    assert subject.effect("1 - 0 | 1") == "g: won minus 0 | old = 1"
    assert subject.distribution("0 | 1") == "g = 0 | old = 1"
