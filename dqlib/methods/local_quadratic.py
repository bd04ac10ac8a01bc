"""Each side's distribution at a cutoff, by a local quadratic regression at each threshold."""

from dataclasses import dataclass, replace
from functools import partial

from dqlib.bands.steps import Array
from dqlib.designs.base import Design, Layout, Need
from dqlib.estimators.interface import Combine
from dqlib.estimators.local_quadratic import FitsAtCutoff, Window
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Request
from dqlib.words.vocabulary import MethodWords, Vocabulary

CALONICO = (
    "Calonico, S., M. D. Cattaneo and R. Titiunik (2014). Robust nonparametric confidence "
    "intervals for regression-discontinuity designs. Econometrica 82(6), 2295–2326."
)


@dataclass(frozen=True, kw_only=True)
class LocalQuadratic(Method):
    @property
    def serves(self) -> frozenset[Need]:
        return frozenset({"cutoff", "events", "every threshold"})

    @property
    def requires(self) -> frozenset[Need]:
        return frozenset({"cutoff"})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(batches=True, corrects_draws=True)

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        layout = design.lay_out(request.sample)
        assert layout.window is not None  # the design has a cutoff
        sample = replace(layout.sample, influence=layout.window.influence())
        return Setup(
            layout=replace(layout, sample=sample),
            estimator=partial(_estimator, layout, layout.window),
        )

    def words(self, say: Vocabulary) -> MethodWords:
        return MethodWords(
            how="local quadratic regressions (Calonico, Cattaneo and Titiunik 2014)",
            kind="fitted at the cutoff",
            references=[CALONICO],
        )


def _estimator(
    layout: Layout, window: Window, thresholds: Array, bootstrap: Bootstrap, _: Combine | None
) -> FitsAtCutoff:
    return FitsAtCutoff.of(
        window,
        layout.cells,
        level=layout.sample.levels(thresholds),
        n_thresholds=len(thresholds),
        resampling=bootstrap,
    )
