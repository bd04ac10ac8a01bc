"""The public surface as plain values: signatures, flags, notebook parameters and names."""

import argparse
import ast
import inspect
import json
from functools import cache

import dqlib as dq
from dqlib.cli.main import build_parser


def signature(function):
    """Each parameter's name, kind and default, but for a catch-all."""
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind is not parameter.VAR_KEYWORD and parameter.name != "self"
    ]


def flags():
    """For each command, what every flag or positional argument sets and takes."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "sets": action.dest,
                "takes": action.nargs,
                "default": action.default,
                "required": action.required,
                "choices": list(action.choices or ()),
            }
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def code_cells(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [
        {"tags": cell["metadata"].get("tags", []), "source": "".join(cell["source"])}
        for cell in cells
        if cell["cell_type"] == "code"
    ]


def parameters(cells):
    """A notebook's parameters, with their defaults."""
    source = "\n".join(cell["source"] for cell in cells if "parameters" in cell["tags"])
    return {line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse(source).body}


def library_names(cells):
    """The dotted names that a notebook takes from the library, by import or as an attribute."""
    nodes = [node for cell in cells for node in ast.walk(ast.parse(cell["source"]))]
    imported = {"dq": "dqlib"} | {
        alias.name: f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dqlib")
        for alias in node.names
    }
    attributes = {
        f"{imported[node.value.id]}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported
    }
    return sorted({*imported.values(), *attributes})


@cache
def examples():
    """An object of each kind that users are handed."""
    draws = [[0.4, 1], [0.5, 1], [0.6, 1]] * 7
    fit = dq.from_draws([0, 1], dict.fromkeys("ab", (0.5, 1)), dict.fromkeys("ab", draws))
    found = {
        "dq": dq,
        "result": fit,
        "distribution band": fit.cdf["a"],
        "quantile band": fit.quantile["a"],
        "effect band": fit.effects["b - a"],
    }
    if hasattr(fit, "cdf_effects"):
        found["difference band"] = fit.cdf_effects["b - a"]
    return found
