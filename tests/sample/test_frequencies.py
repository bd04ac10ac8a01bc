"""A table of counts gives what its rows, written out one by one, would give."""

import inspect
import tracemalloc
import warnings
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from tests.helpers import INPUTS, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")


@pytest.fixture(scope="module")
def table():
    """Counts of 900 people, with a few rows that nobody is in, or that lack a value."""
    rng, n = np.random.default_rng(3), 900
    x, z = rng.binomial(5, 0.3, n), rng.integers(2, size=n)
    g = (rng.random(n) < 0.2 + 0.6 * z).astype(int)
    y = np.minimum(rng.poisson(1 + 0.3 * x + 0.4 * g), 5).astype(float)
    people = pd.DataFrame({"y": y, "g": g, "z": z, "x": x, "s": rng.integers(3, size=n)})
    people.loc[:29, "y"] = np.nan
    counts = people.value_counts(dropna=False, sort=False).rename("n").reset_index()
    counts = pd.concat([counts, counts.head(3).assign(n=0, y=40.0, s=7)], ignore_index=True)
    weights = 1.0 + counts["s"] + counts["x"] / 2
    replicates = {f"r{k}": weights * rng.choice([0.5, 1.5], len(counts)) for k in range(20)}
    return counts.assign(w=weights, home=counts.index % 37, **replicates)


def written_out(table):
    return table.loc[table.index.repeat(table["n"])].reset_index(drop=True)


def effect(data, **options):
    return dq.quantile_effect(data, "y", "g", **options)


def shares(data, weights, thresholds):
    return {"all": weights @ (data["y"].to_numpy()[:, None] <= thresholds) / weights.sum()}


def assert_alike(short, long):
    """In everything but the random draws."""
    assert_same(short, long, atol=1e-6)
    np.testing.assert_array_equal(short.thresholds, long.thresholds)
    assert (short.n_obs, dict(short.dropped)) == (long.n_obs, dict(long.dropped))
    for ours, theirs in zip(
        short.record.diagnostics.warnings, long.record.diagnostics.warnings, strict=True
    ):
        assert ours == theirs or ours.code == theirs.code == "misfit"  # its figures are drawn
    assert short.record.diagnostics.remarks == long.record.diagnostics.remarks
    assert short.record.structure.reliable_range == pytest.approx(
        long.record.structure.reliable_range
    )
    ours, theirs = short.record.structure.observed, long.record.structure.observed
    assert (ours.auto, ours.limits) == (theirs.auto, theirs.limits)
    for key, size in long.record.sizes.items():
        for name, value in asdict(size).items():
            assert getattr(short.record.sizes[key], name) == pytest.approx(value), name


def errors(fit):
    return np.concatenate([draws.std(axis=0)[:4] for draws in fit.draws.values()])


@pytest.mark.parametrize("bootstrap", ["bayesian", "empirical", "multiplier", "jackknife"])
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"weights": "w", "subset": {"x": [0, 1, 2]}},
        {"strata": "s", "weights": "w", "subset": {"x": [0, 1, 2]}},
        {"strata": "s", "covariates": "x"},
    ],
)
@pytest.mark.slow
def test_the_draws_have_the_law_of_the_written_out_rows(table, design, bootstrap):
    seeds, draws = (range(12), 200) if bootstrap == "jackknife" else ([1], 1500)
    options = {"bootstrap": bootstrap, "draws": draws, **design}
    short = [effect(table, frequencies="n", seed=seed, **options) for seed in seeds]
    long = [effect(written_out(table), seed=seed, **options) for seed in seeds]
    assert_alike(short[0], long[0])
    ratios = np.mean([*map(errors, short)], axis=0) / np.mean([*map(errors, long)], axis=0)
    np.testing.assert_allclose(ratios, 1, atol=0.12)  # about four Monte Carlo errors
    assert ratios.mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    "design",
    [
        {"cluster": "home", "weights": "w"},
        {"cluster": "home", "strata": "s", "bootstrap": "empirical"},
        {"cluster": "home", "bootstrap": "jackknife", "inference": "refined"},
        {"replicates": "r[0-9]+", "replicate_kind": "fay", "weights": "w"},
    ],
)
def test_with_clusters_or_replicates_the_draws_are_the_same(table, design):
    options = {"draws": 200, "seed": 1, **design}
    short, long = effect(table, frequencies="n", **options), effect(written_out(table), **options)
    assert_alike(short, long)
    assert_same(short, long, "draws")
    assert short.notes == long.notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "arguments"),
    [
        (dq.quantiles, {}),
        (dq.quantile_effect, {"group": "g", "covariates": "x", "model": "poisson"}),
        (dq.decompose, {"group": "g", "covariates": "I(x > x.mean())", "reference": 1}),
        (dq.shift_effect, {"shift": {"x": 4}, "covariates": "center(x):z + x"}),
        (dq.complier_effect, {"treatment": "g", "instrument": "z"}),
        (dq.quantile_effect, {"group": "g", "by": "z"}),
        (dq.duration_effect, {"group": "g", "event": "z", "inference": "refined"}),
        (dq.from_estimator, {"estimator": shares}),
        (dq.did_effect, {"group": "g", "period": "z"}),
    ],
)
def test_every_analysis(table, analysis, arguments):
    options = {"cluster": "home", "draws": 50, "seed": 1, **arguments}
    short = analysis(table, "y", frequencies="n", **options)
    long = analysis(written_out(table), "y", **options)
    assert_alike(short, long)
    assert_same(short, long, "draws", atol=1e-5)


def test_durations_without_clusters(table):
    options = {"event": "z", "inference": "refined", "draws": 1500, "seed": 1}
    short = dq.duration_effect(table, "y", "g", frequencies="n", **options)
    long = dq.duration_effect(written_out(table), "y", "g", **options)
    assert_alike(short, long)
    np.testing.assert_allclose(errors(short), errors(long), rtol=0.12)


def test_no_analysis_lacks_the_options():
    signatures = [
        inspect.signature(f).parameters for f in vars(dq).values() if inspect.isfunction(f)
    ]
    analyses = [names for names in signatures if "strata" in names]
    assert len(analyses) >= 7
    assert all({"frequencies", "lonely"} <= set(names) for names in analyses)


@pytest.mark.slow
def test_the_thresholds_and_the_warnings_count_observations():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.normal(size=400), "x": rng.normal(size=400), "g": [0, 1] * 200})
    table["n"] = rng.integers(1, 30, 400)
    table.loc[0, "y"] = -99
    options = {"covariates": "bs(x, df=5)", "bootstrap": "multiplier", "draws": 50, "seed": 1}
    short = effect(table, frequencies="n", **options)
    assert_alike(short, effect(written_out(table), **options))
    assert len(short.thresholds) > 101
    assert f"-99 in {table['n'][0]} rows" in short.warnings[0]


@pytest.mark.parametrize("strata", [None, "s"])
@pytest.mark.parametrize("bootstrap", ["bayesian", "empirical", "jackknife"])
@pytest.mark.slow
def test_counts_in_the_millions(table, bootstrap, strata):
    """The errors are a hundredth of those with a ten-thousandth of the people."""
    options = {"frequencies": "n", "covariates": "x", "strata": strata, "draws": 300, "seed": 1}
    tracemalloc.start()
    vast = effect(table.assign(n=table["n"] * 10**6), bootstrap=bootstrap, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (vast.n_obs, peak < 100e6) == (870 * 10**6, True)
    small = effect(table.assign(n=table["n"] * 100), **options)
    assert np.mean(errors(vast) / errors(small)) == pytest.approx(0.01, rel=0.2)


def test_a_subgroup_may_be_one_row_of_the_table():
    cells = {"y": [0, 1, 0, 1, 0, 1, 1], "g": [0, 0, 1, 1, 0, 0, 1], "z": [0, 0, 0, 0, 1, 1, 1]}
    assert effect(pd.DataFrame(cells).assign(n=50), by="z", frequencies="n", seed=1).n_obs == 350


def test_fits_on_other_counts_are_not_paired(table, tmp_path):
    options = {"frequencies": "n", "covariates": "x", "draws": 50, "seed": 1}
    fit = effect(table, **options)
    fit.save(tmp_path / "fit.dq")
    loaded = dq.load(tmp_path / "fit.dq")
    assert len(dq.compare(loaded, effect(table, model="probit", **options))) == 3
    with pytest.raises(dq.InputError, match="not on the same"):
        dq.compare(fit, effect(table.assign(n=table["n"] * 2), **options))


@pytest.mark.parametrize(
    ("name", "message"),
    [("w", "must be counts.*weights="), ("minus", "must be counts"), ("g", "another role")],
)
def test_bad_frequencies(table, name, message):
    with pytest.raises(dq.InputError, match=message):
        effect(table.assign(minus=-1), frequencies=name)


def test_counts_given_as_weights():
    table = dq.read_table(INPUTS / "frequency_table.csv")
    with pytest.warns(dq.InferenceWarning) as caught:
        wrong = dq.quantile_effect(table, "score", "arm", weights="n", seed=1)
    assert "frequencies='n', or on the command line --frequencies n" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        right = dq.quantile_effect(table, "score", "arm", frequencies="n", seed=1)
    assert (wrong.n_obs, right.n_obs) == (10, 1260)
    assert right.tests()["p_value"].iloc[0] < 0.01 < 0.5 < wrong.tests()["p_value"].iloc[0]


def looks_aggregated(data, weights, **roles):
    analysis = dq.quantile_effect if roles else dq.quantiles
    fit = analysis(data, "score", weights=weights, draws=20, seed=1, **roles)
    return "aggregated" in [note.code for note in fit.warnings]


def test_which_tables_look_aggregated(survey):
    table = dq.read_table(INPUTS / "frequency_table.csv").rename(columns={"n": "people"})
    by_sex = pd.concat([table.assign(sex="f"), table.assign(sex="m")])
    for data in (table, table.iloc[1:], by_sex, by_sex.iloc[1:], by_sex.drop(columns="sex")):
        assert looks_aggregated(data, "people", group="arm")
    assert looks_aggregated(table.iloc[:5, ::2], "people")

    people = survey.assign(score=survey["y"], w=np.ceil(50 * survey["w"]))
    for data in (people, people.head(40), people.assign(score=people["x"]).head(40)):
        assert not looks_aggregated(data, "w")
        assert not looks_aggregated(data[["score", "g", "w"]], "w", group="g")
