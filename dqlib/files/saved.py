"""The saved result: a zip file of `result.json` and plain NumPy arrays. Nothing in it is run."""

import datetime
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.band import Scale
from dqlib.bands.steps import Array, frozen
from dqlib.bands.support import Observed
from dqlib.errors import InputError, native
from dqlib.files.write import atomically
from dqlib.result import Record, Result

FORMAT, VERSION = "dqlib-result", 1
#: The most bytes that a member may unpack to; the largest result that the limits allow is smaller.
MAX_MEMBER = 2**30
PLAIN = ("estimand", "n_obs", "seed", "model", "bootstrap", "fingerprint")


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


def save(result: Result, path: str | PathLike[str]) -> None:
    record, keys = result._record, list(result.estimates)
    observed = record.observed
    header = {
        "format": FORMAT,
        "version": VERSION,
        "keys": [_encode(key) for key in keys],
        "contrasts": {name: [*map(keys.index, pair)] for name, pair in record.contrasts.items()},
        "level": result.level,
        "quantile_range": result.quantile_range,
        "shape": result.shape,
        "support": _encode_support(result.support),
        "outcome": record.scale.outcome,
        "labels": record.scale.labels,
        "ends": [str(float(observed.low)), str(float(observed.high))],  # JSON has no infinity
        "auto_support": observed.auto,
        "reliable_range": record.reliable_range,
        "dropped": dict(record.dropped),
        "notes": record.notes,
        **{name: getattr(record, name) for name in PLAIN},
    }
    arrays = {
        "thresholds": result.thresholds,
        "estimates": np.stack(list(result.estimates.values())),
        "draws": np.stack(list(result.draws.values())),
        "values": observed.values,
        **{f"values_{keys.index(key)}": seen for key, seen in (observed.by_key or {}).items()},
    }
    with atomically(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo("result.json"), json.dumps(header, indent=1))
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue())


def load(path: str | PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote. A damaged or a newer file is refused."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    try:
        with zipfile.ZipFile(file) as archive:
            if any(member.file_size > MAX_MEMBER for member in archive.infolist()):
                raise ValueError("a member is too large")
            header = json.loads(archive.read("result.json"))
            if header["format"] != FORMAT:
                raise ValueError("it names another format")
            if header["version"] <= VERSION:
                members = [name for name in archive.namelist() if name.endswith(".npy")]
                return _rebuild(header, {name[:-4]: _array(archive.read(name)) for name in members})
    except (
        *(zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, MemoryError),
        *(LookupError, TypeError, ValueError, AttributeError),
    ) as error:
        raise InputError(f"{file} is damaged or is not a saved dqlib result ({error}).") from None
    raise InputError(
        f"{file} has format version {header['version']}, from a newer dqlib; this one reads up to "
        f"version {VERSION}. Upgrade dqlib to open it."
    )


def _array(content: bytes) -> Array:
    array = frozen(np.load(io.BytesIO(content), allow_pickle=False))
    if not np.isfinite(array).all():
        raise ValueError("an array holds values that are not finite")
    return array


def _rebuild(header: dict[str, Any], arrays: dict[str, Array]) -> Result:
    keys = [_decode(key) for key in header["keys"]]
    thresholds, estimates, draws = arrays["thresholds"], arrays["estimates"], arrays["draws"]
    if not estimates.shape == draws.shape[::2] == (len(keys), len(thresholds)):
        raise ValueError("its arrays do not fit together")
    seen = {key: arrays[f"values_{i}"] for i, key in enumerate(keys) if f"values_{i}" in arrays}
    low, high = map(float, header["ends"])
    record = Record(
        scale=Scale(header["outcome"], tuple(header["labels"])),
        observed=Observed(arrays["values"], low, high, header["auto_support"], seen or None),
        contrasts={name: (keys[a], keys[b]) for name, (a, b) in header["contrasts"].items()},
        reliable_range=tuple(header["reliable_range"]),
        dropped=header["dropped"],
        notes=tuple(header["notes"]),
        **{name: header[name] for name in PLAIN},
    )
    return Result(
        thresholds,
        dict(zip(keys, estimates, strict=True)),
        dict(zip(keys, draws, strict=True)),
        header["level"],
        header["quantile_range"],
        header["shape"],
        _decode_support(header["support"]),
        record,
    )
