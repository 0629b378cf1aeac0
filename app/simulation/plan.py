"""From a request for frames to a plan: everything is checked, and nothing costly is done yet."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import RequestError
from app.estimators.registry import Registry
from app.models.request import Defaults, FrameSettings, Output
from app.models.simulation import SimulateRequest
from app.numerics import cost
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats
from app.phy.layouts.base import Comb
from app.phy.layouts.geometry import Geometry, geometry_of
from app.pipeline import Pipeline, Series
from app.pipeline.frames.prepare import Job, output_subcarriers
from app.settings import Limits
from app.simulation.channels import Channel
from app.simulation.link import sent_count
from app.simulation.scene import check_values, checked_scene, copied_fields, listed_values, parsed


@dataclass(frozen=True)
class Plan:
    spec: SimulateRequest
    channel: Channel
    antennas: int
    comb: Comb
    reference: Complexes  # [pilots]
    noise_variance: Floats  # [antennas]
    shared_fields: dict[str, Any]  # Of every request.
    job: Job  # What /estimate makes of such a request: its window and its output subcarriers.


def plan_of(message: object, limits: Limits, registry: Registry) -> Plan:
    """Raises RequestError."""
    spec = parsed(SimulateRequest, message, limits)
    channel, antennas = checked_scene(spec, limits)
    paths, count = len(channel.toa_s), _pilot_count(spec)
    geometry = _geometry(spec, count, limits)
    outputs = len(output_subcarriers(spec.output or Output(), spec.layout, geometry, antennas, limits))
    values = antennas * (count + 3 * paths + outputs + 1) + outputs
    check_values(spec.frames * values, limits)
    claim_memory(cost.simulation_bytes(spec.frames * values, paths, count + outputs), spec.frames * values)

    # The pipeline judges a stand-in frame, so that no request is handed out which /estimate would refuse.
    defaults = Defaults.model_construct(**{name: getattr(spec, name) for name in FrameSettings.model_fields})
    job = Pipeline(registry, limits).prepare_frame({"pilots": np.ones((antennas, count), complex)}, Series(defaults))
    shared_fields = copied_fields(spec, FrameSettings, job.recipe.receiver.options)
    values += listed_values(shared_fields)
    check_values(spec.frames * values, limits)

    sent = sent_count(spec.layout, count)
    limits.check("max_output_values", antennas * sent, "layout", "values in a frame (antennas x chips)")
    claim_memory(
        cost.simulation_bytes(spec.frames * values + antennas * sent, paths, sent + outputs), spec.frames * values
    )
    frame_s = cost.simulated_frame_s(antennas, paths, sent + outputs, values, spec.jitter_s > 0)
    if spec.layout.is_transformed:
        frame_s += cost.simulated_transforms_s(antennas, sent)
    work_s = spec.frames * frame_s + channel.work_s(spec.frames)
    limits.check("max_work_s", work_s, None, "seconds of work, by estimate")

    reference = spec.layout.default_reference(count) if spec.reference is None else spec.reference
    noise_variance = job.recipe.noise_variance
    if noise_variance is None:
        pilot_power = channel.mean_power * np.mean(abs(reference) ** 2)
        noise_variance = np.full(antennas, 0.0 if spec.snr_db is None else pilot_power * 10 ** (-spec.snr_db / 10))
    return Plan(spec, channel, antennas, spec.layout.comb(count), reference, noise_variance, shared_fields, job)


def _pilot_count(spec: SimulateRequest) -> int:
    fixed = spec.layout.pilot_count
    if spec.pilot_count and fixed not in (None, spec.pilot_count):
        raise RequestError("pilot_count", f"pilot_count is {spec.pilot_count}, but this layout has {fixed} pilots.")
    if not (count := fixed or spec.pilot_count or (0 if spec.reference is None else len(spec.reference))):
        raise RequestError("pilot_count", "pilot_count is required, because this layout does not fix the number.")
    if spec.reference is not None and len(spec.reference) != count:
        raise RequestError("reference", f"reference has {len(spec.reference)} symbols, but there are {count} pilots.")
    return count


def _geometry(spec: SimulateRequest, count: int, limits: Limits) -> Geometry:
    try:
        return geometry_of(spec.layout, count, spec.delay_window_s, limits)
    except RequestError as error:
        if error.field != "pilots":
            raise
        # This request has no field `pilots` to blame.
        field = "pilot_count" if spec.pilot_count else "layout" if spec.layout.pilot_count else "reference"
        raise RequestError(field, error.message.replace("pilots has", f"{field} gives", 1), error.code) from None
