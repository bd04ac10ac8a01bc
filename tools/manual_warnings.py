"""Bring docs/warnings.md up to date with the catalogue, and with the messages in the source.

    python -m tools.manual_warnings

The explanations, and the order of the entries, are written on the page and are kept. Each entry's
heading, severity and block of wording are made here. The source is read, and not run, so that a
message which is hard to provoke is listed too.
"""

import ast
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from dqlib.notes import CATALOGUE, REMARK

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "warnings.md"
GAP = "…"
#: An inserted text with fewer words, such as "rows" or "clusters", counts as a part that varies.
FEWEST_WORDS = 3
#: Its text is whatever a file holds.
UNWORDED = {"saved"}
#: Texts that arrive inside an object: for a module's variable, the functions or constants to read.
CARRIED = {
    ("estimates", "each"): ["estimates.__str__"],
    ("estimates", "grave"): ["estimates.__str__"],
    ("non_answers", "fault"): ["excel._describe", "table.IMPOSSIBLE_DATE", "r.NOT_A_VECTOR"],
}
BLOCKS = ("body", "orelse")
ENTRY = re.compile(r"(?ms)^### [^\n]*\n\n`([^`]*)`, [a-z ]*\.(.*?)(?=^##+ |\Z)")
WORDING = re.compile(r"(?ms)^```text\n.*?^```$")


@dataclass(frozen=True)
class Scope:
    """Where an expression stands. `bound` holds the variables of a loop that is being unrolled."""

    module: str
    function: ast.FunctionDef | None = None
    bound: Mapping[str, ast.expr] = field(default_factory=dict)
    callers: tuple[ast.FunctionDef, ...] = ()


def _name(node: ast.expr) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _joined(*parts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys("".join(each) for each in product(*parts)))


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[A-Za-z_']+", text))


def _is_short(text: str) -> bool:
    return len(_words(text)) < FEWEST_WORDS


def _always_precedes(statement: ast.AST, node: ast.AST, function: ast.FunctionDef) -> bool:
    """Whether an earlier statement stands directly in a block that holds the node."""
    blocks = [getattr(each, part, None) for each in ast.walk(function) for part in BLOCKS]
    return any(
        statement in block and any(node in ast.walk(each) for each in block)
        for block in blocks
        if isinstance(block, list)
    )


def _assigned(statement: ast.AST, name: str) -> ast.expr | None:
    """What a statement gives to a variable, or appends to it."""
    match statement:
        case ast.Assign([ast.Name(target)], value) | ast.AnnAssign(ast.Name(target), _, value):
            return value if target == name else None
        case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
            return dict(zip(map(_name, targets), values, strict=False)).get(name)
        case ast.Call(ast.Attribute(ast.Name(target), "append"), [value]) if target == name:
            return value
    return None


class Source:
    """A package's modules, and the texts that their expressions can stand for."""

    def __init__(self, package: Path) -> None:
        self.definitions: dict[str, list[tuple[str, ast.AST]]] = {}
        self.calls: dict[str, list[tuple[ast.Call, Scope]]] = {}
        for path in sorted(package.rglob("*.py"), key=Path.as_posix):
            self._index(ast.parse(path.read_bytes()), Scope(path.stem))

    def _index(self, node: ast.AST, scope: Scope) -> None:
        match node:
            case ast.FunctionDef(name):
                self.definitions.setdefault(name, []).append((scope.module, node))
                scope = replace(scope, function=node)
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if (
                name.isupper() and not scope.function
            ):
                self.definitions.setdefault(name, []).append((scope.module, value))
            case ast.Call(function):
                self.calls.setdefault(_name(function), []).append((node, scope))
            case ast.For(ast.Tuple(targets), ast.Tuple(rows), body) if all(
                isinstance(row, ast.Tuple) for row in rows
            ):
                for row, statement in product(rows, body):
                    bound = dict(zip(map(_name, targets), row.elts, strict=False))
                    self._index(statement, replace(scope, bound=bound))
                return
        for child in ast.iter_child_nodes(node):
            self._index(child, scope)

    def texts(self, node: ast.AST | None, scope: Scope) -> list[str]:
        """Each text that the expression can give, with a gap for what the source does not say."""
        match node:
            case ast.Constant(str(text)):
                return [text]
            case ast.JoinedStr(parts):
                return _joined(*(self.texts(part, scope) for part in parts))
            case ast.FormattedValue(value, -1, None):
                found = self.texts(value, scope)
                return [GAP if t and _is_short(t) else t for t in found] or [GAP]
            case ast.BinOp(left, ast.Add(), right):
                return _joined(self.texts(left, scope), self.texts(right, scope))
            case ast.IfExp(_, body, orelse):
                return self.texts(body, scope) + self.texts(orelse, scope)
            case ast.BoolOp(_, options) | ast.Tuple(options) | ast.List(options):
                return [text for each in options for text in self.texts(each, scope)]
            case ast.Subscript(ast.Name() as value):
                return self.texts(value, scope)
            case ast.Dict(_, values):
                return [text for each in values for text in self.texts(each, scope)]
            case ast.Call(ast.Attribute(ast.Name(name) as table, "get"), [_, default]) if (
                name.isupper()
            ):
                return self.texts(default, scope) + self.texts(table, scope)
            case ast.Call(ast.Name("capitalised"), [value]):
                return [text[:1].upper() + text[1:] for text in self.texts(value, scope)]
            case ast.Call(
                ast.Attribute(value, "replace"), [ast.Constant(old), ast.Constant(new), *_]
            ):
                return [text.replace(old, new) for text in self.texts(value, scope)]
            case ast.Call(function):
                return self._defined(_name(function), scope)
            case ast.Name():
                return self._variable(node, scope)
        return [GAP]

    def _defined(self, name: str, scope: Scope) -> list[str]:
        """A constant, or what a function returns: that of this module, or else the only one."""
        found = self.definitions.get(name, [])
        found = [each for each in found if each[0] == scope.module] or found
        if len(found) != 1 or found[0][1] in scope.callers:
            return [GAP]
        ((module, node),) = found
        if not isinstance(node, ast.FunctionDef):
            return self.texts(node, Scope(module))
        if not node.returns or not re.search(r"\bstr\b", ast.unparse(node.returns)):
            return [GAP]
        inner = Scope(module, node, callers=(*scope.callers, node))
        returns = [each for each in ast.walk(node) if isinstance(each, ast.Return)]
        returns.sort(key=lambda each: each.lineno)
        return [text for each in returns for text in self.texts(each.value, inner)] or [GAP]

    def _variable(self, node: ast.Name, scope: Scope) -> list[str]:
        name, function = node.id, scope.function
        if name in scope.bound:
            return self.texts(scope.bound[name], scope)
        if places := CARRIED.get((scope.module, name)):
            pairs = (place.split(".") for place in places)
            return [text for at, what in pairs for text in self._defined(what, Scope(at)) if text]
        if name.isupper() or function is None:
            return self._defined(name, scope)
        found = []
        for each in sorted(ast.walk(function), key=lambda each: getattr(each, "lineno", 0)):
            match each:
                case ast.For(ast.Name(target), values) | ast.comprehension(
                    ast.Name(target), values
                ) if target == name and node not in ast.walk(values):
                    found += self.texts(values, scope)
                case _ if getattr(each, "end_lineno", node.lineno) >= node.lineno:
                    pass
                case ast.AugAssign(ast.Name(target), ast.Add(), value) if target == name:
                    found += _joined(found, self.texts(value, scope))
                case _ if value := _assigned(each, name):
                    earlier = [] if _always_precedes(each, node, function) else found
                    found = earlier + self.texts(value, scope)
        return list(dict.fromkeys(found or self._passed(name, function, scope))) or [GAP]

    def _passed(self, name: str, function: ast.FunctionDef, scope: Scope) -> Iterator[str]:
        """The single texts that the callers give for a keyword-only argument."""
        if name in [argument.arg for argument in function.args.kwonlyargs]:
            for call, outer in self.calls.get(function.name, []):
                given = {keyword.arg: keyword.value for keyword in call.keywords}.get(name)
                if given and type(given) is not ast.Tuple and outer.function not in scope.callers:
                    yield from self.texts(given, replace(outer, callers=(*scope.callers, function)))


def _sentences(text: str) -> list[str]:
    """Neighbouring gaps are one, and a sentence of gaps alone is left out."""
    text = re.sub(rf"{GAP}(?: ?{GAP})+", GAP, " ".join(text.split()))
    text = re.sub(rf"(?<=[a-z]){GAP}(?=\.)", f" {GAP}", text)
    parts = re.split(rf"(?<=[.?])(?<!\.\.\.) (?=[A-Z{GAP}])|(?<=[.?])(?={GAP})", text)
    return [part for part in parts if _words(part)]


def wordings(package: Path = ROOT / "dqlib") -> dict[str, list[str]]:
    """For each warning's code, its messages, each followed by the sentences of its variants."""
    source = Source(package)
    found: dict[str, list[str]] = {}
    for call, scope in source.calls.get("Note", []):
        if len(call.args) != 2 or call.keywords:
            continue  # a saved note is read back, or a remark is reworded
        for code in source.texts(call.args[0], scope):
            if code not in CATALOGUE:
                raise ValueError(f"Cannot tell the code in {scope.module}.py:{call.lineno}.")
            if CATALOGUE[code].severity == REMARK:
                continue
            texts = source.texts(call.args[1], scope)
            variants = [_sentences(text) for text in texts if not _is_short(text)]
            if not variants:
                raise ValueError(
                    f"Found no wording for {code!r} in {scope.module}.py:{call.lineno}. Write it "
                    "in the call, or add its place to CARRIED in tools/manual_warnings.py."
                )
            paragraphs, seen = found.setdefault(code, []), set()
            for sentences in variants:
                new = " ".join(each for each in sentences if _words(each) not in seen)
                if new and new not in paragraphs:
                    paragraphs.append(new)
                seen.update(map(_words, sentences))
    return found


def updated(page: str, worded: Mapping[str, list[str]]) -> str:
    """The page with each entry's heading, severity and wording as they are in the package."""
    wanted = [code for code, entry in CATALOGUE.items() if entry.severity != REMARK]
    listed = [code for code, _ in ENTRY.findall(page)]
    for problem, codes in {
        "Add a heading and an explanation to docs/warnings.md for": set(wanted) - set(listed),
        "No warning has the code": set(listed) - set(wanted),
        "There are two entries for": {code for code in listed if listed.count(code) > 1},
        "No Note(...) in the source gives a wording for": set(wanted) - set(worded) - UNWORDED,
    }.items():
        if codes:
            raise ValueError(f"{problem} {', '.join(sorted(codes))}.")

    def entry(found: re.Match[str]) -> str:
        code, explanation = found[1], WORDING.sub("", found[2]).rstrip()
        severity, heading = CATALOGUE[code]
        text = f"### {heading}\n\n`{code}`, {severity.name.lower().replace('_', ' ')}.{explanation}"
        wrapper = textwrap.TextWrapper(92, break_long_words=False, break_on_hyphens=False)
        block = "\n\n".join(map(wrapper.fill, worded.get(code, [])))
        return f"{text}\n\n```text\n{block}\n```\n\n" if block else f"{text}\n\n"

    return ENTRY.sub(entry, page).rstrip() + "\n"


def main() -> None:
    try:
        PAGE.write_text(updated(PAGE.read_text("utf-8"), wordings()), "utf-8", newline="\n")
    except ValueError as error:
        sys.exit(str(error))
    print(f"Wrote {PAGE.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
