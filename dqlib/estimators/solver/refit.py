"""Refitting a regression for a whole block of bootstrap draws, threshold after threshold.

This picks the solver and where it starts. The work is in single precision, on the change from the
full-sample fit. Arrays have a column for each draw.
"""

from functools import cached_property

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.guide import Guide
from dqlib.estimators.solver.lbfgs import descend, first_step
from dqlib.estimators.solver.likelihood import AnyLink, Likelihood
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.narrow import Whitened, is_narrow, refit_narrow
from dqlib.estimators.solver.slices import Slices
from dqlib.estimators.solver.split_logit import SplitLogit

#: With fewer rows for each coefficient on one side, a draw's own Hessian is worth its cost.
ROWS_PER_COEFFICIENT = 30
#: The share of a linearisation's error that is expected to recur at the next threshold.
PERSISTENCE = 0.9
#: `SplitLogit` is the quicker up to so many atoms for each cell, and from so many for each
#: coefficient. With fewer, its bound on the curvature costs more steps than it saves.
ATOMS_PER_CELL, ATOMS_PER_COEFFICIENT = 1.3, 30


class Refitter:
    """A block of draws, to be refitted at rising thresholds.

    An atom is the rows of one `cell` with one level of the outcome, and the `atoms` are in the
    order of their levels. `total` has the cells' weights. Neighbouring thresholds split most rows
    alike, so each solution helps to start the next.
    """

    def __init__(self, basis: Basis, *, cell: Array, atoms: Array, total: Array) -> None:
        self._basis, self._cell, self._atoms, self._total = basis, cell, atoms, total
        self._events, self._n_events = np.zeros_like(total), 0
        self._dummies = basis.rare.astype(np.float32)
        self._dummy_total = self._dummies.T @ total
        self._dummy_events = np.zeros_like(self._dummy_total)
        cells, width = basis.shape
        self._may_split = ATOMS_PER_COEFFICIENT * width <= len(atoms) <= ATOMS_PER_CELL * cells
        self._unmoved = np.zeros((basis.shape[1], total.shape[1]), dtype=np.float32)
        self._change = self._unmoved
        self._remainder = self._unmoved  # the change, less its linearisation

    @cached_property
    def _by_cell(self) -> Slices:
        return Slices(self._basis, self._total.shape[1], look_up=False)

    @cached_property
    def _by_atom(self) -> Slices:
        return Slices(self._basis.rows(self._cell), self._total.shape[1], look_up=True)

    def admit(self, n_events: int) -> None:
        """Pass one more level of the outcome, after which the first `n_events` atoms are events."""
        entering, self._n_events = slice(self._n_events, n_events), n_events
        cells, weights = self._cell[entering], self._atoms[entering]
        self._events[cells] += weights
        if self._may_split:
            self._dummy_events += self._dummies[cells].T @ weights

    def refit(self, link: Link, beta: Array, guide: Guide) -> tuple[Array, Array]:
        """Each draw's change from the coefficients `beta`, and which draws are unfinished."""
        if guide.needs_line_search:
            return self._unmoved, np.ones(self._total.shape[1], dtype=bool)
        basis, linear = self._basis, None
        is_thin = guide.fewer_rows < ROWS_PER_COEFFICIENT * basis.shape[1]
        if is_thin and is_narrow(basis) and not link.heavy_tails:
            design = Whitened(basis, beta, guide)
            start = self._unmoved if guide.is_ambiguous else self._change
            change, unfinished = refit_narrow(design, link, guide, start, self._events, self._total)
        else:
            likelihood, start = self._likelihood(link, beta, guide), self._unmoved
            if not guide.is_ambiguous:  # else each draw seeks the solution nearest the sample's
                linear = first_step(likelihood, guide)
                start = linear + PERSISTENCE * self._remainder
            change, unfinished = descend(likelihood, link, guide, start)

        def carried(move: Array) -> Array:
            trusted = np.where(unfinished | guide.is_ambiguous, 0, move)
            return np.asarray(np.clip(trusted, -guide.reach, guide.reach))

        self._change = carried(change)
        self._remainder = self._unmoved if linear is None else carried(change - linear)
        return change, unfinished

    def _likelihood(self, link: Link, beta: Array, guide: Guide) -> Likelihood:
        if link.log_odds and self._may_split and not guide.is_delicate:
            self._by_atom.start_from(beta)
            return SplitLogit.of(
                self._by_atom,
                self._atoms,
                n_events=self._n_events,
                by_dummy=np.stack([self._dummy_events, self._dummy_total - self._dummy_events]),
            )
        self._by_cell.start_from(beta)
        return AnyLink(slices=self._by_cell, link=link, events=self._events, total=self._total)
