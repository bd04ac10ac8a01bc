"""The scorecard, and the committed results that it vouches for."""

import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import dqlib as dq
from dqlib.cli import report
from dqlib.paper import claims, datasets, findings, scorecard, stand_in
from dqlib.paper.claims import CLAIMS
from dqlib.paper.scorecard import Evidence
from dqlib.paper.scoring.side_by_side import SideBySide
from tests.helpers import ROOT, compile_latex


@pytest.fixture
def results(tmp_path):
    shutil.copytree(ROOT / "tables", tmp_path / "tables")
    return tmp_path


def test_the_committed_tables_match_every_printed_cell():
    card = scorecard.score({"simulations": Evidence(ROOT)})
    assert card["status"].value_counts().to_dict() == {"matches": 558, "not checked": len(CLAIMS)}
    assert set(card["reason"]) == {"", "not run"}
    for number in (1, 2, 3, 4):
        ours = pd.read_csv(ROOT / "tables" / f"table{number}.csv", index_col=scorecard.CELL)
        pd.testing.assert_frame_equal(ours * 0, scorecard.published(number) * 0)  # the same layout


def test_the_committed_tables_compile(tmp_path):
    assert compile_latex(sorted((ROOT / "tables").glob("*.tex")), tmp_path).stat().st_size > 0


def test_a_wrong_or_absent_cell_differs(results):
    table = pd.read_csv(path := results / "tables" / "table3.csv")
    table.loc[0, "length_new"] += 0.05
    table[:-1].to_csv(path, index=False)
    card = scorecard.score({"simulations": Evidence(results)})
    wrong = card[card["status"] == "differs"]
    assert len(wrong) == 1 + 8
    assert wrong["item"].iloc[0] == "design 1, n = 400, level 0.99: length_new"
    assert "design 1, n = 400, level 0.99. Average length: Paper's band" in scorecard.page(card)


def test_a_wrong_finding_differs(results):
    found = {"rows": 23440, "zeros": 0.397, "zero": False, "negative somewhere": False}
    (results / "findings.json").write_text(json.dumps(found))
    card = scorecard.score({"oregon": Evidence(results)})
    assert list(card["status"].iloc[[0, 1, 7, 9]]) == ["differs", "matches", "differs", "matches"]
    assert list(card.loc[7, ["paper", "ours"]]) == ["rejected", "not rejected"]


def test_an_estimate_that_agrees_is_told_from_a_band_that_supports(results):
    found = {
        "rows": 23441,
        "zero": True,
        "negative somewhere": False,
        "positive among users": True,
        "positive among users, by the band": False,
        "at the top": True,
        "at the top, by the band": True,
        "everywhere": False,
    }
    (results / "findings.json").write_text(json.dumps(found))
    card = scorecard.score({"oregon": Evidence(results)})
    support = dict(zip((claim.finding for claim in claims.OREGON), card["support"], strict=False))
    assert {finding: words for finding, words in support.items() if words} == {
        "rows": claims.ESTIMATE,
        "zero": claims.BAND,
        "negative somewhere": claims.NOT_REJECTED,
        "positive among users": claims.ESTIMATE_ONLY,
        "at the top": claims.BAND,
    }
    assert "In 1 of the matches" in scorecard.headline(card)


def test_the_readme_counts_the_claims_as_the_committed_scorecard_does():
    card = pd.read_csv(ROOT / "tables" / "scorecard.csv")
    oregon = card[card["exhibit"] == "Figure 4"]
    assert list(oregon["item"]) == [claim.text for claim in claims.OREGON]
    matches = (oregon["status"] == "matches").sum()
    unshown = (oregon["support"] == claims.ESTIMATE_ONLY).sum()
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert f"the paper's {matches} claims on the Oregon" in readme
    assert f"For {unshown} of these claims" in readme


def test_an_excuse_overrules_a_match(results):
    card = scorecard.score({"simulations": Evidence(results, "a quick run")})
    assert set(card["status"]) == {"not checked"}


def test_a_table_shows_the_papers_value_beside_ours():
    ours = scorecard.published(3).reset_index()
    ours.loc[0, "length_new"] = 1.23456
    page = SideBySide("table3", ours).html()
    assert re.search(r">1\.23 <span[^>]*>\(1\.61\)", page)
    assert page.count("Poisson counts") == 3
    assert "Jitter 2: as wide as" in page
    assert not re.search("jitter2|cover_", page)


def decomposition(composition, unexplained):
    """A result whose two effects are these functions of the probability, on a normal outcome."""
    a = np.linspace(0.0005, 0.9995, 2000)
    lowest = special.ndtri(a)
    quantiles = {
        "first": lowest + unexplained(a) + composition(a),
        "second": lowest,
        "counterfactual": lowest + unexplained(a),
    }
    scores = pd.DataFrame(quantiles).round(2).melt(var_name="group", value_name="score")
    fit = dq.quantile_effect(scores, "score", "group", thresholds=700, draws=39, seed=1)
    effects = {
        "observed": fit.difference("first", "second"),
        "composition": fit.difference("first", "counterfactual"),
        "unexplained": fit.difference("counterfactual", "second"),
    }
    return scores["score"], SimpleNamespace(effects=effects, tests=fit.tests)


@pytest.mark.filterwarnings("ignore:With only 39 draws")
@pytest.mark.parametrize(
    ("unexplained", "rise_explained", "peak"),
    [
        (lambda a: 0.4 - 0.25 * np.abs(a - 0.5), 0.375 / (0.375 - 0.25 * 0.325), True),
        (lambda a: a, 0.5, False),
    ],
)
def test_the_shape_of_a_known_decomposition_is_found(unexplained, rise_explained, peak):
    found = findings.cpp(*decomposition(composition=lambda a: a, unexplained=unexplained))
    assert found["rise explained"] == pytest.approx(rise_explained, abs=0.02)
    assert found["peak in the centre"] == peak


def test_a_link_that_shifts_the_counterfactual_changes_the_mean_by_the_shift():
    def fit(thresholds, shift):
        estimates = {"counterfactual": special.ndtr(thresholds + shift)}
        return SimpleNamespace(thresholds=thresholds, estimates=estimates)

    grid = np.linspace(-5, 5, 101)
    changes = findings.link_changes(fit(grid, 0), {"other": fit(grid[::5], 0.1)})
    assert list(changes.loc["other"]) == pytest.approx([0.0398, 0.1], abs=1e-4)


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_a_cpp_run_measures_every_claim():
    cpp = datasets.cpp_sample(stand_in.cpp(rows=1500), "7years", stand_in=True)
    settings = datasets.cpp_settings(cpp, thin=20) | {"covariates": ["female"]}
    fit = dq.decompose(cpp.table, draws=19, seed=1, **settings)
    found = findings.cpp(cpp.outcome, fit, findings.link_changes(fit, {"logit": fit}))
    assert {claim.finding for claim in CLAIMS if claim.step != "oregon"} <= set(found)
    assert found["links"] == 0


def test_the_page_and_the_report_name_a_column_in_words():
    card = scorecard.score({"simulations": Evidence(ROOT)})
    for page in (scorecard.page(card), report.render([], card, {}, seconds=1)):
        assert not re.search(r"(cover|length|reject)_\w", page)
    assert "n = 400, level 0.95. Share of samples in which the bands cover: All<" in page
    assert card["item"].str.endswith(": cover_all").any()
