"""Results side by side, in a table for a paper."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dqlib.errors import InputError
from dqlib.parameters import explained
from dqlib.report.export import as_frame, write_table
from dqlib.report.journal import journal_table
from dqlib.result import Result


@explained
def table(
    fits: Result | Sequence[Result] | Mapping[Any, Result],
    path: str | PathLike[str] | None = None,
    *,
    at: ArrayLike | None = None,
    labels: Mapping[Any, str] | None = None,
) -> pd.DataFrame:
    """Put results side by side in a table for print, and write it for LaTeX, Word or the web.

    Each effect has a column. The rows give the difference at some quantiles, how large it is
    overall, the test of no difference, and the sample's size, clusters and covariates. An ordered
    answer gets the differences in its shares, and a 0/1 outcome its shares alone. A result without
    effects shows its quantiles.

    Parameters
    ----------
    fits : Result, or a list or a dict of them
        The keys of a dict head the columns. Otherwise the outcomes do.
    path : str or Path, optional
        A file to write, whole or not at all. Its ending chooses the format: ".tex" (a `tabular`
        for booktabs, whose first lines say what it needs), ".docx", ".html" or ".csv".
    at : float or list of floats, optional
        The probabilities of the quantiles; 0.1, 0.25, 0.5, 0.75 and 0.9 by default.
    labels : dict, optional
        The words to show for a column or a group, as in ``{"mdvis": "Doctor visits"}``. By default
        a column goes by the variable label that its file gave it, or by its name.

    Returns
    -------
    DataFrame
        Cells of text, such as "1 [0, 2]". Its ``attrs["note"]`` is the note under the table. For
        numbers to compute with, use `Result.summary` and `Result.averages`.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
    >>> dq.table(fit, at=0.5).iloc[0, 0]
    '-1 [-1, -1]'
    """
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    results: Sequence[Any] = listed if isinstance(listed, list | tuple) else [listed]
    if not results or not all(isinstance(each, Result) for each in results):
        raise InputError(
            "fits must be a result, such as quantile_effect gives, or a list or a dict of results."
        )
    plain = [each.subject for each in results]
    subjects = [each.labelled(labels, beside=plain) for each in plain]
    titles = [*map(str, fits)] if isinstance(fits, Mapping) else [s.outcome for s in subjects]
    if len({" ".join(title.split()) for title in titles} - {""}) < len(titles):
        titles = [f"({number}) {title}" for number, title in enumerate(titles, 1)]
    made = journal_table(dict(zip(titles, subjects, strict=True)), at)
    if path is not None:
        write_table(path, made)
    return as_frame(made)
