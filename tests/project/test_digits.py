"""Notebooks and pages may differ by what a processor changes, and by nothing else."""

import doctest
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from tests.digits import Checker, differ_in_last_digits
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

TESTS = "  hypothesis  statistic  reject  p_value\n0       zero       {}   {}    {}"
CELLS = "<th>p_value</th>\n<td>{}</td>"


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("(direct test: p = 0.851).", "(direct test: p = 0.853)."),
        (TESTS.format(2.51, False, 0.431), TESTS.format(2.51, False, 0.436)),
        (CELLS.format(0.431), CELLS.format(0.426)),
        ("critical value 2.99", "critical value 3.00"),
        ("2.7831 and 56.1402", "2.7836 and 56.1467"),
        ("band: 4.2% to 8.0%.", "band: 4.2% to 8.1%."),
        ("a  -0.00  0.1", "a   0.00  0.099"),
    ],
)
def test_what_a_processor_changes_is_allowed(shown, printed):
    assert differ_in_last_digits(shown, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("p = 0.084", "p = 0.090"),
        ("share = 0.084", "share = 0.086"),
        ("The hypothesis holds at 0.084", "The hypothesis holds at 0.086"),
        (TESTS.format(2.51, False, 0.051), TESTS.format(2.51, True, "0.050")),
        (TESTS.format(2.511, False, 0.431), TESTS.format(2.514, False, 0.431)),
        ("critical value 3.28", "critical value 3.14"),
        ("1 [0, 2] 0.50", "1 [0, 3] 0.51"),
        ("1.0", "2.0"),
        ("0.5", "0.58"),
        ("0.02", "-0.02"),
        ("0.31 higher", "0.32 lower"),
        ("0.31", "0.32 0.32"),
        ("0.31", "nan"),
        ("version 0.1.0", "version 0.2.0"),
        ("0.31 ...", "0.32 and more"),
        ("a 0.31", "a   0.31"),
    ],
)
def test_any_other_change_is_not(shown, printed):
    assert not differ_in_last_digits(shown, printed)


@pytest.mark.parametrize(("p", "passes"), [("0.084", True), ("0.085", True), ("0.095", False)])
def test_a_page_may_leave_out_text(p, passes):
    printed = f"The median is 2.5 (p = {p}). So it is.\n"
    assert Checker().check_output("The ... (p = 0.084). ...\n", printed, doctest.ELLIPSIS) is passes


def test_the_check_of_a_notebook_can_still_fail(tmp_path):
    def cell(printed):
        outputs = [
            new_output("stream", text="p = 0.084\n"),
            new_output("execute_result", {"text/plain": "0.084"}, execution_count=1),
        ]
        return new_code_cell(
            f"print('p = {printed}'); {printed}", outputs=outputs, execution_count=1
        )

    nbformat.write(new_notebook(cells=[cell(0.085), cell(0.095)]), tmp_path / "two.ipynb")
    shutil.copy(ROOT / "conftest.py", tmp_path)
    options = ["--nbval", "--nbval-current-env", "-rA", "-o", f"pythonpath={ROOT.as_posix()!r}"]
    command = [sys.executable, "-m", "pytest", "two.ipynb", *options]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "PASSED two.ipynb::Cell 0" in report
    assert "FAILED two.ipynb::Cell 1" in report
