"""The options that all estimands share, checked before any work is done."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dqlib.bands.algorithm import check_level, check_range
from dqlib.bands.shape import check_shape
from dqlib.bands.steps import Array, numbers
from dqlib.bands.support import check_support
from dqlib.choices import BOOTSTRAPS, INFERENCES, MODELS, OVERLAPS, Inference, Shape
from dqlib.errors import InputError, check_choice, check_whole
from dqlib.limits import MAX_DRAWS, MAX_THRESHOLDS, check_size
from dqlib.parallel import check_jobs
from dqlib.sample.published import Published


@dataclass(frozen=True, kw_only=True)
class Options:
    model: str
    inference: Inference
    weights: Any
    cluster: Any
    strata: Any
    published: Published | None
    subset: Any
    thresholds: int | Array | None
    support: Any
    quantile_range: tuple[float, float]
    level: float
    shape: Shape
    bootstrap: str | Array
    draws: int
    seed: int | None
    overlap: str
    n_jobs: int
    progress: bool

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "Options":
        """The shared options among the arguments that an estimand was `given`."""
        draws = check_whole("draws", given["draws"], 1, MAX_DRAWS)
        seed = _seed(given["seed"])
        bootstrap: str | Array
        if isinstance(given["bootstrap"], str):
            bootstrap = check_choice("bootstrap", given["bootstrap"], BOOTSTRAPS)
        else:
            bootstrap = _replicate_weights(given["bootstrap"])
            draws = len(bootstrap)
        if not isinstance(given["progress"], bool | np.bool_):
            raise InputError(f"progress={given['progress']!r} must be True or False.")
        return cls(
            model=check_choice("model", given.get("model", "logit"), MODELS),
            inference=check_choice("inference", given["inference"], INFERENCES),
            weights=given["weights"],
            cluster=given["cluster"],
            strata=given["strata"],
            published=Published.checked(given["replicates"], given["replicate_kind"], given["fay"]),
            subset=given["subset"],
            thresholds=_thresholds(given["thresholds"]),
            support=check_support(given["support"]),
            quantile_range=check_range(given["quantile_range"]),
            level=check_level(given["level"], draws),
            shape=check_shape(given["shape"]),
            bootstrap=bootstrap,
            draws=draws,
            seed=seed if isinstance(bootstrap, str) else None,
            overlap=check_choice("overlap", given["overlap"], OVERLAPS),
            n_jobs=check_jobs(given["n_jobs"]),
            progress=bool(given["progress"]),
        )


def _seed(given: Any) -> int:
    return secrets.randbits(32) if given is None else check_whole("seed", given, 0)


def _replicate_weights(given: Any) -> Array:
    weights = numbers(given, "The replicate weights in bootstrap")
    if weights.ndim != 2 or not weights.size:
        raise InputError(f"bootstrap must be one of {BOOTSTRAPS} or an array (draws, rows).")
    if weights.min() < 0 or not np.isfinite(weights.max()):
        raise InputError("The replicate weights in bootstrap must be finite and not negative.")
    return weights


def _thresholds(given: Any) -> int | Array | None:
    if given is None:
        return None
    if not isinstance(given, Iterable) or isinstance(given, str):
        return check_whole("thresholds", given, 1, MAX_THRESHOLDS)
    values = numbers(given, "thresholds")
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("thresholds must be a count or a list of finite values.")
    values = np.unique(values)
    check_size("The number of thresholds", len(values), MAX_THRESHOLDS, "Use a coarser grid.")
    return values
