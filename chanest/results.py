"""Replies as frozen objects. api.md, slots.md, bounds.md and simulator.md in docs/ say what the fields mean."""

from copy import deepcopy
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from types import UnionType
from typing import TYPE_CHECKING, Any, Self, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complexes = NDArray[np.complexfloating[Any, Any]]

_ADDED: Any = None


@dataclass(frozen=True, eq=False)
class Record:
    _wire: dict[str, Any] = field(repr=False)

    @classmethod
    def from_dict(cls, wire: dict[str, Any]) -> Self:
        record: type = cls
        required, defaults, nested = _declared(record)
        result = object.__new__(cls)  # A frozen class's own __init__ takes as long as a small frame's fit.
        values = vars(result)
        values["_wire"] = wire
        for name in required:
            values[name] = wire[name]
        for name, default in defaults:
            values[name] = wire.get(name, default)
        for name, kind in nested:
            values[name] = _typed(values[name], kind)
        return result

    def as_dict(self) -> dict[str, Any]:
        """The reply as the wire has it, with NumPy arrays. It is a copy, which may be changed."""
        return deepcopy(self._wire)

    if not TYPE_CHECKING:  # Hidden, so that a type checker still catches a misspelt field.

        def __getattr__(self, name: str) -> Any:
            """A field that a later service has added."""
            try:
                return self.__dict__["_wire"][name]
            except KeyError:
                raise AttributeError(f"{type(self).__name__} has no field {name!r}", name=name, obj=self) from None


@cache
def _declared(record: type[Record]) -> tuple[list[str], list[tuple[str, Any]], list[tuple[str, Any]]]:
    """The fields that a reply must have; the others, with their defaults; and those that are records or tuples."""
    own = [entry for entry in fields(record) if entry.name != "_wire"]
    kinds = {each.name: get_args(each.type)[0] if isinstance(each.type, UnionType) else each.type for each in own}
    return (
        [entry.name for entry in own if entry.default is MISSING],
        [(entry.name, entry.default) for entry in own if entry.default is not MISSING],
        [(name, nested) for name, kind in kinds.items() if (nested := _nested(kind)) is not None],
    )


def _nested(kind: Any) -> Any:
    """A record's class; or for a tuple, a list that holds its items' kind. None for anything else."""
    if get_origin(kind) is tuple:
        return [_nested(get_args(kind)[0])]
    return kind if isinstance(kind, type) and issubclass(kind, Record) else None


def _typed(value: Any, kind: Any) -> Any:
    if value is None or kind is None:
        return value
    return tuple([_typed(item, kind[0]) for item in value]) if isinstance(kind, list) else kind.from_dict(value)


@dataclass(frozen=True, eq=False)
class ReplyWarning(Record):
    code: str
    message: str
    level: str = "warning"  # Or "note", for a fact about a sound answer. Earlier releases gave none.


@dataclass(frozen=True, eq=False)
class CramerRao(Record):
    toa_std_s: Floats
    amplitude_std: Floats
    azimuth_std_rad: Floats | None = None
    elevation_std_rad: Floats | None = None


@dataclass(frozen=True, eq=False)
class Estimate(Record):
    """One frame's channel. Arrays over paths are [antennas][paths], padded with NaN."""

    id: str | int | None
    estimator: str
    num_paths: Integers
    toa_s: Floats
    amplitudes: Complexes
    crb: CramerRao
    subcarriers: Integers
    frequency_response: Complexes
    error_variance: Floats
    noise_variance: Floats
    snr_db: Floats
    first_arrival_s: Floats
    mean_delay_s: Floats
    rms_delay_spread_s: Floats
    diffuse_fraction: Floats
    delay_window_s: tuple[float, float]
    delay_resolution_s: float
    warnings: tuple[ReplyWarning, ...]
    compute_s: float
    # These are None in a reply that an earlier release gave.
    first_arrival_std_s: Floats = _ADDED
    outlier_subcarriers: Integers = _ADDED
    azimuth_rad: Floats | None = None
    elevation_rad: Floats | None = None


@dataclass(frozen=True, eq=False)
class SlotEstimate(Record):
    """One slot's channel. `frequency_response` is [antennas][ports][symbols][subcarriers]."""

    id: str | int | None
    estimator: str
    symbols: Integers
    frequency_response: Complexes
    error_variance: Floats
    num_paths: Integers
    toa_s: Floats
    amplitudes: Complexes
    azimuth_rad: Floats | None
    elevation_rad: Floats | None
    crb: CramerRao
    first_arrival_s: Floats
    first_arrival_std_s: Floats
    mean_delay_s: Floats
    rms_delay_spread_s: Floats
    frequency_offset_hz: Floats
    frequency_offset_std_hz: Floats
    frequency_offset_range_hz: Floats
    max_doppler_hz: Floats
    max_doppler_std_hz: Floats
    diffuse_fraction: Floats
    noise_variance: Floats
    snr_db: Floats
    equalised: Complexes | None
    evm_db: Floats | None
    delay_window_s: tuple[float, float]
    delay_resolution_s: float
    outlier_subcarriers: Integers
    warnings: tuple[ReplyWarning, ...]
    compute_s: float
    # These are None in a reply that an earlier release gave.
    clock_offset_ppm: Floats = _ADDED
    clock_offset_std_ppm: Floats = _ADDED
    common_phase_rad: Floats = _ADDED
    equalised_variance: Floats | None = None
    sinr_db: Floats | None = None
    noise_covariance: Complexes | None = None
    candidate_nmse_db: Floats | None = None
    candidate_nmse_std_db: Floats | None = None
    candidate_loss_db: Floats | None = None


@dataclass(frozen=True, eq=False)
class RayleighBounds(Record):
    toa_std_s: Floats
    toa_variance_std_s2: Floats


@dataclass(frozen=True, eq=False)
class MonteCarloBounds(RayleighBounds):
    amplitude_std: Floats
    trials: int
    seed: int


@dataclass(frozen=True, eq=False)
class Bounds(Record):
    """A group that does not apply is None."""

    id: str | int | None
    subcarriers: Integers
    rms_bandwidth_hz: float
    noise_variance: Floats
    snr_db: Floats
    crb: CramerRao | None
    single_path: CramerRao | None
    real_single_path: CramerRao | None
    rayleigh: RayleighBounds | None
    monte_carlo: MonteCarloBounds | None
    warnings: tuple[ReplyWarning, ...]


@dataclass(frozen=True, eq=False)
class Truth(Record):
    toa_s: Floats
    amplitudes: Complexes
    subcarriers: Integers
    frequency_response: Complexes
    noise_variance: Floats
    # These are None unless the frame is a slot.
    symbols: Integers = _ADDED
    frequency_offset_hz: Floats = _ADDED
    max_doppler_hz: Floats = _ADDED
    data: Complexes = _ADDED
    # These are None unless the paths have directions.
    azimuth_rad: Floats | None = None
    elevation_rad: Floats | None = None
    # These are None unless the slot has phase noise, or neighbours.
    common_phase_rad: Floats | None = None
    noise_covariance: Complexes | None = None


@dataclass(frozen=True, eq=False)
class SimulatedFrame(Record):
    request: dict[str, Any]
    """For `estimate(**request)` or `estimate_slot(**request)`, `batch` or `stream`."""
    truth: Truth


@dataclass(frozen=True, eq=False)
class Simulation(Record):
    id: str | int | None
    frames: tuple[SimulatedFrame, ...]
    warnings: tuple[ReplyWarning, ...]
