"""What the notebooks share: set-up, parameters that arrive as text, and computed prose."""

import ast
import contextlib
import json
import warnings
from collections.abc import Callable
from typing import Any

import joblib
import pandas as pd
from IPython.display import display

from dqlib.parallel import connect
from dqlib.words.phrases import Prose, paragraph

WORDS = {"true": True, "false": False, "none": None, "null": None, "": None}


def setup(scheduler: str | None = None) -> None:
    """Show tables in full, and send work to a Dask `scheduler`."""
    pd.set_option("display.width", 160, "display.max_columns", 30, "display.max_rows", 120)
    pd.set_option("display.max_colwidth", 120)
    if as_value(scheduler):
        joblib.parallel_config(backend="dask", client=connect(str(scheduler)))


def as_value(parameter: Any) -> Any:
    """A parameter as meant: `papermill -p` leaves `false` and `[1, 2]` as text. Nothing is run.

    Examples
    --------
    >>> [as_value(text) for text in ("false", "[1, 2]", "[age, sex]", "(a + b)**2")]
    [False, [1, 2], ['age', 'sex'], '(a + b)**2']
    """
    if not isinstance(parameter, str):
        return parameter
    text = parameter.strip()
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    readers: tuple[Callable[[str], Any], ...] = (ast.literal_eval, json.loads)
    for read in readers:
        with contextlib.suppress(ValueError, SyntaxError, TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read(text)
    if text.startswith("[") and text.endswith("]"):
        return [item.strip() for item in text[1:-1].split(",")]
    return parameter


def say(*sentences: str) -> None:
    """Show computed sentences as a paragraph. They stay text, whatever labels they quote."""
    display(Prose(paragraph(*sentences)))


def check(answer: Any, is_right: Callable[[Any], Any], hint: str) -> None:
    """An exercise's check. `...` is no answer yet; a wrong answer raises with the hint."""
    if answer is ...:
        print("Not answered yet.")
    elif is_right(answer):
        print("Correct.")
    else:
        raise AssertionError(f"Not yet. {hint}")
