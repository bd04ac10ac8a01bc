"""Each cell's distribution of a censored duration, by the estimator of Kaplan and Meier."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dqlib.choices import Column, EndedOption
from dqlib.designs.base import Design
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, listing
from dqlib.estimators.kaplan_meier import ProductLimit, Spells
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.sample import columns, directions
from dqlib.sample.labels import variable_label
from dqlib.sample.rows import Grouping, Request, Roles, Sample
from dqlib.words.phrases import series
from dqlib.words.vocabulary import MethodWords, Vocabulary

KAPLAN_MEIER = (
    "Kaplan, E. L. and P. Meier (1958). Nonparametric estimation from incomplete observations. "
    "Journal of the American Statistical Association 53(282), 457–481."
)
#: Words that suggest a flag of censoring, as the clinical standard's CNSR is; and their opposites.
CENSORED = re.compile(r"(?<![a-z])(is|right|r)?ce?ns(?!us)|censor|alive|surviv(ed|or)|ongoing")
NOT_CENSORED = re.compile(r"(un|no[nt]?)[-_. ]?ce?ns|0 ?[=:] ?[a-z]")


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(Method):
    event: Column
    ended: EndedOption = None

    @property
    def roles(self) -> Roles:
        return Roles(others={"event": self.event})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(distinguishes="values")

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        events, guessed = self._events(request)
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
        ended, censored = (sample.count(events.rows(key)) for key in (1, 0))
        remark = f"Of the {sample.count():,} spells, {ended:,} ended and {censored:,} are censored."
        return Setup(
            layout=replace(layout, sample=sample),
            estimator=lambda thresholds, bootstrap, _: ProductLimit(spells, thresholds, bootstrap),
            unseen={key: each.unseen_variance for key, each in spells.items()},
            attained=float(all(np.isinf(each.follow_up) for each in spells.values())),
            diagnostics=Diagnostics.noting(guessed, [Note("censored", remark)]),
            sides=[columns.find(request.data, self.event, "event")],
        )

    def _events(self, request: Request) -> tuple[Grouping, list[Note]]:
        """1 where a spell ended: a grouping, so that rows which share a weight agree in it."""
        column = request.sample.others["event"]
        values = Grouping.of(column, "event", None, request.data.attrs)
        endings, guessed = directions.ones(values), []
        if self.ended is not None:
            endings = [
                values.find(each, f"value of {column.name!r} called") for each in self._named
            ]
        elif endings is None:
            choices = " or ".join(f"ended={key!r}" for key in values.keys[:4])
            raise InputError(
                f"The event {column.name!r} holds {listing(values.keys)}, which does not say "
                "where a spell ended and where it was censored. Name the value, or a list of the "
                f"values, that mean that it ended: {choices}."
            )
        else:
            guessed = _reversed(values, endings, variable_label(request.data.attrs, column.name))
        if not endings:
            raise InputError(f"No spell ended: the event {column.name!r} is 0 in every row.")
        codes = np.isin(values.codes, [*map(values.keys.index, endings)]).astype(int)
        return Grouping(name=column.name, codes=codes, keys=[0, 1]), guessed

    @property
    def _named(self) -> list[Hashable]:
        ended = 1 if self.ended is None else self.ended
        return (
            list(ended) if isinstance(ended, Iterable) and not isinstance(ended, str) else [ended]
        )

    def words(self, say: Vocabulary) -> MethodWords:
        endings = series([*map(str, self._named)], joint="or")
        return MethodWords(
            how="the estimator of Kaplan and Meier (1958), in which a spell has ended if "
            f"{say.column(self.event)} is {endings} and is otherwise censored",
            kind="Kaplan–Meier",
            references=[KAPLAN_MEIER],
            in_title=", allowing for censoring",
            assumption="The estimates also assume independent censoring: in each group, a spell "
            "that was cut off would have gone on like those that were followed further.",
            unidentified="lies beyond the follow-up",
        )


def _check_times(sample: Sample) -> None:
    if (negative := sample.outcome < 0).any():
        raise InputError(
            f"The duration {sample.scale.outcome!r} must not be negative, but holds "
            f"{columns.rows_named(sample.frame.iloc[:, 0], negative)}."
        )


def _reversed(events: Grouping, endings: list[Hashable], label: str) -> list[Note]:
    """A flag of censoring in place of one of events would give wrong numbers that look sound."""
    hints = [events.name, label, *(events.labels.get(key, key) for key in endings)]
    texts = [str(hint).casefold() for hint in hints]
    if not any(CENSORED.search(text) and not NOT_CENSORED.search(text) for text in texts):
        return []
    return [
        Note(
            "reversed-event",
            f"A spell is taken to have ended where {events.name!r} is 1, but that column's name or "
            "label suggests that 1 means censored. If so, the result is wrong. Settle it with "
            "ended=0 or ended=1.",
        )
    ]
