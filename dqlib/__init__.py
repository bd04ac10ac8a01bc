"""Uniform confidence bands for the quantiles and quantile effects of discrete outcomes.

The method is that of Chernozhukov, Fernández-Val, Melly and Wüthrich (2020).
"""

from dqlib.errors import InferenceWarning, InputError
from dqlib.estimation.estimands import (
    complier_effect,
    decompose,
    quantile_effect,
    quantiles,
    shift_effect,
)
from dqlib.files.read import read_table
from dqlib.files.saved import load
from dqlib.inference import compare, from_draws
from dqlib.result import Result

__version__ = "0.1.0"
__all__ = [
    "InferenceWarning",
    "InputError",
    "Result",
    "compare",
    "complier_effect",
    "decompose",
    "from_draws",
    "load",
    "quantile_effect",
    "quantiles",
    "read_table",
    "shift_effect",
]
