"""`compare` needs draws that are paired, and knows when they are."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.sample.sampling import MERGE_FROM
from tests.helpers import warned

SAME = {"draws": 199, "seed": 1}


def effect(data, **options):
    return dq.quantile_effect(data, "y", "g", **SAME | options)


def shuffled_within(data, columns):
    return data.sample(frac=1, random_state=1).sort_values(columns, kind="stable")


@pytest.mark.parametrize("sorted_by", [["g"], ["g", "y"]])
def test_rows_in_another_order_are_refused_although_the_groups_line_up(survey, sorted_by):
    first = survey.sort_values(sorted_by).reset_index(drop=True)
    second = shuffled_within(survey, sorted_by).reset_index(drop=True)
    fits = effect(first, covariates="x"), effect(second, covariates="x", model="probit")
    with pytest.raises(dq.InputError, match="in another order"):
        dq.compare(*fits)


def test_a_saved_result_still_knows_its_order(survey, tmp_path):
    effect(survey.sort_values("g")).save(tmp_path / "fit.dq")
    with pytest.raises(dq.InputError, match="'y' in another order"):
        dq.compare(dq.load(tmp_path / "fit.dq"), effect(shuffled_within(survey, ["g"])))


def test_the_order_within_a_cluster_does_not_matter(survey):
    options = {"cluster": "home", "inference": "refined"}
    ordered = survey.sort_values(["home", "g"])
    raw = effect(ordered, **options)
    adjusted = [
        effect(data, covariates="x", **options)
        for data in (ordered, shuffled_within(survey, ["home", "g"]))
    ]
    pd.testing.assert_frame_equal(*(dq.compare(raw, fit) for fit in adjusted), atol=0.01)


def test_outside_draws_that_are_not_paired_get_a_warning(survey):
    def outside(fit):
        return dq.from_draws(fit.thresholds, fit.estimates, fit.draws)

    raw = effect(survey)
    dq.compare(raw, outside(effect(survey, covariates="x")))
    with warned("unpaired-draws"):
        dq.compare(raw, outside(effect(survey, covariates="x", seed=2)))


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": rng.integers(2, size=MERGE_FROM + 9), "one": 1.0})
    data["c"] = rng.choice(["a", "b"], len(data))
    data["y"] = rng.poisson(2 + (data["c"] == "a")).astype(float)
    data.loc[:4, "y"] = np.nan
    return data


@pytest.mark.slow
@pytest.mark.parametrize("bootstrap", ["bayesian", "empirical"])
def test_a_fit_that_pooled_its_rows_is_compared_as_if_it_had_not(large, bootstrap):
    adjusted = effect(large, covariates="c", bootstrap=bootstrap)
    by_row = effect(large, weights="one", bootstrap=bootstrap)  # weights rule out pools
    found = dq.compare(effect(large, bootstrap=bootstrap), adjusted)
    pd.testing.assert_frame_equal(found, dq.compare(by_row, adjusted))
    with pytest.raises(dq.InputError, match="not on the same"):
        dq.compare(effect(large, bootstrap=bootstrap, seed=2), adjusted)


def test_a_pooled_fit_that_was_saved_says_what_to_do(large, tmp_path):
    effect(large).save(tmp_path / "fit.dq")
    with pytest.raises(dq.InputError, match="fit it again"):
        dq.compare(dq.load(tmp_path / "fit.dq"), effect(large, covariates="c"))
