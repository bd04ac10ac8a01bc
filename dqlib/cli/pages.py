"""Self-contained HTML. Mathematics is drawn here, so that no page needs the network."""

import ast
import html
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jinja2
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbconvert.preprocessors import TagRemovePreprocessor

from dqlib.cli.mathematics import formula

TEMPLATES = Path(__file__).parent / "templates"
ENVIRONMENT = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)

#: The tags of cells whose code an article folds away, and what the fold is called.
FOLDED = {"injected-parameters": "Parameters of this run", "parameters": "Parameters"}
TITLE = re.compile(r"<h1[^>]*>(.*?)</h1>", re.DOTALL)
SECTION = re.compile(r"<h2>(.*?)</h2>", re.DOTALL)
FEWEST_SECTIONS = 3  # for a table of contents
#: A warning as Python prints it: a file and a line number, the warning, and that line of code.
PRINTED_WARNING = re.compile(r"^.+?:\d+: (\w*Warning: .*\n)(?:  \S.*\n)?", re.MULTILINE)


class _Renderer(IPythonRenderer):
    def link(self, text: str, url: str, title: str | None = None) -> str:
        """A page stands alone, so the notebooks that lay beside its own are not there."""
        is_dead = re.fullmatch(r"[^:]*\.ipynb(#.*)?", url)
        return text if is_dead else str(super().link(text, url, title))

    def inline_math(self, body: str) -> str:
        return formula(body)

    def block_math(self, body: str) -> str:
        return formula(body, display=True)


def markdown(source: str, **_: Any) -> str:
    renderer = _Renderer(escape=False, exclude_anchor_links=True)
    return str(MarkdownWithMath(renderer=renderer).render(source))


def title_of(notebook: Any) -> str:
    heading = re.match(r"# (.*)", notebook.cells[0].source)
    return html.unescape(heading[1]) if heading else "Notebook"


def plain_warnings(printed: str) -> str:
    """A kernel's messages, without the paths of the machine that it ran on.

    Examples
    --------
    >>> plain_warnings("/home/ann/fit.py:3: UserWarning: Too few rows.\\n  fit = f(data)\\n")
    'UserWarning: Too few rows.\\n'
    """
    return PRINTED_WARNING.sub(r"\1", printed)


def _with_plain_warnings(notebook: Any, resources: Any) -> tuple[Any, Any]:
    """A preprocessor for nbconvert, since a notebook may have been run in Jupyter itself."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = plain_warnings(output.text)
    return notebook, resources


def render_cells(notebook: Any, template: str, *, hide: Collection[str] = ()) -> str:
    """A notebook's cells as HTML, without those that have a tag to `hide`."""
    exporter = HTMLExporter(
        template_name="basic",
        template_file=template,
        extra_template_paths=[str(TEMPLATES)],
        filters={"markdown2html": markdown, "fold_label": fold_label},
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    hidden = {"live", *hide}  # live cells need a kernel
    exporter.register_preprocessor(TagRemovePreprocessor(remove_cell_tags=hidden), enabled=True)
    exporter.register_preprocessor(_with_plain_warnings, enabled=True)
    return str(exporter.from_notebook_node(notebook)[0])


def fold_label(cell: Any) -> str:
    """What to call a cell's code once it is folded away; empty for code that stays in view."""
    tags = cell.metadata.get("tags", ())
    for tag, label in FOLDED.items():
        if tag in tags:
            return label
    return "Code" if "plumbing" in tags or _only_says(cell.source) else ""


def _only_says(source: str) -> bool:
    """Whether the code does nothing but show computed sentences."""

    def says(statement: ast.stmt) -> bool:
        match statement:
            case ast.Expr(ast.Call(ast.Name("say"))):
                return True
            case ast.For(body=body, orelse=rest) | ast.If(body=body, orelse=rest):
                return all(map(says, body + rest))
        return False

    try:
        statements = ast.parse(source).body
    except SyntaxError:  # such as an IPython magic
        return False
    return bool(statements) and all(map(says, statements))


def _text_of(markup: str) -> str:
    return html.unescape(re.sub("<[^>]*>", "", markup))


def _with_anchors(body: str) -> tuple[str, dict[str, str]]:
    """The page with an anchor on each section's heading, and the headings by anchor."""
    headings: dict[str, str] = {}

    def anchor(heading: re.Match[str]) -> str:
        text = _text_of(heading[1])
        name = html.escape(
            text.replace(" ", "-")
        )  # as Jupyter names it, so that links work in both
        while name in headings:
            name += "-again"
        headings[name] = re.sub("</?a\\b[^>]*>", "", heading[1])
        return f'<h2 id="{name}">{heading[1]}</h2>'

    return SECTION.sub(anchor, body), headings


def notebook_page(notebook: Any, *, hide: Collection[str] = ()) -> str:
    """A notebook as an article: its plumbing folded, and its sections listed after the opening."""
    body, headings = _with_anchors(render_cells(notebook, "notebook.html.j2", hide=hide))
    if len(headings) >= FEWEST_SECTIONS:
        contents = ENVIRONMENT.get_template("contents.html.j2").render(headings=headings)
        body = body.replace("<h2 id=", f"{contents}<h2 id=", 1)
    heading = TITLE.search(body)  # it may be computed
    title = _text_of(heading[1]) if heading else "Notebook"
    return ENVIRONMENT.get_template("page.html.j2").render(title=title, body=body)
