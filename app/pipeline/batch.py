"""A batch as blocks of frames, which threads can finish in any order."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple

import numpy as np

from app.errors import RequestError
from app.estimators.guard import guarded
from app.models.request import BatchRequest
from app.numerics.kernels.deadline import OutOfTimeError, work_time_s
from app.pipeline.frames.prepare import Job
from app.pipeline.replies import Reply
from app.pipeline.run import Pipeline, Series, id_of
from app.pipeline.slots.prepare import SlotJob
from app.receiver.estimating import Started

_MOST_TOGETHER = 16
_MOST_HELD_BYTES = 64 << 20  # Jobs past this are let go once checked, and prepared again in their turn.
_NO_TURN = nullcontext()

Block = list[Job | SlotJob]


class Deferred(NamedTuple):
    frame: object
    series: Series


class Batch(list[Block | Deferred | Reply]):
    """In the frames' order: blocks of jobs that start together, and an error for each bad frame."""

    held_bytes = output_values = 0
    job_bytes = 1  # The most that one job takes as it runs.
    keeps_message = False


def prepare_batch(pipeline: Pipeline, message: object) -> Batch:
    """Raises RequestError if the batch as a whole is wrong."""
    batch = Batch()
    for entry, deferred in _entries(pipeline, message):
        if isinstance(entry, dict):
            batch.append(entry)
            continue
        batch.output_values += entry.recipe.output_values
        batch.job_bytes = max(batch.job_bytes, entry.recipe.work_bytes)
        if batch.held_bytes + entry.held_bytes > _MOST_HELD_BYTES:
            batch.append(deferred)
            batch.keeps_message = True
            del entry  # Before the next is made.
            continue
        batch.held_bytes += entry.held_bytes
        if batch and isinstance(last := batch[-1], list) and len(last) < _MOST_TOGETHER and _can_join(entry, last[0]):
            last.append(entry)
        else:
            batch.append([entry])
    return batch


def _entries(pipeline: Pipeline, message: object) -> Iterator[tuple[Job | SlotJob | Reply, Deferred]]:
    """A job for each good frame and an error for each bad one. The limits count the good ones together."""
    limits = pipeline.limits
    if isinstance(message, dict) and isinstance(frames := message.get("requests"), list):
        limits.check("max_batch_frames", len(frames), "requests", "frames")
    batch = BatchRequest.parse(message)
    series = pipeline.start_series(batch.defaults)
    output_values, work_s, setups = 0, 0.0, set()
    for frame in batch.requests:
        try:
            job = pipeline.prepare(frame, series)
        except RequestError as error:
            yield error.reply(id_of(frame)), Deferred(frame, series)
            continue
        recipe = job.recipe
        if isinstance(job, Job) and job.setup_s:
            setup = hash(job.observation.grid.key), recipe.receiver.estimator, repr(recipe.receiver.options)
            work_s += job.setup_s * (setup not in setups)
            setups.add(setup)
        output_values, work_s = output_values + recipe.output_values, work_s + job.work_s
        limits.check("max_output_values", output_values, "requests", "output values or more in all")
        limits.check("max_work_s", work_s, "requests", "seconds of work or more in all, by estimate")
        yield job, Deferred(frame, series)
        del job


def _can_join(job: Job | SlotJob, first: Job | SlotJob) -> bool:
    """Whether they differ in their values alone. No deadline interrupts a joint start, so both must be tiny."""
    if isinstance(job, SlotJob) or isinstance(first, SlotJob):
        return False
    own, other = job.observation, first.observation
    return (
        job.is_tiny
        and job.recipe.receiver.estimator is first.recipe.receiver.estimator
        and job.recipe.receiver.options is first.recipe.receiver.options
        and own.grid is other.grid
        and own.looks is other.looks is None
        and len(own.samples) == len(other.samples) > 0
        and (own.num_paths, own.most_paths) == (other.num_paths, other.most_paths)
        and (own.noise_variance is None) == (other.noise_variance is None)
        and (job.recipe is first.recipe or np.array_equal(own.output_subcarriers, other.output_subcarriers))
        and first.is_tiny
    )


def finish_block(
    pipeline: Pipeline, block: Block | Deferred | Reply, left_s: float, turn: AbstractContextManager[object] = _NO_TURN
) -> list[Reply]:
    """The reply, or the error in its place, for each frame. Together they may take `left_s` of processor time.

    Threads that share a lock as their `turn` overlap only the joint starts of tiny frames. The rest is Python between
    short kernels, and passing the GIL at each of those costs more than a second core gives.
    """
    if isinstance(block, dict):
        return [block]
    if isinstance(block, Deferred):
        try:
            block = [pipeline.prepare(*block)]
        except RequestError as error:  # Only a plug-in could refuse now what it took before.
            return [error.reply(id_of(block[0]))]
    start_s, deadline_s = time.perf_counter(), work_time_s() + left_s
    calls = _started(block) if len(block) > 1 and left_s > 0 else [None] * len(block)
    share_s, replies = (time.perf_counter() - start_s) / len(block), []
    with turn if len(block) > 1 else _NO_TURN:
        for job, started in zip(block, calls, strict=True):
            try:
                replies.append(pipeline.run(job, None, deadline_s - work_time_s(), started))
                replies[-1]["compute_s"] += share_s
            except RequestError as error:
                replies.append(error.reply(job.id))
    return replies


def _started(jobs: Block) -> Sequence[Started | None]:
    """If the estimator cannot start the frames together, it takes them one by one."""
    receiver, observations = jobs[0].recipe.receiver, [job.observation for job in jobs if isinstance(job, Job)]
    with suppress(RequestError, OutOfTimeError):
        calls = guarded(None, lambda: list(receiver.estimator.start_together(observations, receiver.options)))
        if len(calls) == len(jobs):
            return calls
    return [None] * len(jobs)
