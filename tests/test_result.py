"""The result type: its bands, supports, hypotheses and comparisons."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dqlib as dq
from tests.helpers import allowing, assert_same, warned


def noisy(thresholds, spread=0.01, **arguments):
    """A result from known distribution functions, whose draws differ by a normal amount."""
    options = {
        k: arguments.pop(k) for k in ("support", "shape", "quantile_range") if k in arguments
    }
    noise = np.random.default_rng(0).normal(0, spread, (len(arguments), 999, len(thresholds)))
    draws = {
        k: f + z * (np.array(f) < 1) for (k, f), z in zip(arguments.items(), noise, strict=True)
    }
    return dq.from_draws(thresholds, arguments, draws, **options)


@pytest.fixture
def fit(survey):
    return dq.quantile_effect(survey, "y", "g", seed=1)


@pytest.mark.parametrize("weight", [1, 30 * np.pi])
def test_rounding_never_decides_a_tie(weight):
    data = pd.DataFrame({"y": np.arange(100), "w": weight})
    band = dq.quantiles(data, "y", weights="w", draws=50, seed=1).quantile["y"]
    assert band.estimate(0.07) == 6
    assert_array_equal(band.estimate(np.linspace(0.05, 0.95, 91)), np.arange(4, 95))


def test_a_quantile_outside_the_range_is_an_error(fit):
    with pytest.raises(dq.InputError, match=r"0\.05, 0\.95.*0\.99"):
        fit.effects["1 - 0"].lower([0.5, 0.99])


@pytest.mark.parametrize(
    ("support", "lower", "top"),
    [
        (range(31), 11, 30),
        ([0, 10, 17, 20, 25], 17, 25),
        ([0, 10, 20], 20, 20),
        (None, 20, np.inf),  # 4% lie beyond the thresholds, and the band allows more
        ("continuous", 10, np.inf),
    ],
)
def test_ends_round_outward_to_the_support(support, lower, top):
    band = noisy([0, 10, 20], y=[0.2, 0.5, 0.96], support=support).quantile["y"]
    assert (band.lower(0.7), band.upper(0.7), band.upper(0.95)) == (lower, 20, top)


def test_between_thresholds_the_next_one_bounds_the_distribution():
    band = noisy([0, 10, 20], y=[0.2, 0.5, 0.96], support=range(31)).cdf["y"]
    assert band.upper(0.5) == band.upper(0) < band.upper(1) == band.upper(10)
    assert band.lower(9) == band.lower(0)
    assert (band.upper(-1), band.upper(21)) == (0, 1)


def test_a_grid_that_stops_short_warns(survey):
    with warned("short-grid"):
        band = dq.quantiles(survey, "y", thresholds=[0, 1, 2], seed=1).quantile["y"]
    assert band.upper(0.9) == survey["y"].max()


def test_thresholds_between_counts_equal_the_counts(survey):
    halves, whole = (
        dq.quantiles(survey, "y", thresholds=np.arange(7) + h, seed=1) for h in (0.5, 0)
    )
    pd.testing.assert_frame_equal(halves.cdf["y"].table(range(7)), whole.cdf["y"].table(range(7)))
    pd.testing.assert_frame_equal(halves.summary(), whole.summary())


def test_a_continuous_outcome_may_lie_below_a_threshold_of_zero():
    assert noisy([0, 1], y=[0.5, 0.99], support="continuous").quantile["y"].lower(0.1) == -np.inf
    assert noisy([0, 1], y=[0.5, 0.99], support="integers").quantile["y"].lower(0.1) == 0


@pytest.mark.slow
@allowing("extrapolation")
def test_poisson_regression_is_not_clipped_to_the_sample(survey):
    options = {"shift": {"x": 5}, "covariates": "x", "model": "poisson", "seed": 1}
    wide = dq.shift_effect(survey, "y", thresholds=range(40), **options).quantile["shifted"]
    assert survey["y"].max() < wide.estimate(0.9) < 40
    with warned("short-grid"):
        short = dq.shift_effect(survey, "y", **options)
    assert short.quantile["shifted"].upper(0.9) == np.inf
    assert len(short.plot().axes) == 4


def test_sets_have_holes_and_joint_supports_make_more():
    fit = noisy([0, 1, 10], a=[0.5, 0.5, 1], b=[0.5, 0.5, 1])
    assert list(fit.difference("a", "b").values(0.5)) == [-10, -9, -1, 0, 1, 9, 10]
    joint = fit.difference("a", "b", joint_support=[(0, 0), (1, 0), (10, 1)])
    assert list(joint.values(0.5)) == [0, 1, 9]
    assert (joint.lower(0.5), joint.upper(0.5)) == (0, 9)
    with pytest.raises(dq.InputError, match="reject joint_support"):
        fit.difference("a", "b", joint_support=[(1, 0)])


def test_single_precision_scores_give_each_difference_once(survey):
    data = survey.assign(y=((survey["y"] - 2.3) / 1.7).astype(np.float32))
    scores = dq.quantile_effect(data, "y", "g", seed=1).effects["1 - 0"]
    counts = dq.quantile_effect(survey, "y", "g", seed=1).effects["1 - 0"]
    for a in counts.knots:
        assert_allclose(scores.values(a) * 1.7, counts.values(a), atol=1e-5)


def test_typed_thresholds_meet_single_precision_values():
    data = pd.DataFrame({"y": np.repeat([0.1, 0.2, 0.3], 50).astype(np.float32)})
    fit = dq.quantiles(data, "y", thresholds=[0.1, 0.2, 0.3], support=[0.1, 0.2, 0.3], seed=1)
    assert_allclose(fit.estimates["y"], [1 / 3, 2 / 3, 1])


def test_observed_values_do_not_pass_for_a_continuous_support():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=150)})
    with pytest.raises(dq.InputError, match="continuous"):
        dq.quantiles(data, "y", seed=1).quantile["y"].values(0.5)


def test_a_ratio_is_unbounded_where_its_denominator_can_be_zero():
    fit = noisy([0, 2, 4], a=[0.0, 0.1, 1], b=[0.3, 0.8, 1], quantile_range=(0.2, 0.9))
    with warned("unbounded-ratio"):
        ratio = fit.ratio("a", "b")
    assert (ratio.estimate(0.5), ratio.lower(0.3), ratio.upper(0.3)) == (2, 2, np.inf)
    assert np.isnan(ratio.estimate(0.2))
    assert list(ratio.values(0.8)) == [1, 2]
    assert np.isfinite(ratio.plot().get_ylim()).all()


@allowing("falling")
def test_an_empty_intersection_is_reported():
    with pytest.raises(dq.InputError, match=r"'y' empty.*0\.0, 1\.0"):
        noisy([0, 1, 2], y=[0.6, 0.3, 1], shape="intersect")


@pytest.mark.parametrize(("shape", "first"), [("rearrange", 0.3), ("isotonic", 0.45), (0.2, 0.33)])
@allowing("falling")
def test_shapes(shape, first):
    assert noisy([0, 1, 2], y=[0.6, 0.3, 1], shape=shape).cdf["y"].estimate(0) == pytest.approx(
        first
    )


def rejected(fit):
    return set(fit.tests().query("reject")["hypothesis"])


def test_hypotheses_are_decided_on_the_exact_knots():
    fit = noisy([0, 1], spread=1e-5, a=[0.50033, 1], b=[0.50011, 1])
    assert rejected(fit) == {"zero", "constant", "nonpositive"}


@allowing("no-variation", "off-centre")
def test_a_pure_shift_is_constant_even_when_the_range_starts_at_zero():
    fit = noisy([0, 1, 2], spread=0, a=[0.5, 1, 1], b=[0, 0.5, 1], quantile_range=(0, 0.9))
    assert rejected(fit) == {"zero", "nonpositive"}


def test_a_constant_must_avoid_the_holes():
    """The gap is 2 at first, and later 1 or 3."""
    fit = noisy(
        [0, 2, 3, 5], a=[0.5, 1, 1, 1], b=[0, 0.5, 0.8, 1], support={"a": [0, 2], "b": [2, 3, 5]}
    )
    assert list(fit.effects["b - a"].values(0.8)) == [1, 3]
    assert "constant" in rejected(fit.replace(quantile_range=(0.1, 0.9)))


def test_the_p_value_is_where_the_band_starts_to_reject():
    fit = noisy([0, 1], a=[0.54, 1], b=[0.5, 1])
    p = fit.tests().set_index("hypothesis")["p_value"]
    assert 0.01 < p["zero"] < 0.3
    assert "zero" in rejected(fit.replace(level=1 - p["zero"] - 1e-4))
    assert "zero" not in rejected(fit.replace(level=1 - p["zero"] + 1e-4))
    assert p["nonnegative"] == 1
    assert noisy([0, 1], a=[0.9, 1], b=[0.1, 1]).tests()["p_value"].min() == 1 / 1000


def test_replace_equals_a_new_fit(survey, fit):
    options = {"level": 0.8, "quantile_range": (0.2, 0.7), "shape": 0.5, "support": "observed"}
    anew = dq.quantile_effect(survey, "y", "g", seed=1, **options)
    pd.testing.assert_frame_equal(fit.replace(**options).summary(), anew.summary())
    assert anew.critical_value < fit.critical_value
    with pytest.raises(dq.InputError, match="refit"):
        fit.replace(draws=10)


def test_a_result_is_immutable(fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.level = 0.5
    with pytest.raises(ValueError, match="read-only"):
        fit.draws[0][0, 0] = 1
    with pytest.raises(TypeError):
        fit.cdf[0] = None


def test_from_draws_rebuilds_a_fit(fit):
    again = dq.from_draws(fit.thresholds, fit.estimates, fit.draws)
    assert_same(again, fit, "draws")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


@allowing("misfit")  # Poisson regression does not
def test_compare_has_power_and_knows_equal_fits(survey):
    def fit(model, data=survey, seed=1):
        return dq.quantile_effect(data, "y", "g", covariates="c", model=model, seed=seed, draws=199)

    assert (dq.compare(fit("logit"), fit("probit"))["p_value"] == 1).all()  # saturated
    lumpy = survey.assign(y=survey["y"] * (survey["home"] % 2))
    table = dq.compare(fit("logit", lumpy), fit("poisson", lumpy))
    assert list(table["distribution"]) == [0, 1, "jointly"]
    assert (table["p_value"] == 1 / 200).all()
    with pytest.raises(dq.InputError, match="same bootstrap draws"):
        dq.compare(fit("logit"), fit("poisson", seed=2))
    with pytest.raises(dq.InputError, match="same order"):
        dq.compare(fit("logit"), fit("poisson", survey.sort_values("x")))
