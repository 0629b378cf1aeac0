"""One HTTP request that computes: admit it, read it, run it, and answer in the right encoding."""

import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.api import metrics
from app.api.admission import Admission
from app.api.auth import check_key
from app.api.negotiation import declared_encoding, reply_encoding
from app.api.service import Service, service_of
from app.errors import RequestError
from app.pipeline import id_of
from app.wire.decoding import decode, sniff
from chanest.encoding import Encoding, encode

Handler = Callable[[Service, Any, int, Encoding], Awaitable[bytes | list[bytes]]]
"""Turns a decoded message, of so many bytes, into the encoded reply, whole or in parts."""

_INLINE_BYTES = {Encoding.JSON: 1 << 15, Encoding.MSGPACK: 1 << 16}  # Decoded faster than a hop to a thread and back.
_CHUNK_BYTES = 1 << 20
_HEADERS_OF_STATUS = {401: {"www-authenticate": "Bearer"}, 408: {"connection": "close"}, 503: {"retry-after": "1"}}


def _chunks(parts: list[bytes]) -> Iterator[bytes]:
    """Small parts joined and large ones cut, so that a reply is never copied whole."""
    held, held_bytes = [], 0
    for part in parts:
        for start in range(0, len(part), _CHUNK_BYTES):
            held.append(part[start : start + _CHUNK_BYTES])
            if (held_bytes := held_bytes + len(held[-1])) >= _CHUNK_BYTES:
                yield b"".join(held)
                held, held_bytes = [], 0
    yield b"".join(held)


class _PacedResponse(Response):
    """A large reply, handed over as the client takes it, and dropped if the client stops."""

    def __init__(self, parts: list[bytes], encoding: Encoding, admission: Admission) -> None:
        self._parts, self._size, self._admission = parts, sum(map(len, parts)), admission
        super().__init__(headers={"content-length": str(self._size)}, media_type=encoding)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(TimeoutError):
            async with self._admission.transfer(self._size) as transfer:
                await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
                for chunk in _chunks(self._parts):
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
                    transfer.progress(len(chunk))
                await send({"type": "http.response.body"})


def _response(parts: list[bytes], encoding: Encoding, admission: Admission) -> Response:
    if sum(map(len, parts)) > _CHUNK_BYTES:
        return _PacedResponse(parts, encoding, admission)
    return Response(b"".join(parts), media_type=encoding)


async def decoded(service: Service, body: bytes | str, encoding: Encoding) -> Any:
    if len(body) <= _INLINE_BYTES[encoding]:
        return decode(body, encoding, service.settings)
    return await service.workers.run(decode, body, encoding, service.settings)


def error_response(
    error: RequestError, encoding: Encoding, route: str, request_id: str | int | None = None
) -> Response:
    body = encode(metrics.record_refusal(error, request_id, route), encoding)
    return Response(body, error.status, _HEADERS_OF_STATUS.get(error.status), encoding)


async def exchange(request: Request, handler: Handler) -> Response:
    service, route, start_s = service_of(request), request.scope["route"].path, time.perf_counter()
    body, message = b"", None
    try:
        check_key(request, service.settings.api_key)
        declared = declared_encoding(request.headers)
        body = await _read_body(request, service)
        with service.admission.request(len(body)):
            message = await decoded(service, body, declared or sniff(body))
            encoding = reply_encoding(request.headers, body)
            reply = await handler(service, message, len(body), encoding)
        response = _response([reply] if isinstance(reply, bytes) else reply, encoding, service.admission)
    except RequestError as error:
        response = error_response(error, reply_encoding(request.headers, body), route, id_of(message))
    metrics.REQUESTS.labels(route, response.status_code).inc()
    metrics.REQUEST_SECONDS.labels(route).observe(time.perf_counter() - start_s)
    return response


async def _read_body(request: Request, service: Service) -> bytes:
    limits, admission, chunks = service.settings, service.admission, []
    limits.check("max_body_bytes", int(request.headers.get("content-length", 0)), None, "bytes")
    try:
        async with admission.transfer() as transfer:
            async for chunk in request.stream():
                limits.check("max_body_bytes", transfer.held_bytes + len(chunk), None, "bytes or more")
                admission.hold(transfer, len(chunk))
                chunks.append(chunk)
    except (TimeoutError, ClientDisconnect):
        raise RequestError(None, "The body stopped coming (CHANEST_STALL_TIMEOUT_S).", "timeout") from None
    return b"".join(chunks)
