"""One outcome's quantile function (Algorithm 2)."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.analysis.averaging import Averaging
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import Plan, run
from dqlib.choices import (
    BootstrapName,
    ClusterOption,
    Column,
    Inference,
    Lonely,
    Overlap,
    ReplicateKind,
    ReplicatesOption,
    Shape,
    SubsetOption,
    SupportOption,
    ThresholdsOption,
)
from dqlib.estimators.cells import Average
from dqlib.parameters import explained
from dqlib.record import Wording
from dqlib.result import Result
from dqlib.sample.rows import Sample

WORDING = Wording()


@explained
def quantiles(
    data: pd.DataFrame,
    outcome: Column,
    *,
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
    """Estimate an outcome's quantiles, with a confidence band that holds all of them at once.

    The outcome may be a count, a score, an ordered answer or an amount. This is Algorithm 2 of
    the paper.

    Parameters
    ----------
    $data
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
        Its `cdf` and `quantile` have one band each, under the outcome's name.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.quantiles(dq.example_data(), "visits", draws=200, seed=1)
    >>> fit.quantile["visits"].table([0.25, 0.75])
       probability  estimate  lower  upper
    0         0.25       0.0    0.0    0.0
    1         0.75       4.0    4.0    4.0
    """
    return run(plan, Call.of(locals()))


def plan(call: Call) -> Plan:
    averaging = Averaging.of(call, call.request(), _averages)
    return averaging.plan(kind="quantiles", wording=WORDING, contrasts={})


def _averages(sample: Sample) -> dict[Any, Average]:
    return {sample.frame.columns.tolist()[0]: Average(sample.everyone)}
