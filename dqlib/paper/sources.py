"""Finding a data file: a local folder, then a verified download, then the labelled stand-in."""

import hashlib
import io
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pooch
import requests
import urllib3
from requests.adapters import HTTPAdapter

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
#: How often to ask again after a passing trouble.
RETRIES = 2
#: Answers that may well be different a moment later.
PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
#: A server that asks for a longer pause than this, in seconds, is given up.
LONGEST_PAUSE = 15
#: A host that took no connection in time is left alone for this many seconds.
MEMORY = 60.0

_silent_since: dict[tuple[str, int], float] = {}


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
        if (found := _blob_id(content)) != self.blob_id:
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


def _blob_id(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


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
    _to_terminal(f"Downloading {source.name} ...")
    wrong = None
    for address in addresses:
        url = address + source.name
        try:
            content = _fetch(url, source.blob_id)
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


class FetchError(Exception):
    """Why an address gave no file."""


class _UnmeasuredError(requests.RequestException):
    """The checksum is wrong, and with no Content-Length that is the only sign of a cut transfer."""


class _Retry(urllib3.Retry):
    """Waits as long as Retry-After asks, in seconds or until a date, if that is soon enough."""

    def get_retry_after(self, response: urllib3.BaseHTTPResponse) -> float | None:
        try:
            pause = super().get_retry_after(response)
        except urllib3.exceptions.InvalidHeader:
            return None
        if pause and pause > LONGEST_PAUSE:
            raise FetchError(
                f"the server answered {response.status} {response.reason}, and asks for a pause "
                f"of more than {LONGEST_PAUSE} s (Retry-After: {response.headers['Retry-After']})"
            )
        return pause


def _fetch(url: str, blob_id: str) -> bytes:
    """The body at `url`. Pooch starts a cut transfer again, which urllib3 does not."""
    _reach(url, TIMEOUT[0])
    pooch.get_logger().setLevel("WARNING")  # it would announce the scratch folder
    with tempfile.TemporaryDirectory() as scratch:
        store = pooch.create(
            scratch, "", registry={"file": None}, urls={"file": url}, retry_if_failed=RETRIES
        )
        try:
            return Path(store.fetch("file", downloader=partial(_get, blob_id))).read_bytes()
        except _UnmeasuredError:
            raise FetchError("the file was cut before the end, or is another file") from None
        except requests.RequestException:
            raise FetchError("the connection was cut before the end of the file") from None


def _get(blob_id: str, url: str, file: str, _: pooch.Pooch) -> None:
    """A downloader for Pooch, whose own cannot be told to ask a busy server again."""
    retry = _Retry(
        total=RETRIES,
        connect=0,
        read=False,
        other=0,
        status_forcelist=PASSING_STATUSES,
        backoff_factor=1.5,
        raise_on_status=False,
    )
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        try:
            response = session.get(url, timeout=TIMEOUT[1])
        except requests.exceptions.ProxyError as error:
            raise FetchError(f"the proxy refused: {_root_cause(error)}") from None
        except requests.exceptions.SSLError as error:
            raise FetchError(f"the secure connection failed: {_root_cause(error)}") from None
        except requests.Timeout:
            raise FetchError(f"the server did not answer within {TIMEOUT[1]:g} s") from None
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            raise  # for Pooch to try again
        except OSError as error:
            raise FetchError(_root_cause(error)) from None
    if not response.ok:
        attempts = f" ({RETRIES + 1} attempts)" if response.status_code in PASSING_STATUSES else ""
        raise FetchError(f"the server answered {response.status_code} {response.reason}{attempts}")
    if "Content-Length" not in response.headers and _blob_id(response.content) != blob_id:
        raise _UnmeasuredError
    Path(file).write_bytes(response.content)


def _reach(url: str, seconds: float) -> None:
    """Fail within `seconds` if the host, or the proxy for it, takes no connection.

    A thread does the waiting, since a name look-up obeys no timeout.
    """
    proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    parts = urlsplit(requests.utils.prepend_scheme_if_needed(proxy or url, "http"))
    try:
        host = (parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80))
    except ValueError:
        raise FetchError("the proxy's address has no valid port") from None
    whom = f"the proxy {host[0]}" if proxy else host[0]
    outcome: list[OSError | None] = []

    def connect() -> None:
        try:
            socket.create_connection(host, seconds).close()
            outcome.append(None)
        except OSError as error:
            outcome.append(error)

    silence = FetchError(f"no connection to {whom} in time; is this machine offline?")
    if host in _silent_since and time.monotonic() < _silent_since[host] + MEMORY:
        raise silence
    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome or isinstance(outcome[0], TimeoutError):
        _silent_since[host] = time.monotonic()
        raise silence
    if outcome[0] is not None:
        raise FetchError(f"no connection to {whom}: {_root_cause(outcome[0])}")


def _root_cause(error: BaseException) -> str:
    """The innermost message, without the layers that requests and urllib3 wrap around it."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
