"""Gather the sources, run Sphinx with warnings as errors, and check what it wrote."""

import re
import shutil
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.website import sources

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
#: What makes a browser fetch from another host unasked. A link to click on does not.
LOADS = re.compile(
    r"""(?:<\w[^<>]*\s(?:src|srcset|data|poster)=|<link\b[^<>]*\shref=|\burl\(|@import\s)"""
    r"""\s*["']?((?:https?:)?//[^\s"')>]+)"""
)


def outside_loads(site: Path) -> list[str]:
    """Each address on another host that a page or a style sheet would load."""
    return [
        f"{file.relative_to(site).as_posix()} loads {address}"
        for file in sorted([*site.rglob("*.html"), *site.rglob("*.css")])
        for address in LOADS.findall(file.read_text("utf-8"))
    ]


def build(root: Path, out: Path) -> int:
    """Write the site of the checkout `root`. An earlier site stays until the new one is sound."""
    if out.exists() and any(out.iterdir()) and not (out / "searchindex.js").exists():
        print(f"{out} holds something other than a site. Name another folder.", file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as scratch:
        source, site, cache = (Path(scratch, name) for name in ("source", "site", "cache"))
        sources.gather(root, source)
        options = ["--conf-dir", HERE, "--doctree-dir", cache, "--fail-on-warning", "--quiet"]
        if status := build_main([str(each) for each in [*options, source, site]]):
            return status
        if loads := outside_loads(site):
            print("The site must work offline, but:", *loads, sep="\n", file=sys.stderr)
            return 1
        shutil.copy(site / "README.html", site / "index.html")
        if out.exists():
            shutil.rmtree(out)
        shutil.copytree(site, out)
    print(f"Open {out / 'index.html'}")
    return 0


if __name__ == "__main__":
    parser = ArgumentParser(prog="./run_all.sh docs", description="Build the manual as a site.")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site", metavar="DIR")
    sys.exit(build(ROOT, parser.parse_args().out))
