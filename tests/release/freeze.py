"""Record what a release does, in the folder of its name. Put its checkout first on the path:

    PYTHONPATH=CHECKOUT python -P tests/release/freeze.py RELEASE

A new release first needs an entry in `fits.ADDED`, with the calls that it makes possible.
A deliberate correction rewrites the fits that it changes, and nothing else:

    python tests/release/freeze.py RELEASE "NAME OF A FIT" ...
"""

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
sys.path.append(str(HERE))

import fits  # noqa: E402
import readings  # noqa: E402
import surface  # noqa: E402


def read(release, kind):
    return json.loads((HERE / release / f"{kind}.json").read_text())


def write(release, kind, content):
    if lines := [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]:
        (HERE / release).mkdir(exist_ok=True)
        (HERE / release / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def new_numbers(release):
    """The numbers of every call that the release can make, less those recorded before it."""
    releases = list(fits.ADDED)
    earlier = releases[: releases.index(release)]
    found = {name: dict(fits.numbers(name)) for r in [*earlier, release] for name in fits.ADDED[r]}
    for before in earlier:
        for name, recorded in read(before, "fits").items():
            found[name] = {key: found[name][key] for key in found[name] if key not in recorded}
    return found


def is_promised(member):
    """Whether the release's reference lists a member. One with no such list promised them all."""
    reference = (CHECKOUT / "docs" / "reference.md").read_text("utf-8")
    tables = re.findall(r"(?m)^\| Member of a .*\n((?:\|.*\n)+)", reference)
    if not tables:
        return not member.startswith("_")
    first_cells = " ".join(re.findall(r"(?m)^\| (.*?) \|", "".join(tables)))
    return member in re.findall(r"`(\w+)[(`]", first_cells)


def members():
    """Each public member of what users are handed, with its signature if it is a function."""
    found = {}
    for kind, example in surface.examples().items():
        for name in dq.__all__ if example is dq else filter(is_promised, dir(example)):
            member = getattr(example, name)
            found[f"{kind}.{name}"] = surface.signature(member) if inspect.isroutine(member) else []

    if "seed" not in inspect.signature(dq.quantiles).parameters:
        from dqlib.estimation.options import Options  # d5f2c7c took these as **options

        shared = [[f.name, "KEYWORD_ONLY", repr(f.default)] for f in dataclasses.fields(Options)]
        for estimand in fits.ESTIMANDS:
            found[f"dq.{estimand}"] += shared
    return found


def notebooks():
    folder = CHECKOUT / "notebooks"
    paths = sorted(folder.rglob("*.ipynb"))
    return {path.relative_to(folder).as_posix(): surface.code_cells(path) for path in paths}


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
    for name, call in fits.SAVED.get(release, {}).items():
        path = HERE / release / f"{name}.dq"
        fits.run(call, draws=39).save(path)
        found[path.name] = fits.contents(path)
    return found


def freeze(release):
    compared = fits.COMPARED.get(release, [])
    write(release, "fits", new_numbers(release))
    write(release, "comparisons", {name: fits.comparison(name) for name in compared})
    write(release, "saved", saved_files(release))
    write(release, "readings", tables(release))
    write(release, "members", members())
    write(release, "flags", surface.flags())
    write(release, "notebooks", notebooks())


def correct(release, names):
    frozen = read(release, "fits")
    for name in names:
        frozen[name] = {key: fits.numbers(name)[key] for key in frozen[name]}
    write(release, "fits", frozen)


if __name__ == "__main__":
    release, *corrected = sys.argv[1:]
    if corrected:
        correct(release, corrected)
    else:
        freeze(release)
