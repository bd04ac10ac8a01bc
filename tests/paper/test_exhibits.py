"""The mark on what comes from a stand-in."""

from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from dqlib.cli import report
from dqlib.cli.steps import STEPS, Run
from dqlib.paper import figures, scorecard
from dqlib.paper.exhibits import MARK, Exhibits


def test_figure_1_marks_its_synthetic_panels_and_not_its_real_one():
    samples = {
        name: SimpleNamespace(outcome=pd.Series([0.0, 1.0, 2.0]), stand_in=name != "visits")
        for name in ("visits", "early", "late")
    }
    Exhibits(None, stand_in=True).figure("figure1", figure := figures.histograms(samples, {}))
    assert [MARK in ax.get_title() for ax in figure.axes] == [False, True, True]
    assert figure.get_suptitle() == ""


def test_any_other_figure_is_marked_as_a_whole():
    (figure := Figure()).add_subplot(title="Observed gap")
    Exhibits(None, stand_in=True).figure("figure5", figure)
    assert figure.get_suptitle() == MARK


@pytest.mark.parametrize(
    ("oregon", "words"),
    [("real", " in the panels marked as synthetic."), ("stand-in", ": stand-in data.")],
)
def test_the_report_disowns_only_the_synthetic_part_of_figure_1(tmp_path, oregon, words):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "figure1.png").touch()
    origins = {"oregon_data": oregon, "cpp_data": "stand-in"}
    run = Run(STEPS[0], tmp_path, origins, stand_in=True, quick=False, seconds=1)
    assert f"Not the paper's result{words}" in report.render([run], scorecard.score({}), {}, 1)
