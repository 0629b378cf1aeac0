"""One HTTP request that computes: admit it, read it, run it, and answer in the right encoding."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.api import metrics
from app.api.admission import SMALL_BODY_BYTES
from app.api.auth import check_key
from app.api.budget import Client, Lease, Pace
from app.api.negotiation import declared_encoding, reply_encoding
from app.api.request_context import RequestContext
from app.api.service import Service, service_of
from app.errors import RequestError
from app.wire.decoding import Body, sniff
from app.wire.parts import Part, chunks_of
from chanest.encoding import Encoding, encode

Handler = Callable[[RequestContext], Awaitable[list[Part]]]

_CHUNK_BYTES = 1 << 20
_UNWATCHED_BYTES = 1 << 16  # The server's own buffer takes a reply of this size without waiting.
_HEADERS_OF_STATUS = {401: {"www-authenticate": "Bearer"}, 408: {"connection": "close"}, 503: {"retry-after": "1"}}


class _HttpClient(Client):
    def __init__(self, patience_s: float) -> None:
        super().__init__(lambda: self._expire_in(0))
        self._patience_s = patience_s
        self._timeout: asyncio.Timeout | None = None

    def _expire_in(self, seconds: float) -> None:
        if self._timeout is not None and not self._timeout.expired():
            self._timeout.reschedule(asyncio.get_running_loop().time() + seconds)

    def progress(self, pace: Pace, moved_bytes: int) -> None:
        pace.progress(moved_bytes)
        self._expire_in(pace.due_s + self._patience_s - time.monotonic())

    @asynccontextmanager
    async def awaited(self, pace: Pace) -> AsyncIterator[None]:
        """Raises TimeoutError when it falls too far behind, or is dropped."""
        try:
            async with asyncio.timeout(self._patience_s) as self._timeout:
                pace.start()
                yield
        finally:
            self._timeout = None
            pace.stop()


class _PacedResponse(Response):
    """A large reply, handed over as the client takes it, and dropped if the client stops."""

    def __init__(self, parts: list[Part], context: RequestContext, client: _HttpClient) -> None:
        self._parts = parts
        self._context = context
        self._client = client
        super().__init__(headers={"content-length": str(context.reply_bytes)}, media_type=context.reply_encoding)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with suppress(TimeoutError):
                async with self._client.awaited(self._client.reading):
                    await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
                    for chunk in chunks_of(self._parts, _CHUNK_BYTES):
                        await send({"type": "http.response.body", "body": chunk, "more_body": True})
                        self._client.progress(self._client.reading, len(chunk))
                        if len(chunk) == _CHUNK_BYTES:
                            await asyncio.sleep(0)  # A quick reader never makes `send` wait, nor others get a turn.
                    await send({"type": "http.response.body"})
        finally:
            self._parts.clear()
            self._context.close()


def error_response(
    error: RequestError, encoding: Encoding, route: str, request_id: str | int | None = None
) -> Response:
    body = encode(metrics.record_refusal(error, request_id, route), encoding)
    return Response(body, error.status, _HEADERS_OF_STATUS.get(error.status), encoding)


def computed_by(compute: Callable[[Any], object]) -> Handler:
    """For a function from the decoded message to the reply."""
    return lambda context: context.run(lambda message: partial(compute, message))


async def exchange(request: Request, handler: Handler) -> Response:
    service = service_of(request)
    route = request.scope["route"].path
    start_s = time.perf_counter()
    client = _HttpClient(service.settings.stall_timeout_s)
    context = None
    held = Lease(service.admission.bodies, client)
    encoding = None
    with ExitStack() as leases:
        leases.callback(held.release)
        try:
            check_key(request, service.settings.api_key)
            declared = declared_encoding(request.headers)
            body = await _read_body(request, service, client, held)
            encoding = reply_encoding(request.headers, body)
            context = RequestContext(service, body, held, declared or sniff(body), encoding)
            leases.callback(context.close)
            del body
            with service.admission.request():
                parts = await handler(context)
            if context.reply_bytes <= _UNWATCHED_BYTES:
                response = Response(b"".join(parts), media_type=encoding)
            else:
                response = _PacedResponse(parts, context, client)
                leases.pop_all()
        except RequestError as error:
            response = error_response(
                error, encoding or reply_encoding(request.headers), route, context.id if context else None
            )
    metrics.REQUESTS.labels(route, response.status_code).inc()
    metrics.REQUEST_SECONDS.labels(route).observe(time.perf_counter() - start_s)
    return response


async def _read_body(request: Request, service: Service, client: _HttpClient, held: Lease) -> Body:
    limits = service.settings
    declared = int(request.headers.get("content-length", 0))
    limits.check("max_body_bytes", declared, None, "bytes")
    body = bytearray()
    chunks = request.stream()
    try:
        while True:
            async with client.awaited(client.sending):
                async for chunk in chunks:
                    limits.check("max_body_bytes", len(body) + len(chunk), None, "bytes or more")
                    body += chunk
                    client.progress(client.sending, len(chunk))
                    if len(body) > SMALL_BODY_BYTES and not held.covers(len(body)):
                        break
                else:
                    return body
            if declared > held.pool.ceiling(0):
                service.admission.check_uploads()
            await held.resize(declared or len(body), may_grow=not declared)
    except (TimeoutError, ClientDisconnect):
        raise RequestError(None, "The body stopped coming (CHANEST_STALL_TIMEOUT_S).", "timeout") from None
