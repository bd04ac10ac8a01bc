"""A distribution as shares of the bins that the thresholds make, and what follows from those.

Bin j holds the values above threshold j - 1 and up to threshold j, and one more bin holds those
above the last. Where a bin is rough, an average or a comparison is known only between two bounds.
A `side` chooses: -1 for the lower bound, 1 for the upper, 0 for the estimate.

Leading axes of a distribution function are a batch. It need not be nondecreasing, nor lie between
0 and 1: the mean of a difference-in-differences is that of its raw estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from dqlib.bands.precision import NEGLIGIBLE
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.bands.support import Support

Range = tuple[float, float]
WHOLE = (0.0, 1.0)
#: A bin is fine if its share is at most this over the square root of the effective sample size.
#: What the values' places within such bins add to an estimate is far below its standard error.
FINE = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Bins:
    """The least and the most that a value in each bin can be. The outer two may be infinite."""

    thresholds: Array
    bottoms: Array
    tops: Array
    centres: Array  # the finite value that stands for each bin in an estimate
    is_empty: Array  # no value can lie there
    is_open: Array  # no centre can stand for its values: it has no end, or lies past the estimate
    is_coarse: Array  # it holds so large a share that the places of its values matter

    @classmethod
    def of(
        cls,
        thresholds: Array,
        cdf: Array,
        support: Support,
        sample_values: Array | None,
        size: float = np.inf,
    ) -> "Bins":
        """`cdf` is NaN from where it is not identified; the bins then stop there.

        An estimator that reweights a sample puts shares on the `sample_values` alone. `size` is
        the effective sample size.
        """
        known = np.isfinite(cdf)
        grid = thresholds[known]
        held = support
        if sample_values is not None:
            held = Support(sample_values[0], sample_values[-1], sample_values)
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
        is_open = np.isinf(bottoms) | np.isinf(tops)
        is_open[-1] |= is_cut_short

        centres = _centres(grid, bottoms, tops, sample_values)
        if is_cut_short:
            centres[-1] = bottoms[-1] if np.isfinite(bottoms[-1]) else last
        return cls(
            thresholds=grid,
            bottoms=bottoms,
            tops=tops,
            centres=centres,
            is_empty=is_empty,
            is_open=is_open,
            is_coarse=np.abs(bin_shares(cdf[known])) > FINE / np.sqrt(size),
        )

    @property
    def is_single(self) -> Array:
        """Which bins hold exactly one value."""
        return np.asarray((self.bottoms == self.tops) & ~self.is_empty & ~self.is_open)

    @property
    def is_rough(self) -> Array:
        """The bins for which an interval must allow the worst case."""
        return np.asarray(self.is_open | (self.is_coarse & (self.bottoms < self.tops)))

    def capped(self, cap: float) -> "Bins":
        """The bins of the outcome, had it been cut off at `cap`."""
        return replace(
            self,
            bottoms=np.minimum(self.bottoms, cap),
            tops=np.minimum(self.tops, cap),
            centres=np.minimum(self.centres, cap),
            is_open=self.is_open & (self.bottoms < cap),
        )

    def average(self, cdf: Array, between: Range, side: int = 0) -> Array:
        """The mean of the quantile function over a range: an integral of `cdf`, clipped to it."""
        ends = self.tops if side > 0 else self.bottoms
        values = np.where(self.is_rough & (side != 0), ends, self.centres)
        is_unbounded = np.isinf(values)
        values[is_unbounded] = self.centres[is_unbounded]
        part = trimmed(cdf, between)
        mean = values[-1] - part @ np.diff(values)
        if not is_unbounded.any():
            return np.asarray(mean)
        return np.where(bin_shares(part) @ is_unbounded > TOLERANCE, side * np.inf, mean)

    def reaches_open_bin(self, cdf: Array, between: Range) -> bool:
        return bool(bin_shares(trimmed(cdf, between)) @ self.is_open > TOLERANCE)


def _centres(grid: Array, bottoms: Array, tops: Array, sample_values: Array | None) -> Array:
    """The mean of the sample's values in each bin; or else its midpoint, or its finite end."""
    ends = np.array([bottoms, tops])
    centres = np.nan_to_num(np.where(np.isinf(ends), ends[::-1], ends), posinf=0, neginf=0)
    centres = centres.mean(axis=0)
    if sample_values is not None:
        place = np.searchsorted(grid, sample_values)
        counts = np.bincount(place, minlength=len(centres))
        totals = np.bincount(place, sample_values, len(centres))
        np.divide(totals, counts, out=centres, where=counts > 0)
    return np.asarray(centres)


def bin_shares(cdf: Array, start: float = 0, end: float = 1) -> Array:
    return np.diff(cdf, axis=-1, prepend=start, append=end)


def trimmed(cdf: Array, between: Range) -> Array:
    """The distribution function of the part that lies between two quantiles."""
    low, high = between
    if between == WHOLE:
        return cdf
    clipped = np.clip(cdf, low if low > 0 else -np.inf, high if high < 1 else np.inf)
    return np.asarray((clipped - low) / (high - low))


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("...t,...t->...", first, second))


def superiority(f: Array, g: Array) -> Array:
    """P(A > B) + P(A = B) / 2 for independent A and B, whose values in one bin count as ties.

    The sum of A's shares times B's mid-distribution function telescopes to this.
    """
    crossed = _dot(f[..., 1:], g[..., :-1]) - _dot(f[..., :-1], g[..., 1:])
    return np.asarray((1 + crossed + g[..., -1] - f[..., -1]) / 2)


def undecided_pairs(first: Bins, second: Bins, f: Array, g: Array) -> Array:
    """The chance that A and B fall in one rough bin, where nothing shows which is higher."""
    count = f.shape[-1] + 1
    is_rough = first.is_rough[:count] | second.is_rough[:count]
    is_rough &= ~first.is_empty[:count] & ~second.is_empty[:count]
    is_rough[-1] |= len(first.thresholds) != len(second.thresholds)
    return np.asarray(np.abs(bin_shares(f) * bin_shares(g)) @ is_rough)


def spread(f: Array, g: Array) -> Array:
    """How much farther A lies from the middle than B, in squared ranks among both (Mood 1954)."""
    both = f + g
    start = np.zeros_like(both[..., :1])
    both = np.concatenate([start, both, start + 2], axis=-1)
    scores = (both[..., 1:] + both[..., :-1] - 2) ** 2  # 16 x (mid-rank - 1/2) squared
    return np.asarray(_dot(g - f, np.diff(scores, axis=-1)) / 16)
