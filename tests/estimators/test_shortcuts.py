"""Where a draw is cheaper than its definition: in the far tails, and on very many rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dqlib as dq
from dqlib.estimators.linearised import far_from_range
from dqlib.sample.sampling import MERGE_FROM


@pytest.fixture(scope="module")
def fits():
    """One long-tailed sample on the default grid, with every draw a refit, and with none."""
    rng, n = np.random.default_rng(4), 6000
    data = pd.DataFrame({"g": np.arange(n) % 2, "x": rng.integers(8, size=n)})
    data["y"] = rng.poisson(
        np.exp(1.5 + 0.1 * data["x"] + 0.3 * data["g"]) * rng.gamma(6, 1 / 6, n)
    )

    def fit(**options):
        options |= {"covariates": "x", "quantile_range": (0.3, 0.8), "draws": 299, "seed": 1}
        return dq.quantile_effect(data, "y", "g", **options)

    default = fit()
    return default, fit(thresholds=default.thresholds), fit(bootstrap="multiplier")


def agree(a, b, tolerance):
    """The thresholds at which all draws of two fits do."""
    return np.all([np.abs(a.draws[g] - b.draws[g]).max(axis=0) < tolerance for g in (0, 1)], axis=0)


@pytest.mark.slow
def test_only_draws_far_outside_the_range_are_linearised(fits):
    default, named, multiplier = fits
    estimates = np.array(list(default.estimates.values()))
    refitted, linearised = agree(default, named, 2e-5), agree(default, multiplier, 1e-7)
    assert (refitted | linearised).all()
    near = (estimates.max(axis=0) > 0.28) & (np.r_[0, estimates.min(axis=0)[:-1]] < 0.82)
    assert refitted[near].all()
    assert not linearised[near].any()
    assert linearised[0]
    assert linearised[estimates.min(axis=0) > 0.9].all()
    assert not agree(named, multiplier, 1e-7)[estimates.max(axis=0) < 0.99].any()


@pytest.mark.parametrize("inference", ["paper", "refined"])
def test_linearised_tails_change_no_band(fits, inference):
    default, named = (fit.replace(inference=inference) for fit in fits[:2])
    assert default.critical_value == pytest.approx(named.critical_value, abs=1e-3)
    pd.testing.assert_frame_equal(default.summary(), named.summary())
    pd.testing.assert_frame_equal(default.tests(), named.tests(), atol=1e-3)


def test_a_wider_range_finds_draws_that_are_as_good(fits):
    default, named = (fit.replace(quantile_range=(0.03, 0.98)) for fit in fits[:2])
    assert default.critical_value == pytest.approx(named.critical_value, rel=0.02)
    inside = named.estimates[1] < 0.99
    assert_allclose(*(fit.draws[1].std(axis=0)[inside] for fit in (default, named)), rtol=0.02)


def test_a_threshold_is_far_only_if_it_is_far_for_every_distribution():
    early = [0.001, 0.002, 0.01, 0.5, 0.99, 1, 1, 1, 1, 1]
    late = [0, 0, 0, 0, 0.001, 0.5, 0.92, 0.93, 0.99, 1]
    estimates, errors = np.array([early, late]), np.full((2, 10), 1e-4)
    assert list(np.flatnonzero(far_from_range(estimates, errors, (0.1, 0.9)))) == [0, 1, 7, 8, 9]
    errors[1, 6] = 0.01  # within four errors of the range, and so is the next threshold
    assert list(np.flatnonzero(far_from_range(estimates, errors, (0.1, 0.9)))) == [0, 1, 9]
    assert not far_from_range(estimates, errors, (0, 1)).any()


@pytest.fixture(scope="module")
def many_rows():
    return pd.DataFrame({"y": np.random.default_rng(5).normal(size=MERGE_FROM)})


@pytest.mark.parametrize("decimals", [12, 4], ids=["distinct", "tied"])
def test_on_a_counted_grid_each_value_keeps_its_own_gamma_weight(many_rows, decimals):
    data = many_rows.round(decimals)
    fit = dq.quantiles(data, "y", thresholds=30, draws=19, seed=3)
    values, sizes = np.unique(data["y"], return_counts=True)
    weights = np.random.default_rng(np.random.SeedSequence(3, spawn_key=(7,))).standard_gamma(sizes)
    expected = (weights.cumsum() / weights.sum())[np.searchsorted(values, fit.thresholds)]
    assert_allclose(fit.draws["y"][7], expected, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["bayesian", "empirical"])
def test_rows_pooled_between_thresholds_vary_like_a_brownian_bridge(many_rows, scheme):
    fit = dq.quantiles(many_rows, "y", bootstrap=scheme, draws=1500, seed=3)
    assert len(fit.thresholds) > 1900
    cdf, draws = fit.estimates["y"][100::400], fit.draws["y"][:, 100::400]
    at = fit.thresholds[100::400]
    assert_allclose(cdf, (many_rows.to_numpy() <= at).mean(axis=0))
    bridge = np.minimum.outer(cdf, cdf) - np.outer(cdf, cdf)
    assert_allclose(MERGE_FROM * np.cov(draws.T), bridge, rtol=0.1, atol=0.015)
