"""The findings in sentences, on data whose truth is known."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqlib as dq
from dqlib.bands.band import Interval
from dqlib.notebook import reading
from dqlib.record import Wording
from dqlib.report import phrases
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 199, "seed": 1, "n_jobs": 1}
RNG = np.random.default_rng


def compared(control, treated, **options):
    data = pd.DataFrame({"pay": pd.concat(map(pd.Series, (control, treated)), ignore_index=True)})
    data["arm"] = ["control"] * len(control) + ["treated"] * len(treated)
    return dq.quantile_effect(data, "pay", "arm", **QUICK, **options)


def test_the_sentences_quote_the_sample_and_the_bands():
    data = dq.example_data()
    fit = dq.quantile_effect(data, "visits", "deductible", **QUICK)
    text = fit.describe(unit="calls")
    no, yes = (rows["visits"] for _, rows in data.groupby("deductible"))
    assert (
        f"The median of visits (in calls) is {yes.median():.0f} for deductible = yes and "
        f"{no.median():.0f} for deductible = no, that is, 1 lower"
    ) in text
    gap = fit.cdf_effects["yes - no"]
    assert (
        f"visits = 0 is {(yes == 0).mean():.1%} for deductible = yes and {(no == 0).mean():.1%} "
        f"for deductible = no, that is, {100 * gap.estimate(0):.1f} percentage points higher "
        f"(95% band: {100 * gap.lower(0):.1f} to {100 * gap.upper(0):.1f} higher)"
    ) in text
    assert "direct test of no difference: p ≤ 0.005" in text
    assert "are significantly lower" in text
    assert "significantly higher" not in text
    assert "causal only if deductible" in text


@pytest.mark.parametrize("inference", ["paper", "refined"])
def test_what_is_not_rejected_is_not_called_absent(inference):
    same = RNG(1).poisson(3, 400)
    text = compared(same, same, inference=inference).describe()
    assert text.startswith("The data do not settle whether")
    assert "does not show that they are equal" in text
    assert "significantly" not in text


def test_the_verdict_is_the_direct_tests_where_the_band_holds_zero():
    control = np.repeat([0, 1, 2], [400, 300, 300])
    fit = compared(control, np.repeat([0, 1, 2], [340, 360, 300]))
    assert not fit.tests()["reject"].any()
    text = fit.describe()
    assert text.startswith("The values of pay tend to be higher for arm = treated than")
    assert "includes zero at every quantile" in text
    assert "significantly smaller at 0 (a sign of higher values)" in text


@pytest.mark.parametrize("side", [1, -1], ids=["floor", "ceiling"])
def test_an_even_shift_against_a_limit_is_no_finding_of_heterogeneity(side):
    latent = RNG(2).normal(0.3, 1, 1500)
    fit = compared(*(side * np.maximum(latent + shift, 0) for shift in (0, 0.8)), thresholds=150)
    assert fit.direct_tests().set_index("hypothesis").at["constant", "reject"]
    text = fit.describe()
    assert "stuck at 0.00" in text
    assert "the data do not settle whether the size of the difference varies" in text


def test_heterogeneity_above_a_floor_is_reported():
    pay = np.maximum(RNG(2).normal(0.5, 1, 1500), 0)
    assert "still rejected, so the size" in compared(pay, 3 * pay, thresholds=150).describe()


def test_a_shift_by_part_of_a_step_is_no_finding_of_heterogeneity():
    latent = RNG(3).normal(10, 2, 4000)
    text = compared(np.round(latent), np.round(latent + 0.5)).describe()
    assert "but that says little: pay moves in steps" in text


def test_crossing_distributions_are_told_in_both_directions():
    pay = RNG(4).normal(0, 1, 1000)
    text = compared(pay, 3 * pay, thresholds=100).describe()
    assert text.startswith("The distribution of pay for arm = treated differs")
    assert re.search(r"and 0.95 are significantly higher, and all quantiles between 0.05", text)
    assert "so the size of the difference varies" in text


def test_open_ends_are_put_in_words():
    fit = compared(RNG(5).normal(0, 1, 30), RNG(6).normal(0, 1, 30), inference="refined")
    assert np.isinf(fit.effects["treated - control"].upper(0.9))
    assert "limit" in fit.describe()
    assert not re.search(r"\b(inf|nan)\b", fit.describe())


def test_a_quantile_beyond_the_thresholds_is_not_quoted():
    text = compared(RNG(7).poisson(5, 200), RNG(8).poisson(8, 200), thresholds=[2, 3]).describe()
    assert "The median of pay lies beyond the highest threshold" in text


def test_small_differences_between_large_values_keep_their_digits():
    pay = 1e6 + RNG(9).normal(0, 0.01, 200)
    assert "0.0200 higher" in compared(pay, pay + 0.02).describe()


def test_an_ordered_answer_is_told_by_its_labels_and_shares_first():
    def answers(*counts):
        codes = np.repeat([0, 1, 2], counts)
        return pd.Categorical.from_codes(codes, ["low", "fair", "high"], ordered=True)

    text = compared(answers(300, 400, 300), answers(200, 200, 600)).describe()
    assert text.index('at or below "fair" is 40.0%') < text.index('median of pay is "high"')
    assert "1 category higher" in text


def test_each_estimand_gets_its_own_words(survey):
    survey = survey.assign(d=survey["g"] * (survey["w"] > 0.8))
    model = {"covariates": "x", "bootstrap": "multiplier", **QUICK}
    texts = {
        "reference group": dq.decompose(survey, "y", "g", reference=1, **model),
        "with x lowered by 2": dq.shift_effect(survey, "y", shift={"x": -2}, **model),
        "mong compliers": dq.complier_effect(survey, "y", "d", instrument="g", **QUICK),
        "no allowance for there being 2": dq.quantile_effect(survey, "y", "c", **QUICK),
    }
    for fit in texts.values():
        assert [each is fit for each in texts.values()] == [w in fit.describe() for w in texts]
    alone = dq.quantiles(survey, "y", **QUICK).describe()
    assert alone.startswith(f"The median of y is {survey['y'].median():.0f} ")
    assert "test" not in alone


def test_several_groups_open_with_those_that_differ():
    pay = RNG(10).poisson(3, 400)
    data = pd.DataFrame({"pay": [*pay, *pay, *(pay + 1)], "arm": np.repeat(list("abc"), 400)})
    overview = dq.quantile_effect(data, "pay", "arm", **QUICK).describe().split("\n")[0]
    assert overview.endswith("with arm = a. The direct test finds a difference in pay for arm = c.")


def test_a_decomposition_opens_with_the_split_of_its_gap():
    x = np.repeat([0, 1, 0, 1], [300, 100, 100, 300])
    group = np.repeat([0, 1], 400)
    data = pd.DataFrame({"y": 10 * x + group, "x": x, "g": group})
    fit = dq.decompose(data, "y", "g", covariates="x", reference=1, **QUICK)
    composition = 10 * 0.5 / 0.9  # half of the rows change x, and all of them are in the range
    split = f"{composition + 1:.2f}, of which {composition:.2f} goes with the covariates and 1.00 "
    assert split in fit.describe().split("\n")[0]


def test_a_file_in_format_1_is_described_by_its_title():
    fit = dq.load(ROOT / "tests" / "fixtures" / "format_1.dq")
    assert "The counterfactual is the distribution that insured = yes" in fit.describe(
        "composition"
    )
    assert reading.in_words(fit, "observed").startswith("The observed gap.")
    with pytest.raises(dq.InputError, match="Did you mean 'observed'"):
        fit.describe("observe")


def test_warnings_are_not_passed_over(survey):
    assert "warnings" in dq.quantiles(survey[:30], "y", **QUICK).describe()
    assert "warnings" not in dq.quantiles(dq.example_data(), "visits", **QUICK).describe()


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


def test_a_new_analysis_needs_nothing_but_its_wording(survey):
    fit = dq.quantile_effect(survey.rename(columns={"y": "$group"}), "$group", "g", seed=1)
    wording = Wording(
        title="$outcome at the cutoff", scope="at the cutoff", assumption="Mind $group."
    )
    new = replace(fit, record=replace(fit.record, kind="discontinuity_effect", wording=wording))
    assert repr(new).startswith("$group at the cutoff: ")  # a user's name is no template
    assert new.describe().startswith("At the cutoff, ")
    assert new.describe().endswith("any one person. Mind g.")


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
