"""The effect of a treatment that is assigned by a cutoff, on those at the cutoff."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis import doubts
from dqlib.analysis.call import Call
from dqlib.analysis.complier_effect import WEAK
from dqlib.analysis.neighbourhood import Neighbourhood
from dqlib.analysis.pipeline import Distribution, Plan, run
from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.choices import (
    SIDES,
    BootstrapName,
    ClusterOption,
    Column,
    Inference,
    Lonely,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    Side,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InputError, Note, check_choice
from dqlib.estimators.interface import Estimates
from dqlib.estimators.local_quadratic import Jumps
from dqlib.parameters import explained
from dqlib.record import Finding, Record, Wording
from dqlib.report.phrases import capitalised
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.result import Result

EFFECT = "treated - untreated"
SMOOTH = (
    "nothing but the treatment jumps at the cutoff: without it, the distribution would change "
    "smoothly with $running, and nobody can choose their side."
)
FITS = (
    "local quadratic regressions on $running on each side of $cutoff, with a triangular kernel "
    "and a bandwidth of $bandwidth"
)
SHARP = Wording(
    title="Quantiles of $outcome at the cutoff $running = $cutoff",
    scope="at the cutoff $running = $cutoff",
    headings={"untreated": "untreated (just $other)", "treated": "treated (just $side)"},
    places={"untreated": "without the treatment", "treated": "with the treatment"},
    effects={EFFECT: "treated (just $side) minus untreated"},
    population="The treated side is $side the cutoff. The result holds at the cutoff only, and "
    "rests on the rows within $bandwidth of it.",
    assumption=f"They are causal only if {SMOOTH}",
    method=f"at the cutoff, $grid, by {FITS}.",
)
FUZZY = replace(
    SHARP,
    title="Quantiles of $outcome among compliers at the cutoff $running = $cutoff",
    scope="among compliers at the cutoff $running = $cutoff",
    headings={
        "untreated": "untreated ($treatment = $no)",
        "treated": "treated ($treatment = $yes)",
    },
    places={"untreated": "for $treatment = $no", "treated": "for $treatment = $yes"},
    effects={EFFECT: "$treatment: $yes minus $no"},
    population="Compliers are those for whom crossing the cutoff changes $treatment. The result "
    "holds at the cutoff only, and rests on the rows within $bandwidth of it.",
    assumption=f"They are causal only if {SMOOTH} Also, crossing the cutoff must move nobody's "
    "$treatment the other way.",
    method="among compliers at the cutoff, $grid and under each value of $treatment (Frandsen, "
    f"Frölich and Melly 2012), by {FITS}.",
    references=(
        "Frandsen, B. R., M. Frölich and B. Melly (2012). Quantile treatment effects in the "
        "regression discontinuity design. Journal of Econometrics 168(2), 382–395.",
    ),
)


@explained
def discontinuity_effect(
    data: pd.DataFrame,
    outcome: Column,
    running: Column,
    *,
    cutoff: float,
    bandwidth: float,
    treated: Side = "above",
    treatment: Column | None = None,
    inference: Inference = "paper",
    weights: Column | None = None,
    frequencies: Column | None = None,
    cluster: ClusterOption = None,
    strata: Column | None = None,
    lonely: Lonely = "raise",
    replicates: ReplicatesOption = None,
    replicate_kind: ReplicateKind = None,
    fay: float = 0.5,
    subset: SubsetOption = None,
    thresholds: ThresholdsOption = None,
    support: SupportOption = "auto",
    quantile_range: tuple[float, float] = (0.05, 0.95),
    level: float = 0.95,
    shape: Shape = "rearrange",
    bootstrap: BootstrapName | ArrayLike = "bayesian",
    draws: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Result:
    """Estimate a treatment's quantile effects at the cutoff of a score that assigns it.

    This is a regression discontinuity design. On each side of the cutoff, the share at or below
    each value is fitted by a quadratic in the score, and read off at the cutoff. Nothing but the
    treatment may jump there, and nobody may be able to choose their side.

    Parameters
    ----------
    $data
    running : column name
        The score, such as an income or an age, that decides who is assigned to the treatment.
    cutoff : float
        The score at which the assignment changes. A row exactly at it counts as above.
    bandwidth : float
        How far from the cutoff rows are used, in the units of `running`. Their weight falls in a
        straight line to zero at that distance. The bands take a quadratic to fit within it, so
        check that the result holds at half of it.
    treated : {"above", "below"}
        The side of the cutoff that is assigned to the treatment.
    treatment : column name, optional
        What each person did, if not everyone follows the assignment (a fuzzy design). It has two
        values, of which the last in sorted or category order means "treated". The effects are
        then those on the compliers, whose treatment the cutoff decides.
    $inference
    $design
    $thresholds
    $support
    $bands
    $resampling
    $running

    Returns
    -------
    Result
        Its `cdf` and `quantile` have the bands "untreated" and "treated", both at the cutoff, and
        its `effects` has "treated - untreated". Its `plot` also shows the shares against `running`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"age": rng.uniform(60, 70, size=20000)})
    >>> data["visits"] = rng.integers(3, size=20000) + 2 * (data["age"] >= 65)
    >>> fit = dq.discontinuity_effect(data, "visits", "age", cutoff=65, bandwidth=5, seed=1)
    >>> fit.effects["treated - untreated"].values(0.5)
    array([2.])
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    side = check_choice("treated", call["treated"], SIDES)
    near = Neighbourhood.of(call)
    sample = near.sample
    is_treated = near.window.side == (side == "above")
    terms = {
        "cutoff": f"{call['cutoff']:.10g}",
        "bandwidth": f"{call['bandwidth']:.10g}",
        "side": side,
        "other": SIDES[side == "above"],
    }
    if taken := sample.groups.get("treatment"):
        is_treated = sample.two_valued("treatment").codes == 1
        terms |= dict(zip(("no", "yes"), map(str, taken.keys), strict=True))
    rests_on = sample.everyone if taken else None
    return Plan(
        kind="discontinuity_effect",
        wording=FUZZY if taken else SHARP,
        terms=terms,
        sample=sample,
        estimator=partial(_estimator, near, is_treated),
        distributions={
            "untreated": Distribution(rows=~is_treated, rests_on=rests_on),
            "treated": Distribution(rows=is_treated, rests_on=rests_on),
        },
        contrasts={EFFECT: ("treated", "untreated")},
        review=partial(_review, near),
        warnings=near.warnings,
        remarks=near.remarks,
        batches=True,
        widens=True,
    )


def _estimator(
    near: Neighbourhood, is_treated: Array, thresholds: Array, bootstrap: Bootstrap
) -> Jumps:
    return Jumps.of(
        near.window,
        is_treated=is_treated,
        level=near.sample.levels(thresholds),
        n_thresholds=len(thresholds),
        resampling=bootstrap,
    )


def _review(near: Neighbourhood, drawn: Estimates, record: Record) -> Record:
    record = replace(record, profile=near.profile()).noting(warnings=doubts.too_few_units(record))
    cause = "No distribution does that, so a quadratic does not fit here. Try a smaller bandwidth."
    if "treatment" in record.roles:
        record = _with_jump(record, drawn.statistics["first stage"][:, 0])
        cause += " If that does not help, the cutoff changes more than the treatment."
    return doubts.with_departure(record, drawn, cause=cause)


def _with_jump(record: Record, jumps: Array) -> Record:
    """The first stage: the share treated just above the cutoff, less that just below."""
    side = record.terms["side"]
    jump = float(jumps[0] if side == "above" else -jumps[0])
    error = float(robust_standard_error(jumps[1:, None])[0])
    share = f"share with {record.roles['treatment']} = {record.terms['yes']}"
    if abs(jump) < TOLERANCE:
        raise InputError(f"The {share} does not jump at the cutoff, so there are no compliers.")
    strength = (jump / error) ** 2 if error > TOLERANCE else np.inf
    told = (
        f"the {share} is {abs(jump):.3f} {'higher' if jump > 0 else 'lower'} just {side} the "
        f"cutoff than just {record.terms['other']} (standard error {error:.3f})"
    )
    passed = strength >= WEAK and jump > 0
    figures = {"jump": jump, "standard error": error}
    findings = [Finding("first stage", f"{share}: {k}", v, passed) for k, v in figures.items()]
    record = replace(record, findings=(*record.findings, *findings))
    if strength < WEAK:
        weak = f"Weak jump: {told}; F = {strength:.1f}, below {WEAK}. The bands may not cover."
        return record.noting(warnings=[Note("weak-first-stage", weak)])
    if jump < 0:
        reverse = (
            f"The treated side is said to be {side} the cutoff, but {told}. Either that side is "
            f"wrong, or {record.terms['yes']!r} means untreated, which reverses the effect. "
            "Correct treated=, or make the treatment 1 for the treated and 0 for the others."
        )
        return record.noting(warnings=[Note("reversed-jump", reverse)])
    return record.noting(remarks=[Note("first-stage", capitalised(f"{told}."))])
