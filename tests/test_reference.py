"""Agreement with numbers that we did not compute; see reference/README.md."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import dqlib as dq
from dqlib.choices import MODELS
from dqlib.notebook import reading
from dqlib.paper import datasets
from tests.helpers import allowing, reference

ARMS = ("control", "treated")


def test_bands_from_the_authors_draws():
    ref = reference("bands_from_draws")
    estimates, draws = ({arm: ref[arm][part] for arm in ARMS} for part in ("estimate", "draws"))
    fit = dq.from_draws(
        ref["thresholds"],
        estimates,
        draws,
        level=ref["level"],
        quantile_range=ref["quantile_range"],
    )
    a = ref["probabilities"]
    for arm in ARMS:
        assert_array_equal(fit.quantile[arm].estimate(a), ref[arm]["quantile"])
        for end in ("lower", "upper"):
            cdf = getattr(fit.cdf[arm], end)(ref["thresholds"])
            assert_allclose(cdf, ref[arm][f"cdf_{end}"], rtol=0, atol=1e-5)
            assert_array_equal(getattr(fit.quantile[arm], end)(a), ref[arm][f"quantile_{end}"])
    for part, values in ref["effect"].items():
        assert_array_equal(getattr(fit.effects["treated - control"], part)(a), values)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@allowing("misfit")  # Poisson regression does not
def test_every_model_on_the_rand_experiment(model):
    data = sm.datasets.randhie.load_pandas().data
    data["w"] = 1 + np.arange(len(data)) % 3
    options = {"covariates": "physlm + disea + hlthg + hlthf + hlthp", "weights": "w"}
    options |= {"model": model, "thresholds": range(13), "draws": 19, "seed": 1}
    fits = {
        "effect": dq.quantile_effect(data, "mdvis", "idp", **options),
        "decomposition": dq.decompose(data, "mdvis", "idp", reference=1, **options),
    }
    for kind, fit in fits.items():
        for key, values in reference("randhie")[model][kind].items():
            assert_allclose(fit.cdf[key].estimate(range(13)), values, rtol=0, atol=1e-6)


@pytest.mark.slow
@allowing("rows-dropped")
@pytest.mark.parametrize("name", ["poisson", "distribution_regression", "at_least_one_visit"])
@allowing("misfit")  # Poisson regression does not
def test_oregon(oregon, name):
    ref, data = reference("oregon")[name], oregon.table
    settings = datasets.oregon_settings(oregon, "doc_num_mod_12m") | {
        "thresholds": ref["thresholds"]
    }
    if name == "at_least_one_visit":
        data, settings["overlap"] = data[data["doc_num_mod_12m"] > 0], "drop"
    model = "poisson" if name == "poisson" else "poisson_link"
    fit = dq.quantile_effect(data, group="arm", model=model, seed=1, **settings)
    assert fit.n_obs == ref["rows"]
    for arm in ARMS:
        for part, atol in (("estimate", 1e-6), ("lower", 0.006), ("upper", 0.006)):
            ours = getattr(fit.cdf[arm], part)(ref["thresholds"])
            assert_allclose(ours, ref[arm][part], rtol=0, atol=atol)
    effect = fit.effects["treated - control"]
    ours, theirs = reading.above_zero(effect), ref["effect_band_above_zero_on"]
    assert_allclose(ours[:3], theirs[:3], atol=0.006)  # the later ones are as narrow as the noise
    assert bool(reading.below_zero(effect)) == ref["effect_band_below_zero_anywhere"]


def test_oregon_compliers_imply_the_linear_iv_estimate(oregon):
    settings = datasets.oregon_settings(oregon, "doc_num_mod_12m") | {"thresholds": range(31)}
    fit = dq.complier_effect(
        oregon.table,
        treatment="ohp_all_ever_survey",
        instrument="arm",
        draws=50,
        seed=1,
        **settings,
    )
    assert (fit.estimates[0] - fit.estimates[1]).sum() == pytest.approx(0.3141 / 0.2901, abs=0.02)
