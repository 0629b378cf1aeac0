"""One message on its way from bytes to an encoded reply, within the worker's budget of memory.

What a message needs shows only as it is read. So it starts with a lease for the reading, which grows as the work makes
its claims. If there is no room for one, all is let go but the bytes, and the request waits, and starts again.
"""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from app.api.budget import Lease
from app.api.service import Service
from app.errors import RequestError
from app.numerics.kernels.claims import with_claims_to
from app.pipeline import id_of
from app.runtime.heap import return_freed_memory
from app.wire.decoding import Body, decode
from app.wire.parts import PART_VALUES, Part, parts_of
from chanest.encoding import Encoding, encode

Result = TypeVar("Result")
Work = Callable[[], object]
Plan = Callable[[Any], Work]
"""Checks a decoded message and claims its memory. The work that it returns makes the reply."""

_UNPACKED_PER_BYTE = 32  # An I or Q of one byte takes 8 in an array, which is copied; an empty list of three takes 80.
_BYTES_OF_A_VALUE = {Encoding.MSGPACK: 16, Encoding.JSON: 16 + 50}  # The array, and the text of both parts.
_HUGE_BYTES = 128 << 20  # Freed memory is kept for the next request, but not beside one as large as this.


class Shortfall(BaseException):
    """A claim that must wait. It is no Exception, so that it passes the guards about estimators."""


class RequestContext:
    def __init__(self, service: Service, body: Body, held: Lease, encoding: Encoding, reply_encoding: Encoding) -> None:
        self.service = service
        self.size = len(body)
        self.reply_encoding = reply_encoding
        self.id: str | int | None = None
        self.lease = Lease(service.admission.work, held.client)
        self.needed = self.reply_bytes = 0
        self.work: Work | None = None  # Where the plan was made beforehand.
        self.planned: Future[None] | None = None  # If set, it is done once no more will be claimed.
        self._body = body
        self._held = held
        self._encoding = encoding
        self._is_abandoned = self._has_made_room = False

    def message(self) -> Any:
        message = decode(self._body, self._encoding, self.service.settings)
        self.id = id_of(message)
        return message

    def claim(self, work_bytes: int, reply_values: int) -> None:
        """From any thread. Raises Shortfall, or RequestError if there could never be room."""
        self.note(work_bytes, reply_values)
        if not self.lease.covers(self.needed) and not self.lease.try_resize(self.needed):
            raise Shortfall
        if self.needed > _HUGE_BYTES and not self._has_made_room:
            self._has_made_room = True
            return_freed_memory()

    def note(self, work_bytes: int, reply_values: int) -> None:
        """The work's arrays are gone by the time that the reply is encoded."""
        reply_bytes = reply_values * _BYTES_OF_A_VALUE[self.reply_encoding]
        most = self.lease.pool.largest
        if (size := max(work_bytes, reply_bytes)) > most:
            message = (
                f"The request needs about {size >> 20} MiB of memory, but one may have {most >> 20} "
                "(set by CHANEST_MAX_MEMORY_BYTES). Send fewer antennas, or ask for a narrower window or less output."
            )
            raise RequestError(None, message, "limit_exceeded")
        self.needed = max(self.needed, size)
        self.reply_bytes = max(self.reply_bytes, reply_bytes)

    def encoded(self, reply: object) -> list[Part]:
        is_large = self.reply_bytes > PART_VALUES * _BYTES_OF_A_VALUE[self.reply_encoding]
        return list(parts_of(reply, self.reply_encoding)) if is_large else [encode(reply, self.reply_encoding)]

    async def run(self, plan: Plan) -> list[Part]:
        """In one thread, from start to end. Raises RequestError."""

        def attempt() -> list[Part]:
            work = self.work or plan(self.message())
            self.work = None
            if self.planned is not None:
                self.planned.set_result(None)
            reply = work() if self.planned is None else with_claims_to(None, work)
            del work
            return self.encoded(reply)

        return await self.retried(lambda: self.in_thread(attempt))

    async def retried(self, attempt: Callable[[], Awaitable[list[Part]]]) -> list[Part]:
        """The lease is then that of the reply, until `close`."""
        self.needed = max(self.needed, _UNPACKED_PER_BYTE * self.size)
        while True:
            await self.lease.resize(self.needed)
            try:
                return self.finished(await attempt())
            except Shortfall:
                self.lease.release()

    async def in_thread(self, function: Callable[..., Result], *arguments: object) -> Result:
        """A thread cannot be stopped, so its memory stays leased until it ends, even if the client has gone."""
        running = self.service.workers.run(self._in_thread, function, arguments)
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            self._is_abandoned = True
            await asyncio.gather(running, return_exceptions=True)
            raise

    def _in_thread(self, function: Callable[..., Any], arguments: tuple[object, ...]) -> Any:
        return None if self._is_abandoned else with_claims_to(self.claim, function, *arguments)

    def finished(self, parts: list[Part]) -> list[Part]:
        self._body = b""
        self.reply_bytes = sum(map(len, parts))
        self._held.release()
        self.lease.pool.overdraw(self.lease, self.reply_bytes)
        return parts

    def close(self) -> None:
        self._body = b""
        self.work = None
        self._held.release()
        self.lease.release()
        if self.needed > _HUGE_BYTES:
            self.needed = 0
            with suppress(RuntimeError):  # The service is stopping.
                self.service.workers.run(return_freed_memory)


Errand = RequestContext  # Its released name.
