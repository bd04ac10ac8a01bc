"""Words, tables and print say what is so, whatever the scale and the labels."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.text import Text

import dqlib as dq
from dqlib.report.effect_plots import CLEAR_BAND_COLOR
from dqlib.report.style import LEFT_TO_RIGHT_MARK
from tests.helpers import INPUTS, QUICK, allowing, warned

PANEL = pd.read_csv(INPUTS / "persistent_panel.csv")


def sample_rows(fit):
    return dq.table(fit).loc["Sample"].iloc[:, 0].to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-12, 1e6])
def test_digits_follow_the_datas_resolution(scale):
    fit = dq.did_effect(PANEL.assign(y=scale * PANEL["y"]), "y", "g", "t", cluster="id", **QUICK)
    text = fit.describe()
    medians = re.search(r"median is (\S+) with the treatment and (\S+) without", text).groups()
    true = [float(fit.quantile[key].estimate(0.5)) for key in ("treated", "untreated")]
    assert [*map(float, medians)] == pytest.approx(true, rel=2e-3, abs=0)
    assert "the same" not in text


def test_a_small_estimate_with_a_wide_interval_is_not_called_the_same():
    values = np.random.default_rng(1).normal(0, 30, 20)
    data = pd.DataFrame({"y": np.append(values, values[::-1] + 0.04), "g": np.arange(40) // 20})
    assert "0.04 higher" in dq.quantile_effect(data, "y", "g", **QUICK).describe()


def test_the_table_names_the_groups_beside_their_sizes(survey):
    rows = sample_rows(dq.quantile_effect(survey, "y", "c", subset={"c": ["a", "b"]}, **QUICK))
    sizes = survey["c"].value_counts()
    assert (rows["Of these, c = a"], rows["Of these, c = b"]) == (str(sizes["a"]), str(sizes["b"]))


def test_the_table_does_not_know_what_an_own_estimator_does(survey):
    def weighted(data, weights, thresholds):
        chance = np.average(data["g"], weights=weights)
        at_most = data[["y"]].to_numpy() <= thresholds
        masses = {0: weights * (1 - data["g"]) / (1 - chance), 1: weights * data["g"] / chance}
        tilt = np.exp(data["x"] * np.average(data["x"], weights=weights) / 9)
        return {key: np.average(at_most, 0, mass * tilt) for key, mass in masses.items()}

    rows = sample_rows(dq.from_estimator(survey, "y", weighted, groups="g", **QUICK))
    assert (rows["Of these, g = 0"], rows["Covariates"]) == ("300", "unknown")


def test_the_table_tells_of_a_counterfactual_of_censoring_and_of_pooling(survey):
    did = dq.did_effect(PANEL, "y", "g", "t", cluster="id", **QUICK)
    assert "counterfactual" in sample_rows(did)["Distributions"]
    spells = dq.duration_effect(survey.assign(e=survey["w"] > 1), "y", "g", event="e", **QUICK)
    assert "censored" in dq.table(spells).attrs["note"]
    pooled = dq.pool(dq.quantile_effect(survey.drop(i), "y", "g", **QUICK) for i in range(3))
    assert "pools 3 fits" in dq.table(pooled).attrs["note"]
    assert all(words in pooled.methods() for words in ("pools 3 fits", "Rubin, D. B. (1987)"))


def test_the_methods_paragraph_has_what_describe_leaves_out(survey, tmp_path):
    fit = dq.quantile_effect(survey, "y", "g", covariates="x * C(c) + I(x**2)", **QUICK)
    text = fit.methods(labels={"x": "age"})
    for words in ("the square of age", "the interaction of age with c as", "confounding", "(2013)"):
        assert words in text
    assert not re.search(r"causal|A band is|I\(", fit.describe())
    fit.save(tmp_path / "fit.dq")
    assert dq.load(tmp_path / "fit.dq").methods(labels={"x": "age"}) == text


def test_a_long_label_stays_out_of_sentences(survey, tmp_path):
    label = "QUIT SMOKING BETWEEN 1ST QUESTIONNAIRE AND 1982, 1:YES, 0:NO"
    survey.to_stata(tmp_path / "data.dta", variable_labels={"g": label, "y": f"{label}?"})
    fit = dq.quantile_effect(dq.read_table(tmp_path / "data.dta"), "y", "g", **QUICK)
    assert "QUIT" not in fit.describe() + fit.methods()
    assert "for g = 1" in fit.describe()


def test_control_characters_are_shown_escaped(survey):
    data = survey.assign(g=survey["g"].map({0: "a\x1b[2J", 1: "b\u202e\x00"}))
    fit = dq.quantile_effect(data, "y", "g", **QUICK)
    drawn = " ".join(text.get_text() for text in fit.plot().findobj(Text))
    table = dq.table(fit)
    for text in (fit.describe(), repr(fit), drawn, " ".join(table.columns[0])):
        assert not re.search("[\x00\x1b\u202e]", text)
        assert r"\x1b" in text


def test_names_from_right_to_left_do_not_turn_an_effect_round(survey):
    data = survey.assign(**{"קבוצה": survey["g"].map({0: "אלף", 1: "בית"})})
    title = dq.quantile_effect(data, "y", "קבוצה", **QUICK).plot().axes[2].get_title("left")
    assert title == f"{LEFT_TO_RIGHT_MARK}קבוצה{LEFT_TO_RIGHT_MARK}: בית minus אלף"


def cutoff(rows=1500, **options):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, rows)})
    data["y"] = 1 * (rng.random(rows) < 0.7 + 0.2 * (data["x"] > 0))
    return dq.discontinuity_effect(data, "y", "x", cutoff=0, bandwidth=1, **QUICK | options)


def test_a_cutoffs_warning_blames_no_weights():
    with warned("small-sample") as caught:
        cutoff(inference="paper", rows=600)
    assert not any("weights" in str(each.message) for each in caught)


def test_a_cutoffs_figure_shows_the_share_that_it_names():
    (ax,) = cutoff().plot(panels="running").axes
    assert "y = 1" in ax.get_ylabel()
    assert np.mean(ax.lines[1].get_ydata()) == pytest.approx(0.8, abs=0.03)


@pytest.mark.slow
def test_more_draws_do_not_change_what_is_put_down_to_chance(sample_file):
    data = dq.read_table(sample_file("rdrobust_RDsenate.rda"))
    for bandwidth in (17.754, 30):
        with allowing("not-a-distribution"):
            fits = [
                dq.discontinuity_effect(
                    data,
                    "vote",
                    "margin",
                    cutoff=0,
                    bandwidth=bandwidth,
                    **QUICK | {"draws": draws},
                )
                for draws in (200, 1000)
            ]
        assert fits[0].notes == fits[1].notes


def test_the_colour_for_significant_lies_only_where_the_band_excludes_zero():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(2000) % 2})
    data["y"] = rng.normal(0, 1 + 0.4 * data["g"])
    fit = dq.quantile_effect(data, "y", "g", **QUICK)
    (ax,) = fit.plot(panels="effects", hull=True).axes
    is_purple = [
        np.array_equal(x.get_facecolor(), [to_rgba(CLEAR_BAND_COLOR)]) for x in ax.collections
    ]
    areas = [each for each, purple in zip(ax.collections, is_purple, strict=True) if purple]
    corners = np.vstack([path.vertices for each in areas for path in each.get_paths()])
    assert corners[:, 0].min() < 0.2 < 0.8 < corners[:, 0].max()
    assert np.abs(corners[:, 0] - 0.5).min() > 0.05


@pytest.mark.slow
def test_a_long_latex_table_keeps_its_caption_and_its_last_part(survey, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not both installed")
    fit = dq.quantile_effect(survey, "y", "g", **QUICK)
    dq.table({f"Model {number}": fit for number in range(14)}, tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}Text."
        r"\begin{table}\centering\input{table}\caption{Findings}\end{table}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert "too large" not in log
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert all(words in text for words in ("Model 0", "Model 13", "Findings", "In brackets"))


@pytest.mark.slow
def test_chinese_labels_show_in_ghostscript(survey, tmp_path):
    fonts = shutil.which("fc-list") and subprocess.check_output(["fc-list", ":lang=zh"])
    if not (shutil.which("gs") and fonts):
        pytest.skip("Ghostscript and a Chinese font are not both installed")
    figure = dq.quantiles(survey, "y", **QUICK).plot(panels="cdf", labels={"y": "就诊次数"})
    label = figure.axes[0].xaxis.label
    for artist in figure.findobj(lambda each: each.axes is not None and not each.get_children()):
        artist.set_visible(artist is label)
    figure.legends.clear()
    figure.savefig(tmp_path / "figure.pdf", transparent=True)
    command = ["gs", "-q", "-sDEVICE=pgmraw", "-r50", "-o", "-", tmp_path / "figure.pdf"]
    assert np.sum(np.frombuffer(subprocess.check_output(command)[-20000:], np.uint8) < 128) > 20
