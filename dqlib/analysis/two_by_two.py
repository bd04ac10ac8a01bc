"""The sample of a difference-in-differences: two groups, each in two periods."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dqlib.analysis.call import Call
from dqlib.bands.steps import Array
from dqlib.errors import InputError, Note, listing
from dqlib.estimators.parallel_trends import Counterfactual
from dqlib.names import fold
from dqlib.sample.rows import Groups, Sample, build_sample

STAGGERED = (
    "Staggered adoption is out of scope. To compare one cohort with the never treated, give each "
    "unit its cohort in all periods, and choose those two with subset=."
)
#: Names that sort last, although they mean the untreated group or the earlier period.
MISLEADING = {
    "treated": re.compile(r"un|no[tn]?\b|non|control|comparison|placebo|without"),
    "after": re.compile(r"pre|before|baseline|prior|old|start"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoByTwo:
    sample: Sample
    cell: Array  # of each row, numbered as in `ParallelTrends`
    terms: dict[str, Any]  # the values that are "control", "treated", "before" and "after"
    earlier: Any  # the period that precedes "before", or None
    warnings: Sequence[Note]
    remarks: Sequence[Note]

    @classmethod
    def of(cls, call: Call) -> "TwoByTwo":
        request = call.request("group", "period")
        sample = whole = build_sample(request)
        groups, periods = whole.groups["group"], whole.groups["period"]
        _check_groups(whole)
        treated = groups.keys[-1] if call["treated"] is None else _find(call, groups, "treated")
        before, after = _periods(call, periods)
        terms = {
            "control": groups.other(treated),
            "treated": treated,
            "before": before,
            "after": after,
        }
        cells = {
            f"{groups.name} = {group}, {periods.name} = {period}": groups.rows(group)
            & periods.rows(period)
            for group in (terms["control"], treated)
            for period in (before, after)
        }
        _check_cells(whole, cells)
        is_used = periods.rows(before) | periods.rows(after)
        if not is_used.all():
            unused = np.zeros(len(request.data), dtype=bool)
            unused[whole.rows[~is_used]] = True
            sample = build_sample(request, left_out={f"other values of {periods.name}": unused})
        first, last = map(periods.keys.index, (before, after))
        return cls(
            sample=replace(sample, cells={name: rows[is_used] for name, rows in cells.items()}),
            cell=(2 * groups.rows(treated) + periods.rows(after))[is_used],
            terms=terms,
            earlier=periods.keys[first - 1] if 0 < first < last else None,
            warnings=list(_doubtful_defaults(call, terms, periods)),
            remarks=list(_remarks(call, terms, periods)),
        )

    def counterfactual(self, model: str, thresholds: Array) -> Counterfactual:
        weights, shape = self.sample.weights, (4, len(thresholds) + 1)
        entry = np.ravel_multi_index((self.cell, self.sample.levels(thresholds)), shape)
        totals = np.bincount(entry, weights, shape[0] * shape[1]).reshape(shape)
        squares = np.bincount(self.cell, weights**2 / self.sample.counts)
        return Counterfactual.of(model, totals, sizes=totals.sum(axis=1) ** 2 / squares)  # Kish's


def _find(call: Call, groups: Groups, option: str) -> Any:
    if isinstance(call[option], list | tuple | set | range | np.ndarray):
        raise InputError(
            f"{option}={call[option]!r} must be one value of {groups.name!r}. To pool several, "
            "give them the same value in a copy of the column."
        )
    return groups.find(call[option], f"value of {groups.name!r} called")


def _periods(call: Call, periods: Groups) -> tuple[Any, Any]:
    """The two that are compared. Of only two, the one that is not named is the other."""
    keys = periods.keys
    before, after = (
        None if call[option] is None else _find(call, periods, option)
        for option in ("before", "after")
    )
    if after is None:
        after = keys[0] if len(keys) == 2 and before == keys[1] else keys[-1]
    if before is None:
        before = keys[max(keys.index(after) - 1, 0)] if len(keys) > 2 else periods.other(after)
    if before == after:
        raise InputError(
            f"before and after are both {after!r}. Name two of the values of {periods.name!r}: "
            f"{listing(keys)}."
        )
    return before, after


def _check_groups(sample: Sample) -> None:
    groups, periods = sample.groups["group"], sample.groups["period"]
    if groups.name == periods.name:
        raise InputError(f"{groups.name!r} is both the group and the period.")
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


def _doubtful_defaults(call: Call, terms: dict[str, Any], periods: Groups) -> Iterator[Note]:
    is_guessed = {
        "treated": call["treated"] is None,
        "after": call["after"] is None and call["before"] is None,
    }
    for option, meaning in (("treated", "treated group"), ("after", "later period")):
        if is_guessed[option] and MISLEADING[option].match(fold(terms[option])):
            yield Note(
                "doubtful-order",
                f"{terms[option]!r} sorts last, and so is taken as the {meaning}. If that is "
                f"wrong, so is the result. Say which it is with {option}=.",
            )
    if len(periods.keys) > 3 and call["before"] is None:
        yield Note(
            "doubtful-order",
            f"There are {len(periods.keys)} values of {periods.name!r}, and the treatment is taken "
            f"to begin between {terms['before']!r} and {terms['after']!r}. If it began earlier, "
            "the result is wrong. Name the last period without it as before=.",
        )


def _remarks(call: Call, terms: dict[str, Any], periods: Groups) -> Iterator[Note]:
    if len(periods.keys) > 2:
        yield Note(
            "periods",
            f"Of the {len(periods.keys)} values of {periods.name!r}, before={terms['before']!r} "
            f"and after={terms['after']!r} are compared. The whole treated group must have begun "
            "the treatment between them: staggered adoption is out of scope.",
        )
    if call["cluster"] is None and call["replicates"] is None:
        yield Note(
            "independent-rows",
            "The rows count as independent. If the same people appear in both periods, or whole "
            "states or schools were treated, name them with cluster=, or the bands are wrong.",
        )
