"""The checks of overlap and of the model, on samples whose faults are known."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import dqlib as dq
from dqlib.report.overlap import draw_overlap
from studies.checks import CURVED, FAIR, SURE, TRIAL, NoEffect, advised, counts, overdispersed
from tests.helpers import HOSTILE, ROOT, assert_same, warned

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")

QUICK = {"draws": 199, "seed": 1, "n_jobs": 1, "progress": False}
CODES = {"poor-overlap", "no-verdict", "misfit"}
POOR = replace(FAIR, group=lambda d: 3 * d.x, covariates="z + x")
BENT = replace(CURVED, index=lambda d: 0.8 * d.x**2 - 0.5, covariates="z + x")
OLD = NoEffect(group=lambda d: SURE * (d.age - 64.5), index=lambda d: 0 * d.x, covariates="x + age")


def sample(design):
    return design.data(np.random.default_rng(1))


def fitted(design, data=None, **options):
    return design.fit(sample(design) if data is None else data, **QUICK | options)


def alarms(fit):
    return {note.code: note for note in fit.warnings if note.code in CODES}


def figure(fit, name):
    return fit.diagnostics().set_index("name")["value"][name]


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["quantile_effect", "decompose", "complier_effect"])
def test_poor_overlap_names_the_covariate_and_trimming_cures_it(analysis):
    design = replace(POOR, analysis=analysis)
    warning = alarms(fitted(design))["poor-overlap"]
    assert warning.startswith("Poor overlap in 'x':")
    assert not alarms(fitted(design, **advised(warning)))


@pytest.mark.slow
def test_the_share_with_few_counterparts_is_the_true_one():
    data = sample(replace(POOR, rows=20_000))
    is_rare = special.expit(3 * data.x) < 0.05
    name = "g = 1: share with few counterparts"
    assert figure(fitted(POOR, data), name) == pytest.approx(is_rare.mean(), abs=0.01)
    on_controls = is_rare[data.g == 0].mean()
    assert figure(fitted(POOR, data, over=0), name) == pytest.approx(on_controls, abs=0.02)
    data["weight"] = np.where(is_rare, 0.1, 1)
    weighted = fitted(POOR, data, weights="weight")
    assert figure(weighted, name) < 0.06


@pytest.mark.slow
def test_overlap_is_judged_for_the_people_whom_the_result_is_about():
    young_only = replace(FAIR, group=lambda d: -SURE * (d.age > 70), covariates="age + x")
    assert "poor-overlap" in alarms(fitted(young_only))
    assert "poor-overlap" in alarms(fitted(young_only, over=0))
    assert not alarms(fitted(young_only, over=1))
    split = replace(young_only, analysis="decompose")
    assert "poor-overlap" in alarms(fitted(split, reference=1))
    assert not alarms(fitted(split, reference=0))


def test_a_few_people_with_no_counterpart_count_where_the_bands_are_narrow():
    design = replace(FAIR, rows=20_000, group=lambda d: -SURE * (d.x > 1.7))
    fit = fitted(design)
    assert figure(fit, "g = 1: share with no counterpart") == pytest.approx(0.045, abs=0.01)
    assert "poor-overlap" in alarms(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "culprits"),
    [
        (lambda d: d.age > 64, {"age"}),
        (lambda d: d.x + d.z > 0, {"x", "z"}),
        (lambda d: d.x * d.z > 0, {"x", "z"}),
        (lambda d: d.x.abs() > 0.7, {"x"}),
    ],
)
@pytest.mark.parametrize("overlap", ["raise", "trim"])
def test_groups_that_do_not_overlap_get_no_verdict(group, culprits, overlap):
    design = replace(OLD, group=lambda d: SURE * (2 * group(d) - 1), covariates="x + z + age + s")
    found = alarms(fitted(design, overlap=overlap))
    assert list(found) == ["no-verdict"]
    assert {
        name for name in ("x", "z", "age", "s") if repr(name) in found["no-verdict"]
    } == culprits


def test_one_of_three_groups_can_lack_overlap():
    data = sample(replace(FAIR, group=lambda d: 0))
    data = data[(data.arm != "c") | (data.x > 0)]
    warning = alarms(fitted(FAIR, data, group="arm"))["poor-overlap"]
    assert "arm = c" in warning
    assert "arm = b" not in warning


def test_a_trimmed_result_is_that_of_the_remaining_rows_and_says_so(tmp_path):
    data = sample(POOR)
    fit = fitted(POOR, data, overlap="trim")
    kept = data.iloc[fit.record.origin.sample.rows]
    assert_same(fit, fitted(POOR, kept), "draws")
    assert fit.dropped == {"trimmed for overlap": len(data) - len(kept)}
    assert len(kept) == pytest.approx(np.sum(np.abs(3 * data.x) < special.logit(0.9)), rel=0.06)
    fit.save(tmp_path / "fit.dq")
    told = " ".join(dq.load(tmp_path / "fit.dq").describe().split())
    assert f"only the {len(kept) / len(data):.1%} of the people who remain" in told
    assert "the whole sample" not in told
    assert f"x runs from {kept.x.min():.4g} to {kept.x.max():.4g}" in told


def test_trimming_leaves_a_trial_with_a_small_arm_alone():
    assert fitted(replace(TRIAL, group=lambda d: -3), overlap="trim").dropped == {}


def jackknifed(data, clusters):
    replicates = {f"rep{c}": (data.cluster != c) * 1.0 for c in range(clusters)}
    options = {"replicates": list(replicates), "replicate_kind": "jk1", "weights": "one"}
    return data.assign(one=1.0, **replicates), options | {"cluster": None}


def test_chance_differences_between_assigned_clusters_raise_no_alarm():
    design = replace(TRIAL, clusters=12, assigns_clusters=True)
    data = sample(design)
    assert alarms(fitted(design, data, cluster=None))
    assert not alarms(fitted(design, data))
    data, options = jackknifed(data, 12)
    assert not alarms(fitted(design, data, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "probit"},
        {"model": "linear"},
        {"weights": "weight", "strata": "stratum"},
        {"bootstrap": "jackknife"},
        {"over": 1},
        {"group": "arm"},
    ],
    ids=str,
)
def test_a_missing_curve_is_named_and_the_advice_cures_it(options):
    design = replace(BENT, rows=6000)
    warning = alarms(fitted(design, **options))["misfit"]
    assert "it misses a curve in 'x'." in warning
    assert advised(warning) == {"covariates": "z + x + bs(x, df=5)"}
    assert not alarms(fitted(design, **options | advised(warning)))


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["decompose", "complier_effect", "shift_effect"])
def test_every_analysis_checks_its_model(analysis):
    design = replace(BENT, analysis=analysis, rows=8000)
    warning = alarms(fitted(design))["misfit"]
    assert "a curve in 'x'" in warning
    assert not alarms(fitted(design, **advised(warning)))


def test_the_correction_is_about_what_the_right_model_changes():
    data = sample(replace(BENT, rows=20_000, index=lambda d: 0.3 * d.x**2))
    treated = data[data.g == 1]

    def share(columns):
        model = sm.Logit(treated.y <= 2, sm.add_constant(columns(treated))).fit(disp=False)
        return model.predict(sm.add_constant(columns(data))).mean()

    change = share(lambda d: np.c_[d.x, d.x**2]) - share(lambda d: d.x)
    fit = fitted(BENT, data, covariates="x", thresholds=[2])
    assert figure(fit, "1: correction") == pytest.approx(abs(change), rel=0.15)


def test_a_missing_interaction_is_named():
    design = NoEffect(
        group=lambda d: d.x * (d.female - 0.5), index=lambda d: 2 * d.x * d.female, covariates=""
    )
    warning = alarms(fitted(design, covariates="x + z + C(female)"))["misfit"]
    assert advised(warning) == {"covariates": "x + z + C(female) + x:C(female)"}
    assert not alarms(fitted(design, **advised(warning)))


def test_a_saturated_model_of_a_coarsened_covariate_is_checked():
    assert "a curve in 'x'" in alarms(fitted(FAIR, covariates="I(x > 0)"))["misfit"]


@pytest.mark.parametrize("covariates", ["x", None])
def test_poisson_regression_is_checked_for_the_outcomes_shape(covariates):
    slope = 0.4 if covariates else 0
    right = replace(FAIR, index=lambda d: 1 + slope * d.x, outcome=counts)
    options = {"model": "poisson", "covariates": covariates}
    assert not alarms(fitted(right, **options))
    warning = alarms(fitted(replace(right, outcome=overdispersed), **options))["misfit"]
    assert advised(warning) == {"model": "logit"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["home town", "it's", 'a "b"', 7, *HOSTILE])
def test_the_formula_works_as_pasted_whatever_a_column_is_called(name):
    data = sample(BENT).rename(columns={"x": name, "z": "z (cm)"})
    warning = alarms(fitted(BENT, data, covariates=["z (cm)", name]))["misfit"]
    assert_same(
        fitted(BENT, data, **advised(warning)),
        fitted(BENT, covariates="z + bs(x, df=5)"),
        atol=1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["class", "bs"])
def test_a_column_that_a_spline_cannot_name_gets_powers(name):
    data = sample(BENT).rename(columns={"x": name})
    warning = alarms(fitted(BENT, data, covariates=[name]))["misfit"]
    cubic = fitted(BENT, covariates="poly(x, 3)")
    assert_same(fitted(BENT, data, **advised(warning)), cubic, atol=1e-6)


def test_no_formula_is_advised_that_cannot_be_built():
    data = sample(BENT).rename(columns={"x": "a`b"})
    warning = alarms(fitted(BENT, data, covariates=["a`b"]))["misfit"]
    assert not advised(warning)
    assert "rename" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coarsen", "term"),
    [(lambda x: x.clip(lower=0.5), "knots="), (lambda x: x.round().clip(-2, 2), "poly(x, 4)")],
)
def test_the_advised_curve_suits_heaps_and_few_values(coarsen, term):
    rng = np.random.default_rng(1)
    x = coarsen(pd.Series(rng.normal(size=8000)))
    bump = np.cos(3 * x)
    data = pd.DataFrame({"x": x, "g": rng.random(len(x)) < special.expit(bump)})
    data["y"] = np.round(2 * bump + rng.logistic(size=len(x)))
    warning = alarms(fitted(FAIR, data))["misfit"]
    assert term in warning
    assert not alarms(fitted(FAIR, data, **advised(warning)))


@pytest.mark.slow
def test_a_misfit_that_is_significant_but_small_beside_the_band_passes():
    design = replace(CURVED, rows=100_000, group=lambda d: 0.025 * d.x**2, index=lambda d: d.x)
    fit = fitted(replace(design, index=lambda d: 0.06 * d.x**2))
    assert figure(fit, "1 - 0: p-value of the fit") < 0.01
    assert not alarms(fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logit", "probit", "cloglog", "linear"])
def test_a_wrong_formula_in_a_trial_raises_no_alarm(model):
    assert not alarms(fitted(replace(TRIAL, rows=20_000), model=model))


def test_the_warnings_and_figures_outlast_replacing_and_saving(tmp_path):
    with warned("misfit"):
        fit = fitted(BENT)
    table = fit.diagnostics()
    assert list(table) == ["check", "name", "value", "passed"]
    assert table.groupby("check")["passed"].all().to_dict() == {"model": False, "overlap": True}
    fit.save(tmp_path / "fit.dq")
    for later in (fit.replace(inference="paper", level=0.9), dq.load(tmp_path / "fit.dq")):
        assert alarms(later) == alarms(fit)
        assert later.record.diagnostics.overlap_plots == fit.record.diagnostics.overlap_plots
        pd.testing.assert_frame_equal(later.diagnostics(), table)


def test_there_are_no_figures_without_a_model_or_in_an_earlier_format():
    earlier = [dq.load(ROOT / "tests" / "fixtures" / f"format_{n}.dq") for n in (1, 2)]
    for fit in (fitted(FAIR, covariates=None), *earlier):
        assert fit.diagnostics().shape == (0, 4)


@pytest.mark.parametrize("rows", [8, 30])
@pytest.mark.parametrize("model", ["logit", "cauchit", "poisson_link", "poisson"])
def test_awkward_samples_are_not_refused(rows, model):
    data = sample(replace(FAIR, rows=rows)).assign(g=np.arange(rows) % 2, same=1.0)
    data["x"] *= 1e100
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        fit = fitted(FAIR, data, covariates="x + same", model=model, thresholds=[0, 2, 9])
    assert np.isfinite(fit.diagnostics()["value"]).all()


def test_the_picture_shows_the_standardised_differences():
    data = sample(POOR).rename(columns={"x": HOSTILE[1]})
    fit = fitted(POOR, data, covariates=[HOSTILE[1], "z"])
    by_group = data.groupby("g")[HOSTILE[1]]
    gap = by_group.mean().diff().iloc[1] / np.sqrt(by_group.var(ddof=0).mean())
    scores, balance = draw_overlap(fit.record.diagnostics.overlap_plots), fit.plot(panels="balance")
    for picture in (scores, balance):
        picture.canvas.draw()
        assert len(picture.axes) == 1
        plt.close(picture)
    assert balance.axes[0].lines[-1].get_xdata()[0] == pytest.approx(gap)


@pytest.mark.parametrize("term", ["bs(x, df=5)", "cr(x, df=4)", "poly(x, 3)", "x + bs(x, df=5)"])
@pytest.mark.parametrize("amount", [-1, 1])
def test_a_spline_goes_on_beyond_the_data_under_a_shift(term, amount):
    data = pd.DataFrame({"x": np.arange(400) % 20})
    data["y"] = (np.arange(400) // 20 < data.x).astype(int)  # its chance is x / 20, a line
    fit = dq.shift_effect(data, "y", shift={"x": amount}, covariates=term, model="linear", **QUICK)
    change = fit.estimates["shifted"][0] - fit.estimates["observed"][0]
    assert change == pytest.approx(-amount / 20)


def test_a_spline_stays_level_beyond_a_heap_at_its_end():
    data = sample(FAIR).assign(x=lambda d: d.x.clip(lower=0.5))
    options = {"shift": {"x": -1e-9}, "covariates": "bs(x, df=5)"}
    fit = dq.shift_effect(data, "y", **options, **QUICK)
    np.testing.assert_allclose(fit.estimates["shifted"], fit.estimates["observed"], atol=1e-6)


def test_each_subgroup_is_checked():
    design = replace(POOR, rows=6000, group=lambda d: 3 * d.x * d.female)
    warning = alarms(fitted(design, by="female"))["poor-overlap"]
    assert "of the people with female = 1 have" in warning
    assert "female = 0" not in warning


def test_a_table_of_counts_is_checked_as_its_rows_are():
    rows = sample(replace(BENT, rows=6000)).assign(x=lambda d: d.x.round())
    table = rows.value_counts(["x", "g", "y"]).reset_index()
    long = fitted(CURVED, rows).diagnostics()
    short = fitted(CURVED, table, frequencies="count").diagnostics()
    assert not long["passed"].all()
    pd.testing.assert_frame_equal(short, long, rtol=0.3, atol=0.01)
    is_exact = long["name"].str.endswith("counterparts")
    pd.testing.assert_frame_equal(short[is_exact], long[is_exact])
