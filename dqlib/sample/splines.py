"""A formula's `bs`, which goes on beyond the data as R's does, so that a shift can pass through."""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform


@stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    *args: Any,
    _state: Any = None,
    **options: Any,
) -> Any:
    """Formulaic's B-spline, with its last polynomial extended at each end.

    Where knots fall on a heap at an end, there is no such polynomial, and the curve stays level.
    `_state` holds the knots that the sample gave.
    """
    if placed := _state.get("knots"):
        low = placed[0] if placed[degree + 1] == placed[0] else -np.inf
        high = placed[-1] if placed[-degree - 2] == placed[-1] else np.inf
        x = np.clip(x, low, high)
    options.setdefault("extrapolation", "extend")
    return TRANSFORMS["bs"](x, df, knots, degree, *args, **options, _state=_state)
