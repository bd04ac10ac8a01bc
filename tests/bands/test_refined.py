"""Refined inference, against closed forms, slow and obvious versions, and real findings."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.proportion import proportion_confint, proportions_ztest

import dqlib as dq
from dqlib.bands.precision import Gap, Information, Precision, monte_carlo_critical_value
from dqlib.paper import datasets
from tests.helpers import ROOT, allowing, assert_same, warned
from tests.release.calls import ESTIMANDS, people

REFINED = {"inference": "refined", "draws": 199, "seed": 1}
A = np.linspace(0.05, 0.95, 181)


def two_groups(first, second, **options):
    groups = np.repeat([0, 1], [len(first), len(second)])
    data = pd.DataFrame({"y": np.append(first, second), "g": groups})
    return dq.quantile_effect(data, "y", "g", **REFINED | options)


def p_values(fit):
    return fit.tests().set_index("hypothesis")["p_value"]


def length(band):
    return np.mean(band.upper(A) - band.lower(A))


def proportion(events, rows, signs):
    """Draws with exactly a proportion's variance."""
    share, signs = events / rows, np.array(signs)[:, None]
    draws = share + signs * np.sqrt(share * (1 - share) / rows) / signs.std(ddof=1)
    return Precision.of(np.array([share]), draws, Information(effective=rows))


@given(st.integers(0, 80))
def test_a_proportion_gets_wilsons_interval(events):
    lower, upper = proportion(events, 80, [1, -1]).score_band(stats.norm.ppf(0.995))
    theirs = proportion_confint(events, 80, alpha=0.01, method="wilson")
    assert_allclose([lower[1], upper[1]], theirs, atol=1e-8)


@given(st.integers(10, 90), st.integers(10, 90))
def test_a_gap_between_equal_groups_gets_the_pooled_z_statistic(a, b):
    gap = Gap(proportion(a, 100, [1, 1, -1, -1]), proportion(b, 100, [1, -1, 1, -1]), (0, 1))
    assert gap.same_threshold_t[1] == pytest.approx(proportions_ztest([a, b], [100, 100])[0])


def test_few_clusters_take_the_quantile_of_students_t(survey):
    data = survey.assign(home=survey.index % 12)
    fit = dq.quantiles(data, "y", cluster="home", **REFINED)
    normal = dq.from_draws(fit.thresholds, fit.estimates, fit.draws, inference="refined")
    freedom = 1 / (1 / 11 - 1 / 599)
    expected = stats.t.isf(stats.norm.sf(normal.critical_value), freedom)
    assert fit.critical_value == pytest.approx(expected)


samples = st.lists(st.integers(0, 6), min_size=7, max_size=7).filter(lambda c: sorted(c)[-2] > 0)
VALUES = np.array([0, 1, 2, 4, 5, 9, 10])


def from_counts(first, second, **options):
    outcomes = (np.repeat(VALUES, 8 * np.array(counts)) for counts in (first, second))
    return two_groups(*outcomes, support=VALUES, thresholds=VALUES, draws=59, **options)


@pytest.mark.slow
@settings(max_examples=30)
@given(samples, samples)
def test_the_effect_band_is_the_hull_of_the_pairs_that_no_gap_rules_out(first, second):
    fit = from_counts(first, second)
    precisions = (
        Precision.of(fit.estimates[key], fit.draws[key], fit.record.sizes[key]) for key in (1, 0)
    )
    t, band = Gap(*precisions, fit.quantile_range).every_pair_t(), fit.effects["1 - 0"]
    for a in band.knots:
        steps = (np.searchsorted(VALUES, fit.quantile[key].values(a)) for key in (1, 0))
        kept = [
            VALUES[i] - VALUES[j]
            for i, j in itertools.product(*steps)
            if t[i, j + 1] <= fit.critical_value and t[i + 1, j] >= -fit.critical_value
        ]
        assert band.lower(a) <= min(kept)
        assert max(kept) <= band.upper(a)
        minkowski = np.subtract.outer(fit.quantile[1].values(a), fit.quantile[0].values(a))
        assert set(kept) <= set(band.values(a)) <= set(minkowski.ravel())


@pytest.mark.slow
@settings(max_examples=30)
@given(samples, samples, st.sampled_from([0.5, 0.8, 0.95]))
def test_the_tests_agree_with_each_other_and_with_the_band_of_the_gap(first, second, level):
    fit = from_counts(first, second, level=level)
    p, band = p_values(fit), fit.cdf_effects["1 - 0"]
    at = VALUES[(band.span[0] <= VALUES) & (band.span[1] >= VALUES)]
    leaves_zero = (band.lower(at) > 1e-8).any() or (band.upper(at) < -1e-8).any()
    assert leaves_zero == fit.tests()["reject"][0]
    assert min(p["nonnegative"], p["nonpositive"]) <= p["zero"] <= p["constant"]
    swapped = p_values(from_counts(first, second, level=level, baseline=1))
    assert_allclose(swapped[["zero", "nonpositive"]], p[["zero", "nonnegative"]])
    assert_allclose(band.estimate(VALUES), fit.estimates[1] - fit.estimates[0], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_replace_gives_the_refined_fit_and_back(estimand):
    options = {"draws": 99, "seed": 1, "thresholds": range(14)}
    paper = ESTIMANDS[estimand](people(2000), **options)
    refined = ESTIMANDS[estimand](people(2000), inference="refined", **options)
    assert_same(paper, refined, "draws", atol=0)
    assert repr(paper.replace(inference="refined")) == repr(refined) != repr(paper)
    assert repr(refined.replace(inference="paper")) == repr(paper)
    pd.testing.assert_frame_equal(paper.direct_tests(), refined.tests())
    assert list(paper.cdf_effects) == list(paper.effects)


def test_an_unknown_inference_is_refused(survey):
    with pytest.raises(dq.InputError, match="Did you mean 'refined'"):
        dq.quantiles(survey, "y", inference="refine")


def test_a_continuous_effect_gets_a_shorter_band_in_either_direction():
    rng = np.random.default_rng(0)
    fit = two_groups(rng.normal(size=1000), rng.normal(0.5, 1, 1000))
    band = fit.effects["1 - 0"]
    assert length(band) < 0.85 * length(fit.replace(inference="paper").effects["1 - 0"])
    assert_array_equal(fit.difference(1, 0).upper(A), band.upper(A))
    assert_array_equal(fit.difference(0, 1).upper(A), -band.lower(A))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "rejected"),
    [
        (lambda y: y, set()),
        (lambda y: y + 1, {"zero", "nonpositive"}),
        (lambda y: y - 2, {"zero", "nonnegative"}),
        (lambda y: 2 * y - 15, {"zero", "constant", "nonnegative", "nonpositive"}),
        (lambda y: y + 3 * (y > 16), {"zero", "constant", "nonpositive"}),
    ],
)
@pytest.mark.parametrize("law", [stats.poisson(5), stats.norm(5, 2)], ids=["count", "normal"])
def test_each_hypothesis_is_rejected_when_it_is_false(law, change, rejected):
    outcome = 10 + law.ppf(np.linspace(0.001, 0.999, 500))
    fit = two_groups(outcome, change(outcome))
    assert set(fit.tests().query("reject")["hypothesis"]) == rejected


def test_only_the_quantile_range_is_tested():
    outcome = np.repeat(np.arange(10), 100)
    fit = two_groups(outcome, outcome + 3 * (outcome > 7))
    assert p_values(fit)["zero"] == 1 / 200
    assert p_values(fit.replace(quantile_range=(0.05, 0.75)))["zero"] == 1


def test_distributions_that_straddle_the_range_differ():
    fit = two_groups(np.arange(200) < 2, np.arange(200) < 198)
    assert p_values(fit)["zero"] == 1 / 200


def test_a_difference_that_the_range_hides_is_announced():
    with warned("nothing-to-test"):
        fit = two_groups(np.arange(2000) < 5, np.arange(2000) < 60)
    assert fit.cdf_effects["1 - 0"].span is None
    assert p_values(fit.replace(quantile_range=(0.05, 0.999)))["zero"] == 1 / 200


def test_a_group_with_a_constant_outcome_has_a_band_of_its_own_size():
    fit = two_groups(np.zeros(40), np.arange(60) % 3)
    wilson = proportion_confint(40, 40, 2 * stats.norm.sf(fit.critical_value), method="wilson")
    assert fit.cdf[0].lower(0) == pytest.approx(wilson[0])


@pytest.mark.parametrize(
    ("outcome", "support", "ends"),
    [
        (np.arange(30) % 5 + 1, "auto", (-np.inf, np.inf)),
        (np.arange(30) % 5 + 0.5, "auto", (-np.inf, np.inf)),
        (np.arange(30) / 7, "auto", (-np.inf, np.inf)),
        (np.arange(30) % 5, "auto", (0, np.inf)),
        (np.maximum(np.arange(30) / 7 - 1, 0), "auto", (0, np.inf)),
        (np.arange(30) % 5 + 1, range(8), (0, 7)),
        (np.arange(30) % 5 + 1, "observed", (1, 5)),
        (pd.Categorical(list("bc" * 15), list("abcd"), ordered=True), "auto", (0, 3)),
    ],
)
def test_the_samples_extreme_does_not_stand_in_for_the_supports(outcome, support, ends):
    fit = dq.quantiles(pd.DataFrame({"y": outcome}), "y", support=support, **REFINED)
    band = fit.quantile["y"]
    assert (band.lower(0.05), band.upper(0.95)) == ends
    assert np.isfinite([band.lower(0.5), band.upper(0.5)]).all()
    assert any("open-ended" in note for note in fit.notes) == (ends[1] == np.inf)
    assert (fit.cdf["y"].upper(-1) > 0) == (ends[0] == -np.inf)


def test_a_tail_of_heavy_rows_is_bounded_at_its_own_size():
    data = pd.DataFrame({"y": np.arange(400) / 7, "w": np.repeat([1, 4], [390, 10])})
    fit = dq.quantiles(data, "y", weights="w", **REFINED)
    rows, squared = data["w"].sum() / 4, fit.critical_value**2
    assert fit.cdf["y"].lower(99) == pytest.approx(rows / (rows + squared), abs=0.005)


@allowing("falling")
def test_the_gap_is_that_of_the_distribution_functions_as_shown():
    estimates = {"a": np.array([0.2, 0.5, 0.9, 1]), "b": np.array([0.7, 0.3, 0.8, 1])}
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 199, 4)) * [1, 1, 1, 0]
    draws = {key: f + each for (key, f), each in zip(estimates.items(), noise, strict=True)}
    table = dq.from_draws(range(4), estimates, draws).cdf_effects["b - a"].table()
    assert_allclose(table["estimate"], [0.1, 0.2, -0.1, 0])
    assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_a_heap_at_the_end_of_a_large_sample_ends_the_scale():
    fit = two_groups(np.arange(30) % 5 + 1, np.arange(600) % 5 + 1)
    assert (fit.quantile[0].lower(0.05), fit.quantile[0].upper(0.95)) == (1, 5)
    assert fit.cdf[0].lower(5) == pytest.approx(1)


def test_an_estimate_outside_the_unit_interval_keeps_its_own_error():
    noise = np.random.default_rng(0).normal(0, 0.02, (999, 3))
    estimate = np.array([-0.03, 0.5, 1.04])
    fit = dq.from_draws([0, 1, 2], {"y": estimate}, {"y": estimate + noise}, inference="refined")
    band = fit.cdf["y"]
    assert (band.lower(0), band.upper(2)) == (0, 1)
    assert 0.02 < band.upper(0) / fit.critical_value < 0.025


def test_the_critical_value_is_a_draw_at_the_rank_that_keeps_the_level():
    assert [monte_carlo_critical_value(np.arange(1.0, n + 1), 0.95) for n in (19, 199, 1000)] == [
        19,
        190,
        951,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (120, {}, "too small for the paper's bands"),
        (600, {"cluster": "forty"}, "only 20 clusters"),
        (600, {"weights": "heavy"}, "count so unequally"),
        (600, {"bootstrap": "jackknife"}, "only 59 degrees of freedom"),
    ],
)
def test_the_papers_bands_warn_where_they_fail_and_the_remedy_is_quiet(
    survey, rows, options, message
):
    data = survey.assign(forty=survey.index % 40, heavy=np.exp(9 * np.sin(survey.index) ** 30))
    with warned("small-sample", naming=f"{message}.*inference='refined'"):
        fit = dq.quantile_effect(
            data[:rows], "x", "g", quantile_range=(0.2, 0.8), seed=1, draws=199, **options
        )
    refined = fit.replace(inference="refined")
    assert refined.warnings == ()
    with warned("small-sample", naming=message) as caught:
        refined.replace(inference="paper")
    assert caught[0].filename == __file__


def test_refined_bands_warn_below_the_clusters_that_were_simulated(survey):
    with warned("few-clusters", naming="3 clusters"):
        dq.quantile_effect(survey, "y", "g", cluster="c", **REFINED)


def test_the_setting_and_the_degrees_of_freedom_are_saved(survey, tmp_path):
    data = survey.assign(home=survey.index % 24)
    fit = dq.quantile_effect(data, "y", "g", cluster="home", **REFINED)
    fit.save(tmp_path / "fit.dq")
    back = dq.load(tmp_path / "fit.dq")
    assert (back.inference, repr(back)) == ("refined", repr(fit))
    assert back.describe() == fit.describe()
    pd.testing.assert_frame_equal(back.tests(), fit.tests())


def test_format_1_can_be_refined_and_says_what_it_lacks(tmp_path):
    fit = dq.load(ROOT / "tests" / "fixtures" / "format_1.dq").replace(inference="refined")
    assert any("without its number of clusters" in note for note in fit.notes)
    fit.save(tmp_path / "again.dq")
    assert repr(dq.load(tmp_path / "again.dq")) == repr(fit)


def test_the_direct_test_finds_the_effect_of_training_on_earnings(sample_file):
    data = dq.read_table(sample_file("nsw_mixtape.dta"))
    fit = dq.quantile_effect(data, "re78", "treat", inference="refined", seed=1)
    assert p_values(fit)["nonpositive"] < 0.05
    controls = data.loc[data["treat"] == 0, "re78"]
    assert fit.quantile[0].estimate(0.5) == np.quantile(controls, 0.5, method="inverted_cdf")


def test_the_direct_test_finds_the_effect_of_schooling_on_visits(sample_file):
    data = dq.read_table(sample_file("NMES1988.csv"))
    options = {"shift": {"school": 1}, "covariates": "school + chronic", "thresholds": range(22)}
    assert p_values(dq.shift_effect(data, "visits", **options, **REFINED))["zero"] <= 0.01


def test_the_direct_test_finds_oregons_effect_on_prescriptions(oregon):
    settings = datasets.oregon_settings(oregon, "rx_num_mod_12m")
    fit = dq.quantile_effect(oregon.table, group="arm", **settings, **REFINED)
    assert p_values(fit)["zero"] < 0.05
