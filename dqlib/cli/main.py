"""The `dqlib` command."""

import argparse
import io
import signal
import sys
from collections.abc import Sequence

import dqlib
from dqlib.cli.commands import analyze, init, lessons, replicate
from dqlib.errors import InputError, NotebookError

COMMANDS = {"replicate": replicate, "analyze": analyze, "init": init, "lessons": lessons}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dqlib", description=str(dqlib.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=dqlib.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        flags = commands.add_parser(
            name, help=command.PURPOSE, description=command.PURPOSE, allow_abbrev=False
        )
        command.declare(flags)
        flags.set_defaults(run=command.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    # jsonschema would spend seconds on importing this optional grammar, which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(options.run(options))
    except (InputError, NotebookError, OSError) as error:
        print(f"dqlib: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print(f"dqlib: interrupted{interrupt}. Earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)
