"""Frames on the right thread: tiny ones on the event loop, large ones and batches spread over the cores."""

import asyncio
import time
from itertools import chain

from app.api.metrics import record_frame
from app.api.service import Service
from app.pipeline import Series
from app.pipeline.batch import finish_block, prepare_batch
from app.pipeline.prepare import Job
from app.pipeline.run import is_slot
from app.pipeline.slots.prepare import SlotJob
from app.runtime.cores import call_on_own_core
from chanest.encoding import Encoding, encode, list_in_parts

_TINY_BYTES = 1 << 14
_SHARE_S = 0.05  # Work handed to a thread at a time, so that other requests get their turn during a batch.


def start_frame(
    service: Service, message: object, size: int, series: Series | None, encoding: Encoding
) -> bytes | asyncio.Future[bytes]:
    """The encoded reply to a message of `size` bytes, or its future. Either may raise RequestError."""
    pipeline, workers, track = service.pipeline, service.workers, series.track if series else None

    def finish(job: Job | SlotJob | None) -> bytes:
        return encode(record_frame(pipeline.run(job or pipeline.prepare(message, series), track)), encoding)

    job = (
        pipeline.prepare(message, series)
        if size <= _TINY_BYTES and not is_slot(message) and workers.lend_loop()
        else None
    )
    # A given noise variance that is far too low makes the search a hundred times longer.
    if isinstance(job, Job) and job.is_tiny and track is None and job.recipe.noise_variance is None:
        return finish(job)
    return workers.run(finish, job)


async def run_slot(service: Service, message: object, encoding: Encoding) -> bytes:
    return await service.workers.run(lambda: encode(record_frame(service.pipeline.estimate_slot(message)), encoding))


async def run_batch(service: Service, message: object, encoding: Encoding) -> list[bytes]:
    """The encoded reply, in parts. Each thread takes the next block that no other has."""
    pipeline, workers = service.pipeline, service.workers
    blocks = await workers.run(prepare_batch, pipeline, message)
    unclaimed = iter(range(len(blocks)))
    replies: list[list[bytes]] = [[]] * len(blocks)
    spent_s: list[float] = []

    def finish_some() -> bool:
        left_s, start_s = service.settings.max_work_s - sum(spent_s), time.thread_time()
        for index in unclaimed:
            finished = finish_block(pipeline, blocks[index], left_s)
            replies[index] = [encode(record_frame(reply), encoding) for reply in finished]
            if (share_s := time.thread_time() - start_s) > _SHARE_S:
                spent_s.append(share_s)
                return True
        return False

    async def lane(number: int) -> None:
        while await workers.run(call_on_own_core, finish_some, number, lanes):
            pass

    lanes = min(workers.threads, len(blocks))
    await asyncio.gather(*map(lane, range(lanes)))
    return list_in_parts("results", list(chain.from_iterable(replies)), encoding)
