"""WS /stream: one reply to each message, in order, while the client sends ahead."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from app.api.exchange import decoded
from app.api.frames import start_frame
from app.api.service import Service, service_of
from app.errors import RequestError
from app.models.request import Configure, StreamDefaults
from app.pipeline import Track, id_of
from chanest.encoding import Encoding, encode

router = APIRouter()


class Pending(NamedTuple):
    reply: asyncio.Future[bytes] | bytes
    id: str | int | None
    encoding: Encoding


class Stream:
    def __init__(self, socket: WebSocket, service: Service) -> None:
        self.socket, self.service = socket, service
        self.defaults = StreamDefaults()
        self.track: Track | None = None
        self.pending: asyncio.Queue[Pending] = asyncio.Queue(service.workers.threads)
        self.unsent = 0

    async def read(self) -> None:
        while (event := await self.socket.receive())["type"] == "websocket.receive":
            body = event.get("bytes")
            body, encoding = (event["text"], Encoding.JSON) if body is None else (body, Encoding.MSGPACK)
            started = await self._start(body, encoding)
            if isinstance(started.reply, bytes) and not self.unsent:
                await self._send(started)  # Nothing is ahead of it, so it need not wait for the writer to wake.
            else:
                self.unsent += 1
                await self.pending.put(started)
            await asyncio.sleep(0)  # Let other connections in, even if more messages wait.

    async def write(self) -> None:
        while True:
            await self._send(await self.pending.get())
            self.unsent -= 1

    async def _send(self, pending: Pending) -> None:
        reply, frame_id, encoding = pending
        try:
            body = reply if isinstance(reply, bytes) else await reply
        except RequestError as error:
            body = encode(error.reply(frame_id), encoding)
        await (self.socket.send_text(body.decode()) if encoding is Encoding.JSON else self.socket.send_bytes(body))

    async def _start(self, body: bytes | str, encoding: Encoding) -> Pending:
        message = None
        try:
            message = await decoded(self.service, body, encoding)
            if isinstance(message, dict) and "configure" in message:
                self._configure(message)
                return Pending(encode({"configured": True}, encoding), None, encoding)
            reply = start_frame(self.service, message, len(body), self.defaults, self.track, encoding)
            if self.track is not None and not isinstance(reply, bytes):
                reply = await reply  # The next frame needs what this one teaches.
        except RequestError as error:
            reply = encode(error.reply(id_of(message)), encoding)
        return Pending(reply, id_of(message), encoding)

    def _configure(self, message: object) -> None:
        defaults = Configure.parse(message).configure
        self.service.pipeline.check_defaults(defaults)
        self.track = self.service.pipeline.start_track(defaults) if defaults.track else None
        self.defaults = defaults


@router.websocket("/stream")
async def stream(socket: WebSocket) -> None:
    await socket.accept()
    session = Stream(socket, service_of(socket))
    tasks = [asyncio.create_task(session.read()), asyncio.create_task(session.write())]
    try:
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            with suppress(WebSocketDisconnect):
                task.result()
    finally:
        for task in tasks:
            task.cancel()
