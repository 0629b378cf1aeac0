"""One HTTP request that computes: read it, run it off the event loop, and answer in the right encoding."""

from collections.abc import Awaitable, Callable
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from app.api.negotiation import declared_encoding, reply_encoding
from app.api.service import Service, service_of
from app.decoding import decode, sniff
from app.errors import RequestError
from app.pipeline import id_of
from app.settings import Limits
from chanest.encoding import Encoding, encode

Handler = Callable[[Service, Any, int, Encoding], Awaitable[bytes]]
"""Turns a decoded message, of so many bytes, into the encoded reply."""

_INLINE_BYTES = {Encoding.JSON: 1 << 15, Encoding.MSGPACK: 1 << 17}  # Decoded faster than a hop to a thread and back.


async def decoded(service: Service, body: bytes | str, encoding: Encoding) -> Any:
    if len(body) <= _INLINE_BYTES[encoding]:
        return decode(body, encoding, service.settings)
    return await service.workers.run(decode, body, encoding, service.settings)


def error_response(error: RequestError, encoding: Encoding, request_id: str | int | None = None) -> Response:
    return Response(encode(error.reply(request_id), encoding), error.status, media_type=encoding)


async def exchange(request: Request, handler: Handler) -> Response:
    service, body, message = service_of(request), b"", None
    try:
        declared = declared_encoding(request.headers)
        body = await _read_body(request, service.settings)
        message = await decoded(service, body, declared or sniff(body))
        encoding = reply_encoding(request.headers, body)
        return Response(await handler(service, message, len(body), encoding), media_type=encoding)
    except RequestError as error:
        return error_response(error, reply_encoding(request.headers, body), id_of(message))


async def _read_body(request: Request, limits: Limits) -> bytes:
    limits.check("max_body_bytes", int(request.headers.get("content-length", 0)), None, "bytes")
    chunks, size = [], 0
    async for chunk in request.stream():
        size += len(chunk)
        limits.check("max_body_bytes", size, None, "bytes or more")
        chunks.append(chunk)
    return b"".join(chunks)
