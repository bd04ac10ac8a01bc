"""The library's one interface: weights for the rows in, distribution functions out.

The sample's own weights give the estimate, and each set of resampling weights gives a draw. For
speed, an estimator is handed many draws at once, and one weight for each *unit*: a cluster, a
single row, or merged rows that it cannot tell apart. A row's weight in a draw is its sampling
weight times its unit's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from dqlib.bands.steps import Array

#: A unit that a draw leaves out keeps this weight, so a lost category falls back on the sample.
TRACE = 1e-9
#: The `work` of all draws from which worker processes repay the time that they take to start.
HEAVY = 2e8


@dataclass(frozen=True, eq=False)
class Estimates:
    """What an estimator makes of some weights. Every array has a row for each draw."""

    cdfs: Mapping[Any, Array]  # by name, with a column for each threshold; NaN if not identified
    statistics: Mapping[str, Array] = field(default_factory=dict)  # that a check needs draws of
    #: By cell, the total weight of the people whom it describes, if a design mixes cells.
    masses: Mapping[Any, Array] = field(default_factory=dict)
    failed: int = 0  # the fits that did not converge
    lost: int = 0  # the draws that have no row of some category
    multimodal: int = 0  # the regressions whose likelihood may have several peaks in a draw


#: From the curves of a design's cells to its distributions.
Combine = Callable[[Estimates], Estimates]


class Estimator(ABC):
    """Write `__call__`. The other members are there for speed, and have defaults."""

    #: Whether many draws at once take less time than they do one by one.
    is_vectorised: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, weights: Array) -> Estimates:
        """Estimate with each column of `weights`, an array (units, draws)."""

    def estimate(self, n_units: int) -> Estimates:
        """The estimate in the sample itself, in which every unit has the weight one."""
        return self(np.ones((n_units, 1)))

    @property
    def work(self) -> float:
        """The cost of one draw, counted in rows of a binary regression's refit."""
        return 0

    @property
    def length(self) -> int:
        """The longest array that one draw needs, if that is more than a sum of its weights."""
        return 0


@dataclass(frozen=True, eq=False)
class Combined(Estimator):
    """An estimator of the cells' curves, followed by their combination."""

    cells: Estimator
    combine: Combine

    def __call__(self, weights: Array) -> Estimates:
        return self.combine(self.cells(weights))

    def estimate(self, n_units: int) -> Estimates:
        return self.combine(self.cells.estimate(n_units))

    @property
    def work(self) -> float:
        return self.cells.work

    @property
    def length(self) -> int:
        return self.cells.length


class Resampler(Protocol):
    """What an estimator may know of the weights that it will be given."""

    @property
    def unit(self) -> Array: ...
    @property
    def n_units(self) -> int: ...
    @property
    def refits(self) -> int: ...
    @property
    def linearised(self) -> bool: ...
    @property
    def magnification(self) -> float: ...
    def blocks(self, length: int, at_least: int = 1) -> list[range]: ...
    def weights(self, block: range) -> Array: ...
