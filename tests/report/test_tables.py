"""Tables in their three forms, and values that lie off an ordered outcome's scale."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.report import tables
from dqlib.report.layout import PAGE_WIDTH, Table, as_latex
from tests.helpers import compile_latex

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 99, "seed": 1, "n_jobs": 1}


def ordered(**options):
    answers = pd.Categorical.from_codes(np.arange(40) % 3, ["bad", "fair", "good"], ordered=True)
    data = pd.DataFrame({"mood": answers, "g": np.arange(40) % 2})
    if options.pop("alone", False):
        return dq.quantiles(data, "mood", inference="refined", **QUICK, **options)
    return dq.quantile_effect(data, "mood", "g", inference="refined", **QUICK, **options)


@pytest.mark.parametrize(
    ("support", "cell"),
    [
        (range(12), "good [fair, code 11]"),
        (range(-1, 3), "bad [code -1, fair]"),  # and not the last label
        ([0, 1, 2, 2.5], "good [fair, code 2.5]"),  # and not the label of 2
    ],
)
def test_a_value_off_the_scale_goes_by_its_code(support, cell):
    fit = ordered(support=support)
    (code,) = re.findall(r"code [-\d.]+", cell)
    assert cell in repr(fit)
    assert cell in fit._repr_html_()
    assert "codes 0 to 2" in repr(fit)
    ticks = [tick.get_text() for tick in fit.plot().axes[1].get_yticklabels()]
    assert set(ticks) - {"bad", "fair", "good"} == {code} - {"code 2.5"}  # too near to name
    assert "do not settle" in fit.describe()
    alone = ordered(support=support, alone=True)
    assert f"{code} (off the scale)" in alone.describe()
    assert "code" not in repr(ordered())


def test_estimates_and_thresholds_off_the_scale_go_by_their_codes():
    assert set(ordered(support=range(12), thresholds=[0]).summary(0.9)["category"]) == {
        "code 11",
        "",
    }
    fit = ordered(support="continuous", thresholds=[0, 0.5, 1, 2])
    assert tables.share_table(fit.subject).rows == ["bad", "code 0.5", "fair"]
    assert "code 0.5" in [tick.get_text() for tick in fit.plot().axes[2].get_xticklabels()]


def test_users_text_stays_text_in_every_place(tmp_path):
    text = "<i>&_$ inf-"
    columns = [(text, text, ["", text]), ("n", "x", ["", "-inf"])]
    table = Table(text, [text, text], columns, note=text, labelled=text)
    assert repr(table).count(text) == 7
    assert table._repr_html_().count(html.escape(text)) == 7
    latex = as_latex(table)
    assert latex.count(r"\textless{}i\textgreater{}\&\_\$ inf-") == 7
    assert r"$-$$\infty$" in latex
    (tmp_path / "table.tex").write_text(latex)
    compile_latex([tmp_path / "table.tex"], tmp_path)


def test_a_wide_table_is_cut_to_fit_the_page_and_loses_no_cell(survey):
    data = survey.assign(income=1000 * survey["x"], area=survey["home"] % 9)
    table = tables.quantile_table(dq.quantile_effect(data, "income", "area", **QUICK).subject)
    text, page = repr(table), table._repr_html_()
    assert max(map(len, text.splitlines())) <= PAGE_WIDTH
    assert len(table.columns) == 17
    assert all(cell in text and cell in page for _, _, cells in table.columns for cell in cells)
