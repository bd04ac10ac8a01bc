"""What a design and a method say of themselves, and the names that they say it with."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from dqlib.words.labels import LONG, SHORT, Labels
from dqlib.words.phrases import series

#: Stands for the covariates of a saved result that does not know their names.
UNNAMED = ("covariates",)
#: Stands for an outcome that has no name.
ANY = "the outcome"
#: What a formula can make of a column, by how the term begins.
FUNCTIONS = {
    r"[^(]*$": "{}",
    r"C\(": "{} as categories",
    r"I\([^*+/-]*\*\* ?2\)": "the square of {}",
    r"I\([^*+/-]*\*\* ?3\)": "the cube of {}",
    r"(bs|cr|cs|cc)\(": "a spline in {}",
    r"poly\(": "a polynomial in {}",
    r"(np\.)?log\(": "the logarithm of {}",
}


@dataclass(frozen=True, kw_only=True)
class MethodWords:
    how: str  # follows "by", as in "by empirical frequencies"
    model: str = ""  # its name, if the distributions come from one
    adjusted_values: str = "a model's predictions"  # what the values of an adjusted cell are
    adjusting: str = "averaged over"  # precedes "the covariates of" those whom it adjusts to
    in_title: str = ""  # ends the title, as in ", allowing for censoring"
    kind: str = "observed"  # what the distributions are, for a table, unless they are adjusted
    is_opaque: bool = False  # it is the user's own, so its covariates are not known
    assumption: str = ""
    references: Sequence[str] = ()
    unidentified: str = "lies beyond the highest threshold"  # of a quantile with no estimate


class Split(Protocol):
    """Tells how the first effect is the sum of the others, given each one's size as text."""

    def __call__(self, sizes: Mapping[str, str], *, is_opposed: bool) -> str: ...


@dataclass(frozen=True, kw_only=True)
class Words:
    """A design's finished phrases, from which `report/` makes all the sentences.

    An empty one is not said.
    """

    title: str
    method: str  # follows "We estimated the distribution function of y"
    model: str = ""  # the name of one that the design brings
    kind: str = ""  # as in `MethodWords`, if the design decides it
    scope: str = ""  # opens a finding, as in "among compliers"
    adjusted: str = ""  # follows it, if there are covariates
    predicted: str = ""  # what a distribution is that a model predicts, if not for everyone
    #: For the distributions that are not values of a group: a heading, and a sentence's phrase.
    headings: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    #: For the effects that are not one group minus another: a heading, and a finding's opening.
    effects: Mapping[str, str] = field(default_factory=dict)
    openings: Mapping[str, str] = field(default_factory=dict)
    definitions: Mapping[str, str] = field(default_factory=dict)  # of unobserved distributions
    split: Split | None = None
    population: str = ""  # whom the result is about, if not everyone
    caveat: str = "The estimates compare distributions, and are not changes for any one person."
    assumption: str = "They need not be causal."  # it follows the caveat
    overlap: str = (
        "Groups can be compared only where their covariates overlap. Where one group lacks a "
        "range that another has, the model extrapolates."
    )
    references: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """A result's columns and groups, under the labels that the user or the file gave them."""

    labels: Labels
    outcome: str  # as a heading
    subject: str  # opens a title: "Quantiles of y", or "Share with y = 1"
    grouping: str | None  # the column whose values name the distributions
    groups: Sequence[Hashable]  # those values
    contrasts: Mapping[str, tuple[Hashable, Hashable]]
    covariates: Sequence[str]
    terms: Sequence[str]  # of their formula, if that is known
    sample: str  # as in "the whole sample"
    grid: str  # as in "at 12 values"

    def column(self, name: Hashable) -> str:
        """A column in a sentence."""
        return self.labels.in_sentence(str(name))

    def heading(self, name: Hashable) -> str:
        """A column in a heading, in which no label needs quotation marks."""
        return self.labels.column(str(name))

    def group(self, value: Hashable) -> str:
        """A group in a sentence. The user's label, and a long one, need no column's name."""
        key = next((each for each in self.groups if str(each) == str(value)), value)
        if key in self.labels.given:
            return self.labels.given[key]
        if not self.grouping or len(str(key)) > LONG / 2:
            return f'"{key}"'
        column = self.column(self.grouping)
        if len(column) <= SHORT:
            return f"{column} = {key}"
        return f"group {key}" if str(key).isdecimal() else f'"{key}"'

    @property
    def at_equal_covariates(self) -> str:
        """Empty if there are none, as are the next three."""
        names = [*map(self.column, self.covariates)]
        few = series(names)
        if len(names) > 4 or (len(names) > 1 and len(few) > 2 * LONG):
            few = f"values of {len(names)} covariates"
        return f"at equal {few}" if names else ""

    @property
    def given_covariates(self) -> str:
        return ", given the covariates" if self.covariates else ""

    @property
    def listed_covariates(self) -> str:
        if tuple(self.covariates) in ((), UNNAMED):
            return ""
        return f" ({series([*map(self.column, self.covariates)])})"

    @property
    def covariates_in_words(self) -> str:
        """Every term of the formula, as in "age, the square of age and region"."""
        terms = [term for term in self.terms if term not in ("constant", "1")]
        told = [self.term(term) for term in terms] or [*map(self.column, self.covariates)]
        return series([*dict.fromkeys(told)], most=30)

    def term(self, term: str) -> str:
        factors = [term] if term in self.covariates else re.split(r":(?![^(]*\))", term)
        told = [*map(self._factor, factors)]
        return told[0] if len(told) == 1 else f"the interaction of {' with '.join(told)}"

    def _factor(self, factor: str) -> str:
        if factor in self.covariates:
            return self.column(factor)
        used = [
            self.column(name)
            for name in self.covariates
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", factor, re.IGNORECASE)
        ]
        kinds = (words for start, words in FUNCTIONS.items() if re.match(start, factor))
        return next(kinds, "a function of {}").format(series(used)) if used else factor

    def adjusting(self, method: MethodWords, people: str) -> str:
        return f", {method.adjusting} the covariates of {people}" if self.covariates else ""
