"""Numbers, intervals and lists as a person would say them, and paragraphs made of them."""

import html
import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, Decimal

from dqlib.bands.band import Interval
from dqlib.errors import visible


def fixed(value: float, decimals: int) -> str:
    """A number with this many decimals, and no sign on a zero."""
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def not_as_zero(value: float, decimals: int) -> str:
    """The same, with one digit of a number that would otherwise show as zero."""
    is_hidden = value and not round(value, decimals)
    return fixed(value, -Decimal(f"{value:.0e}").adjusted() if is_hidden else decimals)


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def probability(value: float) -> str:
    return f"{round(value, 3):g}"


def p_bound(p_value: float, draws: int | None = None) -> tuple[str, str]:
    """A relation and a number. No bootstrap can show a p-value below 1 / (draws + 1)."""
    if p_value < 0.001:
        return "<", "0.001"
    if draws and p_value < 1.001 / (draws + 1):
        return "≤", str(Decimal(f"{p_value:.9f}").quantize(Decimal("0.001"), ROUND_CEILING))
    return "=", f"{p_value:.3f}"


def p_text(p_value: float, draws: int | None = None) -> str:
    return "p {} {}".format(*p_bound(p_value, draws))


def series(items: Sequence[str], most: int = 6, joint: str = "and") -> str:
    """Items as in "a, b and c"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def change(value: float, size: Callable[[float], str]) -> str:
    """A difference as in "2 higher"; `size` writes its amount."""
    if value == 0:
        return "the same"
    return f"{size(abs(value))} {'higher' if value > 0 else 'lower'}"


def allowed(band: Interval, size: Callable[[float], str], name: str) -> str:
    """What the band of a difference allows, also where an end is open."""
    lower, upper = band.lower, band.upper
    if not (math.isfinite(lower) or math.isfinite(upper)):
        return "the data set no limit on the difference"
    if not (math.isfinite(lower) and math.isfinite(upper)):
        end, way, sign = (lower, "higher", 1) if math.isfinite(lower) else (upper, "lower", -1)
        if sign * end > 0:
            return f"{name}: at least {change(end, size)}, with no limit"
        bound = (
            f"at most {change(end, size)}" if end else f"not {'lower' if sign > 0 else 'higher'}"
        )
        return f"{name}: {bound}, with no limit on how much {way}"
    if lower == upper:
        return f"{name}: exactly {change(lower, size) if lower else 0}"
    if lower < 0 < upper:
        return f"{name}: {change(lower, size)} to {change(upper, size)}"
    near, far = sorted((lower, upper), key=abs)
    return f"{name}: {size(abs(near)).split()[0]} to {change(far, size)}"


def between(band: Interval, value: Callable[[float], str], name: str) -> str:
    """What the band of a quantile or a share allows, also where an end is open."""
    lower, upper = band.lower, band.upper
    if not (math.isfinite(lower) or math.isfinite(upper)):
        return "the data set no limit on it"
    if not math.isfinite(upper):
        return f"{name}: at least {value(lower)}, with no upper limit"
    if not math.isfinite(lower):
        return f"{name}: at most {value(upper)}, with no lower limit"
    if lower == upper:
        return f"{name}: exactly {value(lower)}"
    return f"{name}: {value(lower)} to {value(upper)}"


class Prose(str):
    """Paragraphs, set apart by blank lines. In a notebook they stay text, whatever they quote."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "".join(
            f'<p class="prose tex2jax_ignore mathjax_ignore">{html.escape(text)}</p>'
            for text in self.split("\n\n")
        )


def paragraph(*sentences: str) -> str:
    """The sentences that are not empty, as one paragraph."""
    return " ".join(filter(None, sentences))


def paragraphs(*texts: str) -> Prose:
    return Prose("\n\n".join(visible(text) for text in texts if text))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def brief(text: object, most: int) -> str:
    """Text of at most this length. It keeps both ends, since long labels often begin alike."""
    text = visible(text)
    if len(text) <= most:
        return text
    half = (most - 1) // 2
    return f"{text[:half]}…{text[-half:]}"
