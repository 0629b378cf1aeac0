"""Slots with their true channels: reference signals and data, through paths that fade and turn over time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from app.errors import RequestError
from app.estimators.registry import Registry
from app.models.request import SlotSettings
from app.models.simulation import SimulateSlotsRequest
from app.numerics import cost
from app.numerics.delay.synthesis import steering
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats
from app.phy.cdm_groups import default_window_s, groups_of
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.signals.custom import CustomSignal
from app.phy.signals.timing import SLOT_SYMBOLS
from app.pipeline.slots.prepare import SlotRecipe, slot_recipe, work_s_of
from app.receiver.ports.detection import search_range_s
from app.settings import Limits
from app.signal_model.pilots import Window
from app.simulation.channels import Channel
from app.simulation.draws import Purpose, generator, unit_gaussian
from app.simulation.neighbours import NeighbourPlan, block_count, fading_port_s, interference, neighbour_plans
from app.simulation.scene import check_values, checked_scene, copied_fields, listed_values, parsed
from app.simulation.transmission import Precoders, data_and_sent, phase_walks_rad

_OF_TRANSMITTERS = ("max_doppler_hz", "frequency_offset_hz", "timing_offset_s", "power_db", "phase_noise_rad")
_NOT_NEGATIVE = ("max_doppler_hz", "phase_noise_rad")
_PART_S, _MIXING_S = 1e-4, 2e-8  # For each precoder; and for each value that it mixes, times the ports.
_MOST_SYMBOLS = 512  # The covariance in time is decomposed for each port and slot.


@dataclass(frozen=True)
class SlotPlan:
    spec: SimulateSlotsRequest
    channel: Channel
    recipe: SlotRecipe  # What /estimate/slot makes of such a request.
    senders: Floats  # [ports, 5], as `_OF_TRANSMITTERS`.
    noise_variance: Floats  # [antennas]
    shared_fields: dict[str, Any]  # Of every request.
    window_s: Window  # Within which an estimate would look for paths.
    neighbours: list[NeighbourPlan]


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
    pattern, ports = recipe.mapped.pattern, recipe.mapped.ports
    work_s_of(recipe, pattern, limits)

    shared_fields = copied_fields(spec, SlotSettings, recipe.receiver.options)
    neighbours = neighbour_plans(spec, channel.mean_power, recipe.shape, limits)
    _check_cost(spec, channel, recipe, neighbours, listed_values(shared_fields), limits)

    noise_variance = recipe.noise_variance
    if noise_variance is None:
        noise_variance = np.full(
            antennas, 0.0 if spec.snr_db is None else channel.mean_power * 10 ** (-spec.snr_db / 10)
        )
    reach_s = min(group.reach_s for group in groups_of(pattern, ports)) if recipe.receiver.is_robust else 0.0
    window_s = recipe.receiver.window_s or search_range_s(default_window_s(pattern, ports), reach_s)
    return SlotPlan(spec, channel, recipe, _senders(spec, recipe), noise_variance, shared_fields, window_s, neighbours)


def _check_cost(
    spec: SimulateSlotsRequest,
    channel: Channel,
    recipe: SlotRecipe,
    neighbours: list[NeighbourPlan],
    shared_values: int,
    limits: Limits,
) -> None:
    antennas, symbols, width = recipe.shape
    ports, paths, parts = len(recipe.transmitters), len(channel.toa_s), recipe.mapped.reference.parts
    values = width * (symbols * (antennas + ports) + antennas * ports * len(recipe.symbols) + 1)
    values += (antennas + 1) * ports * paths + shared_values
    values += (spec.phase_noise_rad is not None) * ports * symbols + bool(neighbours) * block_count(width) * antennas**2
    check_values(spec.frames * values, limits)
    # One neighbour is drawn at a time.
    scratch = max(((antennas + each.ports) * symbols * width for each in neighbours), default=0)
    most_paths = max([paths, *(len(each.channel.toa_s) for each in neighbours)])
    claim_memory(cost.simulation_bytes(spec.frames * values + scratch, most_paths, width), spec.frames * values)
    slot_s = ports * fading_port_s(recipe.shape, channel) + cost.simulated_frame_s(0, 0, 0, values, False)
    if parts is not None:
        mixed_values = ports * width * (symbols + antennas * len(recipe.symbols))
        slot_s += _PART_S * (int(parts.max()) + 1) + _MIXING_S * ports * mixed_values
    work_s = spec.frames * slot_s + channel.work_s(spec.frames * ports * symbols)
    work_s += sum(each.work_s(recipe.shape, spec.frames) for each in neighbours)
    limits.check("max_work_s", work_s, None, "seconds of work, by estimate")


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
        if name in _NOT_NEGATIVE and values.min() < 0:
            raise RequestError(name, f"{name} holds {values.min():g}, but cannot be negative.")
        columns.append(np.broadcast_to(values, count))
    return np.column_stack(columns)[list(recipe.transmitters)]


def simulated_slot(plan: SlotPlan, index: int) -> dict[str, Any]:
    """Each port fades on its own. The channel holds still within a symbol, so subcarriers do not interfere."""
    spec = plan.spec
    grid, truth = _own_cell(plan, index)
    radio = np.ones((1, 1), complex) if spec.calibration is None else np.nan_to_num(spec.calibration)
    grid *= radio[:, None]
    truth["noise_covariance"] = None
    if plan.neighbours:
        received, covariance = interference(
            plan.neighbours, plan.recipe.mapped.reference, plan.recipe.shape, radio, spec.seed, index
        )
        grid += received
        truth["noise_covariance"] = covariance + np.diag(plan.noise_variance)
    noise = unit_gaussian(generator(spec.seed, index, Purpose.NOISE), *grid.shape)
    grid += np.sqrt(plan.noise_variance)[:, None, None] * noise
    return {"request": {"id": index, **plan.shared_fields, "grid": grid}, "truth": truth}


def _own_cell(plan: SlotPlan, index: int) -> tuple[Complexes, dict[str, Any]]:
    """The grid before the radio and the noise, and its truth."""
    spec, recipe, reference = plan.spec, plan.recipe, plan.recipe.mapped.reference
    draws, transmitters = partial(generator, spec.seed, index), np.array(recipe.transmitters)
    delays_s = plan.channel.toa_s + (0 if spec.drift_s_per_frame is None else index * spec.drift_s_per_frame)
    order, rng, grid = np.argsort(delays_s, kind="stable"), draws(Purpose.FADING), np.zeros(recipe.shape, complex)
    data, sent = data_and_sent(draws(Purpose.DATA), reference, len(transmitters), spec.modulation)
    phases_rad = phase_walks_rad(draws(Purpose.PHASE_NOISE), transmitters, plan.senders[:, 4], len(reference.times_s))
    precoders = None
    if reference.parts is not None:
        precoders = Precoders.drawn(draws(Purpose.PRECODERS), reference.parts, transmitters)
        sent = precoders.fed(sent)
    toa_s = delays_s[order] + plan.senders[:, 2:3]
    of_ports: list[Complexes] = []
    responses: list[Complexes] = []
    for port, (doppler_hz, offset_hz, _, power_db, _) in enumerate(plan.senders):
        gains = plan.channel.over_time(rng, len(grid), doppler_hz * reference.times_s)[..., order]
        turns = np.exp(2j * np.pi * offset_hz * reference.times_s + 1j * phases_rad[port])
        gains *= 10 ** (power_db / 20) * turns[:, None]
        response = gains @ steering(reference.subcarriers * reference.spacing_hz, toa_s[port]).T
        grid += response * sent[port]
        of_ports.append(gains[:, reference.pilot_symbols[reference.values[port].any(axis=1).argmax()]])
        responses.append(response[:, recipe.symbols])
    amplitudes, of_symbols = np.stack(of_ports, axis=1), np.stack(responses, axis=1)
    if precoders is not None:
        amplitudes, of_symbols = precoders.amplitudes(amplitudes), precoders.responses(of_symbols, recipe.symbols)
    return grid, {
        "toa_s": toa_s,
        "amplitudes": amplitudes,
        "symbols": recipe.symbols,
        "subcarriers": reference.subcarriers,
        "frequency_response": of_symbols,
        "noise_variance": plan.noise_variance,
        "frequency_offset_hz": plan.senders[:, 1].copy(),
        "max_doppler_hz": plan.senders[:, 0].copy(),
        "data": data,
        "common_phase_rad": None if spec.phase_noise_rad is None else phases_rad[:, recipe.symbols],
        **plan.channel.directions(np.broadcast_to(order, toa_s.shape)),
    }
