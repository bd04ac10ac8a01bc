"""The few summaries of a band that the notebooks quote."""

import itertools
from typing import Any

import pandas as pd

from dqlib.bands import steps as step_functions
from dqlib.bands.band import ProbabilityBand
from dqlib.bands.steps import Array
from dqlib.report import describe
from dqlib.result import Result
from dqlib.words.phrases import p_text

__all__ = ["above_zero", "average", "below_zero", "in_words", "p_text", "steps", "stretches"]


def average(band: ProbabilityBand) -> float:
    """The estimate's exact mean over the quantile range."""
    return band.average


def stretches(band: ProbabilityBand, holds: Array) -> list[tuple[float, float]]:
    """The intervals of probabilities on which `holds`, given at `band.knots`, is true."""
    return step_functions.stretches(band.knots, holds[1:])


def above_zero(band: ProbabilityBand) -> list[tuple[float, float]]:
    return stretches(band, band.lower(band.knots) > 0)


def below_zero(band: ProbabilityBand) -> list[tuple[float, float]]:
    return stretches(band, band.upper(band.knots) < 0)


def steps(band: ProbabilityBand) -> pd.DataFrame:
    """The whole band: a row for each stretch of probabilities on which it is constant."""
    table = band.table(band.knots[1:]).assign(start=band.knots[:-1])
    runs = itertools.groupby(table.itertuples(), lambda row: (row.estimate, row.lower, row.upper))
    rows = []
    for ends, run in runs:
        pieces = list(run)
        rows.append((pieces[0].start, pieces[-1].probability, *ends))
    return pd.DataFrame(rows, columns=["above", "up to", "estimate", "lower", "upper"])


def in_words(fit: Result, effect: str | None = None, labels: Any = None) -> str:
    """The findings of `Result.describe` as one paragraph, without its closing cautions."""
    return " ".join(describe.findings(fit.subject.labelled(labels), effect))
