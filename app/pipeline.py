"""Request in, reply out. HTTP, batches, streams and the command line all come through here."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any

from app.errors import RequestError
from app.estimators.protocol import TrackingEstimator
from app.estimators.registry import Registry, load_registry
from app.job import Job, choose_estimator, prepare
from app.layouts.geometry import geometry_of
from app.models.fields import request_id
from app.models.request import BatchRequest, Defaults, Frame
from app.numerics.deadline import OutOfTimeError, check_deadline, set_deadline
from app.reply import Reply, build_reply
from app.settings import Limits

NO_DEFAULTS = Defaults()

logger = logging.getLogger("chanest")


@dataclass
class Track:
    """What one stream has learnt. A frame that names another estimator is estimated alone, and leaves it as it is."""

    estimator: TrackingEstimator[Any, Any]
    memory: object = None


def id_of(message: object) -> str | int | None:
    """The id to echo in an error, if the message has a valid one."""
    try:
        return request_id(message["id"]) if isinstance(message, dict) and "id" in message else None
    except ValueError:
        return None


def _failure(frame_id: str | int | None) -> RequestError:
    """A fault in an estimator costs one frame. The traceback goes to the log, and never to the user."""
    logger.exception("The estimator failed on a frame.", extra={"id": frame_id})
    message = "The estimator failed on this frame. The service's log has the cause, under the frame's id."
    return RequestError("estimator", message, "estimator_failed")


class Pipeline:
    """Holds no state of any request, so threads share it."""

    def __init__(self, registry: Registry | None = None, limits: Limits | None = None) -> None:
        self.registry = registry or load_registry()
        self.limits = limits or Limits()

    def estimate(self, message: object, defaults: Defaults = NO_DEFAULTS, track: Track | None = None) -> Reply:
        """The reply to one decoded request, with NumPy arrays in it. Raises RequestError."""
        return self.run(self.prepare(message, defaults), track)

    def prepare(self, message: object, defaults: Defaults = NO_DEFAULTS) -> Job:
        try:
            self._check_declared_shape(message)
            return prepare(Frame.parse(message), defaults, self.registry, self.limits)
        except RequestError:
            raise
        except (Exception, SystemExit):
            raise _failure(id_of(message)) from None

    def _check_declared_shape(self, message: object) -> None:
        """Binary pilots may grow eightfold when they are read, so their shape is held to the limits first."""
        pilots = message.get("pilots") if isinstance(message, dict) else None
        shape = pilots.get("shape", pilots.get(b"shape")) if isinstance(pilots, dict) else None
        if isinstance(shape, list) and all(type(size) is int for size in shape) and math.prod(shape[:3]) > 1 << 20:
            *antennas, count = shape[:-1] if len(shape) > 1 and shape[-1] == 2 else shape
            self.limits.check("max_pilots", count, "pilots", "pilots")
            self.limits.check("max_antennas", max(antennas, default=1), "pilots", "antennas (is pilots transposed?)")

    def run(self, job: Job, track: Track | None = None, left_s: float | None = None) -> Reply:
        """With a `track`, the estimator learns from its earlier frames, and the track is updated if all goes well.

        `left_s` is the processor time that the job may take, if less than the limit on work.
        """
        start_s = time.perf_counter()
        estimator, observation = job.estimator, job.observation
        try:
            set_deadline(self.limits.max_work_s if left_s is None else left_s)
            check_deadline()
            if not len(observation.samples):
                reply = build_reply(job, None)
            elif track is not None and estimator is track.estimator:
                track.estimator.check_tracking(job.options)
                estimate, memory = track.estimator.track(observation, job.options, track.memory)
                reply, track.memory = build_reply(job, estimate), memory
            else:
                reply = build_reply(job, estimator.estimate(observation, job.options))
        except RequestError:
            raise
        except OutOfTimeError:
            message = f"The request took more than {self.limits.max_work_s} seconds of work (CHANEST_MAX_WORK_S)."
            raise RequestError(None, message, "limit_exceeded") from None
        except (Exception, SystemExit):
            raise _failure(job.id) from None
        finally:
            set_deadline(math.inf)
        reply["compute_s"] = time.perf_counter() - start_s
        return reply

    def start_track(self, defaults: Defaults) -> Track:
        """Raises RequestError if the defaults' estimator cannot track."""
        name, estimator, options = choose_estimator(self.registry, defaults, NO_DEFAULTS)
        if not isinstance(estimator, TrackingEstimator):
            able = ", ".join(other for other in self.registry if isinstance(self.registry[other], TrackingEstimator))
            raise RequestError("track", f"track is true, but the estimator {name} cannot track. These can: {able}.")
        estimator.check_tracking(options)
        return Track(estimator)

    def check_defaults(self, defaults: Defaults) -> None:
        """Refuse defaults with which no frame could succeed."""
        choose_estimator(self.registry, defaults, NO_DEFAULTS)
        if defaults.layout is not None and (count := defaults.layout.pilot_count):
            geometry_of(defaults.layout, count, defaults.delay_window_s, self.limits)

    def prepare_batch(self, message: object) -> list[Job | Reply]:
        """A job for each good frame and an error for each bad one. The limits count the good ones together."""
        if isinstance(message, dict) and isinstance(frames := message.get("requests"), list):
            self.limits.check("max_batch_frames", len(frames), "requests", "frames")
        batch = BatchRequest.parse(message)
        self.check_defaults(batch.defaults)
        entries: list[Job | Reply] = []
        output_values, work_s, setups = 0, 0.0, set()
        for frame in batch.requests:
            try:
                job = self.prepare(frame, batch.defaults)
            except RequestError as error:
                entries.append(error.reply(id_of(frame)))
                continue
            entries.append(job)
            if job.setup_s and (setup := (job.observation.grid, job.estimator, repr(job.options))) not in setups:
                setups.add(setup)
                work_s += job.setup_s
            output_values, work_s = output_values + job.output_values, work_s + job.work_s
            self.limits.check("max_output_values", output_values, "requests", "output values or more in all")
            self.limits.check("max_work_s", work_s, "requests", "seconds of work or more in all, by estimate")
        return entries

    def finish(self, entry: Job | Reply, left_s: float) -> Reply:
        """The reply, or the error in its place, for one entry of a batch."""
        if not isinstance(entry, Job):
            return entry
        try:
            return self.run(entry, None, left_s)
        except RequestError as error:
            return error.reply(entry.id)
