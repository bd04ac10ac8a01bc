"""Estimates and single draws against statsmodels' GLM, where the design is at its worst."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import dqlib as dq
from benchmarks.baselines import full_rank, glm_average
from dqlib.choices import MODELS
from dqlib.estimators import poisson
from dqlib.estimators.solver import links, newton, refit
from dqlib.estimators.solver.basis import TABLE_BUDGET, Basis
from tests.helpers import allowing, assert_same
from tests.release.calls import people

TERMS = "C(staff) + low + high + age + I(age**2) + I(age**3) + I(age**4) + I(age**5)"


@pytest.fixture(scope="module")
def awkward():
    """Uneven and separated dummies, a full dummy set and a raw fifth-degree polynomial."""
    rng, n = np.random.default_rng(5), 4000
    staff = rng.choice(30, n, p=(share := 0.86 ** np.arange(30)) / share.sum())
    staff[:60] = np.arange(60) // 2
    data = pd.DataFrame({"g": np.arange(n) % 2, "staff": staff, "age": rng.integers(14, 46, n)})
    data["low"] = 1 * (rng.random(n) < 0.4 + 0.2 * data["g"])
    data["high"] = 1 - data["low"]
    latent = rng.logistic(size=n) + 0.03 * data["age"] - data["low"] + rng.normal(0, 0.5, 30)[staff]
    data["y"] = np.digitize(latent, [-3, -1, 0.5, 2, 4])
    powers = data[["age"]].to_numpy(float) ** np.arange(6)
    return data, np.column_stack([powers, data[["low", "high"]], np.eye(30)[staff]])


@pytest.mark.parametrize("model", ["logit", "probit", "cloglog", "linear"])
@pytest.mark.slow
def test_estimates_and_draws_are_refits(awkward, model):
    data, x = awkward
    replicates = np.random.default_rng(0).exponential(size=(64, len(data)))
    fit = dq.decompose(
        data, "y", "g", covariates=TERMS, reference=0, model=model, bootstrap=replicates
    )
    draws, fitted = fit.draws["counterfactual"], data["g"].to_numpy() == 0
    assert (data[fitted].groupby("staff")["y"].min() > 0).any()  # separation is present
    for j in (0, 2, 4):
        below = data["y"].to_numpy() <= j
        theirs = [
            glm_average(full_rank(x, fitted), below, fitted, weights, model)
            for weights in (np.ones(len(data)), *replicates[:4])
        ]
        assert fit.estimates["counterfactual"][j] == pytest.approx(theirs[0], abs=1e-6)
        assert_allclose(draws[:4, j], theirs[1:], rtol=0, atol=min(1e-4, 0.05 * draws[:, j].std()))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_draw_is_the_estimate_under_its_weights(survey, model):
    replicates = np.random.default_rng(0).poisson(1, size=(19, len(survey)))
    options = {"covariates": "x + c", "model": model, "thresholds": [1, 2, 3, 6]}
    fit = dq.quantile_effect(survey, "y", "g", weights="w", bootstrap=replicates, **options)
    for b in range(3):
        data = survey.assign(w=survey["w"] * replicates[b])
        anew = dq.quantile_effect(data, "y", "g", weights="w", draws=19, seed=1, **options)
        assert_allclose(fit.draws[1][b], anew.estimates[1], rtol=0, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@allowing("misfit")  # the draws barely vary
def test_the_multiplier_bootstrap_is_the_derivative_of_the_refit(survey, model, monkeypatch):
    from dqlib.resampling.bootstrap import Bootstrap

    original = Bootstrap.weights
    monkeypatch.setattr(Bootstrap, "weights", lambda *args: 1 + (original(*args) - 1) / 400)
    monkeypatch.setattr(refit, "RELATIVE_TOLERANCE", 1e-5)
    options = {"covariates": "x + c", "model": model, "weights": "w", "cluster": "home", "seed": 1}
    fits = [
        dq.quantile_effect(survey, "y", "g", bootstrap=scheme, draws=19, **options)
        for scheme in ("multiplier", "bayesian")
    ]
    assert fits[0].draws[0][:, 2].std() > 5e-5
    assert_same(*fits, "draws", atol=2.5e-6)


def test_unfinished_draws_go_to_the_exact_solver(survey, monkeypatch):
    options = {"covariates": "x + c", "draws": 40, "seed": 1}
    fast = dq.quantile_effect(survey, "y", "g", **options)
    monkeypatch.setattr(refit, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(newton, "NARROW_ITERATIONS", 1)
    assert_same(dq.quantile_effect(survey, "y", "g", **options), fast, "draws", atol=3e-5)


def test_a_failed_fit_is_counted_and_reported_once(survey, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(dq.InferenceWarning) as caught:
        fit = dq.quantile_effect(survey, "y", "g", covariates="x", draws=19, seed=1)
    assert ["did not converge: 12 on the sample" in str(w.message) for w in caught].count(True) == 1
    assert any("did not converge" in note for note in fit.notes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_rounding_does_not_pick_the_peak_of_a_cauchit_draw():
    """Eleven rows of one group lie above 6. The nudges are of the size of single precision."""
    data, rng = people(), np.random.default_rng(0)
    options = {"covariates": "age + region", "model": "cauchit", "thresholds": [1, 6]}
    options |= {"weights": "w", "draws": 199, "seed": 11}
    plain, *nudged = (
        dq.quantile_effect(data.assign(w=w), "visits", "insured", **options)
        for w in (1.0, *rng.normal(1, 1e-7, size=(3, len(data))))
    )
    for fit in nudged:
        assert_same(fit, plain, "draws", atol=1e-4)


@pytest.mark.parametrize(
    ("model", "thresholds", "warns"),
    [("cauchit", [1, 6], True), ("cauchit", [1, 2], False), ("logit", [1, 6], False)],
)
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_a_likelihood_that_may_have_several_peaks_is_reported(model, thresholds, warns):
    options = {"covariates": "age + region", "model": model, "thresholds": thresholds}
    fit = dq.quantile_effect(people(), "visits", "insured", draws=19, seed=1, **options)
    assert any("several peaks in 1 of the" in note for note in fit.warnings) == warns


def test_the_cauchit_link_in_its_far_tails():
    link, index = links.LINKS["cauchit"], np.array([-1e12, -3, 0, 0.5, 1e12])
    one, zero, law = np.ones(5), np.zeros(5), stats.cauchy
    assert_allclose(link.log_likelihood(index, one, one), law.logcdf(index), atol=1e-15)
    assert_allclose(link.score(index, one, one)[0], law.pdf(index) / law.cdf(index))
    assert_allclose(link.score(index, zero, one)[0], -law.pdf(index) / law.sf(index))


@pytest.mark.parametrize("count", [0, 3, 400])
def test_the_poisson_link_in_its_far_tails(count):
    link, one, zero = links.link_at("poisson_link", count), np.ones(3), np.zeros(3)
    rates = (count + 1) * np.array([0.3, 1, 2])
    index = links.poisson_index(count, np.log(rates))
    assert_allclose(link.mean(index), stats.poisson.cdf(count, rates))
    assert_allclose(
        link.log_likelihood(index, zero, one), stats.poisson.logsf(count, rates), atol=1e-12
    )
    far = links.poisson_index(count, np.log([1e4]))
    terms = stats.poisson.logpmf(np.arange(count + 1), 1e4)
    assert_allclose(
        link.log_likelihood(far, one[:1], one[:1]), np.logaddexp.reduce(terms), rtol=1e-6
    )


def refits(data, x, below, replicates, model="logit"):
    fitted = data["g"].to_numpy() == 0
    return [glm_average(full_rank(x, fitted), below, fitted, w, model) for w in replicates]


@pytest.mark.slow
@pytest.mark.parametrize("categories", [3, 40], ids=["narrow", "wide"])
def test_a_draw_started_from_the_threshold_before_is_still_a_refit(categories):
    rng, n = np.random.default_rng(1), 2400
    data = pd.DataFrame({"g": np.arange(n) % 2, "x": rng.normal(size=n)})
    data["c"] = rng.integers(categories, size=n)
    data["y"] = data["x"] + 0.5 * np.sin(data["c"]) + rng.logistic(size=n)
    x = np.column_stack([data["x"], np.eye(categories)[data["c"]]])
    thresholds = data["y"].quantile(np.r_[0.02:0.1:0.01, 0.5:0.6:0.02, 0.95]).to_numpy()
    replicates = rng.exponential(size=(19, n))
    options = {"covariates": "x + C(c)", "reference": 0, "thresholds": thresholds}
    fit = dq.decompose(data, "y", "g", bootstrap=replicates, quantile_range=(0.1, 0.9), **options)
    for j in (1, 7, 12, 13):
        theirs = refits(data, x, data["y"].to_numpy() <= thresholds[j], replicates[:3])
        assert_allclose(fit.draws["counterfactual"][:3, j], theirs, rtol=0, atol=2e-5)


@pytest.mark.parametrize(("model", "repeats"), [("logit", True), ("poisson_link", False)])
def test_a_threshold_at_which_no_row_changes_side(survey, model, repeats):
    data = survey.assign(y=survey["y"].mask((survey["y"] == 3) & (survey["g"] == 0), 4))
    options = {"covariates": "x + c", "model": model, "draws": 19, "seed": 1}
    fit = dq.quantile_effect(data, "y", "g", **options)
    alone = dq.quantile_effect(data, "y", "g", thresholds=[3, 6], **options)
    assert np.array_equal(fit.draws[0][:, 2], fit.draws[0][:, 3]) == repeats
    for group in (0, 1):
        assert fit.estimates[group][3] == pytest.approx(alone.estimates[group][0], abs=1e-9)
        assert_allclose(fit.draws[group][:, 3], alone.draws[group][:, 0], rtol=0, atol=3e-5)


def test_the_jackknife_gets_refits_that_bear_its_magnification(awkward, monkeypatch):
    options = {"covariates": TERMS, "reference": 0, "bootstrap": "jackknife", "seed": 1}
    options |= {"thresholds": [2, 5], "draws": 99}
    fast = dq.decompose(awkward[0], "y", "g", **options)
    monkeypatch.setattr(refit, "MAX_ITERATIONS", 0)
    assert_same(dq.decompose(awkward[0], "y", "g", **options), fast, "draws", atol=1e-5)


def test_the_next_step_of_a_draw_is_short_whichever_way_it_points(awkward, monkeypatch):
    """Heavy weights make a standard error large, so that the goal in probability decides."""
    data = awkward[0].assign(w=np.random.default_rng(0).lognormal(sigma=1.5, size=4000))
    options = {"covariates": TERMS, "reference": 0, "weights": "w", "seed": 1, "draws": 199}
    options |= {"thresholds": [1, 2, 3], "quantile_range": (0.4, 0.6)}
    fast = dq.decompose(data, "y", "g", **options)
    monkeypatch.setattr(refit, "MAX_ITERATIONS", 0)
    exact = dq.decompose(data, "y", "g", **options)
    assert np.std(fast.draws["counterfactual"] - exact.draws["counterfactual"]) < 2e-6


@pytest.mark.parametrize("budget", [0, TABLE_BUDGET], ids=["one by one", "tabulated"])
@pytest.mark.parametrize("dummies", [0, 1, 12])
def test_cross_products_and_their_equations(budget, dummies, monkeypatch):
    monkeypatch.setattr("dqlib.estimators.solver.basis.TABLE_BUDGET", budget)
    monkeypatch.setattr("dqlib.estimators.solver.basis.CHUNK_BUDGET", 64)
    rng, n = np.random.default_rng(2), 2500
    rare = np.hstack([np.eye(9)[rng.integers(9, size=n), 1:], rng.random((n, 4)) < 0.05])
    rare, dense = rare[:, :dummies], rng.normal(size=(n, 3))
    x, weights = np.hstack([rare, dense]), rng.exponential(size=(n, 5))
    basis, right = Basis(sparse.csr_array(rare), dense), rng.normal(size=(x.shape[1], 5))
    grams = np.einsum("ij,ib,ik->bjk", x, weights, x)
    assert_allclose(basis.products.gram(weights), grams, atol=1e-9)
    assert_allclose(
        basis.products.solve(weights, right).T, np.linalg.solve(grams, right.T[..., None])[..., 0]
    )


@pytest.mark.parametrize("far", [-900.0, 60.0, 900.0])
def test_newton_returns_from_far_on_the_wrong_side(far):
    basis = Basis(sparse.csr_array([[1.0], [0.0]]), np.ones((2, 1)))
    events, total = np.array([[1.0], [30.0]]), np.array([[4.0], [50.0]])
    start = np.array([[far], [0.0]])
    beta, failed = newton.newton(basis, links.LINKS["logit"], events, total, start)
    assert not failed.any()
    assert_allclose(special.expit(basis @ beta), events / total)


@pytest.mark.parametrize("mixture", [poisson._by_summing, poisson._by_link])
def test_a_mixture_of_poisson_variables(mixture):
    rng, counts = np.random.default_rng(3), np.array([0, 1, 7, 40, 550])
    log_rate = rng.uniform(-6, poisson.LARGEST_LOG_RATE, size=(700, 200))
    shares = rng.dirichlet(np.ones(700), size=200).T
    theirs = (shares * stats.poisson.cdf(counts[:, None, None], np.exp(log_rate))).sum(axis=1)
    assert_allclose(mixture(counts, log_rate, shares), theirs, rtol=0, atol=1e-6)
