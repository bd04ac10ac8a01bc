"""Shares at a cutoff: a local quadratic regression on each side, at each threshold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.interface import Estimates, Estimator, Resampler
from dqlib.estimators.patterns import Cell
from dqlib.estimators.totals import Totals

#: The terms of a quadratic, and so the fewest distinct values that can determine one.
TERMS = 3
#: The power of the running variable in each entry of a regression's normal equations.
POWERS = np.add.outer(np.arange(TERMS), np.arange(TERMS))


@dataclass(frozen=True, eq=False, kw_only=True)
class Window:
    """The rows within the bandwidth. Side 0 is below the cutoff, and side 1 at or above it."""

    side: Array
    weights: Array  # the sampling weights times the triangular kernel
    #: The running variable and, for each side, the cutoff. They are rescaled within each side,
    #: which changes no fit and keeps the normal equations well conditioned.
    running: Array
    cutoff: Array
    spread: Array  # of each side's distances

    @classmethod
    def of(cls, distance: Array, weights: Array) -> "Window":
        """`distance` is from the cutoff, with its sign and in bandwidths."""
        side = (distance >= 0).astype(int)
        centre, spread = np.transpose(
            [(distance[side == each].mean(), np.ptp(distance[side == each])) for each in (0, 1)]
        )
        return cls(
            side=side,
            weights=weights * (1 - np.abs(distance)),
            running=(distance - centre[side]) / spread[side],
            cutoff=-centre / spread,
            spread=spread,
        )

    @cached_property
    def weighted_powers(self) -> Array:
        """Each row's weight times each power of its running variable, as (power, row)."""
        powers = [self.weights]
        for _ in range(POWERS.max()):
            powers.append(powers[-1] * self.running)
        return np.array(powers)

    def _by_side(self, rows: Array) -> Array:
        return np.array([np.bincount(self.side, each) for each in rows])

    @cached_property
    def _moments(self) -> Array:
        return self._by_side(self.weighted_powers)

    def coefficients(self, moments: Array) -> Array:
        """From sums (power, side, draw) to the (term, side, draw) that give a fit at the cutoff.

        That fit is these coefficients times the sums of the response by each weighted power.
        """
        equations = moments.transpose(1, 2, 0)[..., POWERS]
        terms = np.vander(self.cutoff, TERMS, increasing=True)[:, None, :, None]
        return np.asarray(np.linalg.solve(equations, terms)[..., 0].transpose(2, 0, 1))

    def influence(self) -> Array:
        """The weight of each row in its side's fit at the cutoff. Some are negative."""
        coefficients = self.coefficients(self._moments[..., None])[..., 0]
        return np.asarray((coefficients[:, self.side] * self.weighted_powers[:TERMS]).sum(axis=0))

    def curves(self, response: Array, distances: list[Array]) -> Array:
        """Each side's fit of a `response`, at some `distances` on that side."""
        sums = self._by_side(self.weighted_powers[:TERMS] * response)
        return np.array(
            [
                np.polynomial.polynomial.polyval(
                    self.cutoff[side] + at / self.spread[side],
                    np.linalg.solve(self._moments[POWERS, side], sums[:, side]),
                )
                for side, at in enumerate(distances)
            ]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FitsAtCutoff(Estimator):
    """Each cell's curve at the cutoff, from the quadratic on its side."""

    window: Window
    sides: Mapping[Hashable, int]  # of each cell
    moments: list[Totals]  # for each power, by side
    responses: list[Totals]  # for each term, by cell and level

    @classmethod
    def of(
        cls,
        window: Window,
        cells: Mapping[Hashable, Cell],
        *,
        level: Array,
        n_thresholds: int,
        resampling: Resampler,
    ) -> "FitsAtCutoff":
        """A cell is one side of the cutoff, and each row counts in one cell."""
        number = np.zeros(len(level), dtype=int)
        for place, cell in enumerate(cells.values()):
            number[cell.rows if cell.event is None else cell.rows & cell.event] = place
        powers, shape = window.weighted_powers, (len(cells), n_thresholds + 1)
        return cls(
            window=window,
            sides={key: int(window.side[cell.rows.argmax()]) for key, cell in cells.items()},
            moments=[Totals.of(each, (window.side,), (2,), resampling) for each in powers],
            responses=[
                Totals.of(each, (number, level), shape, resampling) for each in powers[:TERMS]
            ],
        )

    @property
    def length(self) -> int:
        return TERMS * int(np.prod(self.responses[0].shape))

    def __call__(self, weights: Array) -> Estimates:
        coefficients = self.window.coefficients(np.stack([each(weights) for each in self.moments]))
        sums = np.stack([each(weights) for each in self.responses])
        shares = np.einsum("pcb,pclb->cbl", coefficients[:, list(self.sides.values())], sums)
        return Estimates(dict(zip(self.sides, shares[..., :-1].cumsum(axis=-1), strict=True)))
