"""From a request with a grid to a job: everything is checked, and nothing costly is done yet."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.estimators.registry import SLOT_DEFAULT, Registry
from app.models.request import Defaults, Slot, SlotOutput
from app.numerics import cost
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats, Integers
from app.phy.cdm_groups import default_window_s, groups_of
from app.phy.constellations import Modulation
from app.phy.layouts.calibration import Calibration, checked_calibration
from app.phy.layouts.geometry import checked_window_s
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.reduction import Reduction
from app.phy.signals.base import Signal
from app.phy.signals.mapping import MappedSignal, map_signal
from app.phy.signals.reduction import reduce_slot
from app.pipeline.checks import (
    check_calibration_width,
    check_order,
    check_precision,
    choose_estimator,
    per_antenna,
    receiver_for,
)
from app.pipeline.defaults import with_defaults
from app.pipeline.slots.given import checked_candidate, checked_data
from app.receiver.ports.families import families_of
from app.receiver.settings import Receiver
from app.settings import Limits
from app.signal_model.pilots import PilotPattern
from chanest.arrays import declared_shape

_BYTES_OF_A_VALUE = 8


class SlotRecipe(NamedTuple):
    """What follows from a slot's settings and shape, whatever its grid holds."""

    shape: tuple[int, int, int]
    estimator_name: str
    receiver: Receiver
    signal: Signal
    mapped: MappedSignal
    transmitters: tuple[int, ...]  # For each port, numbered from 0.
    calibration: Calibration | None
    noise_variance: Floats | None  # [antennas], as the request gave it.
    symbols: Integers  # Those of the response.
    is_equalised: bool
    modulation: Modulation | None
    is_single_precision: bool
    is_data_aided: bool
    wants_covariance: bool
    has_known_data: bool
    has_candidate: bool

    @property
    def reads_data(self) -> bool:
        return self.is_equalised or self.modulation is not None or self.has_known_data or self.has_candidate

    @property
    def refits(self) -> int:
        """On the whole grid, as are usual."""
        return 3 * self.is_data_aided + 2 * (self.has_known_data or self.mapped.reference.tracking is not None)

    @property
    def output_values(self) -> int:
        antennas, symbols, width = self.shape
        rows = antennas * len(self.symbols) + (symbols if self.is_equalised else 0)
        return len(self.transmitters) * rows * width + self.wants_covariance * antennas**2 * (
            width // BLOCK_SUBCARRIERS + 1
        )

    @property
    def work_bytes(self) -> int:
        ports, elements, beams = len(self.transmitters), self.mapped.descrambling.size, self.receiver.beams
        variances = self.is_equalised * ports * self.shape[1] * self.shape[2] // 2  # Two are one complex value.
        own = cost.slot_bytes(
            self.shape, ports, elements, self.output_values + variances, self.reads_data, self.receiver.may_mitigate
        )
        own += cost.refit_bytes(self.shape, ports) * bool(self.refits or self.has_candidate)
        return own if beams is None else own + cost.beams_bytes(beams.vectors.size)


class SlotJob(NamedTuple):
    id: str | int | None
    recipe: SlotRecipe
    reduction: Reduction
    grid: Complexes  # As it was sent, in any precision.
    work_s: float
    known: Complexes | None = None  # [ports, symbols, subcarriers]; NaN wherever it is no known data.
    candidate: Complexes | None = None

    @property
    def held_bytes(self) -> int:
        """As if it shared nothing with other jobs."""
        pilots = self.reduction.pilots
        given = sum(each.nbytes for each in (self.known, self.candidate) if each is not None)
        return given + 16 * self.grid.size + 3 * pilots.values.nbytes + 4 * pilots.pattern.covers.nbytes


def slot_recipe(
    shape: tuple[int, int, int], given: Mapping[str, Any], registry: Registry, limits: Limits
) -> SlotRecipe:
    """Check a slot's settings. Raises RequestError."""
    name, estimator, options = choose_estimator(registry, given, SLOT_DEFAULT)
    if (signal := given.get("signal")) is None:
        raise RequestError("signal", "signal is required, but neither the slot nor its defaults give one.")
    antennas, symbols, width = shape
    mapped, output = map_signal(signal, shape), given.get("output", SlotOutput())
    limits.check("max_antennas", antennas, "grid", "antennas (grid is [antennas][symbols][subcarriers])")
    limits.check("max_pilots", width, "grid", "subcarriers")
    alias_s = min(group.alias_s for group in groups_of(mapped.pattern, mapped.ports))
    window_s, calibration, reference = given.get("delay_window_s"), given.get("calibration"), mapped.reference
    check_calibration_width(calibration, width, "subcarriers")
    receiver = receiver_for(
        given,
        estimator,
        options,
        limits,
        antennas=antennas,
        pilot_values=antennas * mapped.descrambling.size,
        subcarriers=reference.subcarriers[reference.is_allocated],
        times_s=reference.times_s,
        window_s=window_s and checked_window_s(window_s, alias_s, "with these ports"),
    )
    recipe = SlotRecipe(
        shape=shape,
        estimator_name=name,
        receiver=receiver,
        signal=signal,
        mapped=mapped,
        transmitters=_transmitters(given.get("transmitters"), len(mapped.ports)),
        noise_variance=per_antenna(given.get("noise_variance"), antennas),
        calibration=None if calibration is None else checked_calibration(calibration, antennas),
        symbols=_symbols(output.symbols, symbols),
        is_equalised=output.equalised,
        modulation=given.get("modulation"),
        is_single_precision=output.precision == "single",
        is_data_aided=given.get("data_aided", False),
        wants_covariance=output.noise_covariance,
        has_known_data="data" in given,
        has_candidate="candidate" in given,
    )
    if recipe.is_data_aided and recipe.modulation is None:
        raise RequestError("data_aided", "data_aided needs modulation, by which the data is decided.")
    each = antennas * len(mapped.ports) * width
    limits.check("max_output_values", each, "grid", "values of the channel (antennas x ports x subcarriers)")
    fitting = (limits.max_output_values - recipe.output_values) // each + len(recipe.symbols)
    what = f"output values (antennas x ports x symbols x subcarriers; output.symbols may list {max(fitting, 0)})"
    limits.check("max_output_values", recipe.output_values, "output.symbols", what)
    what = "values on the pilots (antennas x ports x pilot symbols x subcarriers / 4)"
    limits.check("max_output_values", each * len(reference.pilot_symbols) // 4, "grid", what)
    claim_memory(recipe.work_bytes, recipe.output_values)
    return recipe


def _transmitters(given: Integers | None, ports: int) -> tuple[int, ...]:
    if given is None:
        return (0,) * ports
    if len(given) != ports:
        message = f"transmitters has {len(given)} numbers, but should have one for each of the {ports} ports."
        raise RequestError("transmitters", message)
    return tuple(np.unique(given, return_inverse=True)[1].tolist())


def _symbols(given: Integers | None, count: int) -> Integers:
    if given is None:
        return np.arange(count)
    if (is_wrong := (given < 0) | (given >= count)).any():
        message = f"output.symbols holds {given[is_wrong][0]}, but the grid's symbols are 0 to {count - 1}."
        raise RequestError("output.symbols", message)
    return given


def slot_job(message: object, defaults: Defaults, registry: Registry, limits: Limits) -> SlotJob:
    """Check a slot, with the defaults for the settings that it leaves out. Raises RequestError."""
    # Binary values may grow eightfold when they are read.
    for field in ("grid", "data", "candidate"):
        shape = declared_shape(message.get(field) if isinstance(message, dict) else None)
        values = math.prod(shape[: 4 if field == "candidate" else 3])
        limits.check("max_body_bytes", _BYTES_OF_A_VALUE * values, field, "bytes, in single precision")
    slot = Slot.parse(message)
    antennas, symbols, width = slot.grid.shape
    given = with_defaults(vars(slot), vars(defaults), SLOT_DEFAULT)
    recipe = slot_recipe((antennas, symbols, width), given, registry, limits)
    reduction = reduce_slot(recipe.mapped, slot.grid, recipe.transmitters, recipe.calibration, recipe.noise_variance)
    check_precision(recipe.is_single_precision and len(recipe.symbols) > 0, reduction.channel_scale)
    known = None if slot.data is None else checked_data(slot.data, recipe.mapped)
    candidate = slot.candidate
    if candidate is not None:
        candidate = checked_candidate(candidate, recipe.mapped, recipe.symbols, reduction.pilots.is_live)
    work_s = work_s_of(recipe, reduction.pilots.pattern, limits)
    return SlotJob(slot.id, recipe, reduction, slot.grid, work_s, known, candidate)


def work_s_of(recipe: SlotRecipe, pattern: PilotPattern, limits: Limits) -> float:
    """Raises RequestError if it is past the limit."""
    antennas, symbols, width = recipe.shape
    receiver, ports = recipe.receiver, recipe.mapped.ports
    window_s = receiver.window_s or default_window_s(pattern, ports)
    data = symbols * width if recipe.reads_data else 0
    work_s = cost.slot_s(antennas, len(ports), pattern.covers[0].size, recipe.output_values, data)
    for family in families_of(pattern, dict(enumerate(recipe.transmitters)), dict.fromkeys(ports, window_s)):
        check_order(receiver.num_paths, family.grid.pilots, limits)
        samples = np.broadcast_to(0j, (antennas * len(family.ports), family.grid.pilots))
        observation = receiver.observation(family.grid, samples, None, pattern.subcarriers)
        work_s += receiver.estimator.work_s(observation, receiver.options)
        work_s += receiver.estimator.setup_s(observation, receiver.options)
        if receiver.beams is not None:
            work_s += cost.waves_s(family.grid, len(samples), len(receiver.beams.aperture.grid))
    work_s += recipe.refits * (work_s + cost.refit_s(recipe.shape, len(ports)))
    limits.check("max_work_s", work_s, None, "seconds of work, by estimate")
    return work_s
