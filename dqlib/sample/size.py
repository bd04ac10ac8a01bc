"""How much information stands behind each distribution."""

import numpy as np

from dqlib.bands.steps import Array
from dqlib.errors import InputError
from dqlib.record import Size
from dqlib.sample.bootstrap import Bootstrap
from dqlib.sample.rows import Sample

#: The rows at each end whose weights stand for those of the tail.
OUTERMOST = 10


def measure_groups(sample: Sample, bootstrap: Bootstrap) -> list[tuple[Array, Size]]:
    """The rows and the size of each group that is sampled on its own."""
    return [
        (rows, _measure(sample, bootstrap, name, rows)) for name, rows in sample.by_group().items()
    ]


def _measure(sample: Sample, bootstrap: Bootstrap, name: str, rows: Array) -> Size:
    totals = sample.weights[rows]
    if sample.clusters is not None:
        totals = np.bincount(sample.clusters[rows], totals)
    units = int(np.count_nonzero(totals))
    if units == 1:
        raise InputError(
            f"There is only one cluster in {name}, so its sampling error cannot be estimated."
        )
    effective = float(totals.sum() ** 2 / (totals**2).sum())  # Kish's
    freedom = _freedom(effective, rows=int(rows.sum()))
    return Size(
        group=name,
        units=units,
        clustered=sample.clusters is not None,
        effective=effective,
        df=min(freedom, bootstrap.degrees_of_freedom(rows)),
        tail_rows=_tail_rows(sample.outcome[rows], sample.weights[rows]),
    )


def nth_from_each_end(values: Array, n: int) -> tuple[float, float]:
    """The n-th smallest and the n-th largest value."""
    smallest, largest = np.partition(values, [n - 1, -n])[[n - 1, -n]]
    return float(smallest), float(largest)


def _tail_rows(outcome: Array, weights: Array) -> tuple[float, float]:
    """The total weight over that of a row at the bottom, and at the top."""
    bottom, top = nth_from_each_end(outcome, min(OUTERMOST, len(outcome)))
    low, high = (
        float(weights.sum() / np.average(weights[tail], weights=weights[tail]))
        for tail in (outcome <= bottom, outcome >= top)
    )
    return low, high


def _freedom(effective: float, rows: int) -> float:
    """The degrees of freedom of a variance that is estimated from so many effective units.

    A share of independent and equally weighted rows has a known variance, and so infinitely many.
    Only the noise that clusters and weights add is counted.
    """
    noise = 1 / max(effective - 1, 1) - 1 / max(rows - 1, 1)
    return 1 / noise if noise > 1e-9 else np.inf
