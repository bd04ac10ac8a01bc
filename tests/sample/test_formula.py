"""Formulas that would mean something else than their writer thinks."""

import re

import pytest

import dqlib as dq
from dqlib.sample.formula import Covariates, columns_used


def names(data, formula):
    return Covariates.parse(data, formula).model_matrix(data).names


@pytest.mark.parametrize(
    "formula",
    ["x + x*x", "x + x:x", "x + (x)^2", "x + x^2", "((x))**3", "x:w:x", "x*(x + w)", "(x + x)^2"],
)
def test_a_square_that_would_vanish_is_refused(survey, formula):
    with pytest.raises(dq.InputError, match=re.escape("I(x**2)")):
        names(survey, formula)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("(x + w)^2", "x:w"),
        ("x*w + x*g", "x:g"),
        ("I(x*x)", "I(x * x)"),
        ("x:I(x**2)", "x:I(x ** 2)"),
        ("(g + x)*(g + w)", "x:w"),
    ],
)
def test_true_interactions_pass(survey, formula, term):
    assert term in names(survey, formula)


@pytest.mark.parametrize(
    "term", ["factor(g)", "as.factor(g)", "i.g", "ib1.g", "i(g)", "i(g, ref=0)"]
)
def test_other_tools_categories_are_translated(survey, term):
    with pytest.raises(dq.InputError, match=re.escape("write C(g)")):
        names(survey, f"x + {term}")


def test_a_column_may_be_named_like_a_stata_category(survey):
    assert "i.g" in names(survey.rename(columns={"w": "i.g"}), "x + i.g")


@pytest.mark.parametrize(
    ("formula", "hint"),
    [("I(x^2)", "with **, not ^"), ("np.where(x > 0, 'up', 'down')", "wrap it in C()")],
)
def test_hints_for_terms_that_fail(survey, formula, hint):
    with pytest.raises(dq.InputError, match=re.escape(hint)):
        names(survey, formula)


def test_the_columns_that_covariates_use():
    header = ["y", "Age", "home town", "exp"]
    assert columns_used("np.exp(age) + exp:C(`home town`)", header) == header[1:2] + header[:1:-1]
    assert columns_used(["age", "AGE"], header) == ["Age"]
    assert columns_used("home town", header) == ["home town"]
    assert columns_used(None, header) == columns_used(" ", header) == []
    with pytest.raises(dq.InputError, match="Did you mean 'Age'"):
        columns_used("I(agee**2)", header)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1-x3", r"write their sum: x1 \+ x2 \+ x3\."),
        ("age + x1 - x3 + C(g)", r"write their sum: x1 \+ x2 \+ x3\."),
        ("age-x2", r"write their sum: age \+ x1 \+ x2\."),
        ("-age + x1", r"removes nothing.*write \+ age"),
        ("x1*x2 - x1:x3", "removes nothing"),
        ("x1 + age-group", "backticks: `age-group`"),
        ("C(Age-Group)", "backticks: `age-group`"),
    ],
)
def test_a_minus_that_removes_nothing(formula, message):
    with pytest.raises(dq.InputError, match=message):
        columns_used(formula, ["age", "x1", "x2", "g", "x3", "age-group"])


@pytest.mark.parametrize(
    ("formula", "used"),
    [
        ("x1 + x2 - 1", ["x1", "x2"]),
        ("-1 + x1", ["x1"]),
        ("(x1 + x2)**2 - x2:x1", ["x1", "x2"]),
        ("x1 + x2 - x2", ["x1"]),
        ("I(x1-x2) + `a-b`", ["x1", "x2", "a-b"]),
    ],
)
def test_a_minus_that_is_meant(formula, used):
    assert columns_used(formula, ["x1", "x2", "a-b"]) == used
