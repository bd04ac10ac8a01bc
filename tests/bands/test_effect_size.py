"""`effect_size` and `overall_test`: against SciPy, statsmodels and real data of ordinary size."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import confint_proportions_2indep, proportions_ztest

import dqlib as dq
from dqlib.bands import binned
from tests.helpers import ROOT

INPUTS = ROOT / "tests" / "fixtures" / "inputs"
OPTIONS = {"inference": "refined", "draws": 999, "seed": 1}
RNG = np.random.default_rng
SCORES = stats.norm.ppf((np.arange(300) + 0.5) / 300)


def compared(control, treated, **options):
    data = pd.DataFrame({"y": [*control, *treated], "g": [0] * len(control) + [1] * len(treated)})
    return dq.quantile_effect(data, "y", "g", **OPTIONS | options)


def row(table):
    (found,) = table.itertuples(index=False)
    return found


def test_the_mean_has_welchs_interval_and_p_value():
    control, treated = RNG(1).poisson(3, 400), RNG(2).poisson(3.25, 300)
    table = compared(control, treated, draws=4000).effect_size()
    assert list(table) == ["effect", "estimate", "std_error", "lower", "upper", "p_value"]
    found, welch = row(table), stats.ttest_ind(treated, control, equal_var=False)
    assert found.estimate == pytest.approx(treated.mean() - control.mean())
    assert found.std_error == pytest.approx(found.estimate / welch.statistic, rel=0.04)
    assert [found.lower, found.upper] == pytest.approx(welch.confidence_interval(), abs=0.012)
    assert stats.norm.isf(found.p_value / 2) == pytest.approx(welch.statistic, rel=0.05)


def test_the_other_quantities_are_the_usual_ones():
    control, treated = RNG(1).poisson(3, 400), RNG(2).poisson(3.25, 300)
    fit = compared(control, treated, draws=4000)
    capped = np.minimum(treated, 3.5).mean() - np.minimum(control, 3.5).mean()
    assert row(fit.effect_size("mean", at=3.5)).estimate == pytest.approx(capped)
    trimmed = stats.trim_mean(treated, 0.1) - stats.trim_mean(control, 0.1)
    assert row(fit.effect_size("average", at=(0.1, 0.9))).estimate == pytest.approx(trimmed)

    superiority = row(fit.effect_size("superiority"))
    assert superiority.estimate == pytest.approx(stats.mannwhitneyu(treated, control)[0] / 120_000)
    z = abs(stats.brunnermunzel(treated, control).statistic)
    assert stats.norm.isf(superiority.p_value / 2) == pytest.approx(z, rel=0.05)

    share, counts = row(fit.effect_size("share", at=2.5)), [sum(treated <= 2), sum(control <= 2)]
    score = confint_proportions_2indep(counts[0], 300, counts[1], 400, method="score")
    assert [share.lower, share.upper] == pytest.approx(score, abs=0.003)
    z = abs(proportions_ztest(counts, [300, 400])[0])
    assert stats.norm.isf(share.p_value / 2) == pytest.approx(z, rel=0.05)


@pytest.mark.parametrize("counts", [(1, 50, 0, 50), (0, 30, 6, 200), (40, 45, 70, 90)])
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_a_rare_share_gets_an_interval_like_newcombes(counts):
    treated, control = np.arange(counts[1]) < counts[0], np.arange(counts[3]) < counts[2]
    found = row(compared(1 * control, 1 * treated, draws=4000).effect_size())
    lower, upper = confint_proportions_2indep(*counts, method="newcomb")
    assert lower - 0.025 < found.lower < lower + 0.004
    assert upper - 0.004 < found.upper < upper + 0.025


def test_one_quantity_has_a_shorter_interval_than_a_table():
    data = dq.example_data(trial=True)
    fit = dq.quantile_effect(data, "visits", "site", **OPTIONS)
    alone, jointly = fit.effect_size("superiority"), fit.superiority()
    assert list(alone["estimate"]) == list(jointly["estimate"])
    assert (alone["lower"] > jointly["lower"]).all()


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 6), min_size=4, max_size=15),
    st.lists(st.integers(0, 6), min_size=4, max_size=15),
    st.sampled_from([1e-12, 1.0, 1e9]),
)
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_intervals_and_tests_agree_and_ignore_the_unit(control, treated, unit):
    control = np.array([*control, 7])
    fit = compared(control, treated, draws=99, support="observed")
    scaled = compared(unit * control, unit * np.array(treated), draws=99, support="observed")
    for what, at, null in (("mean", None, 0), ("superiority", None, 0.5), ("average", None, 0)):
        found = row(fit.effect_size(what, at))
        assert found.lower <= found.estimate <= found.upper
        assert found.lower < found.upper or what == "average"
        assert (found.p_value < 0.05) == (not found.lower <= null <= found.upper)
        assert row(scaled.effect_size(what, at)).p_value == pytest.approx(found.p_value, abs=1e-6)
    assert row(scaled.overall_test()).p_value == pytest.approx(row(fit.overall_test()).p_value)


@given(*[st.lists(st.integers(0, 5), min_size=8, max_size=8)] * 2)
def test_the_spread_is_moods_statistic(first, second):
    f, g = (np.mean(np.array(each)[:, None] <= np.arange(5), axis=0) for each in (first, second))
    squares = ((stats.rankdata([*first, *second]) - 0.5) / 16 - 0.5) ** 2
    assert binned.spread(f, g) == pytest.approx(squares[:8].mean() - squares[8:].mean())


@pytest.mark.parametrize(
    ("what", "at", "message"),
    [
        ("median", None, "what='median' is not valid"),
        ("mean", "high", "must be one number"),
        ("mean", -1, "caps every value"),
        ("average", (0.9, 0.1), "low < high"),
        ("average", [(0.1, 0.5), (0.5, 0.9)], "one range"),
        ("share", None, "must be one number"),
        ("share", -3, "lies outside the values"),
        ("share", 3, "nearest thresholds are 2.0, 5.0"),
        ("superiority", 2, "has no meaning"),
    ],
)
def test_a_bad_request_is_refused(what, at, message):
    fit = compared(RNG(1).poisson(3, 200), RNG(2).poisson(3, 200), thresholds=[0, 1, 2, 5, 20])
    with pytest.raises(dq.InputError, match=message):
        fit.effect_size(what, at)


def test_a_share_of_an_ordered_answer_goes_by_its_label():
    codes = RNG(1).integers(3, size=400)
    answers = pd.Categorical.from_codes(codes, ["poor", "fair", "good"], ordered=True)
    fit = dq.quantile_effect(pd.DataFrame({"y": answers, "g": [0, 1] * 200}), "y", "g", **OPTIONS)
    expected = np.mean(codes[1::2] <= 1) - np.mean(codes[::2] <= 1)
    assert row(fit.effect_size("share", at="fair")).estimate == pytest.approx(expected)


def test_the_mean_of_a_continuous_outcome_needs_no_threshold_at_every_value():
    control, treated = RNG(1).lognormal(0, 0.7, 6000), RNG(2).lognormal(0.1, 0.7, 6000)
    fit = compared(control, treated, draws=200)
    assert len(fit.thresholds) < 2001
    found = row(fit.effect_size())
    assert abs(found.estimate - treated.mean() + control.mean()) < 0.1 * found.std_error
    assert found.upper - found.lower < 4.1 * found.std_error
    with pytest.raises(dq.InputError, match="skip some of the outcome's values"):
        compared(control, treated, draws=200, thresholds=[0.5, 1, 2, 4, 30]).effect_size()


def test_saved_and_pooled_results_have_sizes_and_verdicts(tmp_path):
    control = RNG(1).poisson(3, 300)
    fits = [compared(control, RNG(seed).poisson(3.6, 300)) for seed in (2, 3, 4)]
    singles, pooled = pd.concat([fit.effect_size() for fit in fits]), dq.pool(fits)
    rubin = np.sqrt((singles["std_error"] ** 2).mean() + 4 / 3 * singles["estimate"].var())
    assert row(pooled.effect_size()).estimate == pytest.approx(singles["estimate"].mean())
    assert row(pooled.effect_size()).std_error == pytest.approx(rubin, rel=0.07)
    pooled.save(tmp_path / "pooled.dq")
    again = dq.load(tmp_path / "pooled.dq")
    pd.testing.assert_frame_equal(again.effect_size(), pooled.effect_size())
    pd.testing.assert_frame_equal(again.overall_test(), pooled.overall_test())


def test_the_overall_test_sees_a_small_shift_that_the_direct_test_misses():
    fit = compared(SCORES, SCORES + 0.21)
    assert not fit.direct_tests()["reject"][0]
    assert list(fit.overall_test()) == ["effect", "reject", "p_value", "statistic"]
    found = row(fit.overall_test())
    assert (found.reject, found.statistic) == (True, "mean")
    # It pays for trying four statistics, and by no more than Bonferroni's rule asks.
    assert 1.3 < found.p_value / row(fit.effect_size()).p_value < 4


def test_the_overall_test_sees_a_wider_spread():
    found = row(compared(SCORES, 1.3 * SCORES).overall_test())
    assert (found.reject, found.statistic) == (True, "spread")


def test_the_overall_test_allows_for_all_the_effects():
    shifts = np.repeat([0, 0.21, *[0] * 10], 300)
    data = pd.DataFrame({"y": np.tile(SCORES, 12) + shifts, "g": np.repeat(range(12), 300)})
    fit = dq.quantile_effect(data, "y", "g", thresholds=60, **OPTIONS)
    assert fit.effect_size()["p_value"][0] < 0.02
    assert not fit.overall_test()["reject"].any()


def test_a_narrow_range_confines_the_overall_test():
    fit = compared(SCORES, SCORES + 3 * (SCORES > 0.5))
    assert row(fit.overall_test()).reject
    assert not row(fit.replace(quantile_range=(0.1, 0.5)).overall_test()).reject


def test_rare_endings_are_compared_over_the_whole_follow_up():
    data = pd.read_csv(INPUTS / "rare_endings.csv")
    fit = dq.duration_effect(data, "months", "g", event="ended", **OPTIONS)
    assert fit.warnings == ()
    assert row(fit.overall_test()).p_value == 1 / 1000
    risks = data.groupby("g")["ended"].mean()
    assert row(fit.effect_size("share", at=12)).estimate == pytest.approx(risks[1] - risks[0])
    assert "3.8% for g = 1 and 0.9% for g = 0" in fit.describe()
    for band in (*fit.cdf.values(), *fit.cdf_effects.values()):
        assert band.upper(12) - band.lower(12) > 0.005
    with pytest.raises(dq.InputError, match=r"effect_size\('mean', at=12\)"):
        fit.effect_size()


def test_the_restricted_mean_is_the_area_under_kaplan_meiers_curve(sample_file):
    data = pd.read_csv(sample_file("rossi.csv"))
    areas = []
    for _, rows in data.groupby("fin"):
        curve = SurvfuncRight(rows["week"], rows["arrest"])
        areas.append(np.diff([0, *curve.surv_times, 52]) @ [1, *curve.surv_prob])
    fit = dq.duration_effect(data, "week", "fin", event="arrest", **OPTIONS)
    found = row(fit.effect_size(at=52))
    assert found.estimate == pytest.approx(areas[1] - areas[0])
    assert [found.lower, found.upper] == pytest.approx([-0.46, 4.54], abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "mean"), [("linear", -0.1373), ("logit", -0.154)])
def test_one_cohort_of_counties_has_a_sharp_interval(sample_file, model, mean):
    data = dq.read_table(sample_file("mpdta.rda"))
    design = {
        "treated": 2004,
        "before": 2003,
        "after": 2006,
        "cluster": "countyreal",
        "model": model,
    }
    cohort = {"first.treat": [0, 2004]}
    fit = dq.did_effect(data, "lemp", "first.treat", "year", subset=cohort, **design, **OPTIONS)
    found = row(fit.effect_size())
    assert found.estimate == pytest.approx(mean, abs=0.001)
    assert found.upper - found.lower <= 0.19
    assert row(fit.overall_test()).p_value <= 0.03


def test_the_senate_cutoff_has_a_sharp_interval(sample_file):
    data = dq.read_table(sample_file("rdrobust_RDsenate.rda"))
    with warnings.catch_warnings(action="error"):
        fit = dq.discontinuity_effect(data, "vote", "margin", cutoff=0, bandwidth=17.754, **OPTIONS)
        found = row(fit.effect_size())
    assert found.estimate == pytest.approx(8.32, abs=0.01)
    assert found.upper - found.lower <= 10
