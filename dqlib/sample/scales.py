"""What labels say about a scale: the amounts that they spell, and the order that they imply.

The vocabulary is English. Words only ever lead to a warning or to a suggested remedy; an order is
never changed on a guess. docs/files.md states the rules.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from dqlib.sample.labels import as_typed, non_answer_labels, number_in, spelling, split_label

#: Each ladder runs from low to high. Words whose order is open to dispute share a rung.
LADDERS = [
    [rung.split("|") for rung in ladder.split(" < ")]
    for ladder in (
        "never|none of the time < almost never|hardly ever|very rarely"
        " < rarely|seldom|a little of the time < occasionally|sometimes|some of the time"
        " < often|frequently|usually|fairly often|very often|most of the time|almost always"
        " < always|all of the time|all the time",
        "never < yearly|annually|once a year < quarterly < monthly|once a month"
        " < weekly|once a week < daily|every day|once a day < hourly",
        "not at all < several days < more than half the days < nearly every day",
        "none|no < very low|lowest < low|lower < lower middle|medium low"
        " < medium|med|mid|moderate|middle|average|intermediate|normal < upper middle|medium high"
        " < high|higher|upper < very high|highest|extreme|critical",
        "none|no|absent|normal < minimal|very mild < mild|slight|light|minor < moderate"
        " < moderately severe < severe|heavy|serious|major|marked < very severe|extreme|critical",
        "terrible < very poor|very bad < poor|bad < below average < fair|average|ok|okay"
        " < above average|good < very good < excellent|outstanding",
        "none|no|not at all|nothing < very little < a little|little|a little bit|few|a few|not much"
        "|slightly < some|somewhat|moderately < quite a bit|quite a lot"
        " < much|many|a lot|very|very much|most|a great deal < extremely|completely|all",
        "very small|tiny < small|short < medium < large|big|long|tall < very large|extra large",
        "much worse < worse|somewhat worse|worsened < same|the same|about the same|unchanged"
        "|no change < better|somewhat better|improved < much better",
        "none|no education|no schooling < primary|elementary|less than high school"
        " < secondary|high school < some college < tertiary|higher|college|university|bachelor"
        " < master|postgraduate < doctorate|phd",
        "underweight < normal|normal weight|healthy weight < overweight < obese",
        "poorest < poorer|poor < middle < richer|rich < richest",
        "beginner|novice|basic < intermediate < advanced < expert",
        "first < second < third < fourth < fifth < sixth",
        "negative < neutral < positive",
        "no < maybe|partly < yes",
        "zero|none|never < one|once < two|twice < three < four < five < six < seven",
    )
]
#: A graded word, as in "strongly disagree", "not very likely" and "somewhat satisfied".
GRADED = re.compile(
    r"(?P<not>not )?(?:(?P<strong>strongly|very|extremely|completely|totally|highly|at all) "
    r"|(?P<weak>slightly|somewhat|a little|tend to|too) |(?:fairly|quite|moderately|mostly) )?"
    r"(?P<opposite>dis|un|in(?=effective|frequent|secure|adequate))?(?P<stem>[a-z]+)"
    r"(?: (?P<after>strongly|completely|at all)| (?P<soft>somewhat|slightly))?"
)
OPPOSITES = {"oppose": "support", "against": "support", "difficult": "easy", "bad": "good"}
SYNONYMS = {"favor": "support", "favour": "support"}
NEUTRAL = re.compile(r"neutral|undecided|neither\b.*")

AMOUNT = re.compile(r"((?:(?<!\w)-)?(?<![\d.])(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?)")
BELOW = re.compile(r"^(less than|fewer than|under|below|<(?!=))")
ABOVE = re.compile(r"^(more than|over|above|>(?!=))")
#: The words of a bracket such as "less than 5 years", other than its unit.
BRACKET_WORDS = r"\b(less|fewer|more|than|under|below|over|above|or|and|to|up|older|plus)\b"
ZERO = re.compile(
    r"(none|never|zero|nothing|not at all|no [a-z]+|(do|does|did)(n't| not) [a-z]+)\b"
)
LOW_END = re.compile(r"\b(no|not|never|none|nothing|dis\w+|un\w+|worst|bad|poor|low\w*|left)\b")
HIGH_END = re.compile(r"\b(complete\w*|extremely|very|strongly|always|best|good|high\w*|right)\b")


def says_zero(label: str) -> bool:
    """Whether a label that is an answer means an amount of nothing, as "No drinks" does."""
    words = split_label(label)[1]
    return ZERO.match(words) is not None or re.fullmatch(r"0( [a-z]+)?", words) is not None


def stated_number(label: str, beyond: float = 1) -> float | None:
    """The number in a label. "Less than 5" and "more than 5" are a step `beyond` it."""
    words = spelling(label)
    if not (found := AMOUNT.search(words)):
        return None
    side = bool(ABOVE.match(words)) - bool(BELOW.match(words))
    return float(found[1].replace(",", "")) + side * beyond


def _amount(label: str) -> float | None:
    return 0.0 if says_zero(label) else stated_number(label, beyond=0.001)


def spelled_numbers(labels: Sequence[str]) -> list[float | None] | None:
    """The numbers of labels such as "18", "19", "90 or older", or None unless they are such.

    Most must be a bare number, or a number with one and the same unit. Only the first and the last
    may have no number at their start, and then theirs is None.
    """
    parts = [re.fullmatch(r"(-?\d+(?:\.\d+)?)(?![\d,])(.*?)s?", spelling(each)) for each in labels]
    units = Counter(part[2] for part in parts if part)
    unit, count = units.most_common(1)[0] if units else ("", 0)
    # "2-3" is a bracket, and no number.
    inner = all(part and not re.match(r" ?(-|–|to|or) ?\d", part[2]) for part in parts[1:-1])
    one_unit = all(unit in other for other in units) and not re.search(r"\d", unit)
    if not (inner and one_unit and count >= max(2, len(labels) / 2)):
        return None
    return [float(part[1]) if part else None for part in parts]


def doubted_order(labels: Sequence[str]) -> tuple[str, list[str] | None] | None:
    """Why the order of a scale's labels is in doubt, and the likeliest one; or None if it is not.

    Examples
    --------
    >>> doubted_order(["high", "low", "medium"])
    ('does not seem to run from one end of the scale to the other', ['low', 'medium', 'high'])
    >>> doubted_order(["excellent", "good", "fair"]) is None
    True
    """
    answers = _answers(labels)
    ranks = _ranks(answers)
    steps = {(a < b) - (a > b) for a, b in pairwise(ranks.values())}
    if {-1, 1} <= steps:
        return "does not seem to run from one end of the scale to the other", likely_order(labels)
    is_known = len(ranks) == len(answers)
    if is_known and -1 not in steps:
        return None
    # Two labels are in alphabetical order half of the time, so alone that says nothing.
    if (is_known or len(answers) > 2) and is_alphabetical(answers):
        return "is merely alphabetical", likely_order(labels)
    return None


def likely_order(labels: Sequence[str]) -> list[str] | None:
    """The answers from low to high, and then the non-answers; or None unless the words tell all."""
    ranks = _ranks(_answers(labels))
    if len(ranks) < len(_answers(labels)) or len(set(ranks.values())) < len(ranks):
        return None
    return [*sorted(ranks, key=ranks.__getitem__), *(each for each in labels if each not in ranks)]


def _answers(labels: Sequence[str]) -> list[str]:
    flags = non_answer_labels(labels)
    return [label for label, is_flagged in zip(labels, flags, strict=True) if not is_flagged]


def is_alphabetical(labels: Sequence[str]) -> bool:
    """As Stata sorts, by bytes; or as a dictionary does, whatever the case and the accents."""
    words = [split_label(label)[1] for label in labels]
    # Rising numbers and single letters are there to set the order: "1 north", "a. low", "stage II".
    numbers = [_amount(label) for label in labels]
    stated = [number for number in numbers if number is not None]
    if None not in numbers[1:] and len(stated) > 1 and stated == sorted(stated):
        return False
    if all(re.search(r"^[a-z][.):]|(^| )([a-z]|[ivx]+)[+-]?$", each) for each in words):
        return False
    bare = [re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", each)) for each in words]
    spellings = (list(labels), words, bare, [re.sub(r"\W", "", each) for each in bare])
    return any(each == sorted(each) for each in spellings)


def _ranks(labels: Sequence[str]) -> dict[str, float]:
    """The ranks on the scale that knows most of the labels: all of them, or at least three."""
    words = {label: split_label(label)[1].replace("_", " ").replace("-", " ") for label in labels}
    readings = [_on_ladder(words, ladder) for ladder in LADDERS]
    best = max(*readings, _graded(words), _amounts(labels), key=len)
    return best if len(best) >= max(min(len(labels), 3), len(labels) / 2) else {}


def _on_ladder(words: dict[str, str], ladder: list[list[str]]) -> dict[str, float]:
    """A noun that all the labels share, as in "low risk" and "high risk", does not count."""
    rungs = {word: float(rank) for rank, rung in enumerate(ladder) for word in rung}
    nouns = {each.rpartition(" ")[2] for each in words.values()}
    noun = f" {nouns.pop()}" if len(nouns) == 1 else ""
    bare = {label: each.removesuffix(noun) for label, each in words.items()}
    return {label: rungs[each] for label, each in bare.items() if each in rungs}


def _graded(words: dict[str, str]) -> dict[str, float]:
    """Scales of one word and its opposite, such as "agree" and "disagree"."""
    grades: dict[str, tuple[str | None, float]] = {}
    for label, each in words.items():
        if NEUTRAL.fullmatch(each):
            grades[label] = None, 0.0
        elif found := GRADED.fullmatch(each):
            size = (
                2 + bool(found["strong"] or found["after"]) - bool(found["weak"] or found["soft"])
            )
            if found["not"] and found["strong"] == "very":
                size = 1
            is_negative = bool(found["not"] or found["opposite"] or found["stem"] in OPPOSITES)
            stem = (OPPOSITES | SYNONYMS).get(found["stem"], found["stem"])
            grades[label] = stem, -size if is_negative else size
    stems = Counter(stem for stem, _ in grades.values() if stem).most_common(1)
    if not stems or stems[0][1] < 2:
        return {}
    return {label: rank for label, (stem, rank) in grades.items() if stem in (None, stems[0][0])}


def _amounts(labels: Sequence[str]) -> dict[str, float]:
    """Numbers and brackets, if they are in one unit: "6 months" is less than "1 year"."""
    amounts = {label: amount for label in labels if (amount := _amount(label)) is not None}
    words = " ".join(spelling(label) for label in amounts if not says_zero(label))
    units = {word.rstrip("s") for word in re.findall("[a-z]+", re.sub(BRACKET_WORDS, "", words))}
    return amounts if len(units - {"old"}) <= 1 else {}


def likely_numbers(words: Sequence[str], others: Sequence[str]) -> dict[str, float]:
    """The numbers that a few `words` seem to stand for, at the ends of a scale of numbers."""
    numbers = [number for each in others if (number := number_in(each)) is not None]
    if not numbers or not 0 < len(words) <= 3:
        return {}
    low, high, found = min(numbers) - 1, max(numbers) + 1, {}
    for word in words:
        if (stated := stated_number(word)) is not None:
            found[word] = stated
        elif LOW_END.search(spelling(word)):
            found[word] = 0 if spelling(word) == "none" or (says_zero(word) and low > 1) else low
        elif HIGH_END.search(spelling(word)):
            found[word] = high
    unplaced = [word for word in words if word not in found]
    if len(words) == 2:  # the two ends of a scale, whether or not their words are known
        free = [end for end in (low, high) if end not in found.values()]
        found |= dict(zip(unplaced, free, strict=False))
    ordered = sorted(found, key=found.__getitem__)
    return {word: as_typed(found[word]) for word in ordered}
