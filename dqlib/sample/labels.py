"""Value labels: how a table remembers them, how they are compared, and which mean "no answer"."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dqlib.names import fold

#: Keys of `DataFrame.attrs`, each for a dict by column name. pandas copies `attrs` at every step,
#: so a column's labels are kept as one JSON text rather than as many small objects.
LABELS_KEY, FAULTS_KEY = "dqlib_labels", "dqlib_faults"
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
#: A label that repeats its code, as in "-9. Refused", "(9) Refused" and "-1 INAPPLICABLE".
CODED_LABEL = re.compile(r"(?:[(\[](-?\d+)[)\]]|(-?\d+)[.:)]|(-\d+)) (.+)")
NON_ANSWER = re.compile(
    r"refus(ed|al|e)( to (answer|say|respond))?|declined to \w+|(prefers?|would rather) not to \w+"
    r"|(would )?(prefer|rather) not say|(do|does|did)(n'?t| not) (know|answer|apply|remember)"
    r"|can('?t|not| not) (choose|say|be computed)|inap(p|plicable)?|non-? ?response"
    r"|not (applicable|answered|ascertained|asked|available|stated|reported|reached|in universe)"
    r"|no (answer|response|reply|data|information)|(item |system )?missing( (data|value|answer))?"
    r"|unknown|not known|skipped|(legitimate|valid|logical) skip|dk|dkna|rf|niu|n\.?a|n\.a\."
    r"|keine angabe|wei(ss|ß) nicht|verweigert|trifft nicht zu|ne sait pas|refus|sans objet"
    r"|no sabe|no contesta|no responde|no aplica"
)
#: A label of the first kind is an answer when another label of its column is of the second.
ANSWERS_IN_CONTEXT = (
    ("refus", re.compile(r"^(accepted|approved|granted)\b")),
    ("no response", re.compile(r"^(partial |complete |full )?response$")),
)


def remember(attrs: dict[Any, Any], name: str, labels: Mapping[Any, str], fault: str) -> None:
    if labels:
        attrs.setdefault(LABELS_KEY, {})[name] = json.dumps(list(labels.items()))
    if fault:
        attrs.setdefault(FAULTS_KEY, {})[name] = fault


def labels_of(attrs: Mapping[Any, Any], name: Any) -> dict[Any, str]:
    """The label of each code of a column, if `read_table` left any in the table's `attrs`."""
    by_column = attrs.get(LABELS_KEY)
    stored = by_column.get(name) if isinstance(by_column, dict) else None
    return dict(json.loads(stored)) if isinstance(stored, str) else {}


def fault_of(attrs: Mapping[Any, Any], name: Any) -> str:
    """What `read_table` found wrong with a column, as the rest of a sentence; or nothing."""
    return str(attrs.get(FAULTS_KEY, {}).get(name, ""))


def code_text(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.10g}"


def spelling(text: Any) -> str:
    """Text as it is compared: case, spaces and the shape of an apostrophe do not count."""
    return fold(re.sub("[’‘´`]", "'", str(text))).replace("−", "-")


def split_label(text: Any) -> tuple[float | None, str]:
    """The code that a text spells or starts with, if any, and the `spelling` of its words."""
    words = spelling(text)
    if re.fullmatch(NUMBER, words):
        return float(words), words
    if found := CODED_LABEL.fullmatch(words):
        return float(found[1] or found[2] or found[3]), found[4]
    return None, words


def non_answer_labels(labels: Sequence[str]) -> list[bool]:
    """Which of a column's labels or texts say that there is no answer."""
    words = [split_label(label)[1] for label in labels]
    found = [_is_non_answer(each) for each in words]
    others = [each for each, is_found in zip(words, found, strict=True) if not is_found]
    answers = [start for start, other in ANSWERS_IN_CONTEXT if any(map(other.search, others))]
    # Among other codes of two letters, DK is Denmark.
    has_initials = any(re.fullmatch("[a-z]{2}", each) and each != "no" for each in others)
    return [
        is_found and not each.startswith(tuple(answers)) and not (has_initials and len(each) == 2)
        for each, is_found in zip(words, found, strict=True)
    ]


def _is_non_answer(words: str) -> bool:
    """By the first phrase, so that "Refused (volunteered)" is one and "Other/unknown" is not."""
    words = re.sub(r"^[\W_]+|^i ", "", words.replace("n/a", "na")).replace("_", " ")
    first = re.split(r"[/,;:()\[\]]| - | or |\. ", words)[0]
    return NON_ANSWER.fullmatch(first.strip(" .")) is not None
