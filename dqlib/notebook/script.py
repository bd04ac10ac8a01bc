"""The few lines of Python that repeat an analysis. Users' text appears only as literals."""

import ast
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dqlib.errors import native
from dqlib.notebook.analyses import signature_of

WIDTH = 88
#: Arguments that change no result.
IDLE = ("n_jobs", "progress")


def reading_lines(file: Any, options: Mapping[str, Any]) -> list[str]:
    if file is None:
        return ["from statsmodels.datasets import randhie", "data = randhie.load_pandas().data"]
    return [_call("data = dq.read_table", [repr(str(file)), *_keywords(options)])]


def ordering_lines(column: pd.Series) -> list[str]:
    cells = f"data[{native(column.name)!r}]"
    arguments = [cells, repr(column.cat.categories.tolist()), "ordered=True"]
    return ["import pandas as pd", _call(f"{cells} = pd.Categorical", arguments)]


def script(preparing: list[str], estimand: str, given: Mapping[str, Any], **wording: Any) -> str:
    """The whole program: the lines that prepare `data`, the call as it was `given`, the outputs."""
    positional, keywords = [], {}
    for name, parameter in signature_of(estimand).parameters.items():
        if name == "data" or name in IDLE or name not in given:
            continue
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            positional.append(_literal(name, given[name]))
        elif not _is_default(given[name], parameter.default):
            keywords[name] = given[name]
    imports = [line for line in preparing if line.startswith(("import ", "from "))]
    words = ", ".join(_keywords({name: value for name, value in wording.items() if value}))
    return "\n".join(
        [
            *imports,
            "import dqlib as dq",
            "",
            *(line for line in preparing if line not in imports),
            _call(f"fit = dq.{estimand}", ["data", *positional, *_keywords(keywords)]),
            f"print(fit.describe({words}))",
            f"figure = fit.plot({words})",
        ]
    )


def _is_default(value: Any, default: Any) -> bool:
    return repr(tuple(value) if isinstance(value, list) else value) == repr(default)


def _keywords(values: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_literal(name, value)}" for name, value in values.items()]


def _literal(name: str, value: Any) -> str:
    """A value as code. One that has no short form, such as a Series, is left to be filled in."""
    text = repr(native(value))
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text if isinstance(value, range) else f"your_{name}"
    return text


def _call(opening: str, arguments: list[str]) -> str:
    line = f"{opening}({', '.join(arguments)})"
    if len(line) <= WIDTH:
        return line
    return "\n".join([f"{opening}(", *(f"    {argument}," for argument in arguments), ")"])
