"""Our own simulation studies, with known truth, through the same calls that a user makes.

A study is a module with a cached function `designs`, and a line in `run.STUDIES`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Design:
    #: The designs of a family are run and stored together.
    family: str
    #: It seeds the design's samples, so no two designs share one, and a new name draws anew.
    name: str
    #: `trial(rng, **options)` draws a sample, passes the options to an analysis, and gives rows.
    #: In a row, text is a label. A number or a truth value is a measure, averaged by label.
    trial: Callable[..., Iterable[Mapping[str, Any]]]
    #: It helped to settle the construction or its warnings. The others were only run afterwards.
    is_tuned: bool = False
    #: The share of the study's replications that it gets; less where a fit is slow.
    share: float = 1
