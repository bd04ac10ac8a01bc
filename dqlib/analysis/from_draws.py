"""Bands for any estimator, from its estimates and draws alone."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dqlib.bands.scale import Scale
from dqlib.bands.steps import TOLERANCE, Array, frozen, numbers
from dqlib.choices import Inference, Shape, SupportOption
from dqlib.designs.estimates import on_outside_estimates
from dqlib.designs.outside import Outside
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, listing, native
from dqlib.estimators.curves import checked_cdfs, like_estimate
from dqlib.estimators.interface import Estimates
from dqlib.methods.own_function import OwnFunction
from dqlib.notes import warn
from dqlib.parameters import explained
from dqlib.record import Provenance, Record, Structure
from dqlib.result import Result
from dqlib.sample.sampling import Size
from dqlib.sample.thresholds import Observed, attained_by


@explained
def from_draws(
    thresholds: ArrayLike,
    estimates: Mapping[Any, ArrayLike],
    draws: Mapping[Any, ArrayLike],
    *,
    inference: Inference = "paper",
    level: float = 0.95,
    quantile_range: tuple[float, float] = (0.05, 0.95),
    support: SupportOption = None,
    shape: Shape = "rearrange",
    df: float | None = None,
) -> Result:
    """Make bands for an estimator that dqlib does not have, from its bootstrap draws.

    This is Algorithm 1 of the paper, which holds for any estimator of distribution functions
    that can be bootstrapped. If you can write the estimator as a function of weights,
    `from_estimator` does the bootstrap for you, and knows your design.

    Parameters
    ----------
    thresholds : list of numbers
        The increasing outcome values at which the distribution functions are estimated.
    estimates : dict of arrays
        For each name, the estimated distribution function at the thresholds: the share at or
        below each. NaN from some threshold on means that it is not identified from there.
    draws : dict of arrays
        For each name, an array (draws, thresholds). Row b of every array must come from the same
        bootstrap sample, which is what makes the bands joint.
    $inference
    $bands
    support : {"integers", "observed", "continuous"}, list of numbers, or dict, optional
        The values that the outcome can take. The default is the thresholds, so give it if there
        are others. "integers" and "continuous" have infinite ends, unless the estimates leave no
        mass beyond the thresholds; integers whose thresholds start at 0 end there. A quantile
        that an estimate does not reach has an open upper end.
    df : float, optional
        The degrees of freedom of the standard errors, such as the number of clusters less one in
        the group that has the fewest. Refined inference widens its bands to match, and the paper's
        warns if they are few. By default they are taken to be many.

    Returns
    -------
    Result
        Its `effects` are each name's quantile function minus the first one's.

    Examples
    --------
    >>> import numpy as np, dqlib as dq
    >>> draws = np.random.default_rng(1).dirichlet([300, 400, 300], size=999).cumsum(axis=1)
    >>> fit = dq.from_draws([0, 1, 2], {"y": [0.3, 0.7, 1.0]}, {"y": draws})
    >>> fit.quantile["y"].values(0.3)
    array([0., 1.])
    """
    grid = _grid(thresholds)
    points, samples = _checked(estimates, draws, grid)
    first, *others = points
    structure = Structure(
        scale=Scale(),
        observed=_observed(grid, points),
        contrasts={f"{key} - {first}": (key, first) for key in others},
        sizes=_sizes(points, df),
    )
    drawn = Estimates({key: np.vstack([points[key], samples[key]]) for key in points})
    doubts = on_outside_estimates(drawn, structure.sizes)
    for note in doubts:
        warn(note)
    provenance = Provenance(design=Outside(), method=OwnFunction())
    return Result(
        thresholds=grid,
        estimates=points,
        draws=samples,
        level=level,
        quantile_range=quantile_range,
        shape=shape,
        support=support,
        record=Record(structure, provenance, Diagnostics.noting(doubts)),
        inference=inference,
    )


def _grid(thresholds: ArrayLike) -> Array:
    grid = numbers(thresholds, "thresholds")
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise InputError("thresholds must be a list of finite values in strictly increasing order.")
    return grid


def _checked(estimates: Any, draws: Any, grid: Array) -> tuple[dict[Any, Array], dict[Any, Array]]:
    if not (isinstance(estimates, Mapping) and isinstance(draws, Mapping) and estimates):
        raise InputError("estimates and draws must be dicts by name, as in {'control': ...}.")
    if set(estimates) != set(draws):
        raise InputError(
            f"estimates has the names {listing(estimates)}, but draws has {listing(draws)}."
        )
    points = {native(k): checked_cdfs(v, f"estimates[{k!r}]", grid) for k, v in estimates.items()}
    samples = {
        key: checked_cdfs(draws[key], f"draws[{key!r}]", grid, ndim=2, is_estimate=False)
        for key in points
    }
    samples = {key: like_estimate(samples[key], points[key]) for key in points}
    if len(counts := {len(sample) for sample in samples.values()}) > 1:
        raise InputError(f"Every name needs the same number of draws, not {listing(counts)}.")
    return points, samples


def _observed(grid: Array, estimates: dict[Any, Array]) -> Observed:
    """With no sample to show where a support ends, it ends where the estimates leave no mass."""
    stacked = np.stack(list(estimates.values()))
    return Observed(
        values=frozen(grid),
        low=grid[0] if stacked[:, 0].max() <= TOLERANCE else -np.inf,
        high=grid[-1] if stacked[:, -1].min() >= 1 - TOLERANCE else np.inf,
        auto="observed",
        attained=attained_by(stacked),
    )


def _sizes(keys: Iterable[Any], df: Any) -> dict[Any, Size]:
    if df is None:
        return {}
    if isinstance(df, bool) or not isinstance(df, Real) or not float(df) >= 1:
        raise InputError(
            f"df={df!r} must be a number of at least 1, such as the clusters less one."
        )
    return {
        key: Size(group=f"the distribution {key!r}", units=0, clustered=False, df=float(df))
        for key in keys
    }
