"""A call of an analysis, with the options that all of them share checked before any work."""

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
from dqlib.errors import InputError, check_choice, check_size, check_whole
from dqlib.limits import MAX_DRAWS, MAX_THRESHOLDS
from dqlib.parallel import check_jobs
from dqlib.sample.design import Scheme
from dqlib.sample.published import Published
from dqlib.sample.rows import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Call:
    """`call[name]` is any argument as it was given. The fields are the shared ones, checked."""

    given: Mapping[str, Any]
    model: str
    inference: Inference
    scheme: Scheme
    thresholds: int | Array | None
    support: Any
    quantile_range: tuple[float, float]
    level: float
    shape: Shape
    overlap: str
    n_jobs: int
    progress: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Call":
        """From all of a public function's arguments, which `locals()` has on its first line."""
        scheme = _scheme(given)
        if not isinstance(given["progress"], bool | np.bool_):
            raise InputError(f"progress={given['progress']!r} must be True or False.")
        call = cls(
            given=dict(given),
            model=check_choice("model", given.get("model", "logit"), MODELS),
            inference=check_choice("inference", given["inference"], INFERENCES),
            scheme=scheme,
            thresholds=_thresholds(given["thresholds"]),
            support=check_support(given["support"]),
            quantile_range=check_range(given["quantile_range"]),
            level=check_level(given["level"], scheme.draws),
            shape=check_shape(given["shape"]),
            overlap=check_choice("overlap", given.get("overlap", "raise"), OVERLAPS),
            n_jobs=check_jobs(given["n_jobs"]),
            progress=bool(given["progress"]),
        )
        scheme.check_fits(call.request())
        return call

    def __getitem__(self, name: str) -> Any:
        return self.given[name]

    def request(self, *groups: str) -> Request:
        """The columns to take from the data. `groups` are the arguments that name a group."""
        return Request(
            data=self["data"],
            outcome=self["outcome"],
            groups={role: self[role] for role in groups},
            covariates=self.given.get("covariates"),
            shift=self.given.get("shift"),
            weights=self["weights"],
            cluster=self["cluster"],
            strata=self["strata"],
            subset=self["subset"],
        )


def _scheme(given: Mapping[str, Any]) -> Scheme:
    draws = check_whole("draws", given["draws"], 1, MAX_DRAWS)
    seed = _seed(given["seed"])
    published = Published.checked(given["replicates"], given["replicate_kind"], given["fay"])
    if isinstance(given["bootstrap"], str):
        name = check_choice("bootstrap", given["bootstrap"], BOOTSTRAPS)
        return Scheme(bootstrap=name, published=published, draws=draws, seed=seed)
    weights = _replicate_weights(given["bootstrap"])
    return Scheme(bootstrap=weights, published=published, draws=len(weights), seed=None)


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
