"""Sphinx's settings, mathematics without a script, links from code, and the search for warnings."""

import json
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import dqlib
from dqlib.cli.mathematics import formula

WARNINGS = "docs/warnings"

project = "dqlib"
release = dqlib.__version__
root_doc = "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
smartquotes_action = "D"  # dashes only: a quoted value in a docstring must be fit to paste

myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4

nb_execution_mode = "off"
nb_ipywidgets_js: dict[str, object] = {}  # by default, scripts from another host
nb_merge_streams = True
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share an entry
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"dqlib {release}"
html_static_path = [str(Path(__file__).with_name(name)) for name in ("style.css", "search.js")]
html_css_files = ["style.css"]
html_math_renderer = "outlines"
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False


def write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """Set a formula as the reports and slides do."""
    markup = formula(node.astext(), display=isinstance(node, nodes.math_block))
    if markup.startswith("<code>"):
        logging.getLogger(__name__).warning("Not LaTeX: %s", node.astext(), location=node)
    writer.body.append(markup)
    raise nodes.SkipNode


def link_to_reference(app: Sphinx, document: nodes.document) -> None:
    """Make a link of code in running text that starts with a public name, as in `dq.pool(fits)`."""
    for code in list(document.findall(nodes.literal)):
        name = re.match(r"(dq|fit)\.(\w+)", code.astext())
        if name and not isinstance(code.parent, nodes.reference | addnodes.pending_xref):
            owner = "dqlib" if name[1] == "dq" else "dqlib.Result"
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"{owner}.{name[2]}"
            )
            code.replace_self(link)
            link.append(code)


def search_for_warnings(app: Sphinx, page: str, *_: object) -> None:
    """Give the search page each warning's heading and wording, and the script that matches them."""
    if page != "search":
        return
    entries = [
        {
            "page": WARNINGS,
            "anchor": f"#{section['ids'][0]}",
            "heading": section[0].astext(),
            "code": section.next_node(nodes.literal).astext(),
            "wording": [
                paragraph
                for block in section.findall(nodes.literal_block)
                for paragraph in block.astext().split("\n\n")
            ],
        }
        for section in app.env.get_doctree(WARNINGS).findall(nodes.section)
        if isinstance(section.parent.parent, nodes.section)  # a heading of the third level
    ]
    listed = json.dumps(entries).replace("<", "\\u003c")
    app.add_js_file(None, body=f"const WARNINGS = {listed};")  # a page on disk cannot fetch a file
    app.add_js_file("search.js", loading_method="defer")  # so that it runs after Sphinx's script


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("outlines", (write_formula, None), (write_formula, None))
    app.connect("doctree-read", link_to_reference)
    app.connect("html-page-context", search_for_warnings)
