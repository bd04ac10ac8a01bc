"""Staggered adoption: cohorts that are first treated in different periods.

Each cohort in each period is a difference-in-differences (Callaway and Sant'Anna 2021). Their
distribution functions are mixed, and only then inverted.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from dqlib.bands.steps import Array
from dqlib.choices import CONTROLS, LINK_NAMES, Column, Controls, LinkName
from dqlib.designs import trends
from dqlib.designs.base import Design, Distribution, Fitted, Layout, Need, Settled
from dqlib.designs.cohorts import NEVER, doubtful_never, with_cohorts
from dqlib.designs.estimates import FEWEST_UNITS
from dqlib.designs.trends import EFFECT, ROTH, STATES, Comparison, Mixture
from dqlib.diagnostics import Diagnostics, Finding, SideEffect
from dqlib.errors import InputError, check_choice
from dqlib.estimators.interface import Combine, Estimates
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.sample.times import spelled
from dqlib.words.phrases import p_text, series
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

CALLAWAY = (
    "Callaway, B. and P. H. C. Sant'Anna (2021). Difference-in-differences with multiple time "
    "periods. Journal of Econometrics 225(2), 200–230."
)
#: A default grid has at most so many thresholds over all the cells, but may always have so many.
CELL_THRESHOLDS, FEWEST_THRESHOLDS = 8000, 400
#: Beside the event times, all the placebos together, which see a slow drift best.
PLACEBOS = "placebos"


@dataclass(frozen=True, kw_only=True)
class Staggered(Design):
    adopted: Column
    period: Column
    controls: Controls = "never"
    model: LinkName = "logit"
    #: This follows from the data: all the table's periods, in order and as text.
    periods: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        check_choice("controls", self.controls, CONTROLS)
        check_choice("model", self.model, LINK_NAMES)

    @property
    def roles(self) -> Roles:
        return Roles(groups={"cohort": self.adopted, "period": self.period})

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({"every threshold"})

    def settle(self, request: Request) -> Settled[Self]:
        table = request.data
        request, periods = with_cohorts(request, self.adopted, self.period)
        doubt = doubtful_never(table, self.adopted, periods)
        cohorts, times = request.sample.groups.values()
        settled = replace(self, adopted=cohorts.name, period=times.name, periods=periods)
        is_always = _Panel(settled, request.sample).start == 0
        if is_always.all():
            raise InputError(
                f"By {cohorts.name!r}, every row is treated from the first period on. That column "
                "must hold the first treated period, and not whether the treatment has begun."
            )
        always = np.zeros(len(request.data), dtype=bool)
        always[request.sample.rows[is_always]] = True
        return Settled(
            settled,
            request=request.without({"treated from the first period": always}),
            diagnostics=Diagnostics.noting(
                [Note("doubtful-order", doubt)] * bool(doubt), _on_clusters(request)
            ),
        )

    def lay_out(self, sample: Sample) -> Layout:
        panel = _Panel(self, sample)
        treated = panel.sets[EFFECT]
        parts = [panel.flags(keys) for keys in zip(*treated, strict=True)]
        names = [
            f"{who}, {when}" for who in ("controls", "treated") for when in ("before", "after")
        ]
        most = max(CELL_THRESHOLDS // len(panel.cells), FEWEST_THRESHOLDS)
        return Layout(
            sample=replace(sample, arms=dict(zip(names, parts, strict=True))),
            cells=panel.cells,
            combined={
                "untreated": Distribution(
                    cells=[*{key: 0 for each in treated for key in each[:3]}]
                ),
                "treated": Distribution(cells=[each.treated_after for each in treated]),
            },
            contrasts={EFFECT: ("treated", "untreated")},
            compared=[Cell(parts[1], target=parts[3])],
            n_curves=2 * len(panel.sets) + 1,
            most_thresholds=most,
            diagnostics=Diagnostics.noting(panel.remarks()),
        )

    def combine(self, layout: Layout, thresholds: Array) -> Combine:
        panel = _Panel(self, layout.sample)
        bases = panel.flags([each.treated_before for each in panel.sets[EFFECT]])
        every = trends.counterfactuals(
            layout,
            [*panel.sets[EFFECT], *panel.sets.get(PLACEBOS, ())],
            thresholds,
            together=layout.sample.effective(np.flatnonzero(bases)),
        )
        mixtures = {name: Mixture({x: every[x] for x in some}) for name, some in panel.sets.items()}
        return partial(_with_events, mixtures, self.model)

    def review(self, fitted: Fitted) -> Diagnostics:
        panel, curves = _Panel(self, fitted.layout.sample), fitted.drawn.statistics
        events = [
            SideEffect.of(
                "event",
                name,
                curves[f"treated {name}"],
                curves[f"untreated {name}"],
                fitted.size_of(panel.flags([each.treated_after for each in some])),
            )
            for name, some in panel.sets.items()
            if name != EFFECT
        ]
        timed = tuple(each for each in events if each.name != PLACEBOS)
        placebos = [each for each in events if each.name == PLACEBOS or int(each.name) < 0]
        found = trends.review(fitted, self.model) + Diagnostics(side_effects=timed)
        return found + _placebo(fitted, placebos)

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        controls = "never treated" if self.controls == "never" else "not yet treated"
        return Words(
            title=f"{say.subject} for the treated, under staggered adoption",
            model=self.model,
            kind="one is counterfactual",
            scope="for the treated in all their treated periods",
            adjusted=say.at_equal_covariates,
            predicted="with the controls reweighted to the covariates of the treated",
            headings=STATES,
            places=STATES,
            effects={EFFECT: "with minus without the treatment"},
            definitions={
                "untreated": "The distribution without the treatment is not observed: it is each "
                f"cohort's in its last untreated period, moved as that of the {controls} moved."
            },
            assumption=f"{trends.parallel_trends(say, self.model, 'each cohort')} The treatment "
            f"must have had no effect before the period in {say.column(self.adopted)}.",
            method=f"{say.grid} for the treated, with and without the treatment. The second comes "
            f"from a difference-in-differences at each value, with the {self.model} link, for each "
            f"cohort of {say.column(self.adopted)} and each value of {say.column(self.period)}, "
            f"against the {controls} and the cohort's last untreated period (Callaway and "
            "Sant'Anna 2021; Roth and Sant'Anna 2023). We mixed these distributions in proportion "
            f"to the cohorts' sizes.{trends.reweighting(say, method)} The event study mixes them "
            "by the time since adoption, and one joint placebo test compares the changes between "
            "successive untreated periods.",
            references=[CALLAWAY, ROTH],
        )


@dataclass(frozen=True, eq=False)
class _Panel:
    """Time counts the periods that the sample has. A cohort goes by its first treated time."""

    design: Staggered
    sample: Sample

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Among the table's periods: that of each cohort's key, and of each period's."""
        place = {name: number for number, name in enumerate((*self.design.periods, NEVER))}
        cohorts, periods = (self.sample.groups[role].keys for role in ("cohort", "period"))
        return np.array([place[x] for x in cohorts]), np.array([place[spelled(x)] for x in periods])

    @cached_property
    def names(self) -> list[str]:
        return [self.design.periods[place] for place in sorted(self._places[1])]

    @cached_property
    def start(self) -> Array:
        """Of each row. It is past the last time for those who are never treated in the sample."""
        starts = np.searchsorted(np.sort(self._places[1]), self._places[0])
        return np.asarray(starts[self.sample.groups["cohort"].codes])

    @cached_property
    def _rows(self) -> dict[tuple[int, int], Array]:
        """By cohort and time, where there are any."""
        time = self._places[1].argsort().argsort()[self.sample.groups["period"].codes]
        cell = self.start * len(self.names) + time
        order = np.argsort(cell, kind="stable")
        found, firsts = np.unique(cell[order], return_index=True)
        keys = (divmod(number, len(self.names)) for number in found.tolist())
        return dict(zip(keys, np.split(order, firsts[1:]), strict=True))

    @cached_property
    def _plan(self) -> tuple[dict[tuple[int, int], Comparison], dict[Hashable, Cell]]:
        """The comparison of each cohort at each time that has one, and the cells of all these."""
        never, cohorts = len(self.names), sorted({cohort for cohort, _ in self._rows})
        comparisons, cells = {}, dict[Hashable, Cell]()
        for cohort, time in self._rows:
            base = min(cohort, time) - 1
            if cohort == never or (cohort, base) not in self._rows:
                continue
            first = never if self.design.controls == "never" else time + 1
            pool = [each for each in cohorts if each >= first and each != cohort]
            pool = [
                each for each in pool if (each, base) in self._rows and (each, time) in self._rows
            ]
            some = {}
            for at in (base, time):
                target = self._rows[cohort, at] if self.sample.model_matrix else None
                key = (*pool, "at", at, *(() if target is None else ("like", cohort)))
                rows = np.concatenate([np.arange(0), *(self._rows[each, at] for each in pool)])
                some[key] = cells.get(key) or Cell(rows, target=target)
            if all(self._has_two_units(cell.rows) for cell in some.values()):
                before, after = some
                comparisons[cohort, time] = Comparison(
                    before, after, (cohort, base), (cohort, time)
                )
                cells |= some | {(cohort, at): Cell(self._rows[cohort, at]) for at in (base, time)}
        return comparisons, cells

    def _has_two_units(self, rows: Array) -> bool:
        """One control cluster would show no sampling error."""
        clusters = self.sample.clusters
        return self.sample.count(rows) > 1 and (clusters is None or np.ptp(clusters[rows]) > 0)

    @property
    def cells(self) -> Mapping[Hashable, Cell]:
        return self._plan[1]

    @cached_property
    def sets(self) -> dict[str, list[Comparison]]:
        """Those that are mixed: for the overall effect, each event time, and all the placebos."""
        found: dict[str, list[Comparison]] = {}
        for (cohort, time), each in sorted(self._plan[0].items(), key=lambda x: x[0][1] - x[0][0]):
            for name in (EFFECT if time >= cohort else PLACEBOS, str(time - cohort)):
                found.setdefault(name, []).append(each)
        if EFFECT not in found:
            raise InputError(self._why_none())
        return found

    def _why_none(self) -> str:
        adopted, never = self.design.adopted, len(self.names)
        treated = [(cohort, time) for cohort, time in self._rows if time >= cohort]
        if not treated:
            return (
                f"By {adopted!r}, no row is treated after the first period and by the last, "
                f"{self.names[-1]}. It must hold each row's first treated period, and not whether "
                "the treatment has begun."
            )
        if not any((cohort, cohort - 1) in self._rows for cohort, _ in treated):
            return (
                f"No cohort of {adopted!r} has rows in its last untreated period. That column must "
                "have the same value in all of a unit's periods, the untreated ones too."
            )
        lacks_never = self.design.controls == "never" and never not in self.start
        return (
            "There are no usable controls: two or more clusters must be untreated, and observed, "
            "in a cohort's last untreated period and in a later one."
            + f" Nobody counts as never treated. Make {adopted!r} a missing value for those who "
            "are; if there are none, give controls='not_yet'." * lacks_never
        )

    def flags(self, keys: Sequence[Hashable]) -> Array:
        rows = ~self.sample.everyone
        for key in set(keys):
            rows[self.cells[key].rows] = True
        return rows

    def remarks(self) -> Iterator[Note]:
        used = self._plan[0]
        treated = [(cohort, time) for cohort, time in self._rows if time >= cohort]
        cohorts = dict.fromkeys(self.names[each] for each, time in treated if (each, time) in used)
        compared = self.flags([key for each in self.sets[EFFECT] for key in each])
        yield Note(
            "cohorts",
            f"The result covers {sum(each in used for each in treated)} combinations of a cohort "
            f"and a treated period. The cohorts begin in {series([*cohorts], most=12)}. "
            f"With their controls and base periods, these use {self.sample.count(compared):,} of "
            f"the {self.sample.count():,} rows.",
        )
        lacking = [(cohort, time) for cohort, time in treated if (cohort, time) not in used]
        baseless = {
            self.names[each]: 0 for each, _ in lacking if (each, each - 1) not in self._rows
        }
        if baseless:
            yield Note(
                "cohorts-left-out",
                f"The cohorts that begin in {series([*baseless])} are left out, since they have no "
                "rows in their last untreated period.",
            )
        if times := sorted({time for each, time in lacking if self.names[each] not in baseless}):
            yield Note(
                "cohorts-left-out",
                f"In {series([self.names[time] for time in times])}, treated rows are left out, "
                "since fewer than two clusters can serve as their controls.",
            )


def _with_events(mixtures: Mapping[str, Mixture], link: str, curves: Estimates) -> Estimates:
    overall = mixtures[EFFECT].distributions(link, curves)
    events = dict(overall.statistics)
    for name in mixtures.keys() - {EFFECT}:
        events[f"treated {name}"] = mixtures[name].treated(curves)
        events[f"untreated {name}"] = mixtures[name].untreated(curves, link)
    return replace(overall, statistics=events)


def _on_clusters(request: Request) -> Iterator[Note]:
    sample, cohorts = request.sample, request.sample.groups["cohort"]
    if sample.clusters is None and not request.has_replicates:
        yield Note(
            "no-cluster",
            "The rows count as independent, although a treatment that spreads in stages reaches "
            "whole states, firms or people. The bands are then wrong, and often far too narrow. "
            "Name the unit that adopts it with cluster=.",
        )
    elif sample.clusters is not None:
        pairs = np.unique(sample.clusters * len(cohorts.keys) + cohorts.codes)
        if mixed := np.count_nonzero(np.bincount(pairs // len(cohorts.keys)) > 1):
            yield Note(
                "mixed-cohorts",
                f"{cohorts.name!r} varies within {mixed:,} of the clusters. That is right if they "
                "hold several units, but a unit must have the same value in all its periods.",
            )


def _placebo(fitted: Fitted, placebos: Sequence[SideEffect]) -> Diagnostics:
    """One test of all the times before the treatment, which should find nothing."""
    usable = [each for each in placebos if each.size.effective >= FEWEST_UNITS]
    if not usable:
        problem = "There is no placebo test, since too few clusters have two untreated periods."
        return Diagnostics(notes=(Note("no-placebo", problem),))
    test = fitted.test(usable)
    evidence = f"before the treatment ({p_text(test.p_value, len(usable[0].first) - 1)})"
    finding = Finding("placebo", "all untreated periods: p-value", test.p_value, not test.reject)
    return Diagnostics(notes=(trends.on_placebo(test.reject, evidence),), findings=(finding,))
