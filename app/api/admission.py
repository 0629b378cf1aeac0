"""What one worker takes on at once: requests, streams, and bytes on their way in or out."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

from app.api import metrics
from app.errors import RequestError
from app.settings import Settings

_SMALL_BYTES = 1 << 18  # Always let in, so that large transfers cannot starve ordinary frames.
_STALLED_S = 1.0
_SLOWEST_BYTES_PER_S = 1 << 16


def overloaded(cause: str) -> RequestError:
    return RequestError(None, f"{cause} Try again shortly.", "overloaded")


@dataclass(eq=False)
class Transfer:
    """A body or a reply in memory, while it waits on its client."""

    timeout: asyncio.Timeout
    patience_s: float
    held_bytes: int = 0

    def progress(self, moved_bytes: int) -> None:
        """Bytes buy time, but never more than the patience: a trickle runs out as a stall does."""
        if not self.timeout.expired():
            latest_s = asyncio.get_running_loop().time() + self.patience_s
            self.timeout.reschedule(min((self.timeout.when() or 0) + moved_bytes / _SLOWEST_BYTES_PER_S, latest_s))

    def drop_if_stalled(self) -> bool:
        now_s = asyncio.get_running_loop().time()
        is_stalled = (self.timeout.when() or 0) - now_s < self.patience_s - _STALLED_S
        if is_stalled and not self.timeout.expired():
            self.timeout.reschedule(now_s)
        return is_stalled


class Admission:
    """Used from the event loop only."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._requests = self._request_bytes = 0
        self._transfers: set[Transfer] = set()
        self.streams = self.inbox_bytes = 0
        self.draining = asyncio.Event()

    def check_queue(self) -> None:
        if self._requests >= self._settings.max_queue:
            raise overloaded(f"{self._requests} requests are waiting already (CHANEST_MAX_QUEUE).")

    def check_room(self, size: int) -> None:
        """Before so many more bytes are held. Clients that have stalled are dropped to make room."""
        most = self._settings.max_buffered_bytes
        if self._request_bytes + sum(transfer.held_bytes for transfer in self._transfers) + size > most:
            moving = [t.held_bytes for t in self._transfers if not t.drop_if_stalled()]
            if (held := self._request_bytes + sum(moving)) and held + size > most:
                raise overloaded("Other requests and replies fill the buffers (CHANEST_MAX_BUFFERED_BYTES).")

    def has_inbox_room(self, own_bytes: int) -> bool:
        """Whether a stream that holds so many unanswered bytes may read more. They never count against requests."""
        most = self._settings.max_buffered_bytes
        return own_bytes < most // 16 and self.inbox_bytes < most // 4

    def hold(self, transfer: Transfer, size: int) -> None:
        """Count a body's next chunk."""
        if transfer.held_bytes + size > _SMALL_BYTES:
            self._transfers.add(transfer)
            self.check_room(size)
        transfer.held_bytes += size
        transfer.progress(size)

    @asynccontextmanager
    async def transfer(self, reply_bytes: int = 0) -> AsyncIterator[Transfer]:
        """Raises TimeoutError when the client stalls."""
        async with asyncio.timeout(self._settings.stall_timeout_s) as timeout:
            transfer = Transfer(timeout, self._settings.stall_timeout_s, reply_bytes)
            if reply_bytes:
                self._transfers.add(transfer)
            try:
                yield transfer
            finally:
                self._transfers.discard(transfer)

    @contextmanager
    def request(self, size: int) -> Iterator[None]:
        """A place in the queue, for a request whose body has arrived."""
        self.check_queue()
        # A small request may ask for a large reply, so unread replies must be able to stop it.
        self.check_room(0 if size <= _SMALL_BYTES else size)
        self._requests, self._request_bytes = self._requests + 1, self._request_bytes + size
        try:
            with metrics.ADMITTED.track_inprogress():
                yield
        finally:
            self._requests, self._request_bytes = self._requests - 1, self._request_bytes - size

    @contextmanager
    def stream(self) -> Iterator[None]:
        if self.draining.is_set():
            raise overloaded("The service is stopping.")
        if self.streams >= self._settings.max_streams:
            raise overloaded(f"{self.streams} streams are open already (CHANEST_MAX_STREAMS).")
        self.streams += 1
        try:
            with metrics.STREAMS.track_inprogress():
                yield
        finally:
            self.streams -= 1
