"""The clients that a worker must bear beside the ordinary ones: those that stall, and those at the limits."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import httpx
import numpy as np
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from benchmarks.limits import frame
from benchmarks.soak.traffic import Tally
from chanest.encoding import Encoding, encode
from chanest.replies import decoded

_STREAMS, _OWED, _OUTPUTS = 8, 6, 62_000
_TRY_AGAIN_LATER = 1013


@asynccontextmanager
async def stalled_streams(url: str, tally: Tally) -> AsyncIterator[None]:
    """Each asks for six replies of 64 MB and reads none, until the end. Then it must get them, or be told why not."""
    request = frame(64, 16, "<c8", 0.5, _OUTPUTS)
    async with AsyncExitStack() as stack:
        streams = []
        for _ in range(_STREAMS):
            opening = connect(url, compression=None, proxy=None, ping_interval=None, max_size=None, max_queue=1)
            streams.append(stream := await stack.enter_async_context(opening))
            for index in range(_OWED):
                await stream.send(encode(request | {"id": index}, Encoding.MSGPACK))
        yield
        for stream in streams[:2]:
            tally[await _outcome(stream)] += 1
        for stream in streams:
            stream.transport.abort()


async def _outcome(stream: ClientConnection) -> str:
    try:
        for index in range(_OWED):
            reply = decoded(await stream.recv())
            if reply["id"] != index or not np.isfinite(reply["frequency_response"]).all():
                return "WRONG"
    except ConnectionClosed as closed:
        if closed.rcvd is None:
            return "stalled streams cut, and back too late to read why"
        return "stalled streams cut, and told so" if closed.rcvd.code == _TRY_AGAIN_LATER else "WRONG"
    return "stalled streams answered in full"


async def at_a_limit(http: httpx.AsyncClient, route: str, body: bytes, accept: Encoding, tally: Tally) -> None:
    async def pieces() -> AsyncIterator[bytes]:
        for start in range(0, len(body), 1 << 20):
            yield body[start : start + (1 << 20)]

    headers = {"accept": accept, "content-length": str(len(body))}
    async with http.stream("POST", route, content=pieces(), headers=headers) as response:
        size = 0
        async for chunk in response.aiter_raw():
            size += len(chunk)
            await asyncio.sleep(0)
    is_whole = response.status_code == 200 and size == int(response.headers["content-length"])
    tally["requests at a limit" if is_whole else "WRONG"] += 1
