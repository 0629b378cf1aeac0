"""Ordinary clients: frames and slots, a tenth of them bad, with every reply checked against its own truth."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import httpx
import numpy as np
from websockets.asyncio.client import connect

from benchmarks.slot_cases import SlotCase, pusch
from benchmarks.speed.cases import CASES, SNR_DB
from chanest.arrays import complex_array
from chanest.encoding import Encoding, encode
from chanest.replies import decoded

Tally = Counter[str]

_FAULTS: list[dict[str, Any]] = [
    {"num_paths": 9999},
    {"estimator": "nothing"},
    {"noise_variance": "text"},
    {"colour": 1},
]
_SLOT_EVERY, _WIDE_EVERY, _JSON_EVERY, _BAD_EVERY = 101, 53, 7, 10  # With no common factor, so that all mixes occur.
_BATCH, _AHEAD = 200, 64


class Sample(NamedTuple):
    request: dict[str, Any]
    truth: dict[str, Any] | None  # None for a bad request.


class Traffic:
    def __init__(self) -> None:
        self.defaults, self.tally = CASES[0].settings, Tally()
        self._small, self._wide = CASES[0].frames("sparse", 199), CASES[2].frames("TDLC300", 19)
        self._slots = SlotCase(pusch(2), 12, 2, "TDLA30", 50, 100).slots(SNR_DB, 17, delay_window_s=[-3e-7, 2e-6])

    def sample(self, index: int) -> Sample:
        kind = self._slots if index % _SLOT_EVERY == 0 else self._wide if index % _WIDE_EVERY == 0 else self._small
        request, truth = kind[index % len(kind)].values()
        request = ({"pilots": request["pilots"]} if kind is self._small else request) | {"id": index}
        is_bad = index % _BAD_EVERY == _BAD_EVERY - 1
        return Sample(request | _FAULTS[index // _BAD_EVERY % len(_FAULTS)], None) if is_bad else Sample(request, truth)

    def judge(self, index: int, reply: dict[str, Any]) -> None:
        """A right reply is nearer its own truth than the noise is, which no other's could be."""
        request, truth = self.sample(index)
        if truth is None:
            is_right = reply.get("error", {}).get("code") in ("invalid_request", "limit_exceeded")
        elif is_right := "error" not in reply:
            error = complex_array(reply["frequency_response"]) - truth["frequency_response"]
            is_right = np.vdot(error, error).real < truth["noise_variance"][0] * error.size
        kind = "bad requests" if truth is None else "slots" if "grid" in request else "frames"
        self.tally[kind if is_right and reply["id"] == index else "WRONG"] += 1

    async def on_a_stream(self, url: str, indices: range) -> None:
        room = asyncio.Semaphore(_AHEAD)
        async with connect(url, compression=None, proxy=None, ping_interval=None, max_size=None) as stream:
            await stream.send(encode({"configure": self.defaults}, Encoding.MSGPACK))
            await stream.recv()

            async def send() -> None:
                for index in indices:
                    await room.acquire()
                    encoding = Encoding.MSGPACK if index % _JSON_EVERY else Encoding.JSON
                    await stream.send(encode(self.sample(index).request, encoding), text=encoding is Encoding.JSON)

            sender = asyncio.create_task(send())
            for index in indices:
                self.judge(index, decoded(await asyncio.wait_for(stream.recv(), 300)))
                room.release()
            await sender

    async def in_batches(self, http: httpx.AsyncClient, indices: range) -> None:
        for own in (indices[start : start + _BATCH] for start in range(0, len(indices), _BATCH)):
            batch = {"defaults": self.defaults, "requests": [self.sample(index).request for index in own]}
            for index, reply in zip(own, (await self.post(http, "/estimate/batch", batch))["results"], strict=True):
                self.judge(index, reply)

    async def one_by_one(self, http: httpx.AsyncClient, indices: Iterable[int]) -> None:
        for index in indices:
            request = self.sample(index).request
            route, shared = ("/estimate/slot", {}) if "grid" in request else ("/estimate", self.defaults)
            self.judge(index, await self.post(http, route, shared | request))

    async def post(self, http: httpx.AsyncClient, route: str, request: dict[str, Any]) -> dict[str, Any]:
        body = encode(request, Encoding.MSGPACK)
        while (response := await http.post(route, content=body)).status_code == 503:
            self.tally["503, sent again"] += 1
            await asyncio.sleep(int(response.headers["retry-after"]))
        return decoded(response.content)
