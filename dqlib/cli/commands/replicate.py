"""The flags of `dqlib replicate`."""

from argparse import ArgumentParser, Namespace

PURPOSE = "regenerate the paper's figures and tables"
NOTEBOOKS = ("outcomes", "method", "oregon", "cpp", "simulations", "ecls")


def declare(parser: ArgumentParser) -> None:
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


def run(options: Namespace) -> int:
    from dqlib.cli.replicate import replicate

    return replicate(options)
