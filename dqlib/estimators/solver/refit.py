"""Refitting a regression for a whole block of bootstrap draws, threshold after threshold.

A draw lies close to the sample's fit, so the work is on the change from that fit, in single
precision. L-BFGS takes the sample's Hessian as its first guess. That guess is poor only along rare
dummies, where a draw reweights a handful of rows; their curvature is cheap, and is measured anew as
the draw moves. A draw that is left unfinished goes to `newton`. Arrays have a column for each draw.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import TABLE_BUDGET, Basis, dot
from dqlib.estimators.solver.likelihood import AnyLink, Likelihood, Slices, SortedLogit
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.newton import NarrowNewton

#: Curvature below this, in rows, belongs to a separated direction, which is left where it is.
RIDGE = 1e-5
#: The most that one coefficient may move any index in one step.
MAX_MOVE = 3.0
#: A draw stops when its next step is shorter than both: in standard errors, and in probability.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 0.015, 5e-5
#: With few rows on one side of a threshold, a draw can be nearly flat in a direction that matters.
FEW_EVENTS, FRAGILE_TOLERANCE = 30, 3e-5
#: A prediction hangs on a separated direction if the ridge decides this share of its variance.
RIDGE_SHARE = 0.1
#: With fewer rows for each coefficient on one side, heavy tails give many draws several peaks.
ROWS_FOR_ONE_PEAK = 10
#: With fewer such rows, and at most `NARROW` coefficients, a draw's own Hessian is worth its cost.
ROWS_PER_COEFFICIENT, NARROW = 30, 32
#: More dummies than this that never meet go first in the preconditioner of L-BFGS.
MANY_APART = 32
#: The share of a linearisation's error that is expected to recur at the next threshold.
PERSISTENCE = 0.9
#: `SortedLogit` is the quicker up to so many atoms for each pattern, and from so many for each
#: coefficient. With fewer, its bound on the curvature costs more steps than it saves.
ATOMS_PER_PATTERN, ATOMS_PER_COEFFICIENT = 1.3, 30
MAX_ITERATIONS = 60
#: Under heavy tails, a draw that takes longer is wandering between peaks, led by rounding errors.
HEAVY_TAILED_ITERATIONS = 25
#: A dummy whose curvature has fallen by this factor is on its way to separation.
COLLAPSE = 10.0
#: The steps that L-BFGS remembers, and the share of draws left at which it sets the rest aside.
#: A draw that starts near a well-defined solution needs less care than one that does not.
BRISK, CAREFUL = (4, 0.7), (12, 0.5)

History = deque[list[Array]]  # of [step, fall in the gradient, 1 / their product]
Method = Literal["lbfgs", "narrow newton", "exact newton"]


class Preconditioner:
    """M, with M'M the inverse Hessian: that of its Cholesky factor, with some columns put `first`.

    Those columns are dummies that never meet, so their rows of M have only a diagonal entry.
    `rows` has the other rows.
    """

    def __init__(self, hessian: Array, first: Array) -> None:
        self._rest = np.setdiff1d(np.arange(len(hessian)), first)
        order = np.append(first, self._rest)
        factor = np.linalg.cholesky(hessian[np.ix_(order, order)])
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        inverse[np.abs(inverse) < 1e-12] = 0  # subnormal numbers are slow
        self._diagonal = np.zeros((len(hessian), 1), dtype=np.float32)
        self._diagonal[first, 0] = np.diag(inverse)[: len(first)]
        self.rows = inverse[len(first) :, np.argsort(order)].astype(np.float32, order="F")

    def __matmul__(self, gradient: Array) -> Array:
        scaled = self._diagonal * gradient
        scaled[self._rest] = self.rows @ gradient
        return np.asarray(scaled)

    def transposed_times(self, scaled: Array) -> Array:
        step = self.rows.T @ scaled[self._rest]
        step += self._diagonal * scaled
        return np.asarray(step)


@dataclass(frozen=True, eq=False, kw_only=True)
class WarmStart:
    """The sample's fit at one threshold, with what speeds up its draws and when they may stop."""

    beta: Array
    slope: Array  # the derivative of the average prediction in the coefficients
    method: Method
    preconditioner: Preconditioner
    ridge: Array  # the part of the Hessian's diagonal that is not the likelihood's
    rare_curvature: Array
    reach: Array  # the largest step of each coefficient
    tolerance: float  # for the decrement, the squared length of a step in standard errors
    #: The solver's path matters: the likelihood can have several peaks (under heavy tails), or the
    #: predictions hang on a direction that separation leaves free.
    is_ambiguous: bool
    is_delicate: bool  # ambiguous, or with `FEW_EVENTS`

    @classmethod
    def of(
        cls,
        basis: Basis,
        link: Link,
        *,
        beta: Array,
        events: Array,
        total: Array,
        slope: Array,
        magnification: float,
    ) -> "WarmStart":
        index = basis @ beta
        curvature, n_rare = link.score(index, events, total)[1], basis.n_rare
        stride = 1 + np.abs(index) if link.heavy_tails else np.ones_like(index)
        dummies = basis.rare_transposed
        rare_stride = (dummies @ np.ones(len(index))) / (dummies @ (1 / stride[:, 0]))
        reach = MAX_MOVE * np.append(rare_stride, 1 / np.abs(basis.dense / stride).max(axis=0))

        hessian = basis.products.gram(curvature)[0]
        ridge = np.full(basis.shape[1], RIDGE * max(curvature.mean(), RIDGE))
        ridge[:n_rare] = RIDGE / rare_stride**2
        ridge += 1e-10 * np.diag(hessian)
        hessian += np.diag(ridge)

        # By Cauchy-Schwarz, a step of one standard error moves the prediction by at most this.
        direction = linalg.cho_solve(linalg.cho_factor(hessian), slope)[:, 0]
        error = float(np.sqrt(direction @ slope[:, 0]))
        distance = min(RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE / max(error, 1e-12)) / magnification
        fewer_rows = float(min(events.sum(), (total - events).sum()))
        is_fragile = fewer_rows < max(FEW_EVENTS, basis.dense.shape[1])
        if is_fragile:
            distance = min(distance, FRAGILE_TOLERANCE)
        is_ambiguous = link.heavy_tails or float(ridge @ direction**2) > RIDGE_SHARE * error**2

        # The order of the columns bends the solver's path, so an ambiguous fit keeps its own.
        method, apart = _method(basis, link, fewer_rows), basis.products.apart
        reorder = method == "lbfgs" and len(apart) > MANY_APART and not is_ambiguous
        return cls(
            beta=beta,
            slope=slope,
            method=method,
            preconditioner=Preconditioner(hessian, first=apart if reorder else apart[:0]),
            ridge=ridge,
            rare_curvature=np.diag(hessian)[:n_rare, None].astype(np.float32),
            reach=reach[:, None].astype(np.float32),
            tolerance=distance**2,
            is_ambiguous=is_ambiguous,
            is_delicate=is_ambiguous or is_fragile,
        )


def _method(basis: Basis, link: Link, fewer_rows: float) -> Method:
    """How to refit, given the weight of the rows on the smaller side of the threshold."""
    patterns, width = basis.shape
    if link.heavy_tails:
        # The quick methods may step downhill. Among several peaks they would leap about, and
        # rounding errors would decide where they end.
        return "exact newton" if fewer_rows < ROWS_FOR_ONE_PEAK * width else "lbfgs"
    is_narrow = width <= NARROW and patterns * width**2 / 2 <= TABLE_BUDGET
    return "narrow newton" if is_narrow and fewer_rows < ROWS_PER_COEFFICIENT * width else "lbfgs"


class Refitter:
    """A block of draws, to be refitted at rising thresholds.

    An atom is the rows of one `pattern` with one level of the outcome, and the `atoms` are in the
    order of their levels. `total` has the patterns' weights. Neighbouring thresholds split most
    rows alike, so each solution helps to start the next.
    """

    def __init__(self, basis: Basis, *, pattern: Array, atoms: Array, total: Array) -> None:
        self._basis, self._pattern, self._atoms, self._total = basis, pattern, atoms, total
        self._events, self._n_events = np.zeros_like(total), 0
        self._dummies = basis.rare.astype(np.float32)
        self._dummy_total = self._dummies.T @ total
        self._dummy_events = np.zeros_like(self._dummy_total)
        patterns, width = basis.shape
        self._may_sort = ATOMS_PER_COEFFICIENT * width <= len(atoms) <= ATOMS_PER_PATTERN * patterns
        self._unmoved = np.zeros((basis.shape[1], total.shape[1]), dtype=np.float32)
        self._change = self._unmoved
        self._remainder = self._unmoved  # the change, less its linearisation

    @cached_property
    def _by_pattern(self) -> Slices:
        return Slices(self._basis, self._total.shape[1], look_up=False)

    @cached_property
    def _by_atom(self) -> Slices:
        return Slices(self._basis.rows(self._pattern), self._total.shape[1], look_up=True)

    def admit(self, n_events: int) -> None:
        """Pass one more level of the outcome, after which the first `n_events` atoms are events."""
        entering, self._n_events = slice(self._n_events, n_events), n_events
        patterns, weights = self._pattern[entering], self._atoms[entering]
        self._events[patterns] += weights
        if self._may_sort:
            self._dummy_events += self._dummies[patterns].T @ weights

    def refit(self, link: Link, warm: WarmStart) -> tuple[Array, Array]:
        """Each draw's change from the sample's coefficients, and which draws are unfinished."""
        start, linear = self._unmoved, None  # an ambiguous draw always starts at the sample's fit
        if warm.method == "exact newton":
            change, unfinished = start, np.ones(start.shape[1], dtype=bool)
        elif warm.method == "narrow newton":
            solver = NarrowNewton(
                self._basis, link, warm.beta, warm.preconditioner.rows, warm.ridge
            )
            change, unfinished = solver.refit(
                self._events,
                self._total,
                start=start if warm.is_ambiguous else self._change,
                reach=warm.reach,
                tolerance=warm.tolerance,
            )
        else:
            likelihood = self._likelihood(link, warm)
            if not warm.is_ambiguous:
                gradient, curvature = likelihood.derivatives(None)
                linear, _ = _lbfgs_step(warm, warm.reach, gradient, curvature, deque(), caution=1)
                start = linear + PERSISTENCE * self._remainder
            change, unfinished = _lbfgs(likelihood, link, warm, start)

        def carried(move: Array) -> Array:
            trusted = np.where(unfinished | warm.is_ambiguous, 0, move)
            return np.asarray(np.clip(trusted, -warm.reach, warm.reach))

        self._change = carried(change)
        self._remainder = self._unmoved if linear is None else carried(change - linear)
        return change, unfinished

    def _likelihood(self, link: Link, warm: WarmStart) -> Likelihood:
        if link.log_odds and self._may_sort and not warm.is_delicate:
            self._by_atom.start_from(warm.beta)
            return SortedLogit(
                slices=self._by_atom,
                weights=self._atoms,
                n_events=self._n_events,
                by_dummy=np.stack([self._dummy_events, self._dummy_total - self._dummy_events]),
            )
        self._by_pattern.start_from(warm.beta)
        return AnyLink(slices=self._by_pattern, link=link, events=self._events, total=self._total)


def _lbfgs(
    likelihood: Likelihood, link: Link, warm: WarmStart, start: Array
) -> tuple[Array, Array]:
    """Each draw's change in the coefficients, sought from `start`; and which are unfinished."""
    memory, few_left = CAREFUL if warm.is_delicate else BRISK
    change, count = start.copy(), start.shape[1]
    unfinished, live = np.ones(count, dtype=bool), np.arange(count)
    history: History = deque(maxlen=memory)
    step = previous = change
    for iteration in range(HEAVY_TAILED_ITERATIONS if link.heavy_tails else MAX_ITERATIONS):
        current = change.take(live, axis=1)
        gradient, curvature = likelihood.derivatives(current)
        if iteration:
            fall = previous - gradient
            product = dot(step, fall)
            history.append([step, fall, np.where(product > 1e-20, 1 / product, 0)])
        reach = warm.reach + 2 * np.abs(current) if link.heavy_tails else warm.reach
        step, decrement = _lbfgs_step(warm, reach, gradient, curvature, history)
        step, previous = np.where(unfinished[live], step, 0), gradient
        change[:, live] = current + step

        unfinished[live] &= ~(np.abs(decrement) < warm.tolerance)
        keep = unfinished[live]
        if not keep.any():
            break
        if keep.mean() <= few_left:  # copying the weights costs a third of a step
            likelihood = likelihood.only(keep)
            live, step, previous = (x.compress(keep, axis=-1) for x in (live, step, previous))
            for pair in history:
                pair[:] = (x.compress(keep, axis=-1) for x in pair)
    return change, unfinished


def _lbfgs_step(
    warm: WarmStart,
    reach: Array,
    gradient: Array,
    curvature: Array,
    history: History,
    caution: float = 2,
) -> tuple[Array, Array]:
    """Each draw's next step and its decrement, given the `curvature` along the rare dummies.

    By its own gradient, a dummy moves at most its `reach` over the `caution`.
    """
    k = len(curvature)
    # Where the likelihood flattens out, its curvature alone would send a dummy far too far.
    curvature = np.maximum(curvature, caution * np.abs(gradient[:k]) / reach[:k])
    curvature += RIDGE * (MAX_MOVE / reach[:k]) ** 2

    # The two-loop recursion of L-BFGS, with each dummy's pivot rescaled to its curvature.
    rest, amounts = gradient.copy(), []
    for earlier, fall, weight in reversed(history):
        amounts.append(weight * dot(earlier, rest))
        rest -= amounts[-1] * fall
    scaled = warm.preconditioner @ rest
    scaled[:k] *= np.minimum(warm.rare_curvature / curvature, COLLAPSE)
    step = warm.preconditioner.transposed_times(scaled)
    for (earlier, fall, weight), amount in zip(history, reversed(amounts), strict=True):
        step += (amount - weight * dot(fall, step)) * earlier

    # The history misleads a dummy that heads for separation; a plain Newton step suits it.
    collapsed = warm.rare_curvature > COLLAPSE * curvature
    step[:k] = np.where(collapsed, gradient[:k] / curvature, step[:k])
    return step / np.maximum(1, (np.abs(step) / reach).max(axis=0)), dot(gradient, step)
