"""Draws that miss their estimate are reported, and draws that are merely wild are not."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")


def complaints(fit):
    return " ".join(warning for warning in fit.warnings if "not centred" in warning)


def test_weights_that_count_twice_are_named(survey):
    survey["w"] = 1 + survey["y"]
    counts = np.random.default_rng(1).poisson(size=(200, len(survey)))
    twice = dq.quantiles(survey, "y", weights="w", bootstrap=counts * survey["w"].to_numpy())
    assert "they count twice" in complaints(twice)
    assert not complaints(dq.quantiles(survey, "y", weights="w", bootstrap=counts))


def test_draws_under_the_wrong_name_are_reported(survey):
    fit = dq.quantile_effect(survey, "y", "g", draws=200, seed=1)
    swapped = dq.from_draws(fit.thresholds, fit.estimates, {0: fit.draws[1], 1: fit.draws[0]})
    assert "under the same name" in complaints(swapped)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_useless_instrument_and_few_draws_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    taste = rng.normal(size=301)
    data = pd.DataFrame({"z": np.arange(301) % 2, "d": taste > 0, "y": rng.poisson(np.exp(taste))})
    assert not complaints(dq.complier_effect(data, "y", "d", instrument="z", draws=99, seed=seed))
    assert not complaints(dq.quantiles(data.assign(y=taste), "y", draws=19, seed=seed))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["bayesian", "empirical"])
def test_a_thin_model_raises_no_alarm(survey, scheme):
    options = {"covariates": "c * (x + w)", "bootstrap": scheme, "draws": 99, "seed": 1}
    assert not complaints(dq.quantile_effect(survey[:70], "y", "g", **options))
