"""Finding a data file: a local folder, then a verified download, then the labelled stand-in."""

import hashlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dqlib.errors import InputError, check_choice
from dqlib.files.shipped import checkout
from dqlib.files.write import atomically
from dqlib.paper import stand_in

#: The authors' two copies of the paper's files.
ADDRESSES = (
    "https://raw.githubusercontent.com/bmelly/discreteQ/"
    "37501cdcd09251e444c9f7f6a7a9beae3490b41e/replication/Data/",
    "https://raw.githubusercontent.com/jasa-acs/"
    "Generic-Inference-on-Quantile-and-Quantile-Effect-Functions-for-Discrete-Outcomes/"
    "e33f2ac01eb9106190db8ed68fc5a51df6666ea7/",
)
ECLS_ADDRESS = (
    "https://raw.githubusercontent.com/kolesarm/multe/"
    "3731a1809f96c9e57a8687e6c8f05c552e8ab4ce/data/"
)
#: Seconds to wait for a connection, and then for the answer or its next bytes.
TIMEOUT = (6, 30)


@dataclass(frozen=True)
class Source:
    name: str
    blob_id: str  # Git's: the one checksum that is published for every file
    stand_in: Callable[[], pd.DataFrame] | None  # None: without the file, its step is skipped
    address: str | None = None  # None: the authors' `ADDRESSES`

    @property
    def addresses(self) -> Sequence[str]:
        return (self.address,) if self.address else ADDRESSES

    def verify(self, content: bytes, origin: object) -> None:
        found = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
        if found != self.blob_id:
            raise InputError(
                f"Wrong checksum: {origin} is not the published {self.name} (its Git blob id is "
                f"{found}, not {self.blob_id}). Replace it with {self.addresses[0]}{self.name}"
            )

    @property
    def advice(self) -> str:
        return (
            f"{self.name} is missing. Get it from {self.addresses[0]}{self.name} and put it in "
            "data/raw/ or in the folder that DQLIB_DATA names."
        )


SOURCES = {
    "oregon": Source(
        name="data_oregon.dta",
        blob_id="1fe0633f7d03b717e3e407386127e032dfcef7fc",
        stand_in=stand_in.oregon,
    ),
    "cpp": Source(
        name="cpp_selected.dta",
        blob_id="97eb58f8c690614f57b9affc7f540bbf19c7b31f",
        stand_in=stand_in.cpp,
    ),
    "ecls": Source(
        name="fl.rda",
        blob_id="46f627e184a9eb10e2e86d2573ec6768e0baa5dd",
        stand_in=None,
        address=ECLS_ADDRESS,
    ),
}


def is_offline() -> bool:
    return os.environ.get("DQLIB_OFFLINE", "").lower() not in ("", "0", "false", "no")


def _home() -> Path:
    """The checkout, if the library runs from one, and else the working folder."""
    return checkout() or Path.cwd()


def _to_terminal(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def locate(
    source: Source, *, offline: bool = False, report: Callable[[str], None] = _to_terminal
) -> Path | None:
    """The verified real file, downloaded to data/raw/ if need be; None if it cannot be had.

    `report` is given a line for each address that failed, with what it said.
    """
    raw = _home() / "data" / "raw"
    named = Path(os.environ.get("DQLIB_DATA") or raw).expanduser()
    # A notebook starts in its own folder, so a relative DQLIB_DATA is tried from the top as well.
    for folder in (named, _home() / named, Path("data", "raw"), raw):
        if (path := folder / source.name).is_file():
            source.verify(path.read_bytes(), path)
            return path.resolve()
    if offline or is_offline():
        return None
    return download(source, raw / source.name, source.addresses, report)


def download(
    source: Source,
    target: Path,
    addresses: Sequence[str],
    report: Callable[[str], None] = _to_terminal,
) -> Path | None:
    """Try each address. A wrong file is an error unless a later address has the right one."""
    from dqlib.paper.fetching import FetchError, fetch  # most runs download nothing

    _to_terminal(f"Downloading {source.name} ...")
    wrong = None
    for address in addresses:
        url = address + source.name
        try:
            content = fetch(url, to_connect=TIMEOUT[0], to_answer=TIMEOUT[1])
            source.verify(content, url)
        except FetchError as error:
            report(f"{url}: {error}")
        except InputError as error:
            report(f"{url}: the file there has the wrong checksum")
            wrong = error
        else:
            with atomically(target) as scratch:
                scratch.write_bytes(content)
            return target
    if wrong:
        raise wrong
    return None


def require(name: str) -> Path:
    """The real file, or an error that says where to get it."""
    path = locate(SOURCES[name])
    if path is None:
        raise InputError(SOURCES[name].advice)
    return path


def read_source(name: str, data: str = "auto") -> tuple[pd.DataFrame, bool]:
    """One of the paper's Stata files, with codes for labels, and whether it is the stand-in.

    `data` is "real" (or fail), "stand-in", or "auto": the real file if it can be had.
    """
    source = SOURCES[name]
    check_choice("data", data, ("auto", "real", "stand-in"))
    if data == "auto" and (path := locate(source)):
        return _read_stata(path), False
    if data == "real" or source.stand_in is None:
        return _read_stata(require(name)), False
    # A Stata file in memory, so that a stand-in goes through the same reader as a real file.
    file = io.BytesIO()
    source.stand_in().to_stata(file, write_index=False)
    file.seek(0)
    return _read_stata(file), True


def _read_stata(file: Path | io.BytesIO) -> pd.DataFrame:
    return pd.read_stata(file, convert_categoricals=False)
