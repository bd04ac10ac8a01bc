"""Monotonicity and range restrictions (Appendix A). Functions run along the last axis."""

from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from dqlib.bands.steps import Array
from dqlib.errors import InputError, check_choice

ShapeName = Literal["rearrange", "isotonic", "intersect"]
#: A number is the weight on isotonization in its mixture with rearrangement.
Shape = ShapeName | float
SHAPES = get_args(ShapeName)


def check_shape(shape: Any) -> Shape:
    if not isinstance(shape, Real) or isinstance(shape, bool):
        return check_choice("shape", shape, SHAPES)
    if not 0 <= float(shape) <= 1:
        raise InputError(f"shape={shape!r} must lie in [0, 1]: it is the weight on isotonization.")
    return float(shape)


def rearrange(f: Array) -> Array:
    """The shaping operator of Lemma 1: clip to [0, 1], then sort."""
    return np.sort(np.clip(f, 0, 1), axis=-1)


def isotonize(f: Array) -> Array:
    """Clip to [0, 1], then project on the nondecreasing functions."""
    from scipy.optimize import isotonic_regression

    return np.apply_along_axis(lambda row: isotonic_regression(row).x, -1, np.clip(f, 0, 1))


def mix(f: Array, weight: float) -> Array:
    """The convex combination with `weight` on isotonization and the rest on rearrangement."""
    return rearrange(f) if weight == 0 else (1 - weight) * rearrange(f) + weight * isotonize(f)


def intersect(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The envelope of the distribution functions in a band. Its ends cross if there is none."""
    majorant = np.maximum.accumulate(np.clip(lower, 0, 1), axis=-1)
    minorant = np.minimum.accumulate(np.clip(upper, 0, 1)[..., ::-1], axis=-1)[..., ::-1]
    return majorant, minorant


def impose_shape(
    estimate: Array, lower: Array, upper: Array, shape: Shape
) -> tuple[Array, Array, Array]:
    """An estimate and its band as distribution functions."""
    if shape == "intersect":
        lower, upper = intersect(lower, upper)
        return np.clip(rearrange(estimate), lower, upper), lower, upper
    weight = float(shape == "isotonic") if isinstance(shape, str) else shape
    return mix(estimate, weight), mix(lower, weight), mix(upper, weight)
