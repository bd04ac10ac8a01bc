"""What a model must offer the pipeline, and the simplest one: weighted frequencies."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.cells import Tally


@dataclass(frozen=True, eq=False)
class Values:
    """Distribution functions (draws, thresholds), and the trouble met in each draw."""

    cdf: Array
    failed: int = 0  # fits that did not converge
    lost: Array | bool = False  # the draw has no row of some category


class Model(Protocol):
    @property
    def estimate(self) -> Values: ...

    def draws(self, weights: Array) -> Values:
        """Estimate anew with each column of the units' `weights`."""
        ...


class Frequencies:
    """A saturated model: under any link, each cell's empirical distribution function."""

    def __init__(self, tally: Tally, thresholds: Array) -> None:
        self.tally, self.count = tally, len(thresholds)
        atoms = np.arange(len(tally.level))
        shape = (self.count + 2, len(atoms))
        self.to_levels = sparse.csr_array((np.ones(len(atoms)), (tally.level, atoms)), shape=shape)
        self.estimate = self.draws(tally.full_sample)

    def draws(self, weights: Array) -> Values:
        atoms, shares = self.tally.to_atoms @ weights, self.tally.shares(weights)
        total = self.tally.to_cells @ atoms
        mass = self.to_levels @ (atoms * (shares / total)[self.tally.cell])
        lost = np.asarray(~self.tally.present(total).all(axis=0))
        return Values(mass[: self.count].cumsum(axis=0).T, lost=lost)
