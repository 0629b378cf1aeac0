"""A WebSocket for code that is not asynchronous.

It runs on an event loop in a thread of its own. The threaded client of `websockets` cannot read while a send is
blocked, and the service stops reading while a reply is blocked, so with large frames each would wait for the other.
"""

import asyncio
import sys
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from chanest.errors import ChanestError
from chanest.replies import decoded, refusal
from chanest.retries import BUSY_STATUSES, Transient

T = TypeVar("T")
_CLOSE_CODES = {1009: "limit_exceeded", 1012: "unavailable", 1013: "overloaded"}


class SocketLink:
    def __init__(self, url: str, headers: dict[str, str], timeout_s: float | None, proxy: str | None) -> None:
        self._url = url
        self._timeout_s = timeout_s
        self._socket: ClientConnection | None = None
        self._arrived: asyncio.Queue[bytes | str | Exception] = asyncio.Queue()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="chanest-stream", daemon=True)
        self._thread.start()
        try:
            self._run(self._open(headers, proxy))
        except BaseException:
            self.close()
            raise

    def send(self, body: bytes) -> None:
        """On a closed stream this does nothing: `receive` gives the replies that came, and then the reason."""
        assert self._socket is not None
        with suppress(ConnectionClosed):
            self._run(self._socket.send(body))

    def has_reply(self) -> bool:
        return not self._arrived.empty()

    def receive(self) -> dict[str, Any]:
        message = self._run(self._arrived.get())
        if isinstance(message, Exception):
            close = message.rcvd if isinstance(message, ConnectionClosed) else None
            code = _CLOSE_CODES.get(close.code if close else 0, "connection_failed")
            raise ChanestError(code, f"The stream {self._url} closed: {close or message}") from message
        return decoded(message)

    def close(self) -> None:
        if self._loop.is_closed() or sys.is_finalizing():  # At exit the loop's thread runs no more.
            return
        closing = asyncio.run_coroutine_threadsafe(self._close(), self._loop)
        closing.add_done_callback(lambda _: self._loop.call_soon_threadsafe(self._loop.stop))
        if threading.current_thread() is not self._thread:  # The garbage collector may call from any thread.
            self._thread.join()
            self._loop.close()

    def _run(self, step: Coroutine[Any, Any, T]) -> T:
        if self._loop.is_closed():
            step.close()
            raise ChanestError("closed", "The client is closed.")
        try:
            return asyncio.run_coroutine_threadsafe(asyncio.wait_for(step, self._timeout_s), self._loop).result()
        except TimeoutError as error:
            raise ChanestError("timeout", f"{self._url} did not answer within timeout_s.") from error

    async def _open(self, headers: dict[str, str], proxy: str | None) -> None:
        try:
            self._socket = await connect(
                self._url,
                additional_headers=headers,
                proxy=proxy,
                compression=None,
                max_size=None,
                open_timeout=None,
                ping_interval=None,  # A busy service reads no pings, and would be taken for dead.
            )
        except InvalidStatus as error:
            response = error.response
            refused = refusal(bytes(response.body), response.status_code)
            if response.status_code in BUSY_STATUSES:
                raise Transient(refused, next(iter(response.headers.get_all("Retry-After")), None)) from None
            raise refused from None
        except (OSError, ValueError, WebSocketException) as error:
            raise ChanestError("connection_failed", f"Cannot reach {self._url}: {error}") from error
        self._reader = asyncio.create_task(self._read(self._socket))

    async def _read(self, socket: ClientConnection) -> None:
        try:
            while True:
                self._arrived.put_nowait(await socket.recv())
        except Exception as error:
            self._arrived.put_nowait(error)

    async def _close(self) -> None:
        if self._socket is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._socket.close(), 1)
            self._socket.transport.abort()
            await self._socket.wait_closed()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
