"""WS /stream: one reply to each message, in order, while the client sends ahead."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from app.api.auth import check_key
from app.api.exchange import decoded, error_response
from app.api.frames import start_frame
from app.api.inbox import Inbox
from app.api.metrics import record_refusal
from app.api.service import Service, service_of
from app.errors import RequestError
from app.models.request import StreamDefaults
from app.pipeline import Series, id_of
from chanest.encoding import Encoding, encode

_ROUTE, _SUBPROTOCOL = "/stream", "chanest"
_MOST_AHEAD = 8

router = APIRouter()


class Pending(NamedTuple):
    reply: asyncio.Future[bytes] | bytes
    id: str | int | None
    encoding: Encoding


class Stream:
    """Messages pass from the inbox to a few running at once. When both are full, TCP slows the client down."""

    def __init__(self, socket: WebSocket, service: Service) -> None:
        self.socket, self.service = socket, service
        self.series = Series(StreamDefaults())
        self.inbox = Inbox(service.admission)
        self.pending: asyncio.Queue[Pending] = asyncio.Queue(min(service.workers.threads, _MOST_AHEAD))
        self.unsent = 0
        self.is_accepting = asyncio.Lock()  # Held from a message's start until its reply is sent or queued.

    async def serve(self) -> None:
        parts = self._read(), self._answer(), self._write(), self._close_when_draining()
        tasks = [asyncio.create_task(part) for part in parts]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                with suppress(WebSocketDisconnect):
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            self.inbox.close()
            while not self.pending.empty():
                if not isinstance(reply := self.pending.get_nowait().reply, bytes) and not reply.cancel():
                    reply.exception()  # Seen, so that asyncio does not log a refusal that nobody will read.

    async def _read(self) -> None:
        while (event := await self.socket.receive())["type"] == "websocket.receive":
            body = event.get("bytes")
            await self.inbox.put(event["text"] if body is None else body)

    async def _answer(self) -> None:
        while True:
            body = await self.inbox.get()
            encoding = Encoding.JSON if isinstance(body, str) else Encoding.MSGPACK
            async with self.is_accepting:
                if len(body) > self.service.settings.max_body_bytes:
                    return await self._close(status.WS_1009_MESSAGE_TOO_BIG, "Past CHANEST_MAX_BODY_BYTES.")
                started = await self._start(body, encoding)
                if isinstance(started.reply, bytes) and not self.unsent:
                    await self._send(started)  # Nothing is ahead of it, so it need not wait for the writer to wake.
                else:
                    self.unsent += 1
                    await self.pending.put(started)
            await asyncio.sleep(0)  # Let other connections in, even if more messages wait.

    async def _write(self) -> None:
        while True:
            await self._send(await self.pending.get())
            self.unsent -= 1
            self.pending.task_done()

    async def _close_when_draining(self) -> None:
        await self.service.admission.draining.wait()
        async with self.is_accepting:
            await self._close(status.WS_1012_SERVICE_RESTART, "The service is stopping. Resend what has no reply.")

    async def _close(self, code: int, reason: str) -> None:
        await self.pending.join()
        with suppress(RuntimeError):  # The client has closed first.
            await self.socket.close(code, reason)

    async def _send(self, pending: Pending) -> None:
        reply, frame_id, encoding = pending
        try:
            body = reply if isinstance(reply, bytes) else await reply
        except RequestError as error:
            body = encode(record_refusal(error, frame_id, _ROUTE), encoding)
        try:
            await (self.socket.send_text(body.decode()) if encoding is Encoding.JSON else self.socket.send_bytes(body))
        except RuntimeError:  # The server has closed the connection under us.
            raise WebSocketDisconnect from None

    async def _start(self, body: bytes | str, encoding: Encoding) -> Pending:
        message = None
        try:
            message = await decoded(self.service, body, encoding)
            if series := self.service.pipeline.configure(message):
                self.series = series
                return Pending(encode({"configured": True}, encoding), None, encoding)
            reply = start_frame(self.service, message, len(body), self.series, encoding)
            if self.series.track is not None and not isinstance(reply, bytes):
                reply = await reply  # The next frame needs what this one teaches.
        except RequestError as error:
            reply = encode(record_refusal(error, id_of(message), _ROUTE), encoding)
        return Pending(reply, id_of(message), encoding)


@router.websocket(_ROUTE)
async def stream(socket: WebSocket) -> None:
    service = service_of(socket)
    try:
        check_key(socket, service.settings.api_key)
        with service.admission.stream():
            await socket.accept(_SUBPROTOCOL if _SUBPROTOCOL in socket.scope.get("subprotocols", ()) else None)
            await Stream(socket, service).serve()
    except RequestError as error:
        await socket.send_denial_response(error_response(error, Encoding.JSON, _ROUTE))
