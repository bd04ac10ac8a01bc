"""Which period is later, who is treated and what ended: from the user, or from clear values."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dqlib as dq
from tests.helpers import INPUTS, QUICK, allowing, median_effect, warned

PERIODS = pd.read_csv(INPUTS / "spelt_periods.csv")
SPELLS = pd.read_csv(INPUTS / "spelt_spells.csv")


def did(data=PERIODS, group="g", period="t", **options):
    return dq.did_effect(data, "y", group, period, cluster="id", **QUICK, **options)


@pytest.mark.parametrize("period", ["quarter", "day", "wave", "stage"])
def test_periods_that_say_nothing_keep_their_result_with_a_warning(period):
    with warned("doubtful-order", "before=.*after="):
        guessed = did(period=period)
    assert median_effect(guessed) == -2
    assert guessed.describe().startswith("Warning")
    before, after = PERIODS[period][:2]
    assert median_effect(did(period=period, before=before, after=after)) == 2


@pytest.mark.parametrize(("group", "treated"), [("arm", "intervention"), ("first", 2020)])
def test_a_guessed_treated_group_warns_until_it_is_named(group, treated):
    with allowing("empty-cell"), warned("doubtful-order", "treated="):
        assert median_effect(did(group=group)) < 0
    assert median_effect(did(group=group, treated=treated)) == 2


@pytest.mark.parametrize(
    "values",
    [
        ["pre", "post"],
        ["Before", "After"],
        ["9", "10"],
        ["2019-11-15", "2020-03-15"],
        ["2019Q4", "2020Q1"],
        [False, True],
        pd.to_datetime(["2019-11-15", "2020-03-15"]),
        pd.to_datetime(["2019-11-15", "2020-03-15"]).date,
        pd.to_timedelta([9, 10], "D"),
        pd.period_range("2019Q4", periods=2, freq="Q"),
        pd.Categorical(["z", "a"], ["z", "a"], ordered=True),
        pd.Categorical([2019, 2020], [2020, 2019]),
        pd.arrays.ArrowExtensionArray(
            pa.DictionaryArray.from_arrays([0, 1], ["z", "a"], ordered=True)
        ),
    ],
    ids=lambda values: f"{type(values).__name__}-{values[0]}",
)
def test_periods_that_leave_no_doubt_are_taken_the_right_way_round(values):
    data = PERIODS.assign(t=pd.Series(values).take(PERIODS["t"]).array)
    assert median_effect(did(data)) == 2


@pytest.mark.parametrize("pair", [("control", "treated"), ("untreated", "Treated"), ("no", "yes")])
def test_common_pairs_say_who_is_treated(pair):
    assert median_effect(did(PERIODS.assign(g=np.take(pair, PERIODS["g"])))) == 2


def test_no_order_is_invented_for_categories():
    newest_first = pd.Categorical(PERIODS["quarter"], ["Q1 2020", "Q4 2019"])
    with warned("doubtful-order"):
        did(PERIODS.assign(t=newest_first))


def test_a_placebo_needs_a_known_order():
    data = pd.read_csv(INPUTS / "early_gap.csv")
    with allowing("empty-cell"):
        unknown = did(data, period="quarter", before="Q22011", after="Q32011")
        with warned("failed-placebo"):
            did(data, before=2, after=3)
    assert unknown.diagnostics().empty
    assert "no-placebo" in [note.code for note in unknown.notes]


def spells(data=SPELLS, **options):
    return dq.duration_effect(data, "weeks", "g", **QUICK, **options)


def test_a_flag_of_censoring_warns_until_ended_is_given():
    with warned("reversed-event", "ended=0"):
        assert median_effect(spells(event="CNSR")) == 3
    fit = spells(event="CNSR", ended=0)
    assert median_effect(fit) == 6
    assert "605 ended" in " ".join(fit.notes)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_link", "ended"])
def test_other_names_of_an_event_do_not_warn(name):
    assert median_effect(spells(SPELLS.assign(**{name: SPELLS["ended"]}), event=name)) == 6


@pytest.mark.parametrize(("event", "ended"), [("status", 2), ("state", "dead")])
def test_other_events_are_refused_with_the_argument_that_settles_them(event, ended):
    with pytest.raises(dq.InputError, match=f"ended={ended!r}"):
        spells(event=event)
    assert median_effect(spells(event=event, ended=ended)) == 6
    assert median_effect(spells(event=event, ended=[ended])) == 6


def test_labelled_and_arrow_events(tmp_path):
    flags = SPELLS.assign(ended=SPELLS["ended"].astype("bool[pyarrow]"))
    assert median_effect(spells(flags, event="ended")) == 6
    labels = {"ended": {0: "lost", 1: "died"}, "CNSR": {0: "died", 1: "censored"}}
    SPELLS.to_stata(tmp_path / "spells.dta", value_labels=labels)
    data = dq.read_table(tmp_path / "spells.dta")
    assert median_effect(spells(data, event="ended")) == 6
    assert median_effect(spells(data, event="CNSR", ended=0)) == 6


def test_scales_in_other_languages():
    data = dq.read_table(INPUTS / "other_languages.sav")
    with warned("order", "alphabetical"):
        dq.quantile_effect(data, "governo", "g", **QUICK)
    with warned("non-answers", "NS/NC"):
        dq.quantile_effect(data, "salud", "g", **QUICK)
    order = {"governo": ["Péssimo", "Ruim", "Regular", "Bom", "Ótimo"]}
    data = dq.read_table(INPUTS / "other_languages.sav", order=order)
    assert median_effect(dq.quantile_effect(data, "governo", "g", **QUICK)) == 2


def test_an_order_that_is_a_guess_is_not_offered():
    labels = ["6_Much better", "5_Better", "4_Same", "3_Worse", "2_Much worse", "1_Death"]
    with pytest.raises(dq.InputError) as caught:
        dq.quantiles(pd.DataFrame({"y": labels * 9}), "y")
    assert "Death" not in str(caught.value).partition("order=")[2]


def test_rows_at_the_cutoff_warn_where_the_low_side_is_treated():
    data = pd.read_csv(INPUTS / "at_the_cutoff.csv")
    options = {"bandwidth": 13, "treated": "below", **QUICK}
    with allowing("wide-bandwidth"), warned("tied-at-cutoff", "here 201,"):
        dq.discontinuity_effect(data, "y", "score", cutoff=0, **options)
    assert median_effect(dq.discontinuity_effect(data, "y", "score", cutoff=0.5, **options)) == 2


def test_a_fuzzy_treatment_is_read_the_right_way_round():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 6000)})
    taken = 1 * (rng.random(6000) < 0.1 + 0.8 * (data["x"] > 0))
    data["y"] = rng.poisson(3, 6000) + 2 * taken

    def effect(*values):
        table = data.assign(d=np.take(values, taken))
        fit = dq.discontinuity_effect(
            table, "y", "x", cutoff=0, bandwidth=1, treatment="d", **QUICK
        )
        return median_effect(fit)

    assert effect("untreated", "treated") == effect(0, 1) == 2
    with warned("doubtful-order"):
        effect("a", "b")
