"""Slots with their true channels: reference signals and data, through paths that fade and turn over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from app.errors import RequestError
from app.estimators.registry import Registry
from app.models.request import SlotSettings
from app.models.simulation import SimulateSlotsRequest
from app.numerics import cost
from app.numerics.delay.synthesis import steering
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats
from app.phy.cdm_groups import default_window_s, groups_of
from app.phy.constellations import random_points
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.signals.custom import CustomSignal
from app.phy.signals.timing import SLOT_SYMBOLS
from app.pipeline.slots.prepare import SlotRecipe, slot_recipe, work_s_of
from app.receiver.ports.detection import search_range_s
from app.settings import Limits
from app.signal_model.pilots import Window
from app.simulation.channels import Channel
from app.simulation.draws import Purpose, generator, unit_gaussian
from app.simulation.scene import check_values, checked_scene, copied_fields, listed_values, parsed

_OF_TRANSMITTERS = ("max_doppler_hz", "frequency_offset_hz", "timing_offset_s", "power_db")
_MOST_SYMBOLS = 512  # The covariance in time is decomposed for each port and slot.


@dataclass(frozen=True)
class SlotPlan:
    spec: SimulateSlotsRequest
    channel: Channel
    recipe: SlotRecipe  # What /estimate/slot makes of such a request.
    senders: Floats  # [ports, 4], as `_OF_TRANSMITTERS`.
    noise_variance: Floats  # [antennas]
    shared_fields: dict[str, Any]  # Of every request.
    window_s: Window  # Within which an estimate would look for paths.


def slot_plan_of(message: object, limits: Limits, registry: Registry) -> SlotPlan:
    """Everything is checked, and nothing costly is done yet. Raises RequestError."""
    spec = parsed(SimulateSlotsRequest, message, limits)
    channel, antennas = checked_scene(spec, limits)
    symbols, width = _grid_shape(spec)
    given = {name: getattr(spec, name) for name in SlotSettings.model_fields if getattr(spec, name) is not None}
    try:
        recipe = slot_recipe((antennas, symbols, width), given, registry, limits)
    except RequestError as error:
        if error.field != "grid":
            raise
        # This request has no field `grid` to blame.
        raise RequestError("resource_blocks", f"With these resource_blocks, {error.message}", error.code) from None
    pattern, ports, paths = recipe.mapped.pattern, recipe.mapped.ports, len(channel.toa_s)
    work_s_of(recipe, pattern, limits)

    shared_fields = copied_fields(spec, SlotSettings, recipe.receiver.options)
    values = width * (symbols * (antennas + len(ports)) + antennas * len(ports) * len(recipe.symbols) + 1)
    values += (antennas + 1) * len(ports) * paths + listed_values(shared_fields)
    check_values(spec.frames * values, limits)
    claim_memory(cost.simulation_bytes(spec.frames * values, paths, width), spec.frames * values)
    port_s = cost.simulated_frame_s(antennas * symbols, paths, width, 0, False) + 1e-8 * symbols**3
    work_s = spec.frames * (len(ports) * port_s + cost.simulated_frame_s(0, 0, 0, values, False))
    work_s += channel.work_s(spec.frames * len(ports) * symbols)
    limits.check("max_work_s", work_s, None, "seconds of work, by estimate")

    noise_variance = recipe.noise_variance
    if noise_variance is None:
        noise_variance = np.full(
            antennas, 0.0 if spec.snr_db is None else channel.mean_power * 10 ** (-spec.snr_db / 10)
        )
    reach_s = min(group.reach_s for group in groups_of(pattern, ports)) if recipe.receiver.is_robust else 0.0
    window_s = recipe.receiver.window_s or search_range_s(default_window_s(pattern, ports), reach_s)
    return SlotPlan(spec, channel, recipe, _senders(spec, recipe), noise_variance, shared_fields, window_s)


def _grid_shape(spec: SimulateSlotsRequest) -> tuple[int, int]:
    """Symbols and subcarriers."""
    if not isinstance(spec.signal, CustomSignal):
        if spec.resource_blocks is None:
            raise RequestError("resource_blocks", "resource_blocks is required, to give the grid's width.")
        return SLOT_SYMBOLS[getattr(spec.signal, "cyclic_prefix", "normal")], BLOCK_SUBCARRIERS * spec.resource_blocks
    _, symbols, width = spec.signal.reference.shape
    if spec.resource_blocks is not None:
        raise RequestError("resource_blocks", "resource_blocks does not apply: signal.reference gives the grid's size.")
    if symbols > _MOST_SYMBOLS:
        message = f"signal.reference has {symbols} symbols, but at most {_MOST_SYMBOLS} can be simulated."
        raise RequestError("signal.reference", message, "limit_exceeded")
    return symbols, width


def _senders(spec: SimulateSlotsRequest, recipe: SlotRecipe) -> Floats:
    count, columns = max(recipe.transmitters) + 1, []
    for name in _OF_TRANSMITTERS:
        values = np.zeros(1) if getattr(spec, name) is None else getattr(spec, name)
        if len(values) not in (1, count):
            message = f"{name} has {len(values)} values, but should have 1, or 1 each for {count} transmitters."
            raise RequestError(name, message)
        columns.append(np.broadcast_to(values, count))
    if (columns[0] < 0).any():
        raise RequestError("max_doppler_hz", f"max_doppler_hz holds {columns[0].min():g}, but cannot be negative.")
    return np.column_stack(columns)[list(recipe.transmitters)]


def _sent(plan: SlotPlan, index: int) -> tuple[Complexes, Complexes]:
    """[ports, symbols, subcarriers] the data, NaN where there is none; and all that the ports send."""
    reference, ports = plan.recipe.mapped.reference, len(plan.senders)
    rng = generator(plan.spec.seed, index, Purpose.DATA)
    data = random_points(rng, plan.spec.modulation or "qpsk", ports, *reference.is_data.shape)
    sent = data * reference.is_data
    if reference.is_spread:
        sent[..., reference.is_allocated] = fft.fft(sent[..., reference.is_allocated], norm="ortho")
    sent[:, reference.pilot_symbols] += reference.values[:ports]
    return np.where(reference.is_data, data, complex(np.nan, np.nan)), sent


def simulated_slot(plan: SlotPlan, index: int) -> dict[str, Any]:
    """Each port fades on its own. The channel holds still within a symbol, so subcarriers do not interfere."""
    spec, recipe, reference = plan.spec, plan.recipe, plan.recipe.mapped.reference
    delays_s = plan.channel.toa_s + (0 if spec.drift_s_per_frame is None else index * spec.drift_s_per_frame)
    order, rng = np.argsort(delays_s, kind="stable"), generator(spec.seed, index, Purpose.FADING)
    (data, sent), grid = _sent(plan, index), np.zeros(recipe.shape, complex)
    toa_s, amplitudes, responses = delays_s[order] + plan.senders[:, 2:3], [], []
    for port, (doppler_hz, offset_hz, _, power_db) in enumerate(plan.senders):
        gains = plan.channel.over_time(rng, len(grid), doppler_hz * reference.times_s)[..., order]
        gains *= 10 ** (power_db / 20) * np.exp(2j * np.pi * offset_hz * reference.times_s)[:, None]
        response = gains @ steering(reference.subcarriers * reference.spacing_hz, toa_s[port]).T
        grid += response * sent[port]
        amplitudes.append(gains[:, reference.pilot_symbols[reference.values[port].any(axis=1).argmax()]])
        responses.append(response[:, recipe.symbols])
    if spec.calibration is not None:
        grid *= np.nan_to_num(spec.calibration)[:, None]
    noise = unit_gaussian(generator(spec.seed, index, Purpose.NOISE), *grid.shape)
    truth = {
        "toa_s": toa_s,
        "amplitudes": np.stack(amplitudes, axis=1),
        "symbols": recipe.symbols,
        "subcarriers": reference.subcarriers,
        "frequency_response": np.stack(responses, axis=1),
        "noise_variance": plan.noise_variance,
        "frequency_offset_hz": plan.senders[:, 1].copy(),
        "max_doppler_hz": plan.senders[:, 0].copy(),
        "data": data,
        **plan.channel.directions(np.broadcast_to(order, toa_s.shape)),
    }
    grid += np.sqrt(plan.noise_variance)[:, None, None] * noise
    return {"request": {"id": index, **plan.shared_fields, "grid": grid}, "truth": truth}
