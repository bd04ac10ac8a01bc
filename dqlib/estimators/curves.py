"""Distribution functions that come from outside the library, checked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dqlib.bands.steps import Array, carry_forward
from dqlib.errors import InputError


def checked_cdfs(
    values: Any, what: str, grid: Array, *, ndim: int = 1, is_estimate: bool = True
) -> Array:
    """A function's values at the thresholds in `grid`, or with `ndim=2` many functions'."""
    try:
        array = np.asarray(list(values) if isinstance(values, Iterator) else values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The values of {what} must be numbers, not {repr(values)[:60]}."
        ) from None
    if array.ndim != ndim or array.shape[-1] != len(grid):
        wanted = f"(draws, {len(grid)})" if ndim == 2 else f"({len(grid)},)"
        raise InputError(f"{what} has shape {array.shape}; the thresholds call for {wanted}.")
    unknown = np.isnan(array)
    if unknown[..., 0].any() or (unknown[..., :-1] & ~unknown[..., 1:]).any():
        raise InputError(
            f"{what} holds NaN before its end. NaN may only run from some threshold after the "
            "first to the last one, and means that the function is not identified there."
        )
    if np.isinf(array).any() or (is_estimate and np.nanmax(np.abs(array - 0.5)) > 1.5):
        raise InputError(f"{what} must hold finite probabilities, not counts or percentages.")
    return array


def like_estimate(draws: Array, estimate: Array) -> Array:
    """Draws that are NaN just where the estimate is. One that ends sooner keeps its last value."""
    return np.where(np.isnan(estimate), np.nan, carry_forward(draws))
