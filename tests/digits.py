"""Compare what a notebook or a page shows with what it prints on this processor.

Refitted draws are in single precision, and their last bits depend on the processor. That can tip
the rounding of a printed number, or move a few draws past a test's statistic. So a decimal may
differ by that much. Words, verdicts and whole numbers may not differ at all.
"""

import doctest
import re

DECIMAL = r"(?<![\w.])-?\d+\.\d+(?!\.?\d)"
#: What single precision leaves open in a number with many digits: 0.001 in a critical value.
RELATIVE = 3e-4
#: What it leaves open in a p-value: one draw in 200, or five in 1,000.
P_VALUE = 0.005


def differ_in_last_digits(shown, printed, *, ellipsis=False):
    """Whether the texts differ in some decimals, by no more than processors do, and nowhere else.

    With `ellipsis`, three dots in `shown` stand for any text.
    """
    between = [_pattern(text, ellipsis) for text in re.split(DECIMAL, shown.strip())]
    match = re.fullmatch(f"({DECIMAL})".join(between), printed.strip(), re.DOTALL)
    if not match:
        return False
    pairs = zip(re.finditer(DECIMAL, shown), match.groups(), strict=True)
    changed = [(then, now) for then, now in pairs if then[0] != now]
    return bool(changed) and all(_is_close(then, now) for then, now in changed)


def _pattern(text, ellipsis):
    """The spaces may change, since a table's columns are as wide as its numbers."""
    parts = text.split("...") if ellipsis else [text]
    return ".*?".join(r"\s+".join(map(re.escape, re.split(r"\s+", part))) for part in parts)


def _is_close(shown, printed):
    """`shown` is the match of a decimal in its text."""
    places = max(len(number.partition(".")[2]) for number in (shown[0], printed))
    tolerance = max(10**-places, RELATIVE * abs(float(printed)))
    if _is_p_value(shown):
        tolerance = max(tolerance, P_VALUE)
    return abs(float(shown[0]) - float(printed)) <= tolerance * (1 + 1e-9)


def _is_p_value(number):
    """It follows "p =", or is a probability in a table of tests."""
    before = number.string[: number.start()]
    in_a_table = re.search(r"\b(p_value|hypothesis)(\s*\n|</th>|  )", before)
    return bool(re.search(r"\bp\s=\s$", before) or (in_a_table and 0 <= float(number[0]) <= 1))


class Checker(doctest.OutputChecker):
    """Doctest's comparison, on any processor."""

    def check_output(self, want, got, optionflags):
        if super().check_output(want, got, optionflags):
            return True
        return differ_in_last_digits(want, got, ellipsis=bool(optionflags & doctest.ELLIPSIS))
