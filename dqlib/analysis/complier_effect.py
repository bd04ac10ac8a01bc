"""The effect of a treatment on those whom an instrument moves (Abadie 2002)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.options import Options
from dqlib.analysis.pipeline import Analysis, Plan, estimand
from dqlib.analysis.prepare import prepare, two_valued
from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    CovariatesOption,
    Inference,
    ModelName,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.errors import InputError
from dqlib.estimators.cells import Average
from dqlib.names import resolve
from dqlib.sample.bootstrap import Bootstrap
from dqlib.sample.rows import Groups, Request, Sample

#: The squared t-statistic below which a first stage is called weak.
WEAK = 10


@estimand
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
    cluster: ClusterOption = None,
    strata: Column | None = None,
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
) -> Analysis:
    """Estimate a treatment's quantile effects when only an offer of it was random.

    The effects are those on the compliers, who take the treatment if and only if the instrument
    tells them to (Abadie 2002). Given the covariates, the instrument must be as good as random,
    act only through the treatment, and move nobody the other way.

    Parameters
    ----------
    treatment : column name
        What each person did, with two values.
    instrument : column name
        What each person was offered or assigned, with two values.
    baseline : a value of `treatment`, optional
        The value that means "untreated", and is subtracted. By default it is the first in sorted
        or category order, which is wrong for "enrolled" and "not enrolled".
    model : {"logit", "probit", "cloglog", "cauchit", "linear", "poisson_link"}
        The link of the yes-or-no regressions on the covariates, one for each threshold. The links
        seldom differ much, so keep "logit" unless you want to check that.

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
    options = Options.among(locals())
    if model == "poisson":
        raise InputError(
            "model='poisson' cannot describe the outcome and the treatment jointly, as "
            "complier_effect must. Use model='poisson_link' or 'logit'."
        )
    groups = {"instrument": instrument, "treatment": treatment}
    request = Request(data=data, outcome=outcome, groups=groups, covariates=covariates)
    return prepare(request, partial(_plan, baseline=baseline), options)


def _plan(sample: Sample, baseline: Any) -> Plan:
    arms = two_valued(sample, "instrument")
    taken = two_valued(sample, "treatment")
    untreated = taken.keys[0] if baseline is None else resolve(baseline, taken.keys, "baseline")
    (treated,) = (key for key in taken.keys if key != untreated)
    return Plan(
        kind="complier_effect",
        title=f"Effect of {taken.name} on the compliers' quantiles",
        averages={
            (state, arm): Average(arms.codes == arm, over=sample.everyone, event=taken.rows(state))
            for state in taken.keys
            for arm in (0, 1)
        },
        contrasts={f"{treated} - {untreated}": (treated, untreated)},
        rows={state: taken.rows(state) for state in taken.keys},
        combine=partial(_compliers, taken, arms),
    )


def _compliers(
    taken: Groups, arms: Groups, averages: dict[Any, Array], bootstrap: Bootstrap
) -> tuple[dict[Any, Array], list[str]]:
    """The instrument's effect on P(Y <= y, D = d) over its effect on P(D = d)."""
    moved = {state: averages[state, 1] - averages[state, 0] for state in taken.keys}
    first_stage = bootstrap.to_draws(moved[taken.keys[1]][:, -1:])
    cautions = _check_first_stage(taken, arms, first_stage)
    # A resampled first stage can be exactly zero; the draw is then as far out as any can be.
    cdfs = {
        state: f[:, :-1] / np.where(np.abs(f[:, -1:]) < TOLERANCE, TOLERANCE, f[:, -1:])
        for state, f in moved.items()
    }
    return cdfs, cautions


def _check_first_stage(taken: Groups, arms: Groups, first_stage: Array) -> list[str]:
    share = abs(first_stage[0, 0])
    error = robust_standard_error(first_stage[1:])[0]
    if share < TOLERANCE:
        raise InputError(
            f"The first stage is zero: the instrument {arms.name!r} does not move {taken.name!r}, "
            "so there are no compliers."
        )
    if share**2 >= WEAK * error**2:
        return []
    return [
        f"Weak first stage: the instrument {arms.name!r} moves {taken.name!r} by {share:.3f} "
        f"(standard error {error:.3f}; F = {(share / error) ** 2:.1f}, below {WEAK}). "
        "The bands may not cover."
    ]
