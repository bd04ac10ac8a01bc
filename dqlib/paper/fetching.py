"""Fetching one address: patient with a slow server, quick when offline, and clear about why not."""

import io
import socket
import threading
import time
from typing import cast
from urllib.parse import urlsplit

import pooch
import requests

#: Seconds to wait before the second and the third attempt.
PAUSES = (1.0, 3.0)
#: A server that asks for a longer pause than this, in seconds, is given up.
LONGEST_PAUSE = 15.0
#: Answers that may well be different a moment later.
PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
#: A host that took no connection in time is left alone for this many seconds.
MEMORY = 60.0

_silent_since: dict[tuple[str, int], float] = {}


class FetchError(Exception):
    """Why an address gave no file. `pause` is None if asking again would be of no use."""

    def __init__(self, reason: str, *, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


def fetch(url: str, *, to_connect: float, to_answer: float) -> bytes:
    """The body at `url`, given the seconds to wait for a connection and for the next bytes."""
    _reach(url, to_connect)
    pauses = list(PAUSES)
    while True:
        try:
            return _get(url, to_answer)
        except FetchError as error:
            if error.pause is None:
                raise
            if not pauses:
                raise FetchError(f"{error} ({len(PAUSES) + 1} attempts)") from None
            time.sleep(max(pauses.pop(0), error.pause))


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


def _get(url: str, seconds: float) -> bytes:
    body = io.BytesIO()
    try:
        pooch.HTTPDownloader(timeout=seconds, chunk_size=2**14)(url, body, None)
    except requests.HTTPError as error:
        raise _refusal(cast(requests.Response, error.response)) from None
    except requests.exceptions.ProxyError as error:
        raise FetchError(f"the proxy refused: {_root_cause(error)}") from None
    except requests.exceptions.SSLError as error:
        raise FetchError(f"the secure connection failed: {_root_cause(error)}") from None
    except requests.Timeout:
        raise FetchError(f"the server did not answer within {seconds:g} s") from None
    except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
        raise FetchError("the connection was cut before the end of the file", pause=0) from None
    except OSError as error:
        raise FetchError(_root_cause(error)) from None
    return body.getvalue()


def _refusal(response: requests.Response) -> FetchError:
    reason = f"the server answered {response.status_code} {response.reason}"
    if response.status_code not in PASSING_STATUSES:
        return FetchError(reason)
    asked = response.headers.get("Retry-After", "")
    pause = float(asked) if asked.isdecimal() else 0.0
    if pause > LONGEST_PAUSE:
        return FetchError(f"{reason}, and asks to try again in {pause:g} s")
    return FetchError(reason, pause=pause)


def _root_cause(error: BaseException) -> str:
    """The innermost message, without the layers that requests and urllib3 wrap around it."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
