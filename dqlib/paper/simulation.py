"""The simulation study of Appendix C, on the library's own band code, a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.algorithm import MaxT, check_level, critical_value
from dqlib.bands.effects import minkowski_difference
from dqlib.bands.steps import TOLERANCE, Array, count_below, left_inverse
from dqlib.bands.support import Support
from dqlib.errors import InputError, check_size, check_whole
from dqlib.limits import MAX_WORKING
from dqlib.monte_carlo import Block, means_and_errors, run_blocks
from dqlib.paper import rivals
from dqlib.paper.designs import Design

SIZES, LEVELS, REPLICATIONS, DRAWS = (400, 1600, 6400), (0.99, 0.95, 0.9), 5000, 399
#: Replications per block. Blocks are independent, and each has a random stream of its own.
BLOCK = 50
#: In each replication of a block, the rivals take two of so many sets of bootstrap ranks.
POOL = 4
#: The rivals take so many replications at a time that an array holds about this many numbers.
RIVAL_BUDGET = 200_000
KEYS = ["family", "design", "n", "level"]
INDEX = [*KEYS, "replication"]

Ends = tuple[Array, Array]


def empirical_draws(rng: np.random.Generator, counts: Array, draws: int) -> tuple[Array, Array]:
    """Empirical distribution functions from `counts` (..., values), and their Bayesian draws.

    The exponential weights of the m rows with one value sum to one Gamma(m) variable.
    """
    cumulated = np.zeros((*counts.shape, draws), dtype=np.float32)
    for row, count in zip(cumulated.reshape(-1, draws), counts.ravel().tolist(), strict=True):
        if count:
            rng.standard_gamma(count, dtype=np.float32, out=row)
    for value in range(1, counts.shape[-1]):  # along this axis, cumsum is six times slower
        cumulated[..., value, :] += cumulated[..., value - 1, :]
    cumulated /= cumulated[..., -1:, :].copy()
    return counts.cumsum(axis=-1) / counts.sum(axis=-1, keepdims=True), cumulated.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Study:
    """The job of a worker: one block of replications of every design, at one sample size."""

    designs: Sequence[Design]
    levels: Sequence[float]
    draws: int
    with_rivals: bool

    def __call__(self, block: Block) -> pd.DataFrame:
        """A row for each design, level and replication."""
        n = block.cell
        pools = self._pools(block.shared_stream(0), n) if self.with_rivals else {}
        by_design = []
        for position, design in enumerate(self.designs, 1):
            rng = block.shared_stream(position)
            counts = rng.multinomial(n, design.pmfs, size=(len(block.numbers), 2))
            seen = counts.any(axis=(0, 1))
            estimates, draws = empirical_draws(rng, counts[..., seen], self.draws)
            single = MaxT.of(estimates.astype(draws.dtype), draws, design.quantile_range)
            max_t = replace(single, estimates=estimates)
            measures = judge(design, design.values[seen], max_t, self.levels)
            if self.with_rivals:
                measures |= self._rivals(rng, design, counts, pools[design.quantile_range])
            by_design.append(measures)
        cells = [
            (design.family, design.number, n, level, number)
            for design, level, number in product(self.designs, self.levels, block.numbers)
        ]
        columns = {name: np.ravel([each[name] for each in by_design]) for name in by_design[0]}
        return pd.DataFrame(cells, columns=INDEX).join(pd.DataFrame(columns))

    def _pools(self, rng: np.random.Generator, n: int) -> dict[tuple[float, float], Array]:
        """For each quantile range, `POOL` sets of bootstrap ranks: (set, draw, grid)."""
        grids = {design.quantile_range: design.grid.round(12) for design in self.designs}
        union = np.unique(np.concatenate(list(grids.values())))
        ranks = rivals.bootstrap_ranks(rng, n, union, POOL * self.draws)
        by_point = ranks.reshape(POOL, self.draws, -1).swapaxes(1, 2)
        return {
            ends: by_point.take(np.searchsorted(union, grid), axis=1).swapaxes(1, 2)
            for ends, grid in grids.items()
        }

    def _rivals(
        self, rng: np.random.Generator, design: Design, counts: Array, pool: Array
    ) -> dict[str, Array]:
        grid, levels, bands = design.grid, np.array(self.levels), []
        ranks = [[pool[one] for one in rng.permutation(len(pool))[:2]] for _ in counts]
        size = max(RIVAL_BUDGET // max(pool[0].size, counts[0].sum()), 1)
        for start in range(0, len(counts), size):
            few = slice(start, start + size)
            samples, noise = rivals.jitter(rng, design.values, counts[few])
            bands.append(rivals.rival_bands(samples, noise, ranks[few], grid, levels))
        return rivals.judge_rivals(bands, design.effect(grid))


def simulate(
    designs: Sequence[Design],
    *,
    sizes: Sequence[int] = SIZES,
    levels: Sequence[float] = LEVELS,
    replications: int = REPLICATIONS,
    draws: int = DRAWS,
    seed: int,
    with_rivals: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Each replication's outcomes, indexed by family, design, n, level and replication."""
    draws = check_whole("draws", draws, 2)
    replications = check_whole("replications", replications, 2)
    sizes = [check_whole("sizes", n, 2, 10**6) for n in dict.fromkeys(np.ravel(sizes).tolist())]
    levels = [check_level(level, draws) for level in dict.fromkeys(np.ravel(levels).tolist())]
    if not (designs and sizes and levels):
        raise InputError("A study needs at least one design, one sample size and one level.")
    batch = 2 * BLOCK * draws * max(len(design.values) for design in designs)
    check_size("A block's draws x values", batch, MAX_WORKING // 10, "Use fewer draws.")
    rows = replications * len(sizes) * len(designs)
    check_size("Replications x cells", rows * len(levels), 5_000_000, "Use fewer replications.")
    outcomes = run_blocks(
        Study(designs, levels, draws, with_rivals),
        dict.fromkeys(sizes, replications),
        block_size=BLOCK,
        seed=seed,
        n_jobs=n_jobs,
        heavy=rows > 4000,
        progress=progress,
    )
    return outcomes.set_index(INDEX).sort_index(ascending=[key != "level" for key in INDEX])


def summarise(outcomes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean of each outcome in each cell, and its Monte Carlo standard error.

    The rivals share bootstrap ranks within a block, so their errors are clustered by block. With a
    single block they are unknown.
    """
    means, errors = means_and_errors(outcomes, KEYS)
    shared = outcomes.filter(regex="boot|jitter").columns
    errors[shared] = clustered_errors(outcomes[shared])
    return means, errors


def clustered_errors(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Standard errors of the cells' means that take only the blocks as independent."""
    cells = outcomes.astype(float).groupby(KEYS, sort=False)
    block = outcomes.index.get_level_values("replication") // BLOCK
    residuals = (outcomes - cells.transform("mean")).groupby([*KEYS, block], sort=False).sum()
    blocks = residuals.groupby(KEYS, sort=False)
    return (blocks.var() * blocks.count()) ** 0.5 / cells.count()


def quantile_ends(thresholds: Array, lower: Array, upper: Array, a: Array) -> Ends:
    """Theorem 1 for a batch of distribution bands, at the probabilities `a`."""
    support = Support.of(thresholds)
    return (
        support.lower_ends(thresholds)[count_below(upper, a)],
        support.upper_ends(thresholds)[count_below(lower, a)],
    )


def _covers(ends: Ends, target: Any) -> Array:
    return np.asarray(((ends[0] <= target + TOLERANCE) & (target - TOLERANCE <= ends[1])).all(-1))


def _effect(ends: Ends) -> Ends:
    lower, upper = ends
    return minkowski_difference((lower[:, 1], upper[:, 1]), (lower[:, 0], upper[:, 0]))


def _at_knots(design: Design, thresholds: Array, lower: Array, upper: Array) -> tuple[Ends, Array]:
    """The ends of quantile bands (replication, group, probability), and the truth there.

    Bands and truth are step functions, so their knots stand for every probability in the range.
    """
    count, (low, high) = len(lower), design.quantile_range
    of_truth = np.unique(np.append(design.cdfs.clip(low, high), [low, high]))
    of_bands = np.hstack([lower.reshape(count, -1), upper.reshape(count, -1)])
    of_bands = of_bands[:, ((low < of_bands) & (of_bands < high)).any(axis=0)].clip(low, high)
    a = np.hstack([np.tile(of_truth, (count, 1)), of_bands])
    truth = np.stack([left_inverse(design.values, cdf, a) for cdf in design.cdfs], axis=1)
    return quantile_ends(thresholds, lower, upper, a[:, None]), truth


def _distribution_bands(max_t: MaxT, levels: Array) -> Ends:
    """The ends (level x replication, group, threshold) of Algorithm 1's distribution bands."""
    critical = np.moveaxis(critical_value(max_t.maxima.max(axis=-2), levels), -1, 0)
    _, lower, upper = max_t.distribution_bands(critical, "rearrange")
    return lower.reshape(-1, 2, lower.shape[-1]), upper.reshape(-1, 2, upper.shape[-1])


def judge(
    design: Design, thresholds: Array, max_t: MaxT, level: float | Sequence[float]
) -> dict[str, Array]:
    """Coverage, rejection and length of each replication in a batch (replication, group, ...).

    With several levels, each measure has a row for each.
    """
    levels = np.atleast_1d(level)
    alone = _distribution_bands(max_t.separately(), levels)
    covers_each = _covers(*_at_knots(design, thresholds, *alone))

    joint = _distribution_bands(max_t, levels)
    both, truth = _at_knots(design, thresholds, *joint)
    effect = _effect(both)
    covers_effect = _covers(effect, truth[:, 1] - truth[:, 0])
    on_grid = _effect(quantile_ends(thresholds, *joint, design.grid))
    measures = {
        "cover_f0": covers_each[:, 0],
        "cover_f1": covers_each[:, 1],
        "cover_all": _covers(both, truth).all(axis=1),
        "cover_effect": covers_effect,
        "reject_zero": ~_covers(effect, 0),
        "cover_new": covers_effect,
        "length_new": (on_grid[1] - on_grid[0]).mean(axis=1),
    }
    return {name: values.reshape(*np.shape(level), -1) for name, values in measures.items()}
