"""Step 1 of Algorithm 1: the exchangeable bootstrap's weights, and an estimator's draws."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dqlib.bands.steps import Array
from dqlib.choices import Resampling
from dqlib.estimators.interface import HEAVY, TRACE, Estimates, Estimator
from dqlib.notes import Note
from dqlib.parallel import map_blocks, single_threaded

#: The numbers in one block's weights: the aim, and the bound on the memory of a worker.
BLOCK_AIM, BLOCK_BUDGET = 2**21, 2**23
#: Plain sums over more units than this take one draw at a time, which saves transposing a block.
LONG_DRAW = 2**17
#: Draws that go one by one are cut into so many blocks, to share them evenly and show progress.
SMALL_BLOCKS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Bootstrap:
    """Independent weights for units: clusters, single rows, or identical rows that are merged."""

    scheme: Resampling
    unit: Array  # of each row
    n_units: int
    refits: int  # the sets of weights
    seed: int | None
    linearised: bool = False  # a model may approximate each refit, as in the multiplier bootstrap
    unit_sizes: Array | None = None

    def run(
        self, estimator: Estimator, *, n_jobs: int, progress: bool
    ) -> tuple[Estimates, list[Note]]:
        """The estimator's values in the sample (row 0) and in each draw, and any warnings."""
        is_heavy = estimator.work * self.refits > HEAVY
        least = (2 if is_heavy else 1) if estimator.is_vectorised else SMALL_BLOCKS
        with single_threaded():
            estimate = estimator.estimate(self.n_units)
            refits = map_blocks(
                DrawBlock(self, estimator),
                self.blocks(estimator.length, at_least=least),
                n_jobs=n_jobs,
                heavy=is_heavy,
                progress=progress,
                label="bootstrap",
            )
            parts = [estimate, *refits]
            drawn = Estimates(
                cdfs=self._stacked([part.cdfs for part in parts]),
                statistics=self._stacked([part.statistics for part in parts]),
            )
        return drawn, list(self._trouble(estimate, refits))

    def _stacked(self, parts: Sequence[Mapping[Any, Array]]) -> dict[Any, Array]:
        return {key: self.to_draws(np.vstack([part[key] for part in parts])) for key in parts[0]}

    def blocks(self, length: int, at_least: int = 1) -> list[range]:
        """Blocks sized by the data alone, so that no result depends on the number of workers."""
        longest = max(self.n_units, length, 1)
        wanted = min(np.clip(BLOCK_AIM / longest, 128, 512), BLOCK_BUDGET / longest)
        size = 1 if longest > LONG_DRAW and not length else 2 ** max(int(np.log2(wanted)), 0)
        count = max(math.ceil(self.refits / size), at_least)
        size = min(size, 8 * math.ceil(self.refits / count / 8))  # blocks alike in size
        return [range(self.refits)[start : start + size] for start in range(0, self.refits, size)]

    def weights(self, block: range) -> Array:
        """A (units, draws) array. Each draw has a random stream of its own."""
        drawn = np.empty((len(block), self.n_units))
        for row, number in zip(drawn, block, strict=True):
            np.maximum(self._draw(number), TRACE, out=row)
        return np.ascontiguousarray(drawn.T)

    @cached_property
    def _is_merged(self) -> bool:
        """Gamma weights of single rows are exponential weights, which are twice as quick."""
        sizes = self.unit_sizes
        return sizes is not None and (self.scheme == "empirical" or sizes.max() > 1)

    def _draw(self, number: int) -> Array:
        rng = self._stream(number)
        sizes, n = self.unit_sizes, self.n_units
        if sizes is not None and self._is_merged:
            return merged_weights(rng, sizes, self.scheme) / sizes
        if self.scheme == "empirical":
            return np.bincount(rng.integers(n, size=n), minlength=n)
        return rng.standard_exponential(n)

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))

    @property
    def n_draws(self) -> int:
        """The number of draws that `to_draws` makes."""
        return self.refits

    @property
    def magnification(self) -> float:
        """How much an error in the refits grows on its way into a draw."""
        return 1.0

    def to_draws(self, values: Array) -> Array:
        """From an estimate (row 0) and its refits, to the estimate and its draws."""
        return values

    def degrees_of_freedom(self, rows: Array) -> float:
        """What the resampling scheme itself allows a variance that rests on these `rows`."""
        return np.inf

    def small_sample_correction(self, units: float) -> float:
        """The variance of a mean of so many units, over that which its draws show on average."""
        units = max(units, 2)
        return (units if self.scheme == "empirical" else units + 1) / (units - 1)

    def fingerprint(self, *rows: Array) -> str:
        """Equal for two fits that give the same weights to the same `rows`."""
        # Saved fingerprints know an array of weights by another name.
        family = "bayesian" if self.linearised else self.scheme.replace("array", "replicate")
        digest = hashlib.sha256(f"{family} {self.seed} {self.refits}".encode())
        for part in (*rows, self.unit, *self._identity()):
            digest.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        return digest.hexdigest()

    def _identity(self) -> Iterator[Array]:
        """What decides the draws, besides the units, the scheme and the seed."""
        if self.unit_sizes is not None and self.unit_sizes.sum() > len(self.unit):
            yield self.unit_sizes  # they are frequencies, and do not follow from the units

    def _trouble(self, estimate: Estimates, blocks: list[Estimates]) -> Iterator[Note]:
        failed = sum(block.failed for block in blocks)
        if estimate.failed or failed:
            yield Note(
                "not-converged",
                f"Some fits did not converge: {estimate.failed} on the sample and {failed:,} in "
                "the draws. Their last values were used. Try fewer covariates, or leave out the "
                "thresholds in the far tails.",
            )
        if multimodal := max(block.multimodal for block in blocks):
            yield Note(
                "several-peaks",
                f"The cauchit likelihood can have several peaks in {multimodal:,} of the "
                "regressions, which have few rows on one side of their threshold. Each draw took "
                "the peak that it reached from the estimate; another start or, rarely, another "
                "processor can give somewhat different bands. Check them with model='logit', or "
                "leave out the thresholds in the far tails.",
            )
        if lost := sum(block.lost for block in blocks):
            refits, remedy = "draws", "bootstrap='bayesian' never loses a row"
            if self.scheme in ("jackknife", "replicate-weight"):
                refits, remedy = "replicates", "merge it with a similar category"
            yield Note(
                "lost-category",
                f"{lost:,} of {self.refits:,} {refits} lost every row of a rare category or "
                "group. Its full-sample fit stood in, which understates its sampling error; "
                f"{remedy}.",
            )


@dataclass(frozen=True, eq=False)
class DrawBlock:
    """The job of a worker."""

    bootstrap: Bootstrap
    estimator: Estimator

    def __call__(self, block: range) -> Estimates:
        return self.estimator(self.bootstrap.weights(block))


def merged_weights(
    rng: np.random.Generator, sizes: Array, scheme: Resampling = "bayesian"
) -> Array:
    """The total weight of each unit of merged rows: m exponentials sum to one Gamma(m) variable."""
    if scheme == "empirical":
        return rng.multinomial(sizes.sum(), sizes / sizes.sum())
    return rng.standard_gamma(sizes)
