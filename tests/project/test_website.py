"""The site's own parts. `./run_all.sh docs` builds the whole, with warnings as errors."""

import base64
import inspect
import io
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image

import dqlib as dq
from tests.helpers import ROOT
from tools.website import gallery, reference, sources


def drawing(width, *tags):
    Image.new("RGB", (width, 10)).save(picture := io.BytesIO(), "PNG")
    shown = new_output("display_data", {"image/png": base64.b64encode(picture.getvalue()).decode()})
    return new_code_cell("plot()", outputs=[shown], metadata={"tags": list(tags)})


def test_the_contents_have_four_parts():
    parts = sources.parts((ROOT / sources.CONTENTS).read_text("utf-8"))
    assert list(parts) == ["Tutorial", "Guides", "Gallery", "Reference"]
    assert next(iter(parts["Guides"].values())) == "docs/choosing.md"


def test_a_new_notebook_gets_a_card_with_its_chosen_picture(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "PAPER", ())
    cells = [new_markdown_cell("# A <new> one"), drawing(20), drawing(30, "thumbnail", "plumbing")]
    (tmp_path / "notebooks").mkdir()
    nbformat.write(new_notebook(cells=cells), tmp_path / "notebooks" / "new.ipynb")

    made = gallery.files(tmp_path)
    card = "[![](images/gallery/new.png) A &lt;new&gt; one](../notebooks/new.ipynb)"
    assert card in made["docs/gallery.md"]
    assert Image.open(io.BytesIO(made["docs/images/gallery/new.png"])).width == 30
    shown = nbformat.reads(made["notebooks/new.ipynb"], as_version=4)
    assert shown.cells[2].metadata.tags == ["hide-input"]


def test_a_solution_in_words_is_folded_too():
    solution = new_markdown_cell("It is 3.", metadata={"tags": ["solution"]})
    (cell,) = gallery.for_the_site(new_notebook(cells=[solution])).cells
    assert re.fullmatch(r"(?s)<details>.*It is 3\.\s+</details>", cell.source)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/lessons/*.ipynb")), ids=lambda p: p.stem
)
def test_no_blank_answer_is_called_correct(path):
    def verdicts(notebook):
        return sum("Correct." in str(cell.get("outputs")) for cell in notebook.cells)

    lesson = nbformat.read(path, as_version=4)
    assert verdicts(lesson) >= 3
    assert verdicts(gallery.for_the_site(lesson)) == 0


def public_functions():
    members = [*(getattr(dq, name) for name in dq.__all__), *vars(dq.Result).values()]
    return [each for each in members if inspect.isfunction(each) and each.__name__[0] != "_"]


@pytest.mark.parametrize("function", public_functions(), ids=lambda each: each.__name__)
def test_a_docstring_explains_every_argument(function):
    """The reference has nothing else to go by."""
    entries = re.findall(r"(?m)^([\w, *]+) : ", inspect.getdoc(function))
    explained = set(re.findall(r"\w+", " ".join(entries)))
    assert set(inspect.signature(function).parameters) - explained - {"self"} == set()


def test_the_reference_has_every_public_name_and_every_command():
    made = reference.files()
    assert {f"docs/api/{name}.md" for name in dq.__all__} <= set(made)
    assert {"analyze", "init"} <= set(re.findall(r"(?m)^## dqlib (\w+)", made["docs/command.md"]))
    assert "--outcome Y" in made["docs/command.md"]


@pytest.fixture
def builder():
    pytest.importorskip("myst_nb", reason="the extra 'docs' is not installed")
    from tools.website import __main__

    return __main__


def test_a_load_from_another_host_is_found_and_a_link_is_not(builder, tmp_path):
    (tmp_path / "page.html").write_text(
        '<a href="https://a.invalid">a</a> <script defer src="https://b.invalid/b.js"></script>'
        '<link rel="stylesheet" href="//c.invalid/c.css"> <img src="images/d.png">'
    )
    (tmp_path / "style.css").write_text("p { background: url('https://e.invalid/e.png') }")
    assert builder.outside_loads(tmp_path) == [
        "page.html loads https://b.invalid/b.js",
        "page.html loads //c.invalid/c.css",
        "style.css loads https://e.invalid/e.png",
    ]


def test_a_folder_of_other_files_is_not_replaced(builder, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    assert builder.build(ROOT, tmp_path) == 2
    assert (tmp_path / "thesis.tex").read_text() == "mine"
