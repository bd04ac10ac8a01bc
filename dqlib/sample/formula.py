"""Covariates, given as a formula or as a list of columns, to a sparse design matrix.

Habits from other tools that would fit another model in silence are refused.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token
from formulaic.transforms import TRANSFORMS
from scipy import sparse

from dqlib.errors import InputError, check_size, listing
from dqlib.estimators.cells import Design
from dqlib.limits import MAX_COLUMNS, MAX_WORKING
from dqlib.names import fold, resolve
from dqlib.sample import columns

SETTINGS = {"output": "sparse", "ensure_full_rank": False, "na_action": "ignore"}
ID_ADVICE = "Is it an id? Leave it out or merge its values; an id belongs in cluster=."
QUOTED = re.compile(r"`([^`]*)`|\bQ\(\s*(['\"])(.*?)\2\s*\)")
#: R's factor(k) and as.factor(k), fixest's i(k), and Stata's i.k and ib2.k.
FOREIGN_CATEGORY = re.compile(
    r"(?<![\w.])(?:(?:as\.factor|as_factor|factor|i)\(\s*([^(),]+?)\s*[,)]|(?:i|ib\d+|ibn)\.(\w+))"
)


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
        formula, variables = _parse(covariates, data.columns)
        sources = {name: columns.find(data, name, "covariate").name for name in variables}

        def is_dummy(name: str) -> bool:
            return name in sources and _is_dummy(data[sources[name]])

        _refuse_lost_squares(covariates, is_own_square=is_dummy)
        return cls(formula, sources, False)

    def design(self, frame: pd.DataFrame, shift: Mapping[Any, float] | None = None) -> Design:
        """The design of complete rows and, through the same transforms, of the shifted rows."""
        table = pd.DataFrame(
            {name: _prepared(frame[label]) for name, label in self.sources.items()}, frame.index
        ).reset_index(drop=True)
        self._check_size(table, frame)
        built = self._evaluate(self.formula, table, **SETTINGS)
        spec = built.model_spec
        names = ["constant", *map(self._readable, spec.column_names)]
        terms = ["constant"]
        terms += [self._readable(term) for term, at in spec.term_indices.items() for _ in at]
        check_size("The number of design columns", len(names), MAX_COLUMNS, ID_ADVICE)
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
        return Design(matrix, shifted, names, terms, list(dict.fromkeys(self.sources.values())))

    def _readable(self, name: Any) -> str:
        if not self.aliased:
            return str(name)
        return re.sub(r"^x\d+_", lambda alias: str(self.sources[alias[0]]), str(name))

    def _evaluate(self, spec: Any, table: pd.DataFrame, **settings: Any) -> Any:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(table, context={"C": _bounded_category}, **settings)
        except DataMismatchWarning:
            raise InputError(
                "A covariate in C() takes a value outside its categories, through levels= or a "
                "shift. The model cannot predict there; shift a numeric term instead."
            ) from None
        except Exception as error:  # a formula is the user's code, and can fail in any way
            cause = self._likely_cause(table) or _first_line(error)
            raise InputError(f"The covariates cannot be built: {cause}.") from None

    def _likely_cause(self, table: pd.DataFrame) -> str | None:
        """Found by trial, since the wording of an error changes with the libraries' versions."""
        for factor in (factor for term in self.formula for factor in term.factors):
            if factor.eval_method is Factor.EvalMethod.PYTHON and _fails(factor.expr, table):
                if any(isinstance(node, ast.BitXor) for node in _python_nodes(factor)):
                    return "write a power with **, not ^"
                if not _fails(f"C({factor.expr})", table):
                    return "a term gives text; wrap it in C()"
        return None

    def _levels(self, factor: Factor, table: pd.DataFrame, frame: pd.DataFrame) -> int:
        """How many dummies a factor makes, or 1 if it is a number."""
        if factor.expr.startswith("C("):
            return int(self._evaluate(Formula([Term([factor])]), table, **SETTINGS).shape[1])
        if factor.expr not in table or columns.is_numeric(table[factor.expr]):
            return 1
        source = frame[self.sources[factor.expr]]
        if source.dtype.kind in "mM":
            raise InputError(
                f"The covariate {source.name!r} holds dates; use C() or make it a number."
            )
        if not isinstance(source.dtype, pd.CategoricalDtype):
            columns.check_text_is_category(source)
        return _count_categories(source)

    def _check_size(self, table: pd.DataFrame, frame: pd.DataFrame) -> None:
        """Refuse an id, a stray word or a vast interaction before the design is built."""
        width = 0
        for term in self.formula:
            width += math.prod(self._levels(factor, table, frame) for factor in term.factors)
            what = f"With the term {self._readable(term)!r}, the number of design columns"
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
    typed = _parse(covariates, names)[1] if is_formula else _as_list(covariates)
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
    """Whether a column enters the design as zeros and ones, so that its square adds nothing."""
    return not columns.is_numeric(column) or bool(column.dropna().isin([0, 1]).all())


def _fails(expression: str, table: pd.DataFrame) -> bool:
    formula = Formula([Term([Factor(expression, eval_method="python")])])
    try:
        with warnings.catch_warnings(action="ignore"):
            formula.get_model_matrix(table, context={"C": _bounded_category}, **SETTINGS)
    except Exception:
        return True
    return False


def _count_categories(column: pd.Series) -> int:
    count, most = int(column.nunique()), min(MAX_COLUMNS, max(50, len(column) // 2))
    check_size(f"The number of categories in {column.name!r}", count, most, ID_ADVICE)
    return count


def _bounded_category(values: Any, *args: Any, **kwargs: Any) -> Any:
    _count_categories(pd.Series(values))
    return TRANSFORMS["C"](values, *args, **kwargs)


def _prepared(column: pd.Series) -> Any:
    """Doubles, so that powers of small integers do not overflow, or categories that occur."""
    if columns.is_numeric(column):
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


def _parse(text: str, names: Collection[Any]) -> tuple[SimpleFormula, list[str]]:
    """The formula and its variables, as they were typed. `names` are the table's columns."""
    _refuse_foreign_categories(text, names)
    try:
        formula = Formula(text)
        if not isinstance(formula, SimpleFormula):
            raise SyntaxError("give the right-hand side alone, without ~ or |")
        factors = [factor for term in formula for factor in term.factors]
        return formula, [name for factor in factors for name in _variables(factor, names)]
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"covariates={text!r} is not a formula: {_first_line(error)}. Join terms with +, "
            "and put a name with spaces in `backticks`."
        ) from None


def _first_line(error: Exception) -> str:
    return (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")


def _refuse_lost_squares(text: str, is_own_square: Callable[[str], bool]) -> None:
    """In a formula x*x, x:x and x^2 are all just x, and would fit the linear model in silence."""
    for node in _operations(DefaultFormulaParser(include_intercept=False).get_ast(text)):
        symbol, lost = node.operator.symbol, []
        if symbol in ("^", "**") and len(node.args[0].to_terms()) == 1:
            lost = _factors(node.args[0])
        elif symbol in ("*", ":"):
            left, right = map(_factors, node.args)
            shared = [name for name in left if name in right]
            lost = [name for name in shared if not (name.startswith("C(") or is_own_square(name))]
        if lost:
            name = lost[0] if lost[0].isidentifier() or "(" in lost[0] else f"`{lost[0]}`"
            raise InputError(
                f"covariates={text!r} would fit no power of {name}, since in a formula a term "
                f"times itself is that term. A power of {name} must be written I({name}**2)."
            )


def _operations(node: Any) -> Iterator[ASTNode]:
    waiting = [node]
    while waiting:  # not recursive: a sum of a thousand terms is a thousand deep
        if isinstance(node := waiting.pop(), ASTNode):
            yield node
            waiting.extend(node.args)


def _factors(node: Any) -> list[str]:
    leaves = [node, *(leaf for operation in _operations(node) for leaf in operation.args)]
    tokens = [leaf for leaf in leaves if isinstance(leaf, Token)]
    return [token.token for token in tokens if token.kind is not Token.Kind.VALUE]


def _refuse_foreign_categories(text: str, names: Collection[Any]) -> None:
    known = set(map(fold, names))
    quoted = [found.span() for found in QUOTED.finditer(text)]
    for found in FOREIGN_CATEGORY.finditer(text):
        is_quoted = any(start <= found.start() < end for start, end in quoted)
        if not is_quoted and fold(found[0]) not in known:
            raise InputError(
                f"covariates={text!r} marks a category as R or Stata would. Here, write "
                f"C({found[1] or found[2]})."
            )


def _python_nodes(factor: Factor) -> list[ast.AST]:
    return list(ast.walk(ast.parse(QUOTED.sub("None", factor.expr).strip(), mode="eval")))


def _variables(factor: Factor, names: Collection[Any]) -> list[str]:
    """The columns that a factor reads. Formulaic's own list omits one named `exp` or `scale`."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] if factor.eval_method is Factor.EvalMethod.LOOKUP else []
    quoted = [found[1] or found[3] for found in QUOTED.finditer(factor.expr)]
    nodes = _python_nodes(factor)
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bare = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    builtin = {*TRANSFORMS, "int", "float", "str", "bool"}
    return quoted + [name for name in bare if name in names or name not in builtin]
