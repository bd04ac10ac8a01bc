"""Inputs that trip the tools of this field: the right answer, or an error that names the cause."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dqlib as dq
from dqlib.choices import MODELS
from tests.helpers import allowing, assert_same, warned


def effect(data, outcome="y", group="g", **options):
    return dq.quantile_effect(data, outcome, group, **{"draws": 19, "seed": 1} | options)


def with_value(data, column, value, row=17):
    values = data[column].astype(object)
    values[row] = value
    return data.assign(**{column: values})


@pytest.mark.parametrize("keys", [(1, 2), ("no", "yes"), (False, True), (0.5, 1.5)])
def test_any_coding_of_the_group(survey, keys):
    fit = effect(survey.assign(g=survey["g"].map(dict(enumerate(keys)))))
    assert [(key, type(key)) for key in fit.cdf] == [(key, type(key)) for key in keys]
    assert_same(fit, effect(survey), "draws")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "yy"}, "no outcome column 'yy'. Did you mean 'y'"),
        ({"cluster": "hom"}, "Did you mean 'home'"),
        ({"covariates": "x + np.log(hoem)"}, "'hoem'. Did you mean 'home'"),
        ({"covariates": ["x", "hom"]}, "Did you mean 'home'"),
        ({"covariates": "x +* c"}, "not a formula"),
        ({"covariates": "y ~ x"}, "right-hand side"),
        ({"covariates": "np.log(x)"}, r"'np.log\(x\)' is infinite or undefined in the rows"),
        ({"covariates": "np.lg(x)"}, "cannot be built"),
        ({"covariates": "x + x^2"}, r"I\(x\*\*2\)"),
        ({"covariates": "x + np.exp(x)**2"}, "must be written"),
        ({"covariates": "I(x^2)"}, r"with \*\*"),
        ({"covariates": "I(1)"}, "covariates"),
        ({"covariates": "np.where(x > 0, 'p', 'n')"}, r"wrap it in C\(\)"),
        ({"thresholds": [[1], [2, 3]]}, "must be numbers"),
        ({"baseline": pd.NA}, "no baseline"),
        ({"covariates": "x + y"}, "outcome 'y' is also among the covariates"),
        ({"model": "logti"}, "Did you mean 'logit'"),
        ({"clusters": "home"}, "no option 'clusters' here. Did you mean 'cluster'"),
        ({"bootstrap": "bayes"}, "Did you mean 'bayesian'"),
        ({"bootstrap": np.ones((20, 5))}, "600 rows"),
        ({"bootstrap": -np.ones((20, 600))}, "not negative"),
        ({"baseline": 2}, "no baseline 2"),
        ({"draws": 50, "level": 0.99}, "draws=50 is too few for level=0.99"),
        ({"draws": 10.5}, "whole number"),
        ({"draws": 10**9}, "100,000"),
        ({"level": 95}, "level=0.95"),
        ({"quantile_range": (0.9, 0.1)}, "low < high"),
        ({"shape": 2}, r"\[0, 1\]"),
        ({"seed": -1}, "seed=-1"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"support": [0, 1, 2]}, "support lacks values.*3.0"),
        ({"thresholds": [50, 60]}, "No value of thresholds splits"),
        ({"thresholds": np.arange(5000)}, "limit of 2,000"),
        ({"thresholds": np.arange(1000), "draws": 100_000}, "limit of 50,000,000"),
        ({"covariates": "C(x)"}, "categories in 'x' is 600.*Is it an id"),
        ({"covariates": "C(home):C(home + 1):c"}, "columns in the model.*limit of 1,000"),
        ({"group": "home"}, "limit of 50"),
        ({"outcome": "x", "model": "poisson"}, "needs counts.*negative or fractional.*row"),
        ({"outcome": "w", "model": "poisson_link"}, "needs counts"),
        ({"outcome": "w", "support": "integers"}, "support='integers', but"),
        ({"outcome": "c"}, "ordered categories"),
    ],
)
def test_bad_options(survey, options, message):
    with pytest.raises(dq.InputError, match=message):
        effect(survey, **options)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        *((name, "oops", "'oops' in row 17") for name in "yxwg"),
        *((name, np.inf, "infinite values: inf in row 17") for name in "yxwg"),
        ("w", -1.0, "not be negative.*row 17"),
        ("g", 2, "only one row: 2 in row 17"),
        ("c", "A ", "differ only in case or spaces"),
    ],
)
def test_one_bad_value(survey, column, value, message):
    with pytest.raises(dq.InputError, match=message):
        effect(with_value(survey, column, value), covariates=["x", "c"], weights="w")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": 1}, "only one value"),
        ({"y": 3}, "constant"),
        ({"y": np.nan}, "Too few rows.*missing y"),
        ({"w": 0}, "Too few rows.*zero weight"),
        ({"home": lambda d: d["g"]}, "only one cluster"),
        ({"x": lambda d: 1 - d["g"]}, "No overlap in 'x'.*copies the group"),
        ({"x": lambda d: d["x"].astype(str)}, "numbers as text"),
        ({"x": pd.Timestamp("2020-01-01")}, "dates"),
    ],
)
def test_one_bad_column(survey, change, message):
    with pytest.raises(dq.InputError, match=message):
        effect(
            survey.assign(**change), covariates=["x"], weights="w", cluster="home", overlap="drop"
        )


def test_duplicate_names_matter_only_if_used(survey):
    twice = pd.concat([survey, survey[["x"]]], axis=1)
    assert_same(effect(twice), effect(survey))
    with pytest.raises(dq.InputError, match="duplicate name 'x'"):
        effect(twice, covariates="x")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["durée de vie", "1 / 0", "a`b", "exit()", "C", 2020])
def test_a_name_is_never_evaluated(survey, name):
    data, plain = survey.rename(columns={"x": name}), effect(survey, covariates="x + c")
    assert_same(effect(data, covariates=[name, "c"]), plain)


def test_names_in_formulas(survey):
    plain = effect(survey, covariates="x + I(x**2)")
    for name, terms in [
        ("é x", "`é x` + I(`é x`**2)"),
        ("exp", "exp + I(exp**2)"),
        ("X", "x + I(x**2)"),
    ]:
        assert_same(effect(survey.rename(columns={"x": name}), covariates=terms), plain)


def test_powers_of_small_integers_do_not_overflow(survey):
    data = survey.assign(x=(20 + 60 * survey["w"] / 2).astype(np.int8))
    terms = "x + I(x**2) + I(x**3)"
    assert_same(effect(data, covariates=terms), effect(data.astype({"x": float}), covariates=terms))


def test_an_id_in_large_data_is_refused_before_any_dummy_is_built():
    data = pd.DataFrame({"id": np.arange(200_000)}).eval("y = id % 7").eval("g = id % 2")
    for terms in ("C(id)", "C(id + 1)"):
        with pytest.raises(dq.InputError, match="200,000, past the limit"):
            effect(data, covariates=terms)


@pytest.mark.parametrize(
    ("rows", "options", "code"),
    [
        (
            60,
            {"covariates": "x * c", "outcome": "w", "thresholds": [1, 2]},
            "thin-model",
        ),
        (600, {"cluster": "c"}, "small-sample"),
        (100, {"outcome": "x", "quantile_range": (0.01, 0.99)}, "small-sample"),
        (600, {"bootstrap": 1 - np.eye(600)}, "odd-weights"),
        (
            600,
            {"bootstrap": np.random.default_rng(0).poisson(1, (20, 600)), "cluster": "home"},
            "odd-weights",
        ),
    ],
)
@allowing("small-sample")
def test_warnings_stay_with_the_result(survey, rows, options, code):
    with warned(code) as caught:
        fit = effect(survey[:rows], **options)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in fit.notes


def test_a_dominant_weight_warns(survey):
    with warned("small-sample", naming="effective number is only 2,"):
        effect(with_value(survey, "w", 1000.0), weights="w", quantile_range=(0.3, 0.7))


def test_decimals_and_arrow_columns_are_numbers(survey):
    x = survey["x"].mask(survey.index == 3)
    plain = effect(survey.assign(x=x), covariates="x")
    arrow = pd.Series(pa.array(x.to_numpy(), from_pandas=False), dtype="float64[pyarrow]")
    for column in (arrow, x.map(Decimal, na_action="ignore")):
        assert_same(effect(survey.assign(x=column), covariates="x"), plain)


def test_a_group_with_a_constant_outcome_warns(survey):
    with warned("no-variation"):
        effect(survey.assign(y=survey["y"] * survey["g"]))


def test_a_two_valued_outcome(survey):
    yes = survey["y"] > 2
    for outcome in (yes, yes.map({True: "yes", False: "no"})):
        fit = effect(survey.assign(y=outcome))
        assert fit.cdf[0].estimate(0) == pytest.approx(1 - yes[survey["g"] == 0].mean())


@allowing("small-sample", "thin-model")
@pytest.mark.parametrize("model", MODELS[:4])
def test_complete_separation_with_two_constant_columns(model):
    rows = pd.DataFrame({"y": [1, 1, 0, 0], "x": [0, 0, 2, 1], "a": 1, "b": 1})
    data = pd.concat([rows.assign(g=0), rows.assign(g=1, x=[0, 2, 2, 2])])
    fit = dq.decompose(data, "y", "g", covariates="x + a + b", reference=0, model=model, seed=1)
    assert fit.estimates["counterfactual"] == pytest.approx([0.75, 1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_rare_dummy_at_a_tail_threshold_is_quiet(survey, model, recwarn):
    data = survey.assign(rare=survey.index < 6, y=survey["y"].mask(survey.index < 6, 2))
    fit = effect(data, covariates="x + rare", model=model, draws=100)
    expected = ["several-peaks"] if model == "cauchit" else []
    assert [note.code for note in fit.warnings] == expected
    assert len(recwarn) == len(expected)
    assert fit.estimates[0][0] == pytest.approx((data["y"][data["g"] == 0] == 0).mean(), abs=0.04)


@pytest.mark.parametrize(
    ("estimand", "arguments", "message"),
    [
        (
            dq.decompose,
            {"group": "c", "covariates": "x", "reference": "a"},
            "two values here, but has 3",
        ),
        (dq.decompose, {"group": "g", "covariates": None, "reference": 0}, "needs covariates"),
        (dq.shift_effect, {"shift": {"w": 1}, "covariates": "x"}, "not among the covariates"),
        (dq.shift_effect, {"shift": {"c": 1}, "covariates": "c"}, "not numeric"),
        (dq.shift_effect, {"shift": {"g": 1}, "covariates": "C(g)"}, "outside its categories"),
        (dq.shift_effect, {"shift": {"w": -1}, "covariates": "np.log(w)"}, "after the shift"),
        (dq.shift_effect, {"shift": {"x": 1}, "covariates": "I(x - x.mean())"}, "whole column"),
        (dq.shift_effect, {"shift": 1, "covariates": "x"}, "map columns to amounts"),
        (dq.complier_effect, {"treatment": "g", "instrument": "c"}, "instrument 'c' must have two"),
        (dq.quantiles, {"covariates": "x"}, "no option 'covariates' here"),
    ],
)
def test_bad_requests(survey, estimand, arguments, message):
    with pytest.raises(dq.InputError, match=message):
        estimand(survey, "y", **arguments)


@pytest.mark.parametrize(
    ("thresholds", "estimate", "draws", "message"),
    [
        ([1, 0], [0.5, 1], np.ones((50, 2)), "increasing"),
        ([0, 1], [0.5, 1], np.ones((2, 50)), r"\(draws, 2\)"),
        ([0, 1], [50, 100], np.ones((50, 2)), "percentages"),
        ([0, 1], [0.5, 1], np.full((50, 2), np.nan), "NaN"),
        ([0, 1], [0.5, 1], np.ones((5, 2)), "too few"),
    ],
)
def test_bad_draws(thresholds, estimate, draws, message):
    with pytest.raises(dq.InputError, match=message):
        dq.from_draws(thresholds, {"y": estimate}, {"y": draws})
