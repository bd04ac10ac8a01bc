"""Difference-in-differences: two groups, each before and after one of them is treated."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from dqlib.bands.steps import Array
from dqlib.choices import LINK_NAMES, Column, LinkName
from dqlib.designs import trends
from dqlib.designs.base import Design, Distribution, Fitted, Layout, Need, Settled
from dqlib.designs.trends import EFFECT, ROTH, STATES, Comparison, Mixture
from dqlib.diagnostics import Diagnostics, Finding
from dqlib.errors import InputError, check_choice, listing
from dqlib.estimators.interface import Combine
from dqlib.estimators.patterns import Cell
from dqlib.limits import MAX_THRESHOLDS
from dqlib.notes import Note
from dqlib.sample import directions
from dqlib.sample.rows import Grouping, Request, Roles, Sample
from dqlib.sample.times import spelled
from dqlib.words.phrases import p_text
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

#: The linear link is warned of if it strays so far, even where chance could explain that.
FAR = 0.05
STAGGERED = "If units are first treated in different periods, use staggered_effect."


@dataclass(frozen=True, kw_only=True)
class TwoByTwo(Design):
    group: Column
    period: Column
    treated: Hashable = None
    before: Hashable = None
    after: Hashable = None
    model: LinkName = "logit"
    # These two follow from the data.
    control: Hashable = None
    earlier: Hashable = field(default=None, compare=False)  # the period that precedes `before`

    def __post_init__(self) -> None:
        check_choice("model", self.model, LINK_NAMES)

    @property
    def roles(self) -> Roles:
        return Roles(groups={"group": self.group, "period": self.period})

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({"every threshold"})

    def settle(self, request: Request) -> Settled[Self]:
        whole = request.sample
        groups, periods = whole.groups["group"], whole.groups["period"]
        _check_groups(whole)
        order, sure = directions.in_time(periods), directions.treated_one(groups)
        treated = groups.keys[-1] if sure is None else sure
        if self.treated is not None:
            treated = _find(groups, "treated", self.treated)
        before, after = self._periods(periods, order or periods.keys)
        first, last = map((order or periods.keys).index, (before, after))
        settled = replace(
            self,
            group=groups.name,
            period=periods.name,
            treated=treated,
            control=groups.other(treated),
            before=before,
            after=after,
            earlier=order[first - 1] if order and 0 < first < last else None,
        )
        _check_cells(whole, _cells(settled, whole))
        backward = Note(
            "periods",
            f"As you gave them, before={_typed(before)} is later than after={_typed(after)}, so "
            "the treatment is taken to be present in the earlier period only.",
        )
        unused = np.zeros(len(request.data), dtype=bool)
        unused[whole.rows[~(periods.rows(before) | periods.rows(after))]] = True
        return Settled(
            settled,
            request=request.without({f"other values of {periods.name}": unused}),
            diagnostics=Diagnostics.noting(
                self._guessed_group(settled) if sure is None else (),
                self._guessed_periods(settled, periods, is_ordered=bool(order)),
                [backward] if order and first > last else (),
                _remarks(settled, periods, request, is_ordered=bool(order)),
            ),
        )

    def _periods(self, periods: Grouping, keys: list[Hashable]) -> tuple[Hashable, Hashable]:
        """The two that are compared. Of only two, the one that is not named is the other."""
        before = None if self.before is None else _find(periods, "before", self.before)
        after = None if self.after is None else _find(periods, "after", self.after)
        if after is None:
            after = keys[0] if len(keys) == 2 and before == keys[1] else keys[-1]
        if before is None:
            before = periods.other(after) if len(keys) == 2 else keys[max(keys.index(after) - 1, 0)]
        if before == after:
            raise InputError(
                f"before and after are both {_typed(after)}. Name two of the values of "
                f"{periods.name!r}: {listing(keys)}."
            )
        return before, after

    def _guessed_group(self, settled: Self) -> Iterator[Note]:
        if self.treated is None:
            yield Note(
                "doubtful-order",
                f"The values of {settled.group!r} do not say who is treated. {settled.treated!r} "
                "sorts last, and so is taken as the treated group. If that is wrong, so is the "
                f"result. Settle it with treated={settled.treated!r} or "
                f"treated={settled.control!r}.",
            )

    def _guessed_periods(
        self, settled: Self, periods: Grouping, *, is_ordered: bool
    ) -> Iterator[Note]:
        count, before, after = len(periods.keys), _typed(settled.before), _typed(settled.after)
        unnamed = (self.before, self.after).count(None)
        if not is_ordered and unnamed >= (2 if count == 2 else 1):
            yield Note(
                "doubtful-order",
                f"The values of {periods.name!r} do not say which period is later. By how they "
                f"sort, the analysis takes before={before} and after={after}. If that is wrong, "
                "the effect may have the wrong sign. Settle it by giving before= and after=.",
            )
        elif count > 3 and self.before is None:
            yield Note(
                "doubtful-order",
                f"There are {count} values of {periods.name!r}, and the treatment is taken to "
                f"begin between {before} and {after}. If it began earlier, the result is wrong. "
                "Name the last period without it as before=.",
            )

    def lay_out(self, sample: Sample) -> Layout:
        arms = _cells(self, sample)
        *untreated, treated = arms
        rows = list(arms.values())
        # With covariates, the controls of each period are moved to the treated of that period.
        targets = [*rows[2:], None, None] if sample.model_matrix else [None] * 4
        return Layout(
            sample=replace(sample, arms=arms),
            cells={name: Cell(arms[name], each) for name, each in zip(arms, targets, strict=True)},
            combined={
                "untreated": Distribution(cells=untreated),
                "treated": Distribution(cells=[treated]),
            },
            contrasts={EFFECT: ("treated", "untreated")},
            compared=[Cell(rows[0] | rows[1], target=rows[2] | rows[3])],
            most_thresholds=MAX_THRESHOLDS if sample.model_matrix else None,
        )

    def combine(self, layout: Layout, thresholds: Array) -> Combine:
        only = trends.counterfactuals(layout, [Comparison(*layout.cells)], thresholds)
        return partial(Mixture(only).distributions, self.model)

    def review(self, fitted: Fitted) -> Diagnostics:
        most = FAR if self.model == "linear" else np.inf
        empty = trends.empty_cells(fitted, Comparison(*fitted.layout.cells), self.model)
        found = Diagnostics.noting(() if self.model == "linear" else empty)
        return found + trends.review(fitted, self.model, most=most) + self._placebo(fitted)

    def _placebo(self, fitted: Fitted) -> Diagnostics:
        """The same design between two periods without the treatment, which should find nothing."""
        if fitted.placebo is None or self.earlier is None:
            return Diagnostics()
        between = f"{self.period} = {spelled(self.earlier)} to {spelled(self.before)}"
        try:
            test = fitted.placebo(replace(self, before=self.earlier, after=self.before))
        except InputError as error:
            problem = f"There is no placebo test from {between}. {error}"
            return Diagnostics(notes=(Note("no-placebo", problem),))
        draws = len(fitted.drawn.cdfs["treated"]) - 1
        evidence = f"from {between}, before the treatment ({p_text(test.p_value, draws)})"
        note = trends.on_placebo(test.reject, evidence)
        finding = Finding("placebo", f"{between}: p-value", test.p_value, passed=not test.reject)
        return Diagnostics(notes=(note,), findings=(finding,))

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        group, period = say.column(self.group), say.column(self.period)
        treated, control = f"{group} = {self.treated}", f"{group} = {self.control}"
        before, after = (f"{period} = {spelled(each)}" for each in (self.before, self.after))
        return Words(
            title=f"{say.subject} for {say.heading(self.group)} = {self.treated}, by "
            "difference-in-differences",
            model=self.model,
            kind="one is counterfactual",
            scope=f"for {treated} at {after}",
            adjusted=say.at_equal_covariates,
            predicted="with the controls reweighted to the covariates of the treated",
            headings=STATES,
            places=STATES,
            effects={EFFECT: "with minus without the treatment"},
            definitions={
                "untreated": "The distribution without the treatment is not observed: it is this "
                f"group's at {before}, moved as that of {control} moved."
            },
            assumption=f"{trends.parallel_trends(say, self.model, treated)} The treatment must "
            f"have reached only {treated}, and have had no effect yet at {before}.",
            method=f"{say.grid} for {treated} at {after}, with and without the treatment. The "
            f"second comes from a difference-in-differences at each value, with the {self.model} "
            f"link, against {control} and {before} (Roth and Sant'Anna 2023)."
            f"{trends.reweighting(say, method)}",
            references=[ROTH],
        )


def _cells(design: TwoByTwo, sample: Sample) -> dict[str, Array]:
    """The rows of each cell, in the order that `Counterfactual` takes them in."""
    groups, periods = sample.groups["group"], sample.groups["period"]
    return {
        f"{groups.name} = {group}, {periods.name} = {spelled(period)}": groups.rows(group)
        & periods.rows(period)
        for group in (design.control, design.treated)
        for period in (design.before, design.after)
    }


def _typed(period: Hashable) -> str:
    return repr(period if isinstance(period, int | float) else spelled(period))


def _find(grouping: Grouping, option: str, value: Hashable) -> Hashable:
    if isinstance(value, list | tuple | set | range | np.ndarray):
        raise InputError(
            f"{option}={value!r} must be one value of {grouping.name!r}. To join several, give "
            "them the same value in a copy of the column."
        )
    return grouping.find(value, f"value of {grouping.name!r} called")


def _check_groups(sample: Sample) -> None:
    groups, periods = sample.groups["group"], sample.groups["period"]
    if groups.name == periods.name:
        raise InputError(f"{groups.name!r} is both the group and the period.")
    if len(periods.keys) < 2:
        raise InputError(f"The period {periods.name!r} has only one value in the rows used.")
    if len(groups.keys) > 2:
        raise InputError(
            f"The group {groups.name!r} must have two values, for the treated and the others, but "
            f"has {len(groups.keys)}: {listing(groups.keys)}. If it names states or other units, "
            f"give it as cluster, and make a column that tells which were treated. {STAGGERED}"
        )
    if sample.clusters is None:
        return
    # A cluster may hold both groups at once. But to be wholly in one, and then in the other, is
    # the mark of a column that tells whether the treatment has begun.
    holds = np.zeros((2, len(periods.keys), sample.clusters.max() + 1), dtype=bool)
    holds[groups.codes, periods.codes, sample.clusters] = True
    switches = holds.any(axis=1).all(axis=0)
    if switches.any() and not holds.all(axis=0).any():
        raise InputError(
            f"The group {groups.name!r} changes over time in {switches.sum():,} of the clusters. "
            "It must tell who gets the treatment at some time, and not whether it has begun. "
            f"{STAGGERED}"
        )


def _check_cells(sample: Sample, cells: dict[str, Array]) -> None:
    groups = sample.groups["group"]
    for name, rows in cells.items():
        if sample.count(rows) < 2:
            raise InputError(
                f"There {'is only one row' if rows.any() else 'are no rows'} with {name}. Both "
                f"groups must be observed in both periods, so {groups.name!r} must tell who gets "
                "the treatment at some time, and not whether it has begun."
            )


def _remarks(
    design: TwoByTwo, periods: Grouping, request: Request, *, is_ordered: bool
) -> Iterator[Note]:
    if len(periods.keys) > 2:
        yield Note(
            "periods",
            f"Of the {len(periods.keys)} values of {periods.name!r}, "
            f"before={_typed(design.before)} and after={_typed(design.after)} are compared. The "
            "whole treated group must have begun the treatment between them. "
            f"{STAGGERED}",
        )
    if len(periods.keys) > 2 and not is_ordered:
        yield Note(
            "no-placebo",
            f"There is no placebo test, since the order of the values of {periods.name!r} is not "
            "known. Give them as numbers, as dates or as an ordered pd.Categorical, or put them in "
            "order with read_table's order= or with --order.",
        )
    if request.cluster is None and not request.has_replicates:
        yield Note(
            "independent-rows",
            "The rows count as independent. If the same people appear in both periods, or whole "
            "states or schools were treated, name them with cluster=, or the bands are wrong.",
        )
