"""The files that an analysis of one's own data leaves."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from dqlib.files.ownership import deliver
from dqlib.files.publish import staging
from dqlib.files.write import write_csv, write_figure, write_text
from dqlib.notebook import as_value
from dqlib.report import tables
from dqlib.report.export import WRITERS, write_table
from dqlib.report.journal import journal_table
from dqlib.report.layout import Table, as_latex
from dqlib.report.subject import Subject
from dqlib.result import Result

IN_EVERY_RELEASE = ("figure.pdf", "figure.png", "result.dq", "summary.csv", "tests.csv")
NAMES = (
    *IN_EVERY_RELEASE,
    *("figure_print.pdf", "figure_print.png", "summary.tex", "tests.tex"),
    *(f"table{suffix}" for suffix in WRITERS),
)
NO_TESTS = "% With one distribution there is no difference to test.\n"
NO_VERDICT = "% The data allow no verdict, so there are no tests. The report says why.\n"


def print_options(subject: Subject) -> dict[str, Any]:
    """The options of `Result.plot` for the panels that tell the most, in a column or a page."""
    in_shares = subject.is_binary or bool(subject.labels)
    if subject.contrasts:
        panels = "cdf_effects" if in_shares else "effects"
    else:
        panels = "cdf" if in_shares else "quantile"
    return {"panels": panels, "titles": False, "width": 6.5 if len(subject.contrasts) > 1 else 3.3}


def print_table(subject: Subject) -> Table:
    return journal_table({subject.measure: subject})


def write_outputs(
    out: Any,
    fit: Result,
    figure: Figure,
    unit: str | None = None,
    labels: Any = None,
    *,
    overwrite: bool = False,
) -> None:
    """The tables, the figures and the saved result; nothing if `out` is None."""
    if as_value(out) is None:
        return
    folder = Path(str(out)).expanduser()
    with staging(folder) as stage:
        _write_all(stage, fit, figure, unit, labels)
        signs = [[folder / name for name in IN_EVERY_RELEASE]]
        deliver(stage, folder, overwrite=overwrite, signs=signs)


def _write_all(folder: Path, fit: Result, figure: Figure, unit: str | None, labels: Any) -> None:
    write_csv(folder / "summary.csv", fit.summary())
    write_csv(folder / "tests.csv", fit.tests())
    subject = fit.subject.in_unit(unit).labelled(labels)
    shares = tables.share_table(subject) if subject.labels else None
    summaries = filter(None, [shares, tables.quantile_table(subject)])
    write_text(folder / "summary.tex", as_latex(*summaries))
    write_text(folder / "tests.tex", _tests(subject))
    table = print_table(subject)
    for suffix in WRITERS:
        write_table(folder / f"table{suffix}", table)
    write_figure(folder / "figure", figure)
    for_print = fit.plot(unit=unit, labels=labels, **print_options(subject))
    write_figure(folder / "figure_print", for_print, dpi=600)
    plt.close(for_print)
    fit.save(folder / "result.dq")


def _tests(subject: Subject) -> str:
    if not subject.contrasts:
        return NO_TESTS
    return NO_VERDICT if subject.no_verdict else as_latex(tables.hypothesis_table(subject))
