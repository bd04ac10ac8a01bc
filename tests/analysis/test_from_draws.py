"""What `from_draws` makes of curves that are no distribution functions, or stop short."""

import numpy as np
import pytest
from scipy import stats

import dqlib as dq
from tests.helpers import warned

MONTHS = np.arange(1, 13)
INFERENCES = pytest.mark.parametrize("inference", ["paper", "refined"])


def fit_of(change=lambda f: f, rate=0.3, **options):
    """A geometric duration, known for twelve months from 2,000 rows."""
    mass = np.diff([0, *stats.geom.cdf(MONTHS, rate), 1])
    draws = np.random.default_rng(1).dirichlet(2000 * mass, 399).cumsum(axis=1)[:, :-1]
    estimate = mass.cumsum()[:-1]
    return dq.from_draws(MONTHS, {"a": change(estimate)}, {"a": change(draws)}, **options)


@INFERENCES
@pytest.mark.parametrize("support", [None, "observed", "integers", "continuous", MONTHS], ids=str)
def test_a_curve_that_stops_short_gives_an_open_end(inference, support):
    with warned("short-grid"):
        band = fit_of(rate=0.07, inference=inference, support=support).quantile["a"]
    assert stats.geom.ppf(0.9, 0.07) == 32
    assert np.isnan(band.estimate(0.9))
    assert 12 <= band.lower(0.9) <= 13
    assert band.upper(0.9) == np.inf
    assert band.lower(0.3) <= stats.geom.ppf(0.3, 0.07) <= band.upper(0.3) < 12


def test_a_listed_support_bounds_a_quantile_that_has_no_estimate():
    with warned("short-grid"):
        band = fit_of(rate=0.07, support=range(1, 61)).quantile["a"]
    assert np.isnan(band.estimate(0.9))
    assert (band.lower(0.9), band.upper(0.9)) == (13, 60)


def test_an_end_is_open_where_only_the_band_stops_short():
    band = fit_of(rate=0.225).quantile["a"]  # it reaches 0.953
    assert (band.estimate(0.95), band.upper(0.95)) == (12, np.inf)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda f: 1 - f, "no-verdict"),
        (lambda f: 1 - f / 20, "no-verdict"),
        (lambda f: f - 0.2 * (MONTHS == 6), "falling"),
        (lambda f: f - 0.48 * (MONTHS == 1), "outside-range"),
        (lambda f: 1.2 * f, "outside-range"),
    ],
)
def test_a_curve_that_is_no_distribution_function_gets_a_warning(change, code):
    with pytest.warns(dq.InferenceWarning):
        assert fit_of(change).warnings[0].code == code


def test_a_slight_dip_or_overshoot_gets_none():
    assert fit_of(lambda f: 1.02 * f - 0.012 * (MONTHS == 12)).warnings == ()


def test_few_degrees_of_freedom_widen_refined_bands_and_warn_of_the_papers():
    many, few = (fit_of(inference="refined", df=df) for df in (None, 11))
    expected = stats.t.isf(stats.norm.sf(many.critical_value), 11)
    assert few.critical_value == pytest.approx(expected)
    with warned("small-sample", naming="11 degrees"):
        few.replace(inference="paper")


@pytest.mark.parametrize("df", [0, -1, np.nan, "11", True])
def test_other_degrees_of_freedom_are_refused(df):
    with pytest.raises(dq.InputError, match="df="):
        fit_of(df=df)
