"""Uniform confidence bands for the quantiles and quantile effects of discrete outcomes.

The method is that of Chernozhukov, Fernández-Val, Melly and Wüthrich (2020).
"""

from dqlib.analysis.compare import compare
from dqlib.analysis.complier_effect import complier_effect
from dqlib.analysis.decompose import decompose
from dqlib.analysis.did_effect import did_effect
from dqlib.analysis.discontinuity_effect import discontinuity_effect
from dqlib.analysis.duration_effect import duration_effect
from dqlib.analysis.from_draws import from_draws
from dqlib.analysis.from_estimator import from_estimator
from dqlib.analysis.load import load
from dqlib.analysis.pool import pool
from dqlib.analysis.quantile_effect import quantile_effect
from dqlib.analysis.quantiles import quantiles
from dqlib.analysis.shift_effect import shift_effect
from dqlib.analysis.staggered_effect import staggered_effect
from dqlib.analysis.table import table
from dqlib.errors import InferenceWarning, InputError
from dqlib.files.read import read_table
from dqlib.files.shipped import example_data
from dqlib.result import Result
from dqlib.version import VERSION

__version__ = VERSION
__all__ = [
    "InferenceWarning",
    "InputError",
    "Result",
    "compare",
    "complier_effect",
    "decompose",
    "did_effect",
    "discontinuity_effect",
    "duration_effect",
    "example_data",
    "from_draws",
    "from_estimator",
    "load",
    "pool",
    "quantile_effect",
    "quantiles",
    "read_table",
    "shift_effect",
    "staggered_effect",
    "table",
]
