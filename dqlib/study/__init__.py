"""The simulation study of refined inference, which a notebook shows, and how any study is run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Scenario:
    #: The scenarios of a family are run and stored together.
    family: str
    #: It seeds the samples, so no two scenarios share one, and a new name draws anew.
    name: str
    #: `trial(rng, **options)` draws a sample, passes the options to an analysis, and gives rows.
    #: In a row, text is a label. A number or a truth value is a measure, averaged by label.
    trial: Callable[..., Iterable[Mapping[str, Any]]]
    #: It helped to settle the construction or its warnings. The others were only run afterwards.
    is_tuned: bool = False
    #: The share of the study's replications that it gets; less where a fit is slow.
    share: float = 1


#: A cached function of a module, so that a worker can be sent its name alone.
Study = Callable[[], Sequence[Scenario]]
