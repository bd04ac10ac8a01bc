"""One sample (Algorithm 2); and groups, compared at equal covariates (Section 4.2)."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Self

from dqlib.bands.steps import Array
from dqlib.choices import Column
from dqlib.designs.base import Design, Layout, Settled
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words


@dataclass(frozen=True, kw_only=True)
class OneSample(Design):
    @property
    def roles(self) -> Roles:
        return Roles()

    def lay_out(self, sample: Sample) -> Layout:
        outcome = sample.frame.columns.tolist()[0]
        return Layout(sample=sample, cells={outcome: Cell(sample.everyone)}, contrasts={})

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        return Words(title=say.subject, method=f"{say.grid} by {method.how}.")


@dataclass(frozen=True, kw_only=True)
class Groups(Design):
    """Each group against the baseline, in each subgroup of `by`."""

    group: Column
    baseline: Hashable = field(default=None, compare=False)  # the effects show it
    over: Hashable = None  # the group whose covariates all are given
    by: Column | None = None

    @property
    def roles(self) -> Roles:
        subgroup = {} if self.by is None else {"subgroup": self.by}
        return Roles(groups={"group": self.group, **subgroup})

    def settle(self, request: Request) -> Settled[Self]:
        groups = request.sample.groups["group"]
        subgroups = request.sample.groups.get("subgroup")
        settled = replace(
            self,
            group=groups.name,
            baseline=groups.find(self.baseline, "baseline"),
            over=None if self.over is None else groups.find(self.over, "`over` group"),
            by=subgroups.name if subgroups else None,
        )
        return Settled(settled, request)

    def lay_out(self, sample: Sample) -> Layout:
        groups = sample.groups["group"]
        base = self.baseline
        cells, contrasts, subgroups = {}, {}, {}
        for within, rows in _subgroups(sample).items():
            target = rows if self.over is None else rows & groups.rows(self.over)
            for key in groups.keys:
                name = _name(key, within)
                is_target = self.over is not None and key == self.over
                cells[name] = Cell(rows & groups.rows(key), target=target, is_target=is_target)
                if key != base:
                    contrasts[_name(f"{key} - {base}", within)] = name, _name(base, within)
                if within is not None:
                    _check_cell(sample, cells[name].rows, key, within)
                    subgroups[name] = str(key), str(within)
        return Layout(
            sample=sample,
            cells=cells,
            contrasts={str(name): pair for name, pair in contrasts.items()},
            grouping=self.group,
            subgrouping=self.by,
            subgroups=subgroups,
            diagnostics=Diagnostics.noting(self._on_over(sample)),
        )

    def _on_over(self, sample: Sample) -> list[Note]:
        if self.over is None or not sample.model_matrix:
            return []
        whose = f"Every distribution is for the covariates of the group {self.group} = {self.over}"
        return [Note("over", f"{whose}." if self.by is None else f"{whose} in its subgroup.")]

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        group, title = say.column(self.group), f"{say.subject} by {say.heading(self.group)}"
        people, adjusted, within = say.sample, say.at_equal_covariates, ""
        if self.by is not None:
            title += f", in each subgroup of {say.heading(self.by)}"
            people, within = "each subgroup", f" within each subgroup of {say.column(self.by)}"
        if self.over is not None:
            people = say.group(self.over) + (" in each subgroup" if within else "")
            adjusted = adjusted and f"{adjusted} as they are for {say.group(self.over)}"
        return Words(
            title=title,
            adjusted=adjusted,
            predicted=f"adjusted to the covariates of {people}",
            assumption=f"They describe how the groups of {group} differ{within}. They are causal "
            "effects only if there is no confounding: nothing else that affects the outcome may "
            f"differ between the groups{', beyond the covariates' * bool(say.covariates)}.",
            method=f"in each group of {group}{within}, {say.grid}, by "
            f"{method.how}{say.adjusting(method, people)}.",
        )


def _name(key: Hashable, subgroup: Hashable) -> Hashable:
    return key if subgroup is None else f"{key} | {subgroup}"


def _subgroups(sample: Sample) -> dict[Hashable, Array]:
    """The rows of each subgroup. Without `by` there is one, None, of everyone."""
    subgroups = sample.groups.get("subgroup")
    if subgroups is None:
        return {None: sample.everyone}
    return {key: subgroups.rows(key) for key in subgroups.keys}


def _check_cell(sample: Sample, rows: Array, key: Hashable, within: Hashable) -> None:
    count = sample.count(rows)
    if count < 2:
        group, subgroup = (sample.groups[role].name for role in ("group", "subgroup"))
        raise InputError(
            f"The subgroup {within!r} of {subgroup!r} has {'only one row' if count else 'no rows'} "
            f"in the group {key!r} of {group!r}, so the groups cannot be compared there. Merge it "
            "with another subgroup, or leave it out with subset=."
        )
