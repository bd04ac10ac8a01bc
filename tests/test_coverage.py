"""Coverage of a known truth. The bounds are about three Monte Carlo errors from the level."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqlib as dq
from benchmarks import coverage
from tests.helpers import covers


def test_a_continuous_outcome_on_the_default_grid():
    rng, a = np.random.default_rng(0), np.linspace(0.05, 0.95, 3001)
    fits = (
        dq.quantiles(
            pd.DataFrame({"y": rng.normal(size=10_000)}), "y", draws=199, seed=run, n_jobs=1
        )
        for run in range(100)
    )
    assert np.mean([covers(fit.quantile["y"], stats.norm.ppf(a), a) for fit in fits]) >= 0.9


@pytest.mark.parametrize("case", ["multiplier", "compliers"])
def test_joint_coverage_with_weights_and_clusters(case):
    assert 0.89 <= coverage.rate(coverage.CASES[case], runs=120) < 1
