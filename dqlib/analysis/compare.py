"""The comparison of two fits on the same draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.algorithm import critical_value, in_range, maximal_t, robust_standard_error
from dqlib.bands.hypotheses import p_value
from dqlib.bands.precision import t_critical_value
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.errors import InputError, listing
from dqlib.notes import Note, warn
from dqlib.result import Result
from dqlib.sample.sampling import MERGE_FROM

Draws = Mapping[Any, Array]
SAME_DRAWS = (
    "Give both the same rows in the same order, and the same seed, draws, bootstrap, subset and "
    "design (cluster, strata, replicates)."
)
#: Unrelated draws have a correlation within so many of its standard errors.
BY_CHANCE = 3


def compare(fit_a: Result, fit_b: Result) -> pd.DataFrame:
    """Test whether two models give the same distribution functions on the same data.

    Use it to test a restrictive model, such as Poisson regression, against a flexible one. The
    test takes the largest t-statistic of the difference between the two fits.

    Parameters
    ----------
    fit_a, fit_b : Result
        Fits with the same rows in the same order, and the same thresholds, clusters and seed, so
        that their bootstrap draws are paired. The test has the level of `fit_a`, and runs over the
        thresholds that lie in its quantile range under either fit.

    Returns
    -------
    DataFrame
        The columns `distribution`, `statistic`, `critical_value`, `reject` and `p_value`, with a
        row for each distribution and, if there are several, a last one for them "jointly".

    Examples
    --------
    >>> import warnings, dqlib as dq
    >>> data = dq.example_data()
    >>> same = {"covariates": "health", "draws": 200, "seed": 1}
    >>> flexible = dq.quantile_effect(data, "visits", "deductible", **same)
    >>> with warnings.catch_warnings(action="ignore"):  # the model's own check fails too
    ...     poisson = dq.quantile_effect(data, "visits", "deductible", model="poisson", **same)
    >>> dq.compare(flexible, poisson)[["distribution", "reject"]]
      distribution  reject
    0           no    True
    1          yes    True
    2      jointly    True
    """
    _check_comparable(fit_a, fit_b)
    a, b = _paired_draws(fit_a, fit_b)
    tests = [(key, *_largest_gap(fit_a, fit_b, key, a[key] - b[key])) for key in fit_a.estimates]
    if len(tests) > 1:
        _, statistics, maxima = zip(*tests, strict=True)
        tests.append(("jointly", max(statistics), np.max(maxima, axis=0)))
    df = _df(fit_a, fit_b)
    return pd.DataFrame([_decide(*test, level=fit_a.level, df=df) for test in tests])


def _df(*fits: Result) -> float:
    """Only refined inference allows for standard errors that rest on few clusters."""
    refined = [fit for fit in fits if fit.inference == "refined"]
    return min(
        (s.df for fit in refined for s in fit.record.structure.sizes.values()), default=np.inf
    )


def _largest_gap(fit_a: Result, fit_b: Result, key: Any, gaps: Array) -> tuple[float, Array]:
    """The largest t-statistic of one distribution's gap, in the sample and in each draw."""
    a, b = fit_a.estimates[key], fit_b.estimates[key]
    relevant = in_range(a, fit_a.quantile_range) | in_range(b, fit_a.quantile_range)
    errors = robust_standard_error(gaps)
    statistic = maximal_t((a - b)[None], errors, relevant)[0]
    if (np.abs(a - b)[relevant & (errors <= TOLERANCE)] > 1e-6).any():
        statistic = np.inf  # a gap that no draw disturbs
    return statistic, maximal_t(gaps - (a - b), errors, relevant)


def _decide(key: Any, statistic: float, maxima: Array, level: float, df: float) -> dict[str, Any]:
    def critical(level: float) -> float:
        return t_critical_value(float(critical_value(maxima, level)), df)

    def rejects_at(level: float) -> bool:
        return bool(statistic > critical(level))

    return {
        "distribution": key,
        "statistic": statistic,
        "critical_value": critical(level),
        "reject": rejects_at(level),
        "p_value": p_value(rejects_at, level, len(maxima)),
    }


def _check_comparable(a: Result, b: Result) -> None:
    if not (isinstance(a, Result) and isinstance(b, Result)):
        raise InputError("compare takes two results of dqlib's analyses or of from_draws.")
    if set(a.estimates) != set(b.estimates):
        raise InputError(
            f"The fits have other distributions: {listing(a.estimates)} and {listing(b.estimates)}."
        )
    if not np.array_equal(a.thresholds, b.thresholds):
        raise InputError("The fits have other thresholds; give both the same thresholds=.")
    if a.n_draws != b.n_draws:
        raise InputError(f"The fits are not on the same bootstrap draws. {SAME_DRAWS}")


def _paired_draws(a: Result, b: Result) -> tuple[Draws, Draws]:
    """Draws of both fits that come from the same weights for the same rows."""
    draws: tuple[Draws, Draws] = a.draws, b.draws
    if len({a.record.provenance.fingerprint, b.record.provenance.fingerprint} - {None}) > 1:
        (draws_a, fingerprint_a), (draws_b, fingerprint_b) = map(_by_row, (a, b))
        if fingerprint_a != fingerprint_b:
            raise InputError(
                f"The fits are not on the same bootstrap draws. {SAME_DRAWS}{_on_merging(a, b)}"
            )
        draws = draws_a, draws_b
    if not _have_the_same_outcomes(a, b) and not _are_correlated(*draws):
        warn(
            Note(
                "unpaired-draws",
                "The draws of the two fits are unrelated. If the fits are on the same people, "
                "their draws are not paired, and the test misses real differences. Each draw of "
                "both must come from the same bootstrap sample.",
            )
        )
    return draws


def _by_row(fit: Result) -> tuple[Draws, str | None]:
    """The draws, and their fingerprint, with a weight for each row where the fit merged rows."""
    origin = fit.record.origin
    if origin is None or origin.redraw is None:
        return fit.draws, fit.record.provenance.fingerprint
    draws, bootstrap = origin.redraw()
    return draws, bootstrap.fingerprint(origin.sample.rows, origin.sample.order)


def _on_merging(*fits: Result) -> str:
    if all(fit.record.origin or (fit.n_obs or 0) < MERGE_FROM for fit in fits):
        return ""
    return (
        f" From {MERGE_FROM:,} rows on, a fit without covariates shares its draws among equal "
        "rows. "
        "To compare it with another model, fit it again in place of loading it."
    )


def _have_the_same_outcomes(a: Result, b: Result) -> bool:
    """Whether the fits are known to. The same values in another order are refused."""
    ours, theirs = a.record.provenance.checksums, b.record.provenance.checksums
    shared = [name for name in ours if name in theirs and ours[name][0] == theirs[name][0]]
    if reordered := [name for name in shared if ours[name][1] != theirs[name][1]]:
        raise InputError(
            f"The fits are not on the same bootstrap draws: they have the values of "
            f"{listing(reordered)} in another order. {SAME_DRAWS}"
        )
    return a.record.structure.scale.outcome in shared


def _are_correlated(a: Draws, b: Draws) -> bool:
    """Whether the draws of any distribution, averaged over the thresholds, move together."""
    for key in a:
        first, second = (draws[key].mean(axis=1) for draws in (a, b))
        if min(first.std(), second.std()) <= TOLERANCE:
            return True  # one fit has no error, so there is nothing to pair
        if abs(np.corrcoef(first, second)[0, 1]) > min(BY_CHANCE / np.sqrt(len(first)), 0.5):
            return True
    return False
