"""A user's own function, on the one pipeline."""

import time

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.methods import own_estimator
from dqlib.sample.sampling import MERGE_FROM
from tests.helpers import assert_same, warned

SAME = {"draws": 99, "seed": 1, "inference": "refined"}


def shares(data, weights, thresholds):
    at_most = data["y"].to_numpy()[:, None] <= thresholds
    return {g: np.average(at_most[data["g"] == g], 0, weights[data["g"] == g]) for g in (0, 1)}


def own(data, estimator=shares, **options):
    return dq.from_estimator(data, "y", estimator, **{"groups": "g"} | SAME | options)


@pytest.fixture
def data(survey):
    rng = np.random.default_rng(2)
    survey = survey[(survey["g"] == 0) | (survey["home"] < 70)]  # groups of unequal size
    replicates = {f"r{k}": survey["w"] * rng.exponential(size=len(survey)) for k in range(40)}
    return survey.assign(**replicates, h=survey["home"] % 5, n=1 + survey["home"] % 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "cluster": "home"},
        {"cluster": "home", "strata": "h", "subset": {"c": ["a", "b"]}},
        {"weights": "w", "replicates": r"r\d+", "replicate_kind": "bootstrap"},
        {"bootstrap": "jackknife", "cluster": "home"},
        {"frequencies": "n", "strata": "h", "lonely": "raise"},
        {"bootstrap": "empirical", "thresholds": range(5), "quantile_range": (0.1, 0.7)},
        {"bootstrap": "multiplier", "inference": "paper"},
    ],
    ids=str,
)
def test_weighted_shares_reproduce_quantile_effect(data, options):
    fit, built_in = own(data, **options), dq.quantile_effect(data, "y", "g", **SAME | options)
    assert_same(fit, built_in, "draws", atol=1e-12)
    assert fit.critical_value == pytest.approx(built_in.critical_value)
    pd.testing.assert_frame_equal(fit.summary(), built_in.summary())
    pd.testing.assert_frame_equal(fit.tests(), built_in.tests())
    assert fit.notes == built_in.notes
    assert repr(fit).splitlines()[0] == repr(built_in).splitlines()[0]


def test_an_ordered_outcome_arrives_as_numbers(data):
    data["y"] = pd.cut(data["y"], [-1, 0, 2, 9], labels=["low", "mid", "high"])
    built_in = dq.quantile_effect(data, "y", "g", **SAME)
    pd.testing.assert_frame_equal(own(data).summary(), built_in.summary())


def test_rows_are_never_pooled():
    rng = np.random.default_rng(1)
    large = pd.DataFrame(
        {"y": rng.integers(2, size=MERGE_FROM), "rare": np.arange(MERGE_FROM) < 400}
    )

    def of_the_rare(data, weights, thresholds):
        return {"rare": np.average(data[["y"]][:400].to_numpy() <= thresholds, 0, weights[:400])}

    fit = own(large, of_the_rare, groups=None)
    assert fit.draws["rare"][:, 0].std() == pytest.approx(0.5 / np.sqrt(400), rel=0.25)


def test_the_poorest_cell_behind_a_distribution_sets_its_degrees_of_freedom(data):
    data["late"] = np.arange(len(data)) // 2 % 2
    data["state"] = np.where(data["g"] == 1, data["home"] % 11, 20 + data["home"] % 40)

    def with_mixture(data, weights, thresholds):
        both = shares(data, weights, thresholds)
        return {"control": both[0], "mixture": (both[0] + both[1]) / 2}

    contrasts = {"gap": ("control", "mixture")}
    fit = own(data, with_mixture, groups=["g", "late"], cluster="state", contrasts=contrasts)
    assert fit.record.sizes["mixture"].df < 11 < 20 < fit.record.sizes["control"].df
    assert list(fit.effects) == ["gap"]


def test_few_clusters_without_groups_get_a_warning(data):
    with warned("small-sample", naming="groups="):
        own(data.assign(state=data["home"] % 30), groups=None, cluster="state")


def changed(change):
    return lambda *args: {name: change(f) for name, f in shares(*args).items()}


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ("shares", "must be a function"),
        (lambda data, w, t: data["nothing"], "raised KeyError with the sample's weights"),
        (lambda data, w: {}, r"raised TypeError.*estimator\(data, weights, thresholds\)"),
        (lambda d, w, t: shares(d, w, t) if w.std() == 0 else 1 / 0, "ZeroDivisionError.*draw"),
        (lambda data, w, t: shares(data, np.ones(len(w)), t), "ignores its weights: 0, 1"),
        (lambda d, w, t: shares(d, w, t) | {"raw": shares(d, w * 0 + 1, t)[0]}, "weights: 'raw'"),
        (lambda *args: shares(*args)[0], "must return a dict"),
        (lambda d, w, t: {w.std(): shares(d, w, t)[0]}, "must always be the same"),
        (changed(lambda f: f[:-1]), r"has shape \(6,\); the thresholds call for \(7,\)"),
        (changed(lambda f: 100 * f), "not counts or percentages"),
        (changed(lambda f: np.where(np.arange(7) == 2, np.nan, f)), "NaN before its end"),
    ],
)
def test_a_faulty_estimator_is_told_what_is_wrong(data, estimator, message):
    with pytest.raises(dq.InputError, match=message):
        own(data, estimator)


@pytest.mark.parametrize("contrasts", [[(1, 0)], {"a": (1, 2)}, {"a": (1, 1)}, {"a": 1}])
def test_faulty_contrasts_are_refused(data, contrasts):
    with pytest.raises(dq.InputError, match=r"contrast|no name of the estimator"):
        own(data, contrasts=contrasts)


@pytest.mark.parametrize(
    ("estimator", "options", "code"),
    [
        (changed(lambda f: 1 - f), {}, "no-verdict"),
        (changed(lambda f: 1.3 * f - 0.3), {}, "outside-range"),
        (changed(lambda f: f + np.random.default_rng().normal(0, 0.002)), {}, "random-estimator"),
        (
            lambda d, w, t: shares(d, w.round() + 1e-9, t),
            {"bootstrap": "jackknife"},
            "rough-estimator",
        ),
    ],
)
def test_a_doubtful_estimator_gets_a_warning(data, estimator, options, code):
    with pytest.warns(dq.InferenceWarning):
        fit = own(data, estimator, **options)
    assert code in [note.code for note in fit.warnings]


def test_an_estimator_may_change_what_it_is_given_and_keep_state(data):
    state, before = {}, data.copy()

    def careless(rows, weights, thresholds):
        state["weights"] = weights.copy()
        time.sleep(1e-4)  # another thread would get in here
        found = shares(rows, state["weights"], thresholds)
        rows["y"], weights[:], thresholds[:] = 0, 0, 0
        return found

    assert_same(own(data, careless, n_jobs=2), own(data), "draws", atol=0)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.slow
def test_a_slow_function_from_a_notebook_cell_runs_in_other_processes(data, monkeypatch, tmp_path):
    cell = {"__name__": "__main__", "shares": shares, "folder": tmp_path}
    exec(
        "import os\ndef f(*a):\n    (folder / str(os.getpid())).touch()\n    return shares(*a)",
        cell,
    )
    expected = own(data)
    monkeypatch.setattr(own_estimator, "SLOW", 1e-9)
    assert_same(own(data, cell["f"], n_jobs=2), expected, "draws", atol=0)
    assert len(list(tmp_path.iterdir())) > 1


def test_nan_means_not_identified_and_is_saved(data, tmp_path):
    def cut_off(*args):
        found = shares(*args)
        found[1][2:] = np.nan
        return found

    fit = own(data, cut_off)
    fit.save(tmp_path / "fit.dq")
    for each in (fit, dq.load(tmp_path / "fit.dq"), fit.replace(inference="paper")):
        estimate, lower, upper = each.quantile[1].table([0.9]).iloc[0, 1:]
        assert (np.isnan(estimate), lower, upper) == (True, 2, np.inf)
        assert np.isnan(each.cdf[1].estimate(3))
        assert each.cdf_effects["1 - 0"].span == (0, 1)
        assert np.isfinite(each.quantile[0].estimate(0.9))
