"""The project as a whole: its pins, its wheel and its notebooks."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from fnmatch import fnmatch

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dqlib as dq
from dqlib.paper.exhibits import CAPTIONS
from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def test_the_environment_the_pins_and_pyproject_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [Requirement(line) for line in (ROOT / "requirements.txt").read_text().splitlines()]
    assert all([spec.operator for spec in pin.specifier] == ["=="] and not pin.url for pin in pins)
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    needed = [Requirement(line) for line in project["dependencies"] + extras]
    for need in needed:
        versions = [
            next(iter(p.specifier)).version for p in pins if p.name == canonicalize_name(need.name)
        ]
        assert versions, f"{need.name} is not pinned"
        assert all(version in need.specifier for version in versions), need

    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert project["requires-python"] == ">=" + python.removeprefix("python=")
    constraint, *names, package = pip["pip"]
    assert (constraint, package) == ("--constraint requirements.txt", "--editable .")
    assert set(names) == {need.name for need in needed}


def test_the_version_is_set_in_one_place_and_the_citation_follows_it():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert "version" not in settings["project"]
    assert settings["tool"]["hatch"]["version"]["path"] == "dqlib/version.py"
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == dq.__version__


def test_every_figure_and_table_is_in_the_list_of_exhibits():
    page = (ROOT / "docs" / "replication.md").read_text("utf-8")
    section = page.split("## Exhibits")[1].split("\n## ")[0]
    listed = re.findall(r"`([\w*]+)`", section)
    files = [path for kind in ("figures", "tables") for path in (ROOT / kind).glob("[!.]*.*")]
    names = {path.stem for path in files} | set(CAPTIONS)
    assert {name for name in names if not any(fnmatch(name, each) for each in listed)} == set()


def test_importing_loads_neither_jupyter_nor_matplotlib():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import sys, dqlib; print(*sys.modules)"], text=True
    )
    assert not {"matplotlib", "IPython", "papermill", "statsmodels"} & set(loaded.split())


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob(f"*-{dq.__version__}-*.whl")
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site packages")
    (work := tmp_path / "work").mkdir()
    inside = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import dqlib; print(dqlib.__file__)"], **inside
    )
    assert where.startswith(str(site))
    for command in (["init", "mine"], ["replicate", "--only", "method"]):
        subprocess.check_output([sys.executable, "-m", "dqlib", *command], **inside)
    made = ["mine/lessons/3_decompositions.ipynb", "figures/figure3.pdf", "build/report.html"]
    assert all((work / name).exists() for name in made)


@pytest.mark.parametrize(
    ("name", "figures"),
    {"outcomes": 1, "method": 2, "oregon": 3, "cpp": 1, "simulations": 1, "ecls": 2}.items(),
)
def test_a_committed_notebook_is_a_whole_article(name, figures):
    """nbval compares no pictures, so it would not miss one."""
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_bytes())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == figures
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    assert re.findall(r"(?m)^## (.*)", prose)[-2:] == ["Conclusion", "References"]
