"""Sums by class from the weights of units, and what the draws of few units lack."""

import numpy as np
import pytest

from dqlib.estimators.totals import Totals
from dqlib.resampling.bootstrap import Bootstrap


def bootstrap(unit, scheme="bayesian", refits=3):
    return Bootstrap(scheme=scheme, unit=unit, n_units=unit.max() + 1, refits=refits, seed=1)


@pytest.mark.parametrize("units", [4, 200], ids=["dense", "sparse"])
def test_totals_are_the_sums_over_rows(units):
    rng = np.random.default_rng(0)
    values, (a, b) = rng.normal(size=200), rng.integers([[3], [9]], size=(2, 200))
    resampling = bootstrap(np.arange(200) % units)
    weights = resampling.weights(range(3))
    expected = np.zeros((3, 9, 3))
    np.add.at(expected, (a, b), values[:, None] * weights[resampling.unit])
    np.testing.assert_allclose(Totals.of(values, (a, b), (3, 9), resampling)(weights), expected)


@pytest.mark.parametrize("scheme", ["bayesian", "empirical"])
def test_the_shortfall_is_what_the_draws_of_a_mean_lack(scheme):
    values = np.array([0.0, 1, 1, 3, 4, 9])
    resampling = bootstrap(np.arange(6), scheme, refits=6000)
    weights = resampling.weights(range(6000))
    variance = np.var(values @ weights / weights.sum(axis=0)) * resampling.small_sample_correction(
        6
    )
    assert variance == pytest.approx(values.var(ddof=1) / 6, rel=0.06)
