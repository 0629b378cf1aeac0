"""uvicorn's WebSocket protocol, with a `Link` that moves large messages piece by piece."""

import asyncio
from collections.abc import Iterator
from typing import Any, cast

from fastapi import WebSocketDisconnect
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.exceptions import InvalidState
from websockets.http11 import Request

from app.api.admission import SMALL_BODY_BYTES
from app.api.link import EXTENSION, Arriving, Link, Message
from app.wire.parts import Part, chunks_of

_FRAGMENT_BYTES = 1 << 18
_FRAGMENT_OVERHEAD_BYTES = 64
_LINGER_S = 60.0  # So long may a client that was cut take to come back and read why.


class PiecewiseProtocol(WebSocketsSansIOProtocol):
    link: "_PiecewiseLink | None" = None

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if hasattr(self, "scope"):
            self.scope["extensions"][EXTENSION] = {"open": self._open_link}

    def _open_link(self) -> Link:
        self.link = _PiecewiseLink(self)
        return self.link

    def data_received(self, data: bytes) -> None:
        if self.link is None:
            super().data_received(data)
        elif not self.link.is_cut:
            super().data_received(data)
            self.link.announce(len(data))

    def send_receive_event_to_app(self) -> None:
        if self.link is None or self.close_sent:
            super().send_receive_event_to_app()
        else:
            frames, self.frames = self.frames, []
            body = frames[0] if len(frames) == 1 else b"".join(frames)
            self.link.deliver(Message(body, self.curr_msg_data_type == "text"))


class _PiecewiseLink:
    def __init__(self, protocol: PiecewiseProtocol) -> None:
        self._protocol = protocol
        self._conn = protocol.conn
        self._transport = protocol.transport
        self._queue = cast(asyncio.Queue[Any], protocol.queue)
        self.is_cut = self._is_mid_message = False
        self._fragments = self._fragment_bytes = self._frame_bytes = 0
        self._read_exact = self._conn.reader.read_exact
        self._conn.reader.read_exact = self._noting_size  # type: ignore[method-assign, assignment]

    def _noting_size(self, size: int) -> object:
        """The parser asks for a frame's payload as soon as it has the header, and tells no one else its size."""
        self._frame_bytes = size
        return self._read_exact(size)

    def announce(self, moved_bytes: int) -> None:
        frames = self._protocol.frames
        frame_bytes = self._frame_bytes if self._conn.reader.buffer else 0
        self._fragment_bytes += sum(len(frame) + _FRAGMENT_OVERHEAD_BYTES for frame in frames[self._fragments :])
        self._fragments = len(frames)
        if (size := self._fragment_bytes + frame_bytes) > SMALL_BODY_BYTES:
            self._put(Arriving(size, bool(frames), moved_bytes))

    def deliver(self, message: Message) -> None:
        self._fragments = self._fragment_bytes = 0
        self._put(message)

    def _put(self, event: Message | Arriving) -> None:
        self._queue.put_nowait(event)
        if not self._protocol.read_paused and not self._transport.is_closing():
            self._protocol.read_paused = True
            self._transport.pause_reading()

    def _resume(self) -> None:
        if self._protocol.read_paused and not self._transport.is_closing():
            self._protocol.read_paused = False
            self._transport.resume_reading()

    async def receive(self) -> Message | Arriving | None:
        if self._queue.empty():
            self._resume()
        if not isinstance(event := await self._queue.get(), dict):
            return cast(Message | Arriving, event)
        if event["type"] != "websocket.receive":
            return None
        return Message(event["bytes"], False) if "bytes" in event else Message(event["text"].encode(), True)

    def chunks(self, parts: list[Part]) -> Iterator[tuple[bytes, bool]]:
        return ((chunk, len(chunk) < _FRAGMENT_BYTES) for chunk in chunks_of(parts, _FRAGMENT_BYTES))

    async def send(self, chunk: bytes, is_text: bool, is_last: bool) -> None:
        conn = self._conn
        if self._transport.is_closing():
            raise WebSocketDisconnect
        try:
            if self._is_mid_message:
                conn.send_continuation(chunk, is_last)
            elif is_text:
                conn.send_text(chunk, is_last)
            else:
                conn.send_binary(chunk, is_last)
        except InvalidState:
            raise WebSocketDisconnect from None
        self._is_mid_message = not is_last
        self._transport.write(b"".join(conn.data_to_send()))
        await self._protocol.writable.wait()

    def cut(self, code: int, reason: str) -> None:
        """What still comes is read and ignored, so that a client that is blocked in a send gets to read."""
        protocol = self._protocol
        if self.is_cut or self._transport.is_closing() or protocol.close_sent:
            return
        self.is_cut = protocol.close_sent = True
        self._conn.fail(code, reason)
        self._transport.write(b"".join(self._conn.data_to_send()))
        self._transport.write_eof()
        protocol.frames = []
        self._conn.reader.discard()
        protocol.close_timer = protocol.loop.call_later(_LINGER_S, self._transport.abort)
        self._resume()
