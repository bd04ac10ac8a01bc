"""The warning on a misfit, with a formula that has been tried on the sample."""

import keyword
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dqlib.checks.correction import SHAPE
from dqlib.checks.misfit import Misfit
from dqlib.checks.terms import CovariatePatterns, Term
from dqlib.errors import InputError, listing
from dqlib.names import fold
from dqlib.notes import Note
from dqlib.sample import columns
from dqlib.sample.rows import Sample

#: The columns of the spline that is advised, and of the next if the formula has that one already.
SPLINES = (5, 10, 20)


def warning_on(
    worst: Misfit, culprits: Sequence[Term], model: str, formula: str, *, can_weight: bool
) -> Note:
    """`formula` is the argument to paste for the `culprits`, if there is one."""
    terms = [term for term in culprits if term != SHAPE]
    faults = [
        f"the interaction of {term.covariates[0]!r} and {term.covariates[1]!r}"
        if term.lines
        else f"a curve in {term.covariates[0]!r}"
        for term in terms
    ]
    pastes = [formula] if formula else []
    if model == "poisson" or (SHAPE in culprits and model != "logit"):
        pastes.append("model='logit'")
        if SHAPE in culprits:
            faults.insert(0, "the shape of the outcome's distribution")
    remedy = f" Use {', '.join(pastes)}." if pastes else ""
    if can_weight:
        instead = "" if model == "logit" else " in place of model"
        remedy = f" Give adjustment='doubly_robust'{instead}, which chooses its own terms." + (
            remedy.replace(" Use ", " To keep the regression, use ", 1)
        )
    if terms and not formula:
        names = dict.fromkeys(name for term in terms for name in term.covariates)
        remedy += f" Give {listing(names)} more room in a formula; rename a column if need be."
    return Note(
        "misfit",
        f"The model does not fit: it misses {' and '.join(dict.fromkeys(faults)) or 'something'}. "
        f"A richer model would move the shares of {worst.name!r} by about "
        f"{100 * min(worst.change, 1):.2g} percentage points, or {worst.size:.1f} standard "
        f"errors, and the bands do not allow for that.{remedy}",
    )


def formula_for(
    culprits: Sequence[Term],
    given: Any,
    sample: Sample,
    patterns: CovariatePatterns,
    needs_dropping: Callable[[str], bool],
) -> str:
    """The `given` covariates and the culprits, as arguments to paste; empty if none can be built.

    `needs_dropping` builds a formula, and tells if it leaves rows that cannot be predicted.
    """
    terms = [term for term in culprits if term != SHAPE]
    for quote in (_in_backticks, _in_quotes) if terms else ():
        is_formula = isinstance(given, str) and fold(given) not in map(fold, sample.covariates)
        formula = given.strip() if is_formula else " + ".join(map(quote, sample.covariates))
        for term in terms:
            options = _spellings(term, sample, patterns, quote)
            formula += next((f" + {each}" for each in options if each not in formula), "")
        try:
            return f"covariates={formula!r}" + ", overlap='drop'" * needs_dropping(formula)
        except InputError:
            continue
    return ""


def _spellings(
    term: Term, sample: Sample, patterns: CovariatePatterns, quote: Callable[[Any], str]
) -> Iterator[str]:
    """Ways to give a term room, from the plainest."""
    found = [columns.find(sample.frame, name, "covariate") for name in term.covariates]
    if quote is _in_quotes and not term.lines:  # a spline cannot read a name in Q()
        yield " + ".join(f"I({quote(found[0].name)}**{power})" for power in (2, 3))
        return
    if term.lines:
        categories = [each.name for each in patterns.covariates if each.categories is not None]
        yield ":".join(
            f"C({quote(column.name)})"
            if column.name in categories and columns.is_numeric(column)
            else quote(column.name)
            for column in found
        )
        return
    name, values = quote(term.covariates[0]), found[0].to_numpy(dtype=float)
    distinct, position = np.unique(values, return_inverse=True)
    heap = np.bincount(position, sample.counts).max() / sample.count()
    for df in SPLINES:
        levels = np.linspace(0, 1, df - 1)
        if len(distinct) <= df + 1:
            yield f"poly({name}, {len(distinct) - 1})"
        elif heap < levels[1]:
            yield f"bs({name}, df={df})"
        else:  # the usual knots would fall together on a heap, such as that of zero earnings
            knots = np.quantile(distinct, levels[1:-1])
            yield f"bs({name}, knots={[float(f'{knot:.6g}') for knot in knots]})"


def _in_backticks(name: Any) -> str:
    text = str(name)
    return text if text.isidentifier() and not keyword.iskeyword(text) else f"`{text}`"


def _in_quotes(name: Any) -> str:
    """For a column that is named like a Python keyword, or like the spline itself."""
    return f"Q({str(name)!r})"
