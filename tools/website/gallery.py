"""The committed notebooks as pages, and a page with a card for each. Nothing is executed."""

import base64
import html
import io
import re
from collections.abc import Collection
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from PIL import Image

from dqlib.cli.main import NOTEBOOKS

#: The notebooks on the paper, in its order.
PAPER = (*NOTEBOOKS, "refined_study")
#: The project's own cell tags, as MyST-NB's.
TAGS = {
    "plumbing": "hide-input",
    "output-only": "hide-input",
    "solution": "hide-cell",
    "teacher": "remove-cell",
    "live": "remove-cell",
}
FOLDED = "<details><summary>Show the solution</summary>\n\n{}\n\n</details>"
THUMBNAIL_SIZE = (640, 480)
INTRODUCTION = """# All notebooks

Each page shows a notebook with the outputs of its last run. To run one yourself, or to point it at
your own file, `dqlib init DIR` copies them all into a folder. The lessons' solutions are folded
away here, and their interactive cells, teachers' notes and checks' verdicts are left out.
"""


def files(root: Path, elsewhere: Collection[str] = ()) -> dict[str, str | bytes]:
    """The gallery's files by path. A notebook that is `elsewhere` in the sidebar stays there."""
    made: dict[str, str | bytes] = {}
    page, entries = [INTRODUCTION], []
    for heading, paths in sections(root / "notebooks").items():
        cards = []
        for path in paths:
            name = path.relative_to(root).as_posix()
            notebook = nbformat.read(path, as_version=4)
            picture = ""
            if thumbnail := thumbnail_of(notebook):
                made[f"docs/images/gallery/{path.stem}.png"] = thumbnail
                picture = f"![](images/gallery/{path.stem}.png) "
            cards.append(f"- [{picture}{html.escape(title_of(notebook, name))}](../{name})")
            made[name] = nbformat.writes(for_the_site(notebook))
            if name not in elsewhere:
                entries.append(f"/{name}")
        page += [f"## {heading}", "", "```{container} gallery", *cards, "```", ""]
    made["docs/gallery.md"] = "\n".join([*page, "```{toctree}", ":hidden:", *entries, "```"])
    return made


def sections(folder: Path) -> dict[str, list[Path]]:
    """A notebook that is neither a lesson nor on the paper is one to adapt."""
    paper = [folder / f"{name}.ipynb" for name in PAPER]
    others = sorted(set(folder.glob("*.ipynb")) - set(paper))
    return {
        "To adapt to your data": sorted(others, key=lambda path: path.stem != "getting_started"),
        "The paper, and beyond it": paper,
        "Lessons": sorted(folder.glob("lessons/*.ipynb")),
    }


def title_of(notebook: NotebookNode, name: str) -> str:
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and (title := re.match(r"# (.*)", cell.source)):
            return title[1]
    raise ValueError(f"{name} needs a Markdown cell that starts with '# ' and its title.")


def thumbnail_of(notebook: NotebookNode) -> bytes | None:
    """The picture of a cell with the tag "thumbnail", or else the first."""
    chosen = [cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", ())]
    for cell in chosen + notebook.cells:
        for output in cell.get("outputs", ()):
            if encoded := output.get("data", {}).get("image/png"):
                picture = Image.open(io.BytesIO(base64.b64decode(encoded)))
                picture.thumbnail(THUMBNAIL_SIZE)
                picture.save(small := io.BytesIO(), "PNG")
                return small.getvalue()
    return None


def for_the_site(notebook: NotebookNode) -> NotebookNode:
    """Translate the tags, and the links to headings, which Jupyter spells in a way of its own."""
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        cell.metadata["tags"] = sorted({TAGS[tag] for tag in tags if tag in TAGS})
        if cell.cell_type == "code" and cell.source.startswith("check_answer("):
            cell.outputs = []  # the verdict is on the folded solution, and not on the blank in view
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"(?<=\]\(#)[^)]+", lambda link: slug(link[0]), cell.source)
            if "solution" in tags:  # MyST-NB folds only cells of code
                cell.source = FOLDED.format(cell.source)
    return notebook


def slug(heading: str) -> str:
    """The name that GitHub and MyST give to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
