"""The replicate weights that an agency publishes with a survey, and their checks."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.steps import Array
from dqlib.errors import InputError, Note, check_size, listing
from dqlib.limits import MAX_WORKING
from dqlib.names import resolve
from dqlib.resampling.replicates import PublishedReplicates
from dqlib.sample import columns
from dqlib.sample.rows import Request, Sample, is_missing

#: With the right scale, a row's weight has a relative variance near 1. Calibration and a finite
#: population move it, but seldom outside this range.
PLAUSIBLE = (0.55, 1.8)


@dataclass(frozen=True, kw_only=True)
class Published:
    """The options `replicates`, `replicate_kind` and `fay`."""

    names: str | list[Any]
    kind: str | float
    fay: float

    def scale(self, count: int) -> float:
        """The s in: variance = s times the sum of the replicates' squared deviations."""
        return _scales(count, self.fay)[self.kind] if isinstance(self.kind, str) else self.kind


def _scales(count: int, fay: float) -> dict[str, float]:
    return {
        "bootstrap": 1 / count,
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "brr": 1 / count,
        "fay": 1 / (count * (1 - fay) ** 2),
        "sdr": 4 / count,
    }


def replicate_columns(available: Iterable[Any], names: str | list[Any]) -> list[Any]:
    """The columns that a list names, or whose whole names match a regular expression."""
    available = list(dict.fromkeys(available))
    if isinstance(names, str):
        found = _matching(available, names)
    else:
        found = [resolve(name, available, "replicates column") for name in names]
    if len(set(found)) < len(found):
        raise InputError("replicates names a column twice; each replicate must count once.")
    if len(found) < 2:
        raise InputError(
            f"replicates={names!r} finds {listing(found) or 'no column'}, but there must be at "
            "least two. Give a list, or a regular expression for the whole name in its own letter "
            f"case, as in 'rw[0-9]+'. The last columns are {listing(available[-4:])}."
        )
    return found


def _matching(available: list[Any], pattern: str) -> list[Any]:
    try:
        return [name for name in available if re.fullmatch(pattern, str(name))]
    except re.error as error:
        raise InputError(f"replicates={pattern!r} is not a regular expression: {error}.") from None


def published_replicates(
    sample: Sample,
    request: Request,
    given: Published,
    *,
    linearised: bool,
    draws: int,
    seed: int | None,
) -> tuple[PublishedReplicates, list[Note]]:
    """The replicates of the sample's rows, and any warning on them."""
    names = replicate_columns(request.data.columns, given.names)
    factors = _factors(sample, request, names)
    scale = given.scale(len(names))
    # Calibration leaves a few negative weights, as in the ACS, and no model can be fitted with
    # those. Smaller changes with a larger scale give the same variance, as in Fay's method.
    stretch = 1 - min(factors.min(), 0)
    doubts = _doubts(factors, sample.weights, given, request.weights)
    if stretch > 1:
        factors = 1 + (factors - 1) / stretch
    replicates = PublishedReplicates(
        scheme="replicate-weight",
        linearised=linearised,
        unit=np.arange(len(sample.rows)),
        n_units=len(sample.rows),
        refits=len(names),
        seed=seed,
        factors=factors,
        scale=scale * stretch**2,
        mixtures=draws,
        full_weights=sample.weights,
    )
    return replicates, [Note("odd-weights", doubt) for doubt in doubts]


def _factors(sample: Sample, request: Request, names: list[Any]) -> Array:
    """Each replicate's weights over the full ones, as (replicates, rows) with a mean of 1."""
    if taken := [name for name in names if name in sample.frame.columns]:
        raise InputError(
            f"replicates includes {listing(taken)}, which has another role in the analysis. Name "
            "the replicate weights alone, as 'PWGTP[0-9]+' does where 'PWGTP.*' does not."
        )
    size = len(names) * len(sample.rows)
    check_size("Replicates x rows", size, MAX_WORKING, "Analyse a subset of the rows.")
    factors = np.empty((len(names), len(sample.rows)))
    for row, name in zip(factors, names, strict=True):
        row[:] = _weights(columns.find(request.data, name, "replicates").iloc[sample.rows])
    if factors.mean() <= 0:
        raise InputError(f"The replicate weights {listing(names, 3)} are not positive on average.")
    factors /= factors.mean() * sample.weights
    return factors


def _weights(column: pd.Series) -> Array:
    missing = is_missing(column.to_frame()).iloc[:, 0]
    if missing.any():
        raise InputError(
            f"The replicate weight {column.name!r} is missing in rows that are analysed: "
            f"{columns.rows_named(column, missing)}. Make it 0 if the replicate leaves them out, "
            "or else leave them out with subset=."
        )
    return columns.as_numbers(column, "replicate weight")


def _doubts(factors: Array, weights: Array, given: Published, full: Any) -> tuple[str, ...]:
    """Signs that the replicates belong to other weights, or are of another kind."""
    count = len(factors)
    shares = weights / weights.sum()
    spread = float(factors.var(axis=0) @ shares)
    offset = float((factors.mean(axis=0) - 1) ** 2 @ shares)
    if offset > (0.1 + 4 / count) * spread + 1e-12:  # by chance it is about spread / count
        centre = "equal weights" if full is None else f"the weights {full!r}"
        return (
            f"The replicate weights are not centred on {centre}, so the bands are wrong. Give "
            "weights= the full-sample weight that they belong to. They must be full weights too: "
            "if they are factors around 1, multiply them by that weight first.",
        )
    total = count * (spread + offset)
    variance = given.scale(count) * total
    if _is_plausible(variance):
        return ()
    fitting = [kind for kind, s in _scales(count, 0.5).items() if _is_plausible(s * total)]
    hint = f" They look like {' or '.join(map(repr, fitting))}." if fitting else ""
    return (
        f"The {count} replicate weights do not look like replicate_kind={given.kind!r}: with it, "
        f"a row's weight has a relative variance of {variance:.2g}, not about 1, and the bands "
        f"may be far too {'narrow' if variance < 1 else 'wide'}.{hint} Check the survey's guide, "
        "and that replicates names all of the columns.",
    )


def _is_plausible(variance: float) -> bool:
    return PLAUSIBLE[0] < variance < PLAUSIBLE[1]
