"""A user's function as an `Estimator`, and the trials that show what kind of function it is."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands.steps import Array, frozen
from dqlib.errors import InputError, listing, native
from dqlib.estimators.curves import checked_cdfs, like_estimate
from dqlib.estimators.interface import HEAVY, Estimates, Estimator, Resampler
from dqlib.notes import Note
from dqlib.sample.rows import Sample
from dqlib.sample.thresholds import attained_by

Function = Callable[[pd.DataFrame, Array, Array], Mapping[Any, ArrayLike]]
Curves = Mapping[Any, Array]

#: The seconds that all draws must take for worker processes to pay.
SLOW = 4.0
#: A smaller change in a share is rounding.
STILL = 1e-10
#: Trials multiply the log weights' noise by these: as a draw does, and so little that it is linear.
LARGE, SMALL = 0.5, 0.02
#: A function may keep state, such as a model that it refits, so threads take turns.
TURNS = threading.RLock()


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnEstimator(Estimator):
    is_vectorised = False

    function: Function
    rows: pd.DataFrame
    weights: Array
    thresholds: Array
    highest: float  # outcome
    in_sample: Curves
    seconds: float = 0  # of one call
    unit: Array | None = None

    @classmethod
    def tried(
        cls, function: Any, data: pd.DataFrame, sample: Sample, thresholds: Array
    ) -> "OwnEstimator":
        """The estimator, with its estimate in the sample."""
        if not callable(function):
            raise InputError(
                "estimator must be a function estimator(data, weights, thresholds), not "
                f"{type(function).__name__}."
            )
        rows = data.iloc[sample.rows].copy()
        outcome = sample.frame.columns[0]
        if sample.scale.labels or rows[outcome].dtype.kind not in "biuf":
            rows[outcome] = sample.outcome
        untried = cls(
            function=function,
            rows=rows,
            weights=sample.weights,
            thresholds=thresholds,
            highest=sample.outcome.max(),
            in_sample={},
        )
        started = time.perf_counter()
        in_sample = untried.evaluate(sample.weights, thresholds, "the sample's weights")
        return replace(untried, in_sample=in_sample, seconds=time.perf_counter() - started)

    def under(self, thresholds: Array, resampling: Resampler) -> "OwnEstimator":
        """The estimator as `fit` runs it."""
        if not np.array_equal(thresholds, self.thresholds):
            raise InputError(
                f"The draws of {len(self.in_sample)} distributions at {len(self.thresholds):,} "
                f"thresholds are too many to keep. Give thresholds={len(thresholds) - 2}, or "
                "fewer draws."
            )
        return replace(self, unit=resampling.unit)

    def __call__(self, weights: Array) -> Estimates:
        draws = [self._draw(self.weights * column[self.unit]) for column in weights.T]
        return Estimates(
            {name: np.stack([each[name] for each in draws]) for name in self.in_sample}
        )

    def estimate(self, n_units: int) -> Estimates:
        return Estimates({name: values[None] for name, values in self.in_sample.items()})

    @property
    def work(self) -> float:
        return HEAVY * self.seconds / SLOW

    def _draw(self, weights: Array) -> Curves:
        drawn = self.evaluate(weights, self.thresholds, "the weights of a bootstrap draw")
        if set(drawn) != set(self.in_sample):
            raise InputError(
                f"The estimator gave the names {listing(self.in_sample)} for the sample, but "
                f"{listing(drawn)} for a bootstrap draw. They must always be the same."
            )
        return {name: like_estimate(drawn[name], self.in_sample[name]) for name in drawn}

    def evaluate(self, weights: Array, thresholds: Array, occasion: str) -> Curves:
        """Call the function with weights for the rows, and check what it returns."""
        try:
            with TURNS:
                curves = self.function(
                    self.rows.copy(deep=False), weights.copy(), thresholds.copy()
                )
        except Exception as error:  # it is the user's code, and can fail in any way
            raise InputError(
                f"The estimator raised {type(error).__name__} with {occasion}: {error}. It is "
                "called as estimator(data, weights, thresholds), with positive weights that need "
                "not be whole numbers."
            ) from error
        if not isinstance(curves, Mapping) or not curves:
            raise InputError(
                "The estimator must return a dict with an array for each name, as in "
                f"{{'treated': shares}}, but returned {repr(curves)[:60]}."
            )
        checked = {}
        for name, values in curves.items():
            what = f"With {occasion}, the estimator's {name!r}"
            array = checked_cdfs(values, what, thresholds, is_estimate=not self.in_sample)
            checked[native(name)] = frozen(array)
        return checked

    def _moves(self, size: float, rows: Array | bool = True) -> dict[Any, float]:
        """How far each distribution moves, if these `rows` get weights with so much noise."""
        noise = np.random.default_rng(0).standard_normal(len(self.weights))
        moved = self._draw(self.weights * np.exp(size * noise * rows))
        return {
            name: float(np.nanmax(np.abs(moved[name] - self.in_sample[name]))) for name in moved
        }

    def rows_behind(self, cells: list[Array]) -> dict[Any, Array]:
        """For each name, the rows of those `cells` whose weights move it."""
        moves = [self._moves(LARGE, rows) for rows in cells]
        behind = {
            name: [rows for rows, moved in zip(cells, moves, strict=True) if moved[name] > STILL]
            for name in self.in_sample
        }
        # A distribution with all its mass on one value stays put under any weights.
        could_move = [name for name, f in self.in_sample.items() if np.nanmax(f * (1 - f)) > STILL]
        if deaf := [name for name in could_move if not behind[name]]:
            raise InputError(
                f"The estimator ignores its weights: {listing(deaf)} stayed the same under other "
                "ones, so the bands would have no width. Use the argument weights in every mean "
                "and every fit, as in np.average(..., weights=weights)."
            )
        return {name: np.any(rows or cells, axis=0) for name, rows in behind.items()}

    def attained(self) -> float:
        """As in `Observed`. If the thresholds end below the highest outcome, it is tried there."""
        if self.thresholds[-1] >= self.highest:
            return attained_by(self.in_sample.values())
        try:
            further = np.append(self.thresholds, self.highest)
            return attained_by(self.evaluate(self.weights, further, "one more threshold").values())
        except InputError:  # it is written for these thresholds alone
            return attained_by(self.in_sample.values())

    def doubts(self, *, must_be_smooth: bool) -> Iterator[Note]:
        """Signs that the bootstrap does not suit the function."""
        if random := [name for name, move in self._moves(0).items() if move > 1e-4]:
            yield Note(
                "random-estimator",
                f"The estimator gave other values of {listing(random)} for the same weights, so "
                "the draws mix its own noise with the sampling error. Fix its random seed.",
            )
        elif must_be_smooth:
            large, small = self._moves(LARGE), self._moves(SMALL)
            slopes = {n: (small[n] / SMALL) / (large[n] / LARGE) for n in large if large[n] > STILL}
            if rough := [name for name, ratio in slopes.items() if not 1 / 4 < ratio < 4]:
                yield Note(
                    "rough-estimator",
                    f"The estimate of {listing(rough)} does not move smoothly with the weights. "
                    "The jackknife, strata and replicate weights magnify small changes, so the "
                    "bands are wrong. Do not round the weights, or choose rows by them.",
                )
