"""What every method gives: an estimator of the cells' curves, a policy for draws, and words."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from dqlib.bands.steps import Array
from dqlib.designs.base import Design, Fitted, Layout, Need
from dqlib.diagnostics import Diagnostics
from dqlib.estimators.interface import Combine, Estimator
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Request, Roles
from dqlib.words.vocabulary import MethodWords, Vocabulary


@dataclass(frozen=True, kw_only=True)
class DrawPolicy:
    """It decides the random stream, so a released method's policy must never change."""

    #: The most that the estimator tells apart within a group. In a large sample, rows that it
    #: cannot tell apart are merged, and share one weight.
    distinguishes: Literal["rows", "values", "thresholds"] = "rows"
    batches: bool = False  # many rows that are not merged share their draws at random
    corrects_draws: bool = False  # the draws themselves get the small-sample correction


@dataclass(frozen=True, kw_only=True)
class CellModel:
    """The model behind one cell's curve."""

    rows: int
    coefficients: int
    is_fitted: bool  # by a regression at each threshold, and not read off saturated shares
    is_predicted: bool  # so that the words do not pass it off as observed


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """A method, set up on a design's cells. Nothing is fitted yet."""

    layout: Layout
    #: From the thresholds and the resampling, to an estimator with a curve for each cell. The third
    #: argument is how the design will combine those, which only a check of the model needs.
    estimator: Callable[[Array, Bootstrap, Combine | None], Estimator]
    models: Mapping[Hashable, CellModel] = field(default_factory=dict)  # by cell, if it has any
    #: By cell, `Information.unseen` at the thresholds, if the draws miss part of the variance.
    unseen: Mapping[Hashable, Callable[[Array], Array]] = field(default_factory=dict)
    #: The outcome's ends, if a model puts shares on values that the sample lacks.
    ends: tuple[float, float] | None = None
    attained: float = 1.0  # as in `Observed`, if an estimate may stay below one
    population: str = ""  # a sentence on whom the result describes, if rows were trimmed
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    sides: Sequence[pd.Series] = ()  # as in `Settled`
    review: Callable[[Fitted], Diagnostics] | None = None  # its checks of the draws


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A frozen dataclass of the user's own arguments.

    A saved result holds the fields as it does a design's, but for those with `repr=False`.
    """

    @property
    def roles(self) -> Roles:
        """The columns that it reads, beyond the design's."""
        return Roles()

    @property
    def serves(self) -> frozenset[Need]:
        return frozenset()

    @property
    def requires(self) -> frozenset[Need]:
        """What a design must ask of it, if it can serve no other."""
        return frozenset()

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy()

    @abstractmethod
    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        """Lay the design out on `request.sample`, or on `request.without(some rows).sample`."""

    @abstractmethod
    def words(self, say: Vocabulary) -> MethodWords: ...
