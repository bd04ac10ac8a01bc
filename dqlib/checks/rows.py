"""Whether the rows are what they seem: none lost on one side alone, and none there twice."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd
from scipy import special

from dqlib.bands.steps import Array
from dqlib.errors import native
from dqlib.names import fold
from dqlib.notes import Note
from dqlib.sample import columns, times
from dqlib.sample.rows import Request, Sample, combinations, is_missing, table_counts
from dqlib.sample.subset import Subset

#: Two shares of lost rows are very different if they are so far apart, and chance gives such a
#: gap between any two cells less often than this.
APART, CHANCE = 0.1, 0.005
#: The columns in which mice, SPSS, SAS and Stata number the imputations.
IMPUTATION_NAMES = (".imp", "imputation_", "_imputation_", "_mi_m")
MOST_COPIES = 101
#: Copies agree in this share, at least, of the rows in which chance would have them differ.
AGREEMENT = 0.5
#: The fewest rows of a copy that can show that, and the most that are compared.
FEWEST_COMPARED, MOST_COMPARED = 50, 1000


def row_cautions(request: Request, sample: Sample, sides: Sequence[pd.Series]) -> Iterator[Note]:
    """`sides` are columns of the table that also divide the rows, beside the groups."""
    return chain(_lost_rows(request, sample, sides), _dropouts(sample), _copies(request, sample))


def _lost_rows(request: Request, sample: Sample, sides: Sequence[pd.Series]) -> Iterator[Note]:
    if not any(reason.startswith("missing") for reason in sample.dropped):
        return
    table = pd.concat([columns.find(request.data, name, "used") for name in sample.frame], axis=1)
    missing = is_missing(table)
    counts = table_counts(request)
    counts = np.ones(len(table)) if counts is None else counts
    is_wanted = (counts > 0) & ~np.any([*request.left_out.values()], axis=0)
    if request.subset is not None:
        is_wanted &= Subset.of(request.data, request.subset).rows
    if request.weights is not None:  # a row without a weight was never in the sample
        weights = pd.to_numeric(columns.find(table, request.weights, "weights"), errors="coerce")
        is_wanted &= weights.to_numpy(dtype=float, na_value=0) > 0
    groups = table[[sample.groups[role].name for role in request.roles.groups]]
    for name in groups:  # a period that is not compared is no cell
        is_wanted &= groups[name].isin(sample.frame[name].unique()).to_numpy(dtype=bool)
    unit = np.arange(len(table))
    if request.clusters:
        unit = combinations(table[[columns.find(table, x, "used").name for x in request.clusters]])
    for split in [side.to_frame() for side in sides] + [groups] * bool(request.roles.groups):
        rows = np.flatnonzero(is_wanted & split.notna().all(axis=1).to_numpy())
        is_lost = missing.iloc[rows].any(axis=1).to_numpy()
        clusters = unit[rows] if request.clusters else None
        if told := _unequal_losses(split.iloc[rows], is_lost, counts[rows], clusters):
            yield Note(
                "lost-rows",
                f"Rows with a missing {missing.iloc[rows].sum().idxmax()!r} or another missing "
                f"value were dropped very unevenly: {told}. Those that remain may not be "
                "comparable. Find out why the values are missing. A censored duration needs the "
                "time at which it was last seen; for other values, impute them and use pool.",
            )
            return


def _dropouts(sample: Sample) -> Iterator[Note]:
    """In a panel, the units that are not there in every period."""
    periods = sample.groups.get("period")
    if periods is None or sample.clusters is None:
        return
    groups = next(iter(sample.groups.values()))
    unit = sample.clusters * len(groups.keys) + groups.codes
    seen = np.unique(unit * len(periods.keys) + periods.codes) // len(periods.keys)
    units, n_periods = np.unique(seen, return_counts=True)
    is_absent = n_periods < np.count_nonzero(np.bincount(periods.codes))
    split = pd.DataFrame({groups.name: np.array(groups.keys, object)[units % len(groups.keys)]})
    if told := _unequal_losses(split, is_absent, np.ones(len(units))):
        yield Note(
            "dropout",
            f"The clusters that are missing in a period are a very different share of the groups: "
            f"{told}. A group then changes by who is in it, which can pass for an effect. Keep "
            "the clusters that are there in every period, and say who left.",
        )


def _unequal_losses(
    split: pd.DataFrame, is_lost: Array, counts: Array, clusters: Array | None = None
) -> str:
    """The losses of the two cells that differ most clearly, if they are very different."""
    if not is_lost.any():
        return ""
    cell = combinations(split.astype(str) if split.dtypes.eq(object).any() else split)
    totals, lost = np.bincount(cell, counts), np.bincount(cell, counts * is_lost)
    shares, usual = lost / totals, lost.sum() / totals.sum()
    variances = usual * (1 - usual) / totals
    if clusters is not None:  # whole schools can be missing
        pair = pd.factorize((clusters + 1) * len(totals) + cell)[0]
        sums = np.bincount(pair, counts * (is_lost - usual))[pair] * counts * (is_lost - usual)
        variances = np.maximum(variances, np.bincount(cell, sums) / totals**2)
    gaps = shares[:, None] - shares
    z = np.where(gaps > APART, gaps / np.sqrt(variances[:, None] + variances + 1e-300), 0)
    if special.ndtr(-z.max()) * len(totals) * max(len(totals) - 1, 1) > CHANCE:
        return ""

    def told(number: int) -> str:
        values = split.iloc[np.argmax(cell == number)].items()
        name = " and ".join(f"{column} = {times.spelled(native(x))}" for column, x in values)
        return f"{lost[number]:,.0f} of {totals[number]:,.0f} with {name}"

    return ", against ".join(map(told, divmod(int(z.argmax()), len(totals))))


def _copies(request: Request, sample: Sample) -> Iterator[Note]:
    for name in imputation_columns(list(request.data.columns)):
        if (count := request.data[name].iloc[sample.rows].nunique()) > 1:
            yield Note(
                "stacked-copies",
                f"The column {name!r} numbers {count} copies of the data, which were analysed as "
                "so many different people. The bands are far too narrow. Analyse each imputation "
                "by itself, and combine the results with pool.",
            )
            return
    if (
        sample.clusters is None
        and sample.frequencies is None
        and (count := _n_copies(request, sample))
    ):
        yield Note(
            "stacked-copies",
            f"The table seems to hold {count} copies of the same rows, one below the other, which "
            "were analysed as so many different people. The bands are then far too narrow. If they "
            "are imputations, analyse each by itself and combine the results with pool. If they "
            "are the same people at several times, give their id as cluster.",
        )


def imputation_columns(names: list[str]) -> list[str]:
    return [name for name in names if fold(name) in IMPUTATION_NAMES]


def _n_copies(request: Request, sample: Sample) -> int:
    """The most blocks of equal length whose rows agree far beyond chance; or 0."""
    total, rows = len(request.data), sample.rows
    some = np.unique(np.linspace(0, len(rows) - 1, MOST_COMPARED).astype(int))

    def agreement(lag: int) -> Array:
        """For some rows of the sample, whether the row so much further down is like them."""
        twin = np.minimum(np.searchsorted(rows, rows[some] + lag), len(rows) - 1)
        is_there = rows[twin] == rows[some] + lag
        parts = [sample.outcome, *(groups.codes for groups in sample.groups.values())]
        return np.asarray(np.all([x[some] == x[twin] for x in parts], axis=0)[is_there])

    for count in range(min(MOST_COPIES, total // FEWEST_COMPARED), 1, -1):
        if total % count or len(alike := agreement(total // count)) < FEWEST_COMPARED:
            continue
        if alike.mean() < AGREEMENT:
            continue
        # A sorted table, or one with a short pattern, also agrees at the lags nearby.
        chance = max(agreement(total // count - step).mean() for step in range(1, 13))
        excess = alike.mean() - chance
        if excess > AGREEMENT * (1 - chance) and excess**2 * len(alike) > 25 * chance * (
            1 - chance
        ):
            return count
    return 0
