"""deploy/nginx.conf in real nginx, before real replicas. Only its addresses and paths are changed."""

import json
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from app.models.reply import ErrorReply
from app.settings import Limits
from tests.channels import DELAYS_S, GAINS, PAPER, Comb, gaussian
from tests.programs import require
from tests.servers import ROOT, free_port, running, serving, wait_for
from tests.wire import MSGPACK, dumps, pack, unpack

CONFIGURATION = (ROOT / "deploy/nginx.conf").read_text()
REQUEST = PAPER.request(DELAYS_S, GAINS)
KEY = "correct horse"
BEARER = {"authorization": f"Bearer {KEY}"}
NOBODY = 65534


@contextmanager
def proxying(nginx, *replicas):
    port = free_port()
    with TemporaryDirectory(prefix="chanest-nginx-") as folder:
        text = CONFIGURATION.replace("/tmp/", f"{folder}/").replace("listen 8080;", f"listen 127.0.0.1:{port};")
        text, upstreams = re.subn(
            r"server replica:8000(.*;)",
            lambda line: " ".join(f"server 127.0.0.1:{replica.port}{line[1]}" for replica in replicas),
            text,
        )
        assert upstreams == 1
        assert re.findall(r"listen (.*);", text) == [f"127.0.0.1:{port}"]
        path, user = Path(folder, "nginx.conf"), {}
        path.write_text(text)
        if os.geteuid() == 0:  # Unprivileged, as Compose runs it.
            user = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
            for owned in (folder, path):
                os.chown(owned, NOBODY, NOBODY)
        with running([nginx, "-e", "stderr", "-c", path, "-g", "daemon off;"], port, **user) as proxy:
            yield proxy


class Healthy(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()


@contextmanager
def serving_nothing():
    """A replica that only lets nginx start, in far less time than a real one."""
    with HTTPServer(("127.0.0.1", 0), Healthy) as replica:
        replica.port = replica.server_port
        threading.Thread(target=replica.serve_forever, daemon=True).start()
        yield replica


def client_of(server):
    return httpx.Client(base_url=server.url, headers=BEARER | MSGPACK, trust_env=False, timeout=60)


def stream_of(server, headers=BEARER):
    return connect(server.stream_url, additional_headers=headers, max_size=None, proxy=None)


def answered(replica):
    with client_of(replica) as client:
        found = re.search(r'chanest_requests_total{route="/estimate",status="200"} (\S+)', client.get("/metrics").text)
    return float(found[1]) if found else 0


def assert_planted(reply):
    np.testing.assert_allclose(reply["toa_s"], [DELAYS_S] * len(GAINS), rtol=0, atol=1e-11)


def error_code(content_type, body):
    assert content_type == "application/json"
    return ErrorReply.model_validate_json(body).error.code


@pytest.fixture(scope="module")
def nginx():
    return require("nginx")


@pytest.fixture(scope="module")
def replicas(nginx):
    with serving(CHANEST_API_KEY=KEY) as first, serving(CHANEST_API_KEY=KEY) as second:
        yield first, second


@pytest.fixture(scope="module")
def proxy(nginx, replicas):
    with proxying(nginx, *replicas) as started:
        yield started


def test_requests_reach_both_replicas(proxy, replicas):
    before = [answered(replica) for replica in replicas]
    with client_of(proxy) as client:
        for _ in range(10):
            assert_planted(unpack(client.post("/estimate", content=pack(REQUEST)).content))
    assert all(answered(replica) > count for replica, count in zip(replicas, before, strict=True))


def test_a_stream_answers_in_order(proxy):
    with stream_of(proxy) as stream:
        for number in range(10):
            stream.send(dumps(REQUEST | {"id": number}))
        replies = [json.loads(stream.recv(60)) for _ in range(10)]
    assert [reply["id"] for reply in replies] == list(range(10))
    assert_planted(replies[-1])


def test_the_services_refusals_pass_through(proxy):
    response = httpx.post(f"{proxy.url}/estimate", json={}, trust_env=False)
    assert (response.status_code, response.json()["error"]["code"]) == (401, "unauthorized")
    with pytest.raises(InvalidStatus, match="401"), stream_of(proxy, {}):
        pass


def test_large_frames_pass_both_ways(proxy, rng):
    comb = Comb(np.arange(0, 2400, 2), 30e3, (0, 2e-6))
    body = pack(comb.request(DELAYS_S, gaussian(rng, 900, 3), estimator="lowpass"))
    with client_of(proxy) as client, stream_of(proxy) as stream:
        stream.send(body)
        replies = [stream.recv(60), client.post("/estimate", content=body).content]
    assert len(body) > 16 << 20
    for reply in replies:
        assert len(reply) > 16 << 20, reply[:300]
        assert unpack(reply)["estimator"] == "lowpass"


def test_a_body_past_the_limit_gets_the_services_kind_of_error(proxy):
    with closing(HTTPConnection("127.0.0.1", proxy.port, timeout=60)) as connection:
        connection.request("POST", "/estimate", headers={"content-length": Limits.model_construct().max_body_bytes + 1})
        response = connection.getresponse()
        body = response.read()
    assert (response.status, error_code(response.getheader("content-type"), body)) == (413, "limit_exceeded")
    assert b"client_max_body_size" in body


def test_limits_and_timeouts_suit_the_service():
    assert f"client_max_body_size {Limits.model_construct().max_body_bytes >> 20}m;" in CONFIGURATION
    services_s = int(re.search(r"timeout_keep_alive=(\d+)", (ROOT / "app/cli/serve.py").read_text())[1])
    assert int(re.search(r"upstream [^}]*keepalive_timeout (\d+)s;", CONFIGURATION)[1]) < services_s
    for timeout in ("proxy_read_timeout", "proxy_send_timeout", "send_timeout"):
        assert re.search(rf"location = /stream [^}}]* {timeout} \d+d;", CONFIGURATION)


def test_no_request_is_lost_when_a_replica_is_killed(nginx, replicas):
    statuses, done = [], threading.Event()

    def load(proxy):
        with client_of(proxy) as client:
            for _ in range(2000):
                if done.is_set():
                    return
                statuses.append(client.post("/estimate", content=pack(REQUEST)).status_code)

    def wait_for_replies():
        wanted = len(statuses) + 50
        wait_for(lambda: len(statuses) >= wanted)

    with serving(CHANEST_API_KEY=KEY) as victim, proxying(nginx, victim, replicas[0]) as proxy:
        with ThreadPoolExecutor(6) as pool:
            clients = [pool.submit(load, proxy) for _ in range(6)]
            try:
                wait_for(lambda: answered(victim) >= 20)
                victim.process.send_signal(signal.SIGSTOP)  # So that it is sure to die holding requests.
                wait_for_replies()
                victim.process.kill()
                wait_for_replies()
            finally:
                victim.process.kill()
                done.set()
        for client in clients:
            client.result()
        assert set(statuses) == {200}
        assert re.search(r"while reading response header from upstream.*POST /estimate", proxy.log)
        with stream_of(proxy) as stream:
            stream.send(pack(REQUEST))
            assert_planted(unpack(stream.recv(60)))


def test_with_no_replica_left_the_error_is_the_services_kind(nginx):
    with serving_nothing() as only, proxying(nginx, only) as proxy, client_of(proxy) as client:
        only.shutdown()
        only.server_close()
        response = client.post("/estimate", content=pack(REQUEST))
    assert response.status_code == 502
    assert error_code(response.headers["content-type"], response.content) == "unavailable"
    assert response.headers["retry-after"] == "1"
