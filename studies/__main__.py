"""Rerun a study, or some of its families of scenarios, and store the results.

python -m studies refined clusters weights
"""

import argparse

from dqlib.study import run
from studies.store import STUDIES, store

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("families", nargs="*", help="default: all")
    parser.add_argument("--replications", type=int, default=run.REPLICATIONS)
    parser.add_argument("--jobs", type=int, dest="n_jobs", help="cores to use (default: all)")
    store(**vars(parser.parse_args()))
