"""A cutoff's bandwidth from the data, and the checks of a given one and of a heap."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.estimators.bandwidth import Scores, least_error_bandwidth
from tests.helpers import QUICK, allowing, assert_same, prepared, reference, warned


def scores(rows=8000, bend=0, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, rows)
    latent = x + bend * np.tanh(6 * x) + rng.logistic(size=rows)
    return pd.DataFrame({"x": x, "y": np.digitize(latent, [-2, -1, 0, 1, 2])})


def fit(data, **options):
    return dq.discontinuity_effect(data, "y", "x", **{"cutoff": 0, **QUICK, **options})


def chosen(data, **options):
    return prepared(
        dq.discontinuity_effect, data, "y", "x", **{"cutoff": 0, **options}
    ).design.bandwidth


def test_for_one_response_it_is_rdrobusts(sample_file):
    data = dq.read_table(sample_file("rdrobust_RDsenate.rda")).dropna(subset="vote")
    ones = np.ones(len(data))
    responses = {"vote": data["vote"], "vote at most 50": 1.0 * (data["vote"] <= 50)}
    for name, theirs in reference("peers")["senate"].items():
        ours = Scores(
            offsets=data["margin"].to_numpy(),
            responses=responses[name].to_numpy()[:, None],
            weights=ones,
            counts=ones,
            clusters=None,
        )
        assert least_error_bandwidth(ours, of_each_side=False) == pytest.approx(theirs, rel=1e-5)


def test_the_result_states_a_bandwidth_that_repeats_it():
    data = scores(3000)
    result, width = fit(data), chosen(data)
    assert f"within {width:g} of it" in result.describe()
    assert "chosen from the data" in result.methods()
    assert_same(result, fit(data, bandwidth=width), "draws", atol=0)


def test_it_follows_the_bend_the_unit_and_the_counts():
    data = scores(bend=2)
    assert chosen(data) < 0.8 * chosen(scores())
    assert chosen(data.assign(x=65 + 1000 * data["x"]), cutoff=65) == pytest.approx(
        1000 * chosen(data), rel=1e-3
    )
    counts = data.index % 3 + 1
    repeated = data.loc[data.index.repeat(counts)]
    assert chosen(data.assign(n=counts), frequencies="n") == pytest.approx(
        chosen(repeated), rel=1e-3
    )


def test_it_serves_fuzzy_designs_with_weights_and_clusters():
    rng, data = np.random.default_rng(2), scores(20000)
    data["d"] = 1 * (rng.random(20000) < 0.1 + 0.8 * (data["x"] > 0))
    data = data.assign(y=data["y"] + data["d"], w=rng.uniform(1, 2, 20000), town=data.index % 200)
    mean = fit(data, treatment="d", weights="w", cluster="town").effect_size().iloc[0]
    assert 0 < mean["lower"] < 1 < mean["upper"]


def test_a_bandwidth_that_is_too_wide_warns_and_the_chosen_one_has_far_less_bias():
    data = scores(20000, bend=2)
    with allowing("not-a-distribution"), warned("wide-bandwidth", "Leave bandwidth out"):
        wide = fit(data, bandwidth=1).effect_size().iloc[0]
    assert wide["lower"] > max(fit(data).effect_size()["estimate"].item(), 0)
    assert not fit(scores(20000), bandwidth=1).warnings


def test_a_fault_far_from_the_cutoff_does_not_stop_a_given_bandwidth():
    data = scores(2000)
    faulty = data.assign(y=data["y"].astype(object).mask(data["x"] > 0.9, "?"))
    assert_same(fit(faulty, bandwidth=0.8), fit(data, bandwidth=0.8))


@pytest.mark.parametrize("values", [3, 8])
def test_few_scores_warn(values):
    data = scores(bend=3)
    with allowing("not-a-distribution"), warned("few-values"):
        fit(data.assign(x=np.floor(values * data["x"])))


def test_a_chosen_bandwidth_may_hold_few_of_many_scores():
    data = scores(bend=0.5)
    whole = data.assign(x=np.floor(20 * data["x"]))
    assert 5 < chosen(whole) < 9
    assert not fit(whole).warnings


def test_a_heap_warns():
    data = scores()
    data["x"] = data["x"].mask(data["x"].between(-0.03, 0) & (data.index % 3 > 0), -data["x"])
    with warned("heap"):
        assert not fit(data).diagnostics().query("check == 'heap'")["passed"].any()


@pytest.mark.parametrize("cutoff", [65, 64.5])
def test_whole_scores_show_no_false_heap(cutoff):
    data = pd.DataFrame({"x": np.arange(40, 90).repeat(300), "y": scores(15000)["y"]})
    heap = fit(data, cutoff=cutoff, bandwidth=15).diagnostics()["value"]
    assert heap[0] == heap[1] > 0


def test_the_end_of_the_scores_is_no_heap():
    with allowing("no-verdict", "not-a-distribution", "small-sample"):
        assert fit(scores(6000), cutoff=0.99).diagnostics()["passed"].all()


def test_pooling_asks_for_one_bandwidth():
    data = scores(2000)
    fits = [fit(data), fit(data.assign(y=data["y"] + (data["x"] > 0.5)))]
    with pytest.raises(dq.InputError, match=r"other settings of bandwidth.*such as a bandwidth"):
        dq.pool(fits)
