"""Hypotheses on a whole effect function, read off its band."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from dqlib.bands.algorithm import joint_bands
from dqlib.bands.effects import EffectBand, near
from dqlib.bands.problem import EmptyBandError, Problem
from dqlib.bands.steps import TOLERANCE, Array

HYPOTHESES = ("zero", "constant", "nonnegative", "nonpositive")
COLUMNS = ["effect", "hypothesis", "reject", "p_value"]
#: A larger set is taken as its interval, which can only make a rejection rarer.
LARGEST_SET = 10_000


def rejects(band: EffectBand, hypothesis: str) -> bool:
    """Whether no function that obeys the hypothesis fits in the band, on its exact knots."""
    a = band.knots
    a = a[a > TOLERANCE]  # every quantile function starts at the bottom of the support
    floor, ceiling, slack = band.lower(a).max(), band.upper(a).min(), band.resolution
    if hypothesis == "nonpositive":
        return bool(floor > slack)
    if hypothesis == "nonnegative":
        return bool(ceiling < -slack)
    if hypothesis == "zero":
        if floor > slack or ceiling < -slack:
            return True
        one_support = band.first.support is band.second.support  # then no hole can hide zero
        return not one_support and not _fits_a_constant(band, a, 0, 0)
    return bool(floor > ceiling + slack) or not _fits_a_constant(band, a, floor, ceiling)


def _fits_a_constant(band: EffectBand, a: Array, floor: float, ceiling: float) -> bool:
    """Whether a value from `floor` to `ceiling` avoids the holes of every set."""
    if band.is_consecutive:
        return True
    slack, common = band.resolution, None
    for members in band.sets(a[band.set_size(a) <= LARGEST_SET]):
        if common is None:
            common = members[(members >= floor - slack) & (members <= ceiling + slack)]
        common = common[near(common, members, slack)]
        if not common.size:
            return False
    return True


def p_value(rejects_at: Callable[[float], bool], level: float, draws: int) -> float:
    """The smallest significance level that rejects, by bisection, and at least 1 / (draws + 1)."""
    least = 1 / (draws + 1)
    accepted, rejected = (least, 1 - level) if rejects_at(level) else (1 - level, 1.0)
    if rejects_at(1 - accepted):
        return accepted
    if not rejects_at(1 - rejected):
        return rejected
    while rejected - accepted > least / 100:
        middle = (accepted + rejected) / 2
        accepted, rejected = (accepted, middle) if rejects_at(1 - middle) else (middle, rejected)
    return rejected


def hypothesis_table(problem: Problem, level: float) -> pd.DataFrame:
    """Each hypothesis on each effect: the decision at `level`, and the p-value."""

    @cache
    def band_at(name: str, level: float) -> EffectBand:
        return joint_bands(problem, level, only=[name]).effects[name]

    def rejects_at(name: str, hypothesis: str, level: float) -> bool:
        try:
            return rejects(band_at(name, level), hypothesis)
        except EmptyBandError:
            return True

    rows = []
    for name in problem.contrasts:
        for hypothesis in HYPOTHESES:
            decide = partial(rejects_at, name, hypothesis)
            p = p_value(decide, level, np.shape(problem.spread.maxima)[-1])
            rows.append((name, hypothesis, decide(level), p))
    return pd.DataFrame(rows, columns=COLUMNS)
