"""Frames on the right thread: tiny ones on the event loop, large ones spread over the cores."""

import asyncio
import time

from app.api.metrics import record_frame
from app.api.service import Service
from app.job import Job
from app.pipeline import Series
from chanest.encoding import Encoding, encode, encode_list

_TINY_BYTES, _TINY_S = 1 << 14, 1e-3
_SHARE_S = 0.05  # Work handed to a thread at a time, so that other requests get their turn during a batch.


def _is_tiny(job: Job) -> bool:
    return job.work_s + job.setup_s < _TINY_S and job.observation.grid.pilots <= 128


def start_frame(
    service: Service, message: object, size: int, series: Series | None, encoding: Encoding
) -> bytes | asyncio.Future[bytes]:
    """The encoded reply to a message of `size` bytes, or its future. Either may raise RequestError."""
    pipeline, workers, track = service.pipeline, service.workers, series.track if series else None

    def finish(job: Job | None) -> bytes:
        return encode(record_frame(pipeline.run(job or pipeline.prepare(message, series), track)), encoding)

    job = pipeline.prepare(message, series) if size <= _TINY_BYTES and workers.lend_loop() else None
    # A given noise variance that is far too low makes the search a hundred times longer.
    if job and _is_tiny(job) and track is None and job.recipe.noise_variance is None:
        return finish(job)
    return workers.run(finish, job)


async def run_batch(service: Service, message: object, encoding: Encoding) -> bytes:
    pipeline, workers = service.pipeline, service.workers
    entries = await workers.run(pipeline.prepare_batch, message)
    unclaimed, replies = iter(range(len(entries))), [b""] * len(entries)
    spent_s: list[float] = []

    def finish_some() -> bool:
        left_s, start_s = service.settings.max_work_s - sum(spent_s), time.thread_time()
        for index in unclaimed:
            replies[index] = encode(record_frame(pipeline.finish(entries[index], left_s)), encoding)
            if (share_s := time.thread_time() - start_s) > _SHARE_S:
                spent_s.append(share_s)
                return True
        return False

    async def lane() -> None:
        while await workers.run(finish_some):
            pass

    # Tiny frames are mostly Python: more threads would only fight over the GIL.
    are_tiny = all(_is_tiny(entry) for entry in entries if isinstance(entry, Job))
    await asyncio.gather(*(lane() for _ in range(1 if are_tiny else workers.threads)))
    return await workers.run(encode_list, "results", replies, encoding)
