"""The data of a cutoff's picture: shares in bins of the running variable, and their curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array, left_inverse
from dqlib.diagnostics import RunningPlot
from dqlib.errors import digits
from dqlib.estimators.local_quadratic import Window
from dqlib.sample.rows import Sample

#: The bins on each side, and the points of a fitted curve.
BINS, POINTS = 10, 25


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedSample:
    sample: Sample
    cutoff: float
    bandwidth: float
    distance: Array  # of each row from the cutoff, with its sign and in bandwidths
    window: Window
    is_treated: Array | None  # in a fuzzy design

    def plot(self, *, treatment: Sequence[str], axis: str) -> RunningPlot:
        """The shares at or below the outcome's quartiles, and the share treated, by score."""
        sample, scale = self.sample, self.sample.scale
        values, position = sample.distinct
        cumulated = np.bincount(position, sample.weights).cumsum() / sample.weights.sum()
        quartiles = left_inverse(values, cumulated, np.array([0.25, 0.5, 0.75]))
        shown = values[:-1] if len(values) <= 4 else np.unique(np.minimum(quartiles, values[-2]))
        names = [scale.label(value) if scale.labels else digits(value) for value in shown]
        shares = {
            name: self._along(sample.outcome <= value)
            for name, value in zip(names, shown, strict=True)
        }
        scores = self.cutoff + self.bandwidth * self._in_bins(self.distance)
        reach = np.array([self.distance.min(), 0, self.distance.max()])
        return RunningPlot(
            ends=(self.cutoff + self.bandwidth * reach).tolist(),
            scores=scores.tolist(),
            shares=shares,
            treated=None if self.is_treated is None else self._along(self.is_treated),
            running=str(sample.others["running"].name),
            treatment=treatment,
            axis=axis,
        )

    @cached_property
    def _bin(self) -> Array:
        """Of each row, among those that hold any. No bin straddles the cutoff."""
        below, above = -self.distance.min(), self.distance.max()
        position = self.distance / np.where(self.window.side, above, below)
        number = np.minimum(np.floor(BINS * position), BINS - 1).astype(int) + BINS
        return np.asarray((np.bincount(number) > 0).cumsum()[number] - 1)

    def _in_bins(self, values: Array) -> Array:
        weights = self.sample.weights
        return np.asarray(
            np.bincount(self._bin, weights * values) / np.bincount(self._bin, weights)
        )

    def _along(self, event: Array) -> list[list[float]]:
        below = np.linspace(self.distance.min(), 0, POINTS)
        above = np.linspace(0, self.distance.max(), POINTS)
        return [self._in_bins(event).tolist(), *self.window.curves(event, [below, above]).tolist()]
