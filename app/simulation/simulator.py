"""Seeded frames, ready for /estimate, with their true channels. HTTP and the command line both come through here."""

from functools import cache
from typing import Any

import numpy as np

from app.estimators.registry import Registry, load_registry
from app.notices import Notice
from app.numerics.types import Floats, Integers
from app.settings import Limits
from app.simulation.draws import Purpose, generator, unit_gaussian
from app.simulation.link import Paths, received, through_radio
from app.simulation.plan import Plan, plan_of
from app.simulation.slots import simulated_slot, slot_plan_of
from app.wire.model import is_left_out

_ROUNDING = 1e-9  # Of the window's width: a path placed on its edge is inside.
_installed = cache(load_registry)


def simulate(message: object, limits: Limits, registry: Registry | None = None) -> dict[str, Any]:
    """The reply to one decoded request, with NumPy arrays in it. Raises RequestError.

    The frames share what does not change between them, such as the layout, so copy before writing to it.
    """
    registry = registry or _installed()
    if isinstance(message, dict) and not is_left_out(message.get("signal")):
        slots = slot_plan_of(message, limits, registry)
        frames = [simulated_slot(slots, index) for index in range(slots.spec.frames)]
        request_id, window_s = slots.spec.id, slots.window_s
    else:
        plan = plan_of(message, limits, registry)
        frames = [_frame(plan, index) for index in range(plan.spec.frames)]
        request_id, window_s = plan.spec.id, plan.job.observation.window_s
    notices = _window_notices(np.array([frame["truth"]["toa_s"] for frame in frames]), window_s)
    return {"id": request_id, "frames": frames, "warnings": [notice.as_entry() for notice in notices]}


def _paths(plan: Plan, index: int) -> tuple[Paths, Integers]:
    """tₚₖ = tₖ + index driftₖ + Eₚₖ, with each E uniform in ±jitter; and the order that sorts each antenna's."""
    spec = plan.spec
    amplitudes = plan.channel.amplitudes(generator(spec.seed, index, Purpose.FADING), plan.antennas)
    toa_s = plan.channel.toa_s[None]
    if spec.drift_s_per_frame is not None:
        toa_s = toa_s + index * spec.drift_s_per_frame
    if spec.jitter_s:
        toa_s = toa_s + spec.jitter_s * generator(spec.seed, index, Purpose.JITTER).uniform(-1, 1, amplitudes.shape)
    order = np.argsort(toa_s, kind="stable")
    return Paths(np.take_along_axis(toa_s, order, 1), np.take_along_axis(amplitudes, order, 1)), order


def _frame(plan: Plan, index: int) -> dict[str, Any]:
    spec, (paths, order) = plan.spec, _paths(plan, index)
    clean = received(spec.layout, plan.comb, plan.reference, paths, generator(spec.seed, index, Purpose.DATA))
    if spec.calibration is not None:
        clean = through_radio(spec.layout, plan.comb, spec.calibration, clean)
    noise = unit_gaussian(generator(spec.seed, index, Purpose.NOISE), *clean.shape)
    pilots = np.ascontiguousarray(clean + np.sqrt(plan.noise_variance)[:, None] * noise)
    outputs_hz = spec.layout.offsets_hz(plan.job.recipe.receiver.subcarriers, plan.comb.spacing_hz)
    truth = {
        "toa_s": np.broadcast_to(paths.toa_s, paths.amplitudes.shape).copy(),
        "amplitudes": paths.amplitudes,
        "subcarriers": plan.job.recipe.output_indices,
        "frequency_response": paths.response(outputs_hz),
        "noise_variance": plan.noise_variance,
        **plan.channel.directions(np.broadcast_to(order, paths.amplitudes.shape)),
    }
    return {"request": {"id": index, **plan.shared_fields, "pilots": pilots}, "truth": truth}


def _window_notices(toa_s: Floats, window_s: tuple[float, float]) -> list[Notice]:
    """For [frames, antennas or ports, paths] true delays."""
    earliest_s, latest_s = window_s
    slack_s = _ROUNDING * (latest_s - earliest_s)
    is_outside = ((toa_s < earliest_s - slack_s) | (toa_s > latest_s + slack_s)).any(axis=(1, 2))
    if not is_outside.any():
        return []
    message = (
        f"True delays run from {toa_s.min():.4g} to {toa_s.max():.4g} s, and leave the requests' window of "
        f"[{earliest_s:.4g}, {latest_s:.4g}] s, first in frame {is_outside.argmax()}. They may be missed or aliased."
    )
    return [Notice("delay_outside_window", message)]
