"""The request and the reply of /bounds."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from app.models.reply import CramerRao, ReplyModel, Row, WarningEntry
from app.numerics.types import Complexes, Floats
from app.phy.antenna_array import AntennaArray, check_directions
from app.phy.layouts.registry import AnyLayout
from app.wire.fields import Count, Flag, Pilots, RealVector, Reference, RequestId, Variances, Whole, real_vector
from app.wire.model import FieldError, WireModel
from chanest.arrays import complex_array, real_array

_WIDEST_DB = 300
_LARGEST_GAIN = 1e30  # With the other ranges here, no bound overflows.

EXAMPLE = {
    "layout": {"type": "dft", "subcarrier_spacing_hz": 39138.94, "start": -248, "step": 8, "count": 63},
    "toa_s": [130e-9, 570e-9],
    "powers_db": [0, -6],
    "antennas": 4,
    "snr_db": 20,
}


def _of_each_path(value: object) -> Floats:
    rows = np.atleast_2d(real_array(value))
    if rows.ndim > 2 or not rows.size:
        raise ValueError(f"must be [paths] or [antennas][paths], but has shape {list(rows.shape)}")
    values = real_vector(rows[0])
    if (rows != values).any():
        raise ValueError("has rows that differ, but these bounds are for paths that all antennas share")
    return values


def _amplitudes(value: object) -> Complexes:
    array = complex_array(value)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"must be [antennas][paths], but has shape {list(array.shape)}")
    return np.atleast_2d(array)


def _correlation(value: object) -> Complexes:
    array = complex_array(value, may_be_real=True)
    # A bare real 2 x 2 matrix reads as two pairs, which are no matrix.
    return real_array(value).astype(complex) if array.shape == (2,) else np.atleast_2d(array)


OfEachPath = Annotated[Floats, PlainValidator(_of_each_path, json_schema_input_type=RealVector)]


class BoundsRequest(WireModel):
    """A channel with fixed gains (`amplitudes`) or with Rayleigh fading (`powers_db`)."""

    id: RequestId | None = None
    """Echoed in the reply and in errors."""
    layout: AnyLayout
    pilot_count: Count | None = None
    """Pilots on each antenna, where neither the layout nor `reference` fixes the number."""
    reference: Reference | None = None
    """The transmitted pilot symbols, [pilots]; ones by default."""
    pulse_spectrum: Reference | None = None
    """The pulse's gain at each of the reply's `subcarriers`; ones, the sinc pulse, by default."""
    toa_s: OfEachPath
    """[paths], or [antennas][paths] with equal rows."""
    array: AntennaArray | None = None
    """With it, the paths are plane waves, and `amplitudes` may be [paths], their gains at the origin."""
    azimuth_rad: OfEachPath | None = None
    """As `toa_s`. Required with `array`."""
    elevation_rad: OfEachPath | None = None
    """As `toa_s`; 0 by default."""
    amplitudes: Annotated[Complexes, PlainValidator(_amplitudes, json_schema_input_type=Pilots)] | None = None
    """Fixed gains at subcarrier 0, [antennas][paths]."""
    real_valued: Flag = False
    """With `amplitudes`: also give the one-path bound for a signal and noise that are real in time."""
    powers_db: RealVector | None = None
    """[paths] E|gain|² on each antenna, for Rayleigh fading."""
    antennas: Count | None = None
    """Required with `powers_db`, unless `correlation` is given."""
    correlation: Annotated[Complexes, PlainValidator(_correlation, json_schema_input_type=Reference)] | None = None
    """[antennas][antennas], of each fading path's gains; the identity by default."""
    noise_variance: Variances | None = None
    """E|noise|² of one pilot: one number, or one per antenna."""
    snr_db: Annotated[float, Field(strict=True, ge=-_WIDEST_DB, le=_WIDEST_DB)] | None = None
    """Instead of `noise_variance`: mean received power over noise, per pilot and antenna."""
    trials: Annotated[int, Field(strict=True, ge=0, le=2**53), Whole] = 1000
    """Draws of the fading; 0 leaves `monte_carlo` out."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64), Whole] = 0

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        for first, second in (("amplitudes", "powers_db"), ("noise_variance", "snr_db")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise FieldError(first, f"or {second} is required, but not both")
        if self.amplitudes is not None and self.correlation is not None:
            raise FieldError("correlation", "describes fading, so it goes with powers_db and not with amplitudes")
        if self.powers_db is not None and self.real_valued:
            raise FieldError("real_valued", "goes with amplitudes: Rayleigh gains are complex")
        if self.powers_db is not None and self.antennas is None and self.correlation is None:
            raise FieldError("antennas", "is required with powers_db")
        return self

    @model_validator(mode="after")
    def _check_array(self) -> Self:
        check_directions(len(self.toa_s), self.azimuth_rad, self.elevation_rad)
        if (self.array is None) != (self.azimuth_rad is None):
            raise FieldError("array" if self.array is None else "azimuth_rad", "is required: each needs the other")
        if self.array is not None and (self.amplitudes is None or self.real_valued):
            raise FieldError("array", "goes with amplitudes, and not with powers_db or real_valued")
        if (
            self.array is not None
            and self.elevation_rad is not None
            and self.elevation_rad.any()
            and not self.array.has_height
        ):
            raise FieldError("elevation_rad", "must be 0: an array with no extent in z takes it to be")
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        paths, antennas = len(self.toa_s), self.antenna_count
        if self.amplitudes is not None and self.amplitudes.shape not in ((antennas, paths), (bool(self.array), paths)):
            shape = list(self.amplitudes.shape)
            raise FieldError("amplitudes", f"has shape {shape}, but should be [antennas][paths], {[antennas, paths]}")
        if self.powers_db is not None and len(self.powers_db) != paths:
            raise FieldError("powers_db", f"has {len(self.powers_db)} values, but toa_s has {paths} paths")
        if self.noise_variance is not None and len(self.noise_variance) not in (1, antennas):
            raise FieldError("noise_variance", f"should have 1 value, or 1 each for {antennas} antennas")
        return self

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.powers_db is not None and abs(self.powers_db).max() > _WIDEST_DB:
            raise FieldError("powers_db", f"must lie within ±{_WIDEST_DB} dB")
        for name in ("amplitudes", "reference", "pulse_spectrum", "correlation"):
            if (values := getattr(self, name)) is not None:
                peak = np.maximum(abs(values.real), abs(values.imag)).max(initial=0)
                if not np.isfinite(peak):
                    raise FieldError(name, "holds a number that is missing or infinite")
                if peak and not 1 / _LARGEST_GAIN <= peak <= _LARGEST_GAIN:
                    raise FieldError(name, f"peaks at {peak:.3g}, beyond 1e±30")
        return self

    @property
    def antenna_count(self) -> int:
        matrix = self.correlation if self.amplitudes is None else self.amplitudes
        if self.array is not None:
            return self.antennas or len(self.array.positions_m)
        return self.antennas or (1 if matrix is None else len(matrix))


class RayleighBounds(ReplyModel):
    """Statistics over fading of v, the bound on a delay's variance."""

    toa_std_s: Row
    """[paths] root of the mean of v."""
    toa_variance_std_s2: Row
    """[paths] standard deviation of v."""


class MonteCarloBounds(RayleighBounds):
    """The same statistics, of the exact multipath bound."""

    amplitude_std: list[Row]
    """[antennas][paths] root of the mean bound."""
    trials: int
    seed: int


class BoundsReply(ReplyModel):
    """Paths are in the request's order. A group that was not asked for is null; `warnings` explains a null bound."""

    id: str | int | None
    subcarriers: list[int]
    """[pilots], in the order of `pulse_spectrum`."""
    rms_bandwidth_hz: float
    noise_variance: Row
    """[antennas]"""
    snr_db: Row
    """[antennas], per pilot."""
    crb: CramerRao | None
    """Fixed gains: the exact bound, as /estimate gives it."""
    single_path: CramerRao | None
    """Fixed gains: each path as if it were alone."""
    real_single_path: CramerRao | None
    """The same for a real signal, with `real_valued`."""
    rayleigh: RayleighBounds | None
    """Fading: each path as if it were alone, in closed form."""
    monte_carlo: MonteCarloBounds | None
    """Fading: all paths together."""
    warnings: list[WarningEntry]
