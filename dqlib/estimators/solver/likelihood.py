"""What L-BFGS asks of the likelihood of a block of draws, and the answer under any link."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from dqlib.bands.steps import Array
from dqlib.estimators.solver.links import Link
from dqlib.estimators.solver.slices import SMALL_BLOCK, Slices


class Likelihood(Protocol):
    """Of a block of draws at one threshold. Arrays have a column for each draw."""

    def derivatives(self, change: Array | None) -> tuple[Array, Array]:
        """The gradient after this `change`, and the curvature to go by along each rare dummy.

        None is no change, and costs less.
        """
        ...

    def only(self, keep: Array) -> "Likelihood":
        """That of fewer draws."""
        ...


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyLink:
    """The likelihood from the weight of each cell's events and of all its rows."""

    slices: Slices  # that look nothing up
    link: Link
    events: Array
    total: Array

    def derivatives(self, change: Array | None) -> tuple[Array, Array]:
        slices, entries = self.slices, self.slices.entries(change)
        is_small = self.total.size <= SMALL_BLOCK
        gradient: Any = 0
        rare_curvature: Any = 0
        for rows, part in [(slice(None), slices.whole)] if is_small else slices.parts:
            residual, curvature = self.link.score(
                part @ entries, self.events[rows], self.total[rows]
            )
            gradient += part.transposed_times(residual)
            dummies = part.rare_transposed if part.n_rare else part.dense[:, : slices.n_rare].T
            rare_curvature += dummies @ curvature
        return slices.by_column(gradient), rare_curvature

    def only(self, keep: Array) -> "AnyLink":
        events, total = (part.compress(keep, axis=-1) for part in (self.events, self.total))
        return replace(self, events=events, total=total)
