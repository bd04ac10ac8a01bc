"""A call of an analysis, with the options that all of them share checked before any work."""

import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dqlib.bands.algorithm import check_level, check_range
from dqlib.bands.shape import check_shape
from dqlib.bands.steps import Array, numbers
from dqlib.bands.support import check_support
from dqlib.choices import (
    BOOTSTRAPS,
    INFERENCES,
    LONELY,
    MODELS,
    OVERLAPS,
    REPLICATE_KINDS,
    Inference,
    Shape,
)
from dqlib.errors import InputError, bounded, check_choice, check_size, check_whole, listing
from dqlib.limits import MAX_DRAWS, MAX_THRESHOLDS
from dqlib.parallel import check_jobs
from dqlib.sample.design import Scheme
from dqlib.sample.published import Published
from dqlib.sample.rows import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Call:
    """The fields are the shared options, checked. `call[name]` is an analysis's own argument.

    A public function must take `data`, `outcome` and every option of `quantiles` but `overlap`.
    """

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

    def request(self, *groups: str, numbers: Iterable[str] = ()) -> Request:
        """The columns to take from the data, with the arguments that name groups, or numbers."""
        return Request(
            data=self["data"],
            outcome=self["outcome"],
            groups={role: self[role] for role in groups},
            numbers={role: self[role] for role in numbers},
            covariates=self.given.get("covariates"),
            shift=self.given.get("shift"),
            weights=self["weights"],
            frequencies=self.given.get("frequencies"),
            cluster=self["cluster"],
            strata=self["strata"],
            subset=self["subset"],
        )


def _scheme(given: Mapping[str, Any]) -> Scheme:
    draws = check_whole("draws", given["draws"], 1, MAX_DRAWS)
    seed = _seed(given["seed"])
    published = _published(given["replicates"], given["replicate_kind"], given["fay"])
    lonely = check_choice("lonely", given.get("lonely", "raise"), LONELY)
    if isinstance(given["bootstrap"], str):
        name = check_choice("bootstrap", given["bootstrap"], BOOTSTRAPS)
        return Scheme(bootstrap=name, published=published, lonely=lonely, draws=draws, seed=seed)
    weights = _bootstrap_weights(given["bootstrap"])
    return Scheme(bootstrap=weights, published=published, draws=len(weights), seed=None)


def _seed(given: Any) -> int:
    return secrets.randbits(32) if given is None else check_whole("seed", given, 0)


def _bootstrap_weights(given: Any) -> Array:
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


def _published(replicates: Any, kind: Any, fay: Any) -> Published | None:
    if not _is_number(fay) or not 0 <= fay < 1:
        raise InputError(f"fay={fay!r} must be at least 0 and below 1, as in fay=0.5.")
    if fay != 0.5 and not (isinstance(kind, str) and kind == "fay"):
        raise InputError(f"fay={fay!r} has a meaning only with replicate_kind='fay'.")
    if replicates is None:
        if kind is not None:
            raise InputError("replicate_kind needs replicates, the columns of the weights.")
        return None
    return Published(names=_replicate_names(replicates), kind=_replicate_kind(kind), fay=float(fay))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _replicate_names(given: Any) -> str | list[Any]:
    if isinstance(given, re.Pattern):
        given = given.pattern
    if isinstance(given, str):
        return given
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(
            "replicates must be a list of column names, or a regular expression that they match, "
            "as in 'PWGTP[0-9]+'. Put the weights in the data first."
        )
    return bounded(given, "replicates")


def _replicate_kind(given: Any) -> str | float:
    if given is None:
        raise InputError(
            f"replicates needs replicate_kind: one of {listing(REPLICATE_KINDS)}, or the number s "
            "in variance = s * sum((replicate - estimate)**2). The survey's guide says which; "
            "there is no default, as a wrong kind gives bands of the wrong width."
        )
    if not _is_number(given):
        return str(check_choice("replicate_kind", given, REPLICATE_KINDS))
    if not 0 < given < np.inf:
        raise InputError(f"replicate_kind={given!r} must be a positive number, or a kind's name.")
    return float(given)
