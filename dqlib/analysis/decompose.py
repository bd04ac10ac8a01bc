"""The gap between two groups, split into composition and the rest (Section 4.4)."""

from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.options import Options
from dqlib.analysis.pipeline import Analysis, Plan, estimand
from dqlib.analysis.prepare import prepare, require_covariates, two_valued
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
from dqlib.sample.rows import Request, Sample


@estimand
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
    """Split the gap between two groups' quantiles into what the covariates explain, and the rest.

    The counterfactual is the distribution that the reference group would have with the other
    group's covariates (Section 4.4 of the paper). The unexplained part is a residual of the
    covariates at hand, and not a cause.

    Parameters
    ----------
    group : column name
        A column with exactly two values.
    reference : a value of `group`
        The group whose outcomes, given the covariates, make the counterfactual. The gap is this
        group minus the other. The other choice splits the same gap differently.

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
    options = Options.among(locals())
    request = Request(data=data, outcome=outcome, groups={"group": group}, covariates=covariates)
    return prepare(request, partial(_plan, reference=reference), options)


def _plan(sample: Sample, reference: Any) -> Plan:
    groups = two_valued(sample, "group")
    require_covariates(sample, "decompose")
    if "counterfactual" in groups.keys:
        raise InputError(f"Rename the value 'counterfactual' of {groups.name!r}: it is a key.")
    first = resolve(reference, groups.keys, "reference group")
    (second,) = (key for key in groups.keys if key != first)
    rows = {key: groups.rows(key) for key in groups.keys}
    observed = {key: Average(fit) for key, fit in rows.items()}
    return Plan(
        kind="decompose",
        title=f"Decomposition by {groups.name} ({first} minus {second})",
        averages={**observed, "counterfactual": Average(rows[first], over=rows[second])},
        contrasts={
            "observed": (first, second),
            "composition": (first, "counterfactual"),
            "unexplained": ("counterfactual", second),
        },
        rows={**rows, "counterfactual": rows[first]},
    )
