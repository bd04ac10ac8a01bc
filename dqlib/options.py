"""The options that every analysis shares, checked before any work."""

import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.algorithm import check_level, check_range
from dqlib.bands.shape import check_shape
from dqlib.bands.steps import Array, numbers
from dqlib.bands.support import check_support
from dqlib.choices import (
    BOOTSTRAPS,
    INFERENCES,
    LONELY,
    REPLICATE_KINDS,
    BootstrapName,
    ClusterOption,
    Column,
    Inference,
    Lonely,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InputError, bounded, check_choice, check_size, check_whole, listing
from dqlib.limits import MAX_DRAWS, MAX_THRESHOLDS
from dqlib.parallel import check_jobs
from dqlib.sample.columns import as_table
from dqlib.sample.published import Published
from dqlib.sample.rows import Request, Roles
from dqlib.sample.sampling import Scheme


@dataclass(frozen=True, eq=False, kw_only=True)
class BandOptions:
    """Those that `Result.replace` can change, as they need no refit."""

    inference: Inference
    level: float
    quantile_range: tuple[float, float]
    shape: Shape
    support: SupportOption

    def checked(self, draws: int) -> "BandOptions":
        return BandOptions(
            inference=check_choice("inference", self.inference, INFERENCES),
            level=check_level(self.level, draws),
            quantile_range=check_range(self.quantile_range),
            shape=check_shape(self.shape),
            support=check_support(self.support),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments as the user gave them, and after those their checked forms."""

    # The sampling
    weights: Column | None = None
    frequencies: Column | None = None
    cluster: ClusterOption = None
    strata: Column | None = None
    lonely: Lonely = "raise"
    subset: SubsetOption = None
    # The resampling
    replicates: ReplicatesOption = None
    replicate_kind: ReplicateKind = None
    fay: float = 0.5
    bootstrap: BootstrapName | ArrayLike = "bayesian"
    draws: int = 1000
    seed: int | None = None
    # The thresholds and the bands
    thresholds: ThresholdsOption = None
    inference: Inference = "paper"
    level: float = 0.95
    quantile_range: tuple[float, float] = (0.05, 0.95)
    shape: Shape = "rearrange"
    support: SupportOption = "auto"
    # Running
    n_jobs: int | None = None
    progress: bool = True

    scheme: Scheme = field(init=False)  # with a seed, if none was given
    grid: int | Array | None = field(init=False)  # the thresholds, or how many
    bands: BandOptions = field(init=False)
    workers: int = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.progress, bool | np.bool_):
            raise InputError(f"progress={self.progress!r} must be True or False.")
        scheme = self._scheme()
        bands = BandOptions(
            inference=self.inference,
            level=self.level,
            quantile_range=self.quantile_range,
            shape=self.shape,
            support=self.support,
        )
        object.__setattr__(self, "scheme", scheme)
        object.__setattr__(self, "grid", _thresholds(self.thresholds))
        object.__setattr__(self, "bands", bands.checked(scheme.draws))
        object.__setattr__(self, "workers", check_jobs(self.n_jobs))

    def _scheme(self) -> Scheme:
        draws, seed = check_whole("draws", self.draws, 1, MAX_DRAWS), _seed(self.seed)
        published = _published(self.replicates, self.replicate_kind, self.fay)
        lonely = check_choice("lonely", self.lonely, LONELY)
        if not isinstance(self.bootstrap, str):
            weights = _bootstrap_weights(self.bootstrap)
            return Scheme(bootstrap=weights, published=published, draws=len(weights), seed=None)
        is_auto = self.bootstrap == "auto"
        return Scheme(
            bootstrap="bayesian"
            if is_auto
            else check_choice("bootstrap", self.bootstrap, BOOTSTRAPS),
            published=published,
            lonely=lonely,
            draws=draws,
            seed=seed,
            prefers_jackknife=is_auto,
        )

    def request(self, data: pd.DataFrame, outcome: Column, roles: Roles) -> Request:
        request = Request(
            data=as_table(data),
            outcome=outcome,
            roles=roles,
            weights=self.weights,
            frequencies=self.frequencies,
            cluster=self.cluster,
            strata=self.strata,
            has_replicates=self.scheme.published is not None,
            subset=self.subset,
        )
        self.scheme.check_fits(request)
        return request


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
