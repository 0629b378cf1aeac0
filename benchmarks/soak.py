"""A long stream with bad frames in it, then a crowd of clients, against a service of its own on loopback."""

import argparse
import asyncio
import ssl
import sys
import time
from collections import Counter
from typing import Any

import httpx
import msgpack
import numpy as np
from websockets.asyncio.client import connect

from benchmarks.memory import status_mb
from benchmarks.service import running_service
from benchmarks.speed.cases import CASES
from chanest.encoding import Encoding, encode

_FAULTS = [{"num_paths": 99}, {"estimator": "nothing"}, {"pilots": "text"}, {"colour": 1}]


def _is_right(reply: dict[str, Any], frame: dict[str, Any]) -> bool:
    """Nearer the frame's own truth than the noise is, which no other frame's reply could be."""
    if "error" in reply:
        return False
    truth = frame["truth"]
    response = np.frombuffer(reply["frequency_response"]["data"], complex).reshape(truth["frequency_response"].shape)
    return bool(np.mean(abs(response - truth["frequency_response"]) ** 2) < truth["noise_variance"][0])


async def _long_stream(url: str, pid: int, count: int) -> bool:
    frames, wrong, memory_mb = CASES[0].frames("sparse", 199), 0, []
    async with connect(
        f"{url.replace('http', 'ws')}/stream", compression=None, proxy=None, ping_interval=None
    ) as stream:
        await stream.send(encode({"configure": CASES[0].settings}, Encoding.MSGPACK))
        await stream.recv()

        async def send() -> None:
            for index in range(count):
                message = {"id": index, "pilots": frames[index % 199]["request"]["pilots"]}
                await stream.send(
                    encode(message | (_FAULTS[index // 10 % 4] if index % 10 == 9 else {}), Encoding.MSGPACK)
                )

        sender = asyncio.create_task(send())
        for index in range(count):
            reply = msgpack.unpackb(await asyncio.wait_for(stream.recv(), 60))
            is_expected = "error" in reply if index % 10 == 9 else _is_right(reply, frames[index % 199])
            wrong += not (is_expected and reply["id"] == index)
            if (index + 1) % max(count // 10, 1) == 0:
                memory_mb.append(status_mb("VmRSS", pid))
        await sender
    print(
        f"Stream: {count} replies, {wrong} wrong or out of order. MB at each tenth:", *(f"{mb:.1f}" for mb in memory_mb)
    )
    return not wrong and memory_mb[-1] < memory_mb[0] + 10


async def _crowd(url: str, clients: int, rounds: int) -> bool:
    frames = CASES[2].frames("TDLC300", 50)
    bodies = [encode(frame["request"] | {"estimator": "auto"}, Encoding.MSGPACK) for frame in frames]
    outcomes: Counter[str] = Counter()
    tls = ssl.create_default_context()  # Unused, but each client would otherwise spend 20 ms building its own.

    async def client(number: int) -> None:
        async with httpx.AsyncClient(base_url=url, timeout=120, trust_env=False, verify=tls) as http:
            for turn in range(rounds):
                reply = await http.post("/estimate", content=bodies[(number + turn) % 50])
                if reply.status_code == 503:
                    outcomes["503"] += 1
                    await asyncio.sleep(int(reply.headers["retry-after"]))
                else:
                    outcomes[
                        "right" if _is_right(msgpack.unpackb(reply.content), frames[(number + turn) % 50]) else "wrong"
                    ] += 1

    # From a process of its own, so that this one's crowd does not delay the clock.
    probe = await asyncio.create_subprocess_exec(
        sys.executable, "-c", _PROBE, url.rpartition(":")[2], stdout=asyncio.subprocess.PIPE
    )
    await asyncio.gather(*map(client, range(clients)))
    probe.terminate()
    waits_ms = [float(line) for line in (await probe.communicate())[0].split()]
    median, tail, worst = np.percentile(waits_ms, [50, 99, 100])
    print(f"Crowd: {clients} clients, {dict(outcomes)}.")
    print(f"/health meanwhile: median {median:.0f} ms, 99 % {tail:.0f}, worst {worst:.0f}.")
    return not outcomes["wrong"] and outcomes["right"] > 0


_PROBE = """
import http.client, sys, time
for _ in range(6000):
    start, connection = time.perf_counter(), http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
    connection.request("GET", "/health")
    connection.getresponse().read()
    print((time.perf_counter() - start) * 1e3, flush=True)
    connection.close()
    time.sleep(0.05)
"""


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--clients", type=int, default=200)
    arguments, start_s = parser.parse_args(), time.perf_counter()
    with running_service() as (url, pid):
        verdicts = [
            asyncio.run(_long_stream(url, pid, arguments.frames)),
            asyncio.run(_crowd(url, arguments.clients, 10)),
        ]
    print(f"{'Passed' if all(verdicts) else 'FAILED'}, in {time.perf_counter() - start_s:.0f} s.")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
