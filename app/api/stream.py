"""WS /stream: one reply to each message, in order, while the client sends ahead."""

import asyncio
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from app.api.admission import overloaded
from app.api.auth import check_key
from app.api.budget import Client, Lease
from app.api.exchange import error_response
from app.api.frames import answer_at_once, work_on
from app.api.inbox import Inbox
from app.api.link import link_of
from app.api.metrics import record_refusal
from app.api.request_context import RequestContext, Work
from app.api.service import Service, service_of
from app.errors import RequestError
from app.models.request import StreamDefaults
from app.notices import Notice
from app.numerics.kernels.cache import size_bytes
from app.pipeline import Series
from app.wire.parts import Part
from chanest.encoding import Encoding, encode

_ROUTE, _SUBPROTOCOL = "/stream", "chanest"
_MOST_AHEAD = 8
_MOST_UNSENT_BYTES = 32 << 20  # A stream that is owed more starts nothing new.
_STALLED = "The stream stalled while others needed its memory. Resend what has no reply."
_FORGOTTEN = Notice(
    "tracking_reset",
    "Streams fill the memory for tracking (CHANEST_MAX_MEMORY_BYTES), so the next frame starts afresh.",
)

router = APIRouter()


class Pending(NamedTuple):
    context: RequestContext
    reply: asyncio.Task[list[Part]] | list[Part]


class Stream:
    """Messages pass from the inbox to a few running at once. When both are full, TCP slows the client down."""

    def __init__(self, socket: WebSocket, service: Service) -> None:
        self.socket, self.link, self.service = socket, link_of(socket), service
        self.series, self.is_dropped = Series(StreamDefaults()), asyncio.Event()
        self.client = Client(self.is_dropped.set)
        self.inbox, self.kept = Inbox(service, self.client), Lease(service.admission.kept, self.client)
        self.defaults_bytes = 0
        self.unsent: deque[Pending] = deque()
        self.has_started, self.has_sent = asyncio.Event(), asyncio.Event()
        self.is_accepting = asyncio.Lock()  # Held from a message's start until its reply is sent or queued.

    async def serve(self) -> None:
        parts = self.inbox.fill(self.link), self._answer(), self._write(), self._close_when_draining()
        tasks: list[asyncio.Task[Any]] = [asyncio.create_task(part) for part in (*parts, self.is_dropped.wait())]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                with suppress(WebSocketDisconnect):
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            if self.is_dropped.is_set():
                record_refusal(overloaded(_STALLED), None, _ROUTE)
                self.link.cut(status.WS_1013_TRY_AGAIN_LATER, _STALLED)
            self._let_go()

    def _let_go(self) -> None:
        self.inbox.close()
        self.kept.release()
        while self.unsent:
            context, reply = self.unsent.pop()
            if isinstance(reply, list):
                context.close()
            else:
                reply.cancel()
                reply.add_done_callback(partial(self._after_thread, context))

    def _after_thread(self, context: RequestContext, _: object) -> None:
        context.close()
        self.kept.release()

    async def _answer(self) -> None:
        most = min(self.service.workers.threads, _MOST_AHEAD) + 1
        while True:
            while len(self.unsent) > most or sum(each.context.reply_bytes for each in self.unsent) > _MOST_UNSENT_BYTES:
                await self._one_sent()
            context = await self._next()
            async with self.is_accepting:
                if context.size > self.service.settings.max_body_bytes:
                    context.close()
                    return await self._close(status.WS_1009_MESSAGE_TOO_BIG, "Past CHANEST_MAX_BODY_BYTES.")
                await self._start(context)
            await asyncio.sleep(0)  # Let other connections in, even if more messages wait.

    async def _next(self) -> RequestContext:
        (body, is_text), held = await self.inbox.get()
        encoding = Encoding.JSON if is_text else Encoding.MSGPACK
        return RequestContext(self.service, body, held, encoding, encoding)

    async def _start(self, context: RequestContext) -> None:
        """Memory is leased in the order of the messages, or a later reply could hold what an earlier one waits for."""
        earlier = self.unsent[-1] if self.unsent else None
        self.unsent.append(Pending(context, []))
        if earlier is not None:
            await self._until_planned(earlier)
        try:
            reply = answer_at_once(context, self.series)
        except RequestError as error:
            reply = _refusal(context, error)
        if reply is None:
            context.planned = Future()
        self.unsent[-1] = Pending(context, reply or asyncio.create_task(self._run(context)))
        if reply is not None and len(self.unsent) == 1:
            await self._send_first()  # Nothing is ahead of it, so it need not wait for the writer to wake.
        else:
            self.has_started.set()

    async def _until_planned(self, pending: Pending) -> None:
        """By then a `configure` has taken effect. A tracked frame must end, since the next needs what it teaches."""
        context, reply = pending
        if isinstance(reply, list) or context.planned is None:
            return
        if not context.planned.done():
            either: list[asyncio.Future[Any]] = [asyncio.wrap_future(context.planned), reply]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if self.series.track is not None and not reply.done():
            await asyncio.wait([reply])
        while len(self.unsent) > 1 and context.reply_bytes > _MOST_UNSENT_BYTES:
            await self._one_sent()

    async def _run(self, context: RequestContext) -> list[Part]:
        try:
            return await context.run(partial(self._plan, context))
        except RequestError as error:
            return _refusal(context, error)

    def _plan(self, context: RequestContext, message: object) -> Work:
        if series := self.service.pipeline.configure(message):
            size = size_bytes(series.defaults)
            if size > self.kept.pool.largest or not self.kept.try_resize(size):
                raise overloaded("Streams' defaults fill the memory that is kept for them (CHANEST_MAX_MEMORY_BYTES).")
            self.series, self.defaults_bytes = series, size
            return lambda: {"configured": True}
        work = work_on(context, self.service.pipeline.prepare(message, self.series), self.series)
        return work if self.series.track is None else partial(self._tracked, work)

    def _tracked(self, work: Work) -> object:
        reply: Any = work()
        track = self.series.track
        assert track is not None
        size = self.defaults_bytes + size_bytes((track.memory, track.slot_memory))
        if size > self.kept.pool.largest or not self.kept.try_resize(size):
            track.forget()
            self.kept.try_resize(self.defaults_bytes)
            reply["warnings"].append(_FORGOTTEN.as_entry())
        return reply

    async def _write(self) -> None:
        while True:
            await self.has_started.wait()
            self.has_started.clear()
            while self.unsent and self.unsent[0].reply:
                await self._send_first()

    async def _send_first(self) -> None:
        (context, reply), pace = self.unsent[0], self.client.reading
        parts = reply if isinstance(reply, list) else await asyncio.shield(reply)
        pace.start()
        try:
            for chunk, is_last in self.link.chunks(parts):
                await self.link.send(chunk, context.reply_encoding is Encoding.JSON, is_last)
                pace.progress(len(chunk))
                if not is_last:
                    await asyncio.sleep(0)
        finally:
            parts.clear()
        pace.stop()
        self.unsent.popleft().context.close()
        self.has_sent.set()

    async def _one_sent(self) -> None:
        self.has_sent.clear()
        await self.has_sent.wait()

    async def _close_when_draining(self) -> None:
        await self.service.admission.draining.wait()
        async with self.is_accepting:
            await self._close(status.WS_1012_SERVICE_RESTART, "The service is stopping. Resend what has no reply.")

    async def _close(self, code: int, reason: str) -> None:
        while self.unsent:
            await self._one_sent()
        with suppress(RuntimeError):  # The client has closed first.
            await self.socket.close(code, reason)


def _refusal(context: RequestContext, error: RequestError) -> list[Part]:
    return context.finished([encode(record_refusal(error, context.id, _ROUTE), context.reply_encoding)])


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
