"""The effect of a treatment on those whom an instrument moves (Abadie 2002)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.averaging import Averaging
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Plan, run
from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    CovariatesOption,
    Inference,
    Lonely,
    ModelName,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InputError, Note
from dqlib.estimators.cells import Average
from dqlib.estimators.interface import Estimates, Estimator
from dqlib.parameters import explained
from dqlib.record import Record, Wording
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.result import Result
from dqlib.sample.rows import Groups, Sample

WORDING = Wording(
    title="Quantiles of $outcome by $treatment, among compliers",
    scope="among compliers",
    adjusted="at equal $covariates",
    predicted="adjusted to the covariates of all compliers",
    population="Compliers are those for whom $instrument changes $treatment.",
    assumption="They are causal only if $instrument is as good as randomly assigned"
    "$given_covariates, acts only through $treatment, and moves nobody the other way.",
    method="among compliers, $grid and under each value of $treatment, with $instrument as the "
    "instrument (Abadie 2002), by $model$averaged.",
    references=(
        "Abadie, A. (2002). Bootstrap tests for distributional treatment effects in instrumental "
        "variable models. Journal of the American Statistical Association 97(457), 284–292.",
    ),
)
#: The squared t-statistic below which a first stage is called weak.
WEAK = 10


@explained
def complier_effect(
    data: pd.DataFrame,
    outcome: Column,
    treatment: Column,
    *,
    instrument: Column,
    baseline: Any = None,
    covariates: CovariatesOption = None,
    model: ModelName = "logit",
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
    overlap: Overlap = "raise",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Result:
    """Estimate a treatment's quantile effects when only an offer of it was random.

    The effects are those on the compliers, who take the treatment if and only if the instrument
    tells them to (Abadie 2002). Given the covariates, the instrument must be as good as random,
    act only through the treatment, and move nobody the other way.

    Parameters
    ----------
    $data
    treatment : column name
        What each person did, with two values.
    instrument : column name
        What each person was offered or assigned, with two values.
    baseline : a value of `treatment`, optional
        The value that means "untreated", and is subtracted. By default it is the first in sorted
        or category order, which is wrong for "enrolled" and "not enrolled".
    $covariates
    model : {"logit", "probit", "cloglog", "cauchit", "linear", "poisson_link"}
        The link of the yes-or-no regressions on the covariates, one for each threshold. The links
        seldom differ much, so keep "logit" unless you want to check that.
    $inference
    $design
    $thresholds
    $support
    $bands
    $resampling
    $overlap
    $running

    Returns
    -------
    Result
        Its `cdf` and `quantile` have the compliers' bands under each value of the treatment, and
        its `effects` the other value minus the baseline.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"won": rng.integers(2, size=8000)})
    >>> data["enrolled"] = data["won"] * (rng.random(8000) < 0.6)
    >>> data["visits"] = rng.integers(3, size=8000) + 2 * data["enrolled"]
    >>> fit = dq.complier_effect(data, "visits", "enrolled", instrument="won", seed=1)
    >>> fit.effects["1 - 0"].values(0.5)
    array([2.])
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    if call.model == "poisson":
        raise InputError(
            "model='poisson' cannot describe the outcome and the treatment jointly, as "
            "complier_effect must. Use model='poisson_link' or 'logit'."
        )
    averaging = Averaging.of(call, call.request("instrument", "treatment"), _averages)
    arms, taken = (averaging.sample.groups[role] for role in ("instrument", "treatment"))
    untreated = taken.find(call["baseline"], "baseline")
    treated = taken.other(untreated)
    return averaging.plan(
        kind="complier_effect",
        wording=WORDING,
        estimator=partial(_estimator, averaging),
        distributions={
            state: averaging.distribution(taken.rows(state), *averaging.averages)
            for state in taken.keys
        },
        contrasts={f"{treated} - {untreated}": (treated, untreated)},
        review=partial(_review, averaging, taken, arms),
    )


def _averages(sample: Sample) -> dict[Any, Average]:
    """P(Y <= y, D = d) for each value d of the treatment, in each arm of the instrument."""
    arms, taken = sample.two_valued("instrument"), sample.two_valued("treatment")
    return {
        (state, arm): Average(arms.codes == arm, over=sample.everyone, event=taken.rows(state))
        for state in taken.keys
        for arm in (0, 1)
    }


def _estimator(averaging: Averaging, thresholds: Array, bootstrap: Bootstrap) -> Estimator:
    """One more threshold, above every outcome, gives P(D = d)."""
    sample = averaging.sample
    top = max(sample.outcome.max(), thresholds[-1])
    combine = partial(_compliers, sample.groups["treatment"].keys)
    return averaging.estimator(np.append(thresholds, top), bootstrap, combine)


def _compliers(states: list[Any], averages: Estimates) -> Estimates:
    """The instrument's effect on P(Y <= y, D = d) over its effect on P(D = d)."""
    moved = {state: averages.cdfs[state, 1] - averages.cdfs[state, 0] for state in states}
    # A resampled first stage can be exactly zero; the draw is then as far out as any can be.
    cdfs = {
        state: f[:, :-1] / np.where(np.abs(f[:, -1:]) < TOLERANCE, TOLERANCE, f[:, -1:])
        for state, f in moved.items()
    }
    return replace(averages, cdfs=cdfs, statistics={"first stage": moved[states[1]][:, -1:]})


def _review(
    averaging: Averaging, taken: Groups, arms: Groups, drawn: Estimates, record: Record
) -> Record:
    record = record.noting(
        warnings=_check_first_stage(taken, arms, drawn.statistics["first stage"])
    )
    return averaging.checks.review(drawn, record) if averaging.checks else record


def _check_first_stage(taken: Groups, arms: Groups, first_stage: Array) -> Iterator[Note]:
    share = abs(first_stage[0, 0])
    error = robust_standard_error(first_stage[1:])[0]
    if share < TOLERANCE:
        raise InputError(
            f"The first stage is zero: the instrument {arms.name!r} does not move {taken.name!r}, "
            "so there are no compliers."
        )
    if share**2 < WEAK * error**2:
        yield Note(
            "weak-first-stage",
            f"Weak first stage: the instrument {arms.name!r} moves {taken.name!r} by {share:.3f} "
            f"(standard error {error:.3f}; F = {(share / error) ** 2:.1f}, below {WEAK}). "
            "The bands may not cover.",
        )
