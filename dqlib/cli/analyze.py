"""`dqlib analyze`: the template notebook on a user's file."""

import warnings
from argparse import Namespace
from pathlib import Path

from dqlib.cli import pages
from dqlib.cli.execute import execute, publish, staging
from dqlib.errors import InputError
from dqlib.files.shipped import shipped
from dqlib.files.write import write_text
from dqlib.notebook import own_data

#: The tags of the cells that tell how to fill in the template, which its page does not need.
SETTINGS = {"instructions", "parameters", "injected-parameters"}


def analyze(options: Namespace) -> int:
    template, out, file = shipped("notebooks/own_data.ipynb"), Path(options.out), Path(options.file)
    reading = {k: getattr(options, k) for k in own_data.READING if getattr(options, k) is not None}
    parameters = {name: getattr(options, name) for name in own_data.PARAMETERS}

    # Every mistake shows here, before a kernel starts. The notebook repeats the warnings.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimand, arguments = own_data.choose(parameters)
        data = own_data.put_in_order(own_data.read(file, reading), options.outcome, options.order)
        own_data.Description.of(data, estimand, arguments)

    with staging(out) as stage:
        parameters |= {
            "file": str(file),
            "reading": reading,
            "order": options.order,
            "out": str(stage),
        }
        notebook = execute(template, stage / "analysis.ipynb", parameters, shown={"out": str(out)})
        write_text(stage / "analysis.html", pages.notebook_page(notebook, hide=SETTINGS))
        moves = {path: out / path.name for path in sorted(stage.iterdir())}
        if any(target.exists() and target.samefile(file) for target in moves.values()):
            raise InputError(f"An output would replace the data file {file}; choose another --out.")
        publish(moves)
    print(*(f"Wrote {target}" for target in moves.values()), sep="\n")
    print(f"Open {out / 'analysis.html'}")
    return 0
