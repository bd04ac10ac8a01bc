"""`dqlib analyze`: the template notebook on a user's file."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from dqlib.cli import pages
from dqlib.cli.execute import execute
from dqlib.errors import InferenceWarning, InputError
from dqlib.files.ownership import check_replaceable, deliver
from dqlib.files.publish import staging
from dqlib.files.shipped import shipped
from dqlib.files.write import write_text
from dqlib.notebook import outputs, own_data
from dqlib.notebook.analyses import rehearse
from dqlib.sample.flags import from_flags
from dqlib.words.labels import check_labels

#: The tags of the cells that fill in and run the template, which its page does not need.
SETTINGS = {"instructions", "parameters", "injected-parameters", "analysis"}
PAGES = ("analysis.html", "analysis.ipynb")
REMEDIES = ("missing", "recode", "order")


def analyze(options: Namespace) -> int:
    out = Path(options.out)
    parameters = _parameters(vars(options))
    # Every mistake shows here, before a kernel starts. The notebook repeats the warnings.
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        parameters["columns"] = _rehearse(parameters)
    targets = [out / name for name in sorted([*PAGES, *outputs.NAMES])]
    if any(target.exists() and target.samefile(options.file) for target in targets):
        raise InputError(
            f"An output would replace the data file {options.file}; choose another --out."
        )
    signs = [[out / name for name in (*PAGES, *outputs.IN_EVERY_RELEASE)]]
    if not options.overwrite:
        check_replaceable(targets, signs)
    with staging(out) as stage:
        notebook = execute(
            shipped("notebooks/own_data.ipynb"),
            stage / "analysis.ipynb",
            parameters | {"out": str(stage)},
            shown={"out": str(out)},
        )
        write_text(stage / "analysis.html", pages.notebook_page(notebook, hide=SETTINGS))
        deliver(stage, out, overwrite=options.overwrite, signs=signs)
    print(*(f"Wrote {target}" for target in targets), sep="\n")
    print(f"Open {out / 'analysis.html'}")
    return 0


def _parameters(flags: dict[str, Any]) -> dict[str, Any]:
    """The template's parameters."""
    names = [*own_data.PARAMETERS, *own_data.FURTHER, "file", "unit", "skip", "columns"]
    return {name: flags[name] for name in (*names, *own_data.STRATEGIES, *own_data.EXTENSIONS)} | {
        **{name: flags[name] and from_flags(flags[name], name) for name in REMEDIES},
        "labels": own_data.labels_from(flags["label"]),
        "reading": {name: flags[name] for name in own_data.READING if flags[name] is not None},
    }


def _rehearse(parameters: dict[str, Any]) -> list[str]:
    """Check the whole request on the data, and give the columns that were read for it."""

    def needed(names: list[str]) -> list[str]:
        return own_data.columns_needed(own_data.choose(parameters, names)[1], names)

    own_data.choose(parameters)  # a large file need not be opened to find these mistakes
    reading = own_data.reading_options(
        parameters["reading"],
        parameters["outcome"],
        **{name: parameters[name] for name in REMEDIES},
        skip=parameters["skip"],
        columns=parameters["columns"] or needed,
    )
    data = own_data.read(parameters["file"], reading)
    analysis = rehearse(data, *own_data.choose(parameters, data.columns))
    names = analysis.record.nameable(analysis.setup.layout.distributions)
    check_labels(parameters["labels"], names)
    return list(data.columns)
