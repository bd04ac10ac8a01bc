"""The runner of every simulation: blocks of replications, their random streams, and the means.

A replication's random numbers depend on the seed, its cell and its number alone. So a result does
not change with the number of cores, or with the other cells that are run beside it.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dqlib.errors import check_whole
from dqlib.parallel import map_blocks


@dataclass(frozen=True)
class Block:
    """Some replications of one cell of a simulation, such as a design or a sample size."""

    cell: Any
    numbers: range
    seed: int

    def streams(self) -> Iterator[np.random.Generator]:
        """A random stream for each replication. The cell is a name."""
        for number in self.numbers:
            yield np.random.default_rng([self.seed, zlib.crc32(self.cell.encode()), number])

    def shared_stream(self, part: int) -> np.random.Generator:
        """One stream for a `part` of the work that is done as a batch. The cell is a number."""
        key = (self.cell, self.numbers.start, part)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def run_blocks(
    job: Callable[[Block], pd.DataFrame],
    replications: Mapping[Any, int],
    *,
    block_size: int,
    seed: int,
    n_jobs: int | None,
    heavy: bool,
    progress: bool,
) -> pd.DataFrame:
    """The rows that `job` gives for so many replications of each cell, in parallel.

    The cells take turns, so that the progress bar moves evenly.
    """
    seed = check_whole("seed", seed, 0)
    blocks = [
        Block(cell, range(start, min(start + block_size, count)), seed)
        for start in range(0, max(replications.values()), block_size)
        for cell, count in replications.items()
        if start < count
    ]
    rows = map_blocks(
        job, blocks, n_jobs=n_jobs, heavy=heavy, progress=progress, label="simulations"
    )
    return pd.concat(rows, ignore_index=True)


def means_and_errors(outcomes: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each measure's mean by the index levels `keys`, and its Monte Carlo standard error."""
    cells = outcomes.astype(float).groupby(keys, sort=False, dropna=False)
    return cells.mean(), cells.sem()
