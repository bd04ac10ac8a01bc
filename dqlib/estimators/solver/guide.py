"""What the full-sample fit knows that speeds up its draws, and when a draw may stop."""

from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.whitener import Whitener

#: Curvature below this, in rows, belongs to a separated direction, which is left where it is.
RIDGE = 1e-5
#: The most that one coefficient may move any index in one step.
MAX_MOVE = 3.0
#: A draw stops when its next step is shorter than both: in standard errors, and in probability.
RELATIVE_GOAL, ABSOLUTE_GOAL = 0.015, 5e-5
#: With few rows on one side of a threshold, a draw can be nearly flat in a direction that matters.
FEW_EVENTS, FRAGILE_GOAL = 30, 3e-5
#: A prediction hangs on a separated direction if the ridge decides this share of its variance.
RIDGE_SHARE = 0.1
#: With fewer rows for each coefficient on one side, heavy tails give many draws several peaks.
ROWS_FOR_ONE_PEAK = 10
#: More dummies than this that never meet go first in the whitener. No narrow design has so many.
MANY_APART = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Guide:
    whitener: Whitener
    ridge: Array  # the part of that Hessian's diagonal that is not the likelihood's
    rare_curvature: Array
    reach: Array  # the largest step of each coefficient
    goal: float  # a draw stops when its decrement, the squared length of its step, is below this
    fewer_rows: float  # the weight on the smaller side of the threshold
    #: The solver's path matters: the likelihood can have several peaks (under heavy tails), or the
    #: predictions hang on a direction that separation leaves free.
    is_ambiguous: bool
    is_delicate: bool  # ambiguous, or with `FEW_EVENTS`
    #: Steps that may go downhill would leap between peaks, and rounding would pick the last.
    needs_line_search: bool

    @classmethod
    def of(
        cls,
        basis: Basis,
        link: Link,
        *,
        index: Array,
        events: Array,
        total: Array,
        slope: Array,
        magnification: float,
    ) -> "Guide":
        """`slope` is the derivative of the average prediction in the coefficients."""
        curvature, n_rare = link.score(index, events, total)[1], basis.n_rare
        stride = 1 + np.abs(index) if link.heavy_tails else np.ones_like(index)
        dummies = basis.rare_transposed
        rare_stride = (dummies @ np.ones(len(index))) / (dummies @ (1 / stride[:, 0]))
        reach = MAX_MOVE * np.append(rare_stride, 1 / np.abs(basis.dense / stride).max(axis=0))

        hessian = basis.gram(curvature)[0]
        ridge = np.full(basis.shape[1], RIDGE * max(curvature.mean(), RIDGE))
        ridge[:n_rare] = RIDGE / rare_stride**2
        ridge += 1e-10 * np.diag(hessian)
        hessian += np.diag(ridge)
        apart, none = basis.products.apart, np.arange(0)
        first = apart if len(apart) > MANY_APART else none
        whitener = Whitener.of(hessian, first)

        # By Cauchy-Schwarz, a step of one standard error moves the prediction by at most this.
        white_slope = whitener @ slope
        error = float(np.linalg.norm(white_slope))
        from_ridge = float(ridge @ whitener.transposed_times(white_slope)[:, 0] ** 2)
        distance = min(RELATIVE_GOAL, ABSOLUTE_GOAL / max(error, 1e-12)) / magnification
        fewer_rows = float(min(events.sum(), (total - events).sum()))
        is_fragile = fewer_rows < max(FEW_EVENTS, basis.dense.shape[1])
        if is_fragile:
            distance = min(distance, FRAGILE_GOAL)
        is_ambiguous = link.heavy_tails or from_ridge > RIDGE_SHARE * error**2
        if is_ambiguous and first.size:  # the order of the columns bends the solver's path
            whitener = Whitener.of(hessian, first=none)
        return cls(
            whitener=whitener.in_single_precision(),
            ridge=ridge,
            rare_curvature=np.diag(hessian)[:n_rare, None].astype(np.float32),
            reach=reach[:, None].astype(np.float32),
            goal=distance**2,
            fewer_rows=fewer_rows,
            is_ambiguous=is_ambiguous,
            is_delicate=is_ambiguous or is_fragile,
            needs_line_search=link.heavy_tails and fewer_rows < ROWS_FOR_ONE_PEAK * len(hessian),
        )
