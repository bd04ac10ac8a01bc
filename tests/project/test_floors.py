"""The lowest versions that pyproject.toml allows."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from pandas.compat._optional import VERSIONS

from tests.helpers import ROOT


@pytest.mark.parametrize("name", ["jinja2", "openpyxl", "pyarrow"])
def test_pandas_accepts_the_lowest_version_of_what_it_calls_for_us(name):
    """pandas checks these only when it needs them, so pip does not keep them in step with it."""
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    ((floor,),) = (need.specifier for need in map(Requirement, lines) if need.name == name)
    assert Version(floor.version) >= Version(VERSIONS[name])
