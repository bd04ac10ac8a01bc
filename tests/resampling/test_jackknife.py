"""The jackknife, against closed forms and against deleting rows from the table itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dqlib as dq
from tests.helpers import warned

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
JACKKNIFE = {"bootstrap": "jackknife", "draws": 200, "seed": 1, "n_jobs": 1}
CALLS = {
    "quantiles": {},
    "quantile_effect": {"group": "offer", "covariates": "x"},
    "decompose": {"group": "offer", "covariates": "x", "reference": 1},
    "shift_effect": {"shift": {"x": 1}, "covariates": "x"},
    "complier_effect": {"treatment": "took", "instrument": "offer", "covariates": "x"},
}


def villages(count, size, treated=None):
    rng = np.random.default_rng(3)
    village = np.repeat(np.arange(count), size)
    data = pd.DataFrame({"village": village, "x": rng.normal(size=len(village))})
    data["offer"] = (village < (treated or count // 2)).astype(int)
    data["took"] = data["offer"] * (rng.random(len(data)) < 0.7)
    data["y"] = rng.poisson(np.exp(0.5 + 0.3 * data["x"] + 0.3 * data["took"]))
    return data


def test_a_share_of_few_rows_has_the_textbook_variance():
    fit = dq.quantiles(villages(40, 1), "y", **JACKKNIFE)
    share = fit.estimates["y"]
    np.testing.assert_allclose(fit.draws["y"].var(0, ddof=1), share * (1 - share) / 39, atol=1e-9)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_draws_have_the_covariance_of_deleting_each_cluster(name):
    data = villages(8, 40)

    def fit(table):
        options = CALLS[name] | JACKKNIFE
        return getattr(dq, name)(table, "y", cluster="village", thresholds=[1, 2], **options)

    whole = fit(data)
    deleted = [np.hstack([*fit(data[data["village"] != v]).estimates.values()]) for v in range(8)]
    deviations = deleted - np.hstack([*whole.estimates.values()])
    expected = 7 / 8 * deviations.T @ deviations
    found = np.cov(np.hstack([*whole.draws.values()]).T)
    np.testing.assert_allclose(found, expected, atol=0.005 * expected.max())


def stratum_of(village):
    return np.digitize(village, [3, 70])


def dealt(piles):
    """Each cluster's group. `piles` says which pile it is in; each is shuffled, and all dealt."""
    rng = np.random.default_rng(np.random.SeedSequence(JACKKNIFE["seed"], spawn_key=(0,)))
    places = rng.random(len(piles))
    deck = sorted(range(len(piles)), key=lambda cluster: (piles[cluster], places[cluster]))
    return np.array([deck.index(cluster) % 60 for cluster in range(len(piles))])


def replicate_weights(group, stratum):
    """The clusters' weights with each group deleted, and the scale of the squared deviations.

    A stratum that calls for a smaller scale than another has its changes shrunk to match.
    """
    changes, scales = np.zeros((60, len(group))), np.zeros(len(group))
    for inside in (stratum == each for each in set(stratum)):
        gains = []
        for number in range(60):
            deleted, rest = inside & (group == number), inside & (group != number)
            gains.append(deleted.sum() / rest.sum())
            changes[number, deleted], changes[number, rest] = -1, gains[-1]
        scales[inside] = 1 / sum(gains)
    return 1 + changes * np.sqrt(scales / scales.max()), scales.max()


def normals(draws):
    """The seed's normal numbers. From two draws for each group on, their moments are made exact."""
    numbers = np.random.default_rng(JACKKNIFE["seed"]).standard_normal((draws, 60))
    if draws < 120:
        return numbers
    numbers -= numbers.mean(axis=0)
    for k in range(60):  # Gram and Schmidt
        numbers[:, k] -= numbers[:, :k] @ (numbers[:, :k].T @ numbers[:, k]) / (draws - 1)
        numbers[:, k] /= numbers[:, k].std(ddof=1)
    return numbers


@pytest.mark.parametrize(
    ("count", "treated", "options", "pile"),
    [
        pytest.param(130, 40, {"draws": 120}, lambda village: village < 40, id="two small arms"),
        pytest.param(130, 40, {"draws": 119}, lambda village: village < 40, id="few draws"),
        pytest.param(599, 299, {}, lambda village: village < 299, id="one small arm"),
        pytest.param(610, 300, {}, np.zeros_like, id="two large arms"),
        pytest.param(130, 40, {"strata": "stratum"}, stratum_of, id="strata"),
        pytest.param(
            130,
            40,
            {"subset": {"village": range(110)}},
            lambda village: (village < 40) + 2 * (village >= 110),
            id="clusters outside the subset",
        ),
    ],
)
def test_the_draws_mix_the_deletions_of_60_groups_as_the_seed_says(count, treated, options, pile):
    data = villages(count, 2, treated)
    data["stratum"] = stratum_of(data["village"])
    fit = dq.quantile_effect(data, "y", "offer", cluster="village", **JACKKNIFE | options)

    every = np.arange(count)
    stratum = stratum_of(every) if "strata" in options else np.zeros(count)
    weights, scale = replicate_weights(dealt(pile(every)), stratum)
    for arm, rows in data.head(fit.n_obs).groupby("offer"):
        below = rows["y"].to_numpy()[:, None] <= fit.thresholds
        estimate = below.mean(axis=0)
        refits = [np.average(below, axis=0, weights=each[rows["village"]]) for each in weights]
        expected = estimate + np.sqrt(scale) * normals(fit.n_draws) @ (refits - estimate)
        np.testing.assert_allclose(fit.draws[arm], expected, atol=1e-6)


def degrees_of_freedom(data, **options):
    """Those of the t distribution that the refined critical value comes from."""
    fit = dq.quantile_effect(data, "y", "offer", cluster="village", inference="refined", **options)
    normal = dq.from_draws(fit.thresholds, fit.estimates, fit.draws, inference="refined")
    tail = stats.norm.sf(normal.critical_value)
    return optimize.brentq(lambda df: stats.t.isf(tail, df) - fit.critical_value, 1, 1000)


@pytest.mark.parametrize(("treated", "df"), [(40, 39), (200, 59)])
def test_the_degrees_of_freedom_are_the_groups_that_the_smaller_arm_reaches_less_one(treated, df):
    assert degrees_of_freedom(villages(400, 2, treated), **JACKKNIFE) == pytest.approx(df)


def test_uneven_strata_leave_the_jackknife_no_more_degrees_of_freedom_than_the_bootstrap():
    data = villages(40, 10)
    data["stratum"] = data["village"] // 2
    data["weight"] = 1 + data["stratum"] % 5
    design = JACKKNIFE | {"strata": "stratum", "weights": "weight"}
    of_the_bootstrap = degrees_of_freedom(data, **design | {"bootstrap": "bayesian"})
    assert of_the_bootstrap < 9  # each arm has 20 clusters in 10 strata
    assert degrees_of_freedom(data, **design) == pytest.approx(of_the_bootstrap)


@pytest.mark.slow
def test_groups_of_unequal_size_give_an_unbiased_variance():
    data = villages(90, 1)
    fits = [dq.quantiles(data, "y", thresholds=[1], **JACKKNIFE | {"seed": s}) for s in range(100)]
    share = fits[0].estimates["y"][0]
    variances = [fit.draws["y"].var(ddof=1) for fit in fits]
    assert np.mean(variances) == pytest.approx(share * (1 - share) / 89, rel=0.04)


def test_deleting_all_of_a_rare_category_is_reported():
    data = villages(20, 10)
    data["rare"] = data["village"].isin([0, 19])
    with warned("lost-category"):
        dq.quantile_effect(data, "y", "offer", covariates="rare", cluster="village", **JACKKNIFE)


def test_a_weak_first_stage_is_judged_by_the_draws_and_not_the_replicates():
    data = villages(300, 1)
    data["took"] = np.random.default_rng(1).random(300) < 0.4 + 0.1 * data["offer"]
    with warned("weak-first-stage"):
        dq.complier_effect(data, "y", "took", instrument="offer", **JACKKNIFE)
