"""The files that an analysis of one's own data leaves."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dqlib.files.write import write_csv, write_figure, write_text
from dqlib.notebook import as_value
from dqlib.report import tables
from dqlib.report.layout import as_latex
from dqlib.result import Result

NO_TESTS = "% With one distribution there is no difference to test.\n"


def write_outputs(out: Any, fit: Result, figure: Figure, unit: str | None = None) -> None:
    """The tables, the figure and the saved result; nothing if `out` is None."""
    if as_value(out) is None:
        return
    folder = Path(str(out))
    write_csv(folder / "summary.csv", fit.summary())
    write_csv(folder / "tests.csv", fit.tests())
    subject = fit.subject.in_unit(unit)
    shares = tables.share_table(subject) if subject.labels else None
    summaries = filter(None, [shares, tables.quantile_table(subject)])
    write_text(folder / "summary.tex", as_latex(*summaries))
    tests = as_latex(tables.hypothesis_table(subject)) if fit.effects else NO_TESTS
    write_text(folder / "tests.tex", tests)
    write_figure(folder / "figure", figure)
    fit.save(folder / "result.dq")
