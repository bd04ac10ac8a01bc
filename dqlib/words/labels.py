"""The words that stand for a column or a group: the user's, or else the file's, or its name."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from dqlib.errors import InputError
from dqlib.names import resolve

#: A longer label is a description or a question, which a sentence cannot take in as its own words.
LONG = 40
#: A longer one is said once, and not in sentence after sentence.
SHORT = 24


def check_labels(labels: Any, names: Collection[Any]) -> dict[Any, str]:
    """The option `labels`, with each key as it is spelled among the `names`."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise InputError(f"labels={labels!r} must be a dict, as in {{'mdvis': 'doctor visits'}}.")
    checked = {}
    for key, words in labels.items():
        try:
            name = resolve(key, names, "column or group")
        except InputError as error:
            raise InputError(f"labels names something that is not in the result. {error}") from None
        if not isinstance(words, str) or not words.strip():
            raise InputError(f"The label of {key!r} must be some words, not {words!r}.")
        checked[name] = " ".join(words.split())
    return checked


@dataclass(frozen=True, eq=False)
class Labels:
    given: Mapping[Any, str]  # by the user
    in_file: Mapping[str, str]  # the columns' variable labels

    def column(self, name: str) -> str:
        """A column in a heading. A file's label that two columns share tells neither."""
        label = self.in_file.get(name)
        is_telling = label and Counter(self.in_file.values())[label] == 1
        return self.given.get(name) or (" ".join(str(label).split()) if is_telling else name)

    def in_sentence(self, name: str) -> str:
        """A column in a sentence, where a label that was not written for one stands in quotes.

        A file's long label is a question or a codebook's entry, so the column keeps its name.
        """
        words = self.column(name)
        if name in self.given:
            is_quoted = len(words) > LONG or words.endswith("?")
        else:
            words = name if len(words) > LONG else words
            is_question = len(words) > LONG or "?" in words
            is_quoted = not words.isidentifier() and (words != name or is_question)
        return f'"{words}"' if is_quoted else words

    def group(self, key: Any) -> str:
        return self.given.get(key, str(key))
