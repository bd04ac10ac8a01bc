"""What was noticed on the way to a result. Diagnostics add up, and none overwrites another."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

import numpy as np

from dqlib.bands.steps import Array
from dqlib.notes import Note
from dqlib.sample.sampling import Size

Check = Literal["overlap", "model", "placebo", "first stage", "heap"]


class Finding(NamedTuple):
    """A row of `Result.diagnostics`."""

    check: Check
    name: str
    value: float
    passed: bool


class OverlapPlot(NamedTuple):
    """A fitted group beside the others whom its model predicts for."""

    group: str
    #: Histograms of the propensity score, on equal bars from 0 to 1.
    members: Sequence[float]
    others: Sequence[float]


class Balance(NamedTuple):
    """The standardised differences in the covariates: the first of two groups minus the second."""

    groups: Sequence[str]
    covariates: Sequence[str]
    before: Sequence[float]
    after: Sequence[float]  # empty if nothing is weighted
    sizes: Sequence[Sequence[float]]  # each group's effective size, before and after; if known


class RiskSet(NamedTuple):
    """One group's spells, counted without weights."""

    group: str
    spells: int
    ended: int
    times: Sequence[float]  # a few round ones, which all the groups share
    at_risk: Sequence[int]


class RunningPlot(NamedTuple):
    """Shares along a running variable.

    Each share is three lists: its value in each bin, and its fitted curves below and above the
    cutoff, at evenly spaced scores.
    """

    ends: Sequence[float]  # the lowest score, the cutoff and the highest
    scores: Sequence[float]  # the mean in each bin
    shares: Mapping[str, Sequence[Sequence[float]]]  # at or below some of the outcome's values
    treated: Sequence[Sequence[float]] | None  # in a fuzzy design
    running: str  # the column
    treatment: Sequence[str] = ()  # its column, and the value that means treated
    axis: str = ""  # what the scores count, if they are not the column's own values


class SideEffect(NamedTuple):
    """An effect beside a result's own, which widens none of its bands.

    Each distribution is its estimate above its draws. They are many, and so in single precision.
    """

    kind: Literal["event", "scale"]
    name: str  # the event time, or the link
    first: Array
    second: Array
    size: Size

    @classmethod
    def of(
        cls, kind: Literal["event", "scale"], name: str, first: Array, second: Array, size: Size
    ) -> "SideEffect":
        return cls(kind, name, first.astype(np.float32), second.astype(np.float32), size)


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    notes: tuple[Note, ...] = ()
    findings: tuple[Finding, ...] = ()
    overlap_plots: tuple[OverlapPlot, ...] = ()
    running_plots: tuple[RunningPlot, ...] = ()
    balances: tuple[Balance, ...] = ()
    risk_sets: tuple[RiskSet, ...] = ()
    side_effects: tuple[SideEffect, ...] = ()

    @classmethod
    def noting(cls, *notes: Iterable[Note]) -> "Diagnostics":
        return cls(notes=tuple(note for some in notes for note in some))

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        names = (each.name for each in fields(self))
        return Diagnostics(**{name: getattr(self, name) + getattr(other, name) for name in names})

    @property
    def warnings(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if note.is_warning)

    @property
    def remarks(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if not note.is_warning)

    def beside(self, kind: Literal["event", "scale"]) -> list[SideEffect]:
        return [each for each in self.side_effects if each.kind == kind]

    def has(self, *codes: str) -> bool:
        return any(note.code in codes for note in self.notes)
