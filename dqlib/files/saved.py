"""The saved result: a zip file of `result.json` and plain NumPy arrays. Nothing in it is run."""

import datetime
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dqlib.errors import InputError, native
from dqlib.files.write import atomically

FORMAT = "dqlib-result"
VERSION = 4
#: The most bytes that a member may unpack to; the largest result that the limits allow is smaller.
MAX_MEMBER = 2**30
#: What reading or rebuilding a damaged file can raise.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, MemoryError),
    *(LookupError, TypeError, ValueError, AttributeError),
)

Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]


class Unknown(Exception):
    """A sound file names something that this program does not have."""


def _encode(key: Any) -> Any:
    """A group's value in JSON, with its type."""
    key = native(key)
    if isinstance(key, str | int | float) or key is None:
        return key
    if isinstance(key, tuple):
        return {"tuple": [_encode(part) for part in key]}
    if isinstance(key, pd.Interval):
        return {"interval": [_encode(key.left), _encode(key.right), key.closed]}
    if isinstance(key, pd.Period):
        return {"period": [str(key), key.freqstr]}
    if isinstance(key, datetime.date):
        return {"time" if isinstance(key, datetime.datetime) else "date": [key.isoformat()]}
    raise InputError(f"The key {key!r} cannot be saved; make the group's values text or numbers.")


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((kind, parts),) = stored.items()
    makers: dict[str, Any] = {
        "tuple": lambda *parts: parts,
        "interval": pd.Interval,
        "period": pd.Period,
        "time": pd.Timestamp,
        "date": datetime.date.fromisoformat,
    }
    return makers[kind](*map(_decode, parts))


def _encode_support(support: Any) -> Any:
    if isinstance(support, Mapping):
        return {"by_key": [[_encode(k), _encode_support(v)] for k, v in support.items()]}
    return support if isinstance(support, str) else support.tolist()


def _decode_support(stored: Any) -> Any:
    return {_decode(k): v for k, v in stored["by_key"]} if isinstance(stored, dict) else stored


def write(path: str | PathLike[str], header: Header, arrays: Arrays) -> None:
    """The header's "keys" and "support" may hold groups' values; the rest is plain JSON."""
    stored = {"format": FORMAT, "version": VERSION, **header}
    stored["keys"] = [_encode(key) for key in header["keys"]]
    stored["support"] = _encode_support(header["support"])
    with atomically(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo("result.json"), json.dumps(stored, indent=1))
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue())


@contextmanager
def opened(path: str | PathLike[str]) -> Iterator[tuple[Header, Arrays]]:
    """What `write` was given. An error in the block, too, is blamed on the file."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    with _blaming(file), zipfile.ZipFile(file) as archive:
        header = _header(archive)
        is_newer = header["version"] > VERSION
    if is_newer:
        raise InputError(
            f"{file} has format version {header['version']}, from a newer dqlib; this one reads "
            f"up to version {VERSION}. Upgrade dqlib to open it."
        )
    with _blaming(file), zipfile.ZipFile(file) as archive:
        header["keys"] = [_decode(key) for key in header["keys"]]
        header["support"] = _decode_support(header["support"])
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield header, {name.removesuffix(".npy"): _array(archive.read(name)) for name in members}


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except Unknown as error:
        raise InputError(f"{file} cannot be opened: {error}.") from None
    except DAMAGE as error:
        raise InputError(f"{file} is damaged or is not a saved dqlib result ({error}).") from None


def _header(archive: zipfile.ZipFile) -> Header:
    if any(member.file_size > MAX_MEMBER for member in archive.infolist()):
        raise ValueError("a member is too large")
    header: Header = json.loads(archive.read("result.json"))
    if header["format"] != FORMAT:
        raise ValueError("it names another format")
    return header


def _array(content: bytes) -> NDArray[Any]:
    array = np.array(np.load(io.BytesIO(content), allow_pickle=False), dtype=float)
    if np.isinf(array).any():
        raise ValueError("an array holds values that are not finite")
    array.flags.writeable = False
    return array
