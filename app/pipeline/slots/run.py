"""Running a slot."""

from contextlib import suppress

import numpy as np

from app.errors import RequestError
from app.notices import Notice
from app.numerics.angles.looks import Looks
from app.numerics.kernels.deadline import OutOfTimeError, check_deadline, shorten_deadline
from app.numerics.types import Complexes, Floats
from app.phy.cdm_groups import default_window_s
from app.pipeline import fault_notices
from app.pipeline.report import Reply
from app.pipeline.slots import notices
from app.pipeline.slots.fitting import SlotFit, SlotMemory, fit_slot
from app.pipeline.slots.mending import Repair, mended, shows_symptom, unmixed
from app.pipeline.slots.placing import Placement, place
from app.pipeline.slots.prepare import SlotJob, pilots_of
from app.pipeline.slots.report import slot_reply
from app.receiver.ports.detection import survey
from app.receiver.ports.separation import Separation
from app.receiver.reception import Reception, reception_of

_UNDERSTATED = 1.5
_SEARCHED_ANTENNAS = 4
_SURE_STRENGTH = 1.5  # Of a sighting, when some tens of signals are tried.


def run_slot(job: SlotJob, memory: SlotMemory | None, spared_s: float) -> tuple[Reply, SlotMemory | None]:
    """The reply, and what a tracked stream should remember. Looking for faults leaves `spared_s` of the deadline."""
    if not job.is_live.any():
        return slot_reply(job, None, Repair(), []), memory
    recipe, (values, weights) = job.recipe, _descrambled(job)
    given = (
        None if recipe.noise_variance is None else np.minimum(recipe.noise_variance / job.scale**2, 1e30)[job.is_live]
    )

    def fitted(reception: Reception, noise_variance: Floats | None) -> SlotFit:
        return fit_slot(recipe, place(recipe, reception), noise_variance, memory)

    fit, repair = fitted(reception_of(job.covers, values, weights), given), Repair()
    first = fit
    if (is_suspect := recipe.is_robust and shows_symptom(job, fit)) and not recipe.may_mitigate:
        repair = Repair(notices=(fault_notices.TOO_LARGE_TO_CHECK,))
    elif is_suspect:
        try:
            shorten_deadline(spared_s)
            with suppress(RequestError):  # Too few pilots may be left, or the options may name another window.
                if mend := mended(job, fit, values, weights):
                    fit, repair = fitted(mend[0], given if np.allclose(mend[1].loudness, 1) else None), mend[1]
                if whitened := unmixed(fit):
                    fit, repair = fitted(whitened[0], None), repair._replace(mixing=whitened[1])
        except OutOfTimeError:
            repair = repair._replace(notices=(*repair.notices, fault_notices.UNCHECKED))
    # Under a wrong reference, remedies find much to mend, and leave noise with bumps in it.
    if first.placement.is_empty and not _is_clear(fit):
        fit, repair = first, Repair()
    if (looks := _looks(job, repair)) is not None and not fit.placement.is_empty:
        fit = fit.along(looks)
    placement = fit.placement._replace(is_foreign=first.placement.is_foreign | fit.placement.is_foreign)
    found = _presence(job, placement) + _on_given_noise(given, first.placement.separation, repair)
    return slot_reply(job, fit, repair, found), memory if placement.is_empty else fit.memory


def _looks(job: SlotJob, repair: Repair) -> Looks | None:
    if job.recipe.beams is None:
        return None
    looks = Looks.of(job.recipe.beams, job.is_live, job.calibration.gains if job.calibration else None)
    return looks if repair.mixing is None else looks.mixed(repair.mixing.whitening)


def _is_clear(fit: SlotFit) -> bool:
    """Whether some port's channel is louder than the noise."""
    return any((each.powers > fit.noise_variance[:, None]).any() for each in fit.fitted)


def _descrambled(job: SlotJob) -> tuple[Complexes, Floats | None]:
    """[antennas, elements] values with the calibration's shape divided out, and their weights if those differ."""
    values = job.received * job.recipe.pilots.descrambling
    if job.calibration is None:
        return values, None
    shapes = np.tile(np.where(job.calibration.shapes == 0, 1, job.calibration.shapes), len(job.covers.times_s))
    return values / shapes, abs(shapes) ** 2


def _presence(job: SlotJob, placement: Placement) -> list[Notice]:
    """On the ports and the symbols that are not as the signal says."""
    reference, asked = job.recipe.pilots.reference, job.recipe.pilots.ports
    if placement.is_empty:
        return [notices.reference_mismatch(job.recipe.signal.likely_fields, _near_miss(job))]
    found = [notices.FEW_PILOTS] * placement.is_crowded
    if placement.is_foreign.any():
        found.append(notices.foreign_symbols(reference.pilot_symbols[placement.is_foreign]))
    if placement.silent:
        found.append(notices.silent_port([reference.ports[port] for port in placement.silent]))
    if others := [reference.ports[port] for port in placement.transmitters if port not in asked]:
        found.append(notices.other_port(others))
    return found


def _on_given_noise(given: Floats | None, separation: Separation, repair: Repair) -> list[Notice]:
    """A variance that is too low would be met with false paths, and leave no other sign."""
    if given is None or repair.notices or not given.all():
        return []
    ratio = float(np.max(separation.noise_variance / given))
    return [notices.noise_understated(ratio)] * bool(ratio > _UNDERSTATED * np.exp(4 / np.sqrt(separation.dof + 0.1)))


def _near_miss(job: SlotJob) -> str | None:
    """How a signal that the grid does hold differs from the request's."""
    grid = np.nan_to_num(job.grid[job.is_live][:_SEARCHED_ANTENNAS], posinf=0, neginf=0)
    with suppress(OutOfTimeError):
        for difference, signal in job.recipe.signal.near_misses():
            check_deadline()
            with suppress(RequestError), np.errstate(all="ignore"):
                reference, ports, covers, descrambling, _ = pilots_of(signal, job.recipe.shape)
                values = grid[:, reference.pilot_symbols].reshape(len(grid), -1) * (descrambling / job.scale)
                seen = survey(covers, ports, values, job.recipe.window_s or default_window_s(covers, ports))
                if not seen.is_foreign.any() and any(
                    each.strength > _SURE_STRENGTH for each in seen.sightings.values()
                ):
                    return difference
    return None
