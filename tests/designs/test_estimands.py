"""What the estimands estimate, and what must not change it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dqlib as dq
from dqlib.choices import BOOTSTRAPS, MODELS
from dqlib.sample import sampling
from tests.helpers import allowing, assert_same, warned

FEW = {"draws": 19, "seed": 1}


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(MODELS), st.integers(0, 1000), st.floats(1e-6, 1e6))
@pytest.mark.slow
def test_order_scale_and_redundancy_change_no_estimate(survey, model, seed, scale):
    options = {"model": model, "weights": "w", **FEW}
    plain = dq.quantile_effect(survey, "y", "g", covariates="x + c", **options)
    shuffled = survey.sample(frac=1, random_state=seed)
    rescaled = survey.assign(w=survey["w"] * scale)
    redundant = survey.assign(z=scale * survey["x"] + 3 * (survey["c"] == "a"), one=1)
    for data, terms in ((shuffled, "x + c"), (rescaled, "x + c"), (redundant, "x + z + c + one")):
        assert_same(
            dq.quantile_effect(data, "y", "g", covariates=terms, **options), plain, atol=1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", BOOTSTRAPS)
@pytest.mark.parametrize("estimand", ["quantiles", "effect"])
@allowing("misfit")  # copies pass for a large sample
def test_copies_within_clusters_leave_the_band_as_wide(survey, scheme, estimand):
    def fit(data, **options):
        options |= {"bootstrap": scheme, "draws": 200, "seed": 1}
        if estimand == "quantiles":
            return dq.quantiles(data, "y", **options)
        return dq.quantile_effect(data, "y", "g", covariates="x", **options)

    copies = pd.concat([survey.assign(id=survey.index)] * 20)
    once = fit(survey)
    assert_same(fit(copies, cluster="id"), once, "draws", atol=1e-4)
    with warned("stacked-copies", "20 copies"):
        unclustered = fit(copies)
    spreads = [next(iter(f.draws.values()))[:, 2].std() for f in (once, unclustered)]
    assert spreads[0] / spreads[1] == pytest.approx(np.sqrt(20), rel=0.25)


def test_replicate_weights_multiply_the_weights_and_skip_dropped_rows(survey):
    replicates = np.random.default_rng(0).exponential(size=(19, 200))[:, survey["home"]]
    data = survey.assign(y=survey["y"].mask(survey.index < 10))
    fit = dq.quantiles(data, "y", weights="w", cluster="home", bootstrap=replicates)
    below = survey["y"].to_numpy()[10:, None] <= fit.thresholds
    weights = (replicates * survey["w"].to_numpy())[:, 10:]
    assert_allclose(fit.draws["y"], weights @ below / weights.sum(axis=1, keepdims=True))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["bayesian", "empirical"])
def test_pooled_rows_draw_like_single_rows(survey, scheme, monkeypatch):
    single = dq.quantile_effect(survey, "y", "g", bootstrap=scheme, draws=4000, seed=1)
    monkeypatch.setattr(sampling, "MERGE_FROM", 1)
    pooled = dq.quantile_effect(survey, "y", "g", bootstrap=scheme, draws=4000, seed=1)
    assert_same(pooled, single)
    assert not np.allclose(pooled.draws[0], single.draws[0])
    assert_allclose(np.cov(pooled.draws[1].T), np.cov(single.draws[1].T), atol=8e-5)


def test_a_drawn_seed_is_recorded(survey):
    first = dq.quantiles(survey, "y", draws=19)
    assert_same(dq.quantiles(survey, "y", draws=19, seed=first.seed), first, "draws", atol=0)


def test_every_model_gets_the_same_weights(survey):
    options = {"covariates": "x", "reference": 0, **FEW}
    logit, poisson = (
        dq.decompose(survey, "y", "g", model=m, **options) for m in ("logit", "poisson")
    )
    assert_allclose(logit.draws[1], poisson.draws[1])


def test_three_groups_and_a_baseline(survey):
    fit = dq.quantile_effect(survey, "y", "c", baseline="b", **FEW)
    assert list(fit.effects) == ["a - b", "c - b"]
    assert fit.cdf["c"].estimate(1) == pytest.approx((survey.query("c == 'c'")["y"] <= 1).mean())


def test_a_decomposition_adds_up_from_the_reference_group(survey):
    fit = dq.decompose(survey, "y", "g", covariates=["x", "c"], reference=1, **FEW)
    a = np.linspace(0.05, 0.95, 200)
    observed, composition, unexplained = (band.estimate(a) for band in fit.effects.values())
    assert_allclose(observed, fit.quantile[1].estimate(a) - fit.quantile[0].estimate(a))
    assert_allclose(
        composition, fit.quantile[1].estimate(a) - fit.quantile["counterfactual"].estimate(a)
    )
    assert_allclose(observed, composition + unexplained)


def test_a_shift_passes_through_transforms_and_interactions(survey):
    terms = "center(x) + I(x**2) + x:c + np.exp(x / 3)"
    fit = dq.shift_effect(survey, "y", shift={"x": 0.5}, covariates=terms, **FEW)
    model = smf.logit(f"below ~ {terms}", survey.assign(below=1 * (survey["y"] <= 2)))
    theirs = model.fit(method="bfgs", gtol=1e-10, maxiter=999, disp=0).predict(
        survey.assign(x=survey["x"] + 0.5)
    )
    assert fit.estimates["shifted"][2] == pytest.approx(theirs.mean(), abs=1e-6)
    assert fit.estimates["observed"][2] == pytest.approx((survey["y"] <= 2).mean())


def test_a_shift_beyond_a_saturated_design_uses_the_link(survey):
    fit = dq.shift_effect(survey, "y", shift={"g": 1}, covariates="g", **FEW)
    model = smf.logit("below ~ g", survey.assign(below=1 * (survey["y"] <= 2))).fit(disp=0)
    assert fit.estimates["shifted"][2] == pytest.approx(model.predict(survey[["g"]] + 1).mean())


def test_compliers_without_covariates_are_wald_ratios(survey):
    data = survey.assign(d=1 * (survey["w"] + survey["g"] > 1.7))
    fit = dq.complier_effect(data, "y", "d", instrument="g", **FEW)
    for state in (0, 1):
        events = pd.DataFrame(
            {"top": data["y"].le(2) & data["d"].eq(state), "bottom": data["d"].eq(state)}
        )
        moved = events.groupby(data["g"]).mean().diff().iloc[1]
        assert fit.estimates[state][2] == pytest.approx(moved["top"] / moved["bottom"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logit", "poisson_link"])
def test_with_full_compliance_compliers_are_everyone(survey, model):
    options = {"covariates": "x", "weights": "w", "cluster": "home", "model": model, **FEW}
    compliers = dq.complier_effect(
        survey.assign(d=survey["g"]), "y", "d", instrument="g", **options
    )
    assert_same(compliers, dq.quantile_effect(survey, "y", "g", **options), "draws", atol=1e-6)


def test_a_weak_first_stage_warns(survey):
    with warned("weak-first-stage"):
        dq.complier_effect(survey.assign(d=survey["w"] > 1), "y", "d", instrument="g", seed=1)


def test_missing_values_are_counted_by_column(survey):
    data = survey.astype({"home": float})
    data.loc[:2, "x"], data.loc[2:3, "w"], data.loc[9, "home"], data.loc[20, "w"] = (
        None,
        None,
        None,
        0,
    )
    options = {"covariates": "x", "weights": "w", "cluster": "home", **FEW}
    fit = dq.quantile_effect(data, "y", "g", **options)
    assert dict(fit.dropped) == {
        "missing x": 3,
        "missing w": 2,
        "missing home": 1,
        "zero weight in w": 1,
    }
    assert fit.n_obs == 594
    assert_same(
        fit, dq.quantile_effect(data.drop([0, 1, 2, 3, 9, 20]), "y", "g", **options), "draws"
    )


def test_overlap_raises_or_drops(survey):
    data = survey.assign(c=survey["c"].mask(survey.index.isin([1, 3, 5]), "rare"))
    with pytest.raises(dq.InputError, match=r"'c' \(at 'c\[rare\]'\): 3 rows"):
        dq.quantile_effect(data, "y", "g", covariates="x + c", **FEW)
    with warned("rows-dropped", naming="3 rows"):
        fit = dq.quantile_effect(data, "y", "g", covariates="x + c", overlap="drop", **FEW)
    assert_same(fit, dq.quantile_effect(data.drop([1, 3, 5]), "y", "g", covariates="x + c", **FEW))
    assert dq.decompose(data, "y", "g", covariates="x + c", reference=1, **FEW).n_obs == 600


def test_overlap_sees_a_relation_that_holds_in_one_group_alone(survey):
    data = survey.assign(z=2 * survey["x"] + (survey.index == 1))
    with pytest.raises(dq.InputError, match=r"No overlap in '[xz]'.*: 1 rows"):
        dq.quantile_effect(data, "y", "g", covariates=["x", "z", "w"], **FEW)


@pytest.mark.parametrize(
    ("terms", "model"), [("rare", "logit"), ("rare + x", "logit"), ("rare + x", "poisson")]
)
def test_a_category_lost_in_a_draw_is_reported_once(survey, terms, model):
    data = survey.assign(rare=survey.index < 4)
    with warned("lost-category") as caught:
        fit = dq.quantile_effect(
            data, "y", "g", covariates=terms, model=model, bootstrap="empirical", draws=100, seed=1
        )
    assert len(caught) == 1
    assert np.abs(fit.draws[0] - fit.estimates[0]).max() < 0.15


def test_the_compliers_baseline_decides_the_sign(survey):
    took = np.where(survey["w"] + survey["g"] > 1.7, "enrolled", "not enrolled")
    data = survey.assign(took=took, y=survey["y"] + 5 * (took == "enrolled"))
    fit = dq.complier_effect(data, "y", "took", instrument="g", baseline="not enrolled", **FEW)
    assert fit.effects["enrolled - not enrolled"].lower(0.5) > 0


def test_a_shift_beyond_the_data_warns(survey):
    with warned("extrapolation", naming="100%"):
        dq.shift_effect(survey, "y", shift={"W": 2}, covariates="w", **FEW)


def test_unordered_answers_are_listed(survey):
    with pytest.raises(dq.InputError, match=r"no order: 'a', 'b', 'c'.*--order"):
        dq.quantiles(survey, "c")


def test_the_first_stage_is_among_the_diagnostics(survey):
    taken = np.where(survey.index % 5 < 3, survey["g"], survey["x"] > 0)
    fit = dq.complier_effect(
        survey.assign(d=taken), "y", "d", instrument="g", draws=999, seed=1, inference="refined"
    )
    ols = sm.OLS(taken, sm.add_constant(survey["g"])).fit(cov_type="HC1")
    found = fit.diagnostics().query("check == 'first stage'")
    assert found["passed"].all()
    assert list(found["value"]) == [
        pytest.approx(ols.params["g"]),
        pytest.approx(ols.bse["g"], rel=0.15),
    ]
