"""A worker's memory, leased out by the byte."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

STALLED_S = 2.0
_SLOWEST_BYTES_PER_S = 1 << 16
_LOOK_EVERY_S = 0.1


class Pace:
    """Whether a client keeps up, while bytes wait on it."""

    def __init__(self) -> None:
        self.due_s = math.inf  # When it should have come as far as it has.

    def start(self) -> None:
        self.due_s = time.monotonic()

    def progress(self, moved_bytes: int) -> None:
        """Bytes make up for lost time, but buy none ahead: a trickle falls behind as a stall does."""
        self.due_s = min(self.due_s + moved_bytes / _SLOWEST_BYTES_PER_S, time.monotonic())

    def stop(self) -> None:
        self.due_s = math.inf


class Client:
    """The other end of a connection. `drop` ends the connection, and soon after its leases."""

    def __init__(self, drop: Callable[[], object]) -> None:
        self.sending = Pace()
        self.reading = Pace()
        self.drop = drop

    @property
    def due_s(self) -> float:
        return min(self.sending.due_s, self.reading.due_s)


class _Turn(NamedTuple):
    lease: "Lease"
    size: int
    granted: asyncio.Future[None]


@dataclass(eq=False)
class _Tier:
    largest: int
    free: int
    leases: set["Lease"] = field(default_factory=set)
    waiting: deque[_Turn] = field(default_factory=deque)


class Pool:
    """Bytes in tiers by size, so that nothing waits for something far larger. Within a tier, first come, first served.

    A lease that finds its tier full may use a higher one for which nobody waits. While somebody waits, clients that
    have stalled are dropped to make room.

    Args:
        tiers: The largest lease and the capacity of each, in rising order. A larger lease gets all of the last.
    """

    def __init__(self, *tiers: tuple[int, int]) -> None:
        self._tiers = [_Tier(*tier) for tier in tiers]
        self.largest = self._tiers[-1].largest
        self._lock = threading.RLock()
        self._loop = asyncio.get_running_loop()
        self._next_look: asyncio.TimerHandle | None = None

    @property
    def waiting(self) -> int:
        return sum(len(tier.waiting) for tier in self._tiers)

    def ceiling(self, size: int) -> int:
        """The largest lease of this size's tier."""
        return self._tiers_for(size)[0].largest

    def _tiers_for(self, size: int) -> list[_Tier]:
        return [tier for tier in self._tiers if min(size, self.largest) <= tier.largest]

    def try_resize(self, lease: "Lease", size: int, may_borrow: bool = True) -> bool:
        """From any thread."""
        with self._lock:
            if (size := min(size, self.largest)) <= lease.size:
                self._place(lease, lease.tier if size else None, size)
                return True
            for tier in self._tiers_for(size)[: None if may_borrow else 1]:
                held = lease.size if lease.tier is tier else 0
                if not tier.waiting and size <= tier.free + held:
                    self._place(lease, tier, size)
                    return True
            return False

    def overdraw(self, lease: "Lease", size: int) -> None:
        """Count bytes that exist already."""
        with self._lock:
            self._place(lease, lease.tier or self._tiers_for(size)[0], size)

    async def resize(self, lease: "Lease", size: int, may_borrow: bool) -> None:
        if self.try_resize(lease, size, may_borrow):
            return
        tier = self._tiers_for(size)[0]
        turn = _Turn(lease, min(size, self.largest), self._loop.create_future())
        tier.waiting.append(turn)
        try:
            self._serve()
            await turn.granted
        finally:
            if turn in tier.waiting:
                tier.waiting.remove(turn)
                self._serve()

    def _place(self, lease: "Lease", tier: _Tier | None, size: int) -> None:
        if (former := lease.tier) is not None:
            former.free += lease.size
            former.leases.remove(lease)
            if former.waiting:
                self._loop.call_soon_threadsafe(self._serve)
        lease.tier, lease.size = tier, size
        if tier is not None:
            tier.free -= size
            tier.leases.add(lease)

    def _serve(self) -> None:
        with self._lock:
            for tier in self._tiers:
                while tier.waiting and tier.waiting[0].size <= tier.free:
                    lease, size, granted = tier.waiting.popleft()
                    if not granted.done():
                        self._place(lease, tier, size)
                        granted.set_result(None)
        if self.waiting and self._next_look is None:
            self._next_look = self._loop.call_later(_LOOK_EVERY_S, self._drop_stalled)

    def _drop_stalled(self) -> None:
        """As few as will do, and none for its own sake."""
        self._next_look = None
        stalled_before_s = time.monotonic() - STALLED_S
        for tier in (tier for tier in self._tiers if tier.waiting):
            lacking = tier.waiting[0].size - tier.free
            clients = {turn.lease.client for turn in tier.waiting}
            with self._lock:
                holders = sorted(tier.leases, key=lambda lease: lease.client.due_s)
            for lease in holders:
                if lacking > 0 and lease.client.due_s < stalled_before_s and clients != {lease.client}:
                    lacking -= lease.size
                    lease.client.drop()
        self._serve()


class Lease:
    """Bytes that are held for a client."""

    def __init__(self, pool: Pool, client: Client) -> None:
        self.pool = pool
        self.client = client
        self.size = 0
        self.tier: _Tier | None = None

    def try_resize(self, size: int) -> bool:
        return self.pool.try_resize(self, size)

    def covers(self, size: int) -> bool:
        return min(size, self.pool.largest) <= self.size

    async def resize(self, size: int, may_grow: bool = False) -> None:
        """Waits for room. A lease that `may_grow` takes all that its tier allows, and so waits only for higher ones.

        Any other must be empty when it waits, or two that each hold half could wait for each other.
        """
        await self.pool.resize(self, self.pool.ceiling(size) if may_grow else size, not may_grow)

    def release(self) -> None:
        if self.tier is not None:
            self.pool.try_resize(self, 0)
