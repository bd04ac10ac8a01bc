"""The studies' runner, and whether the library still gives what they have stored."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.monte_carlo import Block
from dqlib.parallel import single_threaded
from dqlib.study import Scenario, report, run
from studies import store
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

FAMILIES = {
    (study, design.family): None for study, designs in store.STUDIES.items() for design in designs()
}


@pytest.mark.parametrize(("study", "family"), FAMILIES)
def test_each_designs_first_sample_is_as_stored(study, family):
    """If a change is meant, rerun the family: python -m studies STUDY FAMILY."""
    names = [design.name for design in store.STUDIES[study]() if design.family == family]
    job = run.Samples(store.STUDIES[study], run.DRAWS)
    with single_threaded():
        now = pd.concat([job(Block(name, range(1), run.SEED)) for name in names])
    stored = run.among(pd.read_csv(store.slice_file(study)), family, store.STUDIES[study])
    # Another processor may move a band's jump across one of the 181 points that give its length.
    pd.testing.assert_frame_equal(
        run.summarise(now), run.summarise(stored[now.columns]), rtol=0.002, atol=2 / 181
    )


@pytest.mark.parametrize("study", store.STUDIES)
def test_a_stored_study_has_every_design_once(study):
    names = [design.name for design in store.STUDIES[study]()]
    assert list(pd.read_csv(store.means_file(study))["design"].unique()) == names


def test_the_stored_targets_follow_from_the_stored_study():
    results = report.committed()
    stored = pd.read_csv(ROOT / "tables" / "refined_targets.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(report.targets(results), stored)
    assert (report.targets(results.assign(zero=0.2))["missed by"] != "").sum() >= 3


def coin(rng, **_):
    yield {"heads": rng.random() < 0.3}


def dice(rng, **_):
    for faces in (4, 6):
        yield {"die": f"d{faces}", "pips": rng.integers(1, faces, endpoint=True)}


@pytest.fixture
def games(monkeypatch):
    designs = [Scenario("coins", "bent coin", coin), Scenario("dice", "two dice", dice, share=0.5)]
    monkeypatch.setitem(store.STUDIES, "games", lambda: designs)
    return store.STUDIES["games"]


def test_families_have_labels_and_measures_of_their_own(games):
    results = run.run_study(study=games, replications=2000, draws=19, seed=1, n_jobs=1)
    assert list(results["samples"]) == [2000, 1000, 1000]
    np.testing.assert_allclose(results["heads"], [0.3, np.nan, np.nan], atol=0.04)
    np.testing.assert_allclose(results["pips"], [np.nan, 2.5, 3.5], atol=0.2)
    errors = np.sqrt(np.array([np.nan, 15, 35]) / 12 / 1000)
    np.testing.assert_allclose(results["pips_error"], errors, rtol=0.1)


def test_a_family_is_stored_alone_as_it_is_among_the_others(games, tmp_path):
    def rerun(folder, families, replications):
        checkout = tmp_path / folder
        store.store("games", families, replications=replications, n_jobs=1, checkout=checkout)
        return pd.read_csv(store.means_file("games", checkout))

    together = rerun("together", None, 60)
    rerun("apart", ["dice"], 60)
    assert list(rerun("apart", ["coins"], 10)["samples"]) == [10, 30, 30]
    pd.testing.assert_frame_equal(rerun("apart", ["coins"], 60), together, check_like=True)
    assert list(pd.read_csv(store.slice_file("games", tmp_path / "apart"))["sample"]) == [0, 0, 0]


def test_an_unknown_family_is_refused():
    with pytest.raises(dq.InputError, match="Did you mean 'clusters'"):
        run.run_study(replications=2, draws=19, seed=1, families=["cluster"])
