"""Whether the group that a model is fitted on has people like those whom it predicts for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands.steps import Array
from dqlib.checks.propensity import PropensityScore
from dqlib.checks.terms import CovariatePatterns, Terms, largest
from dqlib.diagnostics import Finding, OverlapPlot
from dqlib.errors import listing
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.resampling.replicates import Replicates
from dqlib.sample.rows import Sample

#: A person has few counterparts if the group is so much rarer among their like than overall.
FEW = 0.1
#: Overlap is poor if a larger share of the people has few counterparts.
TOLERATED = 0.075
#: Or if the share with none passes both this, and the half-width of a band for a share, which is
#: `HALF_WIDTH` over the root of the group's rows.
TOLERATED_WITH_NONE, HALF_WIDTH = 0.01, 1.25
#: Groups do not overlap at all if so many of the others lie beyond all members but the `STRAYS`.
APART, STRAYS = 0.9, 0.005
#: The bars of a histogram of the propensity score.
BINS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Overlap:
    """A fitted group beside the people whom its model is averaged over. Arrays go by pattern."""

    group: str  # in words, as are the `people`
    people: str
    rows: Array  # the positions of the rows of both
    pattern: Array  # of each of those
    members: Array  # the weight of the group, in independent rows
    others: Array  # that of the people who are not in it
    target: Array  # each pattern's share of the people
    propensity: PropensityScore

    @property
    def share(self) -> float:
        """The chance of being in the group, whatever the covariates."""
        return float(self.members.sum() / (self.members.sum() + self.others.sum()))

    @cached_property
    def chance(self) -> Array:
        return np.asarray(special.expit(self.propensity.index))

    @property
    def _has_few(self) -> Array:
        return self.chance < FEW * self.share

    def _beyond(self, strays: float = 0) -> Array:
        """The patterns with a lower chance than any member, but for so much weight of them."""
        order = np.argsort(self.propensity.index)
        first = order[np.searchsorted(self.members[order].cumsum(), strays, side="right")]
        return np.asarray(self.propensity.index < self.propensity.index[first])

    @cached_property
    def share_with_few(self) -> float:
        return float(self.target @ self._has_few)

    @cached_property
    def share_with_none(self) -> float:
        return float(self.target @ (self._beyond() & (self.chance < self.share / 2)))

    @property
    def share_lacking(self) -> float:
        return max(self.share_with_few, self.share_with_none)

    @cached_property
    def is_apart(self) -> bool:
        strays = STRAYS * min(self.members.sum(), self.others.sum())
        return bool(self.others @ self._beyond(strays) >= APART * self.others.sum())

    @property
    def passed(self) -> bool:
        with_none = max(TOLERATED_WITH_NONE, HALF_WIDTH / np.sqrt(self.members.sum()))
        is_poor = self.share_with_few > TOLERATED or self.share_with_none > with_none
        return not (is_poor or self.is_apart)

    @property
    def culprits(self) -> list[Any]:
        """The covariates that set the people without counterparts apart from the group."""
        lacking = self.others * self._has_few
        return largest(
            self.propensity.blame(self.members, lacking if lacking.any() else self.others)
        )

    def findings(self) -> Iterator[Finding]:
        figures = {
            "share with few counterparts": self.share_with_few,
            "share with no counterpart": self.share_with_none,
        }
        for figure, value in figures.items():
            yield Finding("overlap", f"{self.group}: {figure}", value, self.passed)

    def plot(self) -> OverlapPlot:
        """What the picture of overlap shows."""
        members, others = (mass / mass.sum() for mass in (self.members, self.others))
        bars = np.minimum(self.chance * BINS, BINS - 1).astype(int)
        return OverlapPlot(
            group=self.group,
            members=np.bincount(bars, members, BINS).tolist(),
            others=np.bincount(bars, others, BINS).tolist(),
        )


def overlaps(
    sample: Sample, patterns: CovariatePatterns, cells: Iterable[Cell], published: Bootstrap | None
) -> list[Overlap]:
    """One for each group whose model predicts for people outside it.

    `published` holds an agency's replicate weights, which are all that tells of its clusters.
    """
    pairs = {
        (each.rows.tobytes(), each.target.tobytes()): (each.rows, each.target)
        for each in cells
        if each.target is not None and (each.target & ~each.rows).any()
    }
    found: list[Overlap] = []
    fitted: dict[tuple[bytes, bytes], PropensityScore] = {}
    for fit, over in pairs.values():
        rest = over & ~fit
        rows = np.flatnonzero(fit | over)
        present, _, pattern = patterns.among(rows)
        weights = _in_independent_rows(sample, rows, fit[rows], published)
        members, others, target = (
            np.bincount(pattern, weights * x[rows]) for x in (fit, rest, over)
        )
        covariates, total = patterns.at(present), members + others
        if mirror := fitted.get((rest.tobytes(), fit.tobytes())):
            propensity = PropensityScore(
                -mirror.index, [(names, -piece) for names, piece in mirror.pieces]
            )
        else:
            mass = (members / members.sum() + others / others.sum()) / 2
            propensity = PropensityScore.of(Terms(covariates, mass, total.sum()), members, total)
        fitted[fit.tobytes(), rest.tobytes()] = propensity
        found.append(
            Overlap(
                group=in_words(sample, fit),
                people="the people" + ("" if over.all() else f" with {in_words(sample, over)}"),
                rows=rows,
                pattern=pattern,
                members=members,
                others=others,
                target=target / target.sum(),
                propensity=propensity,
            )
        )
    return found


def _in_independent_rows(
    sample: Sample, rows: Array, is_member: Array, published: Bootstrap | None
) -> Array:
    """The rows' weights, scaled to the independent rows that would fix the group's share as well.

    Where whole clusters are assigned to a group, each cluster then counts about once.
    """
    weights = sample.weights[rows] / sample.weights[rows].sum()
    share = weights @ is_member
    errors = weights * (is_member - share)
    variance = np.sum(errors**2 / sample.counts[rows])
    if sample.clusters is not None:
        variance = max(variance, np.sum(np.bincount(sample.clusters[rows], errors) ** 2))
    if isinstance(published, Replicates):
        changes = published.factors[:, published.unit[rows]] @ errors
        variance = max(variance, published.scale * changes @ changes)
    return np.asarray(weights * min(share * (1 - share) / variance, sample.count(rows)))


def in_words(sample: Sample, rows: Array) -> str:
    """The values of the grouping columns that pick out these rows."""
    words, picked = [], sample.everyone
    for groups in sample.groups.values():
        codes = groups.codes[rows]
        if codes.min() == codes.max() and (picked != rows).any():
            words.append(f"{groups.name} = {groups.keys[codes[0]]}")
            picked = picked & (groups.codes == codes[0])
    return " and ".join(words)


def warnings_on(found: Sequence[Overlap], *, is_trimmed: bool) -> Iterator[Note]:
    """One warning for all the groups, on the worst of them."""
    failed = [each for each in found if not each.passed]
    if not failed:
        return
    worst, *rest = sorted(failed, key=lambda each: (each.is_apart, each.share_lacking))[::-1]
    culprits = listing(worst.culprits)
    if worst.is_apart:
        lacking = worst.target @ (worst.members == 0)
        yield Note(
            "no-verdict",
            f"No overlap in {culprits}: {lacking:.0%} of {worst.people} have no counterpart in "
            f"the group {worst.group}. The data cannot separate the group from {culprits}, so "
            "any difference may be the model's error. Trimming cannot help. Find a comparison "
            "group with similar covariates; if a cutoff decides the group, compare at the cutoff.",
        )
        return
    also = "".join(f", and {each.share_lacking:.1%} in {each.group}" for each in rest[:3])
    remedy = (
        "Trimming has not cured this; choose a narrower population with subset."
        if is_trimmed
        else "Leave these people out with overlap='trim', which changes whom the result describes."
    )
    yield Note(
        "poor-overlap",
        f"Poor overlap in {culprits}: {worst.share_lacking:.1%} of {worst.people} have few "
        f"counterparts or none in the group {worst.group}{also}. For them the model "
        f"extrapolates, and the bands do not allow for its error. {remedy}",
    )
