"""Putting finished files in place: all of them, or none."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dqlib.errors import InputError, NotebookError

UNTOUCHED = "Earlier results are untouched."


class PublishError(InputError):
    """The work is done, but its files could not be put in place."""


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. It is kept only if `publish` fails within the block."""
    token = uuid.uuid4().hex[:8]
    # Not mkdtemp: on Windows, only its owner could read the files that are made in its folder.
    stage = folder.resolve() / f".unfinished-{token}"
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    keep = False
    try:
        yield stage
    except PublishError as error:
        keep = True
        with suppress(OSError):
            stage = stage.rename(stage.with_name(f"unpublished-{token}"))
        raise PublishError(f"{error}\nThe finished run is kept in {stage}") from None
    except (InputError, NotebookError) as error:
        # The stage is about to go, so a file is named by the place that it was meant for.
        cause = str(error).replace(str(stage), str(folder))
        raise type(error)(f"{cause}\n{UNTOUCHED}") from None
    except OSError as error:
        place = str(error.filename or stage).replace(str(stage), str(folder))
        raise InputError(f"Cannot write {place}: {error.strerror or error}. {UNTOUCHED}") from None
    finally:
        if not keep:
            shutil.rmtree(stage, ignore_errors=True)


def publish(moves: Mapping[Path, Path]) -> None:
    """Copy each file to its place; or, if one cannot be written, leave every place as it was.

    Each new file, and a copy of the one that it replaces, first goes beside its place. What
    remains is then a rename within one folder, which is instant and can be undone. An interrupt
    that comes now is too late, and is ignored.
    """
    with uninterrupted(), ExitStack() as litter:
        new: dict[Path, Path] = {}
        old: dict[Path, Path] = {}
        replaced: list[Path] = []
        try:
            for source, target in moves.items():
                _make_folder(target.parent, litter)
                new[target] = _copy_beside(source, target, litter)
                if target.exists():
                    old[target] = _copy_beside(target, target, litter)
                    shutil.copystat(target, old[target])
            for target, copy in new.items():
                os.replace(copy, target)
                replaced.append(target)
        except OSError as error:
            cause = "it is a folder" if target.is_dir() else error.strerror or error
            hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
            outcome = _undo(replaced, old)
            raise PublishError(f"Cannot write {target}: {cause}.{hint} {outcome}") from None


def _make_folder(folder: Path, litter: ExitStack) -> None:
    """Make a folder that goes again if nothing is put in it."""
    if not folder.is_dir():
        _make_folder(folder.parent, litter)
        folder.mkdir()
        litter.callback(_discard, folder)


def _copy_beside(source: Path, target: Path, litter: ExitStack) -> Path:
    copy = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    litter.callback(_discard, copy)
    shutil.copyfile(source, copy)
    return copy


def _discard(path: Path) -> None:
    """Remove a file or an empty folder, if it is there."""
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()


def _undo(replaced: list[Path], old: Mapping[Path, Path]) -> str:
    """Bring back the earlier files, and say how that went."""
    stuck = []
    for target in replaced:
        try:
            if target in old:
                os.replace(old[target], target)
            else:
                target.unlink()
        except OSError:
            stuck.append(str(target))
    if stuck:
        return f"These files are new, and the others are as before: {', '.join(stuck)}."
    return UNTOUCHED


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore interrupts during a short piece of work that must be finished."""
    is_main = threading.current_thread() is threading.main_thread()  # no other gets a signal
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
