"""From a request for frames to a plan: everything is checked, and nothing costly is done yet."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

from app.errors import RequestError
from app.estimators.registry import load_registry
from app.layouts.base import Comb
from app.layouts.geometry import Geometry, geometry_of
from app.models.request import FrameSettings, Output
from app.models.simulation import SimulateRequest
from app.numerics import cost
from app.numerics.types import Complexes, Floats
from app.pipeline import Pipeline, Series
from app.pipeline.prepare import Job, output_subcarriers
from app.settings import Limits
from app.simulation.channels import Channel, channel_of
from app.simulation.link import sent_count

_COPIED = tuple(name for name in FrameSettings.model_fields if name != "noise_variance")

_registry = cache(load_registry)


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


def plan_of(message: object, limits: Limits) -> Plan:
    """Raises RequestError."""
    spec = _parsed(message, limits)
    channel = channel_of(spec.channel)
    paths, antennas, count = len(channel.toa_s), _antennas(spec, channel), _pilot_count(spec)
    limits.check("max_batch_frames", spec.frames, "frames", "frames")
    limits.check("max_paths", paths, "channel", "paths")
    limits.check("max_antennas", antennas, "antennas" if spec.antennas else "channel", "antennas")
    if spec.drift_s_per_frame is not None and (drifts := len(spec.drift_s_per_frame)) not in (1, paths):
        field = "drift_s_per_frame"
        raise RequestError(field, f"{field} has {drifts} values, but should have 1, or 1 each for {paths} paths.")
    geometry = _geometry(spec, count, limits)
    outputs = len(output_subcarriers(spec.output or Output(), spec.layout, geometry, antennas, limits))
    values = antennas * (count + 2 * paths + outputs + 1) + outputs
    _check_values(spec.frames * values, limits)

    # The pipeline judges a stand-in frame, so that no request is handed out which /estimate would refuse.
    job = Pipeline(_registry(), limits).prepare_frame({"pilots": np.ones((antennas, count), complex)}, Series(spec))
    given = {name: getattr(spec, name) for name in _COPIED if getattr(spec, name) is not None}
    shared_fields = {name: _plain(job.recipe.options if name == "options" else value) for name, value in given.items()}
    values += _listed_values(shared_fields)
    _check_values(spec.frames * values, limits)

    sent = sent_count(spec.layout, count)
    limits.check("max_output_values", antennas * sent, "layout", "values in a frame (antennas x chips)")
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


def _parsed(message: object, limits: Limits) -> SimulateRequest:
    """Scatterers are counted first, because checking a million of them is work in itself."""
    channel = message.get("channel") if isinstance(message, dict) else None
    if isinstance(channel, dict) and isinstance(scatterers := channel.get("scatterers"), list):
        limits.check("max_paths", len(scatterers), "channel.scatterers", "paths")
    return SimulateRequest.parse(message)


def _antennas(spec: SimulateRequest, channel: Channel) -> int:
    if spec.antennas and channel.antennas not in (None, spec.antennas):
        raise RequestError("antennas", f"antennas is {spec.antennas}, but the channel describes {channel.antennas}.")
    return spec.antennas or channel.antennas or 1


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


def _check_values(values: int, limits: Limits) -> None:
    limits.check("max_output_values", values, "frames", "output values (requests and truths of all frames)")


def _plain(value: object) -> Any:
    """A checked field as plain data. What the user sent may hold bytes, which only msgpack could carry back."""
    if isinstance(value, BaseModel):
        given = ((name, field) for name, field in type(value).model_fields.items() if name in value.model_fields_set)
        return {field.alias or name: _plain(getattr(value, name)) for name, field in given}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _listed_values(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_listed_values, value.values()))
    if isinstance(value, list):
        return len(value) + sum(map(_listed_values, value))
    return value.size if isinstance(value, np.ndarray) else 0
