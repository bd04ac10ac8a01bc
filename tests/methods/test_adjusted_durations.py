"""Durations with late entry and with covariates, and how durations are reported."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from statsmodels.duration.survfunc import SurvfuncRight

import dqlib as dq
from tests.helpers import INPUTS, QUICK, allowing, assert_same, median_effect, warned

PARTS = pd.read_csv(INPUTS / "start_stop.csv")


def spells(rows=4000, leaving=0, seed=1):
    """No effect. The old are treated more often and end sooner."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(size=rows)})
    data["g"] = 1 * (rng.random(rows) < special.expit(0.8 * data["age"]))
    length = np.ceil(rng.exponential(10 * np.exp(-0.8 * data["age"])))
    cut = np.ceil(rng.exponential(25 * np.exp(leaving * data["age"] * (2 * data["g"] - 1))))
    cut = np.minimum(cut, 15)
    return data.assign(t=np.minimum(length, cut), ended=1 * (length <= cut), length=length)


def fit(data, **options):
    return dq.duration_effect(data, "t", "g", event="ended", **QUICK, **options)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10_000), st.booleans())
def test_late_entry_is_that_of_statsmodels(seed, is_whole):
    rng = np.random.default_rng(seed)
    start, length = rng.uniform(0, 5, 120) * (np.arange(120) > 30), rng.exponential(6, 120)
    if is_whole:
        start, length = np.floor(start) + 0.5, np.ceil(length) - 0.5
    data = pd.DataFrame({"start": start, "t": start + length, "g": np.arange(120) % 2})
    data["ended"] = 1 * (rng.random(120) < 0.7)
    with allowing("few-at-risk"):
        ours = fit(data, entry="start")
    for key, rows in data.groupby("g"):
        theirs = SurvfuncRight(rows["t"], rows["ended"], entry=rows["start"])
        at = np.searchsorted(ours.thresholds, theirs.surv_times)
        np.testing.assert_allclose(1 - ours.estimates[key][at], theirs.surv_prob, atol=1e-12)


def test_start_and_stop_rows_give_the_whole_spells():
    options = {"event": "ended", "cluster": "id", **QUICK}
    with warned("start-stop", "entry="):
        assert median_effect(dq.duration_effect(PARTS, "stop", "g", **options)) == 22
    parts = dq.duration_effect(PARTS, "stop", "g", entry="start", **options)
    last = PARTS.sort_values("stop").groupby("id").tail(1)
    whole = dq.duration_effect(last, "stop", "g", thresholds=parts.thresholds, **options)
    assert median_effect(parts) == 6
    assert_same(parts, whole, "draws")


def test_an_entry_at_its_exit_names_the_row():
    data = PARTS.copy()
    data.loc[17, "start"] = data.loc[17, "stop"]
    with pytest.raises(dq.InputError, match="in row 17"):
        dq.duration_effect(data, "stop", "g", event="ended", entry="start")


def test_an_ending_before_most_have_entered_warns():
    data = spells(400).assign(start=0.5)
    data.loc[:3, ["g", "start", "t", "ended"]] = [[0, 0, 0.2, 1], *[[0, 0, 9, 1]] * 3]
    with warned("few-at-risk", "only 4 at risk"):
        fit(data, entry="start")


def test_entry_with_covariates_is_refused_with_the_reason():
    with pytest.raises(dq.InputError, match="have survived until then"):
        fit(spells(100).assign(start=0), entry="start", covariates="age")


@pytest.mark.parametrize("leaving", [0, 0.9])
def test_covariates_and_censoring_that_depends_on_them(leaving):
    data = spells(20000, leaving)
    adjusted = fit(data, covariates="age")
    truth = [(data["length"] <= time).mean() for time in adjusted.thresholds]
    for key in (0, 1):
        errors = np.abs(adjusted.estimates[key] - truth) / adjusted.draws[key].std(axis=0)
        assert errors.max() < 3
    assert np.abs(fit(data).estimates[1] - truth).max() > 0.05


def test_without_censoring_it_is_the_doubly_robust_shares():
    data = spells(1500).assign(ended=1)
    shares = dq.quantile_effect(
        data, "t", "g", covariates="age", adjustment="doubly_robust", **QUICK
    )
    assert_same(fit(data, covariates="age"), shares, "draws", atol=1e-9)


def test_heavy_censoring_is_told_by_the_risk_and_the_restricted_mean(sample_file, tmp_path):
    data = dq.read_table(sample_file("rossi.csv"))
    dq.duration_effect(data, "week", "fin", event="arrest", **QUICK).save(tmp_path / "fit.dq")
    result = dq.load(tmp_path / "fit.dq")
    opening = result.describe().split("\n\n")[0]
    for words in ("66 of 216", "48 of 216", "22.2% for fin = 1", "30.6%", "restricted mean"):
        assert words in opening
    table = dq.table(result).iloc[:, 0]
    assert not table.str.contains("n/a").any()
    assert table.xs("Mean up to 52", level=1).item().startswith("2.0 ")
    at_risk = (data["week"] >= 30).groupby(data["fin"]).sum()
    assert table.xs("30", level=1).item() == f"{at_risk[1]}; {at_risk[0]}"
    curves, quantiles, _, effect = result.plot().axes
    assert str(at_risk[0]) in [text.get_text() for text in curves.texts]
    assert quantiles.get_xlim() == effect.get_xlim() == pytest.approx((0, 48 / 216))
    assert len(result.summary()) == 33


@pytest.mark.parametrize("is_in_the_middle", [False, True])
def test_a_group_with_nobody_at_risk_while_others_end_warns(is_in_the_middle):
    rng, number = np.random.default_rng(1), np.arange(2000)
    is_late = (number % 2 == 1) & (number % 4 == 1 if is_in_the_middle else True)
    data = pd.DataFrame({"g": number % 2, "start": np.where(is_late, 60, 50)})
    exits = data["start"] + np.ceil(rng.exponential(15, 2000))
    last = np.where((data["g"] == 1) & ~is_late, 53, 90)
    data = data.assign(t=np.minimum(exits, last), ended=exits <= last)
    with warned("few-at-risk", "Up to 60, the group g = 1"):
        fit(data, entry="start")


def test_people_who_are_never_followed_to_the_end_warn():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"old": rng.integers(2, size=4000)})
    data["g"] = 1 * (rng.random(4000) < 0.3 + 0.4 * data["old"])
    length = np.ceil(rng.exponential(np.where(data["old"], 10, 40)))
    last = np.where(data["old"] & data["g"], 12, 48)
    with warned("unfollowed", "g = 1.*beyond 12"):
        fit(data.assign(t=np.minimum(length, last), ended=length <= last), covariates="old")
    assert not fit(data.assign(t=length.clip(0, 12), ended=length <= 12), covariates="old").warnings
