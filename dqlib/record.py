"""What a result knows of its own making, and that knowledge as plain values for a file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from dqlib.bands.steps import Array
from dqlib.errors import Note
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.design import Size
from dqlib.sample.rows import Sample, Scale
from dqlib.sample.thresholds import Observed

#: The fields that are saved as they are.
PLAIN = (
    *("kind", "n_obs", "seed", "model", "bootstrap", "fingerprint", "checksums"),
    *("roles", "covariates", "shift", "over", "subset", "terms", "parametric"),
)
#: Stands for the covariates of a saved result that does not know their names.
UNNAMED = ("covariates",)


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The few words that an analysis brings; `report/` makes all the sentences from them.

    Each is a template, and an empty one is not said. `$outcome`, `$measure` (the outcome with its
    unit), `$covariates` and the name of a role, such as `$group`, stand for columns; `$first` and
    `$second` for the two sides of an effect, which `$first_group` and `$second_group` name with
    their column; and `$moves` for a shift. `$given_covariates` and `$listed_covariates` are phrases
    that vanish if there are no covariates. The record's `terms` can be named too.
    """

    title: str = "Quantiles of $outcome"
    scope: str = ""  # opens a finding, as in "among compliers"
    adjusted: str = ""  # follows it, if there are covariates
    #: What a distribution is that a model of the covariates predicts. Also knows `$everyone`: the
    #: whole sample, or the group whose covariates all are given.
    predicted: str = "adjusted to the covariates of $everyone"
    #: For the distributions that are not values of the group: a heading, and a sentence's phrase.
    headings: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    #: For the effects that are not one group minus another: a heading, and a finding's opening.
    effects: Mapping[str, str] = field(default_factory=dict)
    openings: Mapping[str, str] = field(default_factory=dict)
    definitions: Mapping[str, str] = field(default_factory=dict)  # of unobserved distributions
    #: If the first effect is the sum of the others: their averages, each as `$` and its name; and
    #: the clause that follows if the second has the other sign.
    split: str = ""
    opposed: str = ""
    population: str = ""  # whom the result is about, if not everyone
    caveat: str = "The estimates compare distributions, and are not changes for any one person."
    assumption: str = "They need not be causal."
    overlap: str = (
        "Groups can be compared only where their covariates overlap. Where one group lacks a "
        "range that another has, the model extrapolates."
    )
    #: It follows "We estimated the distribution function of y". Also knows `$averaged` (over whose
    #: covariates) and `$definitions`.
    method: str = "$grid by $model."
    references: Sequence[str] = ()
    unidentified: str = "lies beyond the highest threshold"  # of a quantile with no estimate


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The columns that say how the sample was drawn, and whether refits were approximated."""

    weights: str | None = None
    frequencies: str | None = None
    clusters: Sequence[str] = ()
    n_clusters: int | None = None
    strata: str | None = None
    linearised: bool = False
    widened: bool = False  # the draws make up for what a bootstrap of few units understates


class Count(NamedTuple):
    """The observations and the clusters behind an effect, or behind a distribution on its own."""

    observations: int
    clusters: int | None
    sides: Sequence[int]  # the observations whose outcomes each of its distributions takes


class Finding(NamedTuple):
    """A row of `Result.diagnostics`."""

    check: str
    name: str
    value: float
    passed: bool


class Comparison(NamedTuple):
    """A fitted group beside the others whom its model predicts for, as the picture shows them."""

    group: str
    #: Histograms, on equal bars from 0 to 1, of the chance of being in the group.
    members: Sequence[float]
    others: Sequence[float]
    balance: Mapping[str, float]  # the standardised differences of the least balanced covariates


class Profile(NamedTuple):
    """Shares along a running variable, as the picture of a discontinuity shows them.

    Each share is three lists: its value in each bin, and its fitted curves below and above the
    cutoff, at evenly spaced scores.
    """

    ends: Sequence[float]  # the lowest score, the cutoff and the highest
    scores: Sequence[float]  # the mean in each bin
    shares: Mapping[str, Sequence[Sequence[float]]]  # at or below some of the outcome's values
    treated: Sequence[Sequence[float]] | None  # in a fuzzy design


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """The call and the rows behind a result. They stay in memory: no file or pickle has them."""

    arguments: Mapping[str, Any]  # but for the data
    sample: Sample
    table: Callable[[], pd.DataFrame | None]  # a weak reference, as the table may be large
    table_rows: int
    #: If rows were pooled, this makes the draws with a weight for each row, and gives those too.
    redraw: Callable[[], tuple[Mapping[Any, Array], Bootstrap]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Where the draws came from, and what was noticed on the way."""

    scale: Scale
    observed: Observed
    contrasts: Mapping[str, tuple[Any, Any]]
    kind: str | None = None  # the name of the analysis's function
    wording: Wording = field(default_factory=Wording)
    n_obs: int | None = None
    seed: int | None = None
    model: str | None = None
    parametric: bool = False  # every distribution follows from a model of the mean
    bootstrap: str | None = None
    sampling: Sampling = field(default_factory=Sampling)
    fingerprint: str | None = None  # equal for fits on the same bootstrap weights
    checksums: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of the columns used
    reliable_range: tuple[float, float] = (0.0, 1.0)  # beyond it a tail has too few rows
    sizes: Mapping[Any, Size] = field(default_factory=dict)  # by distribution, if known
    #: By effect; or, if there is none, by distribution as text. Empty if unknown.
    counts: Mapping[str, Count] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    remarks: tuple[Note, ...] = ()  # what a reader should know, although nothing is wrong
    roles: Mapping[str, str] = field(default_factory=dict)  # the column of "group", and so on
    covariates: Sequence[str] = ()
    shift: Mapping[str, float] = field(default_factory=dict)
    over: str | None = None  # the group whose covariates everyone is given
    subset: str | None = None  # the rows analysed, in words
    terms: Mapping[str, str] = field(default_factory=dict)  # for the wording, such as "cutoff"
    #: With subgroups, each distribution's group and subgroup, as text and in their natural order.
    cells: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    predicted: Sequence[Any] = ()  # the distributions that are a model's, and not observed
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # of the columns used
    findings: Sequence[Finding] = ()  # of the checks, such as that of overlap
    comparisons: Sequence[Comparison] = ()
    profile: Profile | None = None
    origin: Origin | None = None

    def noting(self, *, warnings: Iterable[Note] = (), remarks: Iterable[Note] = ()) -> "Record":
        """This record with more notes."""
        return replace(
            self, warnings=(*self.warnings, *warnings), remarks=(*self.remarks, *remarks)
        )

    @property
    def effects_by_subgroup(self) -> dict[str, list[str]]:
        """For each difference of groups, such as "yes - no", its effect in each subgroup."""
        found: dict[str, list[str]] = {}
        for name, pair in self.contrasts.items() if self.cells else ():
            first, second = (self.cells[key][0] for key in pair)
            found.setdefault(f"{first} - {second}", []).append(name)
        return found

    @property
    def same_outcomes(self) -> tuple[str, ...]:
        """The effects whose two sides are made of the same outcomes, under other covariates."""
        by_kind = {"shift_effect": tuple(self.contrasts), "decompose": ("composition",)}
        return by_kind.get(self.kind or "", ())

    @property
    def sample_values(self) -> Array | None:
        """The outcome's values in the sample, unless the estimates can put shares on others."""
        return None if self.n_obs is None or self.model == "poisson" else self.observed.values

    def pack(self, keys: list[Any]) -> tuple[dict[str, Any], dict[str, Array]]:
        """A header for JSON, and arrays. Distributions go by their position in `keys`."""
        observed = self.observed
        header = {
            "contrasts": {name: [*map(keys.index, pair)] for name, pair in self.contrasts.items()},
            "outcome": self.scale.outcome,
            "labels": self.scale.labels,
            "ends": [str(float(observed.low)), str(float(observed.high))],  # JSON has no infinity
            "limits": [str(float(end)) for end in observed.limits],
            "sizes": [_pack_size(self.sizes[key]) for key in keys if key in self.sizes],
            "counts": dict(self.counts),
            "auto_support": observed.auto,
            "reach": observed.reach,
            "reliable_range": self.reliable_range,
            "dropped": dict(self.dropped),
            "warnings": [[note.code, note] for note in self.warnings],
            "remarks": [[note.code, note] for note in self.remarks],
            "wording": asdict(self.wording),
            "predicted": [*map(keys.index, self.predicted)],
            "variable_labels": dict(self.variable_labels),
            "sampling": asdict(self.sampling),
            "cells": dict(self.cells),
            "findings": self.findings,
            "comparisons": self.comparisons,
            "profile": self.profile,
            **{name: getattr(self, name) for name in PLAIN},
        }
        seen = {f"values_{keys.index(k)}": values for k, values in (observed.by_key or {}).items()}
        return header, {"values": observed.values, **seen}

    @classmethod
    def unpack(
        cls, header: Mapping[str, Any], arrays: Mapping[str, Array], keys: list[Any]
    ) -> "Record":
        seen = {key: arrays[f"values_{i}"] for i, key in enumerate(keys) if f"values_{i}" in arrays}
        low, high = map(float, header["ends"])
        floor, ceiling = map(float, header["limits"])
        return cls(
            scale=Scale(header["outcome"], tuple(header["labels"])),
            observed=Observed(
                values=arrays["values"],
                low=low,
                high=high,
                limits=(floor, ceiling),
                auto=header["auto_support"],
                reach=header["reach"],
                by_key=seen or None,
            ),
            contrasts={name: (keys[a], keys[b]) for name, (a, b) in header["contrasts"].items()},
            reliable_range=tuple(header["reliable_range"]),
            sizes=dict(zip(keys, map(_unpack_size, header["sizes"]), strict=False)),
            counts={name: Count(*each) for name, each in header["counts"].items()},
            dropped=header["dropped"],
            warnings=tuple(Note(*note) for note in header["warnings"]),
            remarks=tuple(Note(*note) for note in header["remarks"]),
            predicted=tuple(keys[place] for place in header["predicted"]),
            variable_labels=header["variable_labels"],
            wording=Wording(**header["wording"]),
            sampling=Sampling(**header["sampling"]),
            cells={key: tuple(cell) for key, cell in header["cells"].items()},
            findings=[Finding(*each) for each in header["findings"]],
            comparisons=[Comparison(*each) for each in header["comparisons"]],
            profile=Profile(*header["profile"]) if header["profile"] else None,
            **{name: header[name] for name in PLAIN},
        )


def _pack_size(size: Size) -> dict[str, Any]:
    stored = asdict(size)
    stored["freedom"] = str(float(stored.pop("df")))  # JSON has no infinity
    return stored


def _unpack_size(stored: dict[str, Any]) -> Size:
    given: dict[str, Any] = stored | {
        name: tuple(stored.get(name, ())) for name in ("tail_rows", "unseen")
    }
    df = float(given.pop("freedom"))
    return Size(df=df, **given)
