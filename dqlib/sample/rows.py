"""From a table to the sample: complete rows, with outcome, groups, weights and clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array
from dqlib.choices import ClusterOption, Column, CovariatesOption, SubsetOption
from dqlib.errors import InputError, check_size, listing
from dqlib.estimators.patterns import ModelMatrix
from dqlib.limits import MAX_GROUPS, MAX_OBSERVATIONS
from dqlib.sample import columns, times
from dqlib.sample.flags import remedy
from dqlib.sample.formula import Covariates
from dqlib.sample.labels import ORDERED_KEY, find_value, labels_of, recall
from dqlib.sample.subset import Subset


@dataclass(frozen=True, eq=False, kw_only=True)
class Roles:
    """The columns that a design or a method reads, by the part that each plays, such as "group"."""

    groups: Mapping[str, Column] = field(default_factory=dict)
    others: Mapping[str, Column] = field(default_factory=dict)  # whose owner reads their values
    covariates: CovariatesOption = None
    shift: Mapping[Column, float] = field(default_factory=dict)

    def __or__(self, other: "Roles") -> "Roles":
        return Roles(
            groups={**self.groups, **other.groups},
            others={**self.others, **other.others},
            covariates=self.covariates if other.covariates is None else other.covariates,
            shift={**self.shift, **other.shift},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The columns and the rows that an analysis asks for."""

    data: pd.DataFrame
    outcome: Column
    roles: Roles = field(default_factory=Roles)
    weights: Column | None = None
    frequencies: Column | None = None
    cluster: ClusterOption = None
    strata: Column | None = None
    has_replicates: bool = False
    subset: SubsetOption | Subset = None
    left_out: Mapping[str, Array] = field(default_factory=dict)  # rows of the table, by reason

    @cached_property
    def sample(self) -> "Sample":
        return build_sample(self)

    def without(self, left_out: Mapping[str, Array]) -> "Request":
        """The same, less some more rows of the table."""
        if not any(rows.any() for rows in left_out.values()):
            return self
        return replace(self, left_out={**self.left_out, **left_out})

    @property
    def clusters(self) -> list[Any]:
        """The columns that together name a cluster."""
        cluster = self.cluster
        if isinstance(cluster, list | pd.Index):
            return list(cluster)
        if isinstance(cluster, tuple) and cluster not in list(self.data.columns):
            return list(cluster)
        return [] if cluster is None else [cluster]

    @property
    def identifiers(self) -> list[Any]:
        """The columns that place a row in the sampling: the stratum's first, then the cluster's."""
        return self.clusters if self.strata is None else [self.strata, *self.clusters]


@dataclass(frozen=True, eq=False)
class Grouping:
    name: Any
    codes: Array
    keys: list[Any]
    labels: Mapping[Any, str] = field(default_factory=dict)  # the file's, by code
    is_declared: bool = False  # the keys are in an order that the user gave them

    @classmethod
    def of(
        cls, column: pd.Series, role: str, frequencies: Array | None, attrs: Mapping[Any, Any]
    ) -> "Grouping":
        codes, keys = columns.as_groups(column, role, frequencies)
        labels = labels_of(attrs, column.name)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        # A file's labelled codes are read as ordered, whether or not anyone meant an order.
        is_declared = is_ordered and bool(not labels or recall(attrs, ORDERED_KEY, column.name))
        return cls(column.name, codes, keys, labels, is_declared)

    def rows(self, key: Any) -> Array:
        return np.asarray(self.codes == self.keys.index(key))

    def find(self, typed: Any, what: str) -> Any:
        """The key that a user `typed`, by its code or its label; or with None the first."""
        return self.keys[0] if typed is None else find_value(typed, self.keys, self.labels, what)

    def other(self, key: Any) -> Any:
        """The key that is not this one, of two."""
        return self.keys[1 - self.keys.index(key)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    rows: Array  # positions in the table
    frame: pd.DataFrame  # the columns used, in these rows
    outcome: Array
    scale: Scale
    weights: Array  # with mean 1; of all the observations that a row stands for
    frequencies: Array | None = None  # how many those are, if not always one
    clusters: Array | None
    groups: Mapping[str, Grouping]
    covariates: list[Any]  # the columns
    model_matrix: ModelMatrix | None
    shift: Mapping[Column, float]  # by the names that the table has
    dropped: Mapping[str, int]
    subset: str | None = None  # in words
    others: Mapping[str, pd.Series] = field(default_factory=dict)  # by role
    unit: str | None = None  # of an outcome that holds lengths of time
    merged_values: int = 0  # of the outcome, which differed from another by rounding error
    #: The rows of each group that is sampled on its own, if not those of the first role's values.
    arms: Mapping[str, Array] | None = None
    #: The weight of each row in its group's estimate, if that is not its sampling weight.
    influence: Array | None = None

    @property
    def everyone(self) -> Array:
        return np.ones(len(self.rows), dtype=bool)

    @property
    def counts(self) -> Array:
        """The observations that each row stands for."""
        ones = np.broadcast_to(1, len(self.rows))
        return ones if self.frequencies is None else self.frequencies

    def count(self, rows: Array | None = None) -> int:
        """The observations in these rows, or in all. Use it wherever rows would be counted."""
        if rows is not None and rows.dtype == bool and self.frequencies is None:
            return int(np.count_nonzero(rows))
        return int(self.counts.sum() if rows is None else self.counts[rows].sum())

    def effective(self, rows: Array) -> float:
        """Kish's number of equally weighted observations that are as informative as these rows."""
        weights = self.weights[rows]
        return float(weights.sum() ** 2 / np.sum(weights**2 / self.counts[rows]))

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The outcome's values in order, and each row's position among them."""
        return np.unique(self.outcome, return_inverse=True)

    def values_in(self, rows: Array) -> Array:
        """The outcome's values in these `rows`, in order."""
        values, position = self.distinct
        is_taken = np.zeros(len(values), dtype=bool)
        is_taken[position.compress(rows)] = True  # compress is quicker than a mask
        return values.compress(is_taken)

    def levels(self, thresholds: Array) -> Array:
        """For each row, the first of the `thresholds` that is at or above its outcome."""
        values, position = self.distinct
        return np.asarray(np.searchsorted(thresholds, values)[position])

    @property
    def order(self) -> Array:
        """What shows the rows' order: their groups, or else their outcomes."""
        return next((groups.codes for groups in self.groups.values()), self.outcome)

    def checksums(self, unit: Array) -> dict[str, tuple[int, int]]:
        """For each column, a number that its values decide, and one that their units do too."""
        places = pd.util.hash_array(unit)
        hashes = {str(name): _hashes(column) for name, column in self.frame.items()}
        return {name: (int(each.sum()), int(each @ places)) for name, each in hashes.items()}

    def require_covariates(self, analysis: str) -> None:
        if self.model_matrix is None:
            raise InputError(f"{analysis} needs covariates: a formula or a list of columns.")

    def two_valued(self, role: str) -> Grouping:
        groups = self.groups[role]
        if len(groups.keys) != 2:
            raise InputError(
                f"The {role} {groups.name!r} must have two values here, but has "
                f"{len(groups.keys)}: {listing(groups.keys)}. Keep two of them, or merge some."
            )
        return groups

    def by_group(self) -> dict[str, Array]:
        """The rows of each group that is sampled on its own, under a name fit for a message."""
        if self.arms:
            return {f"the group {name}": rows for name, rows in self.arms.items()}
        groups = next(iter(self.groups.values()), None)
        if groups is None:
            return {"the sample": self.everyone}
        return {f"the group {key!r} of {groups.name!r}": groups.rows(key) for key in groups.keys}


def _hashes(column: pd.Series) -> Array:
    """A number for each value. A whole number has the same one as its float."""
    if columns.is_numeric(column):
        return np.asarray(pd.util.hash_array(column.to_numpy(dtype=float)))
    return np.asarray(pd.util.hash_pandas_object(column, index=False))


def build_sample(request: Request) -> Sample:
    """Drop incomplete rows, those of weight zero and any left out by reason; check the rest."""
    data = request.data
    label = _labels(request)
    covariates = (
        None
        if request.roles.covariates is None
        else Covariates.parse(data, request.roles.covariates)
    )
    sources = list(covariates.sources.values()) if covariates else []
    _check_roles(label, [*request.roles.groups, *request.roles.others], sources)

    ids = _identifiers(request)
    subset = None if request.subset is None else Subset.of(data, request.subset)

    used = dict.fromkeys([*label.values(), *ids, *sources])
    frame = pd.concat([columns.find(data, name, "used") for name in used], axis=1)
    counts = table_counts(request)
    keep, weights, dropped = _usable_rows(frame, label, counts, subset, request.left_out)
    frequencies = None if counts is None else counts[keep]
    frame = frame[keep].infer_objects()
    weights = weights[keep] / weights[keep].max()
    if frequencies is not None:
        weights = weights * frequencies
    column = frame[label["outcome"]]
    exact, categories = _outcome(column)
    outcome = columns.without_rounding_errors(exact)
    groups = {
        role: Grouping.of(frame[label[role]], role, frequencies, data.attrs)
        for role in request.roles.groups
    }
    shift = _shift(request, frame, sources) if covariates else {}
    return Sample(
        rows=np.flatnonzero(keep),
        frame=frame,
        outcome=outcome,
        scale=Scale(str(label["outcome"]), categories),
        weights=weights / weights.mean(),
        frequencies=frequencies,
        clusters=combinations(frame[ids]) if request.clusters else None,
        groups=groups,
        arms=_arms(groups["group"], groups["subgroup"]) if "subgroup" in groups else None,
        covariates=list(dict.fromkeys(sources)),
        model_matrix=covariates.model_matrix(frame, shift, frequencies) if covariates else None,
        shift=shift,
        dropped=dropped,
        subset=subset.words if subset else None,
        others={role: frame[label[role]] for role in request.roles.others},
        unit=times.unit_of(column) if times.holds_lengths(column) else None,
        merged_values=0 if outcome is exact else len(np.unique(exact)) - len(np.unique(outcome)),
    )


def _labels(request: Request) -> dict[str, Any]:
    """The column that plays each role, as the table spells it."""
    data = request.data
    named = {"outcome": request.outcome, **request.roles.groups, **request.roles.others}
    if request.weights is not None:
        named["weights"] = request.weights
    if request.frequencies is not None:
        named["frequencies"] = request.frequencies
    return {role: columns.find(data, name, role).name for role, name in named.items()}


def table_counts(request: Request) -> Array | None:
    """The observations that each row of the table stands for, if `frequencies` says."""
    if request.frequencies is None:
        return None
    column = columns.find(request.data, request.frequencies, "frequencies")
    known = ~is_missing(column.to_frame()).iloc[:, 0].to_numpy()
    counts = np.zeros(len(column))
    counts[known] = columns.as_numbers(column[known], "frequencies column")
    if (bad := (counts < 0) | (counts % 1 != 0)).any():
        raise InputError(
            f"The frequencies {column.name!r} must be counts, but hold "
            f"{columns.rows_named(column, bad)}. Sampling weights belong in weights=; and shares "
            "must be turned into counts, as they do not tell the size of the sample."
        )
    check_size("The sum of the frequencies", counts.sum(), MAX_OBSERVATIONS, "Are they counts?")
    return counts.astype(np.int64)


def table_size(request: Request) -> int:
    """The observations in the whole table."""
    counts = table_counts(request)
    return len(request.data) if counts is None else int(counts.sum())


def _identifiers(request: Request) -> list[Any]:
    """The columns of the stratum and the cluster, as the table spells them."""
    data, clusters = request.data, request.clusters
    if request.cluster is not None and not 0 < len(clusters) <= len(data.columns):
        raise InputError(
            "The cluster must be a column's name, or a list of names; put its values in the data "
            "first."
        )
    strata = [] if request.strata is None else [columns.find(data, request.strata, "strata").name]
    return [*strata, *(columns.find(data, name, "cluster").name for name in clusters)]


def is_missing(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.isna() | frame.ne(frame).fillna(True).astype(bool)  # Arrow's NaN is not null


def _usable_rows(
    frame: pd.DataFrame,
    label: Mapping[str, Any],
    counts: Array | None,
    subset: Subset | None,
    left_out: Mapping[str, Array],
) -> tuple[Array, Array, dict[str, int]]:
    """Which rows to keep, each row's weight, and how many observations go for each reason."""

    def count(rows: Array) -> int:
        return int(np.count_nonzero(rows) if counts is None else counts[rows].sum())

    missing = is_missing(frame)
    keep = ~missing.any(axis=1).to_numpy()
    inside = subset.rows if subset else np.ones(len(frame), dtype=bool)
    keep &= inside
    dropped = {"outside the subset": count(~inside)}
    dropped |= {
        f"missing {name}": count(rows.to_numpy() & inside) for name, rows in missing.items()
    }
    if counts is not None:  # a row with no frequency counts as one, so that it is not lost unseen
        name = label["frequencies"]
        dropped[f"missing {name}"] = int((missing[name].to_numpy() & inside).sum())
        keep &= counts > 0
    weights = np.ones(len(frame))
    if "weights" in label:
        weights[keep] = _weights(frame[label["weights"]][keep])
        dropped[f"zero weight in {label['weights']}"] = count(weights == 0)
        keep &= weights > 0
    for reason, rows in left_out.items():
        dropped[reason] = count(rows & keep)
        keep &= ~rows
    dropped = {why: number for why, number in dropped.items() if number}
    if count(keep) < 2:
        raise InputError(
            f"Too few rows are left: {count(keep)} of {len(frame):,}. Dropped: {dropped}."
        )
    return keep, weights, dropped


def _outcome(column: pd.Series) -> tuple[Array, tuple[str, ...]]:
    values, categories = columns.as_outcome(column)
    if values.min() == values.max():
        raise InputError(
            f"The outcome {column.name!r} is constant: always {listing(column.iloc[:1])}. "
            "There is nothing to estimate."
        )
    return values + 0.0, categories  # no negative zero


def combinations(frame: pd.DataFrame) -> Array:
    """For each row, the position of its values among the distinct rows in sorted order."""
    codes, *others = (pd.factorize(column, sort=True)[0] for _, column in frame.items())
    for inner in others:
        codes = pd.factorize(codes * (inner.max() + 1) + inner, sort=True)[0]
    return np.asarray(codes)


def _arms(groups: Grouping, subgroups: Grouping) -> dict[str, Array]:
    """The rows of each group in each subgroup."""
    count = len(groups.keys) * len(subgroups.keys)
    check_size("Groups x subgroups", count, MAX_GROUPS, "Merge some, or keep some with subset=.")
    cells = {
        f"{groups.name} = {key} | {within}": groups.rows(key) & subgroups.rows(within)
        for within in subgroups.keys
        for key in groups.keys
    }
    if len(cells) < count:
        raise InputError(
            f"The values of {groups.name!r} and {subgroups.name!r}, joined by ' | ', do not make "
            "distinct names. Rename those that hold ' | '."
        )
    return cells


def _check_roles(label: Mapping[str, Any], groups: list[str], covariates: list[Any]) -> None:
    others = [name for role, name in label.items() if role != "frequencies"]
    if "frequencies" in label and label["frequencies"] in (*others, *covariates):
        raise InputError(f"The frequencies {label['frequencies']!r} have another role too.")
    for role in ("outcome", *groups):
        if label[role] in covariates:
            raise InputError(f"The {role} {label[role]!r} is also among the covariates; remove it.")
        if role != "outcome" and label[role] == label["outcome"]:
            raise InputError(f"{label[role]!r} is both the outcome and the {role}.")
    if "subgroup" in label and label["subgroup"] == label["group"]:
        raise InputError(f"{label['group']!r} is both the group and the subgroup (by).")


def _weights(column: pd.Series) -> Array:
    weights = columns.as_numbers(column, "weights column")
    if (weights < 0).any():
        codes = [int(w) if w % 1 == 0 else float(w) for w in np.unique(weights[weights < 0])[:9]]
        raise InputError(
            f"The weights {column.name!r} must not be negative, but hold "
            f"{columns.rows_named(column, weights < 0)}. If these mean that there is no weight, "
            f"{remedy('missing', column.name, codes)}."
        )
    return weights


def _shift(request: Request, frame: pd.DataFrame, covariates: list[Any]) -> dict[Any, float]:
    shift = {}
    for name, amount in request.roles.shift.items():
        label = columns.find(request.data, name, "shift").name
        if label not in covariates:
            raise InputError(f"shift names {label!r}, which is not among the covariates; add it.")
        if not columns.is_numeric(frame[label]):
            raise InputError(f"shift names {label!r}, which is not numeric. Use quantile_effect.")
        shift[label] = amount
    return shift
