"""`dq.table`: its numbers are the result's, and its four files keep users' text as text."""

import csv
import dataclasses
import html
import re
import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from dqlib.diagnostics import Diagnostics
from dqlib.notes import Note
from dqlib.report import journal, latex
from dqlib.report.layout import Table, as_latex
from tests.helpers import HOSTILE, ROOT, compile_latex

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
QUICK = {"inference": "refined", "draws": 99, "seed": 1, "n_jobs": 1}
FORMATS = (".tex", ".docx", ".html", ".csv")
ENDS = ["estimate", "lower", "upper"]


def numbers_in(cells):
    return [[float(each) for each in re.findall(r"-?(?:[\d.]+|inf)", cell)] for cell in cells]


def text_of(path):
    if path.suffix != ".docx":
        return path.read_text("utf-8-sig")
    document = docx.Document(path)
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return "\n".join(each.text for each in [*cells, *document.paragraphs])


def texts_of(fits, folder, **options):
    for suffix in FORMATS:
        dq.table(fits, folder / f"table{suffix}", **options)
    return {suffix: text_of(folder / f"table{suffix}") for suffix in FORMATS}


def as_one_line(text):
    """Without the breaks that a note has in LaTeX."""
    return re.sub(r"\} \\\\\n\\multicolumn\{\d+\}\{l\}\{\\footnotesize", "", text)


def test_the_cells_are_the_numbers_of_the_result(survey):
    fit = dq.quantile_effect(survey, "y", "c", cluster="home", **QUICK)
    column = dq.table(fit, at=[0.75, 0.3])["y", "c: c minus a"]

    def of_effect(table, key="effect"):
        return table.loc[table[key] == "c - a", ENDS].to_numpy()

    quantiles = of_effect(fit.summary([0.3, 0.75]), "name")
    np.testing.assert_array_equal(numbers_in(column[journal.EFFECTS]), quantiles)
    averages = of_effect(fit.averages())
    np.testing.assert_allclose(numbers_in(column[journal.AVERAGES]), averages, atol=0.00501)
    superiority, (p_value,) = numbers_in(column[journal.OVERALL])
    np.testing.assert_allclose([superiority], of_effect(fit.superiority()), atol=0.00501)
    tests = fit.overall_test().set_index("effect")
    assert p_value == pytest.approx(tests.loc["c - a", "p_value"], abs=0.001)
    facts = column[journal.SAMPLE]
    used, sizes = survey[survey["c"] != "b"], survey["c"].value_counts()
    counts = [len(used), sizes["c"], sizes["a"], used["home"].nunique()]
    rows = ["Observations", "Of these, c = c", "Of these, c = a", "Clusters", "Covariates"]
    assert list(facts[rows]) == [*map(str, counts), "none"]


def test_each_column_counts_what_is_behind_it(survey):
    by = dq.quantile_effect(survey, "y", "g", by="c", cluster="home", **QUICK)
    facts = dq.table(by).loc[journal.SAMPLE]
    for place, (_, rows) in enumerate(survey.groupby("c")):
        counts = [len(rows), rows["g"].sum(), (1 - rows["g"]).sum(), rows["home"].nunique()]
        assert list(facts.iloc[:4, place]) == [*map(str, counts)]
    # A third group lends its covariates.
    adjusted = dq.table(dq.quantile_effect(survey, "y", "c", covariates="x", **QUICK))
    assert set(adjusted.loc[journal.SAMPLE, "Observations"]) == {"600"}


@pytest.mark.slow
def test_the_note_names_the_method_and_latex_fits_an_article(survey, tmp_path):
    labels = {"g": "private insurance", "x": "the number of chronic conditions"}
    pooled = dq.quantile_effect(survey, "y", "g", covariates="x", **QUICK)
    by = dq.quantile_effect(survey, "y", "g", covariates="x", by="c", **QUICK)
    note = dq.table(by, labels=labels).attrs["note"]
    assert note.count(labels["x"]) == 1
    assert "Refined inference uses 99 draws of the Bayesian bootstrap" in note
    assert "compares their bottom, middle and top averages together" in note
    paths = [tmp_path / f"{name}.tex" for name in ("centred", "one", "by", "many")]
    paths[0].write_text(r"\centering")
    for path, fits in zip(paths[1:], [pooled, by, [pooled, by, by]], strict=True):
        dq.table(fits, path, labels=labels)
    compile_latex(paths, tmp_path)
    assert r"Overfull \hbox" not in (tmp_path / "all.log").read_text("latin-1")


def test_ordered_and_binary_outcomes_get_shares(survey):
    mood = pd.Categorical.from_codes(survey["y"] // 3, ["bad", "fair", "good"], ordered=True)
    data = survey.assign(mood=mood, any=(survey["y"] > 0).astype(int))
    table = dq.table([dq.quantile_effect(data, name, "g", **QUICK) for name in ("mood", "any")])
    assert journal.AVERAGES not in table.index
    ordered, binary = (table[name].iloc[:, 0] for name in ("mood", "any"))
    shares = 100 * pd.crosstab(data["mood"], data["g"], normalize="columns")
    shown = numbers_in(ordered[journal.SHARE_EFFECTS][["bad", "fair", "good"]])
    np.testing.assert_allclose([cell[0] for cell in shown], shares[1] - shares[0], atol=0.0501)
    shown = numbers_in(binary[journal.SHARES])
    means = 100 * data.groupby("g")["any"].mean()
    np.testing.assert_allclose([cell[0] for cell in shown], means[[1, 0]], atol=0.0501)
    assert not any(binary[journal.EFFECTS])


@pytest.mark.slow
def test_every_kind_of_result_has_a_table(survey, tmp_path):
    data = survey.assign(d=survey["g"] * (survey["c"] != "a"))
    draws = {"a": [[0.4, 1], [0.6, 1]] * 10, "b": [[0.2, 1], [0.4, 1]] * 10}
    fits = {
        "one": dq.quantiles(data, "x", **QUICK),
        "by": dq.quantile_effect(data, "y", "g", by="c", weights="w", level=0.9, **QUICK),
        "split": dq.decompose(data, "y", "g", covariates="x", reference=1, **QUICK),
        "shift": dq.shift_effect(data, "y", shift={"x": 0.1}, covariates="x", **QUICK),
        "compliers": dq.complier_effect(data, "y", "d", instrument="g", **QUICK),
        "draws": dq.from_draws([0, 1], {"a": [0.5, 1], "b": [0.3, 1]}, draws),
        "old": dq.load(ROOT / "tests" / "fixtures" / "format_1.dq"),
    }
    table = dq.table(fits)
    assert table.columns.is_unique
    assert list(table.columns.unique(0)) == list(fits)
    facts = table.loc[journal.SAMPLE]
    assert set(facts.loc["Observations", "draws"]) == {"unknown"}
    assert set(facts.loc["Clusters", "old"]) == {"unknown"}  # version 1 does not say
    assert set(facts.loc["Weights", "by"]) == {"w"}
    assert "by and old: The confidence level is 90%" in table.attrs["note"]
    assert "among compliers" in table.attrs["note"]
    (same,) = set(table.loc[(journal.OVERALL, journal.SAME_EFFECT), "by"])
    assert float(same) == pytest.approx(fits["by"].heterogeneity()["p_value"][0], abs=0.001)
    assert not any(re.search(r"\bnan\b", text) for text in texts_of(fits, tmp_path).values())
    compile_latex([tmp_path / "table.tex"], tmp_path)


def test_a_loaded_result_has_the_same_table(survey, tmp_path):
    fit = dq.quantile_effect(survey, "y", "g", covariates="x", cluster="home", **QUICK)
    fit.save(tmp_path / "fit.dq")
    pd.testing.assert_frame_equal(dq.table(dq.load(tmp_path / "fit.dq")), dq.table(fit))


def test_every_file_says_what_is_adjusted(survey, tmp_path):
    plain = dq.quantile_effect(survey, "y", "g", **QUICK)
    adjusted = dq.quantile_effect(survey, "y", "g", covariates="x", **QUICK)
    table = dq.table([plain, adjusted], labels={"y": "Visits", "x": "age"})
    assert list(table.columns.unique(0)) == ["(1) Visits", "(2) Visits"]
    assert list(table.loc[journal.SAMPLE, "Distributions"]) == ["observed", "adjusted"]
    assert list(table.loc[journal.SAMPLE, "Covariates"]) == ["none", "age"]
    for text in texts_of([plain, adjusted], tmp_path).values():
        assert "adjusted to the covariates of the whole sample" in as_one_line(text)
    assert "adjusted" not in dq.table(plain).attrs["note"]


def test_without_a_verdict_there_is_no_p_value(survey):
    fit = dq.quantile_effect(survey, "y", "g", **QUICK)
    record = fit.record.adding(
        Diagnostics.noting([Note("no-verdict", "The groups do not overlap.")])
    )
    table = dq.table(dataclasses.replace(fit, record=record))
    assert (journal.OVERALL, journal.NO_DIFFERENCE) in dq.table(fit).index
    assert (journal.OVERALL, journal.NO_DIFFERENCE) not in table.index
    assert "The groups do not overlap. There were warnings" in table.attrs["note"]


def test_users_text_stays_text_in_all_four(survey, tmp_path):
    fit = dq.quantile_effect(survey.assign(inf=survey["x"]), "y", "g", covariates="inf", **QUICK)
    titles = [*HOSTILE, "bell\a"]
    texts = texts_of(dict.fromkeys(titles, fit), tmp_path, labels={"inf": "a-b inf"})
    assert all(
        title in texts[".docx"] and html.escape(title) in texts[".html"] for title in HOSTILE
    )
    assert texts[".html"].count("<b>") == texts[".html"].count("</b>")
    assert all("a-b inf" in text for text in texts.values())
    cells = [cell for row in csv.reader(texts[".csv"].splitlines()) for cell in row]
    assert not any(cell.startswith(("=", "-", "+", "@")) for cell in cells)
    assert r"50\% \& \$x\_1\$" in texts[".tex"]
    compile_latex([tmp_path / "table.tex"], tmp_path)


def test_a_name_cannot_extend_the_end_of_a_row(tmp_path):
    names = ["[none]", " [x", "*star", "(a) b"]
    table = Table("(stub", names, [("", "[a] long heading [that wraps] [twice]", ["[1]"] * 4)])
    (tmp_path / "table.tex").write_text(as_latex(table))
    pdf = compile_latex([tmp_path / "table.tex"], tmp_path)
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", pdf, "-"], encoding="utf-8")
        assert all(name.strip() in text for name in names)


def test_pdflatex_sets_every_character_that_needs_no_other_engine(tmp_path):
    letters = [*latex.AS_THEY_ARE, *map(chr, latex.ESCAPES), *map(chr, range(160)), "e\u0301"]
    text = "\n".join(map(latex.escape, letters))
    assert "LuaLaTeX" not in latex.requirements(text)
    (tmp_path / "letters.tex").write_text(text, "utf-8")
    compile_latex([tmp_path / "letters.tex"], tmp_path)
    assert "Missing character" not in (tmp_path / "all.log").read_text("latin-1")


def test_a_file_says_when_it_needs_another_engine(survey, tmp_path):
    fit = dq.quantile_effect(survey, "y", "g", **QUICK)
    path = tmp_path / "table.tex"
    dq.table(fit, path, labels={"y": "β − Łódź"})
    assert "LuaLaTeX" not in text_of(path)
    pdf = compile_latex([path], tmp_path)
    if shutil.which("pdftotext"):
        assert "β" in subprocess.check_output(["pdftotext", pdf, "-"], encoding="utf-8")
    dq.table(fit, path, labels={"y": "Москва"})
    assert text_of(path).startswith("% This file needs LuaLaTeX or XeLaTeX")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fits": []}, "must be a result"),
        ({"fits": {"a": "fit.dq"}}, "must be a result"),
        ({"path": "table.xlsx"}, r"ends in \.tex"),
        ({"path": 0.5}, r"ends in \.tex"),
        ({"at": 50}, "in the quantile range, 0.05 to 0.95"),
        ({"at": []}, "at"),
        ({"labels": {"z": "Z"}}, "not in the result"),
    ],
)
def test_bad_input_is_named(survey, options, message):
    fit = dq.quantiles(survey, "y", **QUICK)
    with pytest.raises(dq.InputError, match=message):
        dq.table(**{"fits": fit} | options)


def test_the_clusters_behind_an_array_of_weights_are_unknown(survey):
    weights = np.random.default_rng(0).exponential(size=(99, 200))[:, survey["home"]]
    given, plain = (
        dq.table(dq.quantile_effect(survey, "y", "g", seed=1, **options)).droplevel(0)
        for options in ({"bootstrap": weights}, {"draws": 99})
    )
    assert given.loc["Clusters"].item() == "unknown"
    assert "Clusters" not in plain.index or plain.loc["Clusters"].item() == "none"
