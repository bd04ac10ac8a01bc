"""The page of evidence shows the stored results, and the manual's recipes do what they say."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import dqlib as dq
from tests.helpers import ROOT
from tools import evidence


@pytest.mark.slow
def test_the_page_is_current():
    page = evidence.PAGE.read_text("utf-8")
    assert set(evidence.BLOCK.findall(page)) == set(evidence.WRITERS)
    assert page == evidence.current(page), "Run python -m tools.evidence"


def test_no_study_is_missing_from_the_page():
    page = evidence.PAGE.read_text("utf-8")
    assert "n/a" not in page
    assert [label for label, *_ in evidence.ROWS if f"| {label} |" not in page] == []


def test_a_mean_of_designs_has_the_error_of_independent_samples():
    designs = evidence.Designs(pd.DataFrame({"size": [0.2, 0.4], "size_error": [0.06, 0.08]}))
    assert (designs.mean("size"), designs.most("size")) == ("0.30±0.05", "0.40±0.08")


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["W_FSTURWT", "W_FSTR"])
def test_the_recipe_for_pisa_finds_the_replicates_of_old_and_new_files(prefix):
    page = (ROOT / "docs" / "surveys.md").read_text("utf-8")
    weights, pattern, kind = re.search(
        r'\| PISA.*?\| `(\w+)` \| `"(.*)"` \| `"(.*)"`', page
    ).groups()
    rng = np.random.default_rng(1)
    names = [f"{prefix}{number}" for number in range(1, 81)]
    pupils = pd.DataFrame(rng.choice([5.0, 15.0], (600, 80)), columns=names)
    pupils = pupils.assign(W_FSTUWT=10.0, W_FSCHWT=3.0, WVARSTRR=1, y=rng.poisson(3, 600))
    options = {"weights": weights, "replicate_kind": kind, "inference": "refined", "seed": 1}
    found, listed = (dq.quantiles(pupils, "y", replicates=x, **options) for x in (pattern, names))
    np.testing.assert_array_equal(found.draws["y"], listed.draws["y"])


@pytest.mark.parametrize(
    ("memory", "length", "low", "high"),
    [(0.6, 50, 0.85, 1.15), (0.6, 1, 0.4, 0.6), (0.95, 10, 0.3, 0.6)],
    ids=["long blocks", "no blocks", "blocks shorter than the memory"],
)
def test_blocks_give_a_time_series_its_standard_error_if_they_are_long(memory, length, low, high):
    """The groups take turns in an autoregression, whose long-run variance is known."""
    rows = np.arange(10_000)
    y = signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=len(rows)))
    series = pd.DataFrame({"y": y.round(1), "on": rows // 500 % 2, "block": rows // length})
    fit = dq.quantile_effect(
        series, "y", "on", cluster="block", inference="refined", draws=400, seed=1
    )
    true_error = 2 / (1 - memory) / np.sqrt(len(rows))
    assert low < fit.effect_size("mean")["std_error"][0] / true_error < high
