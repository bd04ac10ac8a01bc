"""The figure of a result shows what its bands hold."""

import dataclasses
import shutil
import subprocess
import warnings
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import FillBetweenPolyCollection, LineCollection
from matplotlib.colors import to_rgba
from matplotlib.text import Text

import dqlib as dq
from dqlib.bands.band import Pieces
from dqlib.diagnostics import Diagnostics
from dqlib.notebook import reading
from dqlib.notes import Note
from dqlib.plots import panels
from dqlib.report.effect_plots import BAND_COLOR, CLEAR_BAND_COLOR, smoothed, view_of
from dqlib.report.plots import estimates_in

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"draws": 99, "seed": 1, "n_jobs": 1}


def marked(ax):
    (strip,) = (each for each in ax.collections if each.get_gid() == "significant")
    return [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in strip.get_paths()]


def has_area(ax):
    return any(isinstance(each, FillBetweenPolyCollection) for each in ax.collections)


@pytest.mark.slow
def test_the_marks_stand_where_the_bands_exclude_zero():
    fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", **QUICK)
    figure = fit.plot()
    *_, shares, quantiles = figure.axes
    np.testing.assert_allclose(marked(quantiles), reading.below_zero(fit.effects["yes - no"]))
    gap = fit.cdf_effects["yes - no"]
    clear = [value for value in range(int(gap.span[1]) + 1) if gap.lower(value) > 0]
    purple = [bar for bar in shares.patches if bar.get_facecolor() == to_rgba(CLEAR_BAND_COLOR)]
    np.testing.assert_allclose([bar.get_center()[0] for bar in purple], clear, atol=1e-9)
    assert len(figure.legends[0].texts) == 4  # the last says that the top tail is cut off
    assert has_area(quantiles)
    assert not has_area(fit.plot(hull=False).axes[-1])
    with pytest.raises(dq.InputError, match="True, False or None"):
        fit.plot(hull="sets")


def test_an_ordered_answer_has_its_shares_first_and_its_sets():
    fit = dq.quantile_effect(dq.example_data(), "health", "deductible", **QUICK)
    *_, shares, quantiles = fit.plot().axes
    assert shares.get_position().x0 < quantiles.get_position().x0
    assert [tick.get_text() for tick in shares.get_xticklabels()] == list(fit.subject.labels)
    assert not has_area(quantiles)
    assert has_area(fit.plot(hull=True).axes[-1])


@pytest.mark.slow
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
    def start_like_a_notebook(FigureClass, **options):
        plt.rcParams["interactive"] = True
        return FigureClass(**options)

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


def words_in(figure):
    figure.draw_without_rendering()
    shown = (text for text in figure.findobj(Text) if text.get_visible())
    return " ".join(" ".join(text.get_text().split()) for text in shown)


@pytest.mark.slow
def test_any_panel_can_be_had_alone(survey):
    fit = dq.quantile_effect(survey, "y", "c", **QUICK)
    whole = fit.plot()
    places = {"cdf": 0, "quantile": 1, "cdf_effects": 4, "effects": 5}
    for kind, place in places.items():
        (ax,) = fit.plot(panels=kind, effect="c - a").axes
        assert ax.get_title("left") == whole.axes[place].get_title("left")
        assert ax.get_ylabel() == whole.axes[place].get_ylabel()
    bare = fit.plot(panels="effects", titles=False)
    assert [ax.get_title("left") for ax in bare.axes] == ["c: b minus a", "c: c minus a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panels": "efects"}, "effects"),
        ({"panels": []}, "panels"),
        ({"effect": "2 - 0"}, "no effect"),
        ({"width": 85}, "inches"),
        ({"width": "column"}, "3.3 inches"),
        ({"titles": "no"}, "True or False"),
    ],
)
def test_a_bad_option_is_named(survey, options, message):
    with pytest.raises(dq.InputError, match=message):
        dq.quantile_effect(survey, "y", "g", **QUICK).plot(**options)


@pytest.mark.slow
@pytest.mark.parametrize("width", [3.3, 6.5])
@pytest.mark.parametrize("titles", [True, False])
def test_a_figure_for_print_is_legible_and_within_its_width(survey, width, titles):
    fit = dq.quantile_effect(survey, "y", "g", covariates="x", **QUICK)
    figure = fit.plot(titles=titles, width=width, labels={"y": "Visits"})
    words = words_in(figure)
    assert figure.get_figwidth() == pytest.approx(width)
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 7
    notes = [text for ax in figure.axes for text in ax.texts]
    for each in (*figure.legends, *figure.texts, *notes):
        assert 0 <= each.get_window_extent().x0 < each.get_window_extent().x1 <= figure.bbox.x1
    assert ("Quantiles of Visits" in words) == ("Difference in quantiles" in words) == titles
    assert "adjusted to the covariates of the whole sample" in words


@pytest.mark.parametrize("hull", [True, False])
def test_a_band_is_drawn_no_wider_than_it_is_and_one_value_shows(hull):
    fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", **QUICK)
    band = fit.effects["yes - no"]
    (ax,) = fit.plot(panels="effects", width=3.3, hull=hull).axes
    (estimate,) = estimates_in(ax)
    bars = [each for each in ax.collections if type(each) is LineCollection and each != estimate]
    for each in bars:  # less than a point shows on either side of the estimate
        assert 0 < each.get_linewidth()[0] - estimate.get_linewidth()[0] < 2
    middles = np.array([bar[:, 0].mean() for each in bars for bar in each.get_segments()])
    assert middles.size
    assert (band.lower(middles) == band.upper(middles)).all() == hull


def test_a_sliver_does_not_stretch_the_axis():
    edges, ones = np.array([0.05, 0.94, 0.95]), np.ones(2)
    band = SimpleNamespace(pieces=Pieces(edges, ones, np.array([-1, -20]), np.array([3, 4])))
    low, high = view_of([band.pieces])
    assert -3 < low < -1
    assert 4 < high < 5
    assert view_of([band.pieces], cut=False)[0] < -20


@pytest.mark.parametrize(("by", "width", "count"), [(None, 3.3, 2), ("c", 3.3, 3), ("c", 6.5, 6)])
def test_a_figure_for_print_fits_a_page(survey, by, width, count):
    figure = dq.quantile_effect(survey, "y", "g", by=by, **QUICK).plot(width=width)
    assert figure.get_figheight() <= 9
    assert [ax.get_ylabel().split()[0] for ax in figure.axes] == ["Difference"] * count


def test_the_axis_says_that_shares_are_cumulative(survey):
    fit = dq.quantile_effect(survey, "y", "g", **QUICK)
    assert "cumulative share" in fit.plot(panels="cdf_effects", titles=False).axes[0].get_ylabel()
    assert "cumulative" in fit.cdf_effects["1 - 0"].plot().get_ylabel()


@pytest.mark.slow
def test_fonts_are_truetype_and_the_settings_stay(survey, tmp_path):
    fit = dq.quantiles(survey, "y", **QUICK)
    before = dict(plt.rcParams)
    for figure in (fit.plot(panels="cdf", width=3.3), fit.cdf["y"].plot().figure):
        figure.savefig(tmp_path / "figure.pdf")
        content = (tmp_path / "figure.pdf").read_bytes()
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
    assert dict(plt.rcParams) == before


def test_a_file_of_many_pages_has_sound_fonts(survey, tmp_path):
    if not shutil.which("pdftoppm"):
        pytest.skip("pdftoppm is not installed")
    with PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(dq.quantiles(survey, "y", **QUICK).plot(panels="cdf"))
    drawn = subprocess.run(["pdftoppm", "-r", "20", tmp_path / "pages.pdf"], capture_output=True)
    assert (drawn.returncode, drawn.stderr) == (0, b"")


def test_groups_and_marks_differ_in_grey(survey):
    ax = dq.quantile_effect(survey, "y", "c", **QUICK).plot().axes[0]
    assert len({str(line.get_linestyle()) for line in estimates_in(ax)}) == 3
    assert [line.get_marker() for line in ax.lines] == ["o", "s"]
    assert [key.get_marker() for key in ax.get_legend().legend_handles] == ["none", "o", "s"]
    plain, clear = (
        np.dot(to_rgba(c), [0.3, 0.59, 0.11, 0]) for c in (BAND_COLOR, CLEAR_BAND_COLOR)
    )
    assert plain - clear > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 20])
def test_every_category_is_on_its_axis(count):
    names = [f"answer {code}" for code in range(count)]
    codes = np.append(np.resize(range(1, count - 1), 2000), [0, count - 1])  # both ends are rare
    answers = pd.Categorical.from_codes(codes, names, ordered=True)
    data = pd.DataFrame({"y": answers, "g": np.arange(len(codes)) // 7 % 2})
    figure = dq.quantile_effect(data, "y", "g", **QUICK).plot()
    figure.draw_without_rendering()
    cdfs, quantiles, shares, _ = figure.axes
    for axis in (cdfs.xaxis, quantiles.yaxis, shares.xaxis):
        assert [" ".join(tick.get_text().split()) for tick in axis.get_ticklabels()] == names
        low, high = axis.get_view_interval()
        assert low < 0 < count - 1 < high


@pytest.mark.slow
def test_a_fine_effect_is_smoothed_within_a_band_that_holds_the_exact_one(survey):
    fit = dq.quantile_effect(survey.assign(score=np.round(10 * survey["x"])), "score", "g", **QUICK)
    effect = fit.effects["1 - 0"]
    smooth, at = smoothed(effect.pieces), np.linspace(0.0501, 0.9499, 2000)
    part = np.searchsorted(smooth.edges, at) - 1
    assert (smooth.lower[part] <= effect.lower(at)).all()
    assert (smooth.upper[part] >= effect.upper(at)).all()
    assert smooth.estimate.mean() == pytest.approx(effect.average)
    figure, exact = fit.plot(), fit.plot(hull=True)
    assert marked(figure.axes[3]) == marked(exact.axes[3])
    assert "smoothed" in words_in(figure)
    assert "smoothed" not in words_in(exact)


def test_two_values_are_shown_as_shares(survey):
    data = survey.assign(y=(survey["y"] > 0).astype(int))
    figure = dq.quantile_effect(data, "y", "c", **QUICK).plot()
    assert len(figure.axes) == 6  # as for any outcome
    shares, differences = (ax for ax in figure.axes if ax.get_visible())
    means = data.groupby("c")["y"].mean().to_numpy()
    for ax, expected in ((shares, means), (differences, means[1:] - means[0])):
        heights = [line[0, 1] for line in estimates_in(ax)[0].get_segments()]
        np.testing.assert_allclose(heights, expected)


def test_each_subgroup_has_its_own_panels_on_one_scale(survey):
    fit = dq.quantile_effect(survey, "y", "g", by="c", **QUICK)
    axes = fit.plot(panels="quantile", titles=False).axes
    assert [ax.get_title("left") for ax in axes] == ["c = a", "c = b", "c = c"]
    assert len({ax.get_ylim() for ax in axes}) == 1
    assert [text.get_text() for text in axes[0].get_legend().texts] == ["0", "1"]
    assert len(fit.plot(effect="1 - 0 | b").axes) == 4


def test_without_a_verdict_nothing_is_marked():
    fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", **QUICK)
    record = fit.record.adding(
        Diagnostics.noting([Note("no-verdict", "The groups do not overlap.")])
    )
    figure = dataclasses.replace(fit, record=record).plot()
    *_, shares, quantiles = figure.axes
    assert marked(quantiles) == []
    assert to_rgba(CLEAR_BAND_COLOR) not in [bar.get_facecolor() for bar in shares.patches]
    words = words_in(figure)
    assert "no verdict" in words
    assert not any(each in words for each in ("Significant", "Direct test"))


@pytest.mark.slow
def test_letters_get_a_font_or_a_warning(survey):
    fit = dq.quantiles(survey, "y", **QUICK)
    with warnings.catch_warnings(action="error"):
        # The second is in a font that matplotlib brings, but not in its usual one.
        fit.plot(labels={"y": "Москва \N{SCRIPT SMALL G}"}).draw_without_rendering()
    with pytest.warns(UserWarning, match="The font DejaVu Sans lacks the characters \U0010fffd"):
        fit.plot(labels={"y": "\U0010fffd"})


def test_long_names_of_categories_stay_apart_and_squeeze_no_panel(survey):
    names = [f"An income of at least {code} thousand dollars in a year" for code in range(16)]
    answers = pd.Categorical.from_codes(survey["home"] % 16, names, ordered=True)
    fit = dq.quantile_effect(survey.assign(y=answers), "y", "g", **QUICK)
    figure = fit.plot(width=6.5, titles=False)
    figure.draw_without_rendering()
    assert min(ax.bbox.height for ax in figure.axes) > 1.5 * figure.dpi
    for axis in (figure.axes[0].xaxis, figure.axes[1].yaxis):
        assert len({tick.get_text() for tick in axis.get_ticklabels()}) == 16


def test_what_is_not_identified_has_no_line_and_no_number(survey):
    data = survey.assign(ended=survey["y"] <= 2, y=np.minimum(survey["y"], 2))
    fit = dq.duration_effect(data, "y", "g", event="ended", **QUICK)
    figure = fit.plot()
    assert "are not reached in every group" in words_in(figure)
    (estimate,) = estimates_in(figure.axes[3])
    assert max(line[:, 0].max() for line in estimate.get_segments() if len(line)) < 0.9
    table = dq.table(fit, at=0.9)
    assert table.loc["Difference at the quantile"].iloc[0, 0] == "n/a [-inf, inf]"
    assert "n/a where the data do not identify it" in table.attrs["note"]
