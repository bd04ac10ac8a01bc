"""Rerun committed notebooks in place, with their default parameters, for nbval to check.

python tools/refresh_notebooks.py notebooks/oregon.ipynb ...
"""

import os
import sys
from pathlib import Path

from dqlib.cli.execute import execute
from dqlib.files.publish import publish, staging

if __name__ == "__main__":
    os.environ["DQLIB_OFFLINE"] = "1"
    for notebook in map(Path, sys.argv[1:]):
        print(notebook, flush=True)
        with staging(Path("build")) as stage:
            execute(notebook, stage / notebook.name, {}, shown={})
            publish({stage / notebook.name: notebook})
