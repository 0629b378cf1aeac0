"""Round trips to a service on loopback. Bodies are encoded beforehand, and replies are not decoded."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import httpx
import numpy as np
from websockets.sync.client import ClientConnection, connect

from benchmarks.service import serving
from benchmarks.speed.cases import CASES, Case
from chanest.encoding import Encoding, encode

_BATCH_FRAMES, _AHEAD = 100, 8

open_stream = partial(connect, max_size=None, compression=None, proxy=None)


def _receive(stream: ClientConnection) -> None:
    reply = stream.recv(60, decode=False)
    if b"error" in reply[:20]:  # A refusal is quick, and must not pass for an estimate.
        raise RuntimeError(reply)


def round_trip(stream: ClientConnection, is_text: bool, body: bytes) -> None:
    stream.send(body, text=is_text)
    _receive(stream)


def send_ahead(stream: ClientConnection, is_text: bool, bodies: list[bytes], ahead: int = _AHEAD) -> None:
    for index in range(len(bodies) + ahead):
        if index >= ahead:
            _receive(stream)
        if index < len(bodies):
            stream.send(bodies[index], text=is_text)


def _measure(http: httpx.Client, case: Case, encoding: Encoding) -> Iterator[list[str]]:
    frames = [{"pilots": frame["request"]["pilots"]} for frame in case.frames("sparse", _BATCH_FRAMES)]
    whole, bare = ([encode(extra | frame, encoding) for frame in frames] for extra in (case.settings, {}))
    batch = encode({"defaults": case.settings, "requests": frames}, encoding)
    is_text, url = encoding is Encoding.JSON, str(http.base_url).replace("http", "ws")

    def post(path: str, body: bytes) -> None:
        http.post(path, content=body, headers={"content-type": encoding}, timeout=60).raise_for_status()

    with open_stream(f"{url}/stream") as stream:
        round_trip(stream, is_text, encode({"configure": case.settings}, encoding))
        routes: dict[str, tuple[Callable[..., None], list, int]] = {
            "HTTP": (partial(post, "/estimate"), whole, 1),
            "stream": (partial(round_trip, stream, is_text), bare, 1),
            f"stream of {_BATCH_FRAMES}, {_AHEAD} ahead": (
                partial(send_ahead, stream, is_text),
                [bare],
                _BATCH_FRAMES,
            ),
            f"batch of {_BATCH_FRAMES}": (partial(post, "/estimate/batch"), [batch], _BATCH_FRAMES),
        }
        times_s: dict[str, list[float]] = {name: [] for name in routes}
        for _ in range(3):
            for name, (call, bodies, _count) in routes.items():
                for body in bodies:
                    began_s = time.perf_counter()
                    call(body)
                    times_s[name].append(time.perf_counter() - began_s)
    for name, (_call, _bodies, count) in routes.items():
        median_ms, tail_ms = np.percentile(times_s[name], [50, 99]) * 1e3
        yield [
            case.name,
            encoding.name.lower(),
            name,
            f"{median_ms:.3g}",
            f"{tail_ms:.3g}",
            f"{count / np.mean(times_s[name]):.0f}",
        ]


def rows() -> Iterator[list[str]]:
    yield ["Size", "Encoding", "Route", "Median ms", "99 % ms", "Frames/s"]
    with serving() as service, httpx.Client(base_url=service.url, trust_env=False) as http:
        for case in (CASES[0], CASES[2]):
            for encoding in Encoding:
                yield from _measure(http, case, encoding)
