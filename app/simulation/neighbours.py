"""Other cells' transmitters: what they add to a slot, and the covariance that they give its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.errors import RequestError
from app.models.simulation import Neighbour, SimulateSlotsRequest
from app.numerics import cost
from app.numerics.delay.synthesis import steering
from app.numerics.types import Booleans, Complexes, Floats
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.signals.base import Reference, Signal
from app.phy.signals.dmrs import DmrsSignal
from app.settings import Limits
from app.simulation.channels import Channel, channel_of, on_array
from app.simulation.draws import Purpose, generator
from app.simulation.transmission import NOTHING, data_and_sent

# A neighbour keeps step with the cell, and so has its DMRS in the same places.
_SHARED_FIELDS = (
    *("type", "subcarrier_spacing_hz", "slot", "cyclic_prefix", "start_resource_block"),
    *("dmrs_symbols", "config_type", "dmrs_length", "cdm_groups_without_data"),
)
_IDENTITIES = 2**16
_PRODUCT_S = 1e-8  # Of two antennas' values on one element, summed into a covariance.


@dataclass(frozen=True)
class NeighbourPlan:
    spec: Neighbour
    channel: Channel
    gain: float  # On the channel's amplitudes.
    dmrs: DmrsSignal | None  # Without one, it sends data on every element.

    @property
    def ports(self) -> int:
        return 1 if self.dmrs is None else len(self.dmrs.ports)

    def work_s(self, shape: tuple[int, int, int], slots: int) -> float:
        antennas, symbols, width = shape
        port_s = fading_port_s(shape, self.channel) + _PRODUCT_S * antennas**2 * symbols * width
        return slots * self.ports * port_s + self.channel.work_s(slots * self.ports * symbols)


def fading_port_s(shape: tuple[int, int, int], channel: Channel) -> float:
    """The work of one port's response over a slot."""
    antennas, symbols, width = shape
    return cost.simulated_frame_s(antennas * symbols, len(channel.toa_s), width, 0, False) + 1e-8 * symbols**3


def block_count(width: int) -> int:
    return -(-width // BLOCK_SUBCARRIERS)


def neighbour_plans(
    spec: SimulateSlotsRequest, mean_power: float, shape: tuple[int, int, int], limits: Limits
) -> list[NeighbourPlan]:
    """`mean_power` is that of the cell's own channel. Raises RequestError."""
    plans = []
    for index, neighbour in enumerate(spec.neighbours or ()):
        try:
            channel = _channel(spec, neighbour, index, shape[0], limits)
            _check_blocks(neighbour, block_count(shape[2]))
            dmrs = _dmrs(spec.signal, neighbour, index)
        except RequestError as error:
            message = f"In neighbours.{index}, {error.message}"
            raise RequestError(f"neighbours.{index}.{error.field}", message, error.code) from None
        gain = 10 ** (neighbour.power_db / 20) * np.sqrt(mean_power / channel.mean_power)
        plans.append(NeighbourPlan(neighbour, channel, gain, dmrs))
    return plans


def _channel(spec: SimulateSlotsRequest, neighbour: Neighbour, index: int, antennas: int, limits: Limits) -> Channel:
    scene = spec.model_copy(update={"channel": neighbour.channel or spec.channel})
    channel = on_array(channel_of(scene.channel), scene, stream=1 + index)
    limits.check("max_paths", len(channel.toa_s), "channel", "paths")
    if channel.antennas not in (None, antennas):
        raise RequestError("channel", f"channel describes {channel.antennas} antennas, but there are {antennas}.")
    return channel


def _check_blocks(neighbour: Neighbour, count: int) -> None:
    for block in neighbour.blocks or ():
        if not 0 <= block < count:
            raise RequestError("blocks", f"blocks holds {block}, but the grid's blocks are 0 to {count - 1}.")


def _dmrs(own: Signal, neighbour: Neighbour, index: int) -> DmrsSignal | None:
    given = neighbour.model_dump(include={"scrambling_id", "ports"}, exclude_none=True)
    if not isinstance(own, DmrsSignal):
        for name in given:
            raise RequestError(name, f"{name} does not apply: beside {own.type}, a neighbour sends data and no DMRS.")
        return None
    usual = {"scrambling_id": (own.scrambling_id + 1 + index) % _IDENTITIES, "ports": own.ports[:1]}
    return own.parse({name: getattr(own, name) for name in _SHARED_FIELDS} | usual | given)


def interference(
    plans: Sequence[NeighbourPlan], own: Reference, shape: tuple[int, int, int], radio: Complexes, seed: int, slot: int
) -> tuple[Complexes, Complexes]:
    """What they add to the grid; and its [blocks, antennas, antennas] covariance, NaN where the cell has no data.

    That is Σ h hᴴ |x|² over their ports, given the channels, as a mean over a block's data. `radio` is the receiver's
    own response, [antennas, subcarriers] or what broadcasts to that.
    """
    antennas, _, width = shape
    received, sums = np.zeros(shape, complex), np.zeros((block_count(width), antennas, antennas), complex)
    for index, plan in enumerate(plans):
        spec, rng = plan.spec, generator(seed, slot, Purpose.NEIGHBOURS, index)
        sent, powers = _sent(plan, own, shape, generator(seed, slot, Purpose.NEIGHBOURS_DATA, index))
        vectors = steering(own.subcarriers * own.spacing_hz, plan.channel.toa_s + spec.timing_offset_s).T
        turns = plan.gain * np.exp(2j * np.pi * spec.frequency_offset_hz * own.times_s)[:, None]
        for port in range(plan.ports):
            response = (plan.channel.over_time(rng, antennas, spec.max_doppler_hz * own.times_s) * turns) @ vectors
            response *= radio[:, None]
            received += response * sent[port]
            on_data = _by_block(response * np.sqrt(powers[port] * own.is_data))
            sums += on_data @ on_data.conj().mT
    counts = _by_block(own.is_data[None]).sum(axis=2, keepdims=True)
    return received, np.where(counts > 0, sums / np.maximum(counts, 1), NOTHING)


def _sent(
    plan: NeighbourPlan, own: Reference, shape: tuple[int, int, int], rng: np.random.Generator
) -> tuple[Complexes, Floats]:
    """[ports, symbols, subcarriers] what it sends, and the mean power of that."""
    reference = _all_data(own) if plan.dmrs is None else plan.dmrs.reference_for(shape)
    _, sent = data_and_sent(rng, reference, plan.ports, plan.spec.modulation)
    is_active = _is_active(plan.spec, own)
    return sent * is_active, np.where(reference.is_data, 1, abs(sent) ** 2) * is_active


def _all_data(own: Reference) -> Reference:
    everywhere = np.ones_like(own.is_data)
    return replace(own, values=0 * own.values[:1], is_data=everywhere, is_spread=False, parts=None, tracking=None)


def _is_active(spec: Neighbour, own: Reference) -> Booleans:
    is_active = np.ones_like(own.is_data)
    if spec.blocks is not None:
        is_active &= np.isin(np.arange(len(own.subcarriers)) // BLOCK_SUBCARRIERS, spec.blocks)
    if spec.data_symbols_only:
        is_active[own.pilot_symbols] = False
    return is_active


def _by_block(values: Complexes | Booleans) -> Complexes:
    """From [rows, symbols, subcarriers] to [blocks, rows, a block's elements], with zeros to fill the last."""
    rows, symbols, width = values.shape
    whole = np.pad(values, [(0, 0), (0, 0), (0, -width % BLOCK_SUBCARRIERS)])
    blocks = whole.reshape(rows, symbols, -1, BLOCK_SUBCARRIERS).transpose(2, 0, 1, 3)
    return np.asarray(blocks.reshape(-1, rows, symbols * BLOCK_SUBCARRIERS))
