"""The Kaplan–Meier estimator with weights, for many draws at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.interface import Estimates, Estimator, Resampler


@dataclass(frozen=True, eq=False, kw_only=True)
class Spells:
    """One group's spells in order of time. At equal times, those that ended come first.

    A late entry is a censoring with a negative weight: up to its time it cancels the spell.
    """

    rows: Array  # positions in the sample
    time: Array
    ended: Array
    weights: Array
    counts: Array  # of the spells in each row, which share its weight; negative for an entry

    @classmethod
    def of(
        cls,
        rows: Array,
        *,
        time: Array,
        ended: Array,
        weights: Array,
        counts: Array,
        entry: Array | None = None,
    ) -> "Spells":
        members = np.flatnonzero(rows)
        sign, time, ended = np.ones(len(members), dtype=int), time[members], ended[members]
        if entry is not None:
            sign, time = np.append(sign, -sign), np.append(time, entry[members])
            ended, members = np.append(ended, np.zeros_like(ended)), np.tile(members, 2)
        order = np.lexsort((~ended, time))
        return cls(
            rows=members[order],
            time=time[order],
            ended=ended[order],
            weights=(sign * weights[members])[order],
            counts=(sign * counts[members])[order],
        )

    def at_risk(self, times: Array) -> Array:
        """The number of spells that are under observation just before each of the `times`."""
        return np.append(_from_here_on(self.counts), 0)[np.searchsorted(self.time, times)]

    @property
    def follow_up(self) -> float:
        """The time up to which the distribution is identified."""
        return np.inf if self.ended[-1] else float(self.time[-1])

    def unseen_variance(self, thresholds: Array) -> Array:
        """The squared step that one more event would make, less that without any censoring.

        Where few spells are still at risk and none of them ends, the draws do not move, although
        the true function may.
        """
        is_empty = _from_here_on(self.counts) <= 0  # before anyone has entered
        at_risk = np.where(is_empty, np.inf, _from_here_on(self.weights))
        survival = np.cumprod(np.append(1, 1 - self.ended * self.weights / at_risk))[:-1]
        usual_weight = _from_here_on(self.weights**2 / self.counts) / at_risk
        excess = usual_weight**2 * ((survival / at_risk) ** 2 - 1 / at_risk[~is_empty].max() ** 2)
        first_at_risk = np.searchsorted(self.time, np.minimum(thresholds, self.time[-1]))
        return np.maximum(excess[first_at_risk], 0) * (not self.ended.all())


@dataclass(frozen=True, eq=False)
class Steps:
    """Spells that share a factor of the product: a run of events, and the censorings after it."""

    to_events: sparse.csr_array  # (steps, units)
    to_censored: sparse.csr_array
    taken: Array  # the number of steps up to each threshold
    identified: Array

    @classmethod
    def of(cls, spells: Spells, thresholds: Array, resampling: Resampler) -> "Steps":
        level = np.searchsorted(thresholds, spells.time)
        ended = spells.ended & (level < len(thresholds))
        starts = np.append(True, (np.diff(level) > 0) | (ended[1:] & ~ended[:-1]))
        step, unit = starts.cumsum() - 1, resampling.unit[spells.rows]

        def adder(among: Array) -> sparse.csr_array:
            entries = spells.weights[among], (step[among], unit[among])
            return sparse.csr_array(entries, shape=(step[-1] + 1, resampling.n_units))

        return cls(
            to_events=adder(ended),
            to_censored=adder(~ended),
            taken=np.searchsorted(level[starts], np.arange(len(thresholds)), side="right"),
            identified=thresholds <= spells.follow_up,
        )

    def cdf(self, weights: Array) -> Array:
        events = self.to_events @ weights
        at_risk = _from_here_on(events + self.to_censored @ weights)
        survival = np.ones((len(events) + 1, weights.shape[1]))
        hazards = np.divide(events, np.maximum(at_risk, events), 0 * events, where=events > 0)
        np.cumprod(1 - hazards, axis=0, out=survival[1:])
        return np.where(self.identified, 1 - survival[self.taken].T, np.nan)


class ProductLimit(Estimator):
    def __init__(self, spells: Mapping[Any, Spells], thresholds: Array, resampling: Resampler):
        self.steps = {key: Steps.of(each, thresholds, resampling) for key, each in spells.items()}

    def __call__(self, weights: Array) -> Estimates:
        return Estimates({key: steps.cdf(weights) for key, steps in self.steps.items()})

    @property
    def length(self) -> int:
        return max(steps.to_events.shape[0] for steps in self.steps.values())


def _from_here_on(values: Array) -> Array:
    """The sum of each row and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]
