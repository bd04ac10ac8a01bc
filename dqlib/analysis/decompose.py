"""The gap between two groups, split into composition and the rest (Section 4.4)."""

from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.averaging import Averaging, require_covariates
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Plan, run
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
from dqlib.errors import InputError
from dqlib.estimators.cells import Average
from dqlib.names import resolve
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample.rows import Sample

WORDING = Wording(
    title="The gap in $outcome by $group, decomposed",
    predicted="adjusted to the covariates of $second_group",
    headings={"counterfactual": "counterfactual"},
    places={"counterfactual": "in the counterfactual"},
    effects={
        "observed": "observed gap ($group: $first minus $second)",
        "composition": "composition (goes with the covariates)",
        "unexplained": "unexplained (remains at equal covariates)",
    },
    openings={
        "observed": "The observed gap:",
        "composition": "Composition, the part of the gap that goes with the covariates:",
        "unexplained": "The unexplained part, which remains at equal covariates:",
    },
    definitions={
        "counterfactual": "The counterfactual is the distribution that $first_group would have "
        "with the covariates of $second_group."
    },
    split="the gap ($first_group minus $second_group) is estimated at $observed, of which "
    "$composition goes with the covariates and $unexplained remains unexplained",
    opposed=", so the covariates work against the gap",
    caveat="",
    assumption="The split depends on the covariates at hand$listed_covariates and on the "
    "reference group. Neither part is a cause.",
    method="in each group of $group, $grid. $definitions It comes from $model.",
)


@explained
def decompose(
    data: pd.DataFrame,
    outcome: Column,
    group: Column,
    *,
    covariates: CovariatesOption,
    reference: Any,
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
    """Split the gap between two groups' quantiles into what the covariates explain, and the rest.

    The counterfactual is the distribution that the reference group would have with the other
    group's covariates (Section 4.4 of the paper). The unexplained part is a residual of the
    covariates at hand, and not a cause.

    Parameters
    ----------
    $data
    group : column name
        A column with exactly two values.
    reference : a value of `group`
        The group whose outcomes, given the covariates, make the counterfactual. The gap is this
        group minus the other. The other choice splits the same gap differently.
    $covariates
    $model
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
        Its `cdf` and `quantile` have a band for each group and for the "counterfactual". Its
        `effects` are the "observed" gap, the "composition" effect (the reference group minus the
        counterfactual) and the "unexplained" rest.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.decompose(
    ...     dq.example_data(), "visits", "deductible", covariates="health", reference="no", seed=1
    ... )
    >>> list(fit.effects)
    ['observed', 'composition', 'unexplained']
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    averaging = Averaging.of(call, call.request("group"), partial(_averages, call))
    first, second = _sides(call, averaging.sample)
    return averaging.plan(
        kind="decompose",
        wording=WORDING,
        contrasts={
            "observed": (first, second),
            "composition": (first, "counterfactual"),
            "unexplained": ("counterfactual", second),
        },
    )


def _sides(call: Call, sample: Sample) -> tuple[Any, Any]:
    """The reference group, and the other one."""
    groups = sample.two_valued("group")
    require_covariates(sample, "decompose")
    if "counterfactual" in groups.keys:
        raise InputError(f"Rename the value 'counterfactual' of {groups.name!r}: it is a key.")
    reference = resolve(call["reference"], groups.keys, "reference group")
    return reference, groups.other(reference)


def _averages(call: Call, sample: Sample) -> dict[Any, Average]:
    """Each group as observed, and the reference group's model on the other's covariates."""
    groups = sample.groups["group"]
    reference, other = map(groups.rows, _sides(call, sample))
    observed = {key: Average(groups.rows(key)) for key in groups.keys}
    return {**observed, "counterfactual": Average(reference, over=other)}
