"""One HTTP request that computes: admit it, read it, run it, and answer in the right encoding."""

import time
from collections.abc import Awaitable, Callable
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
from app.decoding import decode, sniff
from app.errors import RequestError
from app.pipeline import id_of
from chanest.encoding import Encoding, encode

Handler = Callable[[Service, Any, int, Encoding], Awaitable[bytes]]
"""Turns a decoded message, of so many bytes, into the encoded reply."""

_INLINE_BYTES = {Encoding.JSON: 1 << 15, Encoding.MSGPACK: 1 << 16}  # Decoded faster than a hop to a thread and back.
_CHUNK_BYTES = 1 << 20
_HEADERS_OF_STATUS = {401: {"www-authenticate": "Bearer"}, 408: {"connection": "close"}, 503: {"retry-after": "1"}}


class _PacedResponse(Response):
    """A large reply, handed over as the client takes it, and dropped if the client stops."""

    def __init__(self, content: bytes, encoding: Encoding, admission: Admission) -> None:
        super().__init__(content, media_type=encoding)
        self._admission = admission

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(TimeoutError):
            async with self._admission.transfer(len(self.body)) as transfer:
                await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
                for start in range(0, len(self.body), _CHUNK_BYTES):
                    chunk = self.body[start : start + _CHUNK_BYTES]
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
                    transfer.progress(len(chunk))
                await send({"type": "http.response.body"})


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
        is_large = len(reply) > _CHUNK_BYTES
        response = (
            _PacedResponse(reply, encoding, service.admission) if is_large else Response(reply, media_type=encoding)
        )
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
