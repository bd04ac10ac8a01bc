"""Finding the data: folders, and downloads from a loopback server."""

import hashlib
import http.server
import socket
import threading
import time
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

import dqlib as dq
from dqlib.paper import datasets, sources

CONTENT = b"the real file"
SOURCE = replace(sources.SOURCES["cpp"], blob_id=hashlib.sha1(b"blob 13\0" + CONTENT).hexdigest())
STATUSES = {
    "absent": 404,
    "busy": 429,
    "closed": 429,
    "broken": 503,
    "shortly": 503,
    "tomorrow": 503,
}
BODIES = {"cut": CONTENT[:4], "wrong": b"another file!", "unmeasured-cut": CONTENT[:4]}


class Handler(http.server.BaseHTTPRequestHandler):
    """The path /busy,cut,good/ answers in these three ways in turn, and then as in the last."""

    def do_GET(self):
        script = self.path.split("/")[1]
        kinds = script.split(",")
        kind = kinds[min(self.server.requests[script], len(kinds) - 1)]
        self.server.requests[script] += 1
        if kind == "dropped":
            return
        if kind == "slow":
            time.sleep(0.8)
        self.send_response(STATUSES.get(kind, 200))
        asked = {
            "busy": "7",
            "closed": "3600",
            "shortly": self.date_time_string(time.time() + 14),
            "tomorrow": self.date_time_string(time.time() + 86_400),
        }
        self.send_header("Retry-After", asked.get(kind, "soon"))
        if not kind.startswith("unmeasured"):
            self.send_header("Content-Length", len(CONTENT))
        self.end_headers()
        self.wfile.write(BODIES.get(kind, CONTENT))

    def do_CONNECT(self):
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = Counter()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between attempts, noted and not taken."""
    taken = []
    clock = SimpleNamespace(sleep=taken.append, time=time.time)
    monkeypatch.setattr("urllib3.util.retry.time", clock)
    monkeypatch.setattr("pooch.core.time", clock)
    return taken


@pytest.fixture
def locate(tmp_path, monkeypatch, server, pauses):
    """`sources.locate` in an empty home, with loopback addresses of the given kinds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sources, "checkout", lambda: None)
    monkeypatch.setattr(sources, "_silent_since", {})
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("DQLIB_OFFLINE")
    monkeypatch.delenv("DQLIB_DATA", raising=False)

    def find(*kinds, scheme="http", **options):
        others = {"silent": silent.getsockname()[1], "refused": refusing.getsockname()[1]}
        addresses = [
            f"{scheme}://127.0.0.1:{others.get(kind, server.server_port)}/{kind}/" for kind in kinds
        ]
        monkeypatch.setattr(sources, "ADDRESSES", addresses)
        monkeypatch.setattr(sources, "TIMEOUT", (0.5, 0.5 if "silent" in kinds else 30))
        return sources.locate(SOURCE, **options)

    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        yield find


@pytest.mark.parametrize("first", ["good", "absent", "cut", "wrong", "silent", "refused"])
def test_the_second_address_is_the_fallback(locate, tmp_path, first):
    path = locate(first, "good")
    assert path == tmp_path / "data" / "raw" / SOURCE.name
    assert path.read_bytes() == CONTENT
    assert locate("absent") == path


@pytest.mark.slow
def test_an_answer_may_take_longer_than_a_connection(locate):
    assert locate("slow").read_bytes() == CONTENT


def test_passing_troubles_are_tried_again_after_the_pause_asked_for(locate, pauses):
    assert locate("cut,busy,good").read_bytes() == CONTENT
    assert pauses == [1, 7]


def test_a_cut_file_of_no_stated_length_is_tried_again(locate, server):
    assert locate("unmeasured-cut,unmeasured").read_bytes() == CONTENT
    assert server.requests.total() == 2


def test_a_pause_may_be_asked_for_until_a_date(locate, pauses):
    assert locate("shortly,good").read_bytes() == CONTENT
    (pause,) = pauses
    assert 5 < pause <= 14


@pytest.mark.parametrize("kind", ["closed", "tomorrow"])
def test_a_long_pause_is_not_waited_for(locate, server, pauses, kind):
    assert locate(kind, "good").read_bytes() == CONTENT
    assert (server.requests[kind], pauses) == (1, [])


@pytest.mark.parametrize(
    ("kind", "requests", "reason"),
    [
        ("absent", 1, "answered 404 Not Found"),
        ("busy", 3, "answered 429 Too Many Requests (3 attempts)"),
        ("closed", 1, "a pause of more than 15 s (Retry-After: 3600)"),
        ("broken", 3, "answered 503"),
        ("cut", 3, "cut before the end"),
        ("unmeasured-cut", 3, "cut before the end, or is another file"),
        ("dropped", 3, "cut before the end"),
        ("silent", 0, "did not answer within 0.5 s"),
        ("refused", 0, "no connection to 127.0.0.1"),
    ],
)
def test_a_failure_says_what_the_address_said(locate, server, kind, requests, reason):
    lines = []
    assert locate(kind, report=lines.append) is None
    (line,) = lines
    assert f"/{kind}/{SOURCE.name}: " in line
    assert reason in line
    assert server.requests[kind] == requests


def test_a_proxys_refusal_is_named_and_its_password_is_not(locate, server, monkeypatch, capsys):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.delenv("NO_PROXY", raising=False)
    monkeypatch.setenv("https_proxy", f"http://user:secret@127.0.0.1:{server.server_port}")
    assert locate("good", scheme="https") is None
    said = capsys.readouterr().err
    assert "the proxy refused: Tunnel connection failed: 403" in said
    assert "secret" not in said


def test_a_look_up_that_hangs_is_waited_for_once(locate, monkeypatch):
    calls = []
    release = threading.Event()

    def hang(*_):
        calls.append(1)
        release.wait()
        raise OSError

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    lines = []
    assert locate("good", "absent", report=lines.append) is None
    release.set()
    assert [line.endswith("is this machine offline?") for line in lines] == [True, True]
    assert len(calls) == 1


def test_no_file_is_no_error_but_a_wrong_one_is(locate, tmp_path, server):
    assert locate("good", offline=True) is None
    assert not server.requests
    with pytest.raises(dq.InputError, match="Wrong checksum"):
        locate("wrong", "absent")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_named_folder_comes_first_and_is_verified(locate, tmp_path, monkeypatch):
    monkeypatch.setenv("DQLIB_DATA", str(tmp_path))
    (tmp_path / SOURCE.name).write_bytes(CONTENT)
    assert locate("good") == tmp_path / SOURCE.name
    (tmp_path / SOURCE.name).write_bytes(b"edited")
    with pytest.raises(dq.InputError, match="Wrong checksum"):
        locate("good")


@pytest.mark.parametrize(("kind", "message"), [("absent", "is missing"), ("wrong", "checksum")])
def test_the_ecls_file_has_its_own_address_and_no_stand_in(
    locate, server, monkeypatch, kind, message
):
    address = f"http://127.0.0.1:{server.server_port}/{kind}/"
    monkeypatch.setitem(sources.SOURCES, "ecls", replace(sources.SOURCES["ecls"], address=address))
    with pytest.raises(dq.InputError, match=f"{message}.*{address}fl.rda"):
        datasets.ecls()
