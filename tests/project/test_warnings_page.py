"""The page on warnings has each message's wording, and the site's search leads to it."""

import json
import re
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.notes import CATALOGUE, REMARK
from tests.cli.test_browser import BROWSERS, browse  # noqa: F401
from tests.helpers import ROOT
from tools import manual_warnings

PAGE = manual_warnings.PAGE.read_text("utf-8")
HEADINGS = {code: each.heading for code, each in CATALOGUE.items() if each.severity != REMARK}
#: Types each query into the search box, and returns the address of the first result.
SEARCH = """
const found = [];
for (const query of %s) {
  const before = page.document, box = all("input[name=q]")[0];
  box.value = query;
  box.form.submit();
  const isDone = () => all("ul.search a").length || all(".search-summary")[0]?.textContent;
  await until(() => page.document !== before && isDone());
  found.push(all("ul.search a")[0]?.getAttribute("href") ?? null);
}
return found;"""
START = '<form action="site/search.html"><input name="q"></form>'


@pytest.fixture(scope="module")
def worded():
    return manual_warnings.wordings()


def wordings_of(source, folder):
    (folder / "module.py").write_text(source)
    return manual_warnings.wordings(folder)


@pytest.mark.slow
def test_the_page_is_up_to_date(worded):
    assert manual_warnings.updated(PAGE, worded) == PAGE, "Run python -m tools.manual_warnings"


def test_an_outdated_entry_is_mended_and_keeps_its_explanation(worded):
    old = PAGE.replace("### The model does not fit\n\n`misfit`, doubt", "### Old\n\n`misfit`, low")
    old = old.replace("A richer model would", "A poorer model would")
    assert "### Old" in old
    assert "A poorer model" in old
    assert manual_warnings.updated(old, worded) == PAGE


def test_a_warning_without_an_entry_or_a_wording_is_refused(worded, tmp_path):
    with pytest.raises(ValueError, match=r"Add a heading .* for heap"):
        manual_warnings.updated(PAGE.replace("`heap`, doubt.", ""), worded)
    with pytest.raises(ValueError, match="gives a wording for heap"):
        manual_warnings.updated(PAGE, {code: worded[code] for code in worded if code != "heap"})
    with pytest.raises(ValueError, match=r"no wording for 'heap' in module\.py:2"):
        wordings_of("def check(found):\n    return Note('heap', found.text)", tmp_path)


def test_the_wording_follows_variables_constants_and_branches(tmp_path):
    source = """
ADVICE = "Ask how it was made."
def check(rows, name, is_large):
    text = "This is a text for another purpose."
    text = f"There are {rows:,} {'rows' if name else 'clusters'} in {name!r}. "
    return Note("heap", text + (ADVICE if is_large else "It may be chance."))
"""
    assert wordings_of(source, tmp_path) == {
        "heap": ["There are … in …. Ask how it was made.", "It may be chance."]
    }


@pytest.fixture(scope="module")
def raised(tmp_path_factory):
    """The warnings of real calls, with a user's own names and numbers in them."""
    rng, n = np.random.default_rng(3), 600
    arm, score = np.arange(n) % 2, rng.uniform(-1, 1, n)
    data = pd.DataFrame(
        {
            "gp_visits": rng.poisson(3, n),
            "Medicaid": arm,
            "enrolled": rng.binomial(1, 0.5, n),
            "county": np.arange(n) % 6,
            "hh_income": rng.normal(2.5 * arm),
            "sat_score": np.round(6 * score),
        }
    )
    coded = data.assign(gp_visits=data.gp_visits.mask(np.arange(n) < 40, -9))
    file = tmp_path_factory.mktemp("files") / "clinics.csv"
    file.write_bytes("town,visits\nZürich,3\nGenève,4\nBern,5\nTotal,12\n".encode("cp1252"))
    options = {"draws": 99, "seed": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        dq.read_table(file)
        dq.quantile_effect(coded, "gp_visits", "Medicaid", **options)
        dq.quantile_effect(data, "gp_visits", "Medicaid", cluster="county", **options)
        dq.quantile_effect(data, "gp_visits", "Medicaid", covariates="hh_income", **options)
        dq.quantile_effect(data, "gp_visits", "Medicaid", thresholds=[0, 1, 2], **options)
        dq.complier_effect(data, "gp_visits", "enrolled", instrument="Medicaid", **options)
        dq.discontinuity_effect(
            data, "gp_visits", "sat_score", cutoff=0, bandwidth=6, treated="below", **options
        )
    found = {each.message.code: each for each in caught if each.category is dq.InferenceWarning}
    assert len(found) >= 9, list(found)
    return found


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The page on warnings among the guides that use its words most, with the site's settings."""
    pytest.importorskip("myst_nb", reason="the extra 'docs' is not installed")
    if not any(map(shutil.which, BROWSERS)):
        pytest.skip(f"no browser is on the PATH: {', '.join(BROWSERS)}")
    source, built = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    (source / "docs").mkdir()
    (source / "README.md").write_text("# Manual")
    for name in ("warnings", "covariates", "cutoffs", "files", "refined", "surveys"):
        shutil.copy(ROOT / "docs" / f"{name}.md", source / "docs")
    command = [sys.executable, "-m", "sphinx", "--conf-dir", ROOT / "tools" / "website"]
    subprocess.run([*command, "--silent", source, built], check=True, cwd=ROOT)
    return built


@pytest.fixture
def first_results(site, browse, tmp_path):  # noqa: F811
    shutil.copytree(site, tmp_path / "site")

    def search(queries):
        found = browse(START, SEARCH % json.dumps(list(queries)), (1280, 720))
        return dict(zip(queries, found, strict=True))

    return search


def address(code):
    return "docs/warnings.html#" + re.sub(r"\W+", "-", HEADINGS[code].lower())


@pytest.mark.slow
def test_a_pasted_warning_leads_to_its_heading_first(raised, first_results):
    wanted = {}
    for code, each in raised.items():
        printed = warnings.formatwarning(each.message, each.category, each.filename, each.lineno)
        sentence = str(each.message).split(". ")[0]
        wanted |= dict.fromkeys([str(each.message), printed, sentence], address(code))
    assert first_results(wanted) == wanted


@pytest.mark.slow
def test_a_heading_or_a_code_leads_to_its_entry_first(first_results):
    wanted = {
        HEADINGS[code]: address(code) for code in ("misfit", "unused-weight", "outside-range")
    }
    wanted |= {code: address(code) for code in ("thin-model", "few-at-risk")}
    assert first_results(wanted) == wanted


@pytest.mark.slow
def test_a_search_for_a_topic_keeps_its_usual_first_result(first_results, tmp_path):
    topics = ["cluster", "bandwidth", "order", "replicate weights", "degrees of freedom"]
    topics += ["on the command line", "the running variable", "propensity score"]
    found = first_results(topics)
    assert found["cluster"]
    (tmp_path / "site" / "_static" / "search.js").write_text("")
    shutil.rmtree(tmp_path / "profile", ignore_errors=True)  # the browser's cache
    assert first_results(topics) == found
