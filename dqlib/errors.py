"""Errors and warnings, and the checks and the wording that they share."""

import difflib
import functools
import inspect
import re
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from numbers import Integral
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

Choice = TypeVar("Choice", bound=str)
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
#: The most values that a range or another lazy sequence may list for an option.
MAX_LISTED = 5_000_000
#: Control characters, and those that override the direction of the text that follows.
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]")


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback through the library, which would not help."""
        return [f"InputError: {self}"]


class NotebookError(Exception):
    """A notebook did not finish. The message names it and the cause."""


class InferenceWarning(UserWarning):
    """A result was computed, but there is a stated reason to distrust it."""

    @property
    def code(self) -> str | None:
        """Tells its kind, whatever its wording. The manual's page on warnings lists the codes."""
        return getattr(self.args[0], "code", None) if self.args else None


def native(value: Any) -> Any:
    """A NumPy scalar as the Python value that it stands for."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def visible(text: Any) -> str:
    """Text with its control characters spelled out, so that they cannot act on a screen."""
    return CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def digits(value: float) -> str:
    """A number for a reader: four to six significant digits, all whole ones, and no exponent."""
    if abs(value) >= 1e5:
        return f"{value:.0f}"
    count = 6 if abs(value) >= 100 else 4
    return np.format_float_positional(value, count, unique=False, fractional=False, trim="-")


def bounded(values: Iterable[Any], what: str) -> list[Any]:
    """The values that an option lists, refused before something like range(10**10) is unrolled."""
    if isinstance(values, range) and values[MAX_LISTED:]:
        raise InputError(f"{what}: {values} has more values than the limit of {MAX_LISTED:,}.")
    listed = list(islice(values, MAX_LISTED + 1))
    if len(listed) > MAX_LISTED:
        raise InputError(f"{what}: there are more values than the limit of {MAX_LISTED:,}.")
    return listed


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, for a message."""
    items = list(values)
    shown = ", ".join(repr(native(item)) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def suggestion(name: Any, valid: Collection[Any], most: int = 14, near: float = 0.6) -> str:
    """The nearest valid name, if one is so `near`, and the list to choose from."""
    folded = {str(item).casefold(): item for item in valid}
    found = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=near)
    hint = f"Did you mean {native(folded[found[0]])!r}? " if found else ""
    return f"{hint}Choose from {listing(valid, most) or 'nothing'}."


def check_choice(option: str, value: Any, valid: Collection[Choice]) -> Choice:
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"{option}={value!r} is not valid. {suggestion(value, valid)}")
    return cast(Choice, value)


def check_whole(option: str, value: Any, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise InputError(f"{option}={value!r} must be a whole number {limits}.")
    return int(value)


def check_size(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what} is {int(size):,}, past the limit of {limit:,}. {remedy}")


def check_keywords(
    function: Callable[Arguments, Returned], advice: str = ""
) -> Callable[Arguments, Returned]:
    """A decorator that answers an unknown keyword with the valid ones."""
    names = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for name in keywords:
            if name not in names:
                # Long names share many letters by chance, as "covariates" and "replicates" do.
                valid = suggestion(name, names, most=len(names), near=0.75)
                raise InputError(f"There is no option {name!r} here. {valid} {advice}".strip())
        return function(*args, **keywords)

    return checked
