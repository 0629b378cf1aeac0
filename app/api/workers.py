"""Threads for the work that must stay off the event loop. Kernels release the GIL, so they share the cores."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from app.runtime.cores import usable_cores

Result = TypeVar("Result")


class Workers:
    def __init__(self, threads: int | None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="chanest")
        self._running: set[asyncio.Future[Any]] = set()
        self._has_lent_loop = False

    def run(self, function: Callable[..., Result], *arguments: object) -> asyncio.Future[Result]:
        future = asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def lend_loop(self) -> bool:
        """Whether a tiny frame may run on the event loop, where it costs less than the hop to a thread and back.

        Only while the threads are idle, and once in each turn of the loop, so that other connections wait for one.
        """
        if self._running or self._has_lent_loop:
            return False
        self._has_lent_loop = True
        asyncio.get_running_loop().call_soon(setattr, self, "_has_lent_loop", False)
        return True

    def close(self) -> None:
        self._pool.shutdown()
