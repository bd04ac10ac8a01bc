"""The comparison of two fits on the same draws."""

from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.algorithm import critical_value, in_range, maximal_t, robust_standard_error
from dqlib.bands.hypotheses import p_value
from dqlib.bands.precision import t_critical_value
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.errors import InputError, listing
from dqlib.result import Result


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
    >>> import dqlib as dq
    >>> data = dq.example_data()
    >>> same = {"covariates": "health", "draws": 200, "seed": 1}
    >>> flexible = dq.quantile_effect(data, "visits", "deductible", **same)
    >>> poisson = dq.quantile_effect(data, "visits", "deductible", model="poisson", **same)
    >>> dq.compare(flexible, poisson)[["distribution", "reject"]]
      distribution  reject
    0           no    True
    1          yes    True
    2      jointly    True
    """
    _check_comparable(fit_a, fit_b)
    tests = [(key, *_largest_gap(fit_a, fit_b, key)) for key in fit_a.estimates]
    if len(tests) > 1:
        _, statistics, maxima = zip(*tests, strict=True)
        tests.append(("jointly", max(statistics), np.max(maxima, axis=0)))
    freedom = _freedom(fit_a, fit_b)
    return pd.DataFrame([_decide(*test, level=fit_a.level, freedom=freedom) for test in tests])


def _freedom(*fits: Result) -> float:
    """Only refined inference allows for standard errors that rest on few clusters."""
    refined = [fit for fit in fits if fit.inference == "refined"]
    return min((s.df for fit in refined for s in fit.record.sizes.values()), default=np.inf)


def _largest_gap(fit_a: Result, fit_b: Result, key: Any) -> tuple[float, Array]:
    """The largest t-statistic of one distribution's gap, in the sample and in each draw."""
    a, b = fit_a.estimates[key], fit_b.estimates[key]
    relevant = in_range(a, fit_a.quantile_range) | in_range(b, fit_a.quantile_range)
    gaps = fit_a.draws[key] - fit_b.draws[key]
    errors = robust_standard_error(gaps)
    statistic = maximal_t((a - b)[None], errors, relevant)[0]
    if (np.abs(a - b)[relevant & (errors <= TOLERANCE)] > 1e-6).any():
        statistic = np.inf  # a gap that no draw disturbs
    return statistic, maximal_t(gaps - (a - b), errors, relevant)


def _decide(
    key: Any, statistic: float, maxima: Array, level: float, freedom: float
) -> dict[str, Any]:
    def critical(level: float) -> float:
        return t_critical_value(float(critical_value(maxima, level)), freedom)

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
        raise InputError("compare takes two results of dqlib's estimands or of from_draws.")
    if set(a.estimates) != set(b.estimates):
        raise InputError(
            f"The fits have other distributions: {listing(a.estimates)} and {listing(b.estimates)}."
        )
    if not np.array_equal(a.thresholds, b.thresholds):
        raise InputError("The fits have other thresholds; give both the same thresholds=.")
    fingerprints = {a.record.fingerprint, b.record.fingerprint} - {None}
    if len(fingerprints) > 1 or a.n_draws != b.n_draws:
        raise InputError(
            "The fits are not on the same bootstrap draws. Give both the same rows in the same "
            "order, and the same seed, draws, bootstrap, subset and design (cluster, strata, "
            "replicates)."
        )
