"""Doubly robust adjustment: against statsmodels, a slow reference, and known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special
from statsmodels.treatment.treatment_effects import TreatmentEffect

import dqlib as dq
from dqlib.estimators.augmented import RIDGE, Reweighting, Rows
from tests.helpers import QUICK, allowing, assert_same, warned

ROBUST = {"adjustment": "doubly_robust", **QUICK}
COVARIATES = ["a", "b", "c"]


def people(rows=3000, hidden=lambda x: 0, effect=0, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=COVARIATES)
    data["d"] = 1 * (rng.random(rows) < special.expit(0.5 * data["a"] + 0.6 * hidden(data)))
    latent = 0.6 * data["a"] - 0.3 * data["b"] + hidden(data) + effect * data["d"]
    return data.assign(y=np.digitize(latent + rng.logistic(size=rows), [-1.5, 0, 1.5]))


def fit(data, **options):
    return dq.quantile_effect(data, "y", "d", **{"covariates": COVARIATES, **ROBUST, **options})


def test_a_share_agrees_with_the_aipw_of_statsmodels():
    data = people(effect=0.5)
    matrix = sm.add_constant(data[COVARIATES]).to_numpy()
    chances = sm.Logit(data["d"].to_numpy(), matrix).fit(disp=0)
    outcome = sm.OLS(1.0 * (data["y"] <= 1).to_numpy(), matrix)
    theirs = TreatmentEffect(outcome, data["d"].to_numpy(), results_select=chances).aipw()
    ours = fit(data, draws=2000).effect_size("share", at=1).iloc[0]
    assert abs(ours["estimate"] - theirs.effect[0]) < theirs.sd[0] / 10
    assert ours["std_error"] == pytest.approx(theirs.sd[0], rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "words"),
    [
        (lambda x: x["b"] ** 2 - 1, "the square of b"),
        (lambda x: x["a"] * x["c"], "the interaction of a with c"),
        (lambda x: x["a"] * x["b"] * x["c"], "the interaction of a with b with c"),
    ],
)
def test_it_finds_and_names_the_term_that_the_regression_lacks(hidden, words):
    data = people(hidden=hidden)
    with allowing("misfit", "poor-overlap"):
        wrong, right = fit(data, adjustment="regression"), fit(data)
    assert [each.overall_test()["reject"].item() for each in (wrong, right)] == [True, False]
    assert words in right.methods()


def test_the_warning_on_a_misfit_offers_it_first():
    with warned("misfit", r"allow for that\. Give adjustment='doubly_robust'"):
        fit(people(hidden=lambda x: x["a"] * x["c"]), adjustment="regression")


@given(st.integers(0, 1000), st.sampled_from([None, 4, 30]))
def test_the_weights_are_those_of_the_formulas(seed, n_clusters):
    rng = np.random.default_rng(seed)
    basis, weights = rng.normal(size=(90, 3)), rng.uniform(0.5, 2, 90)
    clusters = n_clusters and rng.integers(n_clusters, size=90)
    sample = Rows(basis=basis, weights=weights, counts=np.ones(90), clusters=clusters)
    moved = Reweighting.of(sample, np.arange(50), np.arange(90))

    own, mass = sm.add_constant(basis[:50]), weights[:50] / weights[:50].mean()
    inverse = np.linalg.inv((own.T * mass) @ own + np.diag([0, RIDGE, RIDGE, RIDGE]))
    wanted = np.average(sm.add_constant(basis), axis=0, weights=weights)
    final = moved.base + mass * (own @ inverse @ (wanted - moved.base @ own))
    np.testing.assert_allclose(moved.final, final, atol=1e-12)

    root = np.sqrt(mass)
    hat = np.outer(root, root) * (own @ inverse @ own.T - 1 / mass.sum())
    expected = final / (1 - hat.diagonal())
    if n_clusters:
        blocks = np.eye(50) - hat * (clusters[:50, None] == clusters[:50])
        expected = root * np.linalg.solve(linalg.sqrtm(blocks).real, final / root)
    np.testing.assert_allclose(moved.corrected, expected, atol=2e-3 * np.abs(final).max())


def test_the_group_that_it_is_for_keeps_its_plain_shares_and_draws():
    data = people(600)
    over, plain = fit(data, over=1), dq.quantile_effect(data, "y", "d", **QUICK)
    np.testing.assert_allclose(over.draws[1], plain.draws[1], atol=1e-12)
    assert np.abs(over.estimates[0] - plain.estimates[0]).max() > 0.02


def test_frequencies_are_repeated_rows():
    data = people(500, hidden=lambda x: 0.7 * x["a"] * x["c"]).assign(n=np.arange(500) % 3 + 1)
    counted = fit(data, frequencies="n", draws=2000)
    repeated = fit(data.loc[data.index.repeat(data["n"])], draws=2000)
    assert_same(counted, repeated, atol=1e-7)
    errors = [each.effect_size()["std_error"].item() for each in (counted, repeated)]
    assert errors[0] == pytest.approx(errors[1], rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"bootstrap": "empirical"},
        {"bootstrap": "multiplier"},
        {"bootstrap": "jackknife"},
        {"cluster": "home"},
        {"cluster": "home", "strata": "region"},
        {"replicates": "r[0-9]+", "replicate_kind": "bootstrap", "weights": "w"},
    ],
    ids=str,
)
def test_every_resampling_gives_the_same_estimate_and_a_like_error(design):
    data = people(1500).assign(home=np.arange(1500) // 3, region=np.arange(1500) // 300, w=1.0)
    weights = np.random.default_rng(1).exponential(size=(1500, 150))
    data = data.join(pd.DataFrame(weights).add_prefix("r"))
    plain, other = fit(data, draws=1000), fit(data, draws=1000, **design)
    assert_same(plain, other, atol=1e-6)
    errors = [each.effect_size()["std_error"].item() for each in (plain, other)]
    assert errors[0] == pytest.approx(errors[1], rel=0.2)


def test_each_subgroup_is_adjusted_on_its_own():
    data = people(hidden=lambda x: 0.8 * x["a"] * x["c"] * np.sign(x["b"]))
    data["side"] = data["b"] > 0
    both, one = fit(data, by="side"), fit(data, subset={"side": True})
    np.testing.assert_allclose(both.estimates["1 | True"], one.estimates[1], atol=1e-7)
    assert set(both.balance()["group"]) == {"d = 1 and side = False", "d = 1 and side = True"}


def test_several_groups_a_decomposition_and_compliers_find_the_truth():
    data = people(12000, hidden=lambda x: 0.6 * (x["b"] ** 2 - 1))
    data["arm"] = data["d"] * (1 + data.index % 2)
    data["taken"] = data["d"] * (data.index % 3 > 0)
    options = {"covariates": COVARIATES, **ROBUST}
    with allowing("poor-overlap"):
        sizes = [
            dq.quantile_effect(data, "y", "arm", **options).effect_size(),
            dq.decompose(data, "y", "d", reference=1, **options).effect_size()[2:],
            dq.complier_effect(data, "y", "taken", instrument="d", **options).effect_size(),
        ]
    found = pd.concat(sizes)
    assert (found["estimate"].abs() < 2.5 * found["std_error"]).all()
    assert dq.quantile_effect(data, "y", "d", **QUICK).effect_size()["estimate"].item() > 0.25


def test_overlap_is_checked_trimmed_and_pooled():
    data = people()
    data.loc[data["a"] < -0.7, "d"] = 0
    with warned("poor-overlap"):
        fit(data)
    with warned("trimmed"):
        pooled = dq.pool(
            fit(data.assign(a=data["a"] + x * data["c"]), overlap="trim") for x in (0, 0.1)
        )
    assert pooled.balance()["after"].abs().max() < 0.01
    with pytest.raises(dq.InputError, match="No overlap in 'town'"):
        fit(data.assign(town=np.where(data["a"] < -1, "x", "y")), covariates=["b", "town"])


def test_a_link_is_refused_with_the_reason():
    with pytest.raises(dq.InputError, match="brings its own two models"):
        fit(people(200), model="probit")


def test_many_covariates_limit_the_candidates_and_say_so():
    data = people(800)
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(800, 40))).add_prefix("x")
    result = fit(data.join(noise), covariates=[*COVARIATES, *noise])
    assert "that were tried (545)" in result.methods()
    assert "Only the 25 covariates" in result.methods()
    with allowing("poor-overlap"), warned("thin-model"):
        fit(data.join(noise)[:200], covariates=[*COVARIATES, *noise])


def test_balance_is_the_standardised_difference(tmp_path):
    data = people().assign(sex=lambda x: np.where(x["a"] + x["c"] > 0, "f", "m"))
    result = fit(data, covariates=["a", "sex"])
    result.save(tmp_path / "fit.dq")
    table = dq.load(tmp_path / "fit.dq").balance()
    assert list(table) == ["group", "covariate", "before", "after"]
    assert list(table["covariate"]) == ["a", "sex = m"]
    groups = data.groupby("d")["a"]
    expected = groups.mean().diff()[1] / np.sqrt(groups.var(ddof=0).mean())
    assert table["before"][0] == pytest.approx(expected)
    assert table["after"].abs().max() < 0.001
    sizes = table.attrs["effective_sizes"]["d = 1"]
    assert (
        0.8 * sizes["before"] < sizes["after"] < sizes["before"] == pytest.approx(data["d"].sum())
    )
    plain = fit(data, covariates=["a", "sex"], adjustment="regression")
    pd.testing.assert_frame_equal(plain.balance(), table.assign(after=np.nan))
    (ax,) = result.plot(panels="balance").axes
    assert [list(line.get_xdata()) for line in ax.lines[1:]] == [
        [*table[x]] for x in table.columns[2:]
    ]


def test_weights_that_leave_one_row_give_no_verdict():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"d": np.arange(3000) < 100, "y": rng.poisson(3, 3000)})
    data["x"] = rng.normal(size=3000) * np.where(data["d"], 0.1, 1) + 4 * data["d"]
    with allowing("poor-overlap", "not-a-distribution"), warned("no-verdict"):
        dq.quantile_effect(data, "y", "d", covariates="x", adjustment="doubly_robust", **QUICK)
