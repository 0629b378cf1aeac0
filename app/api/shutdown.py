"""On SIGTERM or SIGINT, uvicorn cuts streams at once. This lets them answer what they have accepted first."""

import asyncio
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FrameType

from app.api.admission import Admission

DRAIN_S = 20
_CLOSING_S = 0.5  # For the last replies and the closing handshake to reach the client.


def drain_streams_before_exit(admission: Admission) -> None:
    """Wrap the server's own signal handlers. A second Ctrl-C goes straight to them."""
    if threading.current_thread() is not threading.main_thread():
        return
    loop = asyncio.get_running_loop()
    tasks: list[asyncio.Task[None]] = []

    async def drain(stop: Callable[[], object]) -> None:
        had_streams = admission.streams > 0
        admission.draining.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_S):
                while admission.streams:
                    await asyncio.sleep(0.02)
        await asyncio.sleep(_CLOSING_S if had_streams else 0)
        stop()

    def handle(servers_own: Callable[..., object], number: int, frame: FrameType | None) -> None:
        stop = partial(servers_own, number, frame)
        if admission.draining.is_set() and number == signal.SIGINT:
            stop()
        else:
            loop.call_soon_threadsafe(lambda: tasks.append(loop.create_task(drain(stop))))

    for number in (signal.SIGTERM, signal.SIGINT):
        if callable(servers_own := signal.getsignal(number)):
            signal.signal(number, partial(handle, servers_own))
