"""The default grid: fine enough that it costs a band little, and honest when it rounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqlib as dq
from tests.helpers import prepared


def normal_rows(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.normal(size=n), "x": rng.normal(size=n), "g": np.arange(n) % 2})


def grid(n, **options):
    return prepared(dq.quantile_effect, normal_rows(n), "y", "g", **options).thresholds


def rounds(fit):
    return any("rounded up to a grid" in note for note in fit.notes)


def test_without_covariates_the_estimates_are_the_samples_quantiles():
    data, a = normal_rows(2000), np.linspace(0.051, 0.949, 50)
    fit = dq.quantiles(data, "y", draws=19, seed=1)
    theirs = np.quantile(data["y"], a - 1e-10, method="inverted_cdf")
    assert list(fit.quantile["y"].estimate(a)) == list(theirs)
    assert not rounds(fit)


def test_a_large_samples_band_is_near_its_asymptotic_width():
    n = 200_000
    fit = dq.quantiles(normal_rows(n), "y", draws=99, seed=1)
    a, band = np.linspace(0.4, 0.6, 41), fit.quantile["y"]
    ideal = 2 * fit.critical_value * 0.5 / np.sqrt(n) / stats.norm.pdf(0)
    assert np.mean(band.upper(a) - band.lower(a)) < 1.15 * ideal
    assert rounds(fit)


def test_with_covariates_the_grid_grows_with_the_sample():
    assert [len(grid(n, covariates="x")) for n in (400, 2500, 40_000)] == [99, 99, 399]


def test_the_default_grid_stays_within_the_size_limits():
    assert 99 < len(grid(3000, draws=100_000)) <= 250


@pytest.mark.parametrize(
    ("thresholds", "is_rounded"),
    [([0, 2, 4, 6], True), (3, True), (range(7), False), (np.arange(7) + 0.5, False)],
)
def test_a_note_says_whether_estimates_are_rounded(survey, thresholds, is_rounded):
    options = {"quantile_range": (0.2, 0.7), "draws": 19, "seed": 1}
    assert rounds(dq.quantiles(survey, "y", thresholds=thresholds, **options)) == is_rounded
