"""A comparison that the user's own estimator makes, of which only the sampled groups are known."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dqlib.choices import Column
from dqlib.designs.base import Design, Layout
from dqlib.estimators.patterns import Cell
from dqlib.sample.rows import Roles, Sample, combinations
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words


@dataclass(frozen=True, kw_only=True)
class Outside(Design):
    groups: Column | list[Column] | None = field(default=None, compare=False)

    @property
    def roles(self) -> Roles:
        columns: list[Hashable] = []
        if isinstance(self.groups, list | tuple | pd.Index):
            columns = list(self.groups)
        elif self.groups is not None:
            columns = [self.groups]
        return Roles(
            groups={f"group {i}" if i else "groups": name for i, name in enumerate(columns)}
        )

    def lay_out(self, sample: Sample) -> Layout:
        """Several columns make one cell of each combination. The estimator names the curves."""
        if len(sample.groups) > 1:
            frame = sample.frame[[each.name for each in sample.groups.values()]]
            number = combinations(frame)
            firsts = frame.iloc[np.unique(number, return_index=True)[1]].to_dict("records")
            names = [" and ".join(f"{k} = {v}" for k, v in row.items()) for row in firsts]
            sample = replace(sample, arms={name: number == i for i, name in enumerate(names)})
        cells: dict[Hashable, Cell] = {name: Cell(rows) for name, rows in sample.by_group().items()}
        return Layout(sample=sample, cells=cells, contrasts={})

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        return Words(
            title=f"{say.subject} by {say.heading(say.grouping)}" if say.grouping else say.subject,
            assumption="",
            method=f"{say.grid} by {method.how}.",
        )
