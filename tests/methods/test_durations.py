"""Censored durations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight

import dqlib as dq
from dqlib.sample.sampling import MERGE_FROM
from tests.helpers import assert_same, warned

SAME = {"draws": 99, "seed": 1, "inference": "refined"}


def spells(rows=800, follow_up=(30, 18)):
    rng = np.random.default_rng(4)
    g = np.arange(rows) % 2
    length = rng.geometric(0.05, rows)
    seen = np.minimum(rng.integers(1, 60, rows), np.take(follow_up, g))
    columns = {"t": np.minimum(length, seen), "ended": 1 * (length <= seen), "g": g}
    return pd.DataFrame({**columns, "w": rng.uniform(0.5, 2, rows)})


def effect(data, **options):
    return dq.duration_effect(data, "t", "g", **{"event": "ended"} | SAME | options)


def kaplan_meier(rows, at, weights=None):
    curve = SurvfuncRight(rows["t"], rows["ended"], freq_weights=weights)
    return 1 - np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, at, "right")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.booleans(), st.integers(1, 4)), min_size=3, max_size=25
    ),
    st.sampled_from([None, [1, 4.5, 7]]),
)
def test_estimates_and_draws_are_those_of_statsmodels(rows, thresholds):
    arm = pd.DataFrame([(0, True, 1), (6, False, 1), *rows], columns=["t", "ended", "w"])
    data = pd.concat([arm.assign(g=0), arm[::2].assign(g=1)], ignore_index=True)
    given = np.random.default_rng(1).exponential(size=(19, len(data)))
    fit = effect(data, weights="w", thresholds=thresholds, bootstrap=given)
    for g, group in data.groupby("g"):
        last = group[group["t"] == group["t"].max()]
        known = (fit.thresholds <= group["t"].max()) | last["ended"].all()
        assert np.array_equal(np.isfinite(fit.estimates[g]), known)
        for found, factor in ((fit.estimates[g], 1), (fit.draws[g][3], given[3, group.index])):
            expected = kaplan_meier(group, fit.thresholds[known], factor * group["w"])
            np.testing.assert_allclose(found[known], expected, atol=1e-7)


@pytest.mark.parametrize("rows", [4000, MERGE_FROM])
def test_standard_errors_are_greenwoods(rows):
    data = spells(rows, follow_up=(30, 30))
    fit = effect(data, draws=1500)
    curve = SurvfuncRight(data["t"][::2], data["ended"][::2])
    np.testing.assert_allclose(fit.draws[0].std(axis=0), curve.surv_prob_se, rtol=0.07)


def test_without_censoring_it_is_quantile_effect():
    data = spells().assign(ended=True)
    fit, plain = effect(data, weights="w"), dq.quantile_effect(data, "t", "g", weights="w", **SAME)
    assert_same(fit, plain, "draws")
    pd.testing.assert_frame_equal(fit.summary(), plain.summary())


@pytest.mark.parametrize("inference", ["paper", "refined"])
@pytest.mark.parametrize("support", ["auto", "observed", "continuous", range(31)], ids=str)
def test_a_quantile_beyond_the_follow_up_has_no_estimate_and_an_open_end(inference, support):
    fit = effect(spells(), inference=inference, support=support)
    for g, follow_up in enumerate((30, 18)):
        band = fit.quantile[g]
        assert np.isnan(band.estimate(0.93))
        assert follow_up <= band.lower(0.93) <= follow_up + 1
        assert band.upper(0.93) == np.inf
    assert fit.effects["1 - 0"].at(0.93)[1:] == (-np.inf, np.inf)
    assert [note.code for note in fit.notes].count("not-identified") == 2


def test_a_shorter_follow_up_is_no_effect():
    fit = effect(spells(20_000))
    assert not fit.tests()["reject"].any()
    gap = fit.cdf_effects["1 - 0"]
    assert gap.span[1] == 18
    assert np.isnan(gap.estimate(25))
    assert gap.lower(25) < 0 < gap.upper(25)


def test_a_few_spells_at_risk_do_not_pin_the_curve_down():
    early = spells(follow_up=(8, 8))
    data = pd.concat([early, pd.DataFrame({"t": 40, "ended": [0, 1], "g": [0, 1]})])
    fit = effect(data)
    truth = 1 - 0.95**40
    assert all(band.lower(40) < truth < band.upper(40) for band in fit.cdf.values())
    assert fit.cdf[0].lower(40) > 0.2
    assert not fit.tests()["reject"].any()
    with warned("small-sample"):
        fit.replace(inference="paper")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ended": lambda d: d["ended"] + 1}, "ended=1 or ended=2"),
        ({"ended": 0}, "No spell ended"),
        ({"ended": "maybe"}, "does not say"),
        ({"t": lambda d: d["t"] - 2}, "must not be negative"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(dq.InputError, match=message):
        effect(spells().assign(**change))


def test_a_flag_of_censoring_is_noticed():
    with warned("reversed-event"):
        effect(spells().rename(columns={"ended": "cens"}), event="cens")


def test_it_is_saved_told_and_drawn(tmp_path):
    fit = effect(spells())
    fit.save(tmp_path / "fit.dq")
    again = dq.load(tmp_path / "fit.dq")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    assert again.describe() == fit.describe()
    assert "independent censoring" in fit.methods()
    assert "nan" not in f"{fit.describe()} {fit!r}".lower()
    assert len(fit.plot().axes) == 4


def test_a_table_of_counts_gives_what_its_rows_give():
    data = spells().assign(office=np.arange(800) // 20)
    table = data.value_counts(["t", "ended", "g", "office"]).reset_index()
    short, long = (
        effect(table, frequencies="count", cluster="office"),
        effect(data, cluster="office"),
    )
    assert_same(short, long, "draws")
    assert short.notes == long.notes
    np.testing.assert_allclose(*(fit.record.sizes[0].unseen for fit in (short, long)), atol=1e-12)


def test_a_reversed_flag_is_told_before_the_verdict():
    with warned("reversed-event"):
        result = effect(spells().rename(columns={"ended": "cens"}), event="cens")
    (warning,) = result.warnings
    assert result.describe().split("\n\n")[0].endswith(warning)
    assert warning.heading in dq.table(result).attrs["note"]
