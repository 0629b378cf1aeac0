"""Clients as they really are: other languages' defaults, and web pages."""

import json
import os
import socket
import subprocess

import httpx
import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from app.api.metrics import exposition
from app.main import create_app
from app.settings import Settings
from tests.channels import DELAYS_S, GAINS, PAPER
from tests.programs import require
from tests.servers import CHANEST, ROOT, serving
from tests.wire import dumps

BODY = dumps(PAPER.request(DELAYS_S, GAINS)).encode()
OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\n"
FRAMINGS = {
    "length": b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY),
    "chunked": b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY),
}
LAB = "https://lab.example"


@pytest.mark.parametrize("piece", [97, 10**6])
@pytest.mark.parametrize("framing", FRAMINGS)
def test_an_offer_of_http2_is_declined_and_the_connection_goes_on(server, framing, piece):
    requests = 2 * (b"POST /estimate HTTP/1.1\r\nHost: x\r\n" + OFFER + FRAMINGS[framing])
    requests += b"GET /health HTTP/1.1\r\nHost: x\r\n" + OFFER.replace(b"Upgrade,", b"close, Upgrade,") + b"\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(requests), piece):
            connection.sendall(requests[start : start + piece])
        replies = b"".join(iter(lambda: connection.recv(1 << 16), b""))
    assert (replies.count(b"HTTP/1.1 200"), replies.count(b'"num_paths":[3,3]')) == (3, 2)


def test_curl_with_http2_gets_its_estimate(server):
    command = [require("curl"), "-sS", "--noproxy", "*", "--http2", "--data-binary", "@-", f"{server.url}/estimate"]
    reply = subprocess.run(command, input=BODY + b" " * 2_000_000, capture_output=True, check=True).stdout
    assert json.loads(reply)["num_paths"] == [3, 3]


def test_only_allowed_origins_and_the_services_own_may_use_it():
    with serving(CHANEST_ALLOWED_ORIGINS=" HTTPS://Lab.example:443/, http://[::1]:3000", CHANEST_API_KEY="k") as server:
        http = httpx.Client(base_url=server.url, trust_env=False, headers={"authorization": "Bearer k"})
        asking = {"access-control-request-method": "POST", "access-control-request-headers": "authorization"}
        with http:
            for origin in (LAB, "http://[::1]:3000"):
                for reply in (
                    httpx.options(f"{server.url}/estimate", headers=asking | {"origin": origin}, trust_env=False),
                    http.post("/estimate", content=BODY, headers={"origin": origin}),
                ):
                    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (200, origin)
            assert http.post("/estimate", content=BODY).status_code == 200
            assert http.post("/estimate", content=BODY, headers={"origin": server.url}).status_code == 200
            for origin in (f"{LAB}.evil.example", "http://lab.example", "null", "http://["):
                for method in ("POST", "OPTIONS"):
                    refusal = http.request(method, "/estimate", headers=asking | {"origin": origin})
                    assert (refusal.status_code, refusal.json()["error"]["code"]) == (403, "forbidden")
        key = {"additional_headers": {"authorization": "Bearer k"}, "proxy": None}
        with connect(server.stream_url, origin=LAB, **key) as stream:
            stream.send(BODY, text=True)
            assert json.loads(stream.recv(20))["num_paths"] == [3, 3]
        with pytest.raises(InvalidStatus) as refused:
            connect(server.stream_url, origin="https://other.example", **key)
        assert refused.value.response.status_code == 403


def test_with_no_origins_set_any_page_may_post_but_not_read(http):
    reply = http.post("/estimate", content=BODY, headers={"origin": LAB})
    assert reply.status_code == 200
    assert "access-control-allow-origin" not in reply.headers


def test_a_star_allows_every_origin_and_a_bare_host_is_refused():
    with TestClient(create_app(Settings(allowed_origins="*"))) as http:
        assert http.get("/health", headers={"origin": LAB}).headers["access-control-allow-origin"] == "*"
    with pytest.raises(ValidationError, match="is no origin"):
        Settings(allowed_origins="lab.example")


def test_metrics_send_no_signal_of_their_own(tmp_path, monkeypatch):
    """On Windows, signal 0 is Ctrl+C. psutil asks each system in its own way."""
    for pid in (1001, 1002):
        (tmp_path / f"gauge_livesum_{pid}.db").write_bytes((8).to_bytes(4, "little") + bytes(4092))
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    monkeypatch.setattr("psutil.pid_exists", lambda pid: pid == 1001)
    monkeypatch.setattr("os.kill", pytest.fail)
    exposition()
    assert [path.name for path in tmp_path.iterdir()] == ["gauge_livesum_1001.db"]


def printed(codec, *arguments):
    variables = os.environ | {"PYTHONIOENCODING": codec}
    return subprocess.run([CHANEST, *arguments], env=variables, capture_output=True, check=True).stdout


@pytest.mark.parametrize("codec", ["cp1251", "ascii"])
def test_the_command_prints_in_any_code_page(codec):
    assert b"estimate" in printed(codec, "--help")
    assert b"Delay ns" in printed(codec, "estimate", ROOT / "examples/request.json")


def test_the_command_prints_json_as_ascii_whatever_the_code_page(tmp_path):
    (tmp_path / "request.json").write_text(dumps(PAPER.request(DELAYS_S, GAINS, id="é ✓ 📡")))
    text = printed("cp1251", "estimate", tmp_path / "request.json", "--json").decode("ascii")
    assert json.loads(text)["id"] == "é ✓ 📡"
