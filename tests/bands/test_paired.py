"""Tests and bands where the same units stand on both sides, and few of them cross a threshold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqlib as dq
from tests.helpers import ROOT, covers

OPTIONS = {"cluster": "id", "inference": "refined", "draws": 199, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")


def panel(seed, effect=0.0):
    """20 treated units and 300 others, which keep their places while all of them rise."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(640), 2)
    g = 1 * (unit < 20)
    y = rng.normal(0, 1.5, 320)[unit] + 0.4 * t + effect * g * t + rng.normal(0, 0.11, 640)
    return pd.DataFrame({"id": unit, "t": t, "g": g, "y": y})


@pytest.mark.parametrize("model", ["linear", "logit"])
@pytest.mark.slow
def test_a_trending_panel_shows_no_false_effects(model):
    fits = [dq.did_effect(panel(seed), "y", "g", "t", model=model, **OPTIONS) for seed in range(12)]
    assert not any(fit.tests()["reject"][0] for fit in fits)
    assert sum(fit.overall_test()["reject"].item() for fit in fits) <= 1
    # Each unit is higher than it was itself, which must not pass for superiority.
    chances = [fit.superiority()["estimate"].item() for fit in fits]
    assert np.mean(chances) == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_the_bands_of_a_panel_cover_a_true_shift():
    for seed in range(8):
        fit = dq.did_effect(panel(seed, effect=0.3), "y", "g", "t", model="linear", **OPTIONS)
        (gap,), (effect,) = fit.cdf_effects.values(), fit.effects.values()
        at = gap.pieces.edges[:-1]
        truth = stats.norm.cdf(at, 0.7, 1.504) - stats.norm.cdf(at, 0.4, 1.504)
        assert covers(gap, truth, at)
        assert covers(effect, 0.3, effect.knots)


@pytest.mark.slow
def test_the_logit_puts_no_share_beyond_the_treated_groups_range():
    data = pd.read_csv(ROOT / "tests" / "fixtures" / "inputs" / "persistent_panel.csv")
    linear, logit = (
        dq.did_effect(data, "y", "g", "t", model=model, **OPTIONS | {"draws": 999})
        for model in ("linear", "logit")
    )
    means = data.groupby(["g", "t"])["y"].mean()
    found = linear.effect_size().iloc[0]
    assert found["estimate"] == pytest.approx(means[1].diff()[1] - means[0].diff()[1])
    assert found["std_error"] == pytest.approx(0.030, abs=0.003)
    assert logit.effect_size()["estimate"].item() == pytest.approx(found["estimate"], abs=0.01)
    lowest = data.query("g == 1 and t == 0")["y"].min()
    assert not logit.estimates["untreated"][logit.thresholds < lowest].any()
    for fit in (linear, logit):
        assert fit.overall_test()["reject"].item()
        assert float(fit.quantile["untreated"].estimate(0.5)) == pytest.approx(5.5, abs=0.1)


@pytest.mark.parametrize("values", [2, 5])
def test_where_nobody_changes_no_band_is_without_width_or_significant(values):
    rng = np.random.default_rng(1)
    person = pd.DataFrame({"id": range(60), "y": rng.integers(values, size=60) / 10})
    person["w"] = rng.uniform(0.5, 2, 60)
    data = pd.concat([person.assign(g=0), person.assign(g=1, w=3 * person["w"])])
    fit = dq.quantile_effect(data, "y", "g", weights="w", **OPTIONS)
    pieces = fit.cdf_effects["1 - 0"].pieces
    assert not pieces.estimate.any()
    # That none of 60 people changed leaves room for three in a hundred.
    assert (pieces.lower < -0.03).all()
    assert (pieces.upper > 0.03).all()
    shares = fit.shares().query("function == 'effect'")
    for table in (fit.effect_size(), shares):
        assert (table["estimate"] == 0).all()
        assert (table["lower"] < -1e-3).all()
    assert fit.overall_test()["p_value"].item() > 0.9


def test_a_threshold_that_nobody_crosses_has_the_variance_that_the_others_suggest():
    rng, people = np.random.default_rng(2), 2000
    before = rng.integers(5, size=people)
    after = np.where(before < 4, rng.integers(4, size=people), before)
    data = pd.DataFrame({"y": [*before, *after], "g": np.repeat([0, 1], people)})
    fit = dq.quantile_effect(data.assign(id=data.index % people), "y", "g", **OPTIONS)
    error = np.sqrt(0.5 * 2 * 0.8 * 0.2 / people)  # at half the variance of independent samples
    assert 2 * error < fit.cdf_effects["1 - 0"].upper(3) < 3 * error


def test_one_sided_changes_are_judged_as_by_mcnemar():
    def p_value(changers):
        before = np.arange(100) % 2
        after = np.where(np.arange(100) < 2 * changers, 1, before)
        data = pd.DataFrame({"y": [*before, *after], "g": np.repeat([0, 1], 100)})
        fit = dq.quantile_effect(data.assign(id=data.index % 100), "y", "g", **OPTIONS)
        return fit.tests()["p_value"][0], fit.overall_test()["p_value"].item()

    assert min(p_value(3)) > 0.05  # McNemar's statistic is 3
    assert max(p_value(8)) < 0.05


def test_the_interval_of_a_difference_of_shares_follows_their_correlation():
    """Two shares from the same rows: the large-sample interval has the paired standard error."""
    rng, rows = np.random.default_rng(0), 4000
    first = rng.integers(3, size=rows)
    second = np.where(rng.random(rows) < 0.5, first, rng.integers(3, size=rows))
    data = pd.DataFrame({"y": [*first, *second], "g": np.repeat([0, 1], rows)})
    data["person"] = data.index % rows
    paired, apart = (
        dq.quantile_effect(data, "y", "g", cluster=cluster, draws=999, seed=1).shares()
        for cluster in ("person", None)
    )
    widths = [
        np.ptp(each.query("name == '1 - 0'")[["lower", "upper"]].to_numpy(), axis=1)
        for each in (paired, apart)
    ]
    np.testing.assert_allclose(widths[0] / widths[1], np.sqrt(0.5), rtol=0.1)
