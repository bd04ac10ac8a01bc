"""Step functions and the left inverse (Definition 2)."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqlib.errors import InputError, bounded, listing

Array = NDArray[Any]

#: Probabilities closer than this are equal, so that rounding never decides F(t) >= a.
TOLERANCE = 1e-9


def frozen(values: ArrayLike) -> Array:
    """A read-only copy in double precision."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


def shortest_decimals(values: Array, reads_back: Callable[[Array], Array], digits: range) -> Array:
    """Each value rounded to the fewest significant `digits` for which it `reads_back`."""
    shortest, is_open = values.copy(), np.isfinite(values) & (values != 0)
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(np.abs(values)))
        for count in digits:
            places = count - 1 - magnitude
            scale = 10.0 ** np.abs(places)  # exact, unlike its inverse
            rounded = np.where(
                places > 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale
            )
            is_found = is_open & reads_back(rounded)
            shortest = np.where(is_found, rounded, shortest)
            if not (is_open := is_open & ~is_found).any():
                break
    return np.asarray(shortest)


def widen(values: ArrayLike) -> Array:
    """Single precision as the shortest decimals that read back the same: 45.7, not 45.70000076.

    Examples
    --------
    >>> widen(np.float32([45.7, 1 / 3])).tolist()
    [45.7, 0.33333334]
    """
    narrow = np.asarray(values)
    if narrow.dtype.kind != "f" or narrow.dtype.itemsize >= 8:
        return np.asarray(narrow, dtype=float)
    digits = range(np.finfo(narrow.dtype).precision, 10)  # fewer give the same number
    return shortest_decimals(
        narrow.astype(float), lambda x: x.astype(narrow.dtype) == narrow, digits
    )


def numbers(values: Any, what: str) -> Array:
    """`values` as floats, or an error that says what was expected."""
    if isinstance(values, Set | Iterator | range):
        values = bounded(values, what)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {repr(values)[:60]}.") from None
    if np.isnan(array).any():
        raise InputError(f"{what} must be numbers, but hold a missing value (NaN).")
    return array


def without_rounding(differences: Array, scale: float = 1) -> Array:
    """Zero for the differences, between numbers of this `scale`, that are rounding errors alone."""
    return np.where(np.abs(differences) <= TOLERANCE * scale, 0.0, differences)


def carry_forward(cdfs: Array) -> Array:
    """Functions that stay at their last value from where they are NaN, along the last axis."""
    known = ~np.isnan(cdfs)
    if known.all():
        return cdfs
    last = np.maximum(np.logical_and.accumulate(known, axis=-1).sum(axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(cdfs, np.minimum(np.arange(cdfs.shape[-1]), last), axis=-1)


def count_below(cdf: Array, a: ArrayLike) -> Array:
    """How many values of a nondecreasing `cdf` fall short of each probability in `a`.

    This is the position of the left inverse. Leading axes of `cdf` are a batch, which `a` shares
    or is broadcast to.
    """
    probe = np.asarray(a, dtype=float) - TOLERANCE
    if cdf.ndim == 1:
        return np.asarray(np.searchsorted(cdf, probe))
    # Lifting each function above the one before makes the batch one sorted sequence.
    row = np.arange(cdf[..., 0].size).reshape(*cdf.shape[:-1], 1)
    return np.searchsorted((cdf + 2 * row).ravel(), probe + 2 * row) - row * cdf.shape[-1]


def left_inverse(points: Array, cdf: Array, a: ArrayLike) -> Array:
    """Definition 2: the first point where `cdf` reaches `a`, or the last if it never does.

    Examples
    --------
    >>> int(left_inverse(np.arange(100), np.arange(1, 101) / 100, 0.07))
    6
    """
    return points[np.minimum(count_below(cdf, a), len(points) - 1)]


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A function that takes ``values[i]`` between ``knots[i - 1]`` and ``knots[i]``.

    A distribution function is continuous from the right and defined everywhere. A function of a
    probability is continuous from the left and defined on its `quantile_range` alone.
    """

    knots: Array
    values: Array
    quantile_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", frozen(self.knots))
        object.__setattr__(self, "values", frozen(self.values))

    def __call__(self, x: ArrayLike) -> Any:
        at = numbers(x, "The points at which to evaluate a band")
        if self.quantile_range is None:
            if getattr(x, "dtype", None) == np.float32:  # 33.3 is stored as 33.29999924
                at = np.maximum(at, widen(x))
            return self.values[np.searchsorted(self.knots, at, side="right")]
        low, high = self.quantile_range
        outside = (at < low - TOLERANCE) | (at > high + TOLERANCE)
        if outside.any():
            raise InputError(
                f"The band holds on the quantile range ({low:g}, {high:g}), not at "
                f"{listing(at[outside])}. Widen it with fit.replace(quantile_range=...)."
            )
        return self.values[count_below(self.knots, at)]


def stretches(edges: Array, holds: Array) -> list[tuple[float, float]]:
    """The intervals on which something `holds`, given between every two neighbouring `edges`."""
    change = np.diff(holds.astype(int), prepend=0, append=0)
    return list(zip(edges[change == 1], edges[change == -1], strict=True))
