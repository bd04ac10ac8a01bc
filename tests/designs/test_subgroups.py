"""Subgroups, against a fit to each alone; and tests that allow for several comparisons."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.errors import InputError
from dqlib.notebook import own_data
from tests.helpers import prepared

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.errors.InferenceWarning")
AGES = ["young", "middle", "old"]


def table(n=900, effects=(0.5, 0.5, 0.5)):
    rng = np.random.default_rng(3)
    age, g = rng.integers(3, size=n), rng.integers(2, size=n)
    x = rng.normal(0.5 * age + 0.3 * g)
    latent = 0.3 * x + np.take(effects, age) * g + rng.normal(size=n)
    return pd.DataFrame(
        {
            "y": np.round(latent).clip(-2, 4),
            "g": np.take(["no", "yes"], g),
            "age": pd.Categorical.from_codes(age, AGES),
            "x": x,
            "w": rng.uniform(1, 3, n),
        }
    )


def fit_of(data, **options):
    return dq.quantile_effect(data, "y", "g", **{"by": "age", "draws": 199, "seed": 1} | options)


def test_names_follow_the_subgroups_own_order_and_are_saved(tmp_path):
    fit = fit_of(table(), baseline="yes")
    assert list(fit.quantile) == [f"{g} | {age}" for age in AGES for g in ("no", "yes")]
    assert list(fit.effects) == [f"no - yes | {age}" for age in AGES]
    fit.save(tmp_path / "fit.dq")
    again = dq.load(tmp_path / "fit.dq")
    assert list(again.record.structure.subgroups.items()) == list(
        fit.record.structure.subgroups.items()
    )
    pd.testing.assert_frame_equal(again.heterogeneity(), fit.heterogeneity())
    assert list(again.heterogeneity()["effect"]) == ["no - yes"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w"},
        {"covariates": "x"},
        {"covariates": "x", "over": "yes"},
        {"covariates": "x", "over": "yes", "model": "probit"},
    ],
)
def test_each_subgroup_has_the_estimates_and_sizes_of_a_fit_to_it_alone(options):
    data = table()
    fit = fit_of(data, draws=19, **options)
    for age in AGES:
        alone = fit_of(
            data[data.age == age], by=None, thresholds=fit.thresholds, draws=19, **options
        )
        for g in ("no", "yes"):
            np.testing.assert_allclose(fit.estimates[f"{g} | {age}"], alone.estimates[g], atol=1e-6)
            size = fit.record.sizes[f"{g} | {age}"]
            assert size.effective == pytest.approx(alone.record.sizes[g].effective)


def test_the_bands_hold_jointly_and_any_two_can_be_compared():
    data = table()
    fit = fit_of(data)
    assert fit.critical_value > fit_of(data, by=None, subset={"age": "old"}).critical_value
    band = fit.difference("no | old", "no | young")
    assert band.estimate(0.5) == fit.quantile["no | old"].estimate(0.5) - fit.quantile[
        "no | young"
    ].estimate(0.5)
    compared = dq.compare(fit, fit_of(data, covariates="x"))
    assert list(compared["distribution"]) == [*fit.quantile, "jointly"]


def test_each_cell_has_its_own_degrees_of_freedom():
    data = table()
    data["school"] = np.where(data.age == "old", data.index % 5, 5 + data.index % 60)
    sizes = fit_of(data, cluster="school").record.sizes
    assert sizes["yes | old"].df < 5 < 30 < sizes["yes | young"].df
    assert sizes["yes | old"].group == "the group g = yes | old"


def test_the_jackknife_spreads_a_small_cell_over_its_groups():
    data = table(3000)
    data = data.drop(data.index[(data.age == "old") & (data.g == "yes")][40:])
    analysis = prepared(dq.quantile_effect, data, "y", "g", by="age", bootstrap="jackknife", seed=1)
    small = ((data.age == "old") & (data.g == "yes")).to_numpy()
    assert len(set(analysis.bootstrap.unit[small])) == 40


def test_pooled_rows_keep_their_subgroups_apart():
    data = table(60_000)
    fit = fit_of(data, draws=399)
    assert fit.record.origin.redraw is not None
    cell = data.y[(data.age == "old") & (data.g == "no")]
    at = list(fit.thresholds).index(0)
    share = np.mean(cell <= 0)
    error = fit.draws["no | old"][:, at].std()
    assert error == pytest.approx(np.sqrt(share * (1 - share) / len(cell)), rel=0.12)
    assert (
        abs(np.corrcoef(fit.draws["no | old"][:, at], fit.draws["no | young"][:, at])[0, 1]) < 0.2
    )


def test_rows_without_a_subgroup_are_dropped_and_counted():
    data = table()
    data.loc[:9, "age"] = None
    assert dict(fit_of(data).dropped) == {"missing age": 10}


def test_bad_subgroups_are_refused():
    data = table()
    is_cell = (data.age == "old") & (data.g == "yes")
    clashing = data.assign(
        g=data.g.map({"no": "a", "yes": "a | b"}), age=np.where(data.x > 0, "c", "b | c")
    )
    for rows, options, message in [
        (data[~is_cell], {}, "'old' of 'age' has no rows in the group 'yes'"),
        (data.drop(data.index[is_cell][1:]), {}, "has only one row in the group"),
        (data, {"by": "g"}, "both the group and the subgroup"),
        (data, {"by": "y"}, "both the outcome and the subgroup"),
        (data, {"by": "agee"}, "Did you mean 'age'"),
        (data, {"covariates": "x + age"}, "subgroup 'age' is also among the covariates"),
        (data.assign(age=data.index % 30), {}, "Groups x subgroups is 60"),
        (clashing, {}, "distinct names"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_of(rows, **options)
    with pytest.raises(InputError, match="by="):
        fit_of(data, by=None).heterogeneity()


@pytest.mark.parametrize(("effects", "differ"), [((1, 1, 1), False), ((1, 1, 0), True)])
def test_heterogeneity_is_about_the_effects_and_not_the_levels(effects, differ):
    found = fit_of(table(3000, effects)).heterogeneity()
    assert list(found) == ["effect", "reject", "p_value"]
    assert found["reject"].item() == differ == (found["p_value"].item() <= 0.05)


def test_heterogeneity_in_the_means_is_the_test_of_an_interaction():
    import statsmodels.formula.api as smf

    data = table(6000, (0.5, 0.6, 0.5)).query("age != 'old'").astype({"age": str})
    expected = smf.ols("y ~ g * age", data).fit(cov_type="HC1").pvalues.iloc[-1]
    found = fit_of(data, draws=2000).heterogeneity((0, 1))["p_value"].item()
    assert 0.001 < expected < 0.6
    assert found == pytest.approx(expected, rel=0.3)


def test_joint_p_values_are_sidaks_for_independent_effects():
    fit = fit_of(table(effects=(0.1, 0.1, 0.1)), draws=2000)
    alone, jointly = (fit.direct_tests(jointly=each) for each in (False, True))
    assert (jointly["p_value"] >= alone["p_value"]).all()
    zero = alone["hypothesis"] == "zero"
    np.testing.assert_allclose(
        jointly["p_value"][zero], 1 - (1 - alone["p_value"][zero]) ** 3, atol=0.07
    )
    single = fit_of(table(), by=None)
    pd.testing.assert_frame_equal(single.direct_tests(jointly=True), single.direct_tests())


def test_the_template_passes_by_on_and_reads_its_column():
    analysis, arguments = own_data.choose({"outcome": "y", "group": "g", "by": "age"})
    assert (analysis, arguments["by"]) == ("quantile_effect", "age")
    assert own_data.columns_needed(arguments, list(table())) == ["y", "g", "age"]
    with pytest.raises(InputError, match="no use for by"):
        own_data.choose({"outcome": "y", "by": "age"})


def test_the_outcomes_unit_changes_no_verdict():
    data = table()
    usual, tiny = fit_of(data), fit_of(data.assign(y=data.y * 2.0**-40))
    pd.testing.assert_frame_equal(usual.heterogeneity(), tiny.heterogeneity())
    np.testing.assert_allclose(usual.averages()["upper"], tiny.averages()["upper"] * 2.0**40)


def test_a_table_of_counts_has_the_subgroups_of_its_rows():
    data = table()
    counted = data.groupby(["y", "g", "age"], observed=True).size().reset_index(name="n")
    short, long = fit_of(counted, frequencies="n").averages(), fit_of(data).averages()
    np.testing.assert_allclose(short["estimate"], long["estimate"], atol=1e-9)
    widths = [np.mean(each["upper"] - each["lower"]) for each in (short, long)]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)
