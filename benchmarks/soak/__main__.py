"""Frames and slots by every route, beside stalled streams and requests at the limits, against a service of its own."""

import argparse
import asyncio
import base64
import sys
import time
from collections.abc import Iterator

import httpx
import numpy as np

from app.settings import MEMORY_CEILING_BYTES
from benchmarks.limits import AT_THE_LIMITS, frame
from benchmarks.memory import status_mb
from benchmarks.service import Running, serving
from benchmarks.soak.health import health_watched
from benchmarks.soak.traffic import Traffic
from benchmarks.soak.trouble import at_a_limit, stalled_streams
from chanest.encoding import Encoding, encode

_ROUNDS = len(AT_THE_LIMITS)


def _client(service: Running) -> httpx.AsyncClient:
    return httpx.AsyncClient(base_url=service.url, timeout=600, trust_env=False, limits=httpx.Limits())


async def _round(service: Running, traffic: Traffic, indices: range, limit: str) -> None:
    """Two streams take half of the frames, batches nearly all the rest, and single requests one in fifty."""
    route, make = AT_THE_LIMITS[limit]
    body, tally, count = encode(make(), Encoding.MSGPACK), traffic.tally, len(indices)
    async with _client(service) as http, stalled_streams(service.stream_url, tally):
        await asyncio.gather(
            traffic.on_a_stream(service.stream_url, indices[: count // 4]),
            traffic.on_a_stream(service.stream_url, indices[count // 4 : count // 2]),
            traffic.in_batches(http, indices[count // 2 : count - count // 50]),
            traffic.one_by_one(http, indices[count - count // 50 :]),
            *(at_a_limit(http, route, body, accept, tally) for accept in Encoding),
        )
    pid = service.process.pid
    print(
        f"Beside '{limit}': {status_mb('VmRSS', pid):.0f} MiB now, {status_mb('VmHWM', pid):.0f} at most.", flush=True
    )


def _large_json() -> Iterator[tuple[str, bytes]]:
    request = frame(400, 3900, "<c8", 0.01)
    pilots = np.frombuffer(request["pilots"]["data"], np.complex64).reshape(400, -1).astype(complex)
    text = base64.b64encode(np.tile(pilots, (1, 2))[:, :7400].tobytes()).decode()
    for name, form in {
        "parts": pilots,
        "pairs": pilots.view(float).reshape(400, -1, 2),
        "base64": {"dtype": "<c16", "shape": [400, 7400], "data": text},
    }.items():
        yield name, encode(request | {"pilots": form, "robust": False, "output": {"subcarriers": []}}, Encoding.JSON)


async def _soak(service: Running, frames: int, clients: int) -> bool:
    traffic = Traffic()
    async with _client(service) as http:
        for name, body in _large_json():
            with health_watched(service.port, f"{len(body) >> 20} MiB of JSON {name}"):
                for _ in range(3):
                    await at_a_limit(http, "/estimate", body, Encoding.JSON, traffic.tally)
        with health_watched(service.port, f"{clients} clients"):
            await asyncio.gather(*(traffic.one_by_one(http, range(n, 10 * clients, clients)) for n in range(clients)))
    for number, limit in enumerate(AT_THE_LIMITS):
        await _round(service, traffic, range(frames * number // _ROUNDS, frames * (number + 1) // _ROUNDS), limit)
    print(*(f"{count} {what}" for what, count in traffic.tally.most_common()), sep=", ")
    failures = [line for line in service.log.splitlines() if '"level": "error"' in line]
    print(f"{len(failures)} errors in the service's log.", *failures[:3], sep="\n")
    is_within = status_mb("VmHWM", service.process.pid) * 2**20 < MEMORY_CEILING_BYTES
    return is_within and not traffic.tally["WRONG"] and not failures


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--clients", type=int, default=200)
    arguments, start_s = parser.parse_args(), time.perf_counter()
    with serving() as service:
        has_passed = asyncio.run(_soak(service, arguments.frames, arguments.clients))
    print(f"{'Passed' if has_passed else 'FAILED'}, in {time.perf_counter() - start_s:.0f} s.")
    return int(not has_passed)


if __name__ == "__main__":
    sys.exit(main())
