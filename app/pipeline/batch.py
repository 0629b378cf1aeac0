"""A batch as blocks of frames, which threads can finish in any order."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from app.errors import RequestError
from app.estimators.protocol import Estimate
from app.models.request import BatchRequest
from app.numerics.kernels.deadline import work_time_s
from app.pipeline.prepare import Job
from app.pipeline.report import Reply
from app.pipeline.run import Pipeline, id_of
from app.pipeline.slots.prepare import SlotJob

_MOST_TOGETHER = 16

Block = list[Job | SlotJob]

logger = logging.getLogger("chanest")


def prepare_batch(pipeline: Pipeline, message: object) -> list[Block | Reply]:
    """In the frames' order: blocks of jobs that start together, and an error for each bad frame.

    Raises RequestError if the batch as a whole is wrong.
    """
    blocks: list[Block | Reply] = []
    block: Block = []
    for entry in _entries(pipeline, message):
        if isinstance(entry, dict):
            blocks.append(entry)
            block = []
        elif 0 < len(block) < _MOST_TOGETHER and _can_join(entry, block[0]):
            block.append(entry)
        else:
            blocks.append(block := [entry])
    return blocks


def _entries(pipeline: Pipeline, message: object) -> Iterator[Job | SlotJob | Reply]:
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
            yield error.reply(id_of(frame))
            continue
        recipe = job.recipe
        if isinstance(job, Job) and job.setup_s:
            setup = job.observation.grid, recipe.estimator, repr(recipe.options)
            work_s += job.setup_s * (setup not in setups)
            setups.add(setup)
        output_values, work_s = output_values + recipe.output_values, work_s + job.work_s
        limits.check("max_output_values", output_values, "requests", "output values or more in all")
        limits.check("max_work_s", work_s, "requests", "seconds of work or more in all, by estimate")
        yield job


def _can_join(job: Job | SlotJob, first: Job | SlotJob) -> bool:
    """Whether they differ in their values alone. No deadline interrupts a joint start, so both must be tiny."""
    if isinstance(job, SlotJob) or isinstance(first, SlotJob):
        return False
    own, other = job.observation, first.observation
    return (
        job.is_tiny
        and job.recipe.estimator is first.recipe.estimator
        and job.recipe.options is first.recipe.options
        and own.grid is other.grid
        and len(own.samples) == len(other.samples) > 0
        and (own.num_paths, own.most_paths) == (other.num_paths, other.most_paths)
        and (own.noise_variance is None) == (other.noise_variance is None)
        and (job.recipe is first.recipe or np.array_equal(own.output_subcarriers, other.output_subcarriers))
        and first.is_tiny
    )


def finish_block(pipeline: Pipeline, block: Block | Reply, left_s: float) -> list[Reply]:
    """The reply, or the error in its place, for each frame. Together they may take `left_s` of processor time."""
    if not isinstance(block, list):
        return [block]
    start_s, deadline_s = time.perf_counter(), work_time_s() + left_s
    calls = _started(block) if len(block) > 1 and left_s > 0 else [None] * len(block)
    share_s, replies = (time.perf_counter() - start_s) / len(block), []
    for job, started in zip(block, calls, strict=True):
        try:
            replies.append(pipeline.run(job, None, deadline_s - work_time_s(), started))
            replies[-1]["compute_s"] += share_s
        except RequestError as error:
            replies.append(error.reply(job.id))
    return replies


def _started(jobs: Block) -> Sequence[Callable[[], Estimate] | None]:
    recipe = jobs[0].recipe
    try:
        calls = recipe.estimator.start_together(
            [job.observation for job in jobs if isinstance(job, Job)], recipe.options
        )
        return [call for call, _ in zip(calls, jobs, strict=True)]
    except (Exception, SystemExit):
        logger.exception("%s could not start frames together, and takes them one by one.", recipe.estimator_name)
        return [None] * len(jobs)
