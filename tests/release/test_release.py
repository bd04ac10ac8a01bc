"""Programs written against each release keep working, and give the same bands.

Each release has a folder of records, which `freeze.py` made by running that release.
"""

import json
import pkgutil
import warnings
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from IPython.display import display

import dqlib as dq
from dqlib.paper.sources import SOURCES, locate
from tests.helpers import DATA_PACKAGES, ROOT
from tests.release import calls, fits, readings, surface

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
#: Refits are in single precision, so on another processor one draw may pass a statistic.
ONE_DRAW = 1.01 / (calls.DRAWS + 1)
TOLERANCES = {
    "estimates": 1e-6,
    "draws": 1e-4,
    "averages": 5e-3,
    "superiority": 1e-3,
    "shares": 1e-3,
    "heterogeneity": ONE_DRAW,
    "summary": 1e-9,
    "tests": 1e-3,
    "cdf": 1e-4,
    "cdf_effects": 1e-4,
    "refined tests": ONE_DRAW,
    "direct tests": ONE_DRAW,
    "compare": ONE_DRAW,
}
#: Settings under which a copy of each slow notebook runs in a few seconds.
SMALL = {
    "before_and_after.ipynb": {"draws": 39},
    "cutoffs.ipynb": {"draws": 39},
    "durations.ipynb": {"draws": 39},
    "cpp.ipynb": {"age": "8months", "draws": 19, "thin": 20, "cpp_data": "stand-in"},
    "ecls.ipynb": {"draws": 39, "thresholds": 3},
    "getting_started.ipynb": {"draws": 39},
    "oregon.ipynb": {"draws": 39},
    "outside_estimator.ipynb": {"draws": 19},
    "simulations.ipynb": {"replications": 4, "sizes": [100, 200]},
}


def frozen(release, kind):
    path = HERE / release / f"{kind}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def each_record(kind):
    """Run a test on every record of this kind, of every release."""
    records = [
        pytest.param(release, name, then, id=f"{release}-{name}")
        for release in calls.ADDED
        for name, then in frozen(release, kind).items()
    ]
    assert records
    return pytest.mark.parametrize(("release", "name", "then"), records)


def assert_as_recorded(now, then):
    for key, recorded in then.items():
        if key in TOLERANCES:
            tables = pd.DataFrame(now[key]), pd.DataFrame(recorded)
            pd.testing.assert_frame_equal(*tables, rtol=0, atol=TOLERANCES[key], obj=key)
        elif key == "critical_value":
            assert now[key] == pytest.approx(recorded, abs=1e-3)
        elif key == "checks passed":  # a release may add checks, which these fits must then pass
            assert now[key] == dict.fromkeys(now[key], True) | recorded
        else:
            assert now[key] == recorded, key


@each_record("fits")
def test_a_seeded_fit_gives_the_same_numbers(release, name, then):
    assert_as_recorded(fits.numbers(name), then)


@each_record("comparisons")
def test_two_models_compare_as_they_did(release, name, then):
    assert_as_recorded(fits.comparison(name), then)


@each_record("saved")
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_a_saved_result_opens_whole(release, name, then, tmp_path):
    assert_as_recorded(fits.contents(HERE / release / name), then)
    dq.load(HERE / release / name).save(tmp_path / name)
    assert_as_recorded(fits.contents(tmp_path / name), then)


@each_record("saved")
@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_a_saved_result_keeps_its_notes_and_can_be_reported(release, name, then):
    with zipfile.ZipFile(HERE / release / name) as archive:
        header = json.loads(archive.read("result.json"))
    stored = header.get("notes") or [text for _, text in header.get("warnings", [])]
    stored += [note if isinstance(note, str) else note[1] for note in header["remarks"]]
    fit = dq.load(HERE / release / name)
    assert set(stored) <= set(fit.notes)
    assert "$" not in f"{fit!r} {fit.describe()} {dq.table(fit).attrs['note']}"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    readings.write_files(folder)
    return folder


@each_record("readings")
def test_a_file_is_read_as_the_same_table(release, name, then, files):
    assert readings.table(files, *then["call"]) == then["gives"]


@each_record("members")
def test_a_member_takes_the_same_arguments(release, name, then):
    kind, attribute = name.split(".")
    example = surface.examples()[kind]
    assert hasattr(example, attribute)
    if not then:
        return
    now = surface.signature(getattr(example, attribute))
    # An argument that was required may gain a default, since no released call leaves it out.
    required = {parameter[0]: parameter for parameter in then if "_empty" in parameter[2]}
    now = [[*new[:2], *required.get(new[0], new)[2:]] for new in now]
    positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    assert not [new for new in now if new not in then and "_empty" in new[2]]


@each_record("flags")
def test_a_command_takes_the_same_flags(release, name, then):
    now = surface.flags()[name]
    for flag, recorded in then.items():
        assert set(recorded["choices"]) <= set(now[flag]["choices"])
        assert now[flag] | {"choices": recorded["choices"]} == recorded
    assert not [flag for flag in now if flag not in then and now[flag]["required"]]


@each_record("notebooks")
def test_a_notebook_has_the_same_parameters(release, name, then):
    now = surface.parameters(surface.code_cells(ROOT / "notebooks" / name))
    recorded = surface.parameters(then)
    assert {parameter: now.get(parameter, "gone") for parameter in recorded} == recorded


@each_record("notebooks")
def test_the_names_that_a_notebook_takes_from_the_library_remain(release, name, then):
    names = surface.library_names(then)
    assert len(names) > 2
    assert all(pkgutil.resolve_name(dotted) is not None for dotted in names)


@pytest.fixture
def run_copy(tmp_path, monkeypatch):
    """Runs a notebook's cells in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(cells, parameters):
        scope = {"display": display}  # which Jupyter gives every notebook
        with warnings.catch_warnings(action="ignore"):
            for cell in cells:
                if "live" not in cell["tags"]:
                    exec(cell["source"], scope)
                if "parameters" in cell["tags"]:
                    scope |= parameters
        return scope

    return run


@each_record("notebooks")
def test_a_copy_of_a_notebook_still_runs(release, name, then, run_copy, capsys):
    if name == "ecls.ipynb" and locate(SOURCES["ecls"]) is None:
        pytest.skip("the real ECLS-B file is not present")
    if (package := DATA_PACKAGES.get(name)) and not find_spec(package):
        pytest.skip(f"{name} needs the package {package}, from the examples extra")
    run_copy(then, SMALL.get(name, {}))
    printed = capsys.readouterr().out
    exercises = 4 if (release, name[:9]) == ("4797b2d", "lessons/2") else 3
    assert printed.count("Correct.") == (exercises if name.startswith("lessons") else 0)


#: Parameters of own_data.ipynb, some as text from a command line, that repeat a frozen fit.
ADJUSTED = {"covariates": calls.TERMS, "inference": "refined"}
OWN_DATA = {
    "strata, quantiles": {"group": None, "inference": "refined", **calls.STRATA},
    "over": {"over": "1", **ADJUSTED},
    "refined, decompose": {"reference": 1, **ADJUSTED},
    "refined, shift_effect": {"group": None, "shift": "age=1", **ADJUSTED},
    "refined, complier_effect": {**ADJUSTED, "instrument": "lottery", "covariates": ["region"]},
    "refined, ordered": {"outcome": "health", "order": "[a, b, c, d]", "inference": "refined"},
    "replicates, subset": {
        "weights": "weight",
        "replicates": "fay_[0-9]+",
        "replicate_kind": "fay",
        "fay": "0.3",
        "subset": "region=a",
        "inference": "refined",
        "reading": {"decimal": "."},
        "missing": "visits=-9",
        "out": "results",
    },
}


@pytest.mark.parametrize("release", ["c51928e", "4797b2d"])
@pytest.mark.parametrize("name", OWN_DATA)
def test_a_copy_of_the_template_gives_the_same_bands(release, name, run_copy, tmp_path):
    calls.survey().to_csv(tmp_path / "survey.csv", index=False)
    shared = {"file": "survey.csv", "outcome": "visits", "group": "insured"}
    parameters = shared | {"draws": calls.DRAWS, "seed": 11} | OWN_DATA[name]
    scope = run_copy(frozen(release, "notebooks")["own_data.ipynb"], parameters)

    then = frozen("c51928e", "fits")[name]
    now = fits.bands(scope["fit"])
    assert_as_recorded(now, {key: then[key] for key in now})
    assert (tmp_path / "results" / "summary.csv").exists() == ("out" in parameters)
