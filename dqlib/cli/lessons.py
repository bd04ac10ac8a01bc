"""`dqlib lessons`: student notebooks, slides and solutions, to hand out."""

from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

import nbformat
from nbconvert import NotebookExporter
from nbconvert.preprocessors import ClearOutputPreprocessor, TagRemovePreprocessor

from dqlib.cli import pages
from dqlib.errors import InputError
from dqlib.files.ownership import deliver
from dqlib.files.publish import staging
from dqlib.files.shipped import shipped
from dqlib.files.write import write_text

NOT_FOR_STUDENTS = {"solution", "teacher"}
#: What slide_cells.html.j2 writes before each cell that starts a slide.
BREAK = "<!-- slide -->"


def lessons(options: Namespace) -> int:
    source, out = Path(options.source or shipped("notebooks/lessons")), Path(options.out)
    if not (found := sorted(source.glob("*.ipynb"))):
        raise InputError(f"There is no notebook in {source}.")
    if source.resolve() == (out / "student").resolve():
        raise InputError(f"The student versions would replace the lessons in {source}.")
    written: list[Path] = []
    with staging(out) as stage:
        for path in found:
            for place, text in _handouts(path).items():
                write_text(stage / place, text)
                written.append(out / place)
        # An earlier release wrote the three files of a lesson together.
        signs = [written[start : start + 3] for start in range(0, len(written), 3)]
        deliver(stage, out, overwrite=options.overwrite, signs=signs)
    print(*(f"Wrote {target}" for target in written), sep="\n")
    return 0


def _handouts(path: Path) -> dict[Path, str]:
    lesson = nbformat.read(path, as_version=4)
    student = NotebookExporter()
    student.register_preprocessor(TagRemovePreprocessor(remove_cell_tags=NOT_FOR_STUDENTS), True)
    student.register_preprocessor(ClearOutputPreprocessor(), True)
    return {
        Path("student", path.name): student.from_notebook_node(lesson)[0],
        Path("slides", f"{path.stem}.slides.html"): slides_page(lesson, hide={"solution"}),
        Path("solutions", f"{path.stem}.html"): pages.notebook_page(lesson),
    }


def slides_page(notebook: Any, *, hide: Collection[str] = ()) -> str:
    """Slides with speaker notes that work offline, without the cells that have a tag to `hide`."""
    body = pages.render_cells(notebook, "slide_cells.html.j2", hide=hide)
    slides = [slide for slide in body.split(BREAK) if slide.strip()]
    page = pages.ENVIRONMENT.get_template("slides.html.j2")
    return page.render(title=pages.title_of(notebook), slides=slides)
