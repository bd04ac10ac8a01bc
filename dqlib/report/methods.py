"""What a report says of its figure, its sample, its checks and its methods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dqlib.bands.steps import Array
from dqlib.choices import Resampling
from dqlib.report.subject import Subject
from dqlib.version import VERSION
from dqlib.words.phrases import paragraph, series

PAPER = "Chernozhukov, Fernández-Val, Melly and Wüthrich (2020)"
CITATION = (
    "Chernozhukov, V., I. Fernández-Val, B. Melly and K. Wüthrich (2020). Generic inference on "
    "quantile and quantile effect functions for discrete outcomes. Journal of the American "
    "Statistical Association 115(529), 123–137. arXiv:1608.05142."
)
ON_THE_TEST = (
    "Westfall, P. H. and S. S. Young (1993). Resampling-Based Multiple Testing. New York: Wiley."
)
RUBIN = "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley."
ON_POOLING = (
    "The pooled estimate is their mean, and its variance adds that between the fits to that within "
    "them (Rubin 1987), with Satterthwaite's degrees of freedom for that sum."
)
DRAWS: dict[Resampling | None, str] = {
    "bayesian": "draws of the Bayesian bootstrap",
    "empirical": "draws of the empirical bootstrap",
    "multiplier": "draws of the multiplier bootstrap",
    "jackknife": "Gaussian draws with the covariance of a jackknife",
    "replicate-weight": "Gaussian draws with the covariance that the replicate weights give",
}
#: The codes of the remarks that belong in the methods paragraph.
ON_THE_FIT = ("terms", "censored", "late-entry", "bandwidth", "cohorts", "cohorts-left-out")
REFINED = 'inference="refined" (on the command line, --inference refined)'
#: Bands whose lengths differ by less than this share are about as long.
NOTICEABLE = 0.1
#: The probabilities at which two kinds of bands are compared.
POINTS = 2000


def how_to_read(subject: Subject) -> str:
    band = f"{100 * subject.level:g}% confidence band"
    if subject.is_binary:
        shares = f"the {subject.share_of_ones()}"
        both = f"On the left is the difference in {shares}, and on the right are the shares."
        return paragraph(
            both if subject.contrasts else f"The figure shows {shares}.",
            f"Each estimate has its {subject.interval}.",
            subject.definitions(),
        )
    if not subject.contrasts:
        return (
            f"The quantile function gives the value of {subject.what} at or "
            "below which each share of the population lies, and the distribution function gives "
            f"the share at or below each value. The line is the estimate, and the shade its {band}."
        )
    quantile_side, share_side = ("right", "left") if subject.labels else ("left", "right")
    sides = [
        f"On the {quantile_side} is the difference in {subject.what} at each quantile, from the "
        "low values to the high.",
        f"On the {share_side} is the difference in the share at or below each value. A smaller "
        "share at or below a value means higher values, so the two panels point opposite ways.",
    ]
    return paragraph(
        f"The dark line is the estimate, and the shade is its {band}.",
        "" if subject.no_verdict else "The band is purple where it excludes zero.",
        *(reversed(sides) if subject.labels else sides),
        "Under those are the distributions that are compared, and then the shares near the cutoff."
        if subject.record.diagnostics.running_plots
        else "The last panels show the distributions that are compared.",
        subject.definitions(),
    )


def how_sure(subject: Subject) -> str:
    """What the verdicts and the brackets mean."""
    if subject.no_verdict:
        return ""
    low, high = subject.quantile_range
    band = f"A band is a confidence interval for all quantiles from {low:g} to {high:g} at once."
    test = (
        "The overall test compares the means, the ranks, the spreads and the shares at or below "
        "each value, and allows for trying all four."
    )
    count = len(subject.contrasts)
    if not count:
        return "" if subject.is_binary else band
    several = f"The verdicts, p-values and intervals allow for there being {count} comparisons"
    if not subject.is_binary:
        several += "; a band for a difference in shares does not"
    return paragraph(
        "" if subject.is_binary else f"{band} {test}",
        f"{several}." if count > 1 else "",
    )


def limits(subject: Subject) -> str:
    """Whom the result is about, what it cannot show, and what it assumes."""
    words = subject.words
    if not subject.contrasts:
        return subject.population
    return paragraph(
        subject.population, words.caveat, words.assumption, subject.method_words.assumption
    )


def methods(subject: Subject) -> str:
    """A paragraph for a paper."""
    low, high = subject.quantile_range
    sampling, name = subject.provenance.sampling, subject.names.in_sentence
    notes = {note.code: note for note in subject.record.diagnostics.remarks}
    is_judged = subject.contrasts and not subject.no_verdict
    bands = (
        f"We inverted uniform confidence bands for the distribution "
        f"function{'s' if subject.contrasts else ''} into {100 * subject.level:g}% bands that hold "
        f"jointly for all quantiles from {low:g} to {high:g}"
        f"{' and their differences' if subject.contrasts else ''}, following {PAPER}. The method "
        "is valid for discrete, continuous and mixed outcomes."
    )
    refined = (
        "We used dqlib's refined bands, which go beyond that paper: they allow for small samples "
        "and few clusters, and the evidence for their coverage is from simulations."
    )
    tests = (
        "We tested for no difference by the most significant of four statistics, adjusted for all "
        "four in the same draws (Westfall and Young 1993): the differences in means, in ranks and "
        "in spread, and the largest t-statistic of the difference between the distribution "
        "functions. That last one also gives the direct tests and the bands for differences in "
        "shares. These tests are dqlib's, not the paper's."
    )
    if subject.is_binary:
        tests = "We tested for no difference by the score test of two shares."
    return paragraph(
        f"We estimated the distribution function of {subject.measured} {subject.words.method}",
        *(note for note in subject.record.diagnostics.remarks if note.code in ON_THE_FIT),
        f"We analysed the subset {subject.provenance.subset}." * bool(subject.provenance.subset),
        f"Each row counts as often as {sampling.frequencies} says." if sampling.frequencies else "",
        f"Rows are weighted by {name(sampling.weights)}." if sampling.weights else "",
        limits(subject),
        _sampling_error(subject),
        f"{notes['pooled']} {ON_POOLING}" if "pooled" in notes else "",
        bands,
        refined if subject.is_refined else "",
        tests if is_judged else "",
        _magnitudes(subject) if is_judged else "",
        f"The computations used dqlib {VERSION}.",
    )


def _magnitudes(subject: Subject) -> str:
    count = len(subject.contrasts)
    size = "the mean or an average of the quantile effect"
    intervals = (
        "t intervals from the standard errors of the same draws, which also allow for values that "
        "the sample happens to lack; those that are reported together hold jointly"
    )
    if subject.is_binary:
        size, intervals = "the difference in shares", "score intervals at the effective sample size"
    elif subject.labels:
        size = "the chance that a draw from one distribution exceeds one from the other"
        size += ", ties counting half"
    several = f"The p-values allow for the {count} comparisons, by the largest statistic in any."
    compared = size if subject.is_binary else "the quantile effect's bottom, middle or top average"
    heterogeneity = (
        f"The test of heterogeneity asks whether any two subgroups differ in {compared}, and "
        "allows for all those comparisons."
    )
    return paragraph(
        f"We measured the size of a difference by {size}, with {intervals}.",
        several if count > 1 else "",
        heterogeneity if subject.structure.subgroups else "",
    )


def references(subject: Subject) -> list[str]:
    has_test = subject.contrasts and not (subject.no_verdict or subject.is_binary)
    return sorted(
        [
            *subject.words.references,
            *subject.method_words.references,
            CITATION,
            *([ON_THE_TEST] if has_test else []),
            *([RUBIN] if subject.record.diagnostics.has("pooled") else []),
        ]
    )


def _sampling_error(subject: Subject) -> str:
    provenance, sampling = subject.provenance, subject.provenance.sampling
    draws = DRAWS.get(provenance.bootstrap, "draws from bootstrap weights that we supplied")
    seed = "" if provenance.seed is None else f" (seed {provenance.seed})"
    opening = f"Sampling error comes from {subject.draws:,} {draws}{seed}"
    if provenance.bootstrap == "replicate-weight" and sampling.linearised:
        return (
            f"{opening}. The model was not refitted under each set of replicate weights, but "
            "approximated to first order."
        )
    if provenance.bootstrap == "replicate-weight" or provenance.bootstrap not in DRAWS:
        return f"{opening}."
    units = f"clusters of {series(sampling.clusters)}" if sampling.clusters else "rows"
    strata = f" within the strata of {sampling.strata}" if sampling.strata else ""
    return f"{opening}, with {units} treated as independent{strata}."


def rows_used(used: int, total: int, dropped: Mapping[str, int]) -> str:
    if used == total:
        return f"All {total:,} rows of the data are used."
    reasons = series([f"{count:,} ({why})" for why, count in dropped.items()], most=30)
    twice = " A row counts once for each column that it lacks."
    return (
        f"Of the {total:,} rows of the data, {used:,} are used. Left out are {reasons}."
        f"{twice if sum(dropped.values()) > total - used else ''}"
    )


def on_codes(*, is_suspect: bool) -> str:
    found = (
        "Some values look like codes for a missing answer; see the top of this page."
        if is_suspect
        else 'No column in use seems to hold a code for a missing answer, such as −9 or "Refused".'
    )
    return (
        f"{found} That check is a guess, so look for stray values in the histogram, which "
        "counts rows without weights and has a small mark under each value that occurs."
    )


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The refined bands beside the paper's."""

    length: float | None  # their mean length over the paper's, where both are bounded
    significant: tuple[float, float]  # the share of quantiles without zero: the paper's, theirs
    newly_open: float  # the share of quantiles at which only the paper's are bounded


def refinement_of(paper: Subject, refined: Subject) -> Refinement:
    """A comparison of the effects' bands, or of the one quantile function's."""
    at = np.linspace(*paper.quantile_range, POINTS)

    def ends(subject: Subject) -> Array:
        bands = (subject.bands.effects or subject.bands.quantile).values()
        return np.concatenate([[band.lower(at), band.upper(at)] for band in bands], axis=1)

    def significant(lower: Array, upper: Array) -> float:
        return float(np.mean((lower > 0) | (upper < 0))) if paper.contrasts else 0.0

    before, after = ends(paper), ends(refined)
    was_bounded, is_bounded = (np.isfinite(each).all(axis=0) for each in (before, after))
    lengths = [np.diff(each[:, was_bounded & is_bounded], axis=0).sum() for each in (before, after)]
    return Refinement(
        length=float(lengths[1] / lengths[0]) if lengths[0] else None,
        significant=(significant(*before), significant(*after)),
        newly_open=float(np.mean(was_bounded & ~is_bounded)),
    )


def refinement_matters(change: Refinement) -> bool:
    is_other_length = change.length is not None and abs(change.length - 1) >= NOTICEABLE
    finds_more = abs(change.significant[1] - change.significant[0]) >= NOTICEABLE / 2
    return is_other_length or finds_more or change.newly_open > 0


def on_refinement(change: Refinement) -> str:
    """What the refined bands would show in place of the paper's."""
    if not refinement_matters(change):
        return f"These are the bands of the published method. With {REFINED}, they change little."
    changes = []
    if change.length is not None and abs(change.length - 1) >= NOTICEABLE / 2:
        side = "shorter" if change.length < 1 else "longer"
        changes.append(f"be {abs(change.length - 1):.0%} {side} on average")
    before, after = (f"{share:.0%}" for share in change.significant)
    if before != after:
        changes.append(f"exclude zero at {after} of the quantiles instead of {before}")
    if change.newly_open:
        changes.append(f"be open-ended at {max(change.newly_open, 0.01):.0%} of the quantiles")
    return (
        "These are the bands of the published method, which can be too narrow in small samples "
        f"and wider than they need be in large ones. With {REFINED}, which is the better choice "
        f"for new work, the bands for the quantiles would {series(changes)}."
    )
