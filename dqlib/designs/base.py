"""What every design gives: its cells, how their curves combine, its checks and its words."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Generic, Literal, Self, TypeVar

import numpy as np
import pandas as pd

from dqlib.bands.hypotheses import Decision
from dqlib.bands.steps import Array
from dqlib.diagnostics import Diagnostics, SideEffect
from dqlib.estimators.interface import Combine, Estimates
from dqlib.estimators.local_quadratic import Window
from dqlib.estimators.patterns import Cell
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.sample.sampling import Size
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

#: What a design can ask of a method, beyond the distribution of a cell's outcome. `fit.NEEDS`
#: explains each.
Need = Literal["events", "shift", "cutoff", "every threshold"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution:
    """One of a result's distributions, if it is made of several cells' curves."""

    cells: Sequence[Hashable]  # those whose sampling error it has
    rows: Array | None = None  # those whose outcomes it can take, if not all of those cells'


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """A design, laid out on a sample."""

    sample: Sample
    cells: Mapping[Hashable, Cell]  # a method estimates a curve for each
    contrasts: Mapping[str, tuple[Hashable, Hashable]]  # each effect, as first minus second
    #: What `Design.combine` makes of the cells. By default each cell is a distribution.
    combined: Mapping[Hashable, Distribution] | None = None
    grouping: Hashable | None = None  # the column whose values name the distributions
    #: With subgroups: their column, and each distribution's group and subgroup as text.
    subgrouping: Hashable | None = None
    subgroups: Mapping[Hashable, tuple[str, str]] = field(default_factory=dict)
    #: The cells whose overlap with their targets is checked, if not each of the `cells`.
    compared: Sequence[Cell] = ()
    #: The curves whose draws are stored, if `combine` makes more than the distributions; and the
    #: most thresholds that it can afford. A default grid then has that many, covariates or not,
    #: since a difference of differences is small beside a coarse grid's steps.
    n_curves: int = 0
    most_thresholds: int | None = None
    window: Window | None = None  # the rows' places around a cutoff
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @property
    def distributions(self) -> Mapping[Hashable, Distribution]:
        return self.combined or {key: Distribution(cells=[key]) for key in self.cells}

    def rows_of(self, key: Hashable) -> Array:
        """The rows whose outcomes a distribution can take."""
        distribution = self.distributions[key]
        if distribution.rows is not None:
            return distribution.rows
        return self._union([self.cells[cell] for cell in distribution.cells])

    def sources_of(self, key: Hashable, *, with_targets: bool = False) -> Array:
        """The rows whose sampling error a distribution has.

        The covariates of another group are as uncertain as its outcomes. Those of everyone are
        not, and count only `with_targets`.
        """
        cells = [self.cells[cell] for cell in self.distributions[key].cells]
        rows = self._union(cells)
        if cells[0].target is None or self.sample.model_matrix is None:
            return rows
        target = self._union([Cell(cell.target) for cell in cells if cell.target is not None])
        return rows | target if with_targets or (rows & ~target).any() else rows

    def _union(self, cells: Sequence[Cell]) -> Array:
        rows = np.zeros(len(self.sample.rows), dtype=bool)
        for cell in cells:
            if cell.rows.dtype == bool:
                rows |= cell.rows
            else:
                rows[cell.rows] = True
        return rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """What the checks can read once the draws are made."""

    layout: Layout
    drawn: Estimates  # the sample's values in row 0, and then the draws
    sizes: Mapping[Hashable, Size]
    quantile_range: tuple[float, float]
    #: Fits another design with the same data, method and options, and tests it for no effect. It
    #: raises `InputError` if that gives no verdict. It is None within such a fit.
    placebo: Callable[["Design"], Decision] | None
    #: The information in some rows, for a `SideEffect` on them; and the joint test of such effects.
    size_of: Callable[[Array], Size]
    test: Callable[[Sequence[SideEffect]], Decision]


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """A frozen dataclass of the user's own arguments.

    A saved result holds the fields, with any value but a number or a text turned into text. So
    `words` may rely on nothing else.
    """

    @property
    @abstractmethod
    def roles(self) -> Roles:
        """The columns that it reads."""

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset()

    def settle(self, request: Request) -> "Settled[Self]":
        """Fill in what the user left to the data, and choose the rows to leave out."""
        return Settled(self, request)

    @abstractmethod
    def lay_out(self, sample: Sample) -> Layout:
        """Its cells and its effects. A method that leaves out rows calls it again."""

    def combine(self, layout: Layout, thresholds: Array) -> Combine | None:
        """The function from the cells' curves to the distributions, if these are other things.

        If a cell has an event, each curve has one more column, at a value above every outcome.
        """
        return None

    def review(self, fitted: Fitted) -> Diagnostics:
        """Its checks of the estimates and the draws. It may also refuse them."""
        return Diagnostics()

    def settings(self) -> dict[str, str]:
        """The fields that two fits must share to be pooled. One with `compare=False` need not."""
        return {each.name: str(getattr(self, each.name)) for each in fields(self) if each.compare}

    def same_outcomes(self) -> tuple[str, ...]:
        """The effects whose two sides are made of the same outcomes, under other covariates."""
        return ()

    @abstractmethod
    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        """Its phrases. `say` gives the names of columns and groups, as the user labelled them."""


SomeDesign = TypeVar("SomeDesign", bound=Design, covariant=True)


@dataclass(frozen=True, eq=False)
class Settled(Generic[SomeDesign]):
    design: SomeDesign  # with every choice made
    request: Request  # without the rows that the design leaves out
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    #: What divides the table's rows beside its groups. Rows must not be lost unevenly by it.
    sides: Sequence[pd.Series] = ()
