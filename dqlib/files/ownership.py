"""Which files a run may replace: those that dqlib wrote, and that nobody has changed since.

Each folder of results has a list of their checksums. Earlier releases wrote none, but put all the
files of a run in place at once. So a file of theirs is known by having the time of their run.
"""

import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from dqlib.errors import InputError, listing
from dqlib.files.publish import publish

CHECKSUMS = ".dqlib-checksums"
#: The most seconds between the files of one run of an earlier release.
ONE_RUN = 10


def deliver(stage: Path, out: Path, *, overwrite: bool, signs: Iterable[Sequence[Path]]) -> None:
    """Publish all the files of `stage` at the same places in `out`, and list their checksums."""
    finished = [path for path in sorted(stage.rglob("*")) if path.is_file()]
    moves = {path: out / path.relative_to(stage) for path in finished if path.name != CHECKSUMS}
    if not overwrite:
        changed = [target for path, target in moves.items() if not _is_same(path, target)]
        check_replaceable(changed, signs)
    lists = {}
    for folder in dict.fromkeys(path.parent for path in moves):
        place = out / folder.relative_to(stage)
        new = {path.name: _checksum(path) for path in moves if path.parent == folder}
        lines = (f"{each}  {name}\n" for name, each in sorted((_listed(place) | new).items()))
        (folder / CHECKSUMS).write_bytes("".join(lines).encode())
        lists[folder / CHECKSUMS] = place / CHECKSUMS
    publish(moves | lists)


def check_replaceable(targets: Iterable[Path], signs: Iterable[Sequence[Path]]) -> None:
    """Each of the `signs` is a set of files that only a run of an earlier release leaves."""
    runs = [
        min(path.stat().st_mtime for path in some)
        for some in signs
        if all(path.is_file() and path.name not in _listed(path.parent) for path in some)
    ]
    foreign = [str(target) for target in targets if not _is_replaceable(target, runs)]
    if foreign:
        raise InputError(
            f"The results would replace {listing(foreign)}, which dqlib did not write, or which "
            "changed since. Choose another folder as out, move what you want "
            "to keep, or give --overwrite (in a notebook, overwrite = True)."
        )


def _is_replaceable(target: Path, runs: Sequence[float]) -> bool:
    if not os.path.isfile(target):  # `publish` tells of a folder in its place
        return not os.path.islink(target)
    if listed := _listed(target.parent).get(target.name):
        return listed == _checksum(target)
    return any(abs(target.stat().st_mtime - time) <= ONE_RUN for time in runs)


def _is_same(path: Path, target: Path) -> bool:
    return os.path.isfile(target) and _checksum(path) == _checksum(target)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listed(folder: Path) -> dict[str, str]:
    if not os.path.isfile(folder / CHECKSUMS):
        return {}
    lines = (folder / CHECKSUMS).read_text("utf-8", errors="replace").splitlines()
    return {name: each for each, _, name in (line.partition("  ") for line in lines) if name}
