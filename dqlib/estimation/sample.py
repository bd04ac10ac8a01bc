"""From a table to the sample: complete rows, with outcome, groups, weights and clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.band import Scale
from dqlib.bands.steps import Array
from dqlib.errors import InputError, listing
from dqlib.estimation import columns
from dqlib.estimation.formula import Covariates, Design
from dqlib.estimation.options import Options

FEW_CLUSTERS = 30
#: Below this effective sample size (Kish's), very unequal weights spoil the bootstrap.
FEW_EFFECTIVE = 200


@dataclass(frozen=True, eq=False)
class Request:
    """The columns that an estimand asks for. `groups` maps a role, such as "group", to one."""

    data: pd.DataFrame
    outcome: Any
    groups: Mapping[str, Any] = field(default_factory=dict)
    covariates: Any = None
    shift: Mapping[Any, float] | None = None


@dataclass(frozen=True, eq=False)
class Groups:
    name: Any
    codes: Array
    keys: list[Any]

    def rows(self, key: Any) -> Array:
        return np.asarray(self.codes == self.keys.index(key))


@dataclass(frozen=True, eq=False)
class Sample:
    rows: Array  # positions in the table
    frame: pd.DataFrame  # the columns used, in these rows
    outcome: Array
    scale: Scale
    weights: Array  # with mean 1
    clusters: Array | None
    groups: Mapping[str, Groups]
    design: Design | None
    dropped: Mapping[str, int]

    @property
    def everyone(self) -> Array:
        return np.ones(len(self.rows), dtype=bool)

    def strata(self) -> dict[str, Array]:
        """The rows of each group that is sampled on its own, under a name fit for a message."""
        groups = next(iter(self.groups.values()), None)
        if groups is None:
            return {"the sample": self.everyone}
        return {f"the group {key!r} of {groups.name!r}": groups.rows(key) for key in groups.keys}


def build_sample(request: Request, options: Options, outside: Array | None = None) -> Sample:
    """Drop incomplete rows, those of weight zero and those marked `outside`; check the rest."""
    data = request.data
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a DataFrame, not {type(data).__name__}; see read_table.")
    optional = {"weights": options.weights, "cluster": options.cluster}
    named = {"outcome": request.outcome, **request.groups}
    named |= {role: name for role, name in optional.items() if name is not None}
    label = {role: columns.find(data, name, role).name for role, name in named.items()}
    covariates = Covariates.parse(data, request.covariates)
    sources = list(covariates.sources.values()) if covariates else []
    _check_roles(label, list(request.groups), sources)

    used = dict.fromkeys([*label.values(), *sources])
    frame = pd.concat([columns.find(data, name, "used") for name in used], axis=1)
    missing = frame.isna() | frame.ne(frame).fillna(True).astype(bool)  # Arrow's NaN is not null
    dropped = {f"missing {name}": int(count) for name, count in missing.sum().items()}
    keep = ~missing.any(axis=1).to_numpy()
    weights = np.ones(len(frame))
    if "weights" in label:
        weights[keep] = _weights(frame[label["weights"]][keep])
        dropped[f"zero weight in {label['weights']}"] = int((weights == 0).sum())
        keep &= weights > 0
    if outside is not None:
        dropped["no overlap"] = int(outside.sum())
        keep &= ~outside
    dropped = {why: count for why, count in dropped.items() if count}
    if keep.sum() < 2:
        raise InputError(
            f"Too few rows are left: {keep.sum()} of {len(data):,}. Dropped: {dropped}."
        )

    frame, weights = frame[keep].infer_objects(), weights[keep] / weights[keep].max()
    outcome, labels = columns.as_outcome(frame[label["outcome"]])
    if outcome.min() == outcome.max():
        raise InputError(
            f"The outcome {label['outcome']!r} is constant: always "
            f"{listing(frame[label['outcome']].iloc[:1])}. There is nothing to estimate."
        )
    return Sample(
        np.flatnonzero(keep),
        frame,
        outcome + 0.0,  # no negative zero
        Scale(str(label["outcome"]), labels),
        weights / weights.mean(),
        pd.factorize(frame[label["cluster"]], sort=True)[0] if "cluster" in label else None,
        {r: Groups(label[r], *columns.as_groups(frame[label[r]], r)) for r in request.groups},
        covariates.design(frame, _shift(request, frame, sources)) if covariates else None,
        dropped,
    )


def _check_roles(label: Mapping[str, Any], groups: list[str], covariates: list[Any]) -> None:
    for role in ("outcome", *groups):
        if label[role] in covariates:
            raise InputError(f"The {role} {label[role]!r} is also among the covariates; remove it.")
        if role != "outcome" and label[role] == label["outcome"]:
            raise InputError(f"{label[role]!r} is both the outcome and the {role}.")


def _weights(column: pd.Series) -> Array:
    weights = columns.as_numbers(column, "weights column")
    if (weights < 0).any():
        raise InputError(
            f"The weights {column.name!r} must not be negative, but hold "
            f"{columns.rows_named(column, weights < 0)}."
        )
    return weights


def _shift(request: Request, frame: pd.DataFrame, covariates: list[Any]) -> dict[Any, float]:
    shift = {}
    for name, amount in (request.shift or {}).items():
        label = columns.find(request.data, name, "shift").name
        if label not in covariates:
            raise InputError(f"shift names {label!r}, which is not among the covariates; add it.")
        if not columns.is_numeric(frame[label]):
            raise InputError(f"shift names {label!r}, which is not numeric. Use quantile_effect.")
        shift[label] = amount
    return shift


def size_cautions(sample: Sample) -> list[str]:
    """A warning if a group has few clusters, or if a few carry most of its weight."""
    unit = np.arange(len(sample.rows)) if sample.clusters is None else sample.clusters
    kind, cautions = "rows" if sample.clusters is None else "clusters", []
    for name, rows in sample.strata().items():
        totals = np.bincount(unit[rows], sample.weights[rows])
        count, effective = np.count_nonzero(totals), totals.sum() ** 2 / (totals**2).sum()
        if count == 1:
            raise InputError(
                f"There is only one cluster in {name}, so its sampling error cannot be estimated."
            )
        if kind == "clusters" and count < FEW_CLUSTERS:
            cautions.append(
                f"There are only {count} clusters in {name}. With fewer than {FEW_CLUSTERS} the "
                "bands are likely too narrow."
            )
        elif effective < min(FEW_EFFECTIVE, count / 5):
            cautions.append(
                f"The {count:,} {kind} in {name} have such unequal weights that they count as "
                f"{effective:.0f}, and the bands are likely too narrow. Look for outlying weights."
            )
    return cautions[:1]
