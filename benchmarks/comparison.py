"""Timing cases under this checkout and under a release, by turns, and printing the table."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from benchmarks.everyday import DATA, Case
from benchmarks.meter import Cost, in_fresh_process

#: The baselines, with the default first.
RELEASES = ("4797b2d", "c51928e", "d5f2c7c")
CHECKOUT = Path(__file__).parents[1]

#: A table's cell, from a case, its cost now, and its cost under the release if that has the case.
Column = Callable[[Case, Cost, Cost | None], str]


def times_faster(case: Case, now: Cost, then: Cost | None) -> str:
    return f"{then.wall / now.wall:.2f}" if then else "new"


def target(case: Case, now: Cost, then: Cost | None) -> str:
    return f"{case.target:g}" if case.target else ""


def compare(module: str, purpose: str | None, columns: Mapping[str, Column]) -> None:
    """Print a row for each of the module's `CASES` that the command line asks for."""
    cases: Mapping[str, Case] = importlib.import_module(module).CASES
    options = _arguments(cases, purpose)
    if options.baseline == "d5f2c7c" and any(case.target for case in cases.values()):
        columns = {**columns, "Target": target}
    with tempfile.TemporaryDirectory() as folder:
        release = _unpack(options.baseline, Path(folder))
        print(f"The release is {options.baseline}.\n")
        print(f"| Call | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}", flush=True)
        for name in _present(options.cases or cases, cases):
            case = cases[name]
            roots = [CHECKOUT, release] if options.baseline not in case.not_in else [CHECKOUT]
            turns = [[_cost(root, module, name) for root in roots] for _ in range(options.repeats)]
            now, *then = (min(runs, key=lambda run: run.wall) for runs in zip(*turns, strict=True))
            cells = (column(case, now, then[0] if then else None) for column in columns.values())
            print(f"| {case.title} | {' | '.join(cells)} |", flush=True)


def _arguments(cases: Mapping[str, Case], purpose: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--repeats", type=int, default=1, help="report the best of so many runs")
    parser.add_argument("--baseline", choices=RELEASES, default=RELEASES[0], help="the release")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"unknown cases {sorted(unknown)}; choose from {', '.join(cases)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    return options


def _present(asked: Iterable[str], cases: Mapping[str, Case]) -> Iterator[str]:
    for name in asked:
        if (file := cases[name].file) and not file.exists():
            print(f"Skipped {name}: {file} is not present.")
        else:
            yield name


def _unpack(release: str, folder: Path) -> Path:
    archive, root = folder / "release.tar", folder / "release"
    if subprocess.run(["git", "archive", "-o", archive, release], cwd=CHECKOUT).returncode:
        sys.exit(f"The benchmarks need a git clone that has the commit {release}.")
    shutil.unpack_archive(archive, root)
    shutil.rmtree(root / "benchmarks")  # the cases are this checkout's
    return root


def _cost(root: Path, module: str, name: str) -> Cost:
    """Of a case, with the library that lies in `root`."""
    path = os.pathsep.join([str(root), str(CHECKOUT)])
    environment = os.environ | {"PYTHONPATH": path, "DQLIB_DATA": str(DATA)}
    return in_fresh_process(module, name, cwd=root, env=environment)
