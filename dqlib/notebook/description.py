"""The sample behind an analysis, as tables and a histogram."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dqlib.bands.steps import Array
from dqlib.errors import digits
from dqlib.notebook.analyses import rehearse
from dqlib.report.plots import draw_sample
from dqlib.sample import columns
from dqlib.sample.formula import REPEATED_ROWS
from dqlib.sample.rows import Sample


@dataclass(frozen=True, eq=False)
class Description:
    """The sample of an analysis, and the length of the table that it was taken from."""

    sample: Sample
    table_rows: int

    @classmethod
    def of(cls, data: pd.DataFrame, estimand: str, arguments: dict[str, Any]) -> "Description":
        analysis = rehearse(data, estimand, arguments)
        origin = analysis.record.origin
        return cls(analysis.setup.layout.sample, origin.table_rows if origin else len(data))

    def rows(self) -> pd.DataFrame:
        sample = self.sample
        dropped = {f"dropped: {why}": count for why, count in sample.dropped.items()}
        counts = {"in the table": self.table_rows, **dropped, "used": sample.count()}
        return pd.Series(counts).to_frame("rows")

    def _groups(self) -> dict[str, Array]:
        sample = self.sample
        if sample.arms:
            return dict(sample.arms)
        groups = next(iter(sample.groups.values()), None)
        if groups is None:
            return {"all": sample.everyone}
        return {f"{groups.name} = {key}": groups.rows(key) for key in groups.keys}

    def groups(self) -> pd.DataFrame:
        described = {name: self._group(rows) for name, rows in self._groups().items()}
        return pd.DataFrame.from_dict(described, orient="index")

    def _group(self, rows: Array) -> dict[str, Any]:
        sample = self.sample
        outcome = sample.outcome[rows]
        weights = sample.weights[rows]
        facts: dict[str, Any] = {"rows": sample.count(rows)}
        if sample.clusters is not None:
            facts["clusters"] = len(np.unique(sample.clusters[rows]))
        facts["distinct values"] = len(np.unique(outcome))
        if labels := sample.scale.labels:
            facts["min"] = labels[int(outcome.min())]
            facts["max"] = labels[int(outcome.max())]
        else:
            facts["min"] = outcome.min()
            facts["max"] = outcome.max()
            facts["mean"] = np.average(outcome, weights=weights)
        if taken := sample.groups.get("treatment"):
            treated = taken.keys[1]
            share = np.average(taken.rows(treated)[rows], weights=weights)
            facts[f"share with {taken.name} = {treated}"] = f"{share:.1%}"
        return facts

    def histogram(self) -> Figure:
        sample = self.sample
        # Very large frequencies are scaled down, which leaves the shares, and the rare values.
        thinning = min(1, REPEATED_ROWS / sample.count())
        repeats = np.ceil(sample.counts * thinning).astype(int)
        samples = {
            name: np.repeat(sample.outcome[rows], repeats[rows])
            for name, rows in self._groups().items()
        }
        return draw_sample(samples, sample.scale.outcome, sample.scale.labels)

    def overlap(self) -> pd.DataFrame:
        """What each group has of each covariate: the range of a number, the count of categories."""
        sample = self.sample
        covariates = sample.covariates
        spans = {
            name: [
                _span(sample.frame[covariate][rows], sample.counts[rows])
                for covariate in covariates
            ]
            for name, rows in self._groups().items()
        }
        return pd.DataFrame(spans, index=covariates)


def _span(column: pd.Series, frequencies: Array) -> str:
    if columns.is_numeric(column):
        average = np.average(column.to_numpy(dtype=float), weights=frequencies)
        low, high, mean = (digits(float(x)) for x in (column.min(), column.max(), average))
        return f"{low} to {high}, mean {mean}"
    counts = pd.Series(frequencies).groupby(column.astype(str).to_numpy()).sum()
    return f"{len(counts)} categories, the rarest with {counts.min():,} rows"
