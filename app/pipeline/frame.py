"""One frame, from its job to its reply: estimate, look for faults, mend, and estimate again."""

from collections.abc import Callable

from app.errors import RequestError
from app.estimators.observation import Observation
from app.estimators.protocol import Estimate
from app.numerics.kernels.deadline import OutOfTimeError, shorten_deadline
from app.pipeline.fault_notices import TOO_LARGE_TO_CHECK, UNCHECKED
from app.pipeline.mending import repair_of
from app.pipeline.prepare import Job
from app.pipeline.report import Reply, build_reply
from app.pipeline.restoring import unmixed, whitened
from app.pipeline.symptoms import shows_symptom
from app.pipeline.track import Track
from app.pipeline.uneven import onto_lattice
from app.receiver.completion import Complete, completed, estimate_of_silence
from app.receiver.estimating import estimated


def _estimated(
    job: Job, observation: Observation, track: Track | None, started: Callable[[], Estimate] | None
) -> tuple[Estimate, object]:
    """The estimate, and what the track should remember next."""
    recipe, memory = job.recipe, track.memory if track else None
    if not len(observation.samples):
        return estimate_of_silence(observation), memory
    is_tracked = track is not None and recipe.estimator is track.estimator
    return estimated(recipe.estimator, recipe.options, observation, is_tracked, memory, started)


def _mended(job: Job, first: Complete, track: Track | None) -> tuple[Reply, object] | None:
    """The reply and the track's next memory, once the frame's faults are mended; None if it has none."""
    if (repair := repair_of(job, first)) is None:
        return None
    mixing = repair.diagnosis.mixing
    observation = repair.observation if mixing is None else whitened(repair.observation, mixing)
    try:
        estimate, memory = _estimated(job, observation, track, None)
    except RequestError:  # Its options may name delays that the moved window has left behind.
        return None
    complete = completed(estimate, observation, repair.is_outside_explained)
    return build_reply(job, complete if mixing is None else unmixed(complete, mixing, first), repair), memory


def run_frame(job: Job, track: Track | None, started: Callable[[], Estimate] | None, spared_s: float) -> Reply:
    """Mending stops `spared_s` before the deadline. The track is updated if all goes well."""
    if job.recipe.layout.is_on_subcarriers or not len(job.observation.samples):
        return _run_on_lattice(job, track, started, spared_s)
    moved = onto_lattice(job)
    return moved.moved_back(_run_on_lattice(moved.job, track, None, spared_s))


def _run_on_lattice(job: Job, track: Track | None, started: Callable[[], Estimate] | None, spared_s: float) -> Reply:
    estimate, memory = _estimated(job, job.observation, track, started)
    first, mended = completed(estimate, job.observation), None
    if (is_suspect := shows_symptom(job, first)) and not job.recipe.may_mitigate:
        first.warnings.append(TOO_LARGE_TO_CHECK)
    elif is_suspect:
        try:
            shorten_deadline(spared_s)
            mended = _mended(job, first, track)
        except OutOfTimeError:
            first.warnings.append(UNCHECKED)
    reply, memory = mended or (build_reply(job, first), memory)
    if track is not None:
        track.memory = memory
    return reply
