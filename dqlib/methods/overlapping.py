"""The option `overlap`: leaving out rows until each cell has people like its target's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Protocol, TypeVar

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.overlap import Overlap
from dqlib.checks.trimming import TRIMMED, Trimming
from dqlib.choices import Overlap as OverlapOption
from dqlib.designs.base import Layout
from dqlib.errors import InputError
from dqlib.estimators.patterns import Patterns
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Request, Sample

#: The reason, among those of `Result.dropped`.
NO_OVERLAP = "no overlap"


class Attempt(Protocol):
    """A method's models on one sample."""

    @property
    def layout(self) -> Layout: ...
    @property
    def patterns(self) -> Mapping[Hashable, Patterns]: ...
    @property
    def overlaps(self) -> Sequence[Overlap]: ...


SomeAttempt = TypeVar("SomeAttempt", bound=Attempt)


def with_overlap(
    request: Request, overlap: OverlapOption, attempt: Callable[[Sample], SomeAttempt]
) -> tuple[SomeAttempt, list[Note], str]:
    """The last attempt, its warnings, and whom it describes. Each round can uncover more rows."""
    culprits: dict[str, None] = {}
    outside, trimmed = np.zeros((2, len(request.data)), dtype=bool)
    trimming = Trimming() if overlap == "trim" else None
    while True:
        models = attempt(request.without({NO_OVERLAP: outside, TRIMMED: trimmed}).sample)
        sample = models.layout.sample
        if lacking := [each for each in models.patterns.values() if each.outside is not None]:
            culprits |= {each.culprits: None for each in lacking}
            bad = np.zeros(len(sample.rows), dtype=bool)
            for each in lacking:
                bad[each.outside] = True
            _check_droppable(sample, bad, " and ".join(culprits), overlap)
            outside[sample.rows[bad]] = True
        elif trimming and (rows := trimming.next_rows(sample, models.overlaps)).size:
            trimmed[rows] = True
        else:
            break

    notes, population = [], ""
    if culprits:
        dropped = (
            f"Dropped {sample.dropped[NO_OVERLAP]:,} rows without overlap in "
            f"{' and '.join(culprits)}. The result describes the remaining rows."
        )
        notes.append(Note("rows-dropped", dropped))
    if trimming and trimmed.any():
        population = trimming.whom(sample)
        notes.append(Note("trimmed", f"{trimming.rule(sample)} {population}"))
    return models, notes, population


def published(options: Options, request: Request, sample: Sample) -> Bootstrap | None:
    """An agency's replicate weights, which are all that tells the check of overlap of clusters."""
    scheme = options.scheme
    return scheme.reweighting(sample, request).bootstrap if scheme.published else None


def _check_droppable(sample: Sample, bad: Array, culprits: str, overlap: OverlapOption) -> None:
    problem = f"No overlap in {culprits}: {sample.count(bad):,} rows cannot be predicted"
    if any(bad[rows].all() for rows in sample.by_group().values()):
        raise InputError(
            f"{problem}, a whole group among them. A covariate that copies the group, or that "
            "never varies where the model is fitted, must be left out."
        )
    if overlap == "raise":
        raise InputError(
            f"{problem}, as the fitted group has no row like them. Merge or remove the term, "
            "or drop these rows from the whole analysis with overlap='drop'."
        )
