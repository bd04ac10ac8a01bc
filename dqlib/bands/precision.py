"""How precise a distribution function is, and a gap between two: variances at the true value.

The paper's band is the estimate plus or minus c standard errors. In a tail that collapses: a
sample with too few rows there also has too small a standard error. A score interval (Wilson's,
for a proportion) asks instead which true values would make the estimate unsurprising.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from dqlib.bands.steps import TOLERANCE, Array

#: The middle of a distribution, where its standard errors are to be trusted.
MIDDLE = (0.1, 0.9)
#: A threshold's effective size may pass the typical one by this factor; and by more, in
#: proportion, once its tail holds over `WELL_FILLED` effective rows.
MOST_GAIN, WELL_FILLED = 1.25, 30
#: A tail whose rows are so heavy that it is this much less precise gets a size of its own.
HEAVY_TAIL = 1.5
#: Halvings of an interval of length one, after which it is shorter than `TOLERANCE`.
HALVINGS = 31
#: A smaller gap is the solver's rounding, and counts as none.
NEGLIGIBLE = 1e-6
#: The rows of the table of all pairs that are worked on at once, to stay in the processor's cache.
CHUNK = 64


@dataclass(frozen=True, kw_only=True)
class Information:
    """What the sample shows of a distribution's precision, and the draws do not."""

    df: float = np.inf  # the degrees of freedom of the standard errors
    effective: float = np.inf  # the equally weighted units that would be as informative
    shortfall: float = 1.0  # the true variance over the draws', which few units make too small
    #: The rows that the sample would have, were each as heavy as its lowest, or its highest.
    tail_rows: tuple[float, float] = (np.inf, np.inf)
    #: At each threshold, a variance that no draw shows. Where censoring leaves few rows, that is
    #: the square of the step which one more event would make.
    unseen: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Precision:
    """One estimated distribution function, with two ends added: 0 below the sample, 1 at its top.

    If the true value at a threshold is p, the estimate's variance is p (1 - p) / size + excess.
    """

    estimate: Array  # clipped to [0, 1]
    deviations: Array  # (threshold, draw): the draws, centred on their mean
    offsets: Array  # of that mean from the estimate
    errors: Array  # the draws' standard deviations
    typical_size: float  # the independent rows that would be as precise in the middle
    sizes: Array
    excess: Array  # what is not a proportion's: a complier's variance does not vanish at 0
    unseen: Array  # the part of the excess that the draws do not show
    identified: Array
    df: float  # the degrees of freedom of the errors

    @classmethod
    def of(
        cls,
        estimate: Array,
        draws: Array,
        information: Information,
        identified: Array | bool = True,
    ) -> "Precision":
        mean = draws.mean(axis=0)
        deviations = np.pad((draws - mean).T, [(1, 1), (0, 0)])
        variances = np.einsum("tb,tb->t", deviations, deviations) / (len(draws) - 1)
        variances[variances < TOLERANCE**2] = 0
        cdf = np.concatenate([[0], np.clip(estimate, 0, 1), [1]])
        spread = cdf * (1 - cdf)
        known = (variances > 0) & (spread > TOLERANCE)
        own_sizes = np.divide(spread, variances, out=np.zeros_like(cdf), where=known)
        typical = _typical_size(cdf[known], own_sizes[known], otherwise=information.effective)
        expected = _expected_sizes(cdf, typical, information.tail_rows)
        in_tail = expected * np.maximum(np.minimum(cdf, 1 - cdf), TOLERANCE)
        most = expected * MOST_GAIN * np.maximum(1, in_tail / WELL_FILLED)
        sizes = np.clip(own_sizes, expected, most)
        unseen = np.pad(information.unseen or np.zeros_like(estimate), 1)
        return cls(
            estimate=cdf,
            deviations=deviations,
            offsets=np.pad(mean - estimate, 1),
            errors=np.sqrt(variances),
            typical_size=typical,
            sizes=sizes,
            excess=np.maximum(variances - spread / sizes, 0) + unseen,
            unseen=unseen,
            identified=np.pad(np.broadcast_to(identified, len(estimate)), 1, constant_values=True),
            df=information.df,
        )

    def variance(self, truth: Array, at: Array | slice = slice(None)) -> Array:
        """The variance at the thresholds `at`, were the true values there `truth`."""
        return np.asarray(np.maximum(truth * (1 - truth), 0) / self.sizes[at] + self.excess[at])

    def noise(self, at: Array) -> Array:
        """Each draw's distance from the estimate, at some thresholds."""
        return np.asarray(self.deviations[at] + self.offsets[at, None])

    def score_band(self, critical_value: float) -> tuple[Array, Array]:
        """The true values from which the estimate is within `critical_value` standard errors."""
        down, up = score_reach(
            lambda move: self.variance(self.estimate + move),
            t_critical_value(critical_value, self.df),
        )
        return np.maximum(self.estimate - down, 0), np.minimum(self.estimate + up, 1)


def _typical_size(cdf: Array, sizes: Array, otherwise: float) -> float:
    middle = (cdf > MIDDLE[0]) & (cdf < MIDDLE[1])
    if middle.any():
        return float(np.median(sizes[middle]))
    return float(sizes[np.argmin(np.abs(cdf - 0.5))]) if sizes.size else otherwise


def _expected_sizes(cdf: Array, typical: float, tail_rows: tuple[float, float]) -> Array:
    """The typical size, but in a tail that was sampled thinly and weighted up."""
    low, high = (rows if rows * HEAVY_TAIL < typical else typical for rows in tail_rows)
    return np.select([cdf <= MIDDLE[0], cdf >= MIDDLE[1]], [low, high], typical)


@dataclass(frozen=True, eq=False)
class Gap:
    """The gap F_a(s) - F_b(t) between two distribution functions, in its own standard errors.

    With s = t it tests "no effect" and dominance. Over all s and t it says which quantiles of the
    two can belong together, which shortens the effect's band and tests a constant effect.
    Thresholds go by their position in a `Precision`, which has one more at each end.
    """

    first: Precision
    second: Precision
    quantile_range: tuple[float, float]

    @property
    def df(self) -> float:
        return min(self.first.df, self.second.df)

    @cached_property
    def _first_share(self) -> float:
        """The part of a gap put down to the first function: the less precise it is, the more."""
        sizes = np.minimum([self.first.typical_size, self.second.typical_size], 1 / TOLERANCE**2)
        return float(sizes[1] / sizes.sum())

    def decides(self, i: Array, j: Array) -> Array:
        """Whether a probability in the range lies between F_a at `i` and F_b at `j`."""
        a, b = self.first.estimate[i], self.second.estimate[j]
        low, high = self.quantile_range
        reaches = (a >= low - TOLERANCE) | (b >= low - TOLERANCE)
        identified = self.first.identified[i] & self.second.identified[j]
        return np.asarray(identified & reaches & ((a < high - TOLERANCE) | (b < high - TOLERANCE)))

    def _variance(self, i: Array, j: Array, covariance: Array, move: Array) -> Array:
        """The gap's variance, were the true gap the estimated one plus `move`."""
        a, b = self.first, self.second
        apart = a.errors[i] ** 2 + b.errors[j] ** 2
        shared = 2 * covariance / np.maximum(apart, TOLERANCE**2)
        # A small group's share of a tail is skewed. The likelihood ratio allows for that, and in
        # effect takes the variance at two thirds of the move.
        own = np.maximum(self._own_variances(i, j, move), self._own_variances(i, j, move * 2 / 3))
        return np.asarray(own * np.maximum(1 - shared, 0))

    def _own_variances(self, i: Array, j: Array, move: Array) -> Array:
        a = self.first.estimate[i] + self._first_share * move
        b = self.second.estimate[j] - (1 - self._first_share) * move
        return np.asarray(self.first.variance(a, i) + self.second.variance(b, j))

    def _t(self, i: Array, j: Array, covariance: Array) -> Array:
        """The t-statistic of "the two are equal", with the variance at their pooled value."""
        gap = self.first.estimate[i] - self.second.estimate[j]
        errors = np.sqrt(self._variance(i, j, covariance, -gap))
        counts = self.decides(i, j) & (np.abs(gap) > NEGLIGIBLE)
        return np.asarray(counts * gap / np.maximum(errors, TOLERANCE**2))

    def _maxima(self, i: Array, j: Array) -> Array:
        """The draws' largest t-statistics over some pairs, upward and downward."""
        noise = self.first.noise(i) - self.second.noise(j)
        errors = noise.std(axis=1, ddof=1)
        return largest_t(noise, errors * (errors > NEGLIGIBLE))

    @cached_property
    def _every(self) -> Array:
        return np.arange(len(self.first.estimate))

    @cached_property
    def _covariance(self) -> Array:
        a, b = self.first.deviations, self.second.deviations
        return np.asarray(np.einsum("tb,tb->t", a, b) / (a.shape[1] - 1))

    @cached_property
    def deciding(self) -> Array:
        """The thresholds at which either function lies in the range, or the two straddle it."""
        return np.flatnonzero(self.decides(self._every, self._every)[1:-1]) + 1

    @cached_property
    def same_threshold_t(self) -> Array:
        return self._t(self._every, self._every, self._covariance)

    @cached_property
    def same_threshold_maxima(self) -> Array:
        return self._maxima(self.deciding, self.deciding)

    def score_band(self, critical_value: float) -> tuple[Array, Array]:
        """The true gaps at each threshold that `critical_value` does not reject."""
        gap = self.first.estimate - self.second.estimate
        down, up = score_reach(
            lambda move: self._variance(self._every, self._every, self._covariance, move),
            t_critical_value(critical_value, self.df),
        )
        return np.maximum(gap - down, -1), np.minimum(gap + up, 1)

    @cached_property
    def neighbour_maxima(self) -> Array:
        """The two-sided maxima over the pairs that can be ties: neighbours in the merged order."""
        size = len(self._every)
        order = np.argsort(np.append(self.first.estimate, self.second.estimate), kind="stable")
        pairs = np.sort([order[:-1], order[1:]], axis=0)
        i, j = pairs[:, (pairs[0] < size) & (pairs[1] >= size)] - [[0], [size]]
        inner = (np.minimum(i, j) > 0) & (np.maximum(i, j) < size - 1)
        keep = inner & self.decides(i, j)
        return np.asarray(self._maxima(i[keep], j[keep]).max(axis=0))

    def every_pair_t(self) -> Array:
        """The t-statistic of each pair, as a table. It can be large, so it is not kept."""
        a, b = self.first.deviations, self.second.deviations
        table = np.empty((len(a), len(b)), dtype=np.float32)
        for start in range(0, len(a), CHUNK):
            rows = self._every[start : start + CHUNK]
            covariance = a[rows] @ b.T / (a.shape[1] - 1)
            table[rows] = self._t(rows[:, None], self._every, covariance)
        return table


def score_reach(variance: Callable[[Array], Array], critical_value: float) -> Array:
    """How far down and up a move can go and stay within `critical_value` of its own errors."""
    direction = np.array([[-1.0], [1.0]])
    reach = np.zeros_like(direction)
    for step in 0.5 ** np.arange(HALVINGS):
        trial = reach + step
        is_within = trial**2 <= critical_value**2 * variance(direction * trial)
        reach = np.where(is_within, trial, reach)
    return reach


def monte_carlo_critical_value(maxima: Array, level: float) -> float:
    """The critical value that one more draw exceeds with probability at most 1 - level."""
    return float(np.sort(maxima)[int(np.ceil(level * (len(maxima) + 1) - TOLERANCE)) - 1])


def t_critical_value(critical_value: float, df: float) -> float:
    """The quantile of Student's t with the tail probability of a normal's `critical_value`."""
    if np.isinf(df) or np.isinf(critical_value):
        return critical_value
    return float(-special.stdtrit(df, special.ndtr(-critical_value)))


def largest_t(noise: Array, errors: Array) -> Array:
    """How far each draw's t-statistics reach upward and downward, as (2, draws)."""
    scale = np.divide(1, errors, out=np.zeros_like(errors), where=errors > TOLERANCE)
    t = noise * scale[:, None]
    return np.array([t.max(axis=0, initial=0), -t.min(axis=0, initial=0)])
