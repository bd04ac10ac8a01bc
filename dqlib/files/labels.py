"""Value labels: a fully labelled column becomes categories, and the table remembers the codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dqlib.names import fold


def apply_labels(column: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, dict[Any, str]]:
    """The column as ordered categories if every value has a label, and each code's label."""
    codes = sorted(labels)
    texts = [labels[code].strip() for code in codes]
    unlabelled = column[~column.isin(codes) & column.notna()]
    # A count with a label or two, such as 0 = "none", stays a count.
    if not codes or any(value != "" for value in unlabelled.unique()):
        return column, dict(zip(codes, texts, strict=True))
    names = _category_names(codes, texts)
    places = pd.Index(codes).get_indexer(column)
    categories = pd.Categorical.from_codes(places, names, ordered=True)
    return pd.Series(categories, column.index), dict(zip(codes, names, strict=True))


def _category_names(codes: list[Any], labels: list[str]) -> list[str]:
    """Codes that share a label stay apart, as "other (8)" and "other (9)"."""
    folded = pd.Series([fold(label) for label in labels])
    is_unclear = folded.duplicated(keep=False) | folded.eq("")
    return [
        f"{label} ({_code_text(code)})".strip() if unclear else label
        for code, label, unclear in zip(codes, labels, is_unclear, strict=True)
    ]


def _code_text(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.10g}"
