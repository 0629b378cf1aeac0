"""Frames on the right thread: tiny ones on the event loop, large ones spread over the cores."""

import asyncio

from app.api.service import Service
from app.job import Job
from app.models.request import Defaults
from app.pipeline import Track
from chanest.encoding import Encoding, encode

_TINY_BYTES, _TINY_S = 1 << 14, 1e-3
_SHARE_S = 0.05  # Work handed to a thread at a time, so that other requests get their turn during a batch.


def start_frame(
    service: Service, message: object, size: int, defaults: Defaults, track: Track | None, encoding: Encoding
) -> bytes | asyncio.Future[bytes]:
    """The encoded reply to a message of `size` bytes, or its future. Either may raise RequestError."""
    pipeline, workers = service.pipeline, service.workers

    def finish(job: Job | None) -> bytes:
        return encode(pipeline.run(job or pipeline.prepare(message, defaults), track), encoding)

    job = pipeline.prepare(message, defaults) if size <= _TINY_BYTES and workers.lend_loop() else None
    if job and job.work_s + job.setup_s < _TINY_S and track is None:
        return finish(job)
    return workers.run(finish, job)


async def run_batch(service: Service, message: object, encoding: Encoding) -> bytes:
    pipeline, workers = service.pipeline, service.workers
    entries = await workers.run(pipeline.prepare_batch, message)
    unclaimed = iter(range(len(entries)))

    def finish_some() -> bool:
        work_s = 0.0
        for index in unclaimed:
            entries[index] = reply = pipeline.finish(entries[index])
            if (work_s := work_s + reply.get("compute_s", 0)) > _SHARE_S:
                return True
        return False

    async def lane() -> None:
        while await workers.run(finish_some):
            pass

    # Tiny frames are mostly Python: more threads would only fight over the GIL.
    is_tiny = all(entry.work_s < _TINY_S for entry in entries if isinstance(entry, Job))
    await asyncio.gather(*(lane() for _ in range(1 if is_tiny else workers.threads)))
    return await workers.run(encode, {"results": entries}, encoding)
