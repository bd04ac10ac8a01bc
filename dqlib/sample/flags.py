"""The remedies `missing`, `recode` and `order`: as messages print them, and as they are typed.

Nothing that is typed is run.
"""

import ast
import json
import math
import re
import shlex
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from dqlib.errors import InputError, bounded, native
from dqlib.sample.labels import NUMBER

Code = str | float
EVERY_COLUMN = "*"
EXAMPLES = {"missing": "income=-9,-8", "recode": "days=88:0", "order": "risk=low,medium,high"}
QUOTED = r"""(?:"(?:[^"]|"")*"|'.*?')"""
#: An item of a list, up to the next comma that is not within quotation marks.
ITEM = re.compile(rf"\s*({QUOTED}(?:\s*:\s*(?:{QUOTED}|[^,]*?))?|[^,]*?:\s*{QUOTED}|[^,]*?)\s*,")
COMMA_ADVICE = """On the command line, put a label with a comma in quotes: 'No,"Yes, often"'."""


def remedy(option: str, name: Any, value: Any) -> str:
    """How to give an option for one column when its file is read."""
    given = {str(name): value}
    typed = repr(given) if option == "missing" else literal(given)
    flag = as_flag(str(name), value, option)
    return f"give read_table {option}={typed}, or on the command line {flag}"


def literal(value: Any) -> str:
    """Text, numbers, and lists and dicts of them, as Python source with double quotes."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(literal, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(native(value))


def as_flag(name: str, value: Any, option: str = "missing") -> str:
    """The flag that gives an option for one column, quoted for a shell."""
    items = [f"{old}:{new}" for old, new in value.items()] if option == "recode" else value
    typed = f"{name}={','.join(map(str, items))}"
    try:
        understood = from_flags([typed], option) == {name: value}
    except InputError:
        understood = False
    if not understood or typed.startswith("-"):
        typed = repr({name: value})
    if re.search("[ ']", typed) and not re.search(r'["$`\\!%]', typed):
        return f'--{option} "{typed}"'  # the only quotes that Windows knows too
    return f"--{option} {shlex.quote(typed)}"


def from_flags(flags: Iterable[str], option: str = "missing") -> Any:
    """The value of an option that its flags spell. A list stands alone if no column is named.

    Examples
    --------
    >>> from_flags(["-9,Refused"])
    [-9, 'Refused']
    >>> from_flags(["income=-9,-8", "{age: [999], sex: [Refused]}"])
    {'income': [-9, -8], 'age': [999], 'sex': ['Refused']}
    >>> from_flags(['days=88:0,"Yes, daily":30'], "recode")
    {'days': {88: 0, 'Yes, daily': 30}}
    """
    by_column: dict[str, Any] = {}
    for flag in flags:
        for name, value in _read_flag(flag.strip(), option).items():
            if option != "recode":
                by_column.setdefault(str(name), []).extend(checked_codes(value, option))
            elif isinstance(value, dict) and name != EVERY_COLUMN:
                by_column.setdefault(str(name), {}).update(value)
            else:
                raise _malformed(flag, option)
    return by_column[EVERY_COLUMN] if list(by_column) == [EVERY_COLUMN] else by_column


def checked_codes(codes: Any, option: str = "missing") -> list[Code]:
    if codes is None:
        return []
    several = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
    listed = [native(code) for code in bounded(codes if several else [codes], option)]
    if option != "missing":  # the values of a yes-or-no column are named by their spelling
        listed = [str(code) if isinstance(code, bool) else code for code in listed]
    for code in listed:
        number = isinstance(code, Real) and not isinstance(code, bool) and math.isfinite(code)
        if not (number or isinstance(code, str)):
            raise InputError(
                f"{option}= holds {code!r}, which is neither a code nor a label. Give numbers or "
                "texts, such as -9 or 'Refused'."
            )
    return listed


def split_items(typed: str) -> list[str]:
    """The items of "a,b" or "[a, b]", as text. One that holds a comma stands in quotes.

    Examples
    --------
    >>> split_items('''[No, "Yes, often", Don't know]''')
    ['No', 'Yes, often', "Don't know"]
    """
    return [_unquoted(item) for item in _raw_items(typed)]


def _raw_items(typed: str) -> list[str]:
    inner = re.sub(r"^\[(.*)\]$|^\{(.*)\}$", r"\1\2", " ".join(typed.split()))
    return [item for item in ITEM.findall(f"{inner},") if item]


def _unquoted(item: str) -> str:
    if not re.fullmatch(QUOTED, item):
        return item
    return item[1:-1].replace('""', '"') if item[0] == '"' else item[1:-1]


def _read_flag(flag: str, option: str) -> Mapping[Any, Any]:
    if not flag.startswith(("{", "[", "('", '("')):
        name, equals, typed = flag.partition("=")
        return {name.strip() if equals else EVERY_COLUMN: _read(typed if equals else flag, option)}
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(flag)
    except (ValueError, SyntaxError, TypeError):  # words without quotation marks
        if not flag.startswith("{"):
            return {EVERY_COLUMN: _read(flag, option)}
        pairs = re.findall(r"([^{},:]+):\s*(\[[^\]]*\]|\{[^}]*\}|[^,}]+)", flag)
        if not pairs:
            raise _malformed(flag, option) from None
        return {_unquoted(name.strip()): _read(typed, option) for name, typed in pairs}
    return value if isinstance(value, dict) else {EVERY_COLUMN: value}


def _read(typed: str, option: str) -> list[Code] | dict[Code, Code | None]:
    if not (items := _raw_items(typed)):
        example = EXAMPLES[option]
        raise InputError(f"--{option} needs a code or a label, as in --{option} {example}.")
    if option != "recode":
        return [_read_code(item) for item in items]
    pairs = [re.fullmatch(rf"({QUOTED}|.+?)\s*:\s*({QUOTED}|[^:]+)", item) for item in items]
    if not all(pairs):
        raise _malformed(typed, option)
    return {
        _read_code(pair[1]): None if pair[2] == "None" else _read_code(pair[2])
        for pair in pairs
        if pair
    }


def _read_code(item: str) -> Code:
    if not re.fullmatch(NUMBER, item):
        return _unquoted(item)
    return float(item) if "." in item else int(item)


def _malformed(flag: str, option: str) -> InputError:
    example = EXAMPLES[option]
    return InputError(f"--{option} {flag} must be as in --{option} {example}. {COMMA_ADVICE}")
