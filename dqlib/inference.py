"""Inference from draws alone: bands for any estimator, and the comparison of two fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.band import Scale
from dqlib.bands.hypotheses import p_value
from dqlib.bands.shape import Shape
from dqlib.bands.spread import critical_value, in_range, maximal_t, robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array, frozen, numbers
from dqlib.bands.support import Observed
from dqlib.errors import InputError, listing, native
from dqlib.result import Record, Result


def from_draws(
    thresholds: ArrayLike,
    estimates: Mapping[Any, ArrayLike],
    draws: Mapping[Any, ArrayLike],
    *,
    level: float = 0.95,
    quantile_range: tuple[float, float] = (0.05, 0.95),
    support: Any = None,
    shape: Shape = "rearrange",
) -> Result:
    """Algorithm 1 for any bootstrappable estimator of distribution functions.

    Parameters
    ----------
    thresholds : increasing values at which the functions are estimated
    estimates : for each name, the estimate at the thresholds
    draws : for each name, a (draws, thresholds) array. Row b of every array must come from the
        same bootstrap sample.
    support : the thresholds by default; pass it if the outcome can take other values

    Each effect is a distribution's quantile function minus the first one's.

    Examples
    --------
    >>> draws = np.random.default_rng(1).dirichlet([30, 40, 30], size=999).cumsum(axis=1)
    >>> fit = from_draws([0, 1, 2], {"y": [0.3, 0.7, 1.0]}, {"y": draws})
    >>> fit.quantile["y"].values(0.3)
    array([0., 1.])
    """
    grid = numbers(thresholds, "thresholds")
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise InputError("thresholds must be a list of finite values in strictly increasing order.")
    if not (isinstance(estimates, Mapping) and isinstance(draws, Mapping) and estimates):
        raise InputError("estimates and draws must be dicts by name, as in {'control': ...}.")
    if set(estimates) != set(draws):
        raise InputError(
            f"estimates has the names {listing(estimates)}, but draws has {listing(draws)}."
        )
    points = {native(k): _cdfs(v, f"estimates[{k!r}]", 1, grid) for k, v in estimates.items()}
    samples = {key: _cdfs(draws[key], f"draws[{key!r}]", 2, grid) for key in points}
    if len(counts := {len(sample) for sample in samples.values()}) > 1:
        raise InputError(f"Every name needs the same number of draws, not {listing(counts)}.")

    # With no sample to show where a named support ends, it ends where the estimates leave no mass.
    stacked = np.stack(list(points.values()))
    low = grid[0] if stacked[:, 0].max() <= TOLERANCE else -np.inf
    high = grid[-1] if stacked[:, -1].min() >= 1 - TOLERANCE else np.inf
    first, *others = points
    record = Record(
        "Quantiles",
        Scale(),
        Observed(frozen(grid), low, high, auto="observed"),
        {f"{key} - {first}": (key, first) for key in others},
    )
    return Result(grid, points, samples, level, quantile_range, shape, support, record)


def _cdfs(values: Any, what: str, ndim: int, grid: Array) -> Array:
    array = numbers(values, f"The values of {what}")
    if array.ndim != ndim or array.shape[-1] != len(grid):
        wanted = f"(draws, {len(grid)})" if ndim == 2 else f"({len(grid)},)"
        raise InputError(f"{what} has shape {array.shape}; the thresholds call for {wanted}.")
    if not np.isfinite(array).all() or (ndim == 1 and np.abs(array - 0.5).max() > 1.5):
        raise InputError(f"{what} must hold finite probabilities, not counts or percentages.")
    return array


def compare(fit_a: Result, fit_b: Result) -> pd.DataFrame:
    """The sup-t test that two fits on the same draws have equal distribution functions.

    Returns a row for each distribution and, if there are several, one for them "jointly". The
    test has `fit_a`'s level and runs over the thresholds in its quantile range under either fit.
    """
    _check_comparable(fit_a, fit_b)
    tests: list[tuple[Any, float, Array]] = []
    for key in fit_a.estimates:
        a, b = fit_a.estimates[key], fit_b.estimates[key]
        relevant = in_range(a, fit_a.quantile_range) | in_range(b, fit_a.quantile_range)
        gaps = fit_a.draws[key] - fit_b.draws[key]
        errors = robust_standard_error(gaps)
        statistic = maximal_t((a - b)[None], errors, relevant)[0]
        if (np.abs(a - b)[relevant & (errors <= TOLERANCE)] > 1e-6).any():
            statistic = np.inf  # a gap that no draw disturbs
        tests.append((key, statistic, maximal_t(gaps - (a - b), errors, relevant)))
    if len(tests) > 1:
        _, statistics, maxima = zip(*tests, strict=True)
        tests.append(("jointly", max(statistics), np.max(maxima, axis=0)))
    return pd.DataFrame([_decide(*test, fit_a.level) for test in tests])


def _decide(key: Any, statistic: float, maxima: Array, level: float) -> dict[str, Any]:
    def rejects_at(level: float) -> bool:
        return bool(statistic > critical_value(maxima, level))

    return {
        "distribution": key,
        "statistic": statistic,
        "critical_value": float(critical_value(maxima, level)),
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
    fingerprints = {a._record.fingerprint, b._record.fingerprint} - {None}
    if len(fingerprints) > 1 or a._n_draws != b._n_draws:
        raise InputError(
            "The fits are not on the same bootstrap draws. Give both the same rows in the same "
            "order, and the same seed, draws, bootstrap and cluster."
        )
