"""python -m benchmarks.national_file: the national ACS file's size, from the CSV to the bands.

The file is synthetic: 3.4 million people with 80 replicate weights, under lower-case names, and a
few weights below zero. Each run is a fresh process, and its memory is that of all its children too.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from benchmarks.meter import measure

ROWS, PIECE, REPLICATES, LIMIT = 3_400_000, 50_000, 80, 8e9
DESIGN = {"weights": "PWGTP", "replicates": "PWGTP[0-9]+", "replicate_kind": "sdr", "seed": 1}
PYTHON = f"""
import sys, dqlib as dq
fit = dq.quantile_effect(dq.read_table(sys.argv[1]), "WKHP", "SEX", **{DESIGN}{{}})
assert fit.n_obs == {ROWS}
"""


def write(path: Path) -> None:
    rng = np.random.default_rng(1)
    weight = np.ceil(rng.lognormal(4.3, 0.7, PIECE))
    signs = linalg.hadamard(128)[rng.integers(1, 128, (2, PIECE)), :REPLICATES]
    factors = 1 + (signs[0] - signs[1]) / 2**1.5 + rng.normal(0, 0.08, (PIECE, REPLICATES))
    people = {
        "agep": rng.integers(16, 95, PIECE),
        "sex": rng.integers(1, 3, PIECE),
        "wkhp": rng.binomial(60, 0.6, PIECE),
        "pwgtp": weight,
        **{f"pwgtp{k + 1}": np.rint(weight * factors[:, k]) for k in range(REPLICATES)},
    }
    header, rows = pd.DataFrame(people).astype(int).to_csv(index=False).encode().split(b"\n", 1)
    with path.open("wb") as stream:
        stream.write(header + b"\n")
        for _ in range(ROWS // PIECE):
            stream.write(rows)


def commands(path: Path) -> dict[str, list[str]]:
    def program(options: str) -> list[str]:
        return ["-c", PYTHON.replace("{}", options), str(path)]

    flags = [f"--{name.replace('_', '-')}={value}" for name, value in DESIGN.items()]
    question = ["--outcome=WKHP", "--group=SEX", f"--out={path.parent / 'out'}"]
    return {
        "`read_table` and `quantile_effect`": program(""),
        "The same with a covariate": program(", covariates='AGEP'"),
        "`dqlib analyze`": ["-m", "dqlib", "analyze", str(path), *question, *flags],
    }


def main() -> None:
    print("| Run | CPU time | Peak memory (limit 8 GB) |\n|---|--:|--:|")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "psam_pus.csv"))
        for name, arguments in commands(path).items():
            command = [sys.executable, *arguments]
            cost = measure(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))
            peaks.append(cost.memory)
            print(f"| {name} | {cost.cpu:.0f} s | {cost.memory / 1e9:.1f} GB |", flush=True)
    if max(peaks) > LIMIT:
        sys.exit("A run passed the limit on memory.")


if __name__ == "__main__":
    main()
