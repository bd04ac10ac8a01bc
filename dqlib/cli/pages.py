"""Self-contained HTML. Mathematics becomes MathML here, so that no page needs the network."""

import html
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jinja2
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbconvert.preprocessors import TagRemovePreprocessor

TEMPLATES = Path(__file__).parent / "templates"
ENVIRONMENT = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)


class _MathML(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return str(convert(body))

    def block_math(self, body: str) -> str:
        return str(convert(body, display="block"))


def markdown(source: str, **_: Any) -> str:
    renderer = _MathML(escape=False, exclude_anchor_links=True)
    return str(MarkdownWithMath(renderer=renderer).render(source))


def notebook_page(notebook: Any, *, hide: Collection[str] = (), slides: bool = False) -> str:
    """A notebook as an article, or as slides. It lacks the cells with a tag to `hide`."""
    exporter = HTMLExporter(
        template_name="basic",
        template_file="notebook.html.j2",
        extra_template_paths=[str(TEMPLATES)],
        filters={"markdown2html": markdown},
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    hidden = {"live", *hide}  # live cells need a kernel
    exporter.register_preprocessor(TagRemovePreprocessor(remove_cell_tags=hidden), enabled=True)
    body = exporter.from_notebook_node(notebook, {"slides": slides})[0]
    heading = re.match(r"# (.*)", notebook.cells[0].source)
    title = html.unescape(heading[1]) if heading else "Notebook"
    return ENVIRONMENT.get_template("page.html.j2").render(title=title, body=body, slides=slides)
