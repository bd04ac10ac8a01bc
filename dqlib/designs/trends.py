"""What the designs with parallel trends share: a group's change, set against its controls'."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dqlib.bands.steps import Array
from dqlib.designs import estimates
from dqlib.designs.base import Fitted, Layout
from dqlib.diagnostics import Diagnostics, SideEffect
from dqlib.errors import digits
from dqlib.estimators.interface import Estimates
from dqlib.estimators.parallel_trends import HALF, MANY_ROWS, Counterfactual
from dqlib.notes import Note
from dqlib.words.vocabulary import MethodWords, Vocabulary

EFFECT = "treated - untreated"
STATES = {"untreated": "without the treatment", "treated": "with the treatment"}
ROTH = (
    "Roth, J. and P. H. C. Sant'Anna (2023). When is parallel trends sensitive to functional "
    "form? Econometrica 91(2), 737–747."
)
#: The check of the scale holds a verdict against these links.
SCALES = ("logit", "linear")


class Comparison(NamedTuple):
    """The keys of four cells, in the order that `Counterfactual` takes them in."""

    control_before: Hashable
    control_after: Hashable
    treated_before: Hashable
    treated_after: Hashable


@dataclass(frozen=True, eq=False)
class Mixture:
    """Some comparisons' distributions, mixed in proportion to the sizes of their treated cells."""

    counterfactuals: Mapping[Comparison, Counterfactual]

    def treated(self, curves: Estimates) -> Array:
        return self._mixed(
            curves, [curves.cdfs[each.treated_after] for each in self.counterfactuals]
        )

    def untreated(self, curves: Estimates, link: str) -> Array:
        parts = [
            counterfactual(np.stack([curves.cdfs[key] for key in comparison[:3]]), link)
            for comparison, counterfactual in self.counterfactuals.items()
        ]
        return self._mixed(curves, parts)

    def _mixed(self, curves: Estimates, parts: Sequence[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        masses = np.array([curves.masses[each.treated_after] for each in self.counterfactuals])
        return np.asarray(np.einsum("cb,cbt->bt", masses / masses.sum(axis=0), parts))

    def distributions(self, link: str, curves: Estimates) -> Estimates:
        """The design's two; and, for the check of the scale, the untreated under other links."""
        return Estimates(
            cdfs={"untreated": self.untreated(curves, link), "treated": self.treated(curves)},
            statistics={each: self.untreated(curves, each) for each in SCALES if each != link},
        )


def counterfactuals(
    layout: Layout, comparisons: Sequence[Comparison], thresholds: Array, *, together: float = 0
) -> dict[Comparison, Counterfactual]:
    """`together` is the size of all the treated cohorts, if there are several."""
    sample = layout.sample
    level, totals, sizes = sample.levels(thresholds), {}, {}
    for key in {key for each in comparisons for key in each}:
        rows = layout.cells[key].positions
        totals[key] = np.bincount(level[rows], sample.weights[rows], len(thresholds) + 1)
        sizes[key] = sample.effective(rows)
    return {
        each: Counterfactual.of(
            totals=np.array([totals[key] for key in each]),
            sizes=np.array([sizes[key] for key in each]),
            together=together,
        )
        for each in comparisons
    }


def review(fitted: Fitted, link: str, *, most: float = np.inf) -> Diagnostics:
    """The checks of the counterfactual's shape, and the curves for the check of the scale.

    A departure from a distribution function that is larger than `most` warns, chance or not.
    """
    cause = "No distribution does that, so the trends cannot be parallel on this scale."
    cause += " Use model='logit', which keeps shares from 0 to 1." if link == "linear" else ""
    drawn, size = fitted.drawn, min(fitted.sizes.values(), key=lambda each: each.effective)
    notes = Diagnostics.noting(
        estimates.too_few_units(fitted.sizes),
        estimates.on_departure(drawn, fitted.sizes, cause=cause, most=most),
    )
    scales = (
        SideEffect.of("scale", other, drawn.cdfs["treated"], drawn.statistics[other], size)
        for other in SCALES
        if other != link
    )
    return notes + Diagnostics(side_effects=tuple(scales))


def empty_cells(fitted: Fitted, comparison: Comparison, link: str) -> Iterator[Note]:
    """A warning if a quantile in the range rests on half a row, beside a cell that has many."""
    sample = fitted.layout.sample
    values, _ = sample.distinct
    (counterfactual,) = counterfactuals(fitted.layout, [comparison], values).values()
    estimate, counts = counterfactual(counterfactual.observed, link)[0], counterfactual.counts
    low, high = fitted.quantile_range
    matters = np.array([estimate > low, estimate < high]) & (counts.max(axis=1) >= MANY_ROWS)
    for side, cell, position in np.argwhere((counts < HALF) & matters[:, None])[:1]:
        scale, value = sample.scale, values[position]
        yield Note(
            "empty-cell",
            f"No row in the group {comparison[cell]} has {scale.outcome} "
            f"{('at or below', 'above')[side]} "
            f"{scale.label(value) if scale.labels else digits(value)}, "
            "although other rows often do. The trend cannot be carried over there, and the "
            "bands do not allow for that. Narrow quantile_range to where the groups overlap.",
        )


def parallel_trends(say: Vocabulary, link: str, treated: str) -> str:
    """The assumption. With covariates it is about the reweighted shares."""
    controls = f"in the controls{', reweighted to their covariates' * bool(say.covariates)}"
    stronger = (
        f" On the {link} scale that is not the same as parallel trends at each value of the "
        "covariates."
    )
    return (
        "They are causal only under parallel trends: without the treatment, the share at or below "
        f"each value would have changed alike in {treated} and {controls}, on the {link} scale."
        f"{stronger * (bool(say.covariates) and link != 'linear')}"
    )


def reweighting(say: Vocabulary, method: MethodWords) -> str:
    told = f" In each period the controls were reweighted to the treated by {method.how}."
    return told if say.covariates else ""


def on_placebo(rejects: bool, evidence: str) -> Note:
    if rejects:
        return Note(
            "failed-placebo",
            f"The placebo test fails: the groups' trends already differed {evidence}. So the "
            "result may reflect that, and not the treatment.",
        )
    return Note(
        "placebo",
        f"A placebo test finds no difference in the groups' trends {evidence}. That does not "
        "show that they are parallel.",
    )
