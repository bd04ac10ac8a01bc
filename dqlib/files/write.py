"""Writing files whole or not at all, with users' text kept as text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dqlib.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `path` if the block ends without an error."""
    target = Path(path).expanduser()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        kept = " The earlier file stands." if os.path.isfile(target) else ""
        raise InputError(f"Cannot write {target}: {error.strerror or error}.{kept}") from error


def write_text(path: Path, text: str) -> None:
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky and not re.fullmatch(r"[+-]?\d+\.?\d*", value) else value


def as_csv(table: pd.DataFrame, float_format: str | None = None) -> str:
    safe = table.map(_inert).rename(columns=_inert)
    return str(safe.to_csv(index=False, lineterminator="\n", float_format=float_format))


def write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    write_text(path, as_csv(table, float_format))


def write_figure(stem: Path, figure: "Figure", dpi: int = 150) -> None:
    """PDF and PNG without a date, so that the same figure gives the same bytes."""
    for suffix, blank in (
        (".pdf", ("CreationDate", "Creator", "Producer")),
        (".png", ("Software",)),
    ):
        with atomically(stem.with_name(stem.name + suffix)) as scratch:
            figure.savefig(scratch, dpi=dpi, metadata=dict.fromkeys(blank))
