"""The replicate weights that an agency publishes with a survey, and their checks."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.steps import Array
from dqlib.errors import InputError, check_size, listing
from dqlib.limits import MAX_REPLICATED
from dqlib.names import resolve
from dqlib.notes import Note
from dqlib.resampling.replicates import PublishedReplicates, slices
from dqlib.sample import columns
from dqlib.sample.rows import Request, Sample, is_missing

#: With the right scale, a row's weight has a relative variance near 1. Calibration and a finite
#: population move it, but seldom outside this range.
PLAUSIBLE = (0.55, 1.8)
#: A replicate whose total differs from the others' by these factors is doubted, or refused.
ODD, FAR = 3, 20
#: About so many rows of the table are asked whether each column is a replicate.
WITNESSES = 50_000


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
            "least two. Give a list, or a regular expression for the whole name, "
            f"as in 'rw[0-9]+'. The last columns are {listing(available[-4:])}."
        )
    return found


def _matching(available: list[Any], pattern: str) -> list[Any]:
    """Letter case counts only if some names have the pattern's: the ACS comes in both cases."""
    try:
        exact = [name for name in available if re.fullmatch(pattern, str(name))]
        alike = [name for name in available if re.fullmatch(pattern, str(name), re.IGNORECASE)]
        return exact if len(exact) > 1 else alike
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
    doubts = _strangers(request, names) or _doubts(factors, sample.weights, given, request.weights)
    if stretch > 1:
        factors /= stretch  # in place: 1 + (factors - 1) / stretch
        factors += 1 - 1 / stretch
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
        counts=sample.counts,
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
    check_size("Replicates x rows", size, MAX_REPLICATED, "Analyse a subset of the rows.")
    factors = np.empty((len(names), len(sample.rows)))
    for row, name in zip(factors, names, strict=True):
        row[:] = _weights(columns.find(request.data, name, "replicates").iloc[sample.rows])
    if sample.frequencies is not None:
        factors *= sample.frequencies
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


def _strangers(request: Request, names: list[Any]) -> tuple[str, ...]:
    """Refuse a column that cannot be one of the replicates, and doubt one that may not be.

    The whole table is asked, since in a subset one replicate can differ much from the next.
    """
    data = request.data
    some = data.iloc[:: max(len(data) // WITNESSES, 1)]

    def values(name: Any) -> Array:
        column = pd.to_numeric(columns.find(some, name, "replicates"), errors="coerce")
        return np.nan_to_num(column.to_numpy(dtype=float, na_value=0), posinf=0, neginf=0)

    weights = np.array([values(name) for name in names])
    full = np.ones(len(some)) if request.weights is None else values(request.weights)
    with np.errstate(all="ignore"):
        ratios = weights.sum(axis=1) / np.median(weights.sum(axis=1))
        follows = np.nan_to_num(np.corrcoef(full, weights)[0, 1:])
    is_flag = (np.ptp(weights[:, full > 0], axis=1) == 0) if np.ptp(full[full > 0]) else False
    is_far = (ratios > FAR) | (ratios < 1 / FAR)
    is_unrelated = (follows < 0.1) & (np.median(follows) > 0.5) & (len(some) >= 100)
    is_odd = (ratios > ODD) | (ratios < 1 / ODD) | is_unrelated
    refused = is_far | is_flag
    if refused.all() or not (refused.any() or is_odd.any()):
        return ()
    found = list(compress(names, refused if refused.any() else is_odd))
    others = [name for name in names if name not in found]
    message = (
        f"replicates includes {listing(found)}, which is unlike the other replicate weights: it "
        "has another total, or does not follow the full weight. One such column spoils every band. "
        f"If it is a flag or another weight, give {_naming(others, data.columns)}."
    )
    if refused.any():
        raise InputError(message)
    return (message,)


def _naming(names: list[Any], available: Iterable[Any]) -> str:
    """The options that name these columns alone."""
    pattern = re.escape(re.sub(r"\d+$", "", str(names[0]))) + "[0-9]+"
    if _matching(list(available), pattern) != names:
        pattern = "|".join(re.escape(str(name)) for name in names)
    return f"replicates={pattern!r}, or on the command line --replicates {shlex.quote(pattern)}"


def _doubts(factors: Array, weights: Array, given: Published, full: Any) -> tuple[str, ...]:
    """Signs that the replicates belong to other weights, or are of another kind."""
    count = len(factors)
    shares = weights / weights.sum()
    spread = float(sum(factors[:, part].var(axis=0) @ shares[part] for part in slices(factors)))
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
