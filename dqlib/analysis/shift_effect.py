"""The effect of moving a covariate for everyone (the remark on continuous covariates)."""

from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np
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
from dqlib.errors import InputError, Note
from dqlib.estimators.cells import Average
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample import columns
from dqlib.sample.rows import Sample

WORDING = Wording(
    title="Quantiles of $outcome with $moves",
    scope="according to the model",
    predicted="adjusted to the shifted covariates of the whole sample",
    headings={"observed": "as observed", "shifted": "$moves"},
    places={"observed": "without the shift", "shifted": "with $moves"},
    effects={"shifted - observed": "change with $moves"},
    assumption="They are causal only if the model is right and what is shifted is as good as "
    "randomly assigned, given the other covariates.",
    overlap="Where the shift takes a row beyond the range that the data have, the result rests on "
    "the model alone.",
    method="$grid, as observed and with $moves for everyone, by $model.",
)


@explained
def shift_effect(
    data: pd.DataFrame,
    outcome: Column,
    *,
    shift: Mapping[Column, float],
    covariates: CovariatesOption,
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
    """Estimate how an outcome's quantiles would move if a covariate were higher for everyone.

    The effect is causal only if the shifted covariate is as good as random given the others.

    Parameters
    ----------
    $data
    shift : dict
        The amount to add to each of some numeric covariates, as in ``{"age": 1}``. It passes
        through the formula's transforms and interactions. A shift far beyond the data rests on
        the model alone.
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
        Its `cdf` and `quantile` have the bands "observed" and "shifted", and its `effects` the
        band "shifted - observed".

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"hours": rng.uniform(0, 10, 4000)})
    >>> data["score"] = np.floor(0.3 * data["hours"] + rng.logistic(size=4000)).clip(-2, 5)
    >>> fit = dq.shift_effect(data, "score", shift={"hours": 3}, covariates="hours", seed=1)
    >>> float(fit.effects["shifted - observed"].estimate(0.5))
    1.0
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    shift = call["shift"]
    amounts = list(shift.values()) if isinstance(shift, Mapping) else []
    if not amounts or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in amounts):
        raise InputError(f"shift={shift!r} must map columns to amounts, as in {{'age': 1}}.")
    averaging = Averaging.of(call, call.request(), _averages)
    return averaging.plan(
        kind="shift_effect",
        wording=WORDING,
        contrasts={"shifted - observed": ("shifted", "observed")},
        shift={str(name): float(amount) for name, amount in shift.items()},
        warnings=list(_beyond_the_data(averaging.sample, shift)),
    )


def _averages(sample: Sample) -> dict[str, Average]:
    require_covariates(sample, "shift_effect")
    everyone = sample.everyone
    return {
        "observed": Average(everyone),
        "shifted": Average(everyone, over=everyone, shifted=True),
    }


def _beyond_the_data(sample: Sample, shift: Mapping[Column, float]) -> Iterator[Note]:
    """A warning on each covariate that the shift takes, for most rows, to where no row is."""
    for name, amount in shift.items():
        values = columns.find(sample.frame, name, "shift").astype(float)
        inside = (values + amount).between(values.min(), values.max()).to_numpy(dtype=bool)
        share = sample.count(~inside) / sample.count()
        if share > 0.5:
            yield Note(
                "extrapolation",
                f"The shift takes {share:.0%} of the rows beyond the observed range of {name!r} "
                f"({values.min():g} to {values.max():g}). The result rests on the model alone, "
                "and the bands do not allow for that. Use a smaller shift.",
            )
