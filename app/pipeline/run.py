"""Requests to replies, alone or as a series, each within its limit on work."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from cachetools import LRUCache

from app.errors import RequestError
from app.estimators.guard import guarded
from app.estimators.protocol import TrackingEstimator
from app.estimators.registry import DEFAULT, SLOT_DEFAULT, Registry, load_registry
from app.models.request import Configure, Defaults, Frame
from app.numerics.kernels.deadline import OutOfTimeError, clear_deadline, set_deadline
from app.numerics.types import Complexes
from app.phy.layouts.geometry import geometry_of
from app.pipeline.checks import choose_estimator
from app.pipeline.frames.prepare import Job, Recipe, job_for, recipe_for
from app.pipeline.frames.run import run_frame
from app.pipeline.replies import Reply
from app.pipeline.slots.prepare import SlotJob, slot_job
from app.pipeline.slots.run import run_slot
from app.pipeline.track import Track
from app.receiver.estimating import Started
from app.settings import Limits
from app.wire.fields import pilot_matrix, request_id
from app.wire.model import is_left_out
from chanest.arrays import declared_shape
from chanest.encoding import Encoding, encode

_NO_DEFAULTS = Defaults()
_NO_SETTINGS = frozenset({"id", "pilots"})
_KEPT_RECIPES, _LONGEST_KEY_BYTES = 32, 1 << 16


@dataclass
class Series:
    """What the frames of one batch or stream share."""

    defaults: Defaults
    track: Track | None = None
    recipe: Recipe | None = None  # Of the last frame that had no settings of its own.


def id_of(message: object) -> str | int | None:
    """The id to echo in an error, if the message has a valid one."""
    try:
        return request_id(message["id"]) if isinstance(message, dict) and "id" in message else None
    except ValueError:
        return None


def is_slot(message: object) -> bool:
    return isinstance(message, dict) and "grid" in message and not is_left_out(message["grid"])


def is_configure(message: object) -> bool:
    return isinstance(message, dict) and "configure" in message


def _valid_pilots(message: Any) -> Complexes | None:
    """None if they or the id are wrong. `Frame` then words the fault."""
    try:
        return pilot_matrix(message["pilots"]) if message.get("id") is None or id_of(message) is not None else None
    except (KeyError, ValueError):
        return None


def _settings_key(message: dict[Any, Any]) -> bytes | None:
    """Equal only for equal settings. None for long ones, or for values that no wire could carry."""
    try:
        key = encode({name: value for name, value in message.items() if name not in _NO_SETTINGS}, Encoding.MSGPACK)
    except (TypeError, ValueError, OverflowError):
        return None
    return key if len(key) <= _LONGEST_KEY_BYTES else None


def _run(job: Job | SlotJob, track: Track | None, spared_s: float, started: Started | None) -> Reply:
    is_slot_job = isinstance(job, SlotJob)
    memory = None if track is None else track.memory_for(job.recipe.receiver.estimator, is_slot_job)
    if isinstance(job, SlotJob):
        reply, memory = run_slot(job, memory, spared_s)
    else:
        reply, memory = run_frame(job, memory, spared_s, started)
    if track is not None and memory is not None:
        track.keep(memory, is_slot_job)
    return reply


class Pipeline:
    """Holds no state of any request, so threads share it."""

    def __init__(self, registry: Registry | None = None, limits: Limits | None = None) -> None:
        self.registry = registry or load_registry()
        self.limits = limits or Limits()
        self._recipes: LRUCache[bytes | None, Recipe] = LRUCache(_KEPT_RECIPES)
        self._lock = threading.Lock()

    def estimate(self, message: object, series: Series | None = None) -> Reply:
        """The reply to one decoded request, with NumPy arrays in it, some shared by a series. Raises RequestError."""
        return self.run(self.prepare(message, series), series.track if series else None)

    def estimate_slot(self, message: object) -> Reply:
        """The same, for a request that must be a slot."""
        return self.run(self.prepare_slot(message))

    def prepare(self, message: object, series: Series | None = None) -> Job | SlotJob:
        return self.prepare_slot(message, series) if is_slot(message) else self.prepare_frame(message, series)

    def prepare_frame(self, message: object, series: Series | None = None) -> Job:
        return guarded(id_of(message), self._frame_job, message, series)

    def prepare_slot(self, message: object, series: Series | None = None) -> SlotJob:
        defaults = series.defaults if series else _NO_DEFAULTS
        return guarded(id_of(message), slot_job, message, defaults, self.registry, self.limits)

    def _frame_job(self, message: object, series: Series | None) -> Job:
        self._check_declared_shape(message)
        key, recipe = self._kept_recipe(message, series)
        pilots = None if recipe is None else _valid_pilots(message)
        if recipe is not None and pilots is not None and pilots.shape == recipe.shape:
            return job_for(id_of(message), pilots, recipe, self.limits)
        frame = Frame.parse(message)
        recipe = recipe_for(frame, series.defaults if series else _NO_DEFAULTS, self.registry, self.limits)
        if series and frame.model_fields_set <= _NO_SETTINGS:
            series.recipe = recipe if recipe.is_small else None
        elif key is not None and recipe.is_small:
            with self._lock:
                self._recipes[key] = recipe
        return job_for(frame.id, frame.pilots, recipe, self.limits)

    def _kept_recipe(self, message: object, series: Series | None) -> tuple[bytes | None, Recipe | None]:
        """That of the last frame with these settings, if any; and where to keep a new one."""
        if not isinstance(message, dict):
            return None, None
        if series:
            return None, series.recipe if message.keys() <= _NO_SETTINGS else None
        key = _settings_key(message)
        with self._lock:
            return key, self._recipes.get(key)

    def _check_declared_shape(self, message: object) -> None:
        """Binary pilots may grow eightfold when they are read, so their shape is held to the limits first."""
        shape = declared_shape(message.get("pilots") if isinstance(message, dict) else None)
        if math.prod(shape) > 1 << 20:
            *antennas, count = shape[:-1] if len(shape) > 1 and shape[-1] == 2 else shape
            self.limits.check("max_pilots", count, "pilots", "pilots")
            self.limits.check("max_antennas", max(antennas, default=1), "pilots", "antennas (is pilots transposed?)")

    def run(
        self,
        job: Job | SlotJob,
        track: Track | None = None,
        left_s: float | None = None,
        started: Started | None = None,
    ) -> Reply:
        """With a `track`, the estimator learns from its earlier frames, and the track is updated if all goes well.

        Args:
            left_s: The processor time that the job may take, if less than the limit on work.
            started: The job's call from `Estimator.start_together`.
        """
        start_s = time.perf_counter()
        # In a batch, half of the limit is kept for the estimates of the frames that follow.
        spared_s = 0.0 if left_s is None else self.limits.max_work_s / 2
        try:
            set_deadline(self.limits.max_work_s if left_s is None else left_s)
            reply = guarded(job.id, _run, job, track, spared_s, started)
        except OutOfTimeError:
            message = f"The request took more than {self.limits.max_work_s} seconds of work (CHANEST_MAX_WORK_S)."
            raise RequestError(None, message, "limit_exceeded") from None
        finally:
            clear_deadline()
        reply["compute_s"] = time.perf_counter() - start_s
        return reply

    def configure(self, message: object) -> Series | None:
        """The series that a stream's `configure` starts, or None for any other message. Raises RequestError."""
        if not is_configure(message):
            return None
        defaults = Configure.parse(message).configure
        return self.start_series(defaults, defaults.track)

    def start_series(self, defaults: Defaults, is_tracked: bool = False) -> Series:
        """Raises RequestError for defaults with which no frame could succeed."""
        return guarded(None, self._series, defaults, is_tracked)

    def _series(self, defaults: Defaults, is_tracked: bool) -> Series:
        usual = SLOT_DEFAULT if defaults.signal is not None and defaults.layout is None else DEFAULT
        name, estimator, options = choose_estimator(self.registry, vars(defaults), usual)
        if defaults.layout is not None and (count := defaults.layout.pilot_count):
            geometry_of(defaults.layout, count, defaults.delay_window_s, self.limits)
        if not is_tracked:
            return Series(defaults)
        if not isinstance(estimator, TrackingEstimator):
            able = ", ".join(other for other in self.registry if isinstance(self.registry[other], TrackingEstimator))
            raise RequestError("track", f"track is true, but the estimator {name} cannot track. These can: {able}.")
        estimator.check_tracking(options)
        for_frames, for_slots = (self.registry[defaults.estimator or each] for each in (DEFAULT, SLOT_DEFAULT))
        assert isinstance(for_frames, TrackingEstimator)
        return Series(defaults, Track(for_frames, slot_estimator=for_slots))
