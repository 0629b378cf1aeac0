"""What /simulate takes and returns."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, WithJsonSchema, model_validator

from app.errors import quoted, suggestion
from app.models.reply import ComplexCube, ComplexCubes, ComplexMatrix, ReplyModel, Row, WarningEntry
from app.models.request import FrameSettings, SlotSettings
from app.numerics.types import Complexes, Floats
from app.phy.antenna_array import AntennaArray, check_directions
from app.phy.constellations import Modulation
from app.phy.layouts.registry import AnyLayout
from app.phy.signals.fields import DistinctList, IntegerSet
from app.phy.signals.registry import AnySignal
from app.wire.fields import (
    Count,
    Flag,
    Hertz,
    Listed,
    Name,
    Named,
    RealVector,
    Reference,
    RequestId,
    Variances,
    Whole,
    canonical_name,
)
from app.wire.model import FieldError, WireModel
from chanest.arrays import complex_array, real_array

# Far past anything physical, and near enough that no product of them overflows.
_LONGEST_S = 1e9
_FARTHEST_M = 1e9
_HIGHEST_HZ = 1e12
_WIDEST_DB = 300
_WIDEST_SCALE = 1e30
_WIDEST_RAD = 1e6

MOST_NEIGHBOURS = 64


def _within(most: float) -> AfterValidator:
    def checked(values: Floats) -> Floats:
        if not values.size:
            raise ValueError("is empty")
        if not (abs(values) <= most).all():
            raise ValueError(f"should hold numbers within ±{most:g}")
        return values

    return AfterValidator(checked)


def _of_usable_scale(values: Complexes) -> Complexes:
    peak = np.maximum(abs(values.real), abs(values.imag)).max(initial=0) if np.isfinite(values).all() else np.inf
    if not 1 / _WIDEST_SCALE <= peak <= _WIDEST_SCALE:
        raise ValueError(f"should hold finite numbers, the largest from {1 / _WIDEST_SCALE:g} to {_WIDEST_SCALE:g}")
    return values


def _amplitudes(value: object) -> Complexes:
    array = np.atleast_2d(complex_array(value, may_be_real=True))
    if array.ndim > 2:
        raise ValueError(f"must be [paths] or [antennas][paths], but has shape {list(array.shape)}")
    return _of_usable_scale(array)


def _positions(value: object) -> Floats:
    array = np.atleast_2d(real_array(value))
    if array.shape[1:] != (2,):
        raise ValueError(f"must be [[x, y], ...], but has shape {list(array.shape)}")
    return array


def _require_one(model: WireModel, first: str, second: str) -> None:
    if getattr(model, first) is None and getattr(model, second) is None:
        raise FieldError(first, f"is required, unless {second} is given")
    _refuse_both(model, first, second)


def _refuse_both(model: WireModel, first: str, second: str) -> None:
    if getattr(model, first) is not None and getattr(model, second) is not None:
        raise FieldError(second, f"cannot be given together with {first}")


Decibels = Annotated[float, Field(strict=True, ge=-_WIDEST_DB, le=_WIDEST_DB)]
Duration = Annotated[float, Field(strict=True, ge=0, le=_LONGEST_S)]
Delays = Annotated[RealVector, _within(_LONGEST_S)]
Amplitudes = Annotated[Complexes, PlainValidator(_amplitudes), WithJsonSchema(TypeAdapter(Reference).json_schema())]
Positions = Annotated[
    Floats, PlainValidator(_positions), _within(_FARTHEST_M), WithJsonSchema(TypeAdapter(RealVector).json_schema())
]


class PathsChannel(WireModel):
    """Listed paths, which fade or are fixed."""

    type: Literal["paths"]
    toa_s: Delays
    """[paths]"""
    powers_db: Annotated[RealVector, _within(_WIDEST_DB)] | None = None
    """[paths] mean powers of independent Rayleigh fading, normalised to a total of one."""
    amplitudes: Amplitudes | None = None
    """[paths] or [antennas][paths], the same in every frame."""
    azimuth_rad: RealVector | None = None
    """[paths], with `array`. Each path is then a plane wave, whose one gain fades or is fixed. Drawn by default."""
    elevation_rad: RealVector | None = None
    """[paths]; 0 by default."""

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        check_directions(len(self.toa_s), self.azimuth_rad, self.elevation_rad)
        _require_one(self, "powers_db", "amplitudes")
        for name, hint in (("powers_db", ""), ("amplitudes", " (two bare numbers are one [re, im] pair)")):
            if (gains := getattr(self, name)) is not None and gains.shape[-1] != len(self.toa_s):
                raise FieldError(name, f"has {gains.shape[-1]} paths{hint}, but toa_s has {len(self.toa_s)}")
        return self


class Scatterer(WireModel):
    toa_s: Annotated[float, Field(strict=True, ge=-_LONGEST_S, le=_LONGEST_S)]
    power_db: Decibels = 0.0
    """The powers are normalised to a total of one."""
    azimuth_rad: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)]
    """Towards the scatterer, from the x axis to the y axis."""
    kappa: Annotated[float, Field(strict=True, ge=0)] | None = None
    """Von Mises concentration of the azimuths: 0 is all around, and a large one a point."""
    width_over_distance: Annotated[float, Field(strict=True, ge=1e-12, le=1e6)] | None = None
    """Instead of `kappa`: the deviation of a Gaussian scatterer over its distance."""

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        _require_one(self, "kappa", "width_over_distance")
        return self


class SpatialChannel(WireModel):
    """The paper's model: a Rayleigh path for each scatterer, correlated between the antennas."""

    type: Literal["spatial"]
    carrier_hz: Hertz
    antenna_positions_m: Positions
    """[antennas][2], x and y."""
    scatterers: Annotated[list[Scatterer], Field(min_length=1, fail_fast=True), Listed]


class ProfileChannel(WireModel):
    """A standard's delay profile."""

    type: Literal["profile"]
    name: Name
    """Such as TDL-A, TDLC300, EVA, ITU-PedB or DVB-T-P1."""
    rms_delay_spread_s: Annotated[Duration, Field(gt=0)] | None = None
    """Required for TDL-A to TDL-E, and refused for the others."""


ChannelSpec = PathsChannel | SpatialChannel | ProfileChannel
_CHANNELS: dict[str, type[ChannelSpec]] = {"paths": PathsChannel, "spatial": SpatialChannel, "profile": ProfileChannel}


def _channel(given: object) -> ChannelSpec:
    if not isinstance(given, dict):
        raise ValueError(f"must be an object with a type, not {quoted(given)}")
    kind = canonical_name(given.get("type"))
    if isinstance(kind, str) and kind in _CHANNELS:
        return _CHANNELS[kind].model_validate(given | {"type": kind})
    complaint = "is required" if kind is None else f"is {quoted(kind)}, which is not a kind of channel"
    raise FieldError("type", f"{complaint}. {suggestion(quoted(kind), _CHANNELS)}")


AnyChannel = Annotated[ChannelSpec, PlainValidator(_channel, json_schema_input_type=ChannelSpec)]


class Neighbour(WireModel):
    """A transmitter in another cell, of which the requests say nothing."""

    power_db: Decibels = 0.0
    """Of each of its ports as received, against a port of the cell's own at 0 dB."""
    channel: AnyChannel | None = None
    """By default the cell's own, with fading of its own."""
    scrambling_id: Annotated[int, Field(strict=True, ge=0, lt=2**16), Whole] | None = None
    """Of its DMRS. By default the neighbours count on from the signal's."""
    ports: DistinctList | None = None
    """Of its DMRS, with a layer on each. By default the signal's first."""
    blocks: IntegerSet | None = None
    """The grid's resource blocks that it uses, from 0; by default all."""
    data_symbols_only: Flag = False
    """It is silent in the symbols that hold the cell's pilots."""
    modulation: Annotated[Modulation, Named] = "qpsk"
    max_doppler_hz: Annotated[float, Field(strict=True, ge=0, le=_HIGHEST_HZ)] = 0.0
    frequency_offset_hz: Annotated[float, Field(strict=True, ge=-_HIGHEST_HZ, le=_HIGHEST_HZ)] = 0.0
    timing_offset_s: Annotated[float, Field(strict=True, ge=-_LONGEST_S, le=_LONGEST_S)] = 0.0


class Scene(WireModel):
    """What frames of one symbol and slots have in common."""

    id: RequestId | None = None
    """Echoed in the reply and in errors."""
    channel: AnyChannel
    antennas: Count | None = None
    """1 by default, or what the channel implies."""
    snr_db: Decibels | None = None
    """Per pilot and antenna; in a slot, for one port's data. With neither this nor `noise_variance`, no noise."""
    noise_variance: Annotated[Variances, _within(_WIDEST_SCALE**2)] | None = None
    """E|noise|² of one pilot: one number, or one per antenna."""
    frames: Count = 1
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64), Whole] = 0
    drift_s_per_frame: Delays | None = None
    """One number, or one per path."""
    array: AntennaArray | None = None
    """Where the antennas stand. Listed paths and a profile's taps then come as plane waves."""

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        _refuse_both(self, "snr_db", "noise_variance")
        return self


class SimulateRequest(Scene, FrameSettings):
    """A channel and a layout. The fields that /estimate knows, but for `noise_variance`, go into each request."""

    layout: AnyLayout
    pilot_count: Count | None = None
    """Pilots on each antenna, where neither the layout nor `reference` fixes their number."""
    reference: Annotated[Reference, AfterValidator(_of_usable_scale)] | None = None
    """The pilot symbols to send, [pilots]; ones by default."""
    jitter_s: Duration = 0.0
    """Each delay on each antenna is off by a uniform draw in ±`jitter_s`, afresh each frame."""


class SimulateSlotsRequest(Scene, SlotSettings):
    """A channel and a signal. The fields that /estimate/slot knows, but for `noise_variance`, go into each request."""

    signal: AnySignal
    resource_blocks: Annotated[Count, Field(le=10_000)] | None = None
    """The grid's width. Required, unless the signal is `custom`."""
    max_doppler_hz: Annotated[RealVector, _within(_HIGHEST_HZ)] | None = None
    """Of Jakes' spectrum. This and the next four are one number, or one for each transmitter; 0 by default."""
    frequency_offset_hz: Annotated[RealVector, _within(_HIGHEST_HZ)] | None = None
    timing_offset_s: Delays | None = None
    """Added to every delay."""
    power_db: Annotated[RealVector, _within(_WIDEST_DB)] | None = None
    """Of each of the transmitter's ports."""
    phase_noise_rad: Annotated[RealVector, _within(_WIDEST_RAD)] | None = None
    """The deviation of each step of the transmitter's phase, which walks at random from symbol to symbol."""
    neighbours: Annotated[list[Neighbour], Field(max_length=MOST_NEIGHBOURS, fail_fast=True), Listed] | None = None


class Truth(ReplyModel):
    toa_s: list[Row]
    """[antennas][paths], by rising delay."""
    amplitudes: ComplexMatrix
    """[antennas][paths], at subcarrier 0."""
    subcarriers: list[int]
    """Those on which /estimate answers."""
    frequency_response: ComplexMatrix
    """[antennas][subcarriers]"""
    noise_variance: Row
    """[antennas]"""
    azimuth_rad: list[Row] | None
    """As `toa_s`, where the paths have directions. For a scatterer it is the mean."""
    elevation_rad: list[Row] | None


class SlotTruth(ReplyModel):
    """Each field that /estimate/slot also gives has the same shape and meaning."""

    toa_s: list[Row]
    amplitudes: ComplexCube
    symbols: list[int]
    subcarriers: list[int]
    """Of the grid's columns."""
    frequency_response: ComplexCubes
    noise_variance: Row
    frequency_offset_hz: Row
    max_doppler_hz: Row
    azimuth_rad: list[Row] | None
    elevation_rad: list[Row] | None
    data: ComplexCube
    """[ports][symbols][subcarriers] what was sent, as `equalised` would give it. A request takes it as `data`."""
    common_phase_rad: list[Row] | None
    """[ports][symbols] the phase noise, from 0 on the grid's first symbol; with `phase_noise_rad`."""
    noise_covariance: ComplexCube | None
    """[blocks][antennas][antennas] of the noise and interference on the data; with `neighbours`."""


class SimulatedFrame(ReplyModel):
    request: dict[str, Any]
    """A body for /estimate or /estimate/slot, whose `id` is the frame's index."""
    truth: Truth | SlotTruth


class SimulateReply(ReplyModel):
    id: str | int | None
    frames: list[SimulatedFrame]
    warnings: list[WarningEntry]
