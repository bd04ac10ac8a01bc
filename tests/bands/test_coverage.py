"""Coverage of a known truth. The bounds are about three Monte Carlo errors from the level."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqlib as dq
from dqlib.monte_carlo import Block
from dqlib.study import refined, run
from dqlib.study.truth import judge, poisson
from tests.helpers import covers

pytestmark = pytest.mark.slow


def test_a_continuous_outcome_on_the_default_grid():
    rng, a = np.random.default_rng(0), np.linspace(0.05, 0.95, 3001)
    fits = (
        dq.quantiles(
            pd.DataFrame({"y": rng.normal(size=10_000)}), "y", draws=199, seed=run, n_jobs=1
        )
        for run in range(100)
    )
    assert np.mean([covers(fit.quantile["y"], stats.norm.ppf(a), a) for fit in fits]) >= 0.9


def study(name, samples):
    outcomes = run.Samples(refined.scenarios, draws=99)(Block(name, range(samples), seed=1))
    return run.summarise(outcomes).set_index("inference")


@pytest.mark.parametrize(
    "name", ["one covariate, 1,000 rows, multiplier, an effect", "compliers, an effect"]
)
def test_both_kinds_of_band_cover_in_large_samples(name):
    assert study(name, 100)["joint_coverage"].between(0.88, 1).all()


def test_in_a_small_sample_the_papers_bands_fail_and_warn_and_the_refined_ones_cover():
    results = study("normal, n = 30", 100)
    assert results.at["paper", "joint_coverage"] < 0.7
    assert results.at["paper", "silent_miss"] == 0
    assert results.at["refined", "joint_coverage"] >= 0.9
    assert results.at["refined", "zero"] <= 0.11


def test_the_study_notices_a_wrong_truth():
    sampler = refined.TwoGroups(poisson(3), poisson(3), units=(1600, 1600))
    fit = sampler.fit(np.random.default_rng(0), draws=99, seed=1)
    for row in judge(fit, {0: poisson(3), 1: poisson(3.5)}):
        assert row["true"] == "nonnegative"
        assert not any(row[f"{kind}_coverage"] for kind in ("joint", "effect", "cdf_effect"))
