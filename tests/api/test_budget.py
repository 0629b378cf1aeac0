"""One budget for bodies, work and unsent replies."""

import asyncio
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient
from numpy.testing import assert_allclose
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from app.api import budget
from app.api.budget import Client, Lease, Pool
from app.estimators.registry import load_registry
from app.in_process import Backend
from app.main import create_app
from app.numerics.kernels.claims import with_claims_to
from app.settings import Settings
from benchmarks import limits
from benchmarks.memory import status_mb
from benchmarks.speed.memory import meter
from tests.channels import DELAYS_S, GAINS, PAPER, WIDE, gaussian
from tests.servers import serving
from tests.wire import dumps, pack, unpack

BUDGET_MB = 224
REQUEST = PAPER.request(DELAYS_S, GAINS)
LARGE = REQUEST | {"output": {"subcarriers": {"start": 0, "count": 700_000}}}  # Its reply has 28 MB.


async def held(pool, size, dropped=None):
    lease = Lease(pool, Client(lambda: (dropped.append(size), lease.release())))
    await lease.resize(size)
    return lease


def test_the_small_pass_the_large_and_the_large_keep_their_order():
    async def scene():
        pool, order = Pool((10, 20), (100, 100)), []
        first = await held(pool, 60)
        waiting = [asyncio.create_task(held(pool, size)) for size in (1000, 30)]
        for task in waiting:
            task.add_done_callback(lambda done: (order.append(done.result().size), done.result().release()))
        await asyncio.sleep(0)
        order.append((await held(pool, 10)).size)
        first.release()
        await asyncio.gather(*waiting)
        return order

    assert asyncio.run(scene()) == [10, 100, 30]


def test_only_as_many_stalled_clients_are_dropped_as_make_room(monkeypatch):
    async def scene():
        pool, dropped = Pool((100, 100)), []
        for size, is_stalled in [(31, False), (32, True), (33, True)]:
            lease = await held(pool, size, dropped)
            if is_stalled:
                lease.client.reading.start()
        await asyncio.wait_for(held(pool, 30), 10)
        return dropped

    monkeypatch.setattr(budget, "STALLED_S", 0)
    assert asyncio.run(scene()) == [32]


@pytest.fixture(scope="module")
def tight():
    with serving(CHANEST_MAX_MEMORY_BYTES=str(BUDGET_MB << 20), CHANEST_THREADS="4") as server:
        server.rest_mb = status_mb("VmRSS", server.process.pid)
        yield server
        assert status_mb("VmHWM", server.process.pid) < server.rest_mb + BUDGET_MB + 30
        assert "Traceback" not in server.log


def open_stream(server):
    return connect(server.stream_url, proxy=None, compression=None, max_size=None, max_queue=1, close_timeout=0.1)


def post(server, body, path="/estimate"):
    return httpx.post(server.url + path, content=body, trust_env=False, timeout=60)


def test_streams_that_never_read_hold_up_nobody_and_are_told_why(tight):
    with ExitStack() as stack:
        streams = [stack.enter_context(open_stream(tight)) for _ in range(8)]
        for stream in streams:
            for index in range(6):
                stream.send(pack(LARGE | {"id": index}))
        assert post(tight, pack(REQUEST)).status_code == 200
        assert unpack(post(tight, pack(LARGE)).content)["frequency_response"].shape == (2, 700_000)
        codes = []
        for stream in streams:
            try:
                assert [unpack(stream.recv(60))["id"] for _ in range(6)] == list(range(6))
            except ConnectionClosed as closed:
                codes.append(closed.rcvd.code)
    assert set(codes) == {1013}


def test_a_lone_stream_that_reads_late_loses_nothing(tight):
    with open_stream(tight) as stream:
        for index in range(8):
            stream.send(pack((LARGE if index % 3 else REQUEST) | {"id": index}))
        time.sleep(budget.STALLED_S + 1)
        assert [unpack(stream.recv(60))["id"] for _ in range(8)] == list(range(8))


@pytest.mark.parametrize("route", ["declared", "chunked", "stream", "fragments"])
def test_large_bodies_take_turns(tight, route):
    body = (dumps(REQUEST) + " " * 25_000_000).encode()
    pieces = [body[start : start + 100_000] for start in range(0, len(body), 100_000)]

    def paths(_):
        if route in ("declared", "chunked"):
            return post(tight, body if route == "declared" else iter(pieces)).text.count('"num_paths":[3,3]')
        with open_stream(tight) as stream:
            stream.send(body if route == "stream" else pieces, text=True)
            return stream.recv(60).count('"num_paths":[3,3]')

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(paths, range(12))) == [1] * 12


def test_a_message_that_stops_half_way_gives_up_its_room(tight):
    with open_stream(tight) as stream:
        stream.socket.sendall(b"\x82\xff" + (30_000_000).to_bytes(8) + bytes(1_000_000))
        assert post(tight, dumps(REQUEST) + " " * 25_000_000).status_code == 200
        with pytest.raises(ConnectionClosed) as closed:
            stream.recv(20)
    assert closed.value.rcvd.code == 1013


def test_clients_that_leave_give_back_all_that_they_held(tight):
    for _ in range(5):
        with open_stream(tight) as stream, socket.create_connection(("127.0.0.1", tight.port)) as gone:
            stream.send(pack(LARGE))
            gone.sendall(b"POST /estimate HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(pack(LARGE)))
            gone.sendall(pack(LARGE))
    assert post(tight, dumps(REQUEST) + " " * 40_000_000).status_code == 200  # It needs all of both pools.


def test_what_could_never_fit_is_refused_by_name(tight):
    refusal = post(tight, dumps(REQUEST | {"output": {"subcarriers": {"start": 0, "count": 2_000_000}}}))
    assert refusal.status_code == 413
    assert "CHANEST_MAX_MEMORY_BYTES" in refusal.text


def test_raising_a_limit_raises_the_budget():
    assert Settings(max_output_values=8_000_000).memory_budget_bytes == 2 * Settings().memory_budget_bytes
    assert Settings(max_output_values=1000).memory_budget_bytes == Settings().memory_budget_bytes


def test_what_streams_keep_is_counted(rng):
    frames = [pack(WIDE.request(DELAYS_S, gaussian(rng, 32, 3), 0.01, rng)) for _ in range(4)]
    with TestClient(create_app(Settings(max_memory_bytes=64 << 20))) as http, ExitStack() as stack:
        streams, codes = [stack.enter_context(http.websocket_connect("/stream")) for _ in range(3)], []
        streams[0].send_bytes(pack({"configure": {"calibration": np.ones((100, 3000), complex)}}))
        assert unpack(streams[0].receive_bytes())["error"]["code"] == "overloaded"
        for stream in streams:
            for message in (pack({"configure": {"track": True}}), *frames):
                stream.send_bytes(message)
                reply = unpack(stream.receive_bytes())
            codes.append([warning["code"] for warning in reply["warnings"]])
    assert (codes[0], codes[-1]) == ([], ["tracking_reset"])


def test_a_batch_too_large_to_hold_gives_the_same_replies(http, rng, monkeypatch):
    batch = pack({"requests": [PAPER.request(DELAYS_S, GAINS, 0.01, rng, id=index) for index in range(40)]})
    held = unpack(http.post("/estimate/batch", content=batch).content)["results"]
    monkeypatch.setattr("app.pipeline.batch._MOST_HELD_BYTES", 100_000)
    for one, other in zip(held, unpack(http.post("/estimate/batch", content=batch).content)["results"], strict=True):
        assert one["id"] == other["id"]
        assert_allclose(one["frequency_response"], other["frequency_response"], rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def measure():
    with meter() as started:
        yield started


@pytest.mark.parametrize("estimator", list(load_registry()))
@pytest.mark.parametrize(
    "sizes", [(200, 8000, "<i2", 0.002), (200, 3776, "<c8", 1, None), (2, 64, "<c8", 0.2, 10**6)], ids=str
)
def test_a_frame_takes_no_more_than_it_claims(measure, sizes, estimator):
    claimed_mb, taken_mb = measure("/estimate", limits.frame(*sizes) | {"estimator": estimator})
    assert not taken_mb > claimed_mb  # Off Linux it is NaN.


def test_the_meter_sees_the_arrays_of_a_reply(measure):
    taken_mb = measure("/estimate", limits.frame(2, 64, "<c8", 0.2, 10**6))[1]
    assert not taken_mb < 2 * 10**6 * 16 / 2**20


def test_a_frame_too_large_to_mend_says_so():
    request, claims = limits.with_spur(limits.frame(200, 4000, "<c8", 0.01)), []
    reply = with_claims_to(lambda size, _: claims.append(size), Backend().post, "/estimate", request)[1]
    assert "unchecked" in [warning["code"] for warning in reply["warnings"]]
    assert max(claims) < 100 << 20


def test_a_tiny_faulty_frame_is_mended_off_the_event_loop(http, rng):
    request = PAPER.request(DELAYS_S, GAINS, 1e-3, rng)
    request["pilots"][:, 20] += 5
    reply = unpack(http.post("/estimate", content=pack(request)).content)
    assert [warning["code"] for warning in reply["warnings"]] == ["outlier_pilots"]
