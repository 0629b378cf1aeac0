"""Keys, limits, faults, overload and shutdown, mostly against real processes."""

import base64
import json
import os
import re
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from app.estimators import Estimate, Estimator
from app.estimators.registry import load_registry
from app.main import create_app
from app.settings import Settings
from tests.channels import DELAYS_S, GAINS, PAPER, WIDE, gaussian
from tests.servers import serving, wait_for
from tests.wire import dumps, pack, unpack

REQUEST = PAPER.request(DELAYS_S, GAINS)
KEY = "correct horse"
BEARER = {"authorization": f"Bearer {KEY}"}
LARGE = REQUEST | {"output": {"subcarriers": {"start": 0, "count": 600_000}}}


class Faulty(Estimator):
    name, description = "faulty", "Does what num_paths says."
    entered, released = threading.Semaphore(0), threading.Event()

    def estimate(self, observation, options):
        response = np.zeros((len(observation.samples), len(observation.output_subcarriers)), complex)
        if observation.num_paths == 1:
            raise ZeroDivisionError("a secret of the server")
        if observation.num_paths == 4:
            self.entered.release()
            self.released.wait(30)
        return Estimate({2: response + np.nan, 3: response[:, 1:]}.get(observation.num_paths, response))


def client_with(**settings):
    registry = load_registry()
    registry.add(Faulty())
    return TestClient(create_app(Settings(**settings), registry))


def metric(url, name, **labels):
    families = text_string_to_metric_families(httpx.get(f"{url}/metrics", trust_env=False).text)
    return sum(s.value for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items())


@pytest.fixture(scope="module")
def guarded():
    settings = {"API_KEY": KEY, "MAX_STREAMS": "2", "STALL_TIMEOUT_S": "2", "LOG_LEVEL": "debug"}
    settings |= {"MAX_BODY_BYTES": "4000000", "MAX_BUFFERED_BYTES": "8000000"}
    with serving(**{f"CHANEST_{name}": value for name, value in settings.items()}) as server:
        yield server


def post(server, body, path="/estimate", headers=BEARER):
    return httpx.post(server.url + path, content=body, headers=headers, trust_env=False, timeout=30)


def begin_post(server, length, sent):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=20)
    head = f"POST /estimate HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {KEY}\r\nContent-Length: {length}\r\n\r\n"
    connection.sendall(head.encode() + sent)
    return connection


@pytest.mark.parametrize("path", ["/estimate", "/estimate/batch", "/bounds", "/simulate"])
def test_the_key_guards_every_route_that_computes(guarded, path):
    for headers in ({}, {"authorization": "Bearer wrong"}, {"authorization": KEY}, {"authorization": b"Bearer \xff"}):
        assert post(guarded, "{}", path, headers).json()["error"]["code"] == "unauthorized"
    assert post(guarded, "{}", path).status_code == 422


def test_the_key_and_the_limit_guard_streams(guarded):
    def refusal(**arguments):
        with pytest.raises(InvalidStatus) as refused:
            connect(f"{guarded.stream_url}?key={KEY.replace(' ', '+')}", proxy=None, **arguments)
        return refused.value.response

    assert refusal().status_code == 401
    protocols = ["chanest", "bearer." + base64.urlsafe_b64encode(KEY.encode()).decode().rstrip("=")]
    with (
        connect(guarded.stream_url, proxy=None, additional_headers=BEARER) as stream,
        connect(guarded.stream_url, proxy=None, subprotocols=protocols),
    ):
        assert refusal(additional_headers=BEARER).headers["retry-after"] == "1"
        with suppress(ConnectionClosed):
            stream.send(bytes(4_000_001))
        with pytest.raises(ConnectionClosed) as closed:
            stream.recv(20)
    assert closed.value.rcvd is None or closed.value.rcvd.code == 1009  # A reset may overtake the closing frame.
    assert "horse" not in guarded.log


def test_users_text_stays_text_in_logs_and_out_of_metrics(guarded):
    forged = 'x\n{"level": "forged"}\x1b[2J'
    post(guarded, dumps(REQUEST | {"id": forged, "estimator": "forged"}))
    entries = [json.loads(line) for line in guarded.log.splitlines()]
    assert forged in [entry.get("id") for entry in entries]
    assert "\x1b" not in guarded.log
    assert "forged" not in httpx.get(f"{guarded.url}/metrics", trust_env=False).text


def test_stalled_bodies_time_out_and_starve_no_one(guarded):
    with ExitStack() as stack:
        stalled = [stack.enter_context(begin_post(guarded, 4_000_000, b" " * 3_900_000)) for _ in range(2)]
        assert post(guarded, pack(REQUEST)).status_code == 200
        wait_for(lambda: post(guarded, dumps(REQUEST) + " " * 3_000_000).status_code == 200)
        assert all(b" 408 " in connection.recv(100) for connection in stalled)


def test_an_unread_reply_is_dropped(guarded):
    with begin_post(guarded, len(pack(LARGE)), pack(LARGE)) as deaf:
        wait_for(lambda: "without completing" in guarded.log)
        assert post(guarded, pack(LARGE)).status_code == 200
        assert sum(map(len, iter(lambda: deaf.recv(1 << 20), b""))) < 2 * 600_000 * 16


@pytest.mark.parametrize(
    ("limit", "value", "path", "message"),
    [
        ("max_body_bytes", 1000, "/estimate", REQUEST),
        ("max_antennas", 1, "/estimate", REQUEST),
        ("max_pilots", 62, "/estimate", REQUEST),
        ("max_span_subcarriers", 61, "/estimate", REQUEST),
        ("max_paths", 2, "/estimate", REQUEST | {"num_paths": 3}),
        ("max_output_values", 993, "/estimate", REQUEST),
        ("max_output_values", 1987, "/estimate/batch", {"requests": [REQUEST] * 2}),
        ("max_output_values", 30, "/estimate", REQUEST | {"output": {"subcarriers": []}}),
        ("max_pilots", 100, "/estimate", REQUEST | {"pilots": {"dtype": "i1", "shape": [64, 9000, 2], "data": ""}}),
        ("max_batch_frames", 1, "/estimate/batch", {"requests": [REQUEST] * 2}),
        ("max_depth", 5, "/estimate", REQUEST | {"options": {"a": {"b": [[[1]]]}}}),
        ("max_work_s", 0.01, "/estimate", REQUEST | {"options": {"cadzow_iterations": 100}}),
    ],
)
def test_each_limit_is_named(limit, value, path, message):
    with client_with(**{limit: value}) as http:
        for body in (dumps(message), pack(message)):
            reply = http.post(path, content=body, headers={"accept": "application/json"})
            assert reply.status_code == 413
            assert f"CHANEST_{limit.upper()}" in reply.json()["error"]["message"]


def test_work_that_could_not_be_foreseen_is_cut_off(rng):
    endless = WIDE.settings | {"pilots": gaussian(rng, 16, 600), "noise_variance": 1e-9, "estimator": "fri"}
    with client_with(max_work_s=0.3) as http:
        assert unpack(http.post("/estimate", content=pack(endless)).content)["error"]["code"] == "limit_exceeded"
        frames = [REQUEST, *[endless | {"pilots": endless["pilots"][:1]}] * 30]
        results = unpack(http.post("/estimate/batch", content=pack({"requests": frames})).content)["results"]
    assert "error" not in results[0]
    assert results[-1]["error"]["code"] == "limit_exceeded"


def test_a_faulty_estimator_costs_one_frame(monkeypatch):
    logged = []
    with client_with() as http:
        monkeypatch.setattr("app.estimators.guard.logger.handle", logged.append)
        frames = [
            REQUEST | {"id": f"frame-{fault}", "estimator": "faulty", "num_paths": fault} for fault in (1, 2, 3, 0)
        ]
        reply = http.post("/estimate/batch", content=dumps({"requests": frames}))
    assert [result.get("error", {}).get("code") for result in reply.json()["results"]] == ["estimator_failed"] * 3 + [
        None
    ]
    assert not re.search("secret|Traceback", reply.text)
    assert sorted(record.id for record in logged if record.exc_info) == ["frame-1", "frame-2", "frame-3"]


def test_a_full_queue_gives_503_while_health_answers_and_streams_wait():
    stuck = dumps(REQUEST | {"estimator": "faulty", "num_paths": 4})
    with client_with(max_queue=2, threads=2) as http, ThreadPoolExecutor(2) as pool:
        held = [pool.submit(http.post, "/estimate", content=stuck) for _ in range(2)]
        assert all(Faulty.entered.acquire(timeout=20) for _ in held)
        refused = http.post("/estimate", content=stuck)
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert http.get("/health").status_code == 200
        with http.websocket_connect("/stream") as stream:
            for index in range(20):
                stream.send_bytes(pack(REQUEST | {"id": index}))
            Faulty.released.set()
            assert [unpack(stream.receive_bytes())["num_paths"][0] for _ in range(20)] == [3] * 20
        assert [future.result().status_code for future in held] == [200, 200]


def test_workers_start_beside_another_app_share_metrics_and_a_killed_one_is_replaced(tmp_path):
    def ready_pids():
        return [
            entry["pid"] for entry in map(json.loads, server.log.splitlines()) if entry["message"].startswith("Ready")
        ]

    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    with serving("--workers", "2", PYTHONPATH=str(tmp_path)) as server:
        wait_for(lambda: len(ready_pids()) == 2, 90)
        with ThreadPoolExecutor(4) as pool:
            assert {reply.status_code for reply in pool.map(lambda _: post(server, pack(REQUEST)), range(24))} == {200}
        with connect(server.stream_url, proxy=None):
            wait_for(lambda: metric(server.url, "chanest_open_streams") == 1)
            for pid in ready_pids():
                os.kill(pid, signal.SIGKILL)
            wait_for(lambda: len(ready_pids()) == 4, 90)
        assert metric(server.url, "chanest_frame_seconds_count", estimator="scs-fri") == 24
        assert metric(server.url, "chanest_requests_total", route="/estimate", status="200") == 24
        assert metric(server.url, "chanest_open_streams") == 0
        assert "the wrong app" not in server.log


def test_sigterm_finishes_what_was_accepted(rng):
    slow = pack(WIDE.request(DELAYS_S, gaussian(rng, 200, 3), 0.1, rng, estimator="fri", output={"subcarriers": []}))
    with serving() as server, connect(server.stream_url, proxy=None) as stream, ThreadPoolExecutor(1) as pool:
        stream.send(slow)
        stream.ping().wait(20)  # Answered only once the frame before it has been read.
        over_http = pool.submit(post, server, slow)
        wait_for(lambda: over_http.done() or metric(server.url, "chanest_admitted_requests"))
        server.process.terminate()
        assert len(unpack(stream.recv(30))["num_paths"]) == 200
        with pytest.raises(ConnectionClosed) as closed:
            stream.recv(30)
        assert closed.value.rcvd.code == 1012
        assert over_http.result().status_code == 200
        server.process.wait(30)


@pytest.mark.parametrize(
    ("host", "key", "is_warned"), [("0.0.0.0", "", True), ("0.0.0.0", KEY, False), ("::1", "", False)]
)
def test_binding_beyond_loopback_without_a_key_warns(monkeypatch, host, key, is_warned):
    from app.cli.serve import serve

    logged = []
    monkeypatch.setenv("CHANEST_API_KEY", key)
    monkeypatch.setattr("uvicorn.run", lambda *_, **__: None)
    monkeypatch.setattr("logging.config.dictConfig", lambda _: None)
    monkeypatch.setattr("app.estimators.guard.logger.handle", logged.append)
    serve(host)
    assert any("CHANEST_API_KEY" in record.getMessage() for record in logged) == is_warned
