"""Each cell's distribution of a censored duration, by the estimator of Kaplan and Meier."""

from dataclasses import dataclass, replace

import numpy as np

from dqlib.choices import Column
from dqlib.designs.base import Design
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, listing
from dqlib.estimators.kaplan_meier import ProductLimit, Spells
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.sample import columns
from dqlib.sample.rows import Grouping, Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(Method):
    event: Column

    @property
    def roles(self) -> Roles:
        return Roles(numbers={"event": self.event})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(distinguishes="values")

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        events = _events(request.sample)
        _check_times(request.sample)
        layout = design.lay_out(request.sample)
        sample = replace(layout.sample, groups={**layout.sample.groups, "event": events})
        spells = {
            key: Spells.of(
                cell.rows,
                time=sample.outcome,
                ended=events.rows(1),
                weights=sample.weights,
                counts=sample.counts,
            )
            for key, cell in layout.cells.items()
        }
        censored = sample.count(events.rows(0))
        remark = f"Of the {sample.count():,} spells, {censored:,} are censored ({events.name} = 0)."
        return Setup(
            layout=replace(layout, sample=sample),
            estimator=lambda thresholds, bootstrap, _: ProductLimit(spells, thresholds, bootstrap),
            unseen={key: each.unseen_variance for key, each in spells.items()},
            attained=float(all(np.isinf(each.follow_up) for each in spells.values())),
            diagnostics=Diagnostics.noting(_reversed(events), [Note("censored", remark)]),
        )

    def words(self, say: Vocabulary) -> MethodWords:
        return MethodWords(
            how="the estimator of Kaplan and Meier, with the spells for which "
            f"{say.column(self.event)} is 0 as censored",
            in_title=", allowing for censoring",
            assumption="They assume independent censoring: in each group, a spell that was cut off "
            "would have gone on like those that were followed further.",
            unidentified="lies beyond the follow-up",
        )


def _events(sample: Sample) -> Grouping:
    """As groups, so that rows which share a weight agree in it."""
    column = sample.numbers["event"]
    if not column.isin([0, 1]).all():
        raise InputError(
            f"The event {column.name!r} must be 1 where the spell ended and 0 where it was "
            f"censored, but holds {listing(np.unique(column))}. If it tells how a spell ended, "
            "make a column that is 1 for every ending."
        )
    if not column.any():
        raise InputError(f"No spell ended: the event {column.name!r} is 0 in every row.")
    return Grouping(name=column.name, codes=column.to_numpy(dtype=int), keys=[0, 1])


def _check_times(sample: Sample) -> None:
    if (negative := sample.outcome < 0).any():
        raise InputError(
            f"The duration {sample.scale.outcome!r} must not be negative, but holds "
            f"{columns.rows_named(sample.frame.iloc[:, 0], negative)}."
        )


def _reversed(events: Grouping) -> list[Note]:
    """A flag of censoring in place of one of events would give wrong numbers that look sound."""
    name = str(events.name).casefold()
    if "cens" not in name or any(word in name for word in ("uncens", "not", "non")):
        return []
    return [
        Note(
            "reversed-event",
            f"The event {events.name!r} must be 1 where a spell ended, but its name suggests that "
            "it is 1 where a spell was censored. If so, give one minus that column; if not, give "
            "it another name.",
        )
    ]
