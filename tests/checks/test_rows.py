"""Rows that are lost on one side alone, or are there several times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqlib as dq
from dqlib.sample.columns import without_rounding_errors
from tests.helpers import INPUTS, QUICK, allowing, prepared, warned

SPELLS = pd.read_csv(INPUTS / "spelt_spells.csv")
STACKED = pd.read_csv(INPUTS / "stacked_imputations.csv")


def codes(function, *arguments, **options):
    return [
        note.code for note in prepared(function, *arguments, **options).record.diagnostics.warnings
    ]


def test_censored_spells_without_a_time_are_not_dropped_in_silence():
    with warned("lost-rows", "195 of 195 with ended = 0"):
        dq.duration_effect(SPELLS, "weeks_if_ended", "g", event="ended", **QUICK)


def test_losses_are_compared_between_groups_and_sides(survey):
    rng = np.random.default_rng(1)
    survey["y"] = survey["y"].mask(rng.random(600) < 0.05 + 0.3 * survey["g"])
    assert codes(dq.quantile_effect, survey, "y", "g") == ["lost-rows"]
    assert codes(dq.quantile_effect, survey, "y", "c") == []
    survey["score"] = survey["w"] * (2 * survey["g"] - 1)
    assert "lost-rows" in codes(
        dq.discontinuity_effect, survey, "y", "score", cutoff=0, bandwidth=3
    )


def test_rows_outside_the_subset_are_not_lost(survey):
    survey["y"] = survey["y"].mask((survey["c"] == "a") & (survey["g"] == 1))
    assert codes(dq.quantile_effect, survey, "y", "g") == ["lost-rows"]
    assert codes(dq.quantile_effect, survey, "y", "g", subset={"c": ["b", "c"]}) == []


def test_one_school_that_did_not_answer_is_put_down_to_chance(survey):
    survey["school"] = np.arange(600) % 12
    survey["y"] = survey["y"].mask(survey["school"] == 1)
    assert codes(dq.quantile_effect, survey, "y", "g") == ["lost-rows"]
    assert codes(dq.quantile_effect, survey, "y", "g", cluster="school") == []


def test_dropout_gives_both_counts():
    data = pd.read_csv(INPUTS / "dropout.csv")
    with warned("dropout", "152 of 500 with g = 1, against 0 of 500"):
        dq.did_effect(data, "y", "g", "t", cluster="id", **QUICK)


@pytest.mark.parametrize("name", [".imp", "Imputation_", "_mi_m", "copy"])
def test_stacked_imputations_point_to_pool(name):
    data = STACKED.rename(columns={".imp": name})
    with warned("stacked-copies", "pool"):
        dq.quantile_effect(data, "y", "g", **QUICK)
    fits = [dq.quantile_effect(data, "y", "g", subset={name: 1}, **QUICK)]
    assert not fits[0].warnings


def test_pooling_the_copies_gives_the_right_error():
    copies = [table for number, table in STACKED.groupby(".imp") if number]
    pooled = dq.pool(dq.quantile_effect(each, "y", "g", **QUICK) for each in copies)
    errors = [each[:, list(pooled.thresholds).index(4)].std() for each in pooled.draws.values()]
    assert min(abs(error - 0.043) for error in errors) < 0.004


@pytest.mark.parametrize("order", [["y"], ["g", "y"], ["c", "g", "y"]])
def test_a_sorted_table_is_no_stack(survey, order):
    assert codes(dq.quantile_effect, survey.sort_values(order), "y", "g") == []


def test_values_that_differ_by_rounding_error_are_one():
    ages = SPELLS[["exit_age", "entry_age"]]
    for table in (ages, ages.astype("float32")):
        data = SPELLS.assign(years=table["exit_age"] - table["entry_age"])
        fit = dq.duration_effect(data, "years", "g", event="ended", **QUICK)
        assert len(fit.thresholds) == 10
        assert fit.cdf[1].estimate(0.1) == pytest.approx(0.24)


@given(st.lists(st.integers(0, 10**7), min_size=2, max_size=40), st.sampled_from([2, 10, 100]))
def test_values_that_were_typed_stay_apart(whole, parts):
    values = np.array(whole) / parts
    np.testing.assert_array_equal(without_rounding_errors(values), values)


def test_pooling_other_outcomes_warns(survey):
    names = ["PV1MATH", "PV2MATH", "PV1READ"]
    rng = np.random.default_rng(1)
    data = survey.assign(**{name: survey["y"] + rng.integers(2, size=600) for name in names})
    fits = [dq.quantile_effect(data, name, "g", **QUICK) for name in names]
    with allowing():
        dq.pool(fits[:2])
    with warned("other-outcomes"):
        dq.pool(fits)
