"""Notebooks as articles."""

import re
import warnings

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from dqlib.cli import pages
from dqlib.cli.execute import execute


def cell(source, *tags):
    shown = new_output("stream", text="what it printed")
    return new_code_cell(source, metadata={"tags": list(tags)}, outputs=[shown])


@pytest.mark.parametrize(
    ("code", "label"),
    [
        (cell("setup()", "plumbing"), "Code"),
        (cell("draws = 1", "parameters", "plumbing"), "Parameters"),
        (cell("say(f'{x}')\nfor y in z:\n    say(y)"), "Code"),
        (cell("fit = run()\nsay(fit)"), ""),
        (cell("%time say(1)"), ""),
    ],
)
def test_only_plumbing_and_sentences_are_folded(code, label):
    assert pages.fold_label(code) == label


def test_an_article_folds_code_but_not_output_and_lists_its_sections():
    headings = ["The question", 'A "b" & $x^2$', "The question"]
    cells = [new_markdown_cell("# Title"), cell("hidden_call()", "plumbing"), cell("open_call()")]
    cells += [new_markdown_cell(f"## {heading}") for heading in headings]
    page = pages.notebook_page(new_notebook(cells=cells))
    (fold,) = re.findall("<details.*?</details>", page, re.DOTALL)
    assert "hidden_call" in fold
    assert "what it printed" not in fold
    assert (page.count("what it printed"), page.count("open_call")) == (2, 1)
    links = re.findall('<a href="#([^"]*)">', page)
    assert links == re.findall('<h2 id="([^"]*)">', page)
    assert len(set(links)) == 3


@pytest.mark.slow
def test_a_warning_shows_no_path_in_the_notebook_on_the_terminal_or_on_a_page(tmp_path, capsys):
    source = "import warnings\nwarnings.warn('Too few rows: 3.')"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "", "language": "python"}
    nbformat.write(notebook, tmp_path / "warns.ipynb")
    finished = execute(tmp_path / "warns.ipynb", tmp_path / "run.ipynb", {}, shown={})
    (output,) = finished.cells[0].outputs
    assert output.text == capsys.readouterr().err == "UserWarning: Too few rows: 3.\n"

    output.text = warnings.formatwarning("Too few.", UserWarning, r"C:\Ann Lee\a.py", 2, "f(x)")
    page = pages.notebook_page(finished)
    assert "UserWarning: Too few." in page
    assert "Ann Lee" not in page
    assert "Ann Lee" in output.text


def test_a_page_has_no_link_to_a_notebook_that_is_not_beside_it():
    text = "[Lesson *2*](lessons/2.ipynb#Recap), [here](#Recap), [there](https://a.invalid/b.ipynb)"
    page = pages.notebook_page(new_notebook(cells=[new_markdown_cell(text)]))
    assert re.findall('href="(.*?)"', page) == ["#Recap", "https://a.invalid/b.ipynb"]
    assert "Lesson <em>2</em>," in page
