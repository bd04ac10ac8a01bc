"""A file's codebook: how a table remembers it, how a value is named, and what labels say."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dqlib.errors import InputError, native
from dqlib.names import fold, resolve
from dqlib.sample import times

#: Keys of `DataFrame.attrs`, each for a dict by column name. pandas copies `attrs` at every step,
#: so a column's value labels are kept as one JSON text rather than as many small objects.
LABELS_KEY, TITLES_KEY = "dqlib_labels", "dqlib_titles"
FAULTS_KEY, ORDERED_KEY = "dqlib_faults", "dqlib_ordered"
#: The key for the name of the column by which the file says that it is weighted.
WEIGHT_KEY = "dqlib_weight"

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
#: A label that repeats its code, as in "-9. Refused", "(9) Refused" and "-1 INAPPLICABLE".
CODED_LABEL = re.compile(r"(?:[(\[](-?\d+)[)\]]|(-?\d+)[.:)]|(-\d+)) (.+)")
#: An interviewer's instruction in a label, as in "(VOL) Don't know".
INSTRUCTION = re.compile(r"[(\[]?\b(vol(unteered)?|spont(aneous)?|do(n't| not) read( out)?)\b\.?")
NON_ANSWER = re.compile(
    r"refus(ed|al|e)( to (answer|say|respond))?|decline[ds]? to \w+"
    r"|(prefer(s|red)?|would rather) not to \w+|(would )?(prefer|rather) not say"
    r"|(do|does|did)(n'?t| not) (know|answer|apply|remember|respond)|(chose|wish) not to answer"
    r"|can('?t|not| not) (choose|say|be computed)|inap(p|plicable)?|(web |item )?non-? ?response"
    r"|(logically )?not (applicable|answered|ascertained|asked|available|stated|reported|reached"
    r"|administered|imputable|interviewed|in universe)( (in|on|this|to) .*)?"
    r"|no (answer|response|reply|data|information)( given| provided)?"
    r"|(item |system )?missing( (data|value|answer|by design))?|unknown|not known|unanswered"
    r"|skipped( on web)?|(legitimate|(in)?valid|logical) skip|omitted|invalid( response| answer)?"
    r"|uncodee?able|out of universe|(web )?blank|bad data|implausible value|non-?interview"
    r"|(interview )?break-?off|no post(-election)? (data|interview)"
    r"|dk|dkna|rf|ref|niu|iap|nap|nav|n\.?a|n\.a\."
    r"|keine angabe|wei(ss|ß) nicht|verweigert|trifft nicht zu|ne sait pas|refus|sans objet"
    r"|no sabe|no contesta|no responde|no aplica"
)
#: A label of the first kind is an answer when another label of its column is of the second.
ANSWERS_IN_CONTEXT = (
    ("refus", re.compile(r"^(accepted|approved|granted)\b")),
    ("no response", re.compile(r"^(partial |complete |full )?response$")),
    ("invalid", re.compile(r"^valid\b")),
    ("omitted", re.compile(r"^(included|given|taken|done)\b")),
)
TOP_CODE = re.compile(r"[789]|9+[5-9]|7{2,}|8{2,}|6{3,}|9+\.9+")
NEGATIVE_CODE = re.compile(r"-([1-9]|1[0-5]|9+[0-9]|(\d)\2+|9+\.9+)")


def remember(attrs: dict[Any, Any], key: str, name: str, entry: Any) -> None:
    """Keep an entry of a column's codebook, unless it is empty."""
    if entry:
        stored = json.dumps(list(entry.items())) if key == LABELS_KEY else entry
        attrs.setdefault(key, {})[name] = stored


def recall(attrs: Mapping[Any, Any], key: str, name: Any) -> Any:
    by_column = attrs.get(key)
    return by_column.get(name) if isinstance(by_column, dict) else None


def labels_of(attrs: Mapping[Any, Any], name: Any) -> dict[Any, str]:
    """The label of each code of a column, if `read_table` or `pd.read_spss` left any."""
    if isinstance(stored := recall(attrs, LABELS_KEY, name), str):
        return dict(json.loads(stored))
    return dict(recall(attrs, "variable_value_labels", name) or {})


def variable_label(attrs: Mapping[Any, Any], name: Any) -> str:
    """The words by which a file describes a column, as in "Days of poor health"; or nothing."""
    title = recall(attrs, TITLES_KEY, name) or recall(attrs, "column_names_to_labels", name)
    return str(title or "")


def find_value(given: Any, values: Collection[Any], labels: Mapping[Any, str], what: str) -> Any:
    """The one of a column's `values` that is named by `given`: as it is, by code or by label.

    Examples
    --------
    >>> labels = {1: "Female", 2: "Male"}
    >>> find_value(2, ["Female", "Male"], labels, "group"), find_value("male", [1, 2], labels, "")
    ('Male', 2)
    """
    try:
        return resolve(given, values, what)
    except InputError:
        named = [code for code, label in labels.items() if _names(given, code, label)]
        synonyms = [given, *named, *(labels[code] for code in named)]
        if (date := times.moment(given)) is not None:
            synonyms += [value for value in values if times.moment(value) == date]
        found = [value for value in values if any(_same(value, other) for other in synonyms)]
        if not found:  # the code or the words alone of a text such as "2. Male"
            found = [value for value in values if _names(given, *split_label(value))]
        if len(found) != 1:
            raise
        return found[0]


def _names(given: Any, code: Any, label: str) -> bool:
    return any(_same(given, name) for name in (code, label, split_label(label)[1]))


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return False
    number = number_in(first)
    return spelling(first) == spelling(second) if number is None else number == number_in(second)


def number_in(value: Any) -> float | None:
    """The number that a value is, or that a text spells."""
    if isinstance(value := native(value), int | float):
        return float(value)
    return float(words) if re.fullmatch(NUMBER, words := spelling(value)) else None


def as_typed(number: float) -> float:
    """A number as a person would write it: 88, and not 88.0."""
    return int(number) if number % 1 == 0 else float(number)


def code_text(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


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
    # Among other codes of two letters, DK is Denmark; among those of three, NAP is Naples.
    initials = {len(each) for each in others if re.fullmatch("[a-z]{2}", each) and each != "no"}
    if len(others) > 2 and all(re.fullmatch("[a-z]{3}", each) for each in others):
        initials.add(3)
    return [
        is_found and not each.startswith(tuple(answers)) and len(each) not in initials
        for each, is_found in zip(words, found, strict=True)
    ]


def _is_non_answer(words: str) -> bool:
    """By the first phrase, so that "Refused (volunteered)" is one and "Other/unknown" is not."""
    words = INSTRUCTION.sub("", words.replace("n/a", "na").replace("_", " "))
    words = re.sub(r"^\W+|^i |^\d+ (?=[a-z])", "", words)
    first = re.split(r"[/,;:()\[\]]| [-–—] | or |\. ", words)[0].strip(" .")
    halves = first.split("-", 1)  # "Unknown-refused" is one, and "Blank-verse" is not
    return bool(NON_ANSWER.fullmatch(first) or all(map(NON_ANSWER.fullmatch, halves)))


def is_top_code(value: float) -> bool:
    return TOP_CODE.fullmatch(_digits(value)) is not None


def is_negative_code(value: float) -> bool:
    return NEGATIVE_CODE.fullmatch(_digits(value)) is not None


def _digits(value: float) -> str:
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"  # 99.9 may have been a float32
