"""A stream's connection. ASGI knows only whole messages, which no budget could see until it was too late."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from fastapi import WebSocket, WebSocketDisconnect

from app.wire.decoding import Body
from app.wire.parts import Part

EXTENSION = "chanest.link"


class Message(NamedTuple):
    body: Body
    is_text: bool


class Arriving(NamedTuple):
    """A large message is on its way. No more of it is read until the next call of `receive`."""

    size: int
    may_grow: bool  # It comes in fragments, so its size is not known yet.
    moved_bytes: int  # Since the last such notice.


class Link(Protocol):
    async def receive(self) -> Message | Arriving | None:
        """None once the client has left."""

    def chunks(self, parts: list[Part]) -> Iterator[tuple[bytes, bool]]:
        """A message as this link sends it, and whether each chunk is the last."""

    async def send(self, chunk: bytes, is_text: bool, is_last: bool) -> None:
        """Returns when the client can take more. Raises WebSocketDisconnect."""

    def cut(self, code: int, reason: str) -> None:
        """Close without waiting for the client."""


class _WholeMessages:
    """Under any other server than `chanest serve`."""

    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket

    async def receive(self) -> Message | None:
        if (event := await self._socket.receive())["type"] != "websocket.receive":
            return None
        return Message(event["text"].encode(), True) if event.get("bytes") is None else Message(event["bytes"], False)

    def chunks(self, parts: list[Part]) -> Iterator[tuple[bytes, bool]]:
        yield b"".join(parts), True

    async def send(self, chunk: bytes, is_text: bool, is_last: bool) -> None:
        try:
            await (self._socket.send_text(chunk.decode()) if is_text else self._socket.send_bytes(chunk))
        except RuntimeError:  # The server has closed the connection under us.
            raise WebSocketDisconnect from None

    def cut(self, code: int, reason: str) -> None:
        """The server closes the connection when the route returns."""


def link_of(socket: WebSocket) -> Link:
    extension = socket.scope.get("extensions", {}).get(EXTENSION)
    return extension["open"]() if extension else _WholeMessages(socket)
