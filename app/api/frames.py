"""Frames on the right thread: tiny ones on the event loop, large ones and batches spread over the cores."""

import asyncio
import threading
import time
from contextlib import suppress
from itertools import chain
from typing import Any

from app.api.metrics import record_frame
from app.api.request_context import RequestContext, Shortfall, Work
from app.errors import RequestError
from app.numerics.kernels.claims import with_claims_to
from app.pipeline import Series
from app.pipeline.batch import Batch, finish_block, prepare_batch
from app.pipeline.frames.prepare import Job
from app.pipeline.run import is_configure, is_slot
from app.pipeline.slots.prepare import SlotJob
from app.receiver.notices import UNCHECKED
from app.runtime.cores import call_on_own_core
from app.wire.parts import Part
from chanest.encoding import list_in_parts

_TINY_BYTES = 1 << 14
_LOOP_S = 0.02  # The most that a frame may take on the event loop. It leaves no time to look for faults.
_SHARE_S = 0.05  # Work handed to a thread at a time, so that other requests get their turn during a batch.
_DECODED_PER_BYTE = 4  # A listed number of 9 bytes becomes an object of 32.


def work_on(context: RequestContext, job: Job | SlotJob, series: Series | None = None) -> Work:
    return lambda: record_frame(context.service.pipeline.run(job, series.track if series else None))


def answer_at_once(context: RequestContext, series: Series | None) -> list[Part] | None:
    """The reply to a tiny frame, made on the event loop; None if it needs a thread. Raises RequestError."""
    pipeline = context.service.pipeline
    if context.size > _TINY_BYTES or (series and series.track) or not context.service.workers.lend_loop():
        return None
    if is_slot(message := context.message()) or (series and is_configure(message)):
        return None

    def claim(work_bytes: int, reply_values: int) -> None:
        context.note(work_bytes, reply_values)
        if context.needed > context.lease.pool.ceiling(0):
            raise Shortfall

    try:
        job = with_claims_to(claim, pipeline.prepare_frame, message, series)
    except Shortfall:
        return None
    # A given noise variance that is far too low makes the search a hundred times longer.
    if job.is_tiny and job.recipe.noise_variance is None:
        with suppress(RequestError):  # The thread will meet it again, unless it was the lack of time.
            reply = pipeline.run(job, None, min(_LOOP_S, pipeline.limits.max_work_s / 2))
            if all(warning["code"] != UNCHECKED.code for warning in reply["warnings"]):
                return context.finished(context.encoded(record_frame(reply)))
    context.work = work_on(context, job, series)
    return None


async def run_frame(context: RequestContext) -> list[Part]:
    pipeline = context.service.pipeline
    return answer_at_once(context, None) or await context.run(
        lambda message: work_on(context, pipeline.prepare(message))
    )


async def run_slot(context: RequestContext) -> list[Part]:
    return await context.run(lambda message: work_on(context, context.service.pipeline.prepare_slot(message)))


async def run_batch(context: RequestContext) -> list[Part]:
    return await context.retried(lambda: _attempt_batch(context))


def _planned_batch(context: RequestContext) -> tuple[Batch, int]:
    """With the number of threads for which there is memory."""
    batch = prepare_batch(context.service.pipeline, context.message())
    batch.held_bytes += _DECODED_PER_BYTE * context.size * batch.keeps_message
    context.note(0, batch.output_values)
    spare_bytes = context.lease.pool.largest - context.reply_bytes
    lanes = max(
        min(context.service.workers.threads, len(batch), (spare_bytes - batch.held_bytes) // batch.job_bytes), 1
    )
    context.claim(min(batch.held_bytes + lanes * batch.job_bytes, spare_bytes) + context.reply_bytes, 0)
    return batch, lanes


async def _attempt_batch(context: RequestContext) -> list[Part]:
    """Each thread takes the next block that no other has."""
    pipeline, encoding = context.service.pipeline, context.reply_encoding
    blocks, lanes = await context.in_thread(_planned_batch, context)
    unclaimed, spent_s, sizes = iter(range(len(blocks))), [0.0], [blocks.held_bytes]
    replies: list[list[Any]] = [[]] * len(blocks)
    turn = threading.Lock()

    def finish_some() -> bool:
        left_s, start_s = pipeline.limits.max_work_s - sum(spent_s), time.thread_time()
        for index in unclaimed:
            finished, blocks[index] = finish_block(pipeline, blocks[index], left_s, turn), []
            replies[index] = [b"".join(context.encoded(record_frame(reply))) for reply in finished]
            sizes.append(sum(map(len, replies[index])))
            if (share_s := time.thread_time() - start_s) > _SHARE_S:
                spent_s.append(share_s)
                context.claim(sum(sizes), 0)  # Tables of paths can outgrow the responses, and could not be foreseen.
                return True
        return False

    async def lane(number: int) -> None:
        while await context.in_thread(call_on_own_core, finish_some, number, lanes):
            pass

    for fault in await asyncio.gather(*map(lane, range(lanes)), return_exceptions=True):
        if fault is not None:
            raise fault
    return [*list_in_parts("results", list(chain.from_iterable(replies)), encoding)]
