"""The library's layout: imports point one way, and no object reads another's private names."""

import ast
import inspect
import re

import pytest

import dqlib as dq
from tests.helpers import ROOT

#: From the top down. A module may import from its own row and from the rows below it.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["study"],
    ["paper"],
    ["notebook", "monte_carlo"],
    ["__init__"],
    ["analysis"],
    ["fit"],
    ["result"],
    ["plots"],
    ["report"],
    ["saving", "upgrades"],
    ["inferences"],
    ["record"],
    ["methods"],
    ["checks"],
    ["designs"],
    ["options", "diagnostics", "words"],
    ["files"],
    ["sample"],
    ["resampling"],
    ["estimators"],
    ["parallel", "parameters", "limits", "choices", "names"],
    ["bands"],
    ["notes"],
    ["errors", "version"],
]
DEPTH = {room: depth for depth, rooms in enumerate(LAYERS) for room in rooms}
PACKAGE = ROOT / "dqlib"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def nodes(module):
    return ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8")))


def imports(module):
    """The library's modules that this one imports anywhere, inside functions too."""
    found = set()
    for node in nodes(module):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {member if member in MODULES else node.module for member in members}
    return {name for name in found if name.split(".")[0] == "dqlib"}


def depth(module):
    return DEPTH[[*module.split("."), "__init__"][1]]


def test_every_import_points_down():
    pairs = [(module, target) for module in MODULES for target in imports(module)]
    assert ("dqlib.result", "dqlib.report.plots") in pairs  # an import inside a function
    assert [pair for pair in pairs if depth(pair[1]) < depth(pair[0])] == []


def test_no_imports_form_a_circle():
    waiting = {module: imports(module) & set(MODULES) - {module} for module in MODULES}
    while leaves := [module for module, needs in waiting.items() if not needs & set(waiting)]:
        waiting = {module: needs for module, needs in waiting.items() if module not in leaves}
    assert list(waiting) == []


def test_no_object_reads_the_private_names_of_another():
    found = [
        f"{module}: {ast.unparse(node)}"
        for module in MODULES
        for node in nodes(module)
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert found == []


def public_functions():
    functions = [getattr(dq, name) for name in dq.__all__]
    functions += [member for name, member in vars(dq.Result).items() if name[0] != "_"]
    fit = dq.from_draws([0, 1], {"a": [0.5, 1]}, {"a": [[0.4, 1], [0.6, 1]] * 10})
    band = type(fit.quantile["a"])
    return [*filter(inspect.isfunction, functions), band.table, band.plot, band.values]


@pytest.mark.parametrize("function", public_functions(), ids=lambda f: f.__qualname__)
def test_help_shows_and_explains_every_option(function):
    parameters = inspect.signature(function).parameters
    text = inspect.getdoc(function)
    assert all(each.kind is not each.VAR_KEYWORD for each in parameters.values())
    entries = ", ".join(re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)).split(", ")
    assert [name for name in parameters if name not in [*entries, "self"]] == []
    assert ">>> " in text
    assert "Returns\n" in text or inspect.signature(function).return_annotation is None


def test_an_unknown_option_is_answered_with_every_valid_one(survey):
    with pytest.raises(dq.InputError) as caught:
        dq.quantile_effect(survey, "y", "g", colour="red")
    valid = inspect.signature(dq.quantile_effect).parameters
    assert all(repr(name) in str(caught.value) for name in valid)
