"""A distribution as shares of the bins that the thresholds make, and what follows from those.

Bin j holds the values above threshold j - 1 and up to threshold j, and one more bin holds those
above the last. Where a bin can hold several values, an average or a comparison is known only
between two bounds. A `side` chooses: -1 for the lower bound, 1 for the upper, 0 for the middle.
"""

from dataclasses import dataclass

import numpy as np

from dqlib.bands.precision import NEGLIGIBLE
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.bands.support import Support

Range = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Bins:
    """The least and the most that a value in each bin can be. The outer two may be infinite."""

    thresholds: Array
    bottoms: Array
    tops: Array
    is_empty: Array  # no value can lie there
    is_cut_short: bool  # the estimate leaves a share above the thresholds, and not where it lies

    @classmethod
    def of(
        cls, thresholds: Array, cdf: Array, support: Support, sample_values: Array | None
    ) -> "Bins":
        """`cdf` is NaN from where it is not identified; the bins then stop there.

        An estimator that reweights a sample puts shares on the `sample_values` alone.
        """
        known = np.isfinite(cdf)
        grid = thresholds[known]
        held = support if sample_values is None else Support.of(sample_values)
        starts = np.append(held.low, held.above(grid))
        is_empty = (starts > np.append(grid, np.inf)) | (starts == np.inf)
        tops = held.upper_ends(grid)
        bottoms = np.minimum(held.lower_ends(grid), tops)

        last = grid.max(initial=-np.inf)
        has_rest = cdf[known].max(initial=0) < 1 - NEGLIGIBLE
        is_cut_short = has_rest and (not known.all() or is_empty[-1] or np.isinf(support.high))
        if is_cut_short:
            ceiling = support.limits[1]
            tops[-1] = ceiling if ceiling > last else np.inf
            bottoms[-1] = min(bottoms[-1], support.above(last))
            is_empty[-1] = False
        elif np.isinf(tops[-1]):
            tops[-1] = bottoms[-1]
        return cls(
            thresholds=grid,
            bottoms=bottoms,
            tops=tops,
            is_empty=is_empty,
            is_cut_short=bool(is_cut_short),
        )

    @property
    def is_single(self) -> Array:
        """Which bins hold exactly one value."""
        return np.asarray((self.bottoms == self.tops) & ~self.is_empty & ~self.is_open)

    @property
    def is_open(self) -> Array:
        """Which bins have no middle that could stand for their values."""
        is_open = np.isinf(self.bottoms) | np.isinf(self.tops)
        is_open[-1] |= self.is_cut_short
        return np.asarray(is_open)

    def average(self, cdf: Array, between: Range, side: int) -> Array:
        """The mean of the quantile function over a range. Leading axes of `cdf` are a batch.

        It is an integral of `cdf` clipped to the range, so a draw need not be nondecreasing. Nor
        is a draw clipped at 0 and 1, which would understate the variance of a mean.
        """
        low, high = between
        clipped = np.clip(cdf, low if low > 0 else -np.inf, high if high < 1 else np.inf)
        parts = bin_shares((clipped - low) / (high - low))
        ends = np.array([self.bottoms, self.tops])
        finite = np.where(np.isinf(ends), ends[::-1], ends)
        values = np.nan_to_num([1 - side, 1 + side] @ finite / 2, posinf=0, neginf=0)
        mean = np.clip(parts @ values, values[0], values[-1])
        if side == 0:
            return np.asarray(mean)
        is_unbounded = np.isinf(self.tops if side > 0 else self.bottoms)
        return np.where(parts @ is_unbounded > TOLERANCE, side * np.inf, mean)

    def reaches_open_bin(self, cdf: Array, between: Range) -> bool:
        parts = bin_shares(np.clip(cdf, *between), *between)
        return bool(parts @ self.is_open > TOLERANCE)


def bin_shares(cdf: Array, start: float = 0, end: float = 1) -> Array:
    return np.diff(cdf, axis=-1, prepend=start, append=end)


def superiority(first: Bins, second: Bins, f: Array, g: Array, side: int) -> Array:
    """P(A > B) + P(A = B) / 2 for independent A and B with the distribution functions f and g."""
    count = min(f.shape[-1], g.shape[-1])
    a, b = bin_shares(f[..., :count]), bin_shares(g[..., :count])
    is_tie = (first.tops[: count + 1] == second.tops[: count + 1]) & (
        first.is_single[: count + 1] & second.is_single[: count + 1]
    )
    is_tie[-1] &= f.shape[-1] == g.shape[-1]
    is_empty = first.is_empty[: count + 1] | second.is_empty[: count + 1]
    is_empty[-1] &= f.shape[-1] == g.shape[-1]
    wins_in_bin = np.where(is_tie | is_empty, 0.5, (1 + side) / 2)
    beaten = b.cumsum(axis=-1) - b * (1 - wins_in_bin)
    return np.asarray(np.clip(np.sum(a * beaten, axis=-1), 0, 1))
