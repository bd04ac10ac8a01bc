"""The reference pages, made from the docstrings and from the command's own help."""

import contextlib
import inspect
import io
import re
from collections.abc import Iterator
from unittest import mock

import dqlib as dq
from dqlib.cli.main import build_parser

#: The members of a result that are for the library's own use.
INTERNAL = ("record", "subject")
#: The kinds of band, and what is promised of each beyond the attributes in its docstring.
BANDS = {
    "band.Band": ("table", "knots", "plot"),
    "band.ProbabilityBand": ("values", "knots", "quantile_range"),
    "hypotheses.GapBand": (),
}
INTRODUCTION = """# Python interface

These pages are made from the docstrings, which `help(dq.quantile_effect)` and the like also show.
[Later releases keep working](reference.md#what-a-release-promises) with what they list.
The examples show how a call works. Most treat the rows of `example_data()` as independent, so
[their bands are too narrow](../data/README.md#the-example-data).
"""
BANDS_INTRODUCTION = """# Bands

Every band of a result is a `Band`. Those in `quantile` and `effects` also have the members of a
`ProbabilityBand`, and those in `cdf_effects` the `span` of a `GapBand`. Later releases keep these
members, but may rename the classes.
"""


def files() -> dict[str, str | bytes]:
    made: dict[str, str | bytes] = {}
    rows = []
    for name in sorted(dq.__all__, key=lambda name: (not name.islower(), name)):
        made[f"docs/api/{name}.md"] = f"# dq.{name}\n" + autodoc(directive(name))
        rows.append(f"| [dq.{name}](api/{name}.md) | {summary(getattr(dq, name))} |")
    made["docs/api/bands.md"] = BANDS_INTRODUCTION + "".join(map(autodoc, band_directives()))
    rows.append("| [Bands](api/bands.md) | The bands that a result holds. |")

    entries = [f"/{name}" for name in made]
    table = ["| Name | What it is for |", "|---|---|", *rows, ""]
    made["docs/api.md"] = "\n".join(
        [INTRODUCTION, *table, "```{toctree}", ":hidden:", *entries, "```"]
    )
    made["docs/command.md"] = command_page()
    return made


def summary(public: object) -> str:
    """The first sentence of a docstring."""
    paragraph = " ".join(str(inspect.getdoc(public)).split("\n\n")[0].split())
    return re.split(r"(?<=\.) ", paragraph)[0]


def directive(name: str) -> str:
    if name == "Result":  # users get one from an analysis, so its signature is left off
        left_out = ", ".join(INTERNAL)
        return f".. autoclass:: dqlib.Result()\n   :members:\n   :exclude-members: {left_out}"
    kind = "function" if inspect.isroutine(getattr(dq, name)) else "exception"
    return f".. auto{kind}:: dqlib.{name}"


def band_directives() -> Iterator[str]:
    for kind, members in BANDS.items():
        options = f"\n   :members: {', '.join(members)}" if members else ""
        yield f".. autoclass:: dqlib.bands.{kind}(){options}"


def autodoc(directive: str) -> str:
    return f"\n```{{eval-rst}}\n{directive}\n```\n"


def command_page() -> str:
    overview = help_of()
    page = f"# The dqlib command\n\n```text\n{overview}```\n"
    for command in re.findall(r"\{(.*?)\}", overview)[0].split(","):
        page += f"\n## dqlib {command}\n\n```text\n{help_of(command)}```\n"
    return page


def help_of(*command: str) -> str:
    """What `--help` prints, without colours, on a terminal as wide as the page."""
    with (
        mock.patch.dict("os.environ", COLUMNS="84", PYTHON_COLORS="0"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        build_parser().parse_args([*command, "--help"])
    return printed.getvalue()
