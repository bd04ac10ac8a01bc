"""Lay out what Sphinx reads: the checkout's pages, and those that are made from code.

The files keep their places in the checkout, so the same relative links work there and on the site.
"""

import re
import shutil
from pathlib import Path

from tools.website import gallery, reference

CONTENTS = "docs/README.md"
#: What the pages show or link to.
COPIED = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "data/README.md",
    "docs/*.md",
    "docs/images/*",
    "figures/*.*",
    "tables/*.*",
    "studies/results/*_study.csv",
)
#: The generated pages, under the heading of the contents that they open.
GENERATED = {
    "Gallery": "- [All notebooks](gallery.md)",
    "Reference": "- [Python interface](api.md)\n- [The dqlib command](command.md)",
}


def gather(root: Path, source: Path) -> None:
    for pattern in COPIED:
        for file in root.glob(pattern):
            target = source / file.relative_to(root)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, target)

    contents = (root / CONTENTS).read_text("utf-8")
    for heading, items in GENERATED.items():
        contents = re.sub(rf"(?m)^## {heading}\n", rf"\g<0>\n{items}\n", contents)
    listed = {path for pages in parts(contents).values() for path in pages.values()}
    pages = {
        CONTENTS: f"---\norphan: true\n---\n{contents}",
        "README.md": (root / "README.md").read_text("utf-8") + sidebar(contents),
        **gallery.files(root, elsewhere=listed),
        **reference.files(),
    }
    for name, content in pages.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_bytes(content.encode() if isinstance(content, str) else content)


def parts(contents: str) -> dict[str, dict[str, str]]:
    """For each part of the contents, the titles of its pages and their paths from the root."""
    found = {}
    for section in re.split(r"(?m)^## ", contents)[1:]:
        heading, items = section.split("\n", 1)
        found[heading] = {
            title: link.removeprefix("../") if link.startswith("../") else f"docs/{link}"
            for title, link in re.findall(r"(?m)^- \[(.*?)\]\((.*?)\)", items)
        }
    return found


def sidebar(contents: str) -> str:
    lines = []
    for heading, pages in parts(contents).items():
        entries = [f"{title} </{path}>" for title, path in pages.items()]
        lines += ["", "```{toctree}", f":caption: {heading}", ":hidden:", *entries, "```"]
    return "\n".join(lines)
