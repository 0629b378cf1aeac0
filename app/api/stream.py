"""WS /stream: one reply to each message, in order, while the client sends ahead."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from app.api.exchange import decoded
from app.api.service import Service, service_of
from app.errors import RequestError
from app.models.request import Configure, StreamDefaults
from app.pipeline import Track, id_of
from chanest.encoding import Encoding, encode

router = APIRouter()

Pending = tuple[asyncio.Future[bytes] | bytes, Encoding]


class Stream:
    def __init__(self, socket: WebSocket, service: Service) -> None:
        self.socket, self.service = socket, service
        self.defaults = StreamDefaults()
        self.track: Track | None = None
        self.pending: asyncio.Queue[Pending] = asyncio.Queue(service.workers.threads)

    async def read(self) -> None:
        while (event := await self.socket.receive())["type"] == "websocket.receive":
            body = event.get("bytes")
            body, encoding = (event["text"], Encoding.JSON) if body is None else (body, Encoding.MSGPACK)
            await self.pending.put((await self._start(body, encoding), encoding))

    async def write(self) -> None:
        while True:
            reply, encoding = await self.pending.get()
            body = reply if isinstance(reply, bytes) else await reply
            await (self.socket.send_text(body.decode()) if encoding is Encoding.JSON else self.socket.send_bytes(body))

    async def _start(self, body: bytes | str, encoding: Encoding) -> asyncio.Future[bytes] | bytes:
        message = None
        try:
            message = await decoded(self.service, body, encoding)
            if isinstance(message, dict) and "configure" in message:
                defaults = Configure.parse(message).configure
                self.service.pipeline.check_defaults(defaults)
                self.track = self.service.pipeline.start_track(defaults) if defaults.track else None
                self.defaults = defaults
                return encode({"configured": True}, encoding)
        except RequestError as error:
            return encode(error.reply(id_of(message)), encoding)
        reply = self.service.workers.run(self._answer, message, self.defaults, self.track, encoding)
        return reply if self.track is None else await reply  # A tracked frame needs the one before it.

    def _answer(self, message: object, defaults: StreamDefaults, track: Track | None, encoding: Encoding) -> bytes:
        try:
            return encode(self.service.pipeline.estimate(message, defaults, track), encoding)
        except RequestError as error:
            return encode(error.reply(id_of(message)), encoding)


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
