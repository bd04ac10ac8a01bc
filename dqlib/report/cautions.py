"""The warnings that depend on the bands' options, and so are worked out anew by `replace`."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem, robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.choices import Resampling
from dqlib.inferences import Inferences
from dqlib.notes import Note
from dqlib.record import Provenance, Record, Structure
from dqlib.sample.sampling import UNEQUAL, Size
from dqlib.sample.thresholds import ROUNDING

# Below these, the simulations of docs/refined.md put the paper's coverage under 0.92.
FEW_DEGREES = 100
FEW_IN_TAIL = 20  # effective rows
ROWS_PER_COEFFICIENT = 10
#: A threshold counts as in the range if it is within this many standard errors of it.
NEAR = 1.5
#: The fewest clusters in a group with which the refined bands were simulated.
FEWEST_STUDIED = 10
REMEDY = "Use inference='refined', which allows for this."
NO_ESTIMATE = "Higher quantiles have no estimate, and the data set no upper limit on them."

# The check that draws lie around their estimate, as every band assumes.
#: Nearer to 0 or 1, a sound estimate can lie at the edge of its draws.
JUDGED = (0.01, 0.99)
#: A smaller gap than this moves no quantile that matters, and may be a solver's rounding.
LEAST_GAP = 1e-3
#: The gap that is allowed, in standard errors. Thin models reach about 0.4, weak instruments 1.
ALLOWED = 1.4
#: The likely cause, by the `bootstrap` of the result's record.
CAUSES: dict[Resampling | None, str] = {
    "array": (
        "The array in bootstrap multiplies weights, so if it already holds the sampling weights, "
        "they count twice: divide it by them. Full replicate weights belong in replicates."
    ),
    None: (
        "Each draw must repeat the very estimator behind the estimate, under the same name and at "
        "the same thresholds. Check that sampling weights are not applied twice, or left out."
    ),
}
OTHER_CAUSE = "The refits are unstable. Use fewer covariates, or look for outlying weights."


def cautions(inferences: Inferences, record: Record) -> list[Note]:
    """Every reason to distrust these bands."""
    problem, bands, structure = inferences.problem, inferences.bands, inferences.structure
    provenance = record.provenance
    small: Iterator[Note]
    if inferences.options.inference == "paper":
        small = chain(
            _few_units(structure),
            _few_left(problem, structure),
            _short_tails(problem, structure),
            _thin_tails(problem, structure),
        )
    else:
        small = _very_few_clusters(structure, provenance)
    return [
        *_off_centre(problem, provenance.bootstrap),
        *islice(_rests_on_the_scale(inferences, record), 1),
        *islice(_thin_model(structure, provenance), 1),
        *islice(small, 1),
        *_short_grid(problem, structure),
        *_no_variation(problem, bands),
        *islice(_nothing_to_test(problem), 1),
    ]


def remarks(inferences: Inferences, provenance: Provenance) -> list[Note]:
    """What a reader of the bands should know, although nothing is wrong."""
    problem, bands, structure = inferences.problem, inferences.bands, inferences.structure
    found = [
        Note("not-identified", f"{_stop(problem, key)}. {NO_ESTIMATE}")
        for key in _stopping_short(problem)
        if _is_end_of_data(problem, structure, key)
    ]
    if inferences.options.inference == "paper":
        return found
    ends = [f(band.knots) for band in bands.quantile.values() for f in (band.lower, band.upper)]
    if np.isinf(np.concatenate(ends)).any() and structure.observed.attained > 1 - ROUNDING:
        found.append(
            Note(
                "open-ended",
                "Some quantiles may lie beyond the sample's extremes, so their band is open-ended "
                "(inf). If you know the values that the outcome can take, give them with support=.",
            )
        )
    if provenance.n_obs and not structure.sizes:
        found.append(
            Note(
                "sizes-unknown",
                "This result was saved without its number of clusters, so the refined bands take "
                "them to be many. If they are few, or the weights very unequal, fit it again.",
            )
        )
    return found


def _off_centre(problem: Problem, bootstrap: Resampling | None) -> Iterator[Note]:
    """At most one warning, on the distribution whose draws are farthest from its estimate."""
    offsets = {key: _offsets(each, problem.draws[key]) for key, each in problem.estimates.items()}
    key = max(offsets, key=lambda key: offsets[key].max())
    worst = offsets[key].argmax()
    draws = problem.draws[key][:, worst]
    if offsets[key][worst] > ALLOWED + 3 / np.sqrt(len(draws)):  # few draws have a noisy median
        yield Note(
            "off-centre",
            f"The draws of {key!r} are not centred on its estimate, so the bands and tests are "
            f"wrong: at {problem.thresholds[worst]:g} their median is {np.median(draws):.3f} and "
            f"the estimate {problem.estimates[key][worst]:.3f}, {offsets[key][worst]:.1f} standard "
            f"errors apart. {CAUSES.get(bootstrap, OTHER_CAUSE)}",
        )


def _offsets(estimate: Array, draws: Array) -> Array:
    """The distance from the estimate to the draws' median at each threshold, in standard errors.

    The larger of two standard errors is taken, since a weak instrument's draws have a narrow
    middle that can miss the estimate, and long tails that do not.
    """
    gaps = np.abs(np.median(draws, axis=0) - estimate)
    judged = (estimate > JUDGED[0]) & (estimate < JUDGED[1]) & (gaps > LEAST_GAP)
    suspect = draws[:, judged]
    errors = np.maximum(robust_standard_error(suspect), suspect.std(axis=0))
    offsets = np.zeros_like(gaps)
    offsets[judged] = np.divide(
        gaps[judged], errors, out=np.zeros_like(errors), where=errors > 1e-9
    )
    return offsets


def _rests_on_the_scale(inferences: Inferences, record: Record) -> Iterator[Note]:
    """A significant difference-in-differences should stand under the logit and the linear link."""
    for other in record.diagnostics.beside("scale"):
        (verdict,) = inferences.overall.verdicts.values()
        if not verdict.decision.reject or record.diagnostics.has("no-verdict"):
            return
        if not verdict.holds_in(inferences.beside([other]).overall.verdicts[other.name]):
            yield Note(
                "scale",
                "The finding depends on the scale of the parallel trends: with "
                f"model={other.name!r} its strongest evidence is not significant in the same "
                "direction. Trends that are parallel on one scale look like an effect on another. "
                "Report both, or give a reason for the scale that you chose.",
            )


def _thin_model(structure: Structure, provenance: Provenance) -> Iterator[Note]:
    remedy = "Use bootstrap='jackknife' with inference='refined', or fewer covariates."
    if provenance.bootstrap == "replicate-weight":
        remedy = "Use fewer covariates."
    for size in structure.sizes.values():
        if _is_thin(size) and provenance.bootstrap != "jackknife":
            yield Note(
                "thin-model",
                f"A model has {size.coefficients} coefficients for {size.fitted_rows:,} rows. With "
                f"fewer than {ROWS_PER_COEFFICIENT} rows for each, the bands are likely too "
                f"narrow. {remedy}",
            )


def _is_thin(size: Size) -> bool:
    return size.coefficients > 1 and size.fitted_rows < ROWS_PER_COEFFICIENT * size.coefficients


def _few_units(structure: Structure) -> Iterator[Note]:
    for size in structure.sizes.values():
        if size.df >= FEW_DEGREES:
            continue
        kind = "clusters" if size.clustered else "rows"
        if size.effective < min(size.units / 2, FEW_DEGREES + 1):
            cause = f"The {size.units:,} {kind} in {size.group} {UNEQUAL} {size.effective:.0f}"
        elif size.clustered and size.effective < FEW_DEGREES + 1:
            cause = f"There are only {size.units} clusters in {size.group}"
        else:
            cause = (
                f"The standard errors of {size.group} have only {size.df:.0f} degrees of freedom"
            )
        yield Note("small-sample", f"{cause}, so the paper's bands are likely too narrow. {REMEDY}")


def _very_few_clusters(structure: Structure, provenance: Provenance) -> Iterator[Note]:
    for size in structure.sizes.values():
        if size.clustered and size.units < FEWEST_STUDIED and not provenance.sampling.corrected:
            yield Note(
                "few-clusters",
                f"There are only {size.units} clusters in {size.group}. The refined bands allow "
                f"for few clusters, but have been simulated with no fewer than {FEWEST_STUDIED}.",
            )


def _short_tails(problem: Problem, structure: Structure) -> Iterator[Note]:
    low, high = problem.quantile_range
    least, most = structure.reliable_range
    if low < least - TOLERANCE or high > most + TOLERANCE:
        yield Note(
            "small-sample",
            f"The sample is too small for quantile_range=({low:g}, {high:g}): outside "
            f"({least:.3g}, {most:.3g}) a group has fewer than 5 rows in the tail, and the "
            "band may not cover there. Narrow the range, or use inference='refined'.",
        )


def _thin_tails(problem: Problem, structure: Structure) -> Iterator[Note]:
    if structure.parametric:
        return  # the tails come from the mean, so their standard errors do not collapse
    low, high = problem.quantile_range
    for key, precision in problem.precisions.items():
        lower, upper = precision.score_band(NEAR)
        near = (upper >= low) & (lower <= high) & (precision.errors > 0)
        cdf = np.clip(precision.estimate[near], low, high)
        in_tail = np.min(precision.sizes[near] * np.minimum(cdf, 1 - cdf), initial=np.inf)
        if in_tail < FEW_IN_TAIL:
            name = (
                structure.sizes[key].group
                if key in structure.sizes
                else f"the distribution {key!r}"
            )
            yield Note(
                "small-sample",
                f"The sample is too small for the paper's bands to keep their level: a tail of "
                f"{name} rests on the equivalent of fewer than {FEW_IN_TAIL} "
                f"independent rows. {REMEDY}",
            )


def _few_left(problem: Problem, structure: Structure) -> Iterator[Note]:
    for key, precision in problem.precisions.items():
        if not precision.unseen.any():
            continue
        lower, _ = precision.score_band(NEAR)
        near = precision.identified & (lower <= problem.quantile_range[1])
        if (near & (precision.unseen > (precision.errors / 2) ** 2)).any():
            yield Note(
                "small-sample",
                f"Towards the end so few rows of {structure.sizes[key].group} are left that the "
                f"paper's bands are likely too narrow there. {REMEDY}",
            )


def _nothing_to_test(problem: Problem) -> Iterator[Note]:
    low, high = problem.quantile_range
    for name, gap in problem.gaps.items():
        if not gap.deciding.size and not problem.is_censored:
            yield Note(
                "nothing-to-test",
                f"Both distributions of {name!r} have one and the same value at every quantile "
                f"from {low:g} to {high:g}, so the bands and tests() can show no difference. "
                "overall_test() and effect_size() compare their rarer values too.",
            )


def _stopping_short(problem: Problem) -> list[Any]:
    """The distributions whose estimate does not reach the top of the quantile range."""
    top = problem.quantile_range[1] - TOLERANCE
    return [key for key, estimate in problem.estimates.items() if estimate.max() < top]


def _is_end_of_data(problem: Problem, structure: Structure, key: Any) -> bool:
    """Whether higher thresholds would not help, as at the end of a follow-up."""
    # A default grid ends just below the highest of very many values.
    observed = structure.observed
    has_all = observed.by_key and np.mean(observed.values > problem.thresholds[-1]) < 0.01
    return problem.supports[key].stops_short and bool(has_all or not problem.is_identified(key)[-1])


def _stop(problem: Problem, key: Any) -> str:
    last = problem.thresholds[problem.is_identified(key)][-1]
    reached = max(problem.estimates[key].max(), 0)
    return f"The distribution function of {key!r} reaches only {reached:.3g}, at {last:g}"


def _short_grid(problem: Problem, structure: Structure) -> Iterator[Note]:
    for key in _stopping_short(problem):
        if not _is_end_of_data(problem, structure, key):
            support = problem.supports[key]
            at_top = f"Higher quantiles are put at the top of the support ({support.high:g})."
            yield Note(
                "short-grid",
                f"{_stop(problem, key)}. {NO_ESTIMATE if support.stops_short else at_top} Give "
                "higher values with thresholds=, or narrow quantile_range.",
            )


def _no_variation(problem: Problem, bands: JointBands) -> Iterator[Note]:
    for key, band in bands.cdf.items():
        if np.max(band.upper(band.knots) - band.lower(band.knots)) <= TOLERANCE:
            cause = f"The draws of {key!r} do not vary"
            remedy = "Is the outcome constant there, or off the thresholds?"
            if np.ptp(problem.draws[key], axis=0).max() > TOLERANCE:
                cause = f"The draws of {key!r} do not vary within quantile_range"
                remedy = REMEDY
            yield Note(
                "no-variation",
                f"{cause}, so its band has no width and ignores sampling error. {remedy}",
            )
