"""Each cell's own weighted shares, with no model."""

from dataclasses import dataclass
from functools import partial

from dqlib.bands.steps import Array
from dqlib.designs.base import Design, Layout, Need
from dqlib.estimators.averages import Fitting
from dqlib.estimators.interface import Combine, Estimator
from dqlib.estimators.patterns import Patterns
from dqlib.estimators.totals import CellShares, Totals
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Request
from dqlib.words.vocabulary import MethodWords, Vocabulary


@dataclass(frozen=True, kw_only=True)
class Shares(Method):
    #: A design that takes differences between its cells wants this. The draws are then batched,
    #: and carry the small-sample correction themselves.
    for_differences: bool = False

    @property
    def serves(self) -> frozenset[Need]:
        if self.for_differences:
            return frozenset({"every threshold"})
        return frozenset({"events", "every threshold"})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(
            distinguishes="thresholds",
            batches=self.for_differences,
            corrects_draws=self.for_differences,
        )

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        layout = design.lay_out(request.sample)
        estimator = _from_totals if self.for_differences else _from_regression
        return Setup(layout=layout, estimator=partial(estimator, layout))

    def words(self, say: Vocabulary) -> MethodWords:
        return MethodWords(how="empirical frequencies")


def _from_totals(
    layout: Layout, thresholds: Array, bootstrap: Bootstrap, _: Combine | None
) -> Estimator:
    sample = layout.sample
    level, shape = sample.levels(thresholds), (len(thresholds) + 1,)
    return CellShares(
        {
            key: Totals.of(sample.weights, (level,), shape, bootstrap, rows=cell.positions)
            for key, cell in layout.cells.items()
        }
    )


def _from_regression(
    layout: Layout, thresholds: Array, bootstrap: Bootstrap, _: Combine | None
) -> Estimator:
    """Shares are what any distribution regression on a constant gives."""
    sample = layout.sample
    fitting = Fitting(
        cells=layout.cells,
        patterns={
            key: Patterns.of(None, cell, "linear", refits=False)
            for key, cell in layout.cells.items()
        },
        outcome=sample.distinct,
        weights=sample.weights,
        counts=sample.counts,
        model="linear",
        thresholds=thresholds,
        resampling=bootstrap,
    )
    return fitting.estimator()
