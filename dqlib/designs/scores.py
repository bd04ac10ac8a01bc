"""What a cutoff's scores decide: the bandwidth, and whether people seem to choose their side."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from dqlib.bands.steps import Array
from dqlib.diagnostics import Diagnostics, Finding
from dqlib.errors import digits
from dqlib.estimators.bandwidth import PILOT_SCORES, Scores, chosen_bandwidth, p_value_of_one_jump
from dqlib.notes import Note
from dqlib.sample.rows import Sample
from dqlib.words.phrases import p_text

#: The shares at which the outcome is cut for the choice of a bandwidth.
SHARES = np.linspace(0.05, 0.95, 19)
#: A bandwidth is far wider than the chosen one beyond this factor.
FAR_WIDER = 1.5
#: The level of the test that two bandwidths give the same answer, and of that for a heap.
SAME_ANSWER, NO_HEAP = 0.05, 0.01
#: A smaller excess of one side over the other can be the density's own slope.
HEAP = 1.2


def scores_of(sample: Sample, offsets: Array, is_treated: Array | None) -> Scores:
    """The responses are "outcome at most y", standardised by its share among the nearest rows.

    In a fuzzy design each counts apart for the treated and for the others, as it does in the
    compliers' two distributions.
    """
    order = np.argsort(np.abs(offsets))
    wanted = np.searchsorted(sample.counts[order].cumsum(), max(50, sample.count() ** 0.8 / 4))
    near = np.abs(offsets) <= abs(offsets[order[min(wanted, len(order) - 1)]])
    outcome, weights = sample.outcome[near], sample.weights[near]
    values = np.unique(np.quantile(outcome, SHARES, weights=weights, method="inverted_cdf"))
    values = np.unique(np.minimum(values, sample.distinct[0][-2]))
    shares = np.average(outcome[:, None] <= values, axis=0, weights=weights)
    is_inner = (shares > SHARES[0]) & (shares < SHARES[-1])
    kept = is_inner if is_inner.any() else [np.abs(shares - 0.5).argmin()]
    values, shares = values[kept], shares[kept].clip(0.01, 0.99)
    responses = ((sample.outcome[:, None] <= values) - shares) / np.sqrt(shares * (1 - shares))
    if is_treated is not None:
        responses = np.hstack([responses * each[:, None] for each in (is_treated, ~is_treated)])
    return Scores(
        offsets=offsets,
        responses=responses,
        weights=sample.weights,
        counts=sample.counts,
        clusters=sample.clusters,
    )


def on_the_choice(scores: Scores, chosen: float) -> Iterator[Note]:
    yield Note("bandwidth", "The bandwidth was chosen from the data, for the whole distribution.")
    if chosen <= scores.floor or min(map(len, scores.distances)) < PILOT_SCORES:
        yield Note(
            "few-values",
            "The running variable has too few values to choose a bandwidth that is surely narrow "
            "enough, so the quadratic may well be wrong at the cutoff. Use a finer measure if "
            "there is one, such as age in days.",
        )


def on_a_given_bandwidth(scores: Scores, given: float) -> Iterator[Note]:
    chosen = chosen_bandwidth(scores)
    if given > FAR_WIDER * chosen and p_value_of_one_jump(scores, given, chosen) < SAME_ANSWER:
        yield Note(
            "wide-bandwidth",
            f"The bandwidth of {digits(given)} is far wider than the {digits(chosen)} that the "
            "data call for, and the two give significantly different jumps. So a quadratic does "
            "not fit within it. Leave bandwidth out, to have it chosen.",
        )


def check_heap(scores: Scores) -> Diagnostics:
    """Two narrow windows should hold equally many rows. This is the sign test of that."""
    offsets, counts = scores.offsets, scores.counts
    below, above = (offsets[rows[0]] for rows in scores.sides)
    # Where scores repeat, as whole numbers do, the windows get equally many distinct ones.
    is_coarse = 2 * sum(map(len, scores.distances)) <= counts.sum()
    distance = np.abs(offsets - is_coarse * (below + above) / 2)
    order = np.argsort(distance)
    wanted = np.searchsorted(counts[order].cumsum(), max(40, counts.sum() ** 0.6))
    ends = [order[min(wanted, len(order) - 1)], *(side[-1] for side in scores.sides)]
    rows = np.flatnonzero(distance <= distance[ends].min() * (1 + 1e-6))
    signs, weights = np.where(offsets[rows] < 0, -1.0, 1.0), scores.weights[rows]
    (variance,) = scores.variance(rows, weights, signs[:, None])
    p_value = float(2 * special.ndtr(-abs(weights @ signs) / np.sqrt(variance or np.inf)))
    masses, found = (np.bincount(signs > 0, each, 2) for each in (weights, counts[rows]))
    passed = bool(p_value >= NO_HEAP or masses.max() < HEAP * masses.min())
    figures = {"rows just below": found[0], "rows just above": found[1], "p-value": p_value}
    heap = Note(
        "heap",
        f"There is a heap of rows on one side of the cutoff: {found[0]:,.0f} just below it, and "
        f"{found[1]:,.0f} equally near above it ({p_text(p_value)}). If people can choose their "
        "side, those on the two sides need not be alike. Find out how the score was made.",
    )
    return Diagnostics(
        notes=() if passed else (heap,),
        findings=tuple(
            Finding("heap", f"at the cutoff: {name}", float(value), passed)
            for name, value in figures.items()
        ),
    )
