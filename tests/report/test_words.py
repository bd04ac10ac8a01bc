"""The findings in sentences, on data whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dqlib as dq
from dqlib.bands.band import Interval
from dqlib.notebook import reading
from dqlib.report import describe
from dqlib.words import phrases
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 199, "seed": 1, "n_jobs": 1}
RNG = np.random.default_rng


def compared(control, treated, **options):
    data = pd.DataFrame({"pay": pd.concat(map(pd.Series, (control, treated)), ignore_index=True)})
    data["arm"] = ["control"] * len(control) + ["treated"] * len(treated)
    return dq.quantile_effect(data, "pay", "arm", **QUICK, **options)


def trimmed_mean(values):
    return stats.trim_mean(values, 0.05)


def opening(text):
    """The sentences of the first paragraph."""
    return re.split(r"(?<=\.) (?=[A-Z])", text.split("\n")[0])


def test_the_sentences_quote_the_sample_and_the_bands():
    data = dq.example_data()
    fit = dq.quantile_effect(data, "visits", "deductible", **QUICK)
    text = fit.describe(unit="calls")
    no, yes = (rows["visits"] for _, rows in data.groupby("deductible"))
    assert (
        f"The median is {yes.median():.0f} for deductible = yes and "
        f"{no.median():.0f} for deductible = no"
    ) in text
    assert f"are {trimmed_mean(no) - trimmed_mean(yes):.2f} calls lower (95% interval: " in text
    gap = fit.cdf_effects["yes - no"]
    assert (
        f"visits = 0 is {(yes == 0).mean():.1%} for deductible = yes and {(no == 0).mean():.1%} "
        f"for deductible = no, that is, {100 * gap.estimate(0):.1f} percentage points higher "
        f"(95% band: {100 * gap.lower(0):.1f} to {100 * gap.upper(0):.1f} higher)"
    ) in text
    assert "overall test of no difference: p ≤ 0.005" in text
    assert "are significantly lower" in text
    assert "significantly higher" not in text
    assert "causal" not in text


@pytest.mark.parametrize("inference", ["paper", "refined"])
def test_what_is_not_rejected_is_not_called_absent(inference):
    same = RNG(1).poisson(3, 400)
    text = compared(same, same, inference=inference).describe()
    assert text.startswith("The data do not settle whether")
    assert "has not been shown to be zero" in text
    assert "significantly" not in text


def test_the_verdict_is_the_direct_tests_where_the_band_holds_zero():
    control = np.repeat([0, 1, 2], [400, 300, 300])
    fit = compared(control, np.repeat([0, 1, 2], [340, 360, 300]))
    assert not fit.tests()["reject"].any()
    text = fit.describe()
    assert text.startswith("The values of pay tend to be higher for arm = treated than")
    assert opening(text)[2].startswith("No single quantile differs significantly, but the share")
    assert text.count("with pay = 0 is 34.0% for arm = treated and 40.0%") == 1


@pytest.mark.parametrize("side", [1, -1], ids=["floor", "ceiling"])
def test_an_even_shift_against_a_limit_is_no_finding_of_heterogeneity(side):
    latent = RNG(2).normal(0.3, 1, 1500)
    fit = compared(*(side * np.maximum(latent + shift, 0) for shift in (0, 0.8)), thresholds=150)
    assert fit.direct_tests().set_index("hypothesis").at["constant", "reject"]
    assert "varies" not in fit.describe()


def test_heterogeneity_above_a_floor_is_reported():
    pay = np.maximum(RNG(2).normal(0.5, 1, 1500), 0)
    assert "which are clear of 0.00" in compared(pay, 3 * pay, thresholds=150).describe()


def test_a_shift_by_part_of_a_step_is_no_finding_of_heterogeneity():
    latent = RNG(3).normal(10, 2, 4000)
    fit = compared(np.round(latent), np.round(latent + 0.5))
    assert fit.direct_tests().set_index("hypothesis").at["constant", "reject"]
    assert "varies" not in fit.describe()


def test_crossing_distributions_are_told_in_both_directions():
    pay = RNG(4).normal(0, 1, 1000)
    text = compared(pay, 3 * pay, thresholds=100).describe()
    assert text.startswith("The values of pay are more spread out for arm = treated")
    assert re.search(r"and 0.95 are significantly higher, and all quantiles between 0.05", text)
    assert "The size of the difference varies" in text


def test_open_ends_are_put_in_words():
    fit = compared(RNG(5).normal(0, 1, 30), RNG(6).normal(0, 1, 30), inference="refined")
    assert np.isinf(fit.effects["treated - control"].upper(0.9))
    assert "limit" in fit.replace(quantile_range=(0.85, 0.95)).describe()
    assert not re.search(r"\b(inf|nan)\b", fit.describe())


def test_a_quantile_beyond_the_thresholds_is_not_quoted():
    text = compared(RNG(7).poisson(5, 200), RNG(8).poisson(8, 200), thresholds=[2, 3]).describe()
    assert "The median lies beyond the highest threshold" in text


def test_small_differences_between_large_values_keep_their_digits():
    pay = 1e6 + RNG(9).normal(0, 0.01, 200)
    assert "0.0200 higher" in compared(pay, pay + 0.02).describe()


def test_an_ordered_answer_is_told_by_its_labels_and_shares_first():
    def answers(*counts):
        codes = np.repeat([0, 1, 2], counts)
        return pd.Categorical.from_codes(codes, ["low", "fair", "high"], ordered=True)

    fit = compared(answers(300, 400, 300), answers(200, 200, 600))
    text = fit.describe()
    _, size, where = opening(text)
    wins = stats.mannwhitneyu(answers(200, 200, 600).codes, answers(300, 400, 300).codes).statistic
    assert f"is {wins / 1000**2:.1%} (95% interval" in size
    assert 'at or below "fair" is 40.0%' in where
    assert 'median is "high"' in text
    assert 'the categories are "low", "fair" and "high"' in text
    assert 'the categories are "low", "fair" and "high"' in repr(fit)


def test_each_estimand_gets_its_own_words(survey):
    survey = survey.assign(d=survey["g"] * (survey["w"] > 0.8))
    model = {"covariates": "x", "bootstrap": "multiplier", **QUICK}
    texts = {
        "reference group": dq.decompose(survey, "y", "g", reference=1, **model),
        "with x lowered by 2": dq.shift_effect(survey, "y", shift={"x": -2}, **model),
        "mong compliers": dq.complier_effect(survey, "y", "d", instrument="g", **QUICK),
        "allow for the 2 comparisons": dq.quantile_effect(survey, "y", "c", **QUICK),
    }
    for fit in texts.values():
        told = fit.describe() + fit.methods()
        assert [each is fit for each in texts.values()] == [words in told for words in texts]
    alone = dq.quantiles(survey, "y", **QUICK).describe()
    assert alone.startswith(f"The median of y is {survey['y'].median():.0f} ")
    assert "test" not in alone


def test_several_groups_open_with_those_that_differ():
    pay = RNG(10).poisson(3, 400)
    data = pd.DataFrame({"pay": [*pay, *pay, *(pay + 1)], "arm": np.repeat(list("abc"), 400)})
    overview = dq.quantile_effect(data, "pay", "arm", **QUICK).describe().split("\n")[0]
    assert overview.startswith(
        "Compared with arm = a, the values of pay tend to be higher for arm = c; they are not "
        "shown to differ for arm = b."
    )


def test_a_decomposition_opens_with_the_split_of_its_gap():
    x = np.repeat([0, 1, 0, 1], [300, 100, 100, 300])
    group = np.repeat([0, 1], 400)
    data = pd.DataFrame({"y": 10 * x + group, "x": x, "g": group})
    fit = dq.decompose(data, "y", "g", covariates="x", reference=1, **QUICK)
    composition = 10 * 0.5 / 0.9  # half of the rows change x, and all of them are in the range
    split = r"at ([\d.]+) \(.*\), of which ([\d.]+) goes with the covariates and ([\d.]+) "
    shown = re.search(split, opening(fit.describe())[1]).groups()
    assert [*map(float, shown)] == pytest.approx([composition + 1, composition, 1], abs=0.05)


def test_a_file_in_format_1_is_described_by_its_title():
    fit = dq.load(ROOT / "tests" / "fixtures" / "format_1.dq")
    assert "The counterfactual is the distribution that insured = yes" in fit.describe(
        "composition"
    )
    assert reading.in_words(fit, "observed").startswith("The observed gap:")
    with pytest.raises(dq.InputError, match="Did you mean 'observed'"):
        fit.describe("observe")


def test_warnings_are_not_passed_over(survey):
    small = dq.quantiles(survey[:30], "y", **QUICK)
    assert small.describe().endswith(f"Warning: {small.warnings[-1]}")
    assert "Warning" not in dq.quantiles(dq.example_data(), "visits", **QUICK).describe()


@pytest.mark.parametrize("ones", [(300, 400), (5, 30)], ids=["common", "too rare for the test"])
def test_a_yes_or_no_outcome_gets_its_difference_in_shares_and_no_quantiles(ones):
    fit = compared(*(np.repeat([1, 0], [count, 1000 - count]) for count in ones))
    text = fit.describe()
    lower, upper = 100 * fit.effect_size().iloc[0][["lower", "upper"]]
    assert text.startswith("The share with pay = 1 is higher for arm = treated")
    assert (
        f"{(ones[1] - ones[0]) / 10:.1f} percentage points higher "
        f"(95% interval: {lower:.1f} to {upper:.1f} higher)"
    ) in text
    assert not re.search("quantile|median", text)


def test_the_verdicts_allow_for_several_comparisons():
    pay = np.repeat([0, 1, 2], [400, 300, 300])
    arms = dict.fromkeys("abcdefg", pay) | {"h": np.repeat([0, 1, 2], [345, 355, 300])}
    data = pd.DataFrame(arms).melt(var_name="arm", value_name="pay")
    fit = dq.quantile_effect(data, "pay", "arm", **QUICK | {"draws": 999})
    assert fit.direct_tests().query("hypothesis == 'zero'")["reject"].any()
    assert not fit.direct_tests(jointly=True).query("hypothesis == 'zero'")["reject"].any()
    assert "tend to be" not in fit.describe() + fit.describe("h - a")


def in_subgroups(**samples):
    """Each subgroup's outcomes for the controls and for the treated."""
    cells = [
        pd.DataFrame({"pay": pay, "arm": arm, "town": town})
        for town, pair in samples.items()
        for arm, pay in enumerate(pair)
    ]
    return dq.quantile_effect(pd.concat(cells), "pay", "arm", by="town", **QUICK)


def test_subgroups_differ_only_by_the_test_of_heterogeneity():
    pay = RNG(11).poisson(5, 1000)
    verdicts, _, test = opening(in_subgroups(a=(pay, pay + 1), b=(pay[:9], pay[:9] + 1)).describe())
    assert "higher where town = a; they are not shown to differ where town = b" in verdicts
    assert test.startswith("The data do not settle whether the difference varies")
    test = opening(in_subgroups(a=(pay, pay + 1), b=(pay, pay)).describe())[2]
    assert test.startswith("The difference varies between the subgroups")
    assert "comparing their bottom, middle and top averages together: p" in test


def test_weights_are_named_once(survey):
    fit = dq.quantile_effect(survey, "y", "c", weights="w", **QUICK)
    assert fit.describe().count("weighted by w") == repr(fit).count("weighted by w") == 1
    assert "weighted" not in dq.quantile_effect(survey, "y", "g", **QUICK).describe()


def test_equal_differences_in_shares_are_not_called_unequal():
    def ones(count):
        return np.repeat([1, 0], [count, 2000 - count])

    fit = in_subgroups(a=(ones(200), ones(400)), b=(ones(900), ones(1100)))
    assert opening(fit.describe())[2].startswith("The data do not settle")
    assert not fit.heterogeneity()["reject"].any()


def test_a_verdict_on_part_of_the_distribution_says_so():
    pay = RNG(4).normal(0, 1, 1000)
    text = compared(pay, 3 * pay, thresholds=100, quantile_range=(0.7, 0.95)).describe()
    assert text.startswith("From the 0.7 to the 0.95 quantile, the values of pay tend to be higher")


def test_an_interval_that_goes_against_the_test_is_not_passed_over():
    pay = stats.norm.ppf((np.arange(300) + 0.5) / 300)
    verdict, _, mixed = opening(compared(pay, pay + 0.18).describe())
    assert verdict.startswith("The evidence is mixed")
    assert "the test does not bear it out" in mixed


@pytest.mark.parametrize("follow_up", [2, 20])
def test_what_lies_beyond_the_follow_up_has_no_estimate(follow_up):
    group = np.repeat([0, 1], 300)
    months = np.ceil(RNG(12).exponential(20 + 20 * group))
    data = pd.DataFrame({"t": months.clip(max=follow_up), "g": group, "end": months <= follow_up})
    text = dq.duration_effect(data, "t", "g", event="end", **QUICK).describe()
    assert re.match(r"Of the spells, \d+ of 300 .*\. Over the common follow-up, the values", text)
    assert "no limit" not in opening(text)[1]
    assert "lies beyond the follow-up, so it has no estimate, and its band has an open" in text
    assert not re.search(r"\b(inf|nan)\b", text)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["y", "x", "ordered", "any"])
def test_every_opening_has_at_most_three_sentences(survey, outcome):
    survey = survey.assign(
        ordered=pd.Categorical(survey["y"].clip(upper=3).astype(str), ordered=True),
        any=survey["y"] > 0,
    )
    options = {"thresholds": 20, **QUICK}
    model = {"covariates": "w", "bootstrap": "multiplier", **options}
    for fit in (
        dq.quantiles(survey, outcome, **options),
        dq.quantile_effect(survey, outcome, "g", **model),
        dq.quantile_effect(survey, outcome, "c", by="g", **options),
        dq.decompose(survey, outcome, "g", reference=1, **model),
    ):
        for effect in (None, *list(fit.effects)[-1:]):
            text = " ".join(describe.findings(fit.subject, effect)[:1])
            assert 1 <= len(opening(text)) <= 3
            assert not re.search(r"\b(inf|nan)\b|\$|  |\.\.", fit.describe(effect))


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((-106, np.inf), "at most 106 lower, with no limit on how much higher"),
        ((-np.inf, 3), "at most 3 higher, with no limit on how much lower"),
        ((-np.inf, -3), "at least 3 lower, with no limit"),
        ((0, np.inf), "not lower, with no limit on how much higher"),
    ],
)
def test_an_open_band_in_words(ends, text):
    assert phrases.allowed(Interval(0, *ends), "{:.0f}".format, "band") == f"band: {text}"


def test_the_summaries_of_a_band():
    fit = compared(np.repeat([0, 1], 500), np.repeat([0, 1], [200, 800]))
    band = fit.effects["treated - control"]
    assert reading.average(band) == pytest.approx(0.3 / 0.9)
    ((start, end),) = reading.above_zero(band)
    assert 0.2 < start < end < 0.5
    assert reading.below_zero(band) == []


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=2, unique=True))
def test_a_band_in_words_gives_its_ends_back(ends):
    text = phrases.allowed(Interval(0, *sorted(ends)), "{:.0f}".format, "band")
    first, side, second, last = re.fullmatch(r"band: (\d) ?(\w*) to (\d) (\w+)", text).groups()
    signs = {"higher": 1, "lower": -1}
    assert {signs[side or last] * int(first), signs[last] * int(second)} == set(ends)


@pytest.mark.parametrize(
    ("p_value", "draws", "text"),
    [(1 / 1001, 1000, "p < 0.001"), (1 / 300, 299, "p ≤ 0.004"), (0.02, 199, "p = 0.020")],
)
def test_a_p_value_claims_no_more_than_the_draws_can_show(p_value, draws, text):
    assert phrases.p_text(p_value, draws) == text


def test_a_users_name_is_no_template(survey):
    fit = dq.quantile_effect(survey.rename(columns={"y": "$group {x}"}), "$group {x}", "g", seed=1)
    assert repr(fit).startswith("Quantiles of $group {x} by g")


def test_the_words_never_ask_which_analysis_it_was():
    files = (ROOT / "dqlib" / "report").glob("*.py")
    names = "|".join(["record.kind", "complier", "decompose", "shift_effect", '"quantile_effect'])
    found = {path.name: re.findall(names, path.read_text(encoding="utf-8")) for path in files}
    assert len(found) > 5
    assert not any(found.values())


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_thin_tails_go_unmentioned_only_if_every_distribution_is_parametric(survey, tmp_path):
    def warns(fit):
        fit.save(tmp_path / "fit.dq")
        assert dq.load(tmp_path / "fit.dq").warnings == fit.warnings
        return any("a tail of" in warning for warning in fit.warnings)

    data = survey[:200]
    options = {"covariates": "x", "model": "poisson", "draws": 99, "seed": 1}
    assert not warns(dq.quantile_effect(data, "y", "g", **options))
    assert warns(dq.decompose(data, "y", "g", reference=1, **options))
