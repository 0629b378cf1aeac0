"""A stream's messages that are read but not started.

Many clients cannot read while a send blocks. If the service stopped reading as soon as its replies backed up, such a
client, sending ahead, would wait for ever.
"""

import asyncio

from app.api.admission import SMALL_BODY_BYTES
from app.api.budget import Client, Lease
from app.api.link import Arriving, Link, Message
from app.api.service import Service

_OVERHEAD_BYTES = 512  # Of the objects about a message, which bound the number of empty ones.


class Inbox:
    """A queue bounded in bytes, for one task that fills it and one that gets."""

    def __init__(self, service: Service, client: Client) -> None:
        self._pool = service.admission.bodies
        self._client = client
        self._held_bytes = 0
        self._most_bytes = service.settings.max_buffered_bytes // 16
        self._messages: asyncio.Queue[tuple[Message, Lease]] = asyncio.Queue()
        self._was_taken = asyncio.Event()
        self._next = Lease(self._pool, client)

    async def fill(self, link: Link) -> None:
        """Until the client leaves."""
        pace = self._client.sending
        while (event := await link.receive()) is not None:
            if not isinstance(event, Arriving):
                pace.stop()
                await self._put(event)
                del event  # Or an idle stream would hold its last message.
            elif self._next.covers(event.size + _OVERHEAD_BYTES):
                pace.progress(event.moved_bytes)
            else:
                pace.stop()
                await self._next.resize(event.size + _OVERHEAD_BYTES, event.may_grow)
                pace.start()

    async def _put(self, message: Message) -> None:
        size = len(message.body) + _OVERHEAD_BYTES
        if self._next.size or self._held_bytes or size > SMALL_BODY_BYTES:
            if self._next.size and not self._next.covers(size):
                self._next.release()
            await self._next.resize(size)
        self._messages.put_nowait((message, self._next))
        self._held_bytes += size
        self._next = Lease(self._pool, self._client)
        del message
        await asyncio.sleep(0)  # Or a fast client's messages would all be read before one is answered.
        while self._held_bytes >= self._most_bytes:
            self._was_taken.clear()
            await self._was_taken.wait()

    async def get(self) -> tuple[Message, Lease]:
        message, lease = await self._messages.get()
        self._held_bytes -= len(message.body) + _OVERHEAD_BYTES
        self._was_taken.set()
        return message, lease

    def close(self) -> None:
        self._next.release()
        while not self._messages.empty():
            _, lease = self._messages.get_nowait()
            lease.release()
