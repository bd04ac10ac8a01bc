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
#: Two estimates are paired if a gap between them keeps less than this share of their variances.
PAIRED = 0.7
#: The floor on that share is no higher. Independent estimates stay above it at every threshold,
#: even with the noise of the draws, and so are left alone.
HIGHEST_FLOOR = 0.5
#: The rows of the table of all pairs that are worked on at once, to stay in the processor's cache.
CHUNK = 64


@dataclass(frozen=True, kw_only=True)
class Information:
    """What the sample shows of a distribution's precision, and the draws do not."""

    df: float = np.inf  # the degrees of freedom of the standard errors
    effective: float = np.inf  # the equally weighted units that would be as informative
    #: The true variance over the draws', which few units make too small.
    small_sample_correction: float = 1.0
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

    In a paired sample, such as a panel, the gap's variance comes from the units that cross a
    threshold. Where none happens to, the draws show no variance at all. So the share of the two
    variances that pairing leaves has a floor, which all the thresholds set together.
    """

    first: Precision
    second: Precision
    quantile_range: tuple[float, float]
    #: Both are made of the same outcomes, as in a shift. Nothing crosses, so no floor is needed.
    same_outcomes: bool = False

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

    def _pooled_unshared(self, i: Array, j: Array) -> float:
        """What pairing leaves of the variance over all these pairs of thresholds."""
        a, b = self.first, self.second
        apart = np.sum(a.errors[i] ** 2 + b.errors[j] ** 2)
        return float(1 - 2 * self._covariances(i, j).sum() / apart) if apart else 1.0

    def _floor(self, pooled: float) -> float:
        """It is at least what one unit that crosses would leave."""
        if self.same_outcomes:
            return 0.0
        return min(max(pooled, 2 / self._smaller_size), HIGHEST_FLOOR)

    @cached_property
    def _same_threshold_pooled(self) -> float:
        return self._pooled_unshared(self.deciding, self.deciding)

    @property
    def least_unshared(self) -> float:
        """The floor where both functions are taken at the same threshold."""
        return self._floor(self._same_threshold_pooled)

    @property
    def is_paired(self) -> bool:
        """Whether the two sides are other outcomes of the same units, and so move together."""
        return not self.same_outcomes and self._same_threshold_pooled < PAIRED

    @property
    def _smaller_size(self) -> float:
        return min(self.first.typical_size, self.second.typical_size)

    def _unshared(self, i: Array, j: Array, covariance: Array, floor: float) -> Array:
        """The gap's variance, over the sum of the two functions' variances."""
        apart = self.first.errors[i] ** 2 + self.second.errors[j] ** 2
        return np.asarray(np.maximum(1 - 2 * covariance / np.maximum(apart, TOLERANCE**2), floor))

    def _variance(self, i: Array, j: Array, unshared: Array, move: Array) -> Array:
        """The gap's variance, were the true gap the estimated one plus `move`."""
        # A small group's share of a tail is skewed. The likelihood ratio allows for that, and in
        # effect takes the variance at two thirds of the move.
        own = np.maximum(self._own_variances(i, j, move), self._own_variances(i, j, move * 2 / 3))
        if not self.is_paired:
            return np.asarray(own * unshared)
        # Were the gap other than estimated, as many more units would be expected to cross.
        crossing = np.abs(move) * (1 - np.minimum(np.abs(move), 0.5)) / self._smaller_size
        return np.asarray(np.maximum(own * unshared, crossing * (1 - unshared)))

    def _own_variances(self, i: Array, j: Array, move: Array) -> Array:
        a = self.first.estimate[i] + self._first_share * move
        b = self.second.estimate[j] - (1 - self._first_share) * move
        return np.asarray(self.first.variance(a, i) + self.second.variance(b, j))

    def _t(self, i: Array, j: Array, unshared: Array) -> Array:
        """The t-statistic of "the two are equal", with the variance at their pooled value."""
        gap = self.first.estimate[i] - self.second.estimate[j]
        errors = np.sqrt(self._variance(i, j, unshared, -gap))
        counts = self.decides(i, j) & (np.abs(gap) > NEGLIGIBLE)
        return np.asarray(counts * gap / np.maximum(errors, TOLERANCE**2))

    def _maxima(self, i: Array, j: Array, floor: float) -> Array:
        """The draws' largest t-statistics over some pairs, upward and downward."""
        noise = self.first.noise(i) - self.second.noise(j)
        least = floor * (self.first.errors[i] ** 2 + self.second.errors[j] ** 2)
        errors = np.sqrt(np.maximum(noise.var(axis=1, ddof=1), least))
        return largest_t(noise, errors * (errors > NEGLIGIBLE))

    def _covariances(self, i: Array, j: Array) -> Array:
        a, b = self.first.deviations[i], self.second.deviations[j]
        return np.asarray(np.einsum("tb,tb->t", a, b) / (a.shape[1] - 1))

    @cached_property
    def _every(self) -> Array:
        return np.arange(len(self.first.estimate))

    @cached_property
    def _same_threshold_unshared(self) -> Array:
        covariance = self._covariances(self._every, self._every)
        return self._unshared(self._every, self._every, covariance, self.least_unshared)

    @cached_property
    def deciding(self) -> Array:
        """The thresholds at which either function lies in the range, or the two straddle it."""
        return np.flatnonzero(self.decides(self._every, self._every)[1:-1]) + 1

    @cached_property
    def same_threshold_t(self) -> Array:
        return self._t(self._every, self._every, self._same_threshold_unshared)

    @cached_property
    def same_threshold_maxima(self) -> Array:
        return self._maxima(self.deciding, self.deciding, self.least_unshared)

    def score_band(self, critical_value: float) -> tuple[Array, Array]:
        """The true gaps at each threshold that `critical_value` does not reject."""
        every, unshared = self._every, self._same_threshold_unshared
        gap = self.first.estimate - self.second.estimate
        down, up = score_reach(
            lambda move: self._variance(every, every, unshared, move),
            t_critical_value(critical_value, self.df),
        )
        return np.maximum(gap - down, -1), np.minimum(gap + up, 1)

    def score_interval(self, at: int, bound: float) -> tuple[Array, Array]:
        """At one threshold, the true gaps from which the estimate is within `bound` errors.

        Unlike a band it has no caution to spare, so it also tries the likeliest two shares with
        each gap (Miettinen and Nurminen 1985). They matter where a group has next to no events.
        """
        i = np.array([at])
        a, b = self.first.estimate[i], self.second.estimate[i]
        unshared = self._same_threshold_unshared[i]

        def variance(move: Array) -> Array:
            gap = np.clip(a - b + move, -1, 1)
            first = _likeliest_share(a, b, gap, weight=self._first_share)
            own = self.first.variance(first, i) + self.second.variance(first - gap, i)
            return np.asarray(np.maximum(self._variance(i, i, unshared, move), own * unshared))

        down, up = score_reach(variance, bound)
        return np.maximum(a - b - down, -1), np.minimum(a - b + up, 1)

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        """The pairs that can be ties: neighbours in the merged order of the two functions."""
        size = len(self._every)
        order = np.argsort(np.append(self.first.estimate, self.second.estimate), kind="stable")
        pairs = np.sort([order[:-1], order[1:]], axis=0)
        i, j = pairs[:, (pairs[0] < size) & (pairs[1] >= size)] - [[0], [size]]
        inner = (np.minimum(i, j) > 0) & (np.maximum(i, j) < size - 1)
        keep = inner & self.decides(i, j)
        return i[keep], j[keep]

    @cached_property
    def _least_unshared_in_ties(self) -> float:
        return self._floor(self._pooled_unshared(*self._neighbours))

    @cached_property
    def neighbour_maxima(self) -> Array:
        """The two-sided maxima over the pairs that can be ties."""
        return np.asarray(self._maxima(*self._neighbours, self._least_unshared_in_ties).max(axis=0))

    def every_pair_t(self) -> Array:
        """The t-statistic of each pair, as a table. It can be large, so it is not kept."""
        a, b = self.first.deviations, self.second.deviations
        table = np.empty((len(a), len(b)), dtype=np.float32)
        for start in range(0, len(a), CHUNK):
            rows = self._every[start : start + CHUNK]
            covariance = a[rows] @ b.T / (a.shape[1] - 1)
            pairs = rows[:, None], self._every
            unshared = self._unshared(*pairs, covariance, self._least_unshared_in_ties)
            table[rows] = self._t(*pairs, unshared)
        return table


def _likeliest_share(a: Array, b: Array, gap: Array, *, weight: float) -> Array:
    """The first share's likeliest value if it exceeds the second by `gap`, given estimates a and b.

    `weight` is the second one's part of the sample. The likelihood equation is a cubic, and this is
    its middle root (Farrington and Manning 1990).
    """
    pooled = (1 - weight) * a + weight * b
    centre = (1 + pooled + gap * (2 - weight)) / 3
    linear = gap**2 * (1 - weight) + gap * (2 * a * (1 - weight) + 1) + pooled
    constant = -a * gap * (1 + gap) * (1 - weight)
    radius = np.sqrt(np.maximum(centre**2 - linear / 3, TOLERANCE**2))
    cosine = (centre**3 - centre * linear / 2 - constant / 2) / radius**3
    return np.asarray(centre + 2 * radius * np.cos((np.arccos(cosine.clip(-1, 1)) - 2 * np.pi) / 3))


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
