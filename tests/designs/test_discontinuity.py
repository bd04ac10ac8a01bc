"""`discontinuity_effect`: against rdrobust, under each design, and on input that misleads."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from tests.helpers import assert_same, reference, warned

EFFECT = "treated - untreated"
QUICK = {"inference": "refined", "draws": 200, "seed": 1}


def lattice():
    """The input of tests/reference/rdrobust.json, made with whole numbers alone."""
    i = np.arange(3000)
    x = (i * 1237 % 2001 - 1000) / 100  # 0 occurs, and so does the bandwidth
    d = np.where(i * 7 % 10 < 7, x >= 0, i % 3 == 0).astype(int)
    y = (i * i * 31 + i * 17) % 101 // 25 + d + (x > 4) + (x < -3) * (i % 2)
    return pd.DataFrame({"x": x, "d": d, "y": y, "w": 1 + i % 4, "town": i * 13 % 149})


def scores(rows=3000, jump=1.0, effect=1, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, rows)
    d = np.where(rng.random(rows) < jump, x >= 0, rng.random(rows) < 0.5).astype(int)
    return pd.DataFrame({"x": x, "d": d, "y": rng.poisson(3 + x) + effect * d})


def fit(data, **options):
    return dq.discontinuity_effect(
        data, "y", "x", **{"cutoff": 0, "bandwidth": 1} | QUICK | options
    )


def codes(notes):
    return [note.code for note in notes]


@pytest.mark.parametrize("weights", [None, "w"])
def test_sharp_and_fuzzy_estimates_are_those_of_rdrobust(weights):
    known = reference("rdrobust")["weighted" if weights else "unweighted"]
    options = {"bandwidth": 7.5, "thresholds": range(5), "weights": weights}
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):  # a short grid
        sharp, fuzzy = (fit(lattice(), treatment=d, **options) for d in (None, "d"))
    for name, result in {"sharp": sharp, "fuzzy": fuzzy}.items():
        for key in ("untreated", "treated"):
            np.testing.assert_allclose(result.estimates[key], known[name][key], atol=1e-8)
    assert fuzzy.diagnostics()["value"][0] == pytest.approx(known["first stage"])


def test_standard_errors_are_near_those_of_rdrobust():
    data = with_town_effects()
    for cluster, errors in reference("rdrobust")["errors"].items():
        result = fit(
            data, bandwidth=7.5, draws=3000, cluster=None if cluster == "rows" else cluster
        )
        gaps = result.draws["treated"] - result.draws["untreated"]
        np.testing.assert_allclose(gaps.std(axis=0)[1:4], errors, rtol=0.06)


def with_town_effects():
    data = lattice()
    return data.assign(y=data["y"] + data["town"] % 2)


def test_the_other_side_swaps_the_distributions():
    above, below = (fit(scores(), treated=side) for side in ("above", "below"))
    np.testing.assert_allclose(above.draws["treated"], below.draws["untreated"], atol=1e-12)
    assert 1 in above.effects[EFFECT].values(0.5)


def test_full_compliance_is_the_sharp_design():
    assert_same(fit(scores()), fit(scores(), treatment="d"), "draws")


def test_the_units_of_the_score_do_not_matter():
    data = scores()
    moved = data.assign(x=1e9 + 1e5 * data["x"])
    assert_same(fit(data), fit(moved, cutoff=1e9, bandwidth=1e5), "draws", atol=1e-7)


def test_a_row_at_the_cutoff_is_above_it_also_in_single_precision():
    data = scores().assign(x=lambda data: np.floor(20 * data["x"]) / 20)
    single = data.assign(x=(data["x"] + 0.7).astype(np.float32))
    assert float(np.float32(0.7)) < 0.7
    exact = fit(data, bandwidth=0.93)
    assert_same(exact, fit(single, cutoff=0.7, bandwidth=0.93), atol=1e-5)
    assert exact.record.sizes["treated"].units == (data["x"].between(0, 0.93)).sum()
    assert "at-the-cutoff" in codes(exact.notes)


def test_the_kernel_and_the_extrapolation_leave_a_tenth_of_the_rows():
    """At a boundary, the local quadratic's equivalent kernel has a squared norm of 72 / 7."""
    size = fit(scores(20_000)).record.sizes["treated"]
    assert size.effective == pytest.approx(size.units * 7 / 72, rel=0.1)
    with warned("small-sample"):
        fit(scores(1000), inference="paper")


def test_rows_outside_the_bandwidth_stay_in_a_surveys_design():
    """Each stratum's second cluster is far from the cutoff, and so alone it would be refused."""
    data = scores().assign(stratum=np.arange(3000) % 40)
    data["psu"] = data["x"].abs() > 0.5
    options = {"bandwidth": 0.5, "strata": "stratum", "cluster": "psu"}
    result = fit(data, **options)
    assert "The design has 80 clusters in 40 strata of 'stratum'." in result.notes
    assert result.dropped == {"outside the bandwidth": data["psu"].sum()}
    with pytest.raises(dq.InputError, match="only one cluster"):
        fit(data[~data["psu"]], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"bootstrap": "empirical"},
        {"bootstrap": "multiplier"},
        {"bootstrap": "jackknife"},
        {"strata": "stratum"},
        {"replicates": "r[0-9]+", "replicate_kind": "bootstrap", "weights": "w"},
    ],
    ids=str,
)
def test_every_resampling_gives_the_same_estimate_and_a_like_error(design):
    data = scores(jump=0.8).assign(stratum=np.arange(3000) % 5, w=1.0)
    replicates = np.random.default_rng(1).exponential(size=(3000, 80))
    data = data.join(pd.DataFrame(replicates).add_prefix("r"))
    plain, other = fit(data, treatment="d"), fit(data, treatment="d", **design)
    assert_same(plain, other)
    assert other.draws["treated"][:, 3].std() == pytest.approx(
        plain.draws["treated"][:, 3].std(), rel=0.3
    )


def test_frequencies_stand_for_repeated_rows():
    data = scores().assign(x=lambda data: (np.floor(12 * data["x"]) + 0.5) / 12)
    long, short = fit(data), fit(data.value_counts().reset_index(), frequencies="count")
    assert_same(long, short)
    assert short.record.sizes["treated"].df == pytest.approx(long.record.sizes["treated"].df)
    assert short.draws["treated"][:, 3].std() == pytest.approx(
        long.draws["treated"][:, 3].std(), rel=0.2
    )


def test_many_rows_keep_their_standard_error():
    """Rows with one outcome differ in their score, so one weight for them all would not do."""
    data = scores(60_000)
    result = fit(data, draws=1000)
    above = data[data["x"] >= 0]
    terms, kernel = np.vander(above["x"], 3), (1 - above["x"]).to_numpy()
    hat = np.linalg.solve(terms.T * kernel @ terms, terms.T * kernel)
    event = (above["y"] <= 3).to_numpy()
    sandwich = np.linalg.norm(hat[-1] * (event - terms @ (hat @ event)))
    assert result.draws["treated"][:, 3].std() == pytest.approx(sandwich, rel=0.08)


def test_an_ordered_answer_is_saved_with_its_words_and_its_picture(tmp_path):
    data = scores(jump=0.8).rename(columns={"x": "$x$ <b>"})
    data["y"] = pd.cut(data["y"], [-1, 2, 4, 99], labels=["poor", "fair", "good"])
    result = dq.discontinuity_effect(
        data, "y", "$x$ <b>", cutoff=0, bandwidth=1, treatment="d", **QUICK
    )
    result.save(tmp_path / "fit.dq")
    loaded = dq.load(tmp_path / "fit.dq")
    assert loaded.describe() == result.describe()
    assert "would change smoothly with $x$ <b>" in loaded.methods()
    pd.testing.assert_frame_equal(loaded.diagnostics(), result.diagnostics())

    figure = loaded.plot()
    figure.draw_without_rendering()
    shares, treated = figure.axes[-2:]
    assert [text.get_text() for text in shares.get_legend().get_texts()] == ["≤ poor", "≤ fair"]
    _, below, above = treated.lines[1:4]
    jump = above.get_ydata()[0] - below.get_ydata()[-1]
    assert jump == pytest.approx(result.diagnostics()["value"][0])


def test_the_picture_shows_the_bins_shares_and_ends_at_the_estimates():
    data = scores()
    result = fit(data)
    dots, below, above = result.plot().axes[-1].lines[1:4]
    value = int(data["y"].quantile(0.25))
    assert below.get_ydata()[-1] == pytest.approx(result.estimates["untreated"][value])
    assert above.get_ydata()[0] == pytest.approx(result.estimates["treated"][value])
    first = data[data["x"].between(0, data["x"].max() / 10)]
    expected = first["x"].mean(), (first["y"] <= value).mean()
    assert tuple(dots.get_xydata()[10]) == pytest.approx(expected)


def test_the_picture_can_be_drawn_alone_also_of_a_yes_or_no():
    data = scores().assign(y=lambda data: data["y"] > 3)
    (ax,) = fit(data).plot(panels="running", width=3.3).axes
    assert ax.get_xlabel() == "x"
    assert fit(data).plot().axes[-1].get_xlabel() == "x"


def doubtful(data, **options):
    with pytest.warns(dq.InferenceWarning):
        return fit(data, **options)


def test_few_distinct_scores_warn():
    data = scores().assign(x=lambda data: np.floor(5 * data["x"]))
    assert codes(doubtful(data, bandwidth=6).warnings) == ["few-values"]


def test_clusters_of_negative_influence_are_counted():
    data = scores().assign(x=lambda data: np.floor(12 * data["x"]))
    assert doubtful(data, bandwidth=13, cluster="x").record.sizes["treated"].units == 12


def test_a_weak_jump_warns():
    result = doubtful(scores(jump=0.1), treatment="d")
    assert "weak-first-stage" in codes(result.warnings)
    assert not result.diagnostics().query("check != 'heap'")["passed"].any()


def test_a_treatment_whose_names_sort_the_wrong_way_warns():
    data = scores(jump=0.8).assign(d=lambda data: np.where(data["d"], "enrolled", "not enrolled"))
    assert codes(doubtful(data, treatment="d").warnings) == ["doubtful-order", "reversed-jump"]


def test_a_quadratic_that_leaves_the_shares_range_warns():
    data = scores(20_000)
    data["y"] = 1 * ~data["x"].between(0.3, 0.7) + 2 * (data["x"] < 0) * (data.index % 2)
    result = doubtful(data)
    assert result.estimates["treated"][0] < -0.1
    assert "not-a-distribution" in codes(result.warnings)
    assert result.cdf["treated"].estimate(0) == 0


def test_a_handful_of_rows_gives_no_verdict():
    assert "no-verdict" in codes(doubtful(scores(40)).warnings)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"bandwidth": 0}, "above zero"),
        ({}, {"bandwidth": "wide"}, "must be one number"),
        ({}, {"cutoff": np.nan}, "must be one number"),
        ({}, {"cutoff": 5}, "runs from -0.99.* Check the cutoff"),
        ({}, {"subset": {"d": 1}}, "rows with x < 0 have 0"),
        ({}, {"treated": "left"}, "Choose from 'above', 'below'"),
        ({}, {"covariates": "d"}, "no option 'covariates'"),
        ({"x": lambda data: np.floor(2 * data["x"])}, {"bandwidth": 3}, "needs 3 distinct"),
        ({"x": "high"}, {}, "running column 'x' must be numeric"),
        ({"x": np.nan}, {}, "is empty"),
        ({"d": lambda data: data.index % 3}, {"treatment": "d"}, "must have two values"),
        ({"town": lambda data: data["x"] > 0}, {"cluster": "town"}, "only one cluster"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(dq.InputError, match=message):
        fit(scores().assign(**change), **options)


def test_the_compliers_distributions_have_the_sampling_error_of_both_sides():
    """Nobody below the cutoff is treated, but those few towns still enter the first stage."""
    data = scores(jump=0.8)
    is_below = data["x"] < 0
    data = data.assign(
        d=data["d"] * ~is_below, town=np.where(is_below, data.index % 6, data.index + 6)
    )
    with warned("small-sample", naming="only 6 clusters"):
        result = fit(data, treatment="d", cluster="town", inference="paper")
    assert result.record.sizes["treated"].df == result.record.sizes["untreated"].df <= 5
