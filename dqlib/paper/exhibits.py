"""Where a notebook's figures, tables and findings go, and the mark on those from a stand-in."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dqlib.errors import native
from dqlib.files.write import write_csv, write_figure, write_text
from dqlib.notebook import as_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTIONS = {
    "figure1": "The outcomes of the two applications, with one bar for each value.",
    "figure2": "A band for a distribution function, its inverse, and the inverse restricted to the "
    "support (Theorem 1, Corollary 1). The numbers are illustrative.",
    "figure3": "Two quantile bands, their Minkowski difference, and the difference restricted to "
    "the support (Theorem 2, Corollary 2). The numbers are illustrative.",
    "figure4": "The effect of winning Oregon's Medicaid lottery, by Poisson regression (left) and "
    "distribution regression (right), with joint bands.",
    "figure5": "The test score gap at eight months, decomposed, with joint bands.",
    "figure6": "The test score gap at seven years, decomposed, with joint bands.",
    "table1": "Coverage and power of the bands: count outcomes.",
    "table2": "Coverage and power of the bands: ordered outcomes.",
    "table3": "The band for the quantile effect beside three rivals: count outcomes.",
    "table4": "The band for the quantile effect beside three rivals: ordered outcomes.",
    "oregon_refined": "Winners and losers of the lottery who have a positive count, by refined "
    "inference. Above are the differences in quantiles and in shares, and below are the two arms' "
    "quantile and distribution functions. Winning changes who has a positive count, so the "
    "differences are not effects on one group of people.",
    "oregon_compliers": "The effect of enrolment in Medicaid on the compliers.",
    "ecls_9months": "The test score gap at 9 months in the ECLS-B, decomposed, with joint bands.",
    "ecls_24months": "The test score gap at 24 months in the ECLS-B, decomposed, with joint bands.",
    "simulation_curves": "Coverage, power and band length against sample size.",
    "rivals_large_n": "The rivals at the sample sizes that the paper leaves out.",
    "monte_carlo_errors": "The Monte Carlo standard error of each cell.",
    "own_design": "Coverage, power and band length in the notebook's own design.",
}
MARK = "SYNTHETIC STAND-IN DATA: not a result of the paper"
MARK_STYLE: dict[str, Any] = {"color": "firebrick", "fontweight": "bold"}


class Exhibits:
    """Writes under `out`, in figures/ and tables/; with `out=None` it writes nothing."""

    def __init__(self, out: Any, *, stand_in: bool = False) -> None:
        self.out = None if as_value(out) is None else Path(str(out))
        self.stand_in = stand_in

    def _path(self, kind: str, name: str) -> Path:
        assert self.out is not None
        return self.out / kind / ("stand-in" if self.stand_in else "") / name

    def figure(self, name: str, figure: "Figure") -> None:
        # A figure that may also have real panels marks the others itself.
        if self.stand_in and not any(MARK in ax.get_title() for ax in figure.axes):
            figure.suptitle(MARK, **MARK_STYLE)
        if engine := figure.get_layout_engine():  # once, and not again for each file and the screen
            engine.execute(figure)
            figure.set_layout_engine(None)
        if self.out:
            write_figure(self._path("figures", name), figure)

    def table(self, name: str, table: pd.DataFrame, latex: str | None = None) -> None:
        if self.out:
            write_csv(self._path("tables", f"{name}.csv"), table)
            if latex:
                write_text(self._path("tables", f"{name}.tex"), latex)

    def findings(self, findings: dict[str, Any]) -> None:
        """What the scorecard will hold against the paper's text."""
        if self.out:
            plain = {name: native(value) for name, value in findings.items()}
            write_text(self.out / "findings.json", json.dumps(plain, indent=1))
