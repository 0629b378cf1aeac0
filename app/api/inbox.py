"""A stream's messages that are read but not started.

Many clients cannot read while a send blocks. If the service stopped reading as soon as its replies backed up, such a
client, sending ahead, would wait for ever.
"""

import asyncio
import sys

from app.api.admission import Admission


class Inbox:
    """A queue bounded in bytes, for one task that puts and one that gets."""

    def __init__(self, admission: Admission) -> None:
        self._admission, self._held_bytes = admission, 0
        self._messages: asyncio.Queue[bytes | str] = asyncio.Queue()
        self._was_taken = asyncio.Event()

    async def put(self, body: bytes | str) -> None:
        """Returns when there is room for the next."""
        self._messages.put_nowait(body)
        self._count(sys.getsizeof(body))
        await asyncio.sleep(0)  # Or a fast client's messages would all be read before one is answered.
        while self._held_bytes and not self._admission.has_inbox_room(self._held_bytes):
            self._was_taken.clear()
            await self._was_taken.wait()

    async def get(self) -> bytes | str:
        body = await self._messages.get()
        self._count(-sys.getsizeof(body))
        self._was_taken.set()
        return body

    def close(self) -> None:
        self._count(-self._held_bytes)

    def _count(self, size: int) -> None:
        self._held_bytes += size
        self._admission.inbox_bytes += size
