"""Covariates, given as a formula or as a list of columns, to a sparse model matrix."""

import ast
import inspect
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.errors import InputError, check_size, listing
from dqlib.estimators.patterns import ModelMatrix
from dqlib.limits import MAX_COLUMNS, MAX_STORED, MAX_WORKING
from dqlib.names import fold, resolve
from dqlib.sample import columns, splines, syntax, times

SETTINGS = {"output": "sparse", "ensure_full_rank": False, "na_action": "ignore"}
#: Frequencies that sum to more are scaled down in proportion before rows are repeated by them.
REPEATED_ROWS = 200_000
ID_ADVICE = "Is it an id? Leave it out or merge its values; an id belongs in cluster=."


@dataclass(frozen=True, eq=False)
class Covariates:
    formula: SimpleFormula
    sources: Mapping[str, Any]  # the data's column behind each variable of the formula
    aliased: bool  # the variables are stand-ins for names that must not be parsed

    @classmethod
    def parse(cls, data: pd.DataFrame, covariates: Any) -> "Covariates | None":
        if not _is_formula(covariates, data.columns):
            found = (columns.find(data, name, "covariate") for name in _as_list(covariates))
            labels = dict.fromkeys(column.name for column in found)
            sources = {f"x{position}_": label for position, label in enumerate(labels)}
            return cls(SimpleFormula(Formula(list(sources))), sources, True) if sources else None
        formula, variables = syntax.parse(covariates, data.columns)
        sources = {name: columns.find(data, name, "covariate").name for name in variables}

        def is_dummy(name: str) -> bool:
            return name in sources and _is_dummy(data[sources[name]])

        syntax.refuse_lost_squares(covariates, is_own_square=is_dummy)
        return cls(formula, sources, False)

    def model_matrix(
        self,
        frame: pd.DataFrame,
        shift: Mapping[Any, float] | None = None,
        frequencies: Array | None = None,
    ) -> ModelMatrix:
        """The matrix of complete rows and, through the same transforms, of the shifted rows."""
        if frequencies is not None:
            # A median or a spline's knots are those of the observations, so the rows are repeated.
            thinning = min(1, REPEATED_ROWS / frequencies.sum())
            repeats = np.maximum(np.rint(frequencies * thinning), 1).astype(int)
            repeated = self.model_matrix(
                frame.iloc[np.repeat(np.arange(len(frame)), repeats)], shift
            )
            first = repeats.cumsum() - repeats
            moved_rows = None if repeated.shifted is None else repeated.shifted[first]
            return replace(repeated, matrix=repeated.matrix[first], shifted=moved_rows)
        table = pd.DataFrame(
            {name: _prepared(frame[label]) for name, label in self.sources.items()}, frame.index
        ).reset_index(drop=True)
        self._check_size(table, frame)
        built = self._evaluate(self.formula, table, **SETTINGS)
        spec = built.model_spec
        names = ["constant", *map(self._readable, spec.column_names)]
        terms = ["constant"]
        terms += [self._readable(term) for term, at in spec.term_indices.items() for _ in at]
        check_size("The number of columns in the model", len(names), MAX_COLUMNS, ID_ADVICE)
        matrix, shifted = _finished(built, names, frame, ""), None
        if shift:
            moved = {n: table[n] + shift[c] for n, c in self.sources.items() if c in shift}
            # Evaluated together, so that a statistic of the whole column gives itself away.
            both = self._evaluate(
                spec, pd.concat([table, table.assign(**moved)], ignore_index=True)
            )
            same, after = both.tocsr()[: len(table)], both.tocsr()[len(table) :]
            shifted = _finished(after, names, frame, " after the shift")
            if (abs(same - built) > 1e-9 * abs(built).max()).sum():
                raise InputError(
                    "A term uses a statistic of its whole column, such as x.mean(), which would "
                    "move with the shift and undo it. Use center(), scale() or a fixed number."
                )
        return ModelMatrix(
            matrix, shifted, names, terms, list(dict.fromkeys(self.sources.values()))
        )

    def _readable(self, name: Any) -> str:
        if not self.aliased:
            return str(name)
        return re.sub(r"^x\d+_", lambda alias: str(self.sources[alias[0]]), str(name))

    def _evaluate(self, spec: Any, table: pd.DataFrame, **settings: Any) -> Any:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(table, context=BOUNDED, **settings)
        except DataMismatchWarning:
            raise InputError(
                "A covariate in C() takes a value outside its categories, through levels= or a "
                "shift. The model cannot predict there; shift a numeric term instead."
            ) from None
        except Exception as error:  # a formula is the user's code, and can fail in any way
            cause = self._likely_cause(table) or syntax.first_line(error)
            raise InputError(f"The covariates cannot be built: {cause}.") from None

    def _likely_cause(self, table: pd.DataFrame) -> str | None:
        """Found by trial, since the wording of an error changes with the libraries' versions."""
        for factor in (factor for term in self.formula for factor in term.factors):
            if factor.eval_method is Factor.EvalMethod.PYTHON and _fails(factor.expr, table):
                if any(isinstance(node, ast.BitXor) for node in syntax.python_nodes(factor)):
                    return "write a power with **, not ^"
                if not _fails(f"C({factor.expr})", table):
                    return "a term gives text; wrap it in C()"
        return None

    def _levels(self, factor: Factor, table: pd.DataFrame, frame: pd.DataFrame) -> int:
        """How many columns a factor makes, or 1 if it is a number."""
        if factor.expr.partition("(")[0] in BOUNDED and "(" in factor.expr:
            return int(self._evaluate(Formula([Term([factor])]), table, **SETTINGS).shape[1])
        if factor.expr not in table or columns.is_numeric(table[factor.expr]):
            return 1
        source = frame[self.sources[factor.expr]]
        if source.dtype.kind == "M":
            raise InputError(
                f"The covariate {source.name!r} holds dates; use C() or make it a number."
            )
        if not isinstance(source.dtype, pd.CategoricalDtype):
            columns.check_text_is_category(source)
        return _count_categories(source)

    def _check_size(self, table: pd.DataFrame, frame: pd.DataFrame) -> None:
        """Refuse an id, a stray word or a vast interaction before the matrix is built."""
        width = 0
        for term in self.formula:
            width += math.prod(self._levels(factor, table, frame) for factor in term.factors)
            what = f"With the term {self._readable(term)!r}, the number of columns in the model"
            check_size(what, width, MAX_COLUMNS, "Use fewer terms or categories.")
        size = len(table) * len(self.formula)
        check_size("Rows x terms", size, MAX_WORKING, "Use fewer covariates or rows.")


def columns_used(covariates: Any, names: Collection[Any]) -> list[Any]:
    """The columns, among a file's `names`, that a formula or a list of covariates reads.

    Examples
    --------
    >>> columns_used("I(age**2) + C(`home town`)", ["y", "Age", "home town"])
    ['Age', 'home town']
    """
    is_formula = _is_formula(covariates, names)
    typed = syntax.parse(covariates, names)[1] if is_formula else _as_list(covariates)
    return list(dict.fromkeys(resolve(name, names, "covariate column") for name in typed))


def _is_formula(covariates: Any, names: Collection[Any]) -> bool:
    """Text is a formula, unless it is empty or the name of a column."""
    return isinstance(covariates, str) and fold(covariates) not in ("", *map(fold, names))


def _as_list(covariates: Any) -> Iterable[Any]:
    if covariates is None or isinstance(covariates, str):
        return [covariates] if covariates and covariates.strip() else []
    if not isinstance(covariates, Iterable) or isinstance(covariates, pd.DataFrame):
        raise InputError("covariates must be a formula's right-hand side or a list of columns.")
    return covariates


def _is_dummy(column: pd.Series) -> bool:
    """Whether a column enters the model as zeros and ones, so that its square adds nothing."""
    return not columns.is_numeric(column) or bool(column.dropna().isin([0, 1]).all())


def _fails(expression: str, table: pd.DataFrame) -> bool:
    formula = Formula([Term([Factor(expression, eval_method="python")])])
    try:
        with warnings.catch_warnings(action="ignore"):
            formula.get_model_matrix(table, context=BOUNDED, **SETTINGS)
    except Exception:
        return True
    return False


def _count_categories(column: pd.Series) -> int:
    count, most = int(column.nunique()), min(MAX_COLUMNS, max(50, len(column) // 2))
    check_size(f"The number of categories in {column.name!r}", count, most, ID_ADVICE)
    return count


def _bounded(name: str) -> Callable[..., Any]:
    """One of formulaic's transforms, refused before it builds more columns than the limit."""
    transform = splines.bs if name == "bs" else TRANSFORMS[name]
    signature = inspect.signature(transform)

    @wraps(transform)  # with the mark by which formulaic knows to keep a spline's knots
    def checked(values: Any, *args: Any, **kwargs: Any) -> Any:
        options = {key: value for key, value in kwargs.items() if not key.startswith("_")}
        given = signature.bind(values, *args, **options).arguments
        sizes = [given.get(key) for key in ("df", "degree", "knots", "levels")]
        width = sum(len(size) if isinstance(size, Sized) else size or 0 for size in sizes)
        what = f"With {name}(), the number of columns in the model"
        check_size(what, max(sizes[0] or 0, width - (sizes[0] or 0)), MAX_COLUMNS, "Ask for fewer.")
        if name == "C":
            _count_categories(pd.Series(values))
        elif name != "hashed":  # the others are dense while they are built
            check_size(f"Rows x columns of {name}()", len(values) * width, MAX_STORED, "Use fewer.")
        return transform(values, *args, **kwargs)

    return checked


#: The transforms that make many columns out of one.
BOUNDED = {name: _bounded(name) for name in ("C", "bs", "cc", "cr", "cs", "hashed", "poly")}


def _prepared(column: pd.Series) -> Any:
    """Doubles, so that powers of small integers do not overflow, or categories that occur."""
    if columns.is_numeric(column) or times.holds_lengths(column):
        return columns.as_numbers(column, "covariate")
    return pd.Categorical(column).remove_unused_categories()


def _finished(built: Any, names: list[str], frame: pd.DataFrame, when: str) -> sparse.csr_array:
    if built.shape[0] != len(frame):
        raise InputError("Every term of the covariates must have a value for each row.")
    constant = sparse.csc_array(np.ones((len(frame), 1)))
    parts = [constant, sparse.csc_array(built, dtype=float)] if built.shape[1] else [constant]
    matrix = sparse.csr_array(sparse.hstack(parts))
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = ~np.isfinite(entries.data)
        raise InputError(
            f"The term {names[entries.col[bad][0]]!r} is infinite or undefined{when} in the rows "
            f"{listing(frame.index[np.unique(entries.row[bad])], 3)}. Change the term or drop them."
        )
    return matrix
