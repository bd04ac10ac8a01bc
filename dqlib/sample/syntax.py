"""The text of a formula: the columns that it names, and habits from other tools that mislead."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Token
from formulaic.transforms import TRANSFORMS

from dqlib.errors import InputError
from dqlib.limits import MAX_COLUMNS
from dqlib.names import fold

#: The most products of terms that one operator may ask for. Many of a power's are the same term.
MAX_PRODUCTS = 2_000_000
QUOTED = re.compile(r"`([^`]*)`|\bQ\(\s*(['\"])(.*?)\2\s*\)")
#: R's factor(k) and as.factor(k), fixest's i(k), and Stata's i.k and ib2.k.
FOREIGN_CATEGORY = re.compile(
    r"(?<![\w.])(?:(?:as\.factor|as_factor|factor|i)\(\s*([^(),]+?)\s*[,)]|(?:i|ib\d+|ibn)\.(\w+))"
)


def parse(text: str, names: Collection[Any]) -> tuple[SimpleFormula, list[str]]:
    """The formula and its variables, as they were typed. `names` are the table's columns."""
    _refuse_foreign_categories(text, names)
    _refuse_bare_hyphens(text, names)
    try:
        tree = _tree(text)
        _refuse_vast_products(text, tree)
        _refuse_idle_minus(text, tree, names)
        formula = Formula(text)
        if not isinstance(formula, SimpleFormula):
            raise SyntaxError("give the right-hand side alone, without ~ or |")
        factors = [factor for term in formula for factor in term.factors]
        return formula, [name for factor in factors for name in _variables(factor, names)]
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"covariates={text!r} is not a formula: {first_line(error)}. Join terms with +, "
            "and put a name with spaces in `backticks`."
        ) from None


def first_line(error: Exception) -> str:
    return (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")


def refuse_lost_squares(text: str, is_own_square: Callable[[str], bool]) -> None:
    """In a formula x*x, x:x and x^2 are all just x, and would fit the linear model in silence."""
    for node in _operations(_tree(text)):
        symbol, lost = node.operator.symbol, []
        if symbol in ("^", "**") and len(node.args[0].to_terms()) == 1:
            lost = _factors(node.args[0])
        elif symbol in ("*", ":"):
            left, right = map(_factors, node.args)
            shared = [name for name in left if name in right]
            lost = [name for name in shared if not (name.startswith("C(") or is_own_square(name))]
        if lost:
            name = _as_typed(lost[0])
            raise InputError(
                f"covariates={text!r} would fit no power of {name}, since in a formula a term "
                f"times itself is that term. A power of {name} must be written I({name}**2)."
            )


def _refuse_bare_hyphens(text: str, names: Collection[Any]) -> None:
    """A formula reads the name age-group as age minus group."""
    bare = fold(QUOTED.sub(" ", text))
    for name in sorted((str(name) for name in names if "-" in str(name)), key=len, reverse=True):
        if re.search(rf"(?<![\w.]){re.escape(fold(name))}(?![\w.])", bare):
            raise InputError(
                f"covariates={text!r} would read the hyphen in the column {name!r} as a minus. "
                f"Put the name in backticks: `{name}`. For a difference, put spaces around it."
            )


def _refuse_idle_minus(text: str, tree: Any, names: Collection[Any]) -> None:
    """Stata's x1-x3 is a range of columns. Here it would take x3 from x1, and leave x1 alone."""
    for node in _operations(tree):
        if node.operator.symbol != "-":
            continue
        *left, right = node.args
        held = set(left[0].to_terms()) if left else set()
        idle = [term for term in right.to_terms() if term not in held and term.degree]
        if not idle:
            continue
        last = str(idle[0].factors[0].expr)
        first = left[0] if left else None
        while isinstance(first, ASTNode):
            first = first.args[-1]
        advice = f"To add it, write + {_as_typed(last)}."
        if first is not None and (span := _span(first.token, last, names)):
            advice = (
                f"For a range of columns, write their sum: {' + '.join(span)}. For a difference, "
                f"write I({_as_typed(first.token)} - {_as_typed(last)})."
            )
        elif first is not None:
            advice += " A difference belongs in I(), and a name with a hyphen in `backticks`."
        raise InputError(
            f"In covariates={text!r}, the minus before {_as_typed(last)} removes nothing, since "
            f"that is not among the terms before it. {advice}"
        )


def _span(first: str, last: str, names: Collection[Any]) -> list[str]:
    """The columns from one to another: by the numbers that end their names, or else by place."""
    spelled = {fold(name): str(name) for name in names}
    if not {fold(first), fold(last)} <= set(spelled):
        return []
    start, stop = sorted(list(spelled).index(fold(name)) for name in (first, last))
    span = list(spelled)[start : stop + 1]
    ends = [re.fullmatch(r"(.*?)(\d+)", fold(name)) for name in (first, last)]
    if ends[0] and ends[1] and ends[0][1] == ends[1][1]:
        low, high = sorted((int(ends[0][2]), int(ends[1][2])))
        pattern = re.compile(rf"{re.escape(ends[0][1])}(\d+)")
        numbers = {name: int(found[1]) for name in spelled if (found := pattern.fullmatch(name))}
        span = sorted((x for x in numbers if low <= numbers[x] <= high), key=numbers.__getitem__)
    return [_as_typed(spelled[name]) for name in span]


def _as_typed(name: str) -> str:
    return name if name.isidentifier() or "(" in name else f"`{name}`"


def _refuse_vast_products(text: str, tree: Any) -> None:
    """Count the terms from above, since to write them all out could take hours."""
    most: dict[int, float] = {}  # the terms of each operation, by its `id`
    for node in reversed(list(_operations(tree))):
        sizes = [most.get(id(argument), 1.0) for argument in node.args]
        symbol, products = node.operator.symbol, 0.0
        terms = sizes[0] if symbol == "-" else sum(sizes)
        if symbol in ("*", ":"):
            products = math.prod(sizes)
            terms = products + (terms if symbol == "*" else 0)
        elif symbol in ("^", "**") and str(getattr(node.args[1], "token", "")).isdigit():
            power = int(node.args[1].token)
            products = sizes[0] ** min(power, 30) if power < 1000 else math.inf
            terms = sum(math.comb(int(sizes[0]), k) for k in range(1, min(power, 30) + 1))
        slack = 1 if symbol in ("^", "**") else 5  # a product may count a term several times
        if products > MAX_PRODUCTS or (products and terms > slack * MAX_COLUMNS):
            raise InputError(
                f"covariates={text[:200]!r} multiplies out to more terms than the limit of "
                f"{MAX_COLUMNS:,} design columns allows. Use a lower power, or fewer interactions."
            )
        most[id(node)] = terms


def _tree(text: str) -> Any:
    return DefaultFormulaParser(include_intercept=False).get_ast(text)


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


def python_nodes(factor: Factor) -> list[ast.AST]:
    return list(ast.walk(ast.parse(QUOTED.sub("None", factor.expr).strip(), mode="eval")))


def _variables(factor: Factor, names: Collection[Any]) -> list[str]:
    """The columns that a factor reads. Formulaic's own list omits one named `exp` or `scale`."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] if factor.eval_method is Factor.EvalMethod.LOOKUP else []
    quoted = [found[1] or found[3] for found in QUOTED.finditer(factor.expr)]
    nodes = python_nodes(factor)
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bare = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    builtin = {*TRANSFORMS, "int", "float", "str", "bool"}
    return quoted + [name for name in bare if name in names or name not in builtin]
