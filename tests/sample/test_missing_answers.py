"""Codes and labels that mean "no answer": the warning, its remedies, and no false alarms."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqlib as dq
from dqlib.paper import datasets
from dqlib.sample.flags import as_flag, from_flags
from dqlib.sample.labels import non_answer_labels
from dqlib.sample.non_answers import non_answer_cautions, suspect_codes
from dqlib.sample.rows import Request, Roles
from tests.helpers import INPUTS, warned


def cautions(data, outcome, groups=None, covariates=None, **sampling):
    roles = Roles(groups=groups or {}, covariates=covariates)
    request = Request(data=data, outcome=outcome, roles=roles, **sampling)
    return non_answer_cautions(request, request.sample)


def cautions_of_every_column(data):
    found = []
    for name in data:
        pair = data[[name]].dropna().assign(y_=lambda rows: np.arange(len(rows)) % 2)
        if pair[name].dtype.kind in "biuf" or pair[name].nunique() < 50:
            found += cautions(pair, "y_", covariates=[name])
    return found


def test_a_refused_label_is_named_and_its_removal_ends_the_effect():
    path = INPUTS / "refused_label.dta"
    with warned("non-answers", naming=r'"Refused" \(code -9\) in 80 rows') as caught:
        fit = dq.quantile_effect(dq.read_table(path), "y", "g", seed=1)
    assert (fit.n_obs, fit.notes[0]) == (280, str(caught[0].message))
    for missing in (["Refused"], [-9], "refused", {"Y": -9}):
        with warned("lost-rows", "80 of 180"):
            fit = dq.quantile_effect(dq.read_table(path, missing=missing), "y", "g", seed=1)
        assert fit.n_obs == 200
        assert not fit.effects["1 - 0"].estimate(np.linspace(0.05, 0.95, 19)).any()
    assert "Refused" in cautions(dq.read_table(path, labels=False), "y")[0]


def test_negative_codes_in_a_csv():
    path = INPUTS / "missing_codes.csv"
    with warned("non-answers", naming="-9 in 40 rows"):
        dq.quantiles(pd.read_csv(path), "visits", seed=1)
    fit = dq.quantiles(dq.read_table(path, missing=[-9]), "visits", seed=1)
    assert (fit.n_obs, fit.quantile["visits"].estimate(0.1)) == (160, 0)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "dta"])
@pytest.mark.parametrize(
    ("role", "name", "code"),
    [
        ("outcome", "y", -9),
        ("outcome", "y", 99),
        ("group", "g", -8),
        ("covariate", "x", -999),
        ("covariate", "x", 99.9),
        ("covariate", "c", "Don't know, refused"),
        ("covariate", "c", "-1. Inapplicable"),
        ("weights column", "w", 999),
    ],
)
def test_each_remedy_works_as_printed(tmp_path, survey, ending, role, name, code):
    survey = survey.astype({"x": "float32"})
    survey.loc[:19, name] = np.float32(code) if name == "x" else code
    path = tmp_path / f"a.{ending}"
    survey.to_csv(path, index=False) if ending == "csv" else survey.to_stata(path)
    roles = {"groups": {"group": "g"}, "covariates": "x + c", "weights": "w"}
    data = dq.read_table(path)
    (message,) = cautions(data, "y", **roles)
    assert message.startswith(f"The {role} {name!r} seems to hold non-answers")
    assert "in 20 rows" in message

    pattern = "missing=(.*), or on the command line (.*), or for a DataFrame in memory run (.*)"
    option, flag, statement = re.search(pattern, message).groups()
    exec(statement, {"data": data})
    for mended in (
        data,
        dq.read_table(path, missing=ast.literal_eval(option)),
        dq.read_table(path, missing=from_flags(shlex.split(flag)[1:])),
    ):
        assert list(np.flatnonzero(mended.isna().any(axis=1))) == list(range(20))
        assert cautions(mended, "y", **roles) == []


def test_labels_that_repeat_their_code(tmp_path):
    labels = {-9: "-9. Refused", -5: "-5. Breakoff", 1: "1. Low", 2: "2. Middle", 3: "3. High"}
    codes = pd.DataFrame({"y": np.repeat(list(labels), 20)})
    pyreadstat.write_dta(codes, path := tmp_path / "a.dta", variable_value_labels={"y": labels})
    data = dq.read_table(path)
    (message,) = cautions(data, "y")
    assert "--missing y=-9,-5," in message
    exec(message.split(" run ")[1], {"data": data})
    mended = dq.read_table(path, missing=["refused", -5])
    assert list(mended["y"].cat.categories) == ["1. Low", "2. Middle", "3. High"]
    assert data["y"].equals(mended["y"])


def test_a_word_among_numbers_gets_the_remedy(tmp_path):
    (path := tmp_path / "a.csv").write_text("y,g\nRefused,a\n1,a\n2,b\nDon’t know,b\n0,b\n")
    with pytest.raises(dq.InputError, match=r"missing=\{'y': \['Refused', 'Don’t know'\]\}"):
        dq.quantiles(dq.read_table(path, skip=0), "y")
    y = dq.read_table(path, missing=["refused", "don't know"])["y"]
    assert list(y.fillna(-1)) == [-1, 1, 2, -1, 0]


def test_a_single_refusal_among_the_groups_gets_the_remedy(survey):
    survey.loc[0, "c"] = "Refused"
    with pytest.raises(dq.InputError, match=r"only one row.*--missing c=Refused"):
        dq.quantile_effect(survey, "y", "c")


@given(
    name=st.text("ab =,'\"{[*-$", min_size=2),
    codes=st.lists(st.integers(-99, 99) | st.text("ab ,'\"=]$", min_size=1), min_size=1),
)
def test_the_printed_flag_means_what_it_says(name, codes):
    flag, typed = shlex.split(as_flag(name, codes))
    assert (flag, from_flags([typed])) == ("--missing", {name: codes})


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({-1: 30, 0: 50, 1: 40, 2: 20, 3: 9}, [-1]),
        ({-9: 1, 0: 50, 1: 40, 2: 20}, [-9]),
        ({-2: 4, -1: 9, 1: 50, 2: 40, 3: 20}, [-2, -1]),
        ({-15: 2, -8: 5, -1: 90, 0: 200, 1: 90, 2: 40, 30: 1}, [-15, -8, -1]),
        ({-4: 25, -3: 5, **dict.fromkeys(range(60, 141), 1)}, [-4, -3]),
        ({-9: 2, 1200: 1, 35000: 1, 52000: 1}, [-9]),
        ({-99: 4, -2: 10, -1: 30, 0: 40, 1: 30, 2: 9, 3: 2}, [-99]),
        ({0: 90, 1: 40, 2: 20, 3: 20, 7: 1, 9: 2}, [7, 9]),
        ({-9: 5, 1: 40, 2: 20, 98: 3, 99: 2}, [-9, 98, 99]),
        ({**dict.fromkeys(range(18, 86), 9), 99: 12}, [99]),
        ({**dict.fromkeys(range(18, 101), 9), 999: 1}, [999]),
        ({0: 90, 1: 40, 2: 20, 3: 9, 4: 3, 5: 1, 9: 1, 99: 20}, [99]),
        ({-1: 50, 1: 50}, []),
        ({-1: 50, 0: 9, 1: 50}, []),
        ({-3: 2, -2: 9, -1: 30, 0: 60, 1: 40, 2: 20, 3: 9, 4: 2, 5: 1}, []),
        (dict.fromkeys(range(-3, 9), 40), []),
        (dict.fromkeys(range(100), 9), []),
        (dict.fromkeys(range(1, 10), 9), []),
        ({**dict.fromkeys(range(0, 100, 10), 40), 99: 30}, []),
        ({0: 90, 1: 40, 2: 20, 3: 9, 4: 3, 5: 1, 9: 1}, []),
        ({0: 90, 5: 40, 12: 9, 30: 2, 45: 1, 60: 1, 99: 1}, []),
        ({0: 50, 7: 50}, []),
    ],
)
def test_which_numbers_look_like_codes(counts, expected):
    values = np.array(list(counts), dtype=float)
    assert list(values[suspect_codes(values, np.array(list(counts.values())))]) == expected


def test_which_labels_look_like_non_answers():
    found = [
        "Refused",
        "DON’T KNOW",
        "-1 INAPPLICABLE",
        "Inap. (not in EU)",
        "DK/NA",
        "(9) Refusal",
    ]
    found += ["Prefer not to say", "I don't know", "Not applicable", "Keine Angabe", "DK"]
    answers = ["Refused treatment", "Missing teeth", "Other/unknown", "Declined", "None", "No"]
    assert non_answer_labels(found + answers) == [True] * len(found) + [False] * len(answers)
    for answers in (["DE", "DK"], ["Granted", "Refused"], ["Partial response", "No response"]):
        assert not any(non_answer_labels(answers))


def test_ids_and_unused_columns_raise_no_alarm(survey):
    data = survey.assign(home=survey["home"].mask(survey["home"] > 20, 999), unused=-9)
    assert cautions(data, "y", cluster="home", covariates="C(home)") == []
    assert len(cautions(data, "y", covariates="C(home)")) == 1


@pytest.mark.slow
def test_the_built_in_data_raise_no_alarm():
    assert cautions_of_every_column(dq.example_data()) == []
    assert cautions_of_every_column(datasets.cpp("7years", "stand-in").table.iloc[:, :25]) == []


def test_the_oregon_data_raise_no_alarm(oregon):
    assert cautions_of_every_column(oregon.table) == []


@pytest.mark.parametrize("name", ["NMES1988.csv", "nsw_mixtape.dta", "../data/fl.rda"])
def test_real_files_without_codes_raise_no_alarm(sample_file, name):
    assert cautions_of_every_column(dq.read_table(sample_file(name))) == []


@pytest.mark.parametrize("rates", [[0, 95], [0, 25, 50, 95]])
def test_a_coinsurance_rate_of_95_is_no_code(rates):
    data = dq.example_data().query("coinsurance in @rates")
    assert cautions(data, "visits", groups={"group": "coinsurance"}) == []
    coded = data.assign(coinsurance=data["coinsurance"].replace(95, 99))
    assert len(cautions(coded, "visits", groups={"group": "coinsurance"})) == 1
