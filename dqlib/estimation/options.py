"""The options that all estimands share, checked before any work is done, and the size limits."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dqlib.bands.shape import check_shape
from dqlib.bands.spread import check_level, check_range
from dqlib.bands.steps import Array, numbers
from dqlib.bands.support import check_support
from dqlib.errors import InputError, check_choice, check_whole, suggestion
from dqlib.parallel import check_jobs

MODELS = ("logit", "probit", "cloglog", "cauchit", "linear", "poisson_link", "poisson")
BOOTSTRAPS = ("bayesian", "empirical", "multiplier")

MAX_GROUPS = 50
MAX_COLUMNS = 1_000
MAX_THRESHOLDS = 2_000
MAX_DRAWS = 100_000
MAX_COUNT = 10**9  # under the Poisson models
MAX_STORED = 50_000_000  # numbers in the result's draws
MAX_WORKING = 250_000_000  # numbers in any one working array


def check_size(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what} is {int(size):,}, past the limit of {limit:,}. {remedy}")


@dataclass(frozen=True)
class Options:
    weights: Any = None
    cluster: Any = None
    thresholds: Any = None
    support: Any = "auto"
    quantile_range: Any = (0.05, 0.95)
    level: float = 0.95
    shape: Any = "rearrange"
    bootstrap: Any = "bayesian"
    draws: int = 1000
    seed: Any = None
    overlap: str = "raise"
    n_jobs: Any = None
    progress: bool = True

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Options":
        names = [field.name for field in fields(cls)]
        for name in given:
            if name not in names:
                valid = (
                    [*names, "covariates", "model"]
                    if name not in ("covariates", "model")
                    else names
                )
                raise InputError(f"There is no option {name!r} here. {suggestion(name, valid)}")
        raw = cls(**given)
        draws = check_whole("draws", raw.draws, 1, MAX_DRAWS)
        seed = None if raw.seed is None else check_whole("seed", raw.seed, 0)
        bootstrap: str | Array
        if isinstance(raw.bootstrap, str):
            bootstrap = check_choice("bootstrap", raw.bootstrap, BOOTSTRAPS)
            seed = secrets.randbits(32) if seed is None else seed
        else:
            bootstrap, seed = _replicate_weights(raw.bootstrap), None
            draws = len(bootstrap)
        if not isinstance(raw.progress, bool | np.bool_):
            raise InputError(f"progress={raw.progress!r} must be True or False.")
        return cls(
            raw.weights,
            raw.cluster,
            _thresholds(raw.thresholds),
            check_support(raw.support),
            check_range(raw.quantile_range),
            check_level(raw.level, draws),
            check_shape(raw.shape),
            bootstrap,
            draws,
            seed,
            check_choice("overlap", raw.overlap, ("raise", "drop")),
            check_jobs(raw.n_jobs),
            raw.progress,
        )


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
