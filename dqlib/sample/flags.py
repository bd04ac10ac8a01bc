"""The option `missing` on the command line: as a message prints it, and as it is read back."""

import ast
import csv
import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from dqlib.errors import InputError, native
from dqlib.sample.labels import NUMBER

Code = str | float
EVERY_COLUMN = "*"


def checked_codes(codes: Any) -> list[Code]:
    if codes is None:
        return []
    several = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
    listed = [native(code) for code in (codes if several else [codes])]
    for code in listed:
        number = isinstance(code, Real) and not isinstance(code, bool) and math.isfinite(code)
        if not (number or isinstance(code, str)):
            raise InputError(
                f"missing= holds {code!r}, which is neither a code nor a label. Give a list, as in "
                "[-9, 'Refused'], or a dict of lists by column."
            )
    return listed


def as_flag(name: str, codes: Sequence[Code]) -> str:
    """The flag that makes these codes of a column missing, quoted for a shell."""
    typed = f"{name}={','.join(map(str, codes))}"
    try:
        understood = from_flags([typed]) == {name: list(codes)}
    except InputError:
        understood = False
    if not understood or typed.startswith("-"):
        typed = repr({name: list(codes)})
    if re.search("[ ']", typed) and not re.search(r'["$`\\!%]', typed):
        return f'--missing "{typed}"'  # the only quotes that Windows knows too
    return f"--missing {shlex.quote(typed)}"


def from_flags(flags: Iterable[str]) -> list[Code] | dict[str, list[Code]]:
    """The value of `missing` that the `--missing` flags spell. Nothing is run.

    Examples
    --------
    >>> from_flags(["-9,Refused"])
    [-9, 'Refused']
    >>> from_flags(["income=-9,-8", "{age: [999], sex: [Refused]}"])
    {'income': [-9, -8], 'age': [999], 'sex': ['Refused']}
    """
    by_column: dict[str, list[Code]] = {}
    for flag in flags:
        for name, codes in _read_flag(flag.strip()).items():
            by_column.setdefault(str(name), []).extend(checked_codes(codes))
    return by_column[EVERY_COLUMN] if list(by_column) == [EVERY_COLUMN] else by_column


def _read_flag(flag: str) -> Mapping[Any, Any]:
    if not flag.startswith(("{", "[")):
        name, equals, codes = flag.partition("=")
        return {name.strip(): _read_codes(codes)} if equals else {EVERY_COLUMN: _read_codes(flag)}
    try:
        value = ast.literal_eval(flag)
    except (ValueError, SyntaxError, TypeError):  # words without quotation marks
        if flag.startswith("["):
            return {EVERY_COLUMN: _read_codes(flag)}
        pairs = re.findall(r"([^{},:]+):\s*(\[[^\]]*\]|[^,}]+)", flag)
        if not pairs:
            raise InputError(f"--missing {flag} must be as in --missing income=-9,-8.") from None
        return {name.strip(" '\""): _read_codes(codes) for name, codes in pairs}
    return value if isinstance(value, dict) else {EVERY_COLUMN: value}


def _read_codes(typed: str) -> list[Code]:
    inner = re.sub(r"^\[(.*)\]$", r"\1", " ".join(typed.split()))
    items = [item.strip() for item in next(csv.reader([inner], skipinitialspace=True), [])]
    if not any(items):
        raise InputError("--missing needs a code or a label, as in --missing income=-9,-8.")
    return [_read_code(item) for item in items if item]


def _read_code(item: str) -> Code:
    if not re.fullmatch(NUMBER, item):
        return re.sub(r"^'(.*)'$", r"\1", item)
    return float(item) if "." in item else int(item)
