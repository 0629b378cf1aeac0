"""What one worker takes on at once: requests, streams, and the memory that they hold."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from app.api import metrics
from app.api.budget import Pool
from app.errors import RequestError
from app.settings import Settings

SMALL_BODY_BYTES = 1 << 18  # The server's own buffers hold as much for any connection, so these are not counted.

# Parts of the budget; by default each is 8 MiB. A body waits for room to work in, so each has a pool of its own.
_PARTS = 112
_BODIES = 16
_MEDIUM_BODIES = 2
_SMALL_WORK = 6
_KEPT = 6
_WORK = _PARTS - _BODIES - _MEDIUM_BODIES - _SMALL_WORK - _KEPT


def overloaded(cause: str) -> RequestError:
    return RequestError(None, f"{cause} Try again shortly.", "overloaded")


class Admission:
    """Used from the event loop only."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._requests = 0
        self.streams = 0
        self.draining = asyncio.Event()
        part = settings.memory_budget_bytes // _PARTS
        bodies = min(_BODIES * part, settings.max_buffered_bytes)
        small_work = _SMALL_WORK * part
        medium_bodies = bodies * _MEDIUM_BODIES // _BODIES
        self.bodies = Pool((medium_bodies // 4, medium_bodies), (bodies, bodies))
        self.work = Pool((small_work // 2, small_work), (_WORK * part, _WORK * part))  # It holds unsent replies too.
        self.kept = Pool((_KEPT * part, _KEPT * part))  # Streams' defaults, and what tracking has learnt.

    def check_uploads(self) -> None:
        if self.bodies.waiting >= self._settings.max_queue:
            raise overloaded(f"{self.bodies.waiting} large bodies are waiting for memory (CHANEST_MAX_MEMORY_BYTES).")

    @contextmanager
    def request(self) -> Iterator[None]:
        """A place in the queue, for a request whose body has arrived."""
        if self._requests >= self._settings.max_queue:
            raise overloaded(f"{self._requests} requests are waiting already (CHANEST_MAX_QUEUE).")
        self._requests += 1
        try:
            with metrics.ADMITTED.track_inprogress():
                yield
        finally:
            self._requests -= 1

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
