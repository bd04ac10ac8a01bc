"""The five estimands, as users call them.

They share the options `weights`, `cluster`, `thresholds`, `support`, `quantile_range`, `level`,
`shape`, `bootstrap`, `draws`, `seed`, `overlap`, `n_jobs` and `progress`; see docs/reference.md.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dqlib.estimation import plans
from dqlib.result import Result


def quantiles(data: pd.DataFrame, outcome: Any, **options: Any) -> Result:
    """Algorithm 2: a uniform band for one outcome's quantile function.

    The one key of the result is the outcome's name.

    Examples
    --------
    >>> data = pd.DataFrame({"visits": [0, 0, 1, 2, 5] * 200})
    >>> quantiles(data, "visits", seed=1).quantile["visits"].values(0.6)
    array([1., 2.])
    """
    return plans.quantiles(data, outcome, **options).run()


def quantile_effect(
    data: pd.DataFrame,
    outcome: Any,
    group: Any,
    *,
    baseline: Any = None,
    covariates: Any = None,
    model: str = "logit",
    **options: Any,
) -> Result:
    """Section 4.2: each group's quantile function, had everyone been in it, and the differences.

    Parameters
    ----------
    group : a column with two or more values, which become the keys of the result
    baseline : the group that is subtracted; by default the first in sorted or category order
    covariates : a formula's right-hand side, which is evaluated as code, or a list of columns
    model : the link of distribution regression, or "poisson" for Poisson regression

    Examples
    --------
    >>> data = pd.DataFrame({"y": [0, 1, 2, 2, 3, 4] * 200, "arm": [0, 0, 0, 1, 1, 1] * 200})
    >>> float(quantile_effect(data, "y", "arm", seed=1).effects["1 - 0"].lower(0.5))
    2.0
    """
    return plans.quantile_effect(
        data, outcome, group, baseline=baseline, covariates=covariates, model=model, **options
    ).run()


def decompose(
    data: pd.DataFrame,
    outcome: Any,
    group: Any,
    *,
    covariates: Any,
    reference: Any,
    model: str = "logit",
    **options: Any,
) -> Result:
    """Section 4.4: split the gap between two groups' quantiles, `reference` minus the other.

    The "counterfactual" is the reference group's conditional distribution averaged over the other
    group's covariates. The effects are "observed", "composition" and "unexplained".
    """
    return plans.decompose(
        data, outcome, group, covariates=covariates, reference=reference, model=model, **options
    ).run()


def shift_effect(
    data: pd.DataFrame,
    outcome: Any,
    *,
    shift: Mapping[Any, float],
    covariates: Any,
    model: str = "logit",
    **options: Any,
) -> Result:
    """The remark on continuous covariates: add ``shift={"column": amount}`` to every row.

    The shift passes through the formula's transforms and interactions. The keys are "observed",
    the empirical distribution, and "shifted".
    """
    return plans.shift_effect(
        data, outcome, shift=shift, covariates=covariates, model=model, **options
    ).run()


def complier_effect(
    data: pd.DataFrame,
    outcome: Any,
    treatment: Any,
    *,
    instrument: Any,
    covariates: Any = None,
    model: str = "logit",
    **options: Any,
) -> Result:
    """The compliers' outcome distributions with and without a binary treatment (Abadie 2002).

    Given the covariates, the binary `instrument` must be as good as random, act only through the
    treatment, and move everyone in the same direction. The keys are the treatment's two values.
    """
    return plans.complier_effect(
        data,
        outcome,
        treatment,
        instrument=instrument,
        covariates=covariates,
        model=model,
        **options,
    ).run()
