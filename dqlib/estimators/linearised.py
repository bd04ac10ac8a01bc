"""Draws without a refit, and the thresholds at which they can stand in for one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.patterns import Values
from dqlib.estimators.poisson import PoissonRegression
from dqlib.estimators.regression import DistributionRegression

#: A threshold is far from the range if every estimate misses that by so many standard errors.
MARGIN = 4.0


@dataclass(frozen=True, eq=False)
class Linearised:
    """The multiplier bootstrap: the estimate plus its derivative times the change in weights."""

    estimate: Values
    at: Array  # the positions of the thresholds whose draws vary
    influence: Array  # (those thresholds, units)

    @classmethod
    def of(cls, model: DistributionRegression | PoissonRegression, at: Array) -> "Linearised":
        influence = np.empty((len(at), len(model.tally.full_sample)), dtype=np.float32)
        for row, j in zip(influence, at, strict=True):
            row[:] = model.influence(j)
        return cls(model.estimate, at, influence)

    def only(self, chosen: Array) -> "Linearised":
        """The same at fewer thresholds; `chosen` marks them among all."""
        kept = chosen[self.at]
        return Linearised(self.estimate, self.at[kept], self.influence[kept])

    def draws(self, weights: Array) -> Values:
        cdf = np.repeat(self.estimate.cdf, weights.shape[1], axis=0)
        cdf[:, self.at] += (self.influence @ np.subtract(weights, 1, dtype=np.float32)).T
        return Values(cdf)


@dataclass(frozen=True, eq=False)
class PartlyLinearised:
    """Real refits at every threshold but those of the `tails`."""

    model: DistributionRegression
    tails: Linearised

    @property
    def estimate(self) -> Values:
        return self.model.estimate

    def draws(self, weights: Array) -> Values:
        far = np.isin(np.arange(len(self.model.thresholds)), self.tails.at)
        refitted = self.model.draws(weights, wanted=~far)
        cdf = np.where(far, self.tails.draws(weights).cdf, refitted.cdf)
        return replace(refitted, cdf=cdf)


def outside_range(
    estimates: Array, quantile_range: tuple[float, float], margins: Sequence[Array | float] = (0, 0)
) -> tuple[Array, Array]:
    """The thresholds up to which all `estimates` stay below the range, and from which above it."""
    low, high = quantile_range
    below = (estimates + margins[0] < low).all(axis=0)
    above = np.asarray((estimates - margins[1] > high).all(axis=0))
    return np.logical_and.accumulate(below), np.logical_and.accumulate(above[::-1])[::-1]


def far_from_range(estimates: Array, errors: Array, quantile_range: tuple[float, float]) -> Array:
    """The thresholds at which neither a draw nor a band's end decides a quantile in the range.

    Standard errors shrink to nothing in a tail, so each counts as at least those nearer the range.
    """
    below, above = outside_range(estimates, quantile_range)
    downward = np.maximum.accumulate((errors * below)[:, ::-1], axis=1)[:, ::-1]
    upward = np.maximum.accumulate(errors * above, axis=1)
    below, above = outside_range(estimates, quantile_range, (MARGIN * downward, MARGIN * upward))
    # The first threshold past the range is the quantile at its end, so each side keeps one more.
    return np.append(below[1:], False) | np.append(False, above[:-1])
