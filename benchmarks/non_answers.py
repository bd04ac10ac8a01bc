"""python -m benchmarks.non_answers: the figures on non-answers in docs/evidence.md.

Columns are simulated without codes, to count false alarms, and with codes, to count those found.
The last lines count the false alarms of the warning that a table looks aggregated.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from dqlib.bands.steps import Array
from dqlib.sample.non_answers import suspect_codes
from dqlib.sample.rows import Request, Roles
from dqlib.sample.sampling import weight_cautions

COLUMNS, SIZES, CODED_SHARE = 400, (100, 1000, 10_000), 0.03
Draw = Callable[[np.random.Generator, int], Array]


def _scale(rng: np.random.Generator, rows: int) -> Array:
    points = int(rng.choice([3, 4, 5, 7]))
    return 1 + rng.choice(points, rows, p=rng.dirichlet(np.full(points, 3)))


def _change(rng: np.random.Generator, rows: int) -> Array:
    return rng.poisson(rng.uniform(0.5, 4), rows) - rng.poisson(rng.uniform(0.5, 4), rows)


#: Each kind of column, whose parameters are drawn anew each time, and the codes that it may get.
KINDS: dict[str, tuple[Draw, list[int]]] = {
    "Poisson count": (lambda rng, n: rng.poisson(rng.uniform(0.3, 8), n), [-1, -9, 99]),
    "Long-tailed count": (
        lambda rng, n: rng.negative_binomial(0.7, rng.uniform(0.08, 0.5), n),
        [-1, -9, 999],
    ),
    "Rating scale": (_scale, [-1, -9, 9, 99]),
    "Age": (
        lambda rng, n: np.round(18 + 72 * rng.beta(1.3, rng.uniform(1.5, 3), n)),
        [-9, 99, 999],
    ),
    "Test score": (lambda rng, n: np.round(rng.normal(100, rng.uniform(8, 20), n)), [-4, -9, 999]),
    "Income": (lambda rng, n: np.round(rng.lognormal(rng.uniform(6, 11), 0.8, n)), [-9, 9_999_999]),
    "Change in a count": (_change, [-99, 99]),
    "Temperature": (lambda rng, n: np.round(rng.normal(rng.uniform(5, 25), 8, n)), [-99, 999]),
    "Standard score": (lambda rng, n: np.round(rng.normal(size=n), 2), [-9, -99, 99]),
}


def flagged(column: Array) -> Array:
    values, counts = np.unique(column.astype(float), return_counts=True)
    return np.asarray(values[suspect_codes(values, counts)])


def rates(draw: Draw, codes: list[int], rows: int, rng: np.random.Generator) -> tuple[float, float]:
    """The shares of columns with a false alarm, and of those with a code in which it is found."""
    alarms = found = 0
    for _ in range(COLUMNS):
        column, code = draw(rng, rows), rng.choice(codes)
        alarms += len(flagged(column)) > 0
        column[: round(CODED_SHARE * rows)] = code
        found += code in flagged(column)
    return alarms / COLUMNS, found / COLUMNS


def is_taken_for_a_table(size: int, rng: np.random.Generator) -> bool:
    """People in two groups, with a rating from 1 to 5 and sampling weights that are whole."""
    weights = rng.integers(20, 200, size)
    people = {"y": rng.binomial(4, 0.5, size) + 1, "g": np.arange(size) % 2, "w": weights}
    roles = Roles(groups={"group": "g"})
    request = Request(data=pd.DataFrame(people), outcome="y", roles=roles, weights="w")
    return bool(weight_cautions(request, request.sample))


def main(seed: int) -> None:
    rng = np.random.default_rng(seed)
    sizes = " / ".join(f"{size:,}" for size in SIZES)
    print(f"| Column | Codes | False alarms, % ({sizes} rows) | Found, % |\n|---|---|---|---|")
    for name, (draw, codes) in KINDS.items():
        measured = 100 * np.array([rates(draw, codes, size, rng) for size in SIZES])
        alarms, found = (" / ".join(f"{rate:.0f}" for rate in each) for each in measured.T)
        print(f"| {name} | {', '.join(map(str, codes))} | {alarms} | {found} |")
    for size in (10, 30, 100):
        share = np.mean([is_taken_for_a_table(size, rng) for _ in range(COLUMNS)])
        print(f"{size} weighted people are taken for a table of counts in {share:.1%} of samples.")


if __name__ == "__main__":
    main(seed=int(sys.argv[1]) if sys.argv[1:] else 1)
