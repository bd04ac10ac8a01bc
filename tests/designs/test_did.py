"""`did_effect`: against a saturated GLM, under each design, and on input that misleads."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import dqlib as dq
from tests.helpers import assert_same, warned

QUICK = {"inference": "refined", "draws": 200, "seed": 1}
LINKS = sm.families.links


def waves(rows=2000, periods=2, effect=0.0, drift=0.0, seed=0):
    """A five-point scale whose trends are parallel in the log odds, in 20 + 20 states."""
    rng = np.random.default_rng(seed)
    state, t = rng.integers(40, size=rows), rng.integers(periods, size=rows)
    g = state % 2
    index = 0.4 * g + 0.3 * t + g * (drift * t + effect * (t == periods - 1))
    y = np.digitize(index + rng.logistic(size=rows), [-1, 0, 1, 2])
    return pd.DataFrame({"y": y, "g": g, "t": t, "state": state, "w": rng.uniform(0.5, 3, rows)})


def fit(data, **options):
    return dq.did_effect(data, "y", "g", "t", **QUICK | options)


def doubtful(data, **options):
    with pytest.warns(dq.InferenceWarning):
        return fit(data, **options)


def codes(notes):
    return [note.code for note in notes]


def cells(*counts):
    """For control before and after, and then treated before and after: the rows with 0, 1, ..."""
    parts = [
        pd.DataFrame({"y": np.repeat(range(len(each)), each), "g": cell // 2, "t": cell % 2})
        for cell, each in enumerate(counts)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")  # of statsmodels
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("model", "link"),
    {
        "logit": LINKS.Logit,
        "probit": LINKS.Probit,
        "cloglog": LINKS.CLogLog,
        "cauchit": LINKS.Cauchy,
        "linear": LINKS.Identity,
    }.items(),
)
def test_estimates_are_those_of_a_saturated_glm(model, link, weights):
    data = waves(effect=0.5)
    result = fit(data, model=model, weights=weights)
    terms = np.column_stack([np.ones(len(data)), data["g"], data["t"], data["g"] * data["t"]])
    family, w = sm.families.Binomial(link()), data[weights] if weights else None
    for value in range(4):
        glm = sm.GLM(1.0 * (data["y"] <= value), terms, family, var_weights=w).fit(tol=1e-13)
        ours = [result.estimates[key][value] for key in ("untreated", "treated")]
        np.testing.assert_allclose(ours, glm.predict([[1, 1, 1, 0], [1, 1, 1, 1]]), atol=1e-7)
    assert result.estimates["untreated"][4] == 1


def test_the_standard_error_is_the_delta_methods():
    data = waves(8000)
    result = fit(data, draws=3000)
    at_most = (data["y"] <= 1).groupby([data["g"], data["t"]]).agg(["mean", "size"])[:3]
    variance = (1 / (at_most["size"] * at_most["mean"] * (1 - at_most["mean"]))).sum()
    log_odds = special.logit(result.draws["untreated"][:, 1])
    assert log_odds.std() == pytest.approx(np.sqrt(variance), rel=0.05)


def test_an_empty_control_cell_gets_half_a_row_and_a_full_treated_one_stays():
    data = cells([0, 98, 2], [1, 196, 3], [1, 49, 0], [5, 40, 5])
    odds = (1 / 49) * (1.5 / 199.5) / (0.5 / 100.5)
    expected = [odds / (1 + odds), 1, 1]
    np.testing.assert_allclose(fit(data).estimates["untreated"], expected)
    # Half a row is half of its own cell's, however heavy the rows there are.
    weighted = fit(data.assign(w=1000.0 ** data["g"] * 7 ** data["t"]), weights="w")
    np.testing.assert_allclose(weighted.estimates["untreated"], expected)
    counted = fit(data.value_counts().reset_index(), frequencies="count")
    np.testing.assert_allclose(counted.estimates["untreated"], expected)


def test_unequal_weights_make_half_a_row_heavier():
    data = cells([0, 100], [50, 50], [0, 100], [50, 50])
    data["w"] = np.where((data["g"] == 1) & (data.index % 2 == 0), 3, 1)  # 100 rows count as 80
    estimate = doubtful(data, weights="w").estimates["untreated"][0]
    assert special.logit(estimate) == pytest.approx(np.log(100.5 / 80.5))


def test_a_value_that_the_control_group_never_passes_warns_and_invents_no_trend():
    result = doubtful(cells([50, 50], [500, 500], [30, 30, 40], [30, 30, 40]))
    assert result.estimates["untreated"][1] == pytest.approx(0.6)
    (warning,) = result.warnings
    assert warning.startswith("No row in the group g = 0, t = 0 has y above 1,")


def test_a_linear_link_that_leaves_zero_to_one_warns():
    data = cells([400, 600], [100, 900], [120, 880], [100, 900])
    result = doubtful(data, model="linear")
    assert result.estimates["untreated"][0] == pytest.approx(-0.18)
    assert "goes down to -0.18" in result.warnings[0]
    assert fit(data).warnings == ()


def test_a_counterfactual_that_falls_warns():
    result = doubtful(cells([200, 600, 200], [500, 10, 490], [450, 100, 450], [400, 200, 400]))
    assert codes(result.warnings) == ["not-a-distribution"]
    assert "falls from 0.77 to 0.24" in result.warnings[0]


def test_few_clusters_get_their_whole_variance_and_the_poorest_cells_degrees_of_freedom():
    """With the linear link and equal clusters, this is a t-test of the states' changes."""
    rng = np.random.default_rng(0)
    state, t = np.repeat(range(12), 100), np.tile(np.repeat([0, 1], 50), 12)
    shares = rng.uniform(0.3, 0.7, (12, 2))[state, t]
    data = pd.DataFrame({"y": 1 * (rng.random(1200) < shares), "g": state % 2, "t": t, "s": state})
    result = fit(data, cluster="s", model="linear", draws=8000)
    changes = data.pivot_table("y", ["g", "s"], "t").diff(axis=1)[1]
    gaps = result.draws["treated"][:, 0] - result.draws["untreated"][:, 0]
    assert gaps.var() == pytest.approx(changes.groupby("g").var().sum() / 6, rel=0.05)
    assert result.record.sizes["untreated"].df == pytest.approx(5, abs=0.1)
    with warned("small-sample", naming="6 clusters"):
        result.replace(inference="paper")
    poorer = data[(data["s"] != 1) | (data["t"] == 1)]
    assert fit(poorer, cluster="s").record.sizes["untreated"].df == pytest.approx(4, abs=0.1)


def test_three_treated_clusters_give_no_verdict_and_one_is_refused():
    data = waves(6000, effect=2)
    result = doubtful(data[(data["g"] == 0) | (data["state"] < 6)], cluster="state")
    assert "no-verdict" in codes(result.warnings)
    with pytest.raises(dq.InputError, match="only one cluster in the group g = 1"):
        fit(data[(data["g"] == 0) | (data["state"] < 2)], cluster="state")


def test_a_panel_is_more_precise_with_its_clusters_and_a_note_asks_for_them():
    first = waves().assign(t=0, person=range(2000))
    panel = pd.concat([first, first.assign(t=1, y=first["y"].where(first.index % 9 > 0, 2))])
    paired, unpaired = fit(panel, cluster="person"), fit(panel)
    errors = [
        (each.draws["treated"] - each.draws["untreated"]).std() for each in (paired, unpaired)
    ]
    assert errors[0] < errors[1] / 2
    assert "independent-rows" in set(codes(unpaired.notes)) - set(codes(paired.notes))


@pytest.mark.parametrize(("drift", "passes"), [(0, True), (0.8, False)])
def test_an_earlier_period_gives_a_placebo_test(drift, passes):
    data = waves(6000, periods=3, effect=1, drift=drift, seed=1)
    result = fit(data) if passes else doubtful(data)
    assert_same(result, fit(data[data["t"] > 0]), "draws")
    by_hand = fit(data, before=0, after=1).overall_test()["p_value"][0]
    assert result.diagnostics().to_numpy().tolist() == [
        ["placebo", "t = 0 to 1: p-value", pytest.approx(by_hand), passes]
    ]
    assert codes(result.warnings) == ([] if passes else ["failed-placebo"])
    assert "periods" in codes(result.notes)


def test_a_placebo_that_cannot_run_says_why():
    data = waves(periods=3).query("t > 0 or g == 0")
    (note,) = (note for note in fit(data).notes if note.code == "no-placebo")
    assert "no rows with g = 1, t = 0" in note


def test_many_periods_ask_when_the_treatment_began():
    data = waves(5000, periods=5)
    assert codes(doubtful(data).warnings) == ["doubtful-order"]
    assert fit(data, before=0, after=3).n_obs == data["t"].isin([0, 3]).sum()


def test_the_period_before_may_be_minus_one_but_a_code_for_no_answer_warns():
    data = waves()
    assert fit(data.assign(t=data["t"] - 1)).warnings == ()
    coded = data.assign(t=data["t"].mask(data.index < 200, 99))
    assert "non-answers" in codes(doubtful(coded).warnings)


def test_names_that_sort_the_wrong_way_are_taken_the_right_way_round():
    data = waves(effect=1)
    named = data.assign(
        t=np.where(data["t"], "post", "pre"), g=np.where(data["g"], "treated", "untreated")
    )
    assert_same(fit(named), fit(data), "draws")
    for period in ({"after": "post"}, {"before": "pre"}):
        assert_same(fit(named, treated="treated", **period), fit(data), "draws")


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"bootstrap": "empirical"},
        {"bootstrap": "multiplier"},
        {"bootstrap": "jackknife"},
        {"strata": "state"},
        {"replicates": "r[0-9]+", "replicate_kind": "bootstrap", "weights": "w"},
    ],
    ids=str,
)
def test_every_resampling_gives_the_same_estimate_and_a_like_error(design):
    replicates = np.random.default_rng(1).exponential(size=(3000, 80))
    data = waves(3000, periods=3).assign(w=1.0).join(pd.DataFrame(replicates).add_prefix("r"))
    plain, other = fit(data), fit(data, **design)
    assert_same(plain, other)
    assert other.draws["untreated"][:, 2].std() == pytest.approx(
        plain.draws["untreated"][:, 2].std(), rel=0.3
    )
    assert len(other.diagnostics()) == 1


@pytest.mark.parametrize("weights", [None, "w"], ids=["pools", "batches"])
def test_many_rows_keep_their_standard_error(weights):
    data = waves(60_000).assign(w=1.0)
    result = fit(data, weights=weights, draws=1000)
    at_most = (data["y"] <= 1).groupby([data["g"], data["t"]]).agg(["mean", "size"])[:3]
    variance = (1 / (at_most["size"] * at_most["mean"] * (1 - at_most["mean"]))).sum()
    log_odds = special.logit(result.draws["untreated"][:, 1])
    assert log_odds.std() == pytest.approx(np.sqrt(variance), rel=0.08)


def test_an_ordered_answer_on_dates_is_saved_with_its_words(tmp_path):
    data = waves(periods=3, effect=1)
    data["y"] = pd.Categorical.from_codes(data["y"], list("abcde"), ordered=True)
    data["t"] = pd.to_datetime((2018 + data["t"]).astype(str))
    data["g"] = np.where(data["g"], "b $outcome", "a")
    result = fit(data, treated="b $outcome")
    result.save(tmp_path / "fit.dq")
    loaded = dq.load(tmp_path / "fit.dq")
    assert loaded.describe() == result.describe()
    assert "parallel trends" in loaded.methods()
    assert "reached only g = b $outcome" in loaded.methods()
    pd.testing.assert_frame_equal(loaded.diagnostics(), result.diagnostics())
    loaded.plot().draw_without_rendering()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"g": lambda data: data["state"] % 3}, {}, "must have two values.*staggered_effect"),
        ({"g": lambda data: data["g"] * data["t"]}, {}, "no rows with g = 1, t = 0"),
        (
            {"g": lambda data: data["state"] < 10 + 10 * data["t"]},
            {"cluster": "state"},
            "changes over time in 10 of the clusters.*staggered_effect",
        ),
        ({"t": 2020}, {}, "only one value"),
        ({}, {"before": 1, "after": 1}, "are both 1"),
        ({}, {"after": 2}, "no value of 't' called 2"),
        ({}, {"before": [0, 1]}, "must be one value"),
        ({}, {"model": "poisson"}, "Choose from 'logit'"),
        ({}, {"over": 1}, "no option 'over'"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(dq.InputError, match=message):
        fit(waves().assign(**change), **options)
