"""From a request with a grid to a job: everything is checked, and nothing costly is done yet."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_opening

from app.errors import RequestError
from app.estimators.observation import FIRST_ARRIVAL_RANGE_DB, Observation
from app.estimators.protocol import Estimator, Options
from app.estimators.registry import SLOT_DEFAULT, Registry
from app.models.request import Defaults, Slot, SlotOutput
from app.notices import Notice
from app.numerics import cost
from app.numerics.angles.aperture import Beams
from app.numerics.delay.scaling import normalise
from app.numerics.kernels.cache import remember
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.cdm_groups import Ports, Window, default_window_s, groups_of
from app.phy.constellations import Modulation
from app.phy.covers import Covers, factorised
from app.phy.layouts.calibration import Calibration, checked_calibration, of_live_antennas
from app.phy.layouts.geometry import checked_window_s
from app.phy.layouts.reduction import check_scale, dead_antenna_notice
from app.phy.signals.base import Reference, Signal
from app.pipeline.defaults import with_defaults
from app.pipeline.prepare import check_precision, checked_order, choose_estimator, is_mendable, most_paths, per_antenna
from app.pipeline.slots import notices
from app.receiver.ports.families import Family, families_of
from app.settings import Limits
from chanest.arrays import complex_array, declared_shape

_MOST_PORTS, _MOST_PILOT_SYMBOLS = 64, 64
_BYTES_OF_A_VALUE = 8
_MOST_ZEROS, _RUN_OF_ZEROS = 0.2, 4  # Zeros were lost if they are under this share of a symbol, or in such runs.


class Pilots(NamedTuple):
    """A signal laid on a grid. Its own ports come first, then others that may share their elements."""

    reference: Reference
    ports: Ports
    covers: Covers
    descrambling: Complexes  # [elements]; 0 where its own ports send nothing.
    size: float  # Of the largest pilot.


class SlotRecipe(NamedTuple):
    """What follows from a slot's settings and shape, whatever its grid holds."""

    shape: tuple[int, int, int]
    estimator_name: str
    estimator: Estimator[Any]
    options: Options
    signal: Signal
    pilots: Pilots
    transmitters: tuple[int, ...]  # For each port, numbered from 0.
    window_s: Window | None  # If the request gave it.
    noise_variance: Floats | None  # [antennas], as the request gave it.
    num_paths: int | None
    symbols: Integers  # Those of the response.
    is_equalised: bool
    modulation: Modulation | None
    is_single_precision: bool
    calibration: Calibration | None
    is_robust: bool
    first_arrival_range_db: float
    beams: Beams | None
    limits: Limits

    @property
    def output_values(self) -> int:
        antennas, symbols, width = self.shape
        return len(self.transmitters) * width * (antennas * len(self.symbols) + symbols * self.is_equalised)

    @property
    def may_mitigate(self) -> bool:
        """Whether it is small enough for that."""
        return self.is_robust and is_mendable(self.shape[0] * self.pilots.covers.values[0].size, self.limits)

    @property
    def work_bytes(self) -> int:
        reads_data, elements = self.is_equalised or self.modulation is not None, self.pilots.covers.values[0].size
        ports = len(self.transmitters)
        beams_bytes = 0 if self.beams is None else cost.beams_bytes(self.beams.vectors.size)
        return beams_bytes + cost.slot_bytes(
            self.shape, ports, elements, self.output_values, reads_data, self.may_mitigate
        )

    def observation(self, family: Family, samples: Complexes, noise: Floats | None, outputs: Integers) -> Observation:
        grid = family.grid
        num_paths = None if self.num_paths is None else min(self.num_paths, grid.pilots // 2)
        most = most_paths(grid, self.limits)
        return Observation(grid, samples, outputs, noise, num_paths, most, self.first_arrival_range_db)


class SlotJob(NamedTuple):
    id: str | int | None
    recipe: SlotRecipe
    grid: Complexes  # As it was sent, in any precision.
    covers: Covers  # Without the pilots that were lost.
    received: Complexes  # [live antennas, elements], over `scale`.
    scale: float
    is_live: Booleans  # [antennas]
    calibration: Calibration | None  # Of the live antennas.
    notices: list[Notice]
    work_s: float

    @property
    def held_bytes(self) -> int:
        """As if it shared nothing with other jobs."""
        return 16 * self.grid.size + self.received.nbytes + 4 * self.covers.values.nbytes


def pilots_of(signal: Signal, shape: tuple[int, int, int]) -> Pilots:
    """Raises RequestError if the signal cannot lie in such a grid."""

    def build() -> Pilots:
        reference = signal.reference_for(shape)
        count, symbols = len(reference.ports), len(reference.pilot_symbols)
        if count > _MOST_PORTS or symbols > _MOST_PILOT_SYMBOLS:
            message = (
                f"signal has {count} ports and pilots on {symbols} symbols, but a slot may have {_MOST_PORTS} and "
                f"{_MOST_PILOT_SYMBOLS}. Send it in parts."
            )
            raise RequestError("signal", message, "limit_exceeded")
        if (wider := signal.with_every_port()) is not None:
            reference = wider.reference_for(shape)
        covers, descrambling, size = factorised(reference)
        return Pilots(reference, tuple(range(count)), covers, descrambling * covers.values[:count].any(0).ravel(), size)

    return remember(("pilots", signal.cache_key, shape[1:]), build)


def slot_recipe(
    shape: tuple[int, int, int], given: Mapping[str, Any], registry: Registry, limits: Limits
) -> SlotRecipe:
    """Check a slot's settings. Raises RequestError."""
    name, estimator, options = choose_estimator(registry, given, SLOT_DEFAULT)
    if (signal := given.get("signal")) is None:
        raise RequestError("signal", "signal is required, but neither the slot nor its defaults give one.")
    antennas, symbols, width = shape
    pilots, output = pilots_of(signal, shape), given.get("output", SlotOutput())
    limits.check("max_antennas", antennas, "grid", "antennas (grid is [antennas][symbols][subcarriers])")
    limits.check("max_pilots", width, "grid", "subcarriers")
    groups, window_s = groups_of(pilots.covers, pilots.ports), given.get("delay_window_s")
    calibration = given.get("calibration")
    if calibration is not None and calibration.shape[1] != width:
        rows, columns = calibration.shape
        hint = " It should be [antennas][subcarriers]: transpose it." * (rows == width)
        raise RequestError(
            "calibration", f"calibration is {rows} x {columns}, but there are {width} subcarriers.{hint}"
        )
    recipe = SlotRecipe(
        shape=shape,
        estimator_name=name,
        estimator=estimator,
        options=options,
        signal=signal,
        pilots=pilots,
        transmitters=_transmitters(given.get("transmitters"), len(pilots.ports)),
        window_s=window_s and checked_window_s(window_s, min(g.alias_s for g in groups), "with these ports"),
        noise_variance=per_antenna(given.get("noise_variance"), antennas),
        num_paths=given.get("num_paths"),
        symbols=_symbols(output.symbols, symbols),
        is_equalised=output.equalised,
        modulation=given.get("modulation"),
        is_single_precision=output.precision == "single",
        calibration=None if calibration is None else checked_calibration(calibration, antennas),
        is_robust=given.get("robust", True) and options.allows_mending,
        first_arrival_range_db=given.get("first_arrival_range_db", FIRST_ARRIVAL_RANGE_DB),
        beams=given["array"].beams(antennas, limits) if "array" in given else None,
        limits=limits,
    )
    each = antennas * len(pilots.ports) * width
    limits.check("max_output_values", each, "grid", "values of the channel (antennas x ports x subcarriers)")
    fitting = (limits.max_output_values - recipe._replace(symbols=np.empty(0, int)).output_values) // each
    what = f"output values (antennas x ports x symbols x subcarriers; output.symbols may list {max(fitting, 0)})"
    limits.check("max_output_values", recipe.output_values, "output.symbols", what)
    what = "values on the pilots (antennas x ports x pilot symbols x subcarriers / 4)"
    limits.check("max_output_values", each * len(pilots.covers.times_s) // 4, "grid", what)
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
    shape = declared_shape(message.get("grid") if isinstance(message, dict) else None)
    limits.check("max_body_bytes", _BYTES_OF_A_VALUE * math.prod(shape[:3]), "grid", "bytes, in single precision")
    slot = Slot.parse(message)
    antennas, symbols, width = slot.grid.shape
    given = with_defaults(vars(slot), vars(defaults), SLOT_DEFAULT)
    recipe = slot_recipe((antennas, symbols, width), given, registry, limits)
    pilots, is_used = recipe.pilots, recipe.pilots.descrambling != 0
    on_pilots = complex_array(slot.grid[:, pilots.reference.pilot_symbols].reshape(antennas, -1))
    np.copyto(on_pilots, 0, where=~is_used)
    received, scale, loudest, is_live, is_missing, is_left_out, _ = normalise(on_pilots)
    check_scale("grid", loudest)
    check_precision(recipe.is_single_precision and len(recipe.symbols) > 0, scale / pilots.size)
    found = [] if is_live.all() else [dead_antenna_notice(is_live)]
    calibration = recipe.calibration and of_live_antennas(recipe.calibration, is_live)

    covers, is_lost = pilots.covers, _lost(pilots, is_missing, is_left_out & is_used, calibration)
    if is_lost.any() and is_live.any():
        received[:, is_lost.ravel()] = 0
        covers = covers.times(~is_lost)
        found.append(notices.null_pilots(is_lost, pilots.reference.pilot_symbols))
        try:
            groups_of(covers, pilots.ports)
        except RequestError as error:
            raise RequestError("grid", f"grid lacks {is_lost.sum()} pilots. {error.message}") from None
    work_s = work_s_of(recipe, covers)
    return SlotJob(slot.id, recipe, slot.grid, covers, received, scale, is_live, calibration, found, work_s)


def _lost(pilots: Pilots, is_missing: Booleans, is_empty: Booleans, calibration: Calibration | None) -> Booleans:
    """[pilot symbols, subcarriers], from the [elements] that are NaN on any antenna, and NaN or zero on all."""
    shape = pilots.covers.values.shape[1:]
    is_lost = is_missing.reshape(shape)
    if (is_zero := (is_empty & ~is_missing).reshape(shape)).any():
        is_lost = is_lost.copy()
        for symbol, sent in product(range(shape[0]), pilots.covers.values[: len(pilots.ports)]):
            columns = np.flatnonzero(sent[symbol])
            # Without noise, a silent port leaves only zeros, and two like ports cancel on every other pilot.
            if not (own := is_zero[symbol, columns]).all():
                is_rare = np.count_nonzero(own) < _MOST_ZEROS * len(own)
                is_lost[symbol, columns] |= own if is_rare else binary_opening(own, np.ones(_RUN_OF_ZEROS))
    if calibration is not None:
        is_lost = is_lost | (~calibration.shapes.all(axis=0) & (pilots.descrambling != 0).reshape(shape))
    return is_lost


def work_s_of(recipe: SlotRecipe, covers: Covers) -> float:
    """Raises RequestError if it is past the limit."""
    (antennas, symbols, width), ports = recipe.shape, recipe.pilots.ports
    window_s = recipe.window_s or default_window_s(covers, ports)
    reads_data = recipe.is_equalised or recipe.modulation is not None
    work_s = cost.slot_s(
        antennas, len(ports), covers.values[0].size, recipe.output_values, reads_data * symbols * width
    )
    for family in families_of(covers, dict(enumerate(recipe.transmitters)), dict.fromkeys(ports, window_s)):
        checked_order(recipe.num_paths, family.grid.pilots, recipe.limits)
        samples = np.broadcast_to(0j, (antennas * len(family.ports), family.grid.pilots))
        observation = recipe.observation(family, samples, None, covers.subcarriers)
        work_s += recipe.estimator.work_s(observation, recipe.options)
        work_s += recipe.estimator.setup_s(observation, recipe.options)
        if recipe.beams is not None:
            work_s += cost.waves_s(family.grid, len(samples), len(recipe.beams.aperture.grid))
    recipe.limits.check("max_work_s", work_s, None, "seconds of work, by estimate")
    return work_s
