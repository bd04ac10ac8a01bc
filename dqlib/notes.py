"""The catalogue of all that the library says of a result, and how grave each thing is.

A note has a code, by which programs know it, and a text, which can change. Every warning has its
heading in docs/warnings.md.
"""

import inspect
import warnings
from collections.abc import Iterable
from enum import IntEnum
from types import FrameType
from typing import NamedTuple, Self

from dqlib.errors import InferenceWarning, visible

#: The modules whose frames stand between a user's call and a warning.
INSIDE = ("dqlib.", "dataclasses", "contextlib", "functools")


class Severity(IntEnum):
    REMARK = 0  # nothing is wrong; all the others are warnings
    CAUTION = 1  # about the bands' width or a single number; it follows the verdict
    DOUBT = 2  # it undermines the verdict, and so comes before it
    NO_VERDICT = 3  # it stands in place of the verdict


class Entry(NamedTuple):
    severity: Severity
    heading: str


REMARK, CAUTION, DOUBT, NO_VERDICT = Severity

CATALOGUE = {
    # Reading a file
    "guessed-encoding": Entry(CAUTION, "The text encoding was guessed"),
    "merged-ids": Entry(DOUBT, "Different ids were read as one number"),
    "total-row": Entry(DOUBT, "The last row looks like a total"),
    "faulty-column": Entry(DOUBT, "A column was not read whole"),
    # The data
    "non-answers": Entry(DOUBT, "A column seems to hold non-answers"),
    "code-as-amount": Entry(DOUBT, "A code was analysed as an amount"),
    "order": Entry(DOUBT, "The categories may be out of order"),
    "aggregated": Entry(DOUBT, "The table looks aggregated"),
    "unused-weight": Entry(DOUBT, "The file's weights were not used"),
    "doubtful-order": Entry(DOUBT, "The treated group or the later period was guessed"),
    "reversed-event": Entry(DOUBT, "The event may mark censoring"),
    "start-stop": Entry(DOUBT, "The rows look like parts of spells"),
    "few-at-risk": Entry(DOUBT, "Few spells are at risk early on"),
    "unfollowed": Entry(DOUBT, "Some kinds of people are not followed to the end"),
    "tied-at-cutoff": Entry(DOUBT, "Rows at the cutoff were taken as untreated"),
    "lost-rows": Entry(DOUBT, "Rows with missing values were dropped unevenly"),
    "dropout": Entry(DOUBT, "People leave the panel unevenly"),
    "stacked-copies": Entry(DOUBT, "The table holds several copies of the data"),
    "nothing-to-test": Entry(CAUTION, "The quantiles do not vary"),
    # The size of the sample
    "no-verdict": Entry(NO_VERDICT, "The data allow no verdict"),
    "small-sample": Entry(CAUTION, "The sample is too small for these bands"),
    "few-clusters": Entry(CAUTION, "There are very few clusters"),
    "thin-model": Entry(DOUBT, "The model has too many coefficients for its rows"),
    # The model and the design
    "misfit": Entry(DOUBT, "The model does not fit"),
    "poor-overlap": Entry(DOUBT, "The groups overlap poorly"),
    "trimmed": Entry(CAUTION, "Rows were trimmed for overlap"),
    "rows-dropped": Entry(DOUBT, "Rows without overlap were dropped"),
    "extrapolation": Entry(DOUBT, "The shift goes beyond the data"),
    "not-converged": Entry(DOUBT, "Some fits did not converge"),
    "several-peaks": Entry(CAUTION, "The cauchit likelihood can have several peaks"),
    "weak-first-stage": Entry(DOUBT, "The first stage is weak"),
    "reversed-jump": Entry(DOUBT, "The treated side may be the other one"),
    "few-values": Entry(DOUBT, "The running variable has few values"),
    "failed-placebo": Entry(DOUBT, "The placebo test fails"),
    "wide-bandwidth": Entry(DOUBT, "The bandwidth is too wide"),
    "heap": Entry(DOUBT, "There is a heap of rows at the cutoff"),
    "scale": Entry(DOUBT, "The finding depends on the scale of the parallel trends"),
    "no-cluster": Entry(DOUBT, "Staggered adoption needs a cluster"),
    "empty-cell": Entry(DOUBT, "The trend cannot be carried over"),
    "not-a-distribution": Entry(DOUBT, "An estimate is no distribution function"),
    # The draws and the bands
    "lost-category": Entry(CAUTION, "Some draws lost a rare category"),
    "off-centre": Entry(DOUBT, "The draws are not centred on the estimate"),
    "odd-weights": Entry(DOUBT, "The replicate weights look wrong"),
    "short-grid": Entry(CAUTION, "The thresholds stop too early"),
    "no-variation": Entry(CAUTION, "A band has no width"),
    # Your own estimator, and pooling
    "falling": Entry(DOUBT, "Your estimate falls"),
    "outside-range": Entry(DOUBT, "Your estimate leaves 0 to 1"),
    "random-estimator": Entry(DOUBT, "Your estimator is random"),
    "rough-estimator": Entry(DOUBT, "Your estimator is not smooth in its weights"),
    "fits-apart": Entry(DOUBT, "The pooled fits differ too much"),
    "fits-alike": Entry(DOUBT, "The pooled fits are all the same"),
    "other-outcomes": Entry(DOUBT, "The pooled fits may be of different outcomes"),
    "saved": Entry(DOUBT, "An earlier release saved a warning"),
    # Of one table or band, and so not kept with the result
    "long-tail": Entry(CAUTION, "The tail is too long for a mean"),
    "ordinal-average": Entry(CAUTION, "An average counts steps between categories"),
    "coarse-grid": Entry(CAUTION, "The thresholds are too coarse"),
    "unknown-size": Entry(CAUTION, "An effect size has no estimate"),
    "unlisted-shares": Entry(CAUTION, "The shares do not sum to one"),
    "unbounded-ratio": Entry(CAUTION, "A ratio is unbounded"),
    "unpaired-draws": Entry(DOUBT, "The draws of two fits are unrelated"),
    # Remarks
    "dropped": Entry(REMARK, "Rows were dropped"),
    "categories": Entry(REMARK, "The order of the categories"),
    "labelled": Entry(REMARK, "Labelled codes"),
    "rounded": Entry(REMARK, "Quantiles are rounded to a grid"),
    "merged-values": Entry(REMARK, "Values that differ by rounding error are one"),
    "unit": Entry(REMARK, "The unit of time"),
    "few-draws": Entry(REMARK, "There are few draws"),
    "design": Entry(REMARK, "How the sample was drawn"),
    "lonely": Entry(REMARK, "A stratum has one cluster"),
    "terms": Entry(REMARK, "The terms that were chosen"),
    "over": Entry(REMARK, "Whose covariates are used"),
    "periods": Entry(REMARK, "Which periods are compared"),
    "independent-rows": Entry(REMARK, "The rows count as independent"),
    "placebo": Entry(REMARK, "The placebo test passes"),
    "no-placebo": Entry(REMARK, "There is no placebo test"),
    "cohorts": Entry(REMARK, "The cohorts"),
    "cohorts-left-out": Entry(REMARK, "Some cohorts or periods are left out"),
    "mixed-cohorts": Entry(REMARK, "The adoption varies within clusters"),
    "bandwidth": Entry(REMARK, "The bandwidth was chosen"),
    "reshaped": Entry(REMARK, "An estimate was made to rise"),
    "at-the-cutoff": Entry(REMARK, "Rows at the cutoff"),
    "first-stage": Entry(REMARK, "The first stage"),
    "censored": Entry(REMARK, "How many spells are censored"),
    "late-entry": Entry(REMARK, "Spells enter late"),
    "not-identified": Entry(REMARK, "Higher quantiles are not identified"),
    "open-ended": Entry(REMARK, "A band is open-ended"),
    "sizes-unknown": Entry(REMARK, "The number of clusters was not saved"),
    "pooled": Entry(REMARK, "The result is pooled"),
}


class Note(str):
    """What a reader of a result should know. Programs go by its `code`, and never by its text."""

    code: str
    severity: Severity

    def __new__(cls, code: str, text: str, *, is_remark: bool = False) -> Self:
        """A saved note `is_remark` if it was saved as one. Formats 1 and 2 held no codes."""
        if code not in CATALOGUE:
            raise ValueError(f"The catalogue in dqlib/notes.py has no code {code!r}.")
        note = super().__new__(cls, visible(text))
        note.code = code
        note.severity = REMARK if is_remark else CATALOGUE[code].severity
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, bool]]:
        return (self.code, str(self)), {"is_remark": not self.is_warning}

    @property
    def is_warning(self) -> bool:
        return self.severity > REMARK

    @property
    def heading(self) -> str:
        return CATALOGUE[self.code].heading


def with_severity(notes: Iterable[Note], *severities: Severity) -> list[Note]:
    return [note for note in notes if note.severity in severities]


def warn(note: Note) -> None:
    """Issue an `InferenceWarning` that points at the first caller outside the library."""
    frame: FrameType | None = inspect.currentframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").startswith(INSIDE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(InferenceWarning(note), stacklevel=depth)
