"""Reading a band aloud, and the few summaries of one that the notebooks quote."""

import itertools

import numpy as np
import pandas as pd

from dqlib.bands.band import ProbabilityBand
from dqlib.bands.steps import Array
from dqlib.errors import digits
from dqlib.result import Result


def stretches(band: ProbabilityBand, holds: Array) -> list[tuple[float, float]]:
    """The intervals of probabilities on which `holds`, given at `band.knots`, is true."""
    edges = np.diff(holds[1:].astype(int), prepend=0, append=0)
    return list(zip(band.knots[edges == 1], band.knots[edges == -1], strict=True))


def above_zero(band: ProbabilityBand) -> list[tuple[float, float]]:
    return stretches(band, band.lower(band.knots) > 0)


def below_zero(band: ProbabilityBand) -> list[tuple[float, float]]:
    return stretches(band, band.upper(band.knots) < 0)


def average(band: ProbabilityBand) -> float:
    """The estimate's exact mean over the quantile range: a trimmed mean, or a difference of two."""
    return float(np.average(band.estimate(band.knots[1:]), weights=np.diff(band.knots)))


def steps(band: ProbabilityBand) -> pd.DataFrame:
    """The whole band: a row for each stretch of probabilities on which it is constant."""
    rows, table = [], band.table(band.knots[1:]).assign(start=band.knots[:-1])
    for ends, run in itertools.groupby(
        table.itertuples(), lambda r: (r.estimate, r.lower, r.upper)
    ):
        pieces = list(run)
        rows.append((pieces[0].start, pieces[-1].probability, *ends))
    return pd.DataFrame(rows, columns=["above", "up to", "estimate", "lower", "upper"])


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _where(intervals: list[tuple[float, float]]) -> str:
    if len(intervals) > 5:
        share = sum(end - start for start, end in intervals)
        return (
            f"on {len(intervals)} stretches of probabilities between {intervals[0][0]:.2f} and "
            f"{intervals[-1][1]:.2f}, of length {share:.2f} in all"
        )
    return "at probabilities " + ", ".join(f"{start:.3f} to {end:.3f}" for start, end in intervals)


def in_words(fit: Result, effect: str | None = None) -> str:
    """What the band of an effect shows, or of each effect, or of the one quantile function."""
    if not fit.effects:
        return " ".join(_middle(fit, band) for band in fit.quantile.values())
    if effect is None:
        return " ".join(in_words(fit, name) for name in fit.effects)
    band, tests = fit.effects[effect], fit.tests().set_index(["effect", "hypothesis"]).loc[effect]
    estimate, (low, high) = band.estimate(band.knots[1:]), fit.quantile_range
    signs = {"above": above_zero(band), "below": below_zero(band)}
    sides = [f"{side} zero {_where(found)}" for side, found in signs.items() if found]
    p = {hypothesis: p_text(value) for hypothesis, value in tests["p_value"].items()}
    text = (
        f'Between probabilities {low:g} and {high:g}, the estimate of "{effect}" runs from '
        f"{digits(np.nanmin(estimate))} to {digits(np.nanmax(estimate))}. "
        f"Its {100 * fit.level:g}% band "
    )
    if not tests.at["zero", "reject"]:
        return text + (
            f"holds zero everywhere ({p['zero']}): the data do not show an effect, which is not "
            "to say that they show there is none."
        )
    text += f"lies {' and '.join(sides)}" if sides else "leaves out zero somewhere"
    text += f", so a zero effect is rejected ({p['zero']}). "
    if len(sides) == 1:
        text += f"Nowhere does it lie {'below' if signs['above'] else 'above'} zero. "
    verdict = "is rejected" if tests.at["constant", "reject"] else "cannot be rejected"
    return text + f"The same effect at every quantile {verdict} ({p['constant']})."


def _middle(fit: Result, band: ProbabilityBand) -> str:
    low, high = fit.quantile_range
    a = 0.5 if low <= 0.5 <= high else (low + high) / 2
    labels = band.scale.labels
    estimate, lower, upper = (
        labels[int(f(a))] if labels else digits(f(a))
        for f in (band.estimate, band.lower, band.upper)
    )
    return (
        f"The {a:g} quantile of {band.name} is {estimate}; the band there runs from {lower} to "
        f"{upper}. With {100 * fit.level:g}% confidence the band holds every quantile from "
        f"{low:g} to {high:g} at once."
    )
