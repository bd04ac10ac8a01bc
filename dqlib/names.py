"""Finding a column, a group or a band by the name that a person typed."""

import unicodedata
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, TypeVar

from dqlib.errors import InputError, suggestion

Value = TypeVar("Value")


def fold(name: Any) -> str:
    """A name without its letter case, stray spaces or choice of Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def resolve(name: Any, valid: Collection[Any], what: str) -> Any:
    """The member of `valid` equal to `name`, or else the only one that is spelled like it."""
    if isinstance(name, Hashable):
        exact = [item for item in valid if item in {name}]
        alike = [item for item in valid if fold(name) in _spellings(item)]
        if exact or len(alike) == 1:
            return (exact or alike)[0]
    raise InputError(f"There is no {what} {name!r}. {suggestion(name, valid)}")


def _spellings(item: Any) -> set[str]:
    whole = isinstance(item, float) and item.is_integer()
    return {fold(item), str(int(item))} if whole else {fold(item)}


class _MissingKeyError(InputError, KeyError):
    __str__ = InputError.__str__


class Named(Mapping[Any, Value]):
    """A read-only mapping whose `KeyError` lists the keys."""

    def __init__(self, items: Mapping[Any, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Value:
        try:
            return self._items[resolve(key, self._items, "key")]
        except InputError as error:
            raise _MissingKeyError(str(error)) from None

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)
