"""The batched study against the library itself, and each shortcut against its literal version."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dqlib as dq
from dqlib.bands.algorithm import MaxT
from dqlib.paper import rivals, simulation
from dqlib.paper.designs import PAPER_DESIGNS, own_design
from tests.helpers import covers


@pytest.mark.slow
@pytest.mark.parametrize("design", [PAPER_DESIGNS[1], PAPER_DESIGNS[4]], ids=["count", "ordered"])
def test_a_replication_equals_from_draws(design):
    rng, level = np.random.default_rng(0), 0.6  # a low level, so that every verdict occurs
    counts = rng.multinomial(400, design.pmfs, size=(25, 2))
    estimates, draws = simulation.empirical_draws(rng, counts, 99)
    batch = simulation.judge(
        design, design.values, MaxT.of(estimates, draws, design.quantile_range), level
    )
    assert all(0 < values.mean() < 1 for name, values in batch.items() if "length" not in name)
    a = np.linspace(*design.quantile_range, 200_001)
    truth = [design.values[np.searchsorted(cdf, a - 1e-9)] for cdf in design.cdfs]
    for r, seen in enumerate(counts.any(axis=1)):

        def fit(*groups, r=r, seen=seen):
            parts = ({k: part[r, k][..., seen] for k in groups} for part in (estimates, draws))
            return dq.from_draws(
                design.values[seen], *parts, level=level, quantile_range=design.quantile_range
            )

        joint = fit(0, 1)
        effect = joint.effects["1 - 0"]
        literal = {f"cover_f{k}": covers(fit(k).quantile[k], truth[k], a) for k in (0, 1)}
        literal["cover_all"] = all(covers(joint.quantile[k], truth[k], a) for k in (0, 1))
        literal["cover_effect"] = covers(effect, truth[1] - truth[0], a)
        literal["reject_zero"] = joint.tests()["reject"][0]
        literal["length_new"] = np.mean(effect.upper(design.grid) - effect.lower(design.grid))
        assert {name: batch[name][r] for name in literal} == literal


def literal_weights(rng, draws, n):
    weights = rng.exponential(size=(draws, n)).cumsum(axis=1)
    return weights / weights[:, -1:]


def assert_alike(fast, slow):
    """Equal margins, and equal dependence between the columns."""
    assert stats.ks_2samp(fast, slow).pvalue.min() > 0.001
    assert_allclose(np.corrcoef(fast.T), np.corrcoef(slow.T), atol=0.03)


def test_gamma_draws_are_sums_of_exponential_weights():
    rng, counts = np.random.default_rng(1), np.array([1, 3, 0, 6, 2])
    fast = simulation.empirical_draws(rng, counts, 20_000)[1]
    assert_alike(fast[:, :-1], literal_weights(rng, 20_000, 12)[:, counts.cumsum()[:-1] - 1])


def test_multinomial_ranks_are_the_bayesian_bootstraps():
    rng, grid = np.random.default_rng(2), np.array([0.1, 0.3, 0.5, 0.9])
    slow = (literal_weights(rng, 20_000, 12)[:, :, None] < grid).sum(axis=1)
    assert_alike(rivals.bootstrap_ranks(rng, 12, grid, 20_000), slow)


def test_the_rivals_equal_their_definitions():
    rng, grid, n = np.random.default_rng(3), np.array([0.2, 0.5, 0.8]), 60
    samples, noise = rivals.jitter(rng, np.arange(4.0), rng.multinomial(n, [0.25] * 4, size=2))
    assert stats.kstest(noise.ravel(), "uniform").pvalue > 0.001
    weights = rng.exponential(size=(2, 99, n))
    ranks = ((weights.cumsum(-1) / weights.sum(-1, keepdims=True))[..., None] < grid).sum(axis=2)
    found = rivals.rival_bands(samples[None], noise[None], [ranks], grid, np.array([0.9]))
    bands = {name: (centre[0], half[0, 0]) for name, (centre, half) in found.items()}

    def effect(y, w):
        return np.subtract(
            *(np.quantile(y[k], grid, weights=w[k], method="inverted_cdf") for k in (1, 0))
        )

    for name, y in (("boot", samples), ("jitter1", samples + noise)):
        estimate = effect(y, np.ones((2, n)))
        draws = np.array([effect(y, weights[:, b]) for b in range(99)])
        scale = stats.iqr(draws, axis=0, scale="normal") if name == "jitter1" else np.ones(3)
        half = np.quantile((np.abs(draws - estimate) / scale).max(axis=1), 0.9) * scale
        assert_allclose(np.vstack(bands[name]), [estimate, half], atol=1e-5)
    assert_allclose(np.vstack(bands["jitter2"]), [bands["boot"][0], bands["jitter1"][1]])


@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_between_studies(monkeypatch):
    monkeypatch.setattr(simulation, "POOL", 2)  # the most sharing that there can be
    monkeypatch.setattr(simulation, "BLOCK", 20)
    design = own_design([0.3, 0.4, 0.3], [0.2, 0.4, 0.4], (0.4, 0.6))
    options = {"sizes": [4000], "levels": [0.8], "replications": 100, "draws": 39, "n_jobs": 1}
    studies = [simulation.simulate([design], seed=seed, **options) for seed in range(60)]
    means, errors = (
        pd.concat(part) for part in zip(*map(simulation.summarise, studies), strict=True)
    )
    measures = ["cover_all", "length_new", "length_boot", "length_jitter1"]
    assert_allclose(means[measures].std(), (errors[measures] ** 2).mean() ** 0.5, rtol=0.25)
    assert (
        means["length_jitter1"].std() > 1.5 * studies[0]["length_jitter1"].sem()
    )  # the naive error


def test_an_own_design_on_any_values():
    design = own_design({-1.5: 0.5, 2: 0.5}, {-1.5: 0.2, 0: 0.1, 2: 0.7})
    outcomes = simulation.simulate([design], sizes=[300], levels=[0.95], replications=100, seed=1)
    assert outcomes["reject_zero"].all()
    assert outcomes["cover_all"].mean() > 0.87
    with pytest.raises(dq.InputError, match=r"sum to 1, not 0\.9"):
        own_design([0.5, 0.4], [1])
