"""uvicorn's HTTP protocol, with a reply's head and body in one write, and offers of HTTP/2 declined.

A proxy can retry a request only until it has seen the head. A replica that is killed between two writes would lose it.
"""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LINGER_S = 30.0  # For the last bytes to leave a connection that is being closed.


class _HoldingTransport:
    """Holds a head back until the next write, or the next turn of the event loop."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._head and data[:12] == b"HTTP/1.1 200":
            self._head = data
            asyncio.get_running_loop().call_soon(self._flush)
        else:
            if self._head:
                data = self._head + data
                self._head = b""
            self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()
        if self._transport.get_write_buffer_size():
            asyncio.get_running_loop().call_later(_LINGER_S, self._transport.abort)

    def _flush(self) -> None:
        if self._head and not self._transport.is_closing():
            self.write(b"")


class _DecliningParser:
    """Java's client and `curl --http2` send `Upgrade: h2c` with their body, which httptools then takes for HTTP/2.

    Such a request is parsed again, without the offer.
    """

    def __init__(self, protocol: "OneWriteProtocol") -> None:
        self._protocol = protocol
        self._parser = protocol.parser

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> None:
        protocol = self._protocol
        while True:
            try:
                return self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                if not protocol.is_offered_upgrade:
                    raise
                lines = [b"%b %b HTTP/%b" % (self.get_method(), protocol.url, self.get_http_version().encode())]
                lines += [b"%b: %b" % header for header in protocol.headers if header[0] != b"upgrade"]
                data = b"\r\n".join([*lines, b"", data[upgrade.args[0] :]])
                self._parser = httptools.HttpRequestParser(protocol)
                self._parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn's own.


class OneWriteProtocol(HttpToolsProtocol):
    is_offered_upgrade = False  # To anything but a WebSocket.

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _HoldingTransport(transport)))
        self.parser = cast(httptools.HttpRequestParser, _DecliningParser(self))

    def on_headers_complete(self) -> None:
        is_other = self.parser.should_upgrade() and not self._should_upgrade()
        self.is_offered_upgrade = is_other and any(name == b"upgrade" for name, _ in self.headers)
        if not self.is_offered_upgrade:
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.is_offered_upgrade:
            super().on_message_complete()
