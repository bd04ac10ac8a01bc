"""Record what a release does, in the folder of its name. Put its checkout first on the path:

    PYTHONPATH=CHECKOUT python -P tests/release/freeze.py RELEASE

A new release first needs an entry in `calls.ADDED`, with the calls that it makes possible.
A deliberate correction rewrites the records that it changes, and nothing else. Name the fits or
saved files, and the parts of their records:

    python tests/release/freeze.py RELEASE --fits "NAME OF A FIT" ... --parts averages ...
"""

import argparse
import dataclasses
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import dqlib as dq

HERE = Path(__file__).parent
CHECKOUT = Path(dq.__file__).parents[1]
sys.path.append(str(HERE.parent))

from release import calls, fits, readings, surface  # noqa: E402


def read(release, kind):
    return json.loads((HERE / release / f"{kind}.json").read_text())


def write(release, kind, content):
    if lines := [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]:
        (HERE / release).mkdir(exist_ok=True)
        (HERE / release / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def earlier(release):
    releases = list(calls.ADDED)
    return releases[: releases.index(release)]


def new_numbers(release):
    """The numbers of every call that the release can make, less those recorded before it."""
    names = [name for each in [*earlier(release), release] for name in calls.ADDED[each]]
    found = {name: dict(fits.numbers(name)) for name in names}
    for before in earlier(release):
        for name, recorded in read(before, "fits").items():
            found[name] = {key: found[name][key] for key in found[name] if key not in recorded}
    return found


def is_promised(kind, member):
    """Whether the release's reference promises a member. With no promises, it promised them all."""
    if member.startswith("_"):
        return False
    reference = (CHECKOUT / "docs" / "reference.md").read_text("utf-8")
    if tables := re.findall(r"(?m)^\| Member of a .*\n((?:\|.*\n)+)", reference):
        first_cells = " ".join(re.findall(r"(?m)^\| (.*?) \|", "".join(tables)))
        return member in re.findall(r"`(\w+)[(`]", first_cells)
    if "## What a release promises" not in reference:
        return True
    if kind == "result":
        return member not in _names_after("The public members of a `dq.Result`, except", reference)
    return member in _names_after("A band's", reference)


def _names_after(opening, reference):
    """The names in the one item of a list that has this opening."""
    (item,) = re.findall(rf"(?m)^- {re.escape(opening)}(.*(?:\n  .*)*)", reference)
    return re.findall(r"`(\w+)`", item)


def members():
    """Each promised member of what users are handed, with its signature if it is a function."""
    found = {}
    for kind, example in surface.examples().items():
        promised = [name for name in dir(example) if is_promised(kind, name)]
        for name in dq.__all__ if example is dq else promised:
            member = getattr(example, name)
            found[f"{kind}.{name}"] = surface.signature(member) if inspect.isroutine(member) else []

    if "seed" not in inspect.signature(dq.quantiles).parameters:
        from dqlib.estimation.options import Options  # d5f2c7c took these as **options

        shared = [[f.name, "KEYWORD_ONLY", repr(f.default)] for f in dataclasses.fields(Options)]
        for estimand in calls.ESTIMANDS:
            found[f"dq.{estimand}"] += shared
    return found


def notebooks(release):
    """The code of each notebook, unless an earlier release had the very same."""
    folder = CHECKOUT / "notebooks"
    paths = sorted(folder.rglob("*.ipynb"))
    found = {path.relative_to(folder).as_posix(): surface.code_cells(path) for path in paths}
    known = [cells for before in earlier(release) for cells in read(before, "notebooks").values()]
    return {name: cells for name, cells in found.items() if cells not in known}


def tables(release):
    with tempfile.TemporaryDirectory() as folder:
        readings.write_files(Path(folder))
        return {
            f"{file} {options}": {
                "call": [file, options],
                "gives": readings.table(Path(folder), file, options),
            }
            for file, options in readings.ADDED.get(release, [])
        }


def saved_files(release):
    """Save some results, and return what each shows when it is opened."""
    found = {}
    for name, call in calls.SAVED.get(release, {}).items():
        path = HERE / release / f"{name}.dq"
        path.parent.mkdir(exist_ok=True)
        calls.run(call, draws=39).save(path)
        found[path.name] = fits.contents(path)
    return found


def freeze(release):
    compared = calls.COMPARED.get(release, [])
    write(release, "fits", new_numbers(release))
    write(release, "comparisons", {name: fits.comparison(name) for name in compared})
    write(release, "saved", saved_files(release))
    write(release, "readings", tables(release))
    write(release, "members", members())
    write(release, "flags", surface.flags())
    write(release, "notebooks", notebooks(release))


def correct(release, names, parts):
    """Record these `parts` anew: of the named fits and saved files, or of all that have them."""
    current = {"fits": fits.numbers, "saved": lambda name: fits.contents(HERE / release / name)}
    for kind, now in current.items():
        frozen = read(release, kind) if (HERE / release / f"{kind}.json").exists() else {}
        for name, recorded in frozen.items():
            if name in (names or frozen):
                recorded |= {part: now(name)[part] for part in parts if part in recorded}
        write(release, kind, frozen)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", choices=calls.ADDED)
    parser.add_argument("--fits", nargs="+")
    parser.add_argument("--parts", nargs="+")
    given = parser.parse_args()
    if given.parts:
        correct(given.release, given.fits, given.parts)
    elif given.fits:
        parser.error("--fits needs --parts")
    else:
        freeze(given.release)
