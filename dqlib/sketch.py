"""Bands and results as plain values, which is all that the plots know of them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dqlib.bands.band import ProbabilityBand, QuantileBand
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import GapBand
from dqlib.bands.steps import Array, stretches

#: A band with more values than this is drawn as an area: its holes would be too fine to see.
MOST_LEVELS = 120
#: Up to this many values, the gap between two distribution functions is drawn at each on its own.
FEW_VALUES = 25

#: "shares" is a difference between two distribution functions.
Kind = Literal["distribution", "quantile", "difference", "ratio", "shares"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sketch:
    """Three step functions, each with a value between every two neighbouring `edges`."""

    name: str
    kind: Kind
    outcome: str
    labels: tuple[str, ...]  # of 0, 1, 2, ..., if the outcome is an ordered category
    edges: NDArray[Any]
    estimate: NDArray[Any]
    lower: NDArray[Any]
    upper: NDArray[Any]
    discrete: bool = False
    #: Rows of values, starts and ends: the band's exact sets. None to draw the band as an area.
    runs: NDArray[Any] | None = None

    @property
    def above_zero(self) -> NDArray[Any]:
        return self.lower > 0

    @property
    def below_zero(self) -> NDArray[Any]:
        return self.upper < 0

    @property
    def excludes_zero(self) -> NDArray[Any]:
        return self.above_zero | self.below_zero


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectSketch:
    """An effect on the quantiles and on the shares, with the lines to stand above each."""

    title: str
    quantiles: Sketch
    shares: Sketch | None  # None if no threshold decides a quantile in the range
    on_quantiles: list[str]
    on_shares: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class ResultSketch:
    title: str
    group: str | None  # the column whose values name the distributions
    level: float
    distributions: list[Sketch]
    quantiles: list[Sketch]
    effects: list[EffectSketch]


def sketch_of_band(band: Any, *, hull: bool = False) -> Sketch:
    pieces = band.pieces
    kind: Kind = "distribution"
    discrete = False
    if isinstance(band, QuantileBand):
        kind, discrete = "quantile", band.support.discrete
    elif isinstance(band, EffectBand):
        kind = "ratio" if band.is_ratio else "difference"
    elif isinstance(band, GapBand):
        values = pieces.edges[:-1]
        closest = np.diff(values).min(initial=np.inf)
        is_few = len(values) <= FEW_VALUES and np.ptp(values) <= 2 * FEW_VALUES * closest
        kind, discrete = "shares", bool(is_few)
    scale = band.scale
    return Sketch(
        name=band.name,
        kind=kind,
        outcome=scale.outcome,
        labels=scale.labels,
        discrete=discrete or (kind == "shares" and bool(scale.labels)),
        runs=_runs(band) if isinstance(band, ProbabilityBand) and not hull else None,
        **vars(pieces),
    )


def _runs(band: ProbabilityBand) -> Array | None:
    """Each value with a stretch of probabilities that holds it; None if there are too many."""
    edges = band.knots
    is_bounded = np.isfinite([band.lower(edges), band.upper(edges)]).all()
    if not is_bounded or band.set_size(edges).max() > MOST_LEVELS**2:
        return None
    sets = list(band.sets(edges[1:]))
    distinct = np.unique(np.concatenate(sets))
    levels = distinct[np.append(True, np.diff(distinct) > band.resolution)]
    if len(levels) > MOST_LEVELS:
        return None
    held = np.zeros((len(levels), len(sets)), dtype=bool)
    for position, members in enumerate(sets):
        held[np.searchsorted(levels, members, side="right") - 1, position] = True
    runs = [
        (level, start, end)
        for level, holds in zip(levels, held, strict=True)
        for start, end in stretches(edges, holds)
    ]
    return np.array(runs).T
