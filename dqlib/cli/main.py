"""The `dqlib` command."""

import argparse
import importlib
import io
import signal
import sys
from collections.abc import Sequence
from typing import Any

import dqlib
from dqlib.errors import InputError, NotebookError

NOTEBOOKS = ("outcomes", "method", "oregon", "cpp", "simulations")
#: The module of each command. They load Jupyter, so only the one that is needed is imported.
MODULES = {"replicate": "replicate", "analyze": "analyze", "init": "copies", "lessons": "copies"}


def _replicate_options(add: Any) -> None:
    add("--out", default=".", metavar="DIR", help="where figures/, tables/ and build/ go")
    add(
        "--only",
        nargs="+",
        action="extend",
        choices=NOTEBOOKS,
        metavar="NAME",
        help=", ".join(NOTEBOOKS),
    )
    add("--quick", action="store_true", help="few draws; results go to quick/ subfolders")
    add("--offline", action="store_true", help="download nothing")
    add("--strict", action="store_true", help="fail unless every scorecard row matches")
    add("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the work to")
    add(
        *("-p", "--parameter"),
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="change a notebook parameter; results go to custom/ subfolders",
    )


def _analyze_options(add: Any) -> None:
    add("file", metavar="FILE", help="CSV, TSV, Excel, Stata, SPSS, Parquet, .rds or .rda")
    add("--outcome", required=True, metavar="Y")
    add("--out", required=True, metavar="DIR", help="where the results go")
    add("--group", "--treatment", metavar="G", help="the groups to compare")
    add("--covariates", metavar="F", help="a formula, run as code, or a list: '[age, home town]'")
    add("--order", metavar="LIST", help="of a text outcome's values: '[poor, fair, good]'")
    add("--weights", metavar="W")
    add("--cluster", metavar="C")
    add(
        "--analysis",
        help="quantiles, quantile_effect, decompose, shift_effect or complier_effect "
        "(default: what the other options call for)",
    )
    add("--baseline", metavar="VALUE", help="the group that is subtracted")
    add("--reference", metavar="VALUE", help="decompose the gap, with this reference group")
    add(
        "--shift", action="append", metavar="COLUMN=AMOUNT", help="the effect of moving a covariate"
    )
    add("--instrument", metavar="Z", help="the effect of the group on compliers")
    add("--model", help="logit (default), probit, cloglog, cauchit, linear, poisson_link, poisson")
    add("--draws", type=int, metavar="B", help="default: 1000")
    add("--seed", type=int, metavar="S", help="default: drawn, and recorded")
    add("--level", type=float, help="default: 0.95")
    add("--quantile-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="default: 0.05 0.95")
    add("--thresholds", help="a count, or a list: '[0, 1, 2]'")
    add("--support", help="auto (default), integers, observed, continuous, or a list")
    add("--shape", help="rearrange (default), isotonic, intersect, or a number from 0 to 1")
    add("--bootstrap", help="bayesian (default), empirical or multiplier")
    add("--overlap", help="raise (default) or drop")
    add("--jobs", type=int, dest="n_jobs", metavar="N", help="cores to use (default: all)")
    add("--encoding", help="of a text file, such as cp1250")
    add("--delimiter", help="of a text file")
    add("--decimal", help="the decimal mark: . or ,")
    add("--header", type=int, metavar="LINE", help="the line with the column names")
    add("--table", help="the sheet of a workbook, or the data frame of an .rda file")
    add(
        "--no-labels",
        dest="labels",
        action="store_false",
        default=None,
        help="keep Stata and SPSS codes",
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dqlib", description=str(dqlib.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=dqlib.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> Any:
        made = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        return made.add_argument

    _replicate_options(command("replicate", "regenerate the paper's figures and tables"))
    _analyze_options(command("analyze", "bands, tables and a report for your own data"))
    command("init", "copy the notebooks, to edit; overwrites nothing")("folder", metavar="DIR")
    add = command("lessons", "make student notebooks, slides and solutions from the lessons")
    add("--out", default="build/lessons", metavar="DIR", help="default: build/lessons")
    add("--source", metavar="DIR", help="your edited lessons (default: those that come with dqlib)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        module = importlib.import_module(f"dqlib.cli.{MODULES[options.command]}")
        return int(getattr(module, options.command)(options))
    except (InputError, NotebookError, OSError) as error:
        print(f"dqlib: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print(f"dqlib: interrupted{interrupt}. Earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)
