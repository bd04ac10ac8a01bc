"""What a result holds beside its arrays: its structure, its provenance and its diagnostics."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import NamedTuple, TypeVar

import pandas as pd

from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array
from dqlib.choices import Column, Resampling
from dqlib.designs.base import Design
from dqlib.diagnostics import Diagnostics
from dqlib.errors import native
from dqlib.methods.base import Method
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Sample
from dqlib.sample.sampling import Size
from dqlib.sample.thresholds import Observed

Arguments = TypeVar("Arguments", Design, Method)


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """What the bands need to know of the distributions, and how those belong together."""

    scale: Scale
    observed: Observed
    contrasts: Mapping[str, tuple[Hashable, Hashable]]
    sizes: Mapping[Hashable, Size] = field(default_factory=dict)  # by distribution, if known
    reliable_range: tuple[float, float] = (0.0, 1.0)  # beyond it a tail has too few rows
    on_sample_values: bool = False  # the estimates put shares on the observed values alone
    parametric: bool = False  # every distribution follows from a model of the mean
    same_outcomes: Sequence[str] = ()  # as `Design.same_outcomes`
    predicted: Sequence[Hashable] = ()  # the distributions that are a model's, and not observed
    # These three are as in `Layout`.
    grouping: str | None = None
    subgrouping: str | None = None
    subgroups: Mapping[Hashable, tuple[str, str]] = field(default_factory=dict)

    @property
    def effects_by_subgroup(self) -> dict[str, list[str]]:
        """For each difference of groups, such as "yes - no", its effect in each subgroup."""
        found: dict[str, list[str]] = {}
        for name, pair in self.contrasts.items() if self.subgroups else ():
            first, second = (self.subgroups[key][0] for key in pair)
            found.setdefault(f"{first} - {second}", []).append(name)
        return found


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The columns that say how the sample was drawn, and what was done to the draws."""

    weights: str | None = None
    frequencies: str | None = None
    clusters: Sequence[str] = ()
    n_clusters: int | None = None
    strata: str | None = None
    linearised: bool = False  # refits were approximated
    corrected: bool = False  # the draws have the small-sample correction in them


class Count(NamedTuple):
    """The observations and the clusters behind an effect, or behind a distribution on its own."""

    observations: int
    clusters: int | None
    sides: Sequence[int]  # the observations whose outcomes each of its distributions takes


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """How a result was made. What `from_draws` cannot know is None, or empty."""

    design: Design  # both are `as_saved`
    method: Method
    n_obs: int | None = None
    seed: int | None = None
    bootstrap: Resampling | None = None
    sampling: Sampling = field(default_factory=Sampling)
    fingerprint: str | None = None  # equal for fits on the same bootstrap weights
    checksums: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of the columns used
    #: By effect; or, if there is none, by distribution as text.
    counts: Mapping[str, Count] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    columns: Sequence[str] = ()  # those that the design and the method name
    covariates: Sequence[str] = ()
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # of the columns used
    subset: str | None = None  # the rows analysed, in words
    unit: str | None = None  # of an outcome that held lengths of time
    terms: Sequence[str] = ()  # of the covariates, as a formula spells them
    population: str = ""  # as in `Setup`


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """The call and the rows behind a result. They stay in memory: no file or pickle has them."""

    outcome: Column
    design: Design  # as the user gave it
    method: Method
    options: Options
    sample: Sample
    table: Callable[[], pd.DataFrame | None]  # a weak reference, as the table may be large
    table_rows: int
    #: If rows were merged, this makes the draws with a weight for each row, and gives those too.
    redraw: Callable[[], tuple[Mapping[Hashable, Array], Bootstrap]] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(None), ()


@dataclass(frozen=True, eq=False)
class Record:
    structure: Structure
    provenance: Provenance
    diagnostics: Diagnostics
    origin: Origin | None = None

    @property
    def sizes(self) -> Mapping[Hashable, Size]:
        """Released notebooks read this."""
        return self.structure.sizes

    def nameable(self, keys: Iterable[Hashable]) -> list[Hashable]:
        """What can be given a label: the columns that were used, and the groups."""
        provenance = self.provenance
        columns = [*provenance.columns, *provenance.covariates, *provenance.checksums]
        parts = [part for both in self.structure.subgroups.values() for part in both]
        return list(dict.fromkeys([self.structure.scale.outcome, *columns, *(parts or keys)]))

    def adding(self, more: Diagnostics) -> "Record":
        return replace(self, diagnostics=self.diagnostics + more)


def as_saved(arguments: Arguments) -> Arguments:
    """A design or a method as a file can hold it, so that a loaded result has the same words."""
    changes = {
        each.name: _plain(getattr(arguments, each.name)) if each.repr else each.default
        for each in fields(arguments)
    }
    return type(arguments)(**changes)


def _plain(value: object) -> object:
    value = native(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | pd.Index):
        return tuple(map(_plain, value))
    if isinstance(value, str | int | None):
        return value
    return float(value) if isinstance(value, Real) else str(value)
