"""The sample of a discontinuity design: the rows within the bandwidth, on their two sides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from dqlib.analysis.call import Call
from dqlib.bands.steps import TOLERANCE, Array, left_inverse
from dqlib.bands.support import is_whole
from dqlib.errors import InputError, Note, digits
from dqlib.estimators.local_quadratic import TERMS, Window
from dqlib.record import Profile
from dqlib.sample import columns
from dqlib.sample.rows import Sample, build_sample, is_missing

#: With fewer distinct values on a side, the result rests on the quadratic's being exact.
FEW_VALUES = 10
#: In the picture: the bins on each side, and the points of a fitted curve.
BINS, POINTS = 10, 25
#: A score that is this near the cutoff, in proportion, is at it: 0.1 + 0.2 is 0.3.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbourhood:
    sample: Sample
    cutoff: float
    bandwidth: float
    distance: Array  # of each row from the cutoff, with its sign and in bandwidths
    window: Window
    warnings: Sequence[Note]
    remarks: Sequence[Note]

    @classmethod
    def of(cls, call: Call) -> "Neighbourhood":
        """The rows outside are left out as a subset's are, and so stay in a survey's design."""
        typed, bandwidth = _number(call, "cutoff"), _number(call, "bandwidth")
        if bandwidth <= 0:
            raise InputError(f"bandwidth={bandwidth:g} must be a distance above zero.")
        roles = [] if call["treatment"] is None else ["treatment"]
        request = call.request(*roles, numbers=["running"])
        column = columns.find(request.data, call["running"], "running")
        is_known = ~is_missing(column.to_frame()).to_numpy()[:, 0]
        scores = np.full(len(column), np.nan)
        scores[is_known] = columns.as_numbers(column[is_known], "running column")
        cutoff = _as_stored(typed, scores[is_known])
        is_tied = np.abs(scores - cutoff) <= ROUNDING * abs(cutoff)
        distance = np.where(is_tied, 0, scores - cutoff) / bandwidth
        is_outside = np.abs(distance) > 1 - TOLERANCE
        sides = f"{column.name} < {typed:.10g}", f"{column.name} ≥ {typed:.10g}"

        # A wrong cutoff would leave no sample, so the table is checked before its sample is.
        _check_sides(distance[is_known & ~is_outside], sides, call, scores[is_known])
        sample = build_sample(request, left_out={"outside the bandwidth": is_outside})
        distance = distance[sample.rows]
        distinct = _check_sides(distance, sides, call, scores[is_known])
        window = Window.of(distance, sample.weights)
        cells = {name: window.side == side for side, name in enumerate(sides)}
        return cls(
            sample=replace(sample, cells=cells, influence=window.influence()),
            cutoff=cutoff,
            bandwidth=bandwidth,
            distance=distance,
            window=window,
            warnings=list(_few_values(distinct)),
            remarks=list(_ties(sample.count(distance == 0), typed)),
        )

    def profile(self) -> Profile:
        """The shares at or below the outcome's quartiles, and the share treated, by score."""
        sample, scale = self.sample, self.sample.scale
        values, position = sample.distinct
        cumulated = np.bincount(position, sample.weights).cumsum() / sample.weights.sum()
        quartiles = left_inverse(values, cumulated, np.array([0.25, 0.5, 0.75]))
        shown = values[:-1] if len(values) <= 4 else np.unique(np.minimum(quartiles, values[-2]))
        names = [scale.label(value) if scale.labels else digits(value) for value in shown]
        shares = {
            name: self._along(sample.outcome <= value)
            for name, value in zip(names, shown, strict=True)
        }
        taken = sample.groups.get("treatment")
        scores = self.cutoff + self.bandwidth * self._in_bins(self.distance)
        reach = np.array([self.distance.min(), 0, self.distance.max()])
        return Profile(
            ends=(self.cutoff + self.bandwidth * reach).tolist(),
            scores=scores.tolist(),
            shares=shares,
            treated=self._along(taken.codes == 1) if taken else None,
        )

    @cached_property
    def _bin(self) -> Array:
        """Of each row, among those that hold any. No bin straddles the cutoff."""
        below, above = -self.distance.min(), self.distance.max()
        position = self.distance / np.where(self.window.side, above, below)
        number = np.minimum(np.floor(BINS * position), BINS - 1).astype(int) + BINS
        return np.asarray((np.bincount(number) > 0).cumsum()[number] - 1)

    def _in_bins(self, values: Array) -> Array:
        weights = self.sample.weights
        return np.asarray(
            np.bincount(self._bin, weights * values) / np.bincount(self._bin, weights)
        )

    def _along(self, event: Array) -> list[list[float]]:
        below = np.linspace(self.distance.min(), 0, POINTS)
        above = np.linspace(0, self.distance.max(), POINTS)
        return [self._in_bins(event).tolist(), *self.window.curves(event, [below, above]).tolist()]


def _number(call: Call, name: str) -> float:
    value: Any = call[name]
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name}={value!r} must be one number, in the units of running.")
    return float(value)


def _as_stored(cutoff: float, scores: Array) -> float:
    """In single precision if the scores are, as Stata's often are: there 0.7 is 0.69999999."""
    with np.errstate(over="ignore"):
        is_single = np.array_equal(scores, scores.astype(np.float32))
        return float(np.float32(cutoff)) if is_single and not is_whole(scores) else cutoff


def _check_sides(
    distance: Array, sides: tuple[str, str], call: Call, scores: Array
) -> dict[str, int]:
    """The number of distinct scores on each side, which must be enough for a quadratic."""
    values = np.unique(distance)
    distinct = dict(zip(sides, np.bincount(values >= 0, minlength=2).tolist(), strict=True))
    for side, count in distinct.items():
        if count < TERMS:
            span = f"runs from {scores.min():g} to {scores.max():g}" if scores.size else "is empty"
            raise InputError(
                f"A quadratic needs {TERMS} distinct values on each side of the cutoff, but "
                f"within bandwidth={call['bandwidth']:g} the rows with {side} have {count}. The "
                f"column {span}. Check the cutoff, or widen the bandwidth."
            )
    return distinct


def _few_values(distinct: dict[str, int]) -> Iterator[Note]:
    side = min(distinct, key=distinct.__getitem__)
    if distinct[side] < FEW_VALUES:
        yield Note(
            "few-values",
            f"Within the bandwidth, the rows with {side} have only {distinct[side]} distinct "
            "values of the running variable. So the result rests on a quadratic's being right "
            "between them and the cutoff, and the bands do not allow for its being wrong. Use a "
            "finer measure if there is one, such as age in days.",
        )


def _ties(rows: int, cutoff: float) -> Iterator[Note]:
    if rows:
        yield Note(
            "at-the-cutoff",
            f"Rows exactly at the cutoff {cutoff:.10g} count as above it: {rows:,}. If the rule "
            "puts them below, set the cutoff between this value and the next.",
        )
