"""Rerun a study, or some of its families of designs, and store the results in tables/.

python tools/store_study.py refined clusters weights
"""

import argparse

from dqlib.files.shipped import shipped
from dqlib.study import run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=run.STUDIES)
    parser.add_argument("families", nargs="*", help="default: all")
    parser.add_argument("--replications", type=int, default=run.REPLICATIONS)
    parser.add_argument("--jobs", type=int, dest="n_jobs", help="cores to use (default: all)")
    run.store(shipped("tables"), **vars(parser.parse_args()))
