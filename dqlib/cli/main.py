"""The `dqlib` command: its flags, and where each subcommand's work is done."""

import io
import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dqlib
from dqlib.errors import InputError, NotebookError
from dqlib.files.shipped import example_data, shipped
from dqlib.files.write import atomically

NOTEBOOKS = ("outcomes", "method", "oregon", "cpp", "simulations", "ecls")
Add = Callable[..., Any]


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(options)
    except (InputError, NotebookError, OSError) as error:
        print(f"dqlib: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print(f"dqlib: interrupted{interrupt}. Earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _run(options: Namespace) -> int:
    """Jupyter is slow to load, so a subcommand is imported only when it is asked for."""
    match options.command:
        case "replicate":
            from dqlib.cli.replicate import replicate

            return replicate(options)
        case "analyze":
            from dqlib.cli.analyze import analyze

            return analyze(options)
        case "lessons":
            from dqlib.cli.lessons import lessons

            return lessons(options)
        case _:
            return _init(options)


def _init(options: Namespace) -> int:
    """Copies of the notebooks to edit, and a data file to try."""
    source = shipped("notebooks")
    folder = Path(options.folder)
    for notebook in sorted([*source.glob("*.ipynb"), *source.glob("lessons/*.ipynb")]):
        _write_if_new(folder / notebook.relative_to(source), notebook.read_bytes())
    example = example_data().to_csv(index=False, lineterminator="\n")
    _write_if_new(folder / "example_data.csv", example.encode())
    return 0


def _write_if_new(target: Path, content: bytes) -> None:
    if target.exists() or target.is_symlink():
        print(f"Kept {target}, which exists")
        return
    with atomically(target) as scratch:
        scratch.write_bytes(content)
    print(f"Wrote {target}")


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="dqlib", description=str(dqlib.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=dqlib.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    _replicate_flags(command("replicate", "regenerate the paper's figures and tables"))
    _analyze_flags(command("analyze", "bands, tables and a report for your own data"))
    init = command("init", "copy the notebooks and an example data file; overwrites nothing")
    init.add_argument("folder", metavar="DIR")
    lessons = command("lessons", "make student notebooks, slides and solutions from the lessons")
    _lessons_flags(lessons)
    for name in ("replicate", "analyze", "lessons"):
        commands.choices[name].add_argument(
            "--overwrite",
            action="store_true",
            help="also replace files that dqlib did not write, or that were changed since",
        )
    return parser


def _replicate_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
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


def _lessons_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="build/lessons", metavar="DIR", help="default: build/lessons")
    add("--source", metavar="DIR", help="your edited lessons (default: those that come with dqlib)")


def _analyze_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R; also inside .gz or .zip",
    )
    add("--out", required=True, metavar="DIR", help="where the results go")
    _question(parser.add_argument_group("what to compare").add_argument)
    _strategies(parser.add_argument_group("before and after, cutoffs, and durations").add_argument)
    _design(parser.add_argument_group("how the sample was drawn").add_argument)
    _inference(parser.add_argument_group("the model and the bands").add_argument)
    _reading(parser.add_argument_group("how to read the file").add_argument)


def _question(add: Add) -> None:
    add("--outcome", required=True, metavar="Y", help="a count, score, amount or ordered answer")
    add("--unit", help="of the outcome, for the report: dollars")
    add(
        *("--label", "--labels"),
        dest="label",
        action="append",
        metavar="NAME=WORDS",
        help="what to call a column or a group: --label 'mdvis=doctor visits'; repeat it for more",
    )
    add(
        "--order",
        action="append",
        metavar="[COLUMN=]LOW,...,HIGH",
        help="the categories of the outcome, or of a column: --order poor,fair,good; put one "
        """that holds a comma in quotes: --order 'No,"Yes, often"'""",
    )
    add("--group", "--treatment", metavar="G", help="the groups to compare")
    add("--baseline", metavar="VALUE", help="the group that is subtracted (default: the first)")
    add("--covariates", metavar="F", help="a formula, run as code, or a list: '[age, home town]'")
    add("--over", metavar="VALUE", help="the effect on this group, such as the treated")
    add("--by", metavar="S", help="compare the groups in each subgroup of this column")
    add("--reference", metavar="VALUE", help="decompose the gap, with this reference group")
    add(
        "--shift", action="append", metavar="COLUMN=AMOUNT", help="the effect of moving a covariate"
    )
    add("--instrument", metavar="Z", help="the effect of the group on compliers")
    add(
        "--subset",
        action="append",
        metavar="COLUMN=VALUE,...",
        help="analyse only these rows, and keep the design whole: --subset race=White,Black or "
        '--subset "age>=65"; repeat it for more conditions',
    )
    add(
        "--analysis",
        help="quantiles, quantile_effect, decompose, shift_effect, complier_effect, did_effect, "
        "staggered_effect, discontinuity_effect or duration_effect (default: what the other "
        "options call for)",
    )


def _strategies(add: Add) -> None:
    add("--period", metavar="T", help="difference-in-differences, with --group, over these periods")
    add("--before", metavar="VALUE", help="a period without the treatment (default: last but one)")
    add("--after", metavar="VALUE", help="a period with the treatment (default: the last)")
    add(
        "--treated",
        metavar="VALUE",
        help="the treated group, or side of the cutoff: above (default), below",
    )
    add(
        "--adopted", metavar="A", help="staggered adoption, with --period: the first treated period"
    )
    add("--controls", help="of staggered adoption: never (default) or not_yet")
    add("--running", metavar="X", help="a discontinuity in this score; fuzzy with --treatment")
    add("--cutoff", help="the score or the date at which the assignment changes")
    add("--bandwidth", help="how far from the cutoff rows are used (default: chosen from the data)")
    add("--event", metavar="E", help="censored durations: 1 where the spell ended, and else 0")
    add("--entry", metavar="START", help="the time after which a row is at risk")
    add("--ended", metavar="VALUE,...", help="the values of --event that mean ended (default: 1)")


def _design(add: Add) -> None:
    add("--weights", metavar="W", help="the sampling weights")
    add("--frequencies", metavar="N", help="how many observations each row stands for")
    add("--cluster", metavar="C", help="the column that names a cluster, or several: school,class")
    add("--strata", metavar="S", help="the strata, in which the clusters are nested")
    add("--lonely", help="a stratum with one cluster: raise (default) or adjust")
    add(
        "--replicates",
        metavar="COLUMNS",
        help="replicate weights: a list, or a regular expression such as 'PWGTP[0-9]+'",
    )
    add(
        "--replicate-kind",
        metavar="KIND",
        help="bootstrap, jk1, jk2, brr, fay, sdr, or the factor on the sum of squares",
    )
    add("--fay", type=float, help="Fay's factor, with --replicate-kind fay (default: 0.5)")


def _inference(add: Add) -> None:
    add(
        "--inference",
        help="paper (the published method; the default but with --adopted) or refined",
    )
    add("--adjustment", help="for covariates: regression (default) or doubly_robust")
    add("--model", help="logit (default), probit, cloglog, cauchit, linear, poisson_link, poisson")
    add("--level", type=float, help="default: 0.95")
    add("--quantile-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="default: 0.05 0.95")
    add("--bootstrap", help="bayesian (default), empirical, multiplier or jackknife")
    add("--draws", type=int, metavar="B", help="default: 1000")
    add("--seed", type=int, metavar="S", help="default: drawn, and recorded")
    add("--thresholds", help="a count, or a list: '[0, 1, 2]'")
    add("--support", help="auto (default), integers, observed, continuous, or a list")
    add("--shape", help="rearrange (default), isotonic, intersect, or a number from 0 to 1")
    add("--overlap", help="raise (default), drop or trim")
    add("--jobs", type=int, dest="n_jobs", metavar="N", help="cores to use (default: all)")


def _reading(add: Add) -> None:
    add(
        "--missing",
        action="append",
        metavar="[COLUMN=]CODE,...",
        help="codes or labels that mean no answer: --missing income=-9,-8 or --missing Refused, "
        "and for negative codes in every column --missing=-9,-8; repeat it for more columns",
    )
    add(
        "--recode",
        action="append",
        metavar="COLUMN=OLD:NEW,...",
        help="new values for codes or labels: --recode days=88:0; repeat it for more columns",
    )
    add("--header", type=int, metavar="LINE", help="the line with the column names")
    add("--skip", type=int, metavar="N", help="the lines below the header that are not data")
    add("--columns", metavar="LIST", help="read only these (default: those that the analysis uses)")
    add("--encoding", help="of the file's text, such as cp1250")
    add("--delimiter", help="of a text file")
    add("--decimal", help="the decimal mark: . or ,")
    add("--table", help="the sheet of a workbook, a table of an .rda or .xpt, a file in a .zip")
    add(
        "--no-labels",
        dest="labels",
        action="store_false",
        default=None,
        help="keep the codes of a Stata, SPSS, SAS or R file",
    )
