"""A user's own function from weights to distribution functions, as a method."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dqlib.designs.base import Design, Distribution, Fitted
from dqlib.designs.estimates import on_outside_estimates
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, listing
from dqlib.estimators.patterns import Cell
from dqlib.limits import MAX_THRESHOLDS
from dqlib.methods.base import Method, Setup
from dqlib.methods.own_estimator import Function, OwnEstimator
from dqlib.names import resolve
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.sample.rows import Request, Sample
from dqlib.sample.thresholds import choose_thresholds
from dqlib.words.vocabulary import MethodWords, Vocabulary

#: With fewer clusters, it matters how they are shared among the groups.
MANY_CLUSTERS = 100


@dataclass(frozen=True, kw_only=True)
class OwnFunction(Method):
    """It names the curves itself, so they take the place of the design's cells."""

    estimator: Function | None = field(default=None, repr=False)
    contrasts: Mapping[str, tuple[Hashable, Hashable]] | None = field(default=None, repr=False)

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        layout = design.lay_out(request.sample)
        sample, quantile_range = layout.sample, options.bands.quantile_range
        # Only a first call tells the names, and so how many thresholds there is room for.
        thresholds = choose_thresholds(sample, options.grid, quantile_range, MAX_THRESHOLDS)
        own = OwnEstimator.tried(self.estimator, request.data, sample, thresholds)
        names = list(own.in_sample)
        sources = own.rows_behind([cell.rows for cell in layout.cells.values()])
        first = next(iter(sample.groups.values()), None)
        groups = first if first and set(names) <= set(first.keys) else None
        scheme = options.scheme
        is_magnified = scheme.name == "jackknife" or scheme.published or options.strata is not None
        return Setup(
            layout=replace(
                layout,
                cells={name: Cell(sources[name]) for name in names},
                contrasts=_contrasts(self.contrasts, names),
                combined={
                    name: Distribution(cells=[name], rows=groups.rows(name) if groups else None)
                    for name in names
                },
                grouping=groups.name if groups else None,
            ),
            estimator=lambda thresholds, bootstrap, _: own.under(thresholds, bootstrap),
            attained=own.attained(),
            diagnostics=Diagnostics.noting(
                own.doubts(must_be_smooth=bool(is_magnified)), _unknown_groups(sample, names)
            ),
            review=_review,
        )

    def words(self, say: Vocabulary) -> MethodWords:
        return MethodWords(
            how="an estimator of our own",
            kind="unknown",
            is_opaque=True,
            assumption="What they show beyond that rests on the assumptions of that estimator.",
        )


def _review(fitted: Fitted) -> Diagnostics:
    return Diagnostics.noting(on_outside_estimates(fitted.drawn, fitted.sizes))


def _contrasts(given: Any, names: list[Any]) -> dict[str, tuple[Any, Any]]:
    if given is None:
        return {f"{name} - {names[0]}": (name, names[0]) for name in names[1:]}
    pairs = given.values() if isinstance(given, Mapping) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"contrasts={given!r} must give each effect's name and its two sides, as in "
            f"{{'effect': ('treated', 'control')}}. The estimator gives {listing(names)}."
        )
    contrasts = {}
    for effect, pair in given.items():
        first, second = (resolve(side, names, "name of the estimator called") for side in pair)
        if first == second:
            raise InputError(f"The contrast {effect!r} has {first!r} on both sides.")
        contrasts[str(effect)] = (first, second)
    return contrasts


def _unknown_groups(sample: Sample, names: list[Any]) -> Iterator[Note]:
    if sample.groups or sample.clusters is None or len(names) < 2:
        return
    if (count := sample.clusters.max() + 1) < MANY_CLUSTERS:
        yield Note(
            "small-sample",
            f"The bands take every distribution to rest on all {count} clusters. If one rests on "
            "a few of them, such as the treated ones, they are too narrow. Give groups= the "
            "columns whose cells the estimator compares.",
        )
