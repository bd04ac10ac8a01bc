"""The figure of a result shows what its bands hold."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import FillBetweenPolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import dqlib as dq
from dqlib.notebook import reading
from dqlib.plots import panels
from dqlib.report.figure import CLEAR_BAND_COLOR
from dqlib.report.plots import estimates_in

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 99, "seed": 1, "n_jobs": 1}


def marked(ax):
    (strip,) = (each for each in ax.collections if each.get_gid() == "significant")
    return [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in strip.get_paths()]


def has_area(ax):
    return any(isinstance(each, FillBetweenPolyCollection) for each in ax.collections)


def test_the_marks_stand_where_the_bands_exclude_zero():
    fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", **QUICK)
    figure = fit.plot()
    *_, shares, quantiles = figure.axes
    np.testing.assert_allclose(marked(quantiles), reading.below_zero(fit.effects["yes - no"]))
    gap = fit.cdf_effects["yes - no"]
    clear = [value for value in range(int(gap.span[1]) + 1) if gap.lower(value) > 0]
    purple = [bar for bar in shares.patches if bar.get_facecolor() == to_rgba(CLEAR_BAND_COLOR)]
    np.testing.assert_allclose([bar.get_center()[0] for bar in purple], clear, atol=1e-9)
    assert len(figure.legends[0].texts) == 3
    assert has_area(quantiles)
    assert not has_area(fit.plot(hull=False).axes[-1])
    with pytest.raises(dq.InputError, match="True, False or None"):
        fit.plot(hull="sets")


def test_an_ordered_answer_has_its_shares_first_and_its_sets():
    fit = dq.quantile_effect(dq.example_data(), "health", "deductible", **QUICK)
    *_, shares, quantiles = fit.plot().axes
    assert shares.get_position().x0 < quantiles.get_position().x0
    assert [tick.get_text() for tick in shares.get_xticklabels()] == ["fair", "good"]
    assert not has_area(quantiles)
    assert has_area(fit.plot(hull=True).axes[-1])


def test_many_long_labels_stay_apart_and_squeeze_no_panel(survey):
    def width(labels):
        data = survey.assign(g=np.resize(labels, len(survey)))
        figure = dq.quantile_effect(data, "y", "g", **QUICK).plot()
        figure.draw_without_rendering()
        assert len({ax.get_title("left") for ax in figure.axes[2:]}) == len(labels) - 1
        return min(ax.get_position().width for ax in figure.axes)

    long = [f"{'Employed full time in the private sector, ' * 3}{end}" for end in "abc"]
    assert width(long) > 0.95 * width(list("abc"))


def test_what_a_backend_sets_with_the_first_figure_stays_set(monkeypatch):
    def start_like_a_notebook(**options):
        plt.rcParams["interactive"] = True
        return Figure(**options)

    monkeypatch.setitem(plt.rcParams, "interactive", False)
    monkeypatch.setattr(plt, "figure", start_like_a_notebook)
    panels(1, 1)
    assert plt.rcParams["interactive"]


def test_no_colour_repeats(survey):
    band = dq.quantiles(survey, "y", **QUICK).cdf["y"]
    _, (ax,) = panels(1, 1)
    for _ in range(35):
        band.plot(ax)
    assert len({tuple(line.get_color()[0]) for line in estimates_in(ax)}) == 35


def test_an_open_band_runs_off_its_panel():
    data = pd.DataFrame({"y": np.random.default_rng(1).normal(size=60), "g": [0, 1] * 30})
    fit = dq.quantile_effect(data, "y", "g", inference="refined", **QUICK)
    figure = fit.plot()
    assert "beyond the panel" in figure.legends[0].texts[-1].get_text()
    for ax in (figure.axes[1], figure.axes[3], fit.effects["1 - 0"].plot()):
        area = next(each for each in ax.collections if isinstance(each, FillBetweenPolyCollection))
        assert area.get_paths()[0].vertices[:, 1].max() >= ax.get_ylim()[1]
        assert ax.get_ylim()[1] < 20
