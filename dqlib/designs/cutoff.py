"""Regression discontinuity: those just above a cutoff, against those just below it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from dqlib.bands.steps import TOLERANCE, Array
from dqlib.bands.support import is_whole
from dqlib.choices import SIDES, BandwidthOption, Column, CutoffOption, Side
from dqlib.designs import estimates
from dqlib.designs.base import Design, Fitted, Layout, Need, Settled
from dqlib.designs.running_plot import BinnedSample
from dqlib.designs.scores import check_heap, on_a_given_bandwidth, on_the_choice, scores_of
from dqlib.designs.wald import check_first_stage, complier_cells, wald_ratios
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, check_choice
from dqlib.estimators.bandwidth import chosen_bandwidth
from dqlib.estimators.interface import Combine
from dqlib.estimators.local_quadratic import TERMS, Window
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.sample import columns, directions, times
from dqlib.sample.rows import Request, Roles, Sample, is_missing
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

EFFECT = "treated - untreated"
#: With fewer distinct values on a side, the result rests on the quadratic's being exact.
FEW_VALUES = 10
#: So small a share of the rows, exactly at the cutoff, cannot decide a result.
NEGLIGIBLE_TIES = 0.001
#: A score that is this near the cutoff, in proportion, is at it: 0.1 + 0.2 is 0.3.
ROUNDING = 1e-13
FRANDSEN = (
    "Frandsen, B. R., M. Frölich and B. Melly (2012). Quantile treatment effects in the "
    "regression discontinuity design. Journal of Econometrics 168(2), 382–395."
)


@dataclass(frozen=True, kw_only=True)
class Cutoff(Design):
    """It is sharp, or with a `treatment` fuzzy."""

    running: Column
    cutoff: CutoffOption
    bandwidth: BandwidthOption = None
    treated: Side = "above"
    treatment: Column | None = None
    # These follow from the data.
    stored_cutoff: float | None = field(default=None, compare=False)  # as precise as the scores
    states: tuple[str, ...] = ()  # the treatment's two values, the treated last
    is_chosen: bool = field(default=False, compare=False)  # the bandwidth, which has its own check

    def __post_init__(self) -> None:
        check_choice("treated", self.treated, SIDES)
        if times.moment(self.cutoff) is None and times.length(self.cutoff) is None:
            _check_number("cutoff", self.cutoff)
        if self.bandwidth is None:
            return
        if times.length(self.bandwidth) is None:
            _check_number("bandwidth", self.bandwidth)
        if self.width <= 0:
            raise InputError(f"bandwidth={self.bandwidth!r} must be a distance above zero.")

    @property
    def width(self) -> float:
        """The bandwidth as a number. Time is counted in days."""
        length = times.length(self.bandwidth)
        return float(str(self.bandwidth) if length is None else length / times.DAY)

    @property
    def is_in_time(self) -> bool:
        return not isinstance(self.cutoff, Real)

    @property
    def cutoff_text(self) -> str:
        return times.spelled(self.cutoff) if self.is_in_time else f"{self.cutoff:.10g}"

    @property
    def width_text(self) -> str:
        return f"{self.width:.10g}{' days' if self.is_in_time else ''}"

    def offsets(self, running: pd.Series) -> Array:
        """Each score's distance from the cutoff, with its sign."""
        if self.is_in_time or times.holds_dates(running) or times.holds_lengths(running):
            return times.days_from(self.cutoff, running, option="cutoff")
        if times.length(self.bandwidth) is not None:
            _check_number("bandwidth", self.bandwidth)
        hint = "For dates, give the cutoff as a date too. " * times.moments(running[:1]).count()
        scores = columns.as_numbers(running, "running column", hint)
        cutoff = float(str(self.cutoff)) if self.stored_cutoff is None else self.stored_cutoff
        return np.where(np.abs(scores - cutoff) <= ROUNDING * abs(cutoff), 0, scores - cutoff)

    @property
    def roles(self) -> Roles:
        groups = {} if self.treatment is None else {"treatment": self.treatment}
        return Roles(groups=groups, others={"running": self.running})

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({"cutoff"} if self.treatment is None else {"cutoff", "events"})

    def settle(self, request: Request) -> Settled[Self]:
        """The rows outside are left out as a subset's are, and so stay in a survey's sampling."""
        column = columns.find(request.data, self.running, "running")
        is_known = ~is_missing(column.to_frame()).to_numpy()[:, 0]
        settled = replace(self, running=column.name)
        if columns.is_numeric(column) and isinstance(self.cutoff, Real):
            scores = columns.as_numbers(column[is_known], "running column")
            cutoff = float(self.cutoff)
            settled = replace(settled, cutoff=cutoff, stored_cutoff=_as_stored(cutoff, scores))
        offsets = np.full(len(column), np.nan)
        offsets[is_known] = settled.offsets(column[is_known])
        settled, on_scores = _with_bandwidth(settled, request, offsets)
        distance = offsets / settled.width
        outside = np.abs(distance) > 1 - TOLERANCE
        # A wrong cutoff would leave no sample, so the table is checked before its sample is.
        _distinct_by_side(settled, distance[is_known & ~outside], hint=_span(column[is_known]))
        request = request.without({"outside the bandwidth": outside})
        side = pd.Series(np.where(offsets < 0, "below", "above"), column.index, name="side")
        guessed = []
        if self.treatment is not None:
            taken = request.sample.two_valued("treatment")
            sure = directions.treated_one(taken)
            yes = taken.keys[1] if sure is None else sure
            settled = replace(
                settled, treatment=taken.name, states=(str(taken.other(yes)), str(yes))
            )
            guessed = [_guessed_treatment(settled)] if sure is None else []
        return Settled(
            settled, request, Diagnostics.noting(guessed) + on_scores, sides=[side.where(is_known)]
        )

    def lay_out(self, sample: Sample) -> Layout:
        distance = self.offsets(sample.others["running"]) / self.width
        distinct = _distinct_by_side(self, distance)
        is_above = distance >= 0
        is_assigned = is_above == (self.treated == "above")
        cells: dict[Hashable, Cell] = {
            "untreated": Cell(~is_assigned),
            "treated": Cell(is_assigned),
        }
        combined = None
        if (is_treated := self._is_treated(sample)) is not None:
            states: dict[Hashable, Array] = {"untreated": ~is_treated, "treated": is_treated}
            cells, combined = complier_cells(is_assigned, states, target=None)
        ties = _ties(self, sample.count(distance == 0), sample.count())
        few_values = () if self.is_chosen else _few_values(distinct)
        return Layout(
            sample=replace(sample, arms=dict(zip(distinct, (~is_above, is_above), strict=True))),
            cells=cells,
            combined=combined,
            contrasts={EFFECT: ("treated", "untreated")},
            window=Window.of(distance, sample.weights),
            diagnostics=Diagnostics.noting(few_values, ties),
        )

    def _is_treated(self, sample: Sample) -> Array | None:
        if self.treatment is None:
            return None
        taken = sample.two_valued("treatment")
        return np.asarray(taken.codes == [*map(str, taken.keys)].index(self.states[1]))

    def combine(self, layout: Layout, thresholds: Array) -> Combine | None:
        return None if self.treatment is None else partial(wald_ratios, list(layout.distributions))

    def review(self, fitted: Fitted) -> Diagnostics:
        sample, window = fitted.layout.sample, fitted.layout.window
        assert window is not None
        binned = BinnedSample(
            sample=sample,
            window=window,
            cutoff=0 if self.is_in_time else float(str(self.cutoff)),
            bandwidth=self.width,
            distance=self.offsets(sample.others["running"]) / self.width,
            is_treated=self._is_treated(sample),
        )
        plot = binned.plot(
            treatment=(str(self.treatment), self.states[1]) if self.states else (),
            axis=f"days from {self.cutoff_text}" if self.is_in_time else "",
        )
        found = Diagnostics(
            notes=tuple(estimates.too_few_units(fitted.sizes)), running_plots=(plot,)
        )
        cause = (
            "No distribution does that, so a quadratic does not fit here. Try a smaller bandwidth."
        )
        if self.treatment is not None:
            cause += " If that does not help, the cutoff changes more than the treatment."
            found += check_first_stage(
                fitted.drawn,
                share=f"share with {self.treatment} = {self.states[1]}",
                arms=(f"just {self._other_side}", f"just {self.treated} the cutoff"),
                figure="jump",
                if_negative=f"But the treated side is said to be {self.treated} the cutoff. Either "
                f"that side is wrong, or {self.states[1]!r} means untreated, which reverses the "
                "effect. Correct treated=, or make the treatment 1 for the treated and 0 for the "
                "others.",
            )
        return found + Diagnostics.noting(
            estimates.on_departure(fitted.drawn, fitted.sizes, cause=cause)
        )

    @property
    def _other_side(self) -> str:
        return "below" if self.treated == "above" else "above"

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        running, cutoff = say.column(self.running), self.cutoff_text
        at_cutoff = f"at the cutoff {say.heading(self.running)} = {cutoff}"
        local = (
            "The result holds at the cutoff only, and rests on the rows within "
            f"{self.width_text} of it."
        )
        fits = (
            f"{method.how} on {running} on each side of {cutoff}, with a triangular kernel and a "
            f"bandwidth of {self.width_text}"
        )
        sharp = Words(
            title=f"{say.subject} {at_cutoff}",
            scope=f"at the cutoff {running} = {cutoff}",
            headings={
                "untreated": f"untreated (just {self._other_side})",
                "treated": f"treated (just {self.treated})",
            },
            places={"untreated": "without the treatment", "treated": "with the treatment"},
            effects={EFFECT: f"treated (just {self.treated}) minus untreated"},
            population=f"The treated side is {self.treated} the cutoff. {local}",
            assumption="They are causal only if nothing but the treatment jumps at the cutoff: "
            f"without it, the distribution would change smoothly with {running}, and nobody can "
            "choose their side.",
            method=f"at the cutoff, {say.grid}, by {fits}.",
        )
        if self.treatment is None:
            return sharp
        treatment, heading = say.column(self.treatment), say.heading(self.treatment)
        no, yes = self.states
        return Words(
            title=f"{say.subject} among compliers {at_cutoff}",
            scope=f"among compliers {sharp.scope}",
            headings={
                "untreated": f"untreated ({heading} = {no})",
                "treated": f"treated ({heading} = {yes})",
            },
            places={"untreated": f"for {treatment} = {no}", "treated": f"for {treatment} = {yes}"},
            effects={EFFECT: f"{heading}: {yes} minus {no}"},
            population=f"Compliers are those for whom crossing the cutoff changes {treatment}. "
            f"{local}",
            assumption=f"{sharp.assumption} Also, crossing the cutoff must move nobody's "
            f"{treatment} the other way.",
            method=f"among compliers at the cutoff, {say.grid} and under each value of {treatment} "
            f"(Frandsen, Frölich and Melly 2012), by {fits}.",
            references=[FRANDSEN],
        )


SomeCutoff = TypeVar("SomeCutoff", bound=Cutoff)


def _with_bandwidth(
    design: SomeCutoff, request: Request, offsets: Array
) -> tuple[SomeCutoff, Diagnostics]:
    """The design with its bandwidth as a number, and what all the table's scores say of it."""
    try:
        sample = request.sample
        taken = None if design.treatment is None else sample.two_valued("treatment").codes == 1
        if len(np.unique(offsets[sample.rows] < 0)) < 2:
            span = _span(sample.others["running"])
            raise InputError(f"All rows lie on one side of the cutoff {design.cutoff_text}. {span}")
    except InputError:
        if design.bandwidth is None:
            raise
        # A fault in the rows that matter will show again. One far from the cutoff does no harm.
        return replace(design, bandwidth=design.width), Diagnostics()
    scores = scores_of(sample, offsets[sample.rows], taken)
    if design.bandwidth is None:
        width = chosen_bandwidth(scores)
        notes = on_the_choice(scores, width)
    else:
        width, notes = design.width, on_a_given_bandwidth(scores, design.width)
    settled = replace(design, bandwidth=width, is_chosen=design.bandwidth is None)
    return settled, Diagnostics.noting(notes) + check_heap(scores)


def _check_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name}={value!r} must be one number, in the units of running.")


def _as_stored(cutoff: float, scores: Array) -> float:
    """In single precision if the scores are, as Stata's often are: there 0.7 is 0.69999999."""
    with np.errstate(over="ignore"):
        is_single = np.array_equal(scores, scores.astype(np.float32))
        return float(np.float32(cutoff)) if is_single and not is_whole(scores) else cutoff


def _span(scores: pd.Series) -> str:
    if scores.empty:
        return "The column is empty. "
    ends = scores.astype(object).agg(["min", "max"])
    low, high = (f"{end:g}" if isinstance(end, float) else times.spelled(end) for end in ends)
    return f"The column runs from {low} to {high}. "


def _guessed_treatment(design: Cutoff) -> Note:
    no, yes = design.states
    return Note(
        "doubtful-order",
        f"The values of {design.treatment!r} do not say who is treated. {yes!r} sorts last, and so "
        f"is taken to mean treated. If {no!r} does, the effect has the wrong sign. Settle it by "
        "making the treatment 1 for the treated and 0 for the others, or by read_table's order=.",
    )


def _distinct_by_side(design: Cutoff, distance: Array, hint: str = "") -> dict[str, int]:
    """The number of distinct scores below and above, which must be enough for a quadratic."""
    sides = [f"{design.running} {sign} {design.cutoff_text}" for sign in "<≥"]
    counts = np.bincount(np.unique(distance) >= 0, minlength=2).tolist()
    for side, count in zip(sides, counts, strict=True):
        if count < TERMS:
            raise InputError(
                f"A quadratic needs {TERMS} distinct values on each side of the cutoff, but "
                f"within bandwidth={design.width:g} the rows with {side} have {count}. "
                f"{hint}Check the cutoff, or widen the bandwidth."
            )
    return dict(zip(sides, counts, strict=True))


def _few_values(distinct: dict[str, int]) -> Iterator[Note]:
    side = min(distinct, key=distinct.__getitem__)
    if distinct[side] < FEW_VALUES:
        yield Note(
            "few-values",
            f"Within the bandwidth, the rows with {side} have only {distinct[side]} distinct "
            "values of the running variable. So the result rests on a quadratic's being right "
            "between them and the cutoff, and the bands do not allow for its being wrong. Use a "
            "finer measure if there is one, such as age in days.",
        )


def _ties(design: Cutoff, rows: int, total: int) -> Iterator[Note]:
    """A rule for the high scores nearly always says "at least". One for the low can say either."""
    counted = f"Rows exactly at the cutoff {design.cutoff_text}, here {rows:,}, count as above it"
    if rows > NEGLIGIBLE_TIES * total and design.treated == "below":
        yield Note(
            "tied-at-cutoff",
            f"{counted}, and so as untreated. If the rule treats them too, the result is wrong. "
            "Settle it by putting the cutoff halfway to the next score: the next higher one if "
            "they are treated, and the next lower one if they are not.",
        )
    elif rows:
        yield Note(
            "at-the-cutoff",
            f"{counted}. If the rule puts them below, set the cutoff between this value and the "
            "next.",
        )
