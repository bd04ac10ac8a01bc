"""Difference-in-differences at each threshold: a binary regression on group, period and both.

The regression is saturated, so it has a closed form in the shares of the four cells.
"""

from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.links import LINKS
from dqlib.estimators.totals import shares_of

#: A cell is numbered 2 x (is in the treated group) + (is in the later period).
CONTROL_BEFORE, CONTROL_AFTER, TREATED_BEFORE, TREATED_AFTER = range(4)
CONTROLS = [CONTROL_BEFORE, CONTROL_AFTER]
#: What a cell with no row on one side of a threshold is given on each side, in rows.
HALF = 0.5
#: Beside a cell with so many rows beyond a value, one with none is not empty by chance.
MANY_ROWS = 10
#: A share that grows by this factor could take a cell from no rows to several.
GROWTH = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Counterfactual:
    """The treated group's earlier shares, moved on the link's scale as the control group's were.

    It reads the three untreated cells. Under any link but the linear one, a share of 0 or 1 has no
    place on that scale. If it is the control group's, both of that group's cells get half a row on
    each side. If it is the treated group's, it stays: half a row would put a part of a small cell
    beyond each end of its range. Only where the control group clearly moves there do all get one.

    A curved link carries over only the part 1 - 1/n of a trend to a cell of n rows, and so none to
    a single row. What a cohort loses of it by being smaller than all the treated together is
    carried over linearly.
    """

    observed: Array  # the sample's shares, as (cell, 1, threshold)
    sizes: Array  # in equally weighted rows, as (cell, 1, 1)
    linear_part: float

    @classmethod
    def of(cls, *, totals: Array, sizes: Array, together: float = 0) -> "Counterfactual":
        """From the sample's weights by (cell, level), each cell's size, and that of all cohorts."""
        own = sizes[TREATED_BEFORE]
        return cls(
            observed=shares_of(totals[:TREATED_AFTER, :, None]),
            sizes=sizes[:TREATED_AFTER, None, None],
            linear_part=1 / own - 1 / max(own, together),
        )

    @property
    def counts(self) -> Array:
        """The sample's rows at or below each threshold, and those above: (2, cell, threshold)."""
        return np.asarray(self.sizes * [self.observed, 1 - self.observed])[:, :, 0]

    def __call__(self, shares: Array, model: str) -> Array:
        if model == "linear":
            return _moved(shares)
        is_empty = self.counts < HALF
        shares = shares[:TREATED_AFTER]
        least = HALF / (self.sizes + 1)
        inside = np.clip(shares, least, 1 - least)  # a draw can empty a cell that the sample fills
        smoothed = (self.sizes * shares.clip(0, 1) + HALF) / (self.sizes + 1)
        is_entered = (is_empty[:, TREATED_BEFORE] & self._controls_enter).any(axis=0)
        is_entered &= self.linear_part < 1 / MANY_ROWS  # half a row would be much of such a cohort
        lacks_controls = is_empty[:, CONTROLS].any(axis=(0, 1))
        inside[CONTROLS] = np.where(lacks_controls, smoothed[CONTROLS], inside[CONTROLS])
        inside = np.where(is_entered, smoothed, inside)
        link = LINKS[model]
        # A control group that is wholly on one side in both periods shows no trend at all.
        is_still = is_empty[:, CONTROLS].all(axis=1).any(axis=0)
        is_still |= is_empty[:, TREATED_BEFORE].any(axis=0) & ~is_entered
        moved = np.where(is_still, shares[TREATED_BEFORE], link.mean(_moved(link.inverse(inside))))
        return moved + self.linear_part * (shares[CONTROL_AFTER] - shares[CONTROL_BEFORE])

    @property
    def _controls_enter(self) -> Array:
        """Where the control group's share beyond a threshold grows clearly: (2, threshold)."""
        before, after = (self.counts[:, cell] / self.sizes[cell, 0] for cell in CONTROLS)
        return np.asarray((self.counts[:, CONTROL_AFTER] >= MANY_ROWS) & (after >= GROWTH * before))


def _moved(index: Array) -> Array:
    return np.asarray(index[TREATED_BEFORE] + (index[CONTROL_AFTER] - index[CONTROL_BEFORE]))
