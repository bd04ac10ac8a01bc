"""The compliers' distributions, for an instrument and for a cutoff that not everyone follows.

Each is the Wald ratio of an assignment's effect on P(Y <= y, D = d) to its effect on P(D = d).
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.designs.base import Distribution
from dqlib.diagnostics import Diagnostics, Finding
from dqlib.errors import InputError
from dqlib.estimators.interface import Estimates
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.words.phrases import capitalised

#: The squared t-statistic below which a first stage is called weak.
WEAK = 10
FIRST_STAGE = "first stage"


def complier_cells(
    is_assigned: Array, states: Mapping[Hashable, Array], target: Array | None
) -> tuple[dict[Hashable, Cell], dict[Hashable, Distribution]]:
    """A cell for each state of the treatment in each arm. Both distributions rest on them all."""
    cells: dict[Hashable, Cell] = {
        (state, arm): Cell(is_assigned == arm, target=target, event=rows)
        for state, rows in states.items()
        for arm in (0, 1)
    }
    return cells, {
        state: Distribution(cells=list(cells), rows=rows) for state, rows in states.items()
    }


def wald_ratios(states: Sequence[Hashable], curves: Estimates) -> Estimates:
    """The first stage is the assignment's effect on the share in the last of the `states`."""
    moved = {state: curves.cdfs[state, 1] - curves.cdfs[state, 0] for state in states}
    # A resampled first stage can be exactly zero; the draw is then as far out as any can be.
    cdfs = {
        state: f[:, :-1] / np.where(np.abs(f[:, -1:]) < TOLERANCE, TOLERANCE, f[:, -1:])
        for state, f in moved.items()
    }
    statistics = {**curves.statistics, FIRST_STAGE: moved[states[-1]][:, -1:]}
    return replace(curves, cdfs=cdfs, statistics=statistics)


def check_first_stage(
    drawn: Estimates, *, share: str, arms: tuple[str, str], figure: str, if_negative: str = ""
) -> Diagnostics:
    """The words name the `share` that moves, the two `arms`, and that `figure`.

    `if_negative` is the remedy, where the design says that the share must be higher in the second.
    """
    first_stage = drawn.statistics[FIRST_STAGE]
    change, error = float(first_stage[0, 0]), float(robust_standard_error(first_stage[1:])[0])
    if abs(change) < TOLERANCE:
        raise InputError(
            f"The first stage is zero: the {share} is the same {arms[1]} as {arms[0]}, so there "
            "are no compliers."
        )
    strength = (change / error) ** 2 if error > TOLERANCE else np.inf
    is_reversed = bool(if_negative) and change < 0
    told = (
        f"the {share} is {abs(change):.3f} {'higher' if change > 0 else 'lower'} {arms[1]} than "
        f"{arms[0]} (standard error {error:.3f})"
    )
    note = Note("first-stage", capitalised(f"{told}."))
    if strength < WEAK:
        weak = f"Weak first stage: {told}; F = {strength:.1f}, below {WEAK}."
        note = Note("weak-first-stage", f"{weak} The bands may not cover.")
    elif is_reversed:
        note = Note("reversed-jump", capitalised(f"{told}. {if_negative}"))
    findings = tuple(
        Finding("first stage", f"{share}: {name}", value, passed=not note.is_warning)
        for name, value in ((figure, change), ("standard error", error))
    )
    return Diagnostics(notes=(note,), findings=findings)
