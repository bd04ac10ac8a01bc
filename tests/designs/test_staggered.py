"""Staggered adoption, covariates in the designs with trends, and the check of the scale."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import dqlib as dq
from tests.helpers import QUICK, allowing, assert_same, median_effect, reference, warned


def states(starts=(2, 2, 3, 4, 4, 4) * 2 + (np.nan,) * 18, rows=30, effect=0, trend=0.1, seed=1):
    rng, starts = np.random.default_rng(seed), np.array(starts)
    state, year = (each.ravel().repeat(rows) for each in np.indices((len(starts), 6)))
    data = pd.DataFrame({"state": state, "year": 2000 + year, "begins": 2000 + starts[state]})
    latent = trend * year + rng.normal(0, 0.3, len(starts))[state] + rng.logistic(size=len(data))
    data["y"] = np.digitize(latent, [-2, -1, 0, 1, 2, 3]) + effect * (year >= starts[state])
    return data


def fit(data, **options):
    return dq.staggered_effect(
        data, "y", "begins", "year", **{"cluster": "state", **QUICK, **options}
    )


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("never", {}), ("not_yet", {"controls": "not_yet"}), ("lpop", {"covariates": "lpop"})],
)
def test_the_counties_agree_with_callaway_and_santanna(sample_file, name, options):
    data, theirs = dq.read_table(sample_file("mpdta.rda")), reference("peers")["mpdta"][name]
    ours = dq.staggered_effect(
        data, "lemp", "first.treat", "year", cluster="countyreal", model="linear", seed=1, **options
    )
    mean, events = ours.effect_size().iloc[0], ours.event_study()
    assert abs(mean["estimate"] - theirs["overall"]) < theirs["overall_error"] / 3
    assert mean["upper"] - mean["lower"] < 1.25 * 3.92 * theirs["overall_error"]
    assert list(events["event_time"]) == list(range(-3, 4))
    assert (abs(events["estimate"] - theirs["events"]) < np.divide(theirs["event_errors"], 3)).all()


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["never", "not_yet"]))
def test_the_linear_mean_is_the_weighted_sum_of_differences(seed, controls):
    data = states(rows=2, effect=1, seed=seed).sample(frac=0.95, random_state=seed)
    with allowing("scale", "failed-placebo", "not-a-distribution", "dropout", "long-tail"):
        found = fit(data, model="linear", controls=controls, draws=39).effect_size()["estimate"]
    effects, sizes, begins = [], [], data["begins"].fillna(np.inf)
    for (start, year), cell in data.query("year >= begins").groupby(["begins", "year"]):
        pool = begins > (year if controls == "not_yet" else 3000)
        means = [data[rows].groupby("year")["y"].mean() for rows in (begins == start, pool)]
        effects.append(np.dot([1, -1], [each[year] - each[start - 1] for each in means]))
        sizes.append(len(cell))
    assert found.item() == pytest.approx(np.average(effects, weights=sizes))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"model": "linear"}, {"covariates": "x"}], ids=str)
def test_one_cohort_and_two_periods_are_did_effect(options):
    data = states(effect=1).query("year in (2003, 2004) and begins not in (2002, 2003)").copy()
    data["x"] = np.random.default_rng(1).normal(size=len(data)) + data["begins"].notna() / 3
    data["y"] += data["x"].round(2)
    data["ever"] = data["begins"].notna()
    options = {"cluster": "state", "bootstrap": "bayesian", **QUICK, **options}
    with allowing("empty-cell", "not-a-distribution"):
        assert_same(
            fit(data, **options), dq.did_effect(data, "y", "ever", "year", **options), "draws"
        )


@pytest.mark.parametrize("never", [0, np.inf, 9999, 2006])
def test_every_way_to_say_never(never):
    data = states(rows=5)
    assert_same(fit(data.fillna({"begins": never})), fit(data), "draws")


def test_dates_and_an_adoption_between_two_periods():
    data = states(rows=5)
    dated = data.assign(
        year=pd.to_datetime(data["year"].astype(str)),
        begins=pd.to_datetime((data["begins"] - 1).astype("Int64").astype("string"), format="%Y")
        + pd.Timedelta(days=200),
    )
    assert_same(fit(dated), fit(data), "draws")


def test_the_default_is_the_jackknife_up_to_sixty_clusters():
    assert "jackknife" in repr(fit(states((2, 3) * 5 + (np.nan,) * 50, rows=2)))
    assert "bayesian" in repr(fit(states((2, 3) * 5 + (np.nan,) * 51, rows=2)))


def test_cohorts_of_one_state_count_in_the_overall_effect():
    data = states((1, 2, 3, 4, 5) + (np.nan,) * 25, rows=200, effect=1)
    result = fit(data)
    assert median_effect(result) == 1
    mean = result.effect_size().iloc[0]
    assert mean["lower"] < 1 < mean["upper"]
    last = result.event_study().iloc[-1]
    assert (last["event_time"], last["clusters"], np.isnan(last["lower"])) == (4, 1, True)


def test_the_logit_carries_the_trend_to_cohorts_of_one_row():
    data = states(np.append(np.arange(60) % 5 + 1, [np.nan] * 600), rows=1, trend=0.5)
    data["begins"] = data["begins"].where(data["state"] < 60)
    means = [fit(data, model=link).effect_size()["estimate"].item() for link in ("logit", "linear")]
    assert means[0] == pytest.approx(means[1], abs=0.1)


def test_the_event_study_is_joint_saved_pooled_and_drawn(tmp_path):
    result = fit(states(effect=1))
    result.save(tmp_path / "fit.dq")
    events = dq.load(tmp_path / "fit.dq").event_study()
    pd.testing.assert_frame_equal(events, result.event_study())
    assert list(events) == ["event_time", "estimate", "lower", "upper", "clusters"]
    assert list(events["clusters"]) == [6, 8, 12, 12, 12, 6, 4]
    truth = events["event_time"] >= 0
    assert ((events["lower"] < truth) & (truth < events["upper"])).all()
    assert (result.event_study("share", at=2)["estimate"][truth] < -0.1).all()
    pooled = dq.pool([result, fit(states(effect=1, seed=2))]).event_study()
    assert pooled["estimate"].to_numpy() == pytest.approx(1.0 * truth, abs=0.3)
    assert len(result.plot(panels="events").axes[0].patches) == 7
    with pytest.raises(dq.InputError, match="staggered_effect"):
        dq.quantiles(states(), "y", **QUICK).event_study()


def test_the_event_times_do_not_widen_the_bands():
    data = states((3,) * 12 + (np.nan,) * 18, effect=1)
    whole, without_placebos = fit(data), fit(data.query("year >= 2002"))
    assert len(whole.event_study()) > len(without_placebos.event_study())
    assert whole.critical_value == pytest.approx(without_placebos.critical_value)


def test_a_drift_fails_the_placebo_test():
    data = states(rows=100)
    data["y"] += (data["year"] - 2000) * data["begins"].notna() * (data.index % 3 == 0)
    with allowing("not-a-distribution"), warned("failed-placebo"):
        result = fit(data)
    assert list(result.diagnostics()["passed"]) == [False]


def test_what_is_left_out_is_said():
    data = states((0, 0, 2, 2, 2, 3, 3, 3, 4, 4) + (np.nan,) * 15, rows=5)
    with allowing("dropout"):
        result = fit(data.query("not (begins == 2004 and year == 2003)"))
    assert result.dropped["treated from the first period"] == 60
    assert "begin in 2004 are left out" in result.describe()
    nobody_never = data.dropna().query("begins > 2000")
    assert "cohorts-left-out" in codes(fit(nobody_never, controls="not_yet"))
    with pytest.raises(dq.InputError, match="controls='not_yet'"):
        fit(nobody_never)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"begins": lambda x: 1 * (x["year"] >= x["begins"])}, "not whether"),
        ({"begins": lambda x: x["begins"].where(x["year"] >= x["begins"])}, "untreated ones too"),
        ({"begins": "soon"}, "which is no period"),
        ({"year": lambda x: "wave " + x["year"].astype(str)}, "which period is later"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(dq.InputError, match=message):
        fit(states(rows=2).assign(**change))


def test_the_cluster_must_name_the_unit():
    data = states(rows=5)
    with warned("no-cluster"):
        fit(data, cluster=None)
    assert "mixed-cohorts" in codes(fit(data.assign(state=(data["state"] + 1) // 2)))
    with pytest.raises(dq.InputError, match="staggered_effect"):
        dq.did_effect(data.fillna(0), "y", "begins", "year")


def test_covariates_remove_a_trend_that_goes_with_them():
    rng = np.random.default_rng(1)
    data = states((2, 3, 4) * 150 + (np.nan,) * 450, rows=1, trend=0)
    data["x"] = rng.normal(size=900)[data["state"]] + 0.6 * data["begins"].notna()
    data["y"] += np.round(0.3 * data["x"] * (data["year"] - 2000))
    with allowing("failed-placebo", "not-a-distribution"):
        plain, adjusted = (fit(data, model="linear", covariates=x) for x in (None, "x"))
    assert [each.overall_test()["reject"].item() for each in (plain, adjusted)] == [True, False]
    assert "reweighted to their covariates" in adjusted.methods()
    assert (
        adjusted.balance()["before"].item() > 0.4 > 0.02 > abs(adjusted.balance()["after"].item())
    )


def two_scales(effect):
    """Parallel in the log odds, between groups that start far apart."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(2, size=(40000, 2)), columns=["g", "t"])
    index = 2 * data["g"] + data["t"] + effect * data["g"] * data["t"] - 0.5
    return data.assign(y=1 * (rng.random(40000) < special.expit(index)))


def test_a_verdict_that_one_scale_alone_gives_is_in_doubt(tmp_path):
    with allowing("not-a-distribution"), warned("scale", "model='logit'"):
        wrong = dq.did_effect(two_scales(0), "y", "g", "t", model="linear", **QUICK)
    assert wrong.describe().startswith("Warning")
    wrong.save(tmp_path / "fit.dq")
    with allowing("not-a-distribution"), warned("scale"):
        dq.load(tmp_path / "fit.dq")
    assert not dq.did_effect(two_scales(0), "y", "g", "t", **QUICK).warnings
    assert dq.did_effect(two_scales(-1), "y", "g", "t", **QUICK).overall_test()["reject"].item()


def test_significant_in_opposite_directions_is_in_doubt_too():
    with warned("scale", "model='linear'"):
        dq.did_effect(two_scales(0.4), "y", "g", "t", **QUICK)


@pytest.mark.parametrize(("first", "code"), [(-3, 0), (0, 0), (1, -1)])
def test_a_code_for_never_that_could_be_a_period_warns(first, code):
    data = states()
    shift = 2000 - first
    data = data.assign(year=data["year"] - shift, begins=(data["begins"] - shift).fillna(code))
    with pytest.raises(dq.InputError, match="a missing value for those who are"):
        fit(data)
    with allowing("no-verdict"), warned("doubtful-order", f"The value {code} of 'begins'"):
        fit(data, controls="not_yet")


def test_a_subset_goes_by_the_adoptions_own_values():
    data = states().fillna({"begins": 0})
    ours = fit(data, subset={"begins": [0, 2004]})
    assert_same(ours, fit(data, subset=data["begins"].isin([0, 2004])))
    assert ours.n_obs == 24 * 6 * 30
