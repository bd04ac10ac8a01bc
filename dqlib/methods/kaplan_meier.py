"""Each cell's distribution of a censored duration, by the estimator of Kaplan and Meier."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.spells import spell_diagnostics, unfollowed
from dqlib.choices import OVERLAPS, Column, CovariatesOption, EndedOption, Overlap
from dqlib.designs.base import Design
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, check_choice, check_size, listing
from dqlib.estimators.adjusted_spells import spells_curve
from dqlib.estimators.augmented import Augmented
from dqlib.estimators.interface import Combine, Estimator
from dqlib.estimators.kaplan_meier import ProductLimit, Spells
from dqlib.limits import MAX_WORKING
from dqlib.methods.base import DrawPolicy, Method, Setup
from dqlib.methods.doubly_robust import DoublyRobust
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample import columns, directions, times
from dqlib.sample.labels import variable_label
from dqlib.sample.rows import Grouping, Request, Roles, Sample
from dqlib.sample.thresholds import snap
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
    entry: Column | None = None
    covariates: CovariatesOption = field(default=None, repr=False)
    overlap: Overlap = "raise"

    def __post_init__(self) -> None:
        check_choice("overlap", self.overlap, OVERLAPS)
        if self.entry is not None and self.covariates is not None:
            raise InputError(
                "entry and covariates cannot be combined. Those who enter late have survived until "
                "then, so the data do not show everyone's covariates at the start, to which the "
                "groups would be weighted. Compare the groups within a subset instead."
            )

    @property
    def roles(self) -> Roles:
        entry = {} if self.entry is None else {"entry": self.entry}
        return Roles(others={"event": self.event, **entry}, covariates=self.covariates)

    @property
    def policy(self) -> DrawPolicy:
        is_plain = self.entry is None and self.covariates is None
        return DrawPolicy(distinguishes="values") if is_plain else DrawPolicy(batches=True)

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        _check_times(request.sample)
        setup, moved = None, None
        if self.covariates is not None:
            setup, moved = self._weighting.reweighted(design, request, options)
        layout = setup.layout if setup else design.lay_out(request.sample)
        events, guessed = self._events(layout.sample, request)
        sample = replace(layout.sample, groups={**layout.sample.groups, "event": events})
        time, ended, entry = sample.outcome, events.rows(1), _entries(sample)
        weights = sample.weights.copy()
        for each in (moved or {}).values():
            weights[each.rows] = each.base
        spells = {
            key: Spells.of(
                cell.rows,
                time=time,
                ended=ended,
                weights=weights,
                counts=sample.counts,
                entry=entry,
            )
            for key, cell in layout.cells.items()
        }

        def estimator(thresholds: Array, bootstrap: Bootstrap, _: Combine | None) -> Estimator:
            if moved is None:
                return ProductLimit(spells, thresholds, bootstrap)
            size = len(thresholds) * bootstrap.n_units * len(moved)
            check_size("Thresholds x clusters x groups", size, MAX_WORKING, "Use fewer thresholds.")
            curve = partial(
                spells_curve, time=time, ended=ended, thresholds=thresholds, resampling=bootstrap
            )
            return Augmented({key: curve(each) for key, each in moved.items()})

        setup = setup or Setup(layout=layout, estimator=estimator)
        return replace(
            setup,
            layout=replace(layout, sample=sample),
            estimator=estimator,
            unseen={key: each.unseen_variance for key, each in spells.items()},
            attained=float(all(np.isinf(each.follow_up) for each in spells.values())),
            diagnostics=Diagnostics.noting(guessed, unfollowed(moved or {}, sample, ended))
            + setup.diagnostics
            + spell_diagnostics(sample, spells, ended=ended, entry=entry),
            sides=[columns.find(request.data, self.event, "event")],
        )

    @property
    def _weighting(self) -> DoublyRobust:
        return DoublyRobust(covariates=self.covariates, overlap=self.overlap)

    def _events(self, sample: Sample, request: Request) -> tuple[Grouping, list[Note]]:
        """1 where a spell ended: a grouping, so that rows which share a weight agree in it."""
        column = sample.others["event"]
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
        entry = "" if self.entry is None else f", and is at risk after {say.column(self.entry)}"
        plain = MethodWords(
            how="the estimator of Kaplan and Meier (1958), in which a spell has ended if "
            f"{say.column(self.event)} is {endings} and is otherwise censored{entry}",
            kind="Kaplan–Meier",
            references=[KAPLAN_MEIER],
            in_title=", allowing for censoring",
            assumption="The estimates also assume independent censoring: in each group"
            f"{say.given_covariates and ', and at equal covariates'}, a spell that was cut off "
            "would have gone on like those that were followed further."
            + " Those who entered late must be like the others who had lasted as long."
            * bool(entry),
            unidentified="lies beyond the follow-up",
        )
        if not say.covariates:
            return plain
        weighting = self._weighting.words(say)
        return replace(
            weighting,
            how=f"{plain.how}. The endings and the numbers at risk were divided by the chance of "
            f"being still uncensored, from a Cox model, and adjusted by {weighting.how}",
            references=[*plain.references, *weighting.references],
            in_title=plain.in_title,
            assumption=f"{weighting.assumption} {plain.assumption}",
            unidentified=plain.unidentified,
        )


def _entries(sample: Sample) -> Array | None:
    column = sample.others.get("entry")
    if column is None:
        return None
    if times.holds_lengths(column) != bool(sample.unit):
        raise InputError(
            f"The entry {column.name!r} and the outcome must both be timedeltas, or both numbers."
        )
    entry = (
        times.in_unit(column, sample.unit) if sample.unit else columns.as_numbers(column, "entry")
    )
    entry = snap(entry, sample.distinct[0])  # one row's stop is the next one's start
    if (is_late := entry >= sample.outcome).any():
        raise InputError(
            f"A spell must enter before its exit at {sample.scale.outcome!r}, but the entry "
            f"{column.name!r} is not earlier: {columns.rows_named(column, is_late)}."
        )
    return entry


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
