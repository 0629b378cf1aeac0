"""The Python calls: in process, against a real server, and against stand-ins that fail on cue."""

import itertools
import pickle
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import FrozenInstanceError, fields
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import httpx
import msgpack
import numpy as np
import pytest
from websockets.sync.server import serve

import chanest
from app.models.bounds import BoundsReply
from app.models.reply import EstimateReply
from chanest import Bounds, ChanestError, Client, Estimate
from tests.channels import DELAYS_S, GAINS, PAPER, fisher_bounds
from tests.servers import free_port, serving

PILOTS = PAPER.pilots(DELAYS_S, GAINS)
BUSY = (503, {"Retry-After": "1"}, b'{"id":null,"error":{"code":"overloaded","field":null,"message":"Busy."}}')


@pytest.fixture(scope="module")
def remote(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture(params=["client", "in process"])
def client(request):
    """Both must behave alike."""
    return request.getfixturevalue("remote") if request.param == "client" else chanest


@pytest.fixture(scope="module")
def good_reply(server):
    request = PAPER.settings | {"pilots": {"re": PILOTS.real.tolist(), "im": PILOTS.imag.tolist()}}
    headers = {"Accept": "application/msgpack"}
    return httpx.post(f"{server.url}/estimate", json=request, headers=headers, trust_env=False).content


@pytest.fixture
def waits(monkeypatch):
    asked = []
    monkeypatch.setattr("chanest.retries.time", SimpleNamespace(sleep=asked.append))
    return asked


@contextmanager
def in_thread(service, *arguments):
    thread = threading.Thread(target=service.serve_forever, args=arguments)
    thread.start()
    try:
        yield f"http://127.0.0.1:{service.socket.getsockname()[1]}"
    finally:
        service.shutdown()
        thread.join()


@contextmanager
def scripted(*replies):
    """A server that gives these (status, headers, body) in turn, and keeps each request's headers and path."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, body = replies[len(seen)]
            seen.append(dict(self.headers) | {"path": self.path})
            self.send_response(status)
            for name, value in ({"Content-Length": len(body), "Connection": "close"} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = answer

    with HTTPServer(("127.0.0.1", 0), Handler) as service, in_thread(service, 0.01) as url:
        yield url, seen


def failure(call, *arguments, **fields):
    with pytest.raises(ChanestError) as caught:
        list(call(*arguments, **fields))
    return caught.value


def is_streaming():
    return any(thread.name == "chanest-stream" for thread in threading.enumerate())


@pytest.mark.parametrize(
    "pilots",
    [PILOTS, PILOTS.tolist(), list(PILOTS), np.asfortranarray(PILOTS), PILOTS.repeat(2, 1)[:, ::2]]
    + [PILOTS.astype(dtype) for dtype in (">c16", np.complex64, np.clongdouble)],
)
def test_estimate_recovers_the_channel(client, pilots):
    result = client.estimate(pilots, **PAPER.settings, num_paths=np.int64(3), noise_variance=np.float32(1e-8))
    np.testing.assert_allclose(result.toa_s, [DELAYS_S] * 2, atol=1e-12)
    np.testing.assert_allclose(result.amplitudes, GAINS, atol=1e-4)
    np.testing.assert_allclose(result.crb.toa_std_s[0], fisher_bounds(PAPER.hz, DELAYS_S, GAINS, 1e-8)[0], rtol=1e-2)


@pytest.mark.parametrize("pilots", [np.int16([[3, 3]] * 4), np.full((4, 2), 3.0), [[3, 3]] * 4])
def test_real_values_are_not_pairs(client, pilots):
    layout = {"type": "dft", "subcarrier_spacing_hz": 1e3, "subcarriers": range(2)}
    result = client.estimate(pilots, layout=layout, reference=[-1, -1], num_paths=1)
    np.testing.assert_allclose(result.amplitudes, [[-3]] * 4, atol=1e-5)


def test_results_are_frozen_and_complete(client):
    result = client.estimate(np.ma.array(PILOTS, mask=[[0] * 63, [1] * 63]), **PAPER.settings)
    assert "dead_antenna" in [warning.code for warning in result.warnings]
    with pytest.raises(FrozenInstanceError):
        result.id = 1
    assert not result.subcarriers.flags.writeable
    wire = result.as_dict()
    assert wire.keys() == EstimateReply.model_fields.keys()
    wire["crb"]["toa_std_s"][:] = -1
    assert pickle.loads(pickle.dumps(result)).crb.toa_std_s[0, 0] >= 0
    for kind, model in ((Estimate, EstimateReply), (Bounds, BoundsReply)):
        assert {field.name for field in fields(kind)} - {"_wire"} == model.model_fields.keys()


def test_a_refusal_keeps_its_parts(client):
    error = pickle.loads(pickle.dumps(failure(client.estimate, PILOTS, **PAPER.settings, num_paths=40, id=7)))
    assert (error.code, error.field, error.status, error.id) == ("invalid_request", "num_paths", 422, 7)
    assert "40" in error.message
    assert failure(client.stream, [PILOTS], estimator="none such").field == "estimator"


@pytest.mark.parametrize("method", ["batch", "stream"])
def test_bad_frames_keep_their_places(client, method):
    frames = [PILOTS, [[1, 2], [3]], object(), {"pilots": 2 * PILOTS, "id": "last"}]
    first, ragged, unsent, last = getattr(client, method)(iter(frames), **PAPER.settings)
    assert (ragged.field, unsent.field, last.id) == ("pilots", "pilots", "last")
    np.testing.assert_allclose([first.amplitudes, last.amplitudes], [GAINS, 2 * GAINS], atol=1e-5)
    assert list(getattr(client, method)([])) == []


@pytest.mark.parametrize("method", ["batch", "stream"])
def test_a_source_may_reuse_its_buffer(client, method):
    buffer = np.empty_like(PILOTS)
    results = getattr(client, method)((np.multiply(PILOTS, n, out=buffer) for n in (1, 2, 3)), **PAPER.settings)
    np.testing.assert_allclose(
        [result.amplitudes for result in results], np.multiply.outer([1, 2, 3], GAINS), atol=1e-5
    )


def test_simulate_and_bounds(client):
    layout, gains = PAPER.settings["layout"], np.array([[1.0, 0.5]])
    channel = {"type": "paths", "toa_s": DELAYS_S[:2], "amplitudes": gains}
    [frame] = client.simulate(layout=layout, channel=channel).frames
    np.testing.assert_allclose(frame.request["pilots"], PAPER.pilots(DELAYS_S[:2], gains), atol=1e-9)
    np.testing.assert_allclose(client.estimate(**frame.request).toa_s, frame.truth.toa_s, atol=1e-12)
    bounds = client.bounds(layout=layout, toa_s=DELAYS_S[:2], amplitudes=gains, noise_variance=0.1)
    np.testing.assert_allclose(bounds.crb.toa_std_s[0], fisher_bounds(PAPER.hz, DELAYS_S[:2], gains, 0.1)[0], rtol=1e-4)
    assert bounds.rayleigh is None


def test_an_endless_stream_is_bounded_ordered_and_cleaned_up(remote):
    drawn = itertools.count()
    results = remote.stream(({"id": n, "pilots": PILOTS} for n in drawn), ahead=4, track=True, **PAPER.settings)
    assert [next(results).id for _ in range(10)] == list(range(10))
    assert next(drawn) <= 13
    assert is_streaming()
    del results
    assert not is_streaming()


def test_closing_the_client_ends_its_streams(server):
    with Client(server.url) as client:
        next(results := client.stream(itertools.repeat(PILOTS), **PAPER.settings))
    assert not is_streaming()
    assert failure(lambda: results).code == failure(client.estimate, PILOTS).code == "closed"


def test_a_stream_carries_large_replies(client):
    output = {"subcarriers": {"start": 0, "step": 1, "count": 40000}}
    results = client.stream([PILOTS] * 3, output=output, **PAPER.settings)
    assert [result.frequency_response.nbytes for result in results] == [1_280_000] * 3


def test_a_source_that_fails_loses_no_results(client):
    results = client.stream((PILOTS * (1 / n) for n in (2, 1, 0)), **PAPER.settings)
    assert [type(next(results)) for _ in range(2)] == [Estimate] * 2
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_stopping_service_gives_what_it_owes(good_reply):
    def answer(socket):
        for reply in (msgpack.packb({"configured": True}), good_reply):
            socket.recv()
            socket.send(reply)
        socket.close(1012)

    with in_thread(serve(answer, "127.0.0.1", 0)) as url, Client(url) as client:
        assert isinstance(next(results := client.stream([PILOTS] * 5)), Estimate)
        assert failure(lambda: results).code == "unavailable"


def test_retries_with_the_key_and_tolerates_new_fields(good_reply, waits, monkeypatch):
    monkeypatch.setenv("CHANEST_API_KEY", "secret")
    later = msgpack.packb(msgpack.unpackb(good_reply) | {"doppler_hz": 5})
    script = BUSY, (502, {"Retry-After": 7}, b"<html>"), (200, {"Content-Length": 99}, b"cut"), (200, {}, later)
    with scripted(*script) as (url, seen), Client(url) as client:
        assert client.estimate(PILOTS).doppler_hz == 5
    assert [headers["Authorization"] for headers in seen] == ["Bearer secret"] * 4
    assert 1 <= waits[0] < 7 <= waits[1]


@pytest.mark.parametrize("method", ["batch", "stream"])
def test_failures_are_one_type_and_retries_are_bounded(method, waits):
    with scripted(BUSY, BUSY, BUSY, (200, {}, b"<html>")) as (url, seen), Client(url, "key", retries=2) as client:
        error = failure(getattr(client, method), [PILOTS])
        assert (error.code, error.status, error.message, len(seen)) == ("overloaded", 503, "Busy.", 3)
        assert failure(getattr(client, method), [PILOTS]).code == "bad_reply"
    assert seen[0]["Authorization"] == "Bearer key"
    with Client(f"127.0.0.1:{free_port()}") as client:
        assert failure(getattr(client, method), [PILOTS]).code == "connection_failed"
    assert not is_streaming()


def test_in_a_program_with_its_own_app_and_proxies(server, tmp_path):
    (tmp_path / "app.py").write_text("MINE = True")
    program = f"""
import sys, chanest
assert not {{"app", "httpx", "websockets"}} & set(sys.modules)
import app
assert app.MINE
client, settings = chanest.Client("{server.url}"), {PAPER.settings}
assert client.estimate([1] * 63, **settings).num_paths == 1
unfinished = client.stream([[1] * 63] * 20, **settings)
assert next(unfinished).num_paths == 1
"""
    proxies = dict.fromkeys(["http_proxy", "https_proxy", "all_proxy"], f"http://127.0.0.1:{free_port()}")
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=proxies, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_service_with_a_key_and_a_size_limit():
    with serving(CHANEST_API_KEY="secret", CHANEST_MAX_BODY_BYTES="100000") as server:
        for method in ("batch", "stream"):
            with Client(server.url, "wrong") as client:
                error = failure(getattr(client, method), [PILOTS])
                assert (error.code, error.status) == ("unauthorized", 401)
            with Client(server.url, "secret") as client:
                [result] = getattr(client, method)([PILOTS], **PAPER.settings)
                assert result.num_paths.tolist() == [3, 3]
                assert failure(getattr(client, method), [PILOTS.repeat(60, 0)]).code == "limit_exceeded"


def test_large_frames_and_large_replies_do_not_block_each_other(good_reply):
    large_reply = msgpack.packb(msgpack.unpackb(good_reply) | {"padding": bytes(8 << 20)})

    def answer(socket):
        socket.recv()
        socket.send(msgpack.packb({"configured": True}))
        for _ in socket:
            socket.send(large_reply)

    with (
        in_thread(serve(answer, "127.0.0.1", 0, max_size=None, max_queue=1)) as url,
        Client(url, timeout_s=30) as client,
    ):
        assert len(list(client.stream([np.zeros(1 << 19, complex)] * 10))) == 10
