"""Averages, superiority and shares, against plain means, Mann-Whitney's U and weighted counts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dqlib as dq
from dqlib.bands.binned import Bins, superiority, undecided_pairs
from dqlib.bands.support import Support
from dqlib.errors import InputError
from tests.helpers import ROOT, warned

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.errors.InferenceWarning")
QUICK = {"draws": 199, "seed": 1}
ENDS = ["estimate", "lower", "upper"]


def table(kind="count", n=300):
    rng = np.random.default_rng(5)
    g, x = np.arange(n) % 2, rng.normal(size=n)
    z = 0.4 * g + 0.5 * x + rng.normal(size=n)
    y = {"count": np.floor(np.exp(z)), "amount": np.exp(z), "halves": np.round(2 * z) / 2}[kind]
    return pd.DataFrame({"y": y, "g": g, "x": x, "w": rng.uniform(0.5, 3, n)})


def fit_of(data, **options):
    return dq.quantile_effect(data, "y", "g", **QUICK | options)


def width(rows):
    return (rows["upper"] - rows["lower"]).to_numpy()


def two_samples(first, second):
    return pd.DataFrame({"y": [*first, *second], "g": [0] * len(first) + [1] * len(second)})


@pytest.mark.parametrize("kind", ["count", "amount", "halves"])
def test_the_whole_range_is_the_weighted_difference_of_means(kind):
    data = table(kind)
    means = [np.average(rows.y, weights=rows.w) for _, rows in data.groupby("g")]
    found = fit_of(data, weights="w").averages((0, 1))
    assert list(found) == ["effect", "low", "high", *ENDS]
    assert found["estimate"].item() == pytest.approx(means[1] - means[0], abs=1e-10)


@pytest.mark.parametrize("kind", ["count", "amount"])
def test_a_central_range_is_a_difference_of_trimmed_means(kind):
    data = table(kind)
    a, b = (stats.trim_mean(rows.y, 0.1) for _, rows in data.groupby("g"))
    fit = fit_of(data, quantile_range=(0.4, 0.6))  # a range may reach outside it
    assert fit.averages([(0.1, 0.9)])["estimate"].item() == pytest.approx(b - a)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(*[st.lists(st.integers(-3, 9), min_size=3, max_size=12)] * 2)
def test_any_two_samples_give_mann_whitney_and_counts(first, second):
    data = two_samples([*first, 10], second)
    fit = fit_of(data, draws=39)
    u = stats.mannwhitneyu(second, [*first, 10]).statistic / len(second) / (len(first) + 1)
    assert fit.superiority()["estimate"].item() == pytest.approx(u)
    shares = fit.shares()
    counted = pd.crosstab(data.g, data.y, normalize="index").to_numpy()
    np.testing.assert_allclose(
        shares["estimate"], [*counted.flat, *(counted[1] - counted[0])], atol=1e-12
    )
    for rows in (shares, fit.superiority(), fit.averages()):
        assert (rows["lower"] <= rows["estimate"] + 1e-12).all()
        assert (rows["estimate"] <= rows["upper"] + 1e-12).all()


def test_weighted_superiority_and_shares():
    data = table()
    fit = fit_of(data, weights="w")
    b, a = (rows for _, rows in data.groupby("g"))
    wins = (np.sign(np.subtract.outer(a.y.to_numpy(), b.y.to_numpy())) + 1) / 2
    expected = np.average(wins, weights=np.outer(a.w, b.w))
    assert fit.superiority()["estimate"].item() == pytest.approx(expected)
    shares = fit.shares().query("name == '1' and estimate > 0").set_index("value")["estimate"]
    np.testing.assert_allclose(shares, a.groupby("y").w.sum() / a.w.sum())


def test_in_a_large_sample_the_interval_of_the_means_is_welchs():
    data = table("halves", 4000)
    welch = stats.ttest_ind(data.y[data.g == 1], data.y[data.g == 0], equal_var=False)
    found = fit_of(data, draws=2000).averages((0, 1))
    assert width(found) == pytest.approx(np.ptp(welch.confidence_interval()), rel=0.08)


@pytest.mark.parametrize("bootstrap", ["bayesian", "jackknife"])
def test_with_few_clusters_it_is_the_t_interval_of_their_means(bootstrap):
    rng = np.random.default_rng(2)
    cluster = np.repeat(np.arange(12), 200)
    data = pd.DataFrame({"c": cluster, "g": cluster % 2})
    data["y"] = np.round(0.3 * rng.normal(size=12)[cluster] + rng.normal(size=len(data)), 1)
    means = data.groupby(["g", "c"]).y.mean()
    error = np.sqrt(means.groupby("g").var().sum() / 6)
    found = fit_of(data, cluster="c", bootstrap=bootstrap, draws=2000).averages((0, 1))
    assert 0.97 < width(found) / (2 * stats.t(5).ppf(0.975) * error) < 1.25


def test_the_intervals_of_a_table_are_wider_than_each_alone():
    fit = fit_of(table("amount"))
    ranges = [(0.1, 0.3), (0.4, 0.6), (0.7, 0.9)]
    alone = np.concatenate([width(fit.averages(each)) for each in ranges])
    assert (width(fit.averages(ranges)) > 1.1 * alone).all()
    assert (width(fit.replace(level=0.8).averages(ranges)) < width(fit.averages(ranges))).all()


def test_a_value_that_one_group_lacks_is_not_impossible():
    fit = fit_of(two_samples([0] * 50, [0] * 49 + [1]), draws=2000)
    assert fit.effect_size()["lower"].item() < -0.04
    # The variance of the draws, and half the square of what one more row would change.
    lower = 0.02 - stats.t(49).ppf(0.975) * np.sqrt(0.02 * 0.98 / 49 + (1 / 51) ** 2 / 2)
    assert fit.averages((0, 1))["lower"].item() == pytest.approx(lower, abs=0.002)
    assert fit.superiority()["lower"].item() == pytest.approx(0.5 + lower / 2, abs=0.001)
    empty = fit.shares().query("name == '0' and value == 1")
    assert empty["upper"].item() >= stats.binomtest(0, 51).proportion_ci().high


@pytest.mark.parametrize(
    ("quantile_range", "cuts"),
    [((0.05, 0.95), [0.05, 0.25, 0.75, 0.95]), ((0.3, 0.9), [0.3, 0.5, 0.7, 0.9])],
)
def test_the_usual_ranges_split_the_quantile_range(quantile_range, cuts):
    fit = fit_of(table(), quantile_range=quantile_range)
    found = fit.averages()
    assert [*found["low"], found["high"].iloc[-1]] == cuts
    overall = np.average(found["estimate"], weights=np.diff(cuts))
    assert overall == pytest.approx(fit.effects["1 - 0"].average)


@pytest.mark.parametrize(
    "ranges", [[], [0.1, 0.5, 0.9], [(0.5, 0.5)], [(5, 95)], "top", [[(0, 1)]]]
)
def test_bad_ranges_are_refused(ranges):
    with pytest.raises(InputError, match="ranges"):
        fit_of(table()).averages(ranges)


def test_a_coarse_grid_widens_the_intervals_and_says_so():
    data = table("amount", 2000)
    fine, coarse = fit_of(data), fit_of(data, thresholds=4)
    for method in ("averages", "superiority"):
        with warned("coarse-grid"):
            rough = getattr(coarse, method)()
        exact = getattr(fine, method)()
        assert (rough["lower"] < exact["lower"]).all()
        assert (rough["upper"] > exact["upper"]).all()
    with pytest.raises(InputError, match="skip some of the outcome's values"):
        coarse.averages((0, 1))


def test_a_fair_grid_is_nearly_exact_and_silent():
    data = table("amount", 1000)
    fine, fair = fit_of(data), fit_of(data, thresholds=99)
    with warnings.catch_warnings(action="error"):
        for method in ("averages", "superiority"):
            a, b = (getattr(fit, method)() for fit in (fine, fair))
            assert (abs(a["estimate"] - b["estimate"]) < 0.03 * width(a)).all()


def test_shares_lists_only_the_values_that_the_thresholds_tell_apart():
    data = table()
    with warned("unlisted-shares"):
        found = fit_of(data, thresholds=[0, 1, 4]).shares()
    assert set(found["value"]) == {0, 1}
    with pytest.raises(InputError, match="no value has a share of its own"):
        fit_of(data, thresholds=[1, 4]).shares()
    with pytest.raises(InputError, match="continuous"):
        fit_of(table("amount")).shares()


def test_ordered_answers_have_steps_and_every_category():
    data = table()
    levels = ["never", "rarely", "often", "mostly", "always"]
    data["y"] = pd.Categorical.from_codes(
        np.array([0, 1, 3])[data.y.clip(0, 2).astype(int)], levels, ordered=True
    )
    fit = fit_of(data)
    with warned("ordinal-average"):
        fit.averages()
    with warnings.catch_warnings(action="error"):
        fit.superiority()
        shares = fit.shares().query("name == '0'").set_index("category")
    assert list(shares.index) == list(fit.record.structure.scale.labels)
    assert shares.loc["often", "estimate"] == 0 < shares.loc["often", "upper"]
    assert shares["estimate"].sum() == pytest.approx(1)


def censored():
    """Two distributions on 0, 1, 2, ... of which 40% and 50% lie beyond the thresholds."""
    rng = np.random.default_rng(1)
    shares = {"a": np.array([0.2, 0.2, 0.2, 0.4]), "b": np.array([0.1, 0.2, 0.2, 0.5])}
    return dq.from_draws(
        [0, 1, 2],
        {key: p.cumsum()[:3] for key, p in shares.items()},
        {key: rng.dirichlet(500 * p, 399).cumsum(axis=1)[:, :3] for key, p in shares.items()},
        support="integers",
    )


def test_what_lies_beyond_the_thresholds_leaves_an_end_open():
    fit = censored()
    with warned("unknown-size"):
        known, half, unknown = fit.averages([(0, 0.3), (0.3, 0.53), (0.7, 0.9)])[ENDS].to_numpy()
    assert known[0] == pytest.approx(1 / 3)
    assert np.isfinite(known).all()
    assert np.isnan(half[0])
    assert np.isfinite(half[1])
    assert half[2] == np.inf
    np.testing.assert_array_equal(unknown, [np.nan, -np.inf, np.inf])
    with pytest.raises(InputError, match="beyond the thresholds"):
        fit.averages((0, 1))
    with warned("unknown-size"):
        estimate, lower, upper = fit.superiority()[ENDS].to_numpy()[0]
    least = 0.1 * 0.1 + 0.2 * 0.3 + 0.2 * 0.5 + 0.5 * 0.6
    assert np.isnan(estimate)
    assert least - 0.06 < lower < least
    assert least + 0.2 < upper < least + 0.26


def test_bins_stop_where_a_distribution_is_not_identified():
    grid, support = np.arange(4.0), Support(0, 3, whole=True, beyond=(0, np.inf))
    short, whole = np.array([0.2, 0.5, np.nan, np.nan]), np.array([0.25, 0.5, 0.75, 1])
    first, second = (Bins.of(grid, cdf, support, grid) for cdf in (short, whole))
    ends = [first.average(short[:2], (0.5, 0.6), side) for side in (-1, 1)]
    assert ends == [2, np.inf]
    undecided = undecided_pairs(first, second, short[:2], whole[:2])
    bounds = superiority(short[:2], whole[:2]) + np.array([-0.5, 0.5]) * undecided
    least = 0.2 * 0.125 + 0.3 * 0.375 + 0.5 * 0.5
    assert bounds == pytest.approx([least, least + 0.25])


def test_a_poisson_model_needs_thresholds_that_hold_its_whole_distribution():
    data = table()
    data["y"] = data.y.clip(0, 3)
    with pytest.raises(InputError, match="beyond the thresholds"):
        fit_of(data, model="poisson").averages((0, 1))
    found = fit_of(data, model="poisson", thresholds=range(30)).averages((0, 1))
    assert found["estimate"].item() == pytest.approx(data.groupby("g").y.mean().diff()[1], abs=1e-5)


def every_kind():
    data = table().assign(
        z=lambda d: np.where(d.index % 7, d.g, 1 - d.g), s=lambda d: d.index // 50
    )
    yield dq.decompose(data, "y", "g", covariates="x", reference=1, **QUICK)
    yield dq.shift_effect(data, "y", shift={"x": 1}, covariates="x", **QUICK)
    yield dq.complier_effect(data, "y", "g", instrument="z", **QUICK)
    yield fit_of(data, covariates="x", model="linear", shape="intersect", inference="refined")
    yield fit_of(data, strata="s", weights="w", bootstrap="jackknife")
    for version in (1, 2):
        yield dq.load(ROOT / "tests" / "fixtures" / f"format_{version}.dq")


@pytest.mark.slow
def test_every_kind_of_result_has_magnitudes_that_agree_with_its_bands(tmp_path):
    for fit in every_kind():
        found = fit.averages(fit.quantile_range)
        np.testing.assert_allclose(
            found["estimate"], [b.average for b in fit.effects.values()], atol=1e-9
        )
        fit.save(tmp_path / "fit.dq")
        again = dq.load(tmp_path / "fit.dq").replace(inference="refined")
        for method in ("averages", "superiority", "shares"):
            rows = getattr(fit, method)()
            assert np.isfinite(rows[ENDS].to_numpy()).all()
            assert width(rows).max() > 0
            if fit.shape != "intersect":
                pd.testing.assert_frame_equal(rows, getattr(again, method)())


def test_a_result_without_effects_has_shares_alone():
    fit = dq.quantiles(table(), "y", **QUICK)
    assert fit.averages().empty
    assert list(fit.superiority()) == ["effect", *ENDS]
    assert set(fit.shares()["function"]) == {"share"}


@pytest.mark.parametrize("follow_up", [(12, 12), (12, 8)])
def test_censored_durations_give_open_ends_around_the_uncensored_values(follow_up):
    rng = np.random.default_rng(4)
    g = np.arange(1200) % 2
    whole = pd.DataFrame({"y": rng.geometric(0.08 - 0.02 * g), "g": g})
    end = np.take(follow_up, g)
    seen = whole.assign(y=np.minimum(whole.y, end), ended=1 * (whole.y <= end))
    fit = dq.duration_effect(seen, "y", "g", event="ended", quantile_range=(0.05, 0.3), **QUICK)
    ranges = [(0, 0.3), (0.3, 0.58), (0.8, 0.9)]
    found, uncensored = fit.averages(ranges), fit_of(whole).averages(ranges)["estimate"]
    np.testing.assert_allclose(found["estimate"], [uncensored[0], np.nan, np.nan])
    assert (found["lower"] <= uncensored).all()
    assert list(found["upper"][1:]) == [np.inf, np.inf]
    assert found["lower"][2] == -np.inf
    with pytest.raises(InputError, match="not identified"):
        fit.averages((0, 1))
    estimate, lower, upper = fit.superiority()[ENDS].to_numpy()[0]
    assert np.isnan(estimate)
    assert lower < fit_of(whole).superiority()["estimate"].item() < upper
    with warned("unlisted-shares"):
        shares = fit.shares().query("name == '1'")
    assert list(shares["estimate"].notna()) == list(shares["value"] <= follow_up[1])


def test_a_mean_of_a_very_long_tail_gets_a_warning():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": [0, 1] * 100, "pay": rng.lognormal(0, 2, 200)})
    data["visits"] = rng.poisson(3, 200)
    pay, visits = (
        dq.quantile_effect(data, name, "g", inference="refined", draws=99, seed=1)
        for name in ("pay", "visits")
    )
    with warned("long-tail"):
        pay.averages([(0, 1)])
    with warnings.catch_warnings(action="error"):
        pay.averages([(0.1, 0.9)])
        visits.averages([(0, 1)])
