"""Where the antennas stand, as a request gives it."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema, model_validator
from scipy.constants import speed_of_light
from scipy.spatial import KDTree

from app.errors import RequestError, quoted
from app.numerics import cost
from app.numerics.angles.aperture import SAME_PLACE, Aperture, Beams, directions, has_height
from app.numerics.kernels.cache import remember
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats
from app.settings import Limits
from app.wire.fields import RealVector, real_vector
from app.wire.model import FieldError, WireModel
from chanest.arrays import real_array

# In wavelengths. Millimetres taken for metres, or gigahertz for hertz, are far beyond these.
_SMALLEST_ARRAY, _WIDEST_SPACING, _WIDEST_ARRAY = 0.02, 12.0, 1e5
_MOST_POLARISATIONS = 6
_ROUNDING_RAD = 0.01  # A full turn typed as 6.29 is one.


def _positions(value: object) -> Floats:
    array = real_array(value)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array):
        hint = " Transpose it." * (array.ndim == 2 and len(array) in (2, 3))
        raise ValueError(
            f"has shape {list(array.shape)}, but should be [[x, y, z], ...], a row for each antenna.{hint}"
        )
    if not (abs(array) < 1e12).all():
        raise ValueError("holds a number that is missing, or beyond 1e12")
    return np.pad(array, [(0, 0), (0, 3 - array.shape[1])])


def _window(value: object) -> tuple[float, float]:
    edges = real_vector(value).tolist()
    if len(edges) != 2 or not edges[0] < edges[1]:
        raise ValueError(f"is {quoted(edges)}, but should be [from, to] in radians, rising; they may pass π")
    if edges[1] - edges[0] > 2 * math.pi + _ROUNDING_RAD or max(map(abs, edges)) > 4 * math.pi:
        raise ValueError(f"is {quoted(edges)}, which is more than a full turn. Is it in radians?")
    return edges[0], min(edges[1], edges[0] + 2 * math.pi)


_REALS = WithJsonSchema(TypeAdapter(RealVector).json_schema())


def check_directions(paths: int, azimuth_rad: Floats | None, elevation_rad: Floats | None) -> None:
    """In a model's validator, for its fields of these names."""
    if azimuth_rad is None and elevation_rad is not None:
        raise FieldError("azimuth_rad", "is required with elevation_rad")
    for name, angles, most in (
        ("azimuth_rad", azimuth_rad, 4 * math.pi),
        ("elevation_rad", elevation_rad, math.pi / 2),
    ):
        if angles is not None and len(angles) != paths:
            raise FieldError(name, f"has {len(angles)} values, but toa_s has {paths} paths")
        if angles is not None and abs(angles).max() > most + _ROUNDING_RAD:
            raise FieldError(name, f"reaches {abs(angles).max():g}. Is it in radians?")


class AntennaArray(WireModel):
    positions_m: Annotated[Floats, PlainValidator(_positions), _REALS]
    """[antennas][x, y, z]; z may be left out. Antennas at one position are its polarisations, in the same order."""
    carrier_hz: Annotated[float, Field(strict=True, ge=1e-6, le=1e15)]
    azimuth_window_rad: Annotated[tuple[float, float], PlainValidator(_window), _REALS] | None = None
    """[from, to], from x towards y. It picks between mirror images. By default [-π, π]."""

    @property
    def wavelengths(self) -> Floats:
        return self.positions_m * (self.carrier_hz / speed_of_light)

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        advice = f"at {self.carrier_hz:g} Hz. Are the positions in metres, and carrier_hz in hertz?"
        if not _SMALLEST_ARRAY <= (size := float(np.linalg.norm(np.ptp(self.wavelengths, axis=0)))) <= _WIDEST_ARRAY:
            complaint = f"spans {size:.3g} wavelengths {advice}" if size else "has all antennas in one place"
            raise FieldError("positions_m", complaint)
        places = np.unique((self.wavelengths * (2 * np.pi / SAME_PLACE)).round(), axis=0) * (SAME_PLACE / (2 * np.pi))
        if (spacing := KDTree(places).query(places, 2)[0][:, 1].min()) > _WIDEST_SPACING:
            raise FieldError("positions_m", f"has its nearest antennas {spacing:.3g} wavelengths apart {advice}")
        return self

    @property
    def has_height(self) -> bool:
        return has_height(2 * np.pi * self.wavelengths)

    def steering(self, azimuth_rad: Floats, elevation_rad: Floats) -> Complexes:
        """[antennas, paths] exp(2jπ r · u / wavelength)."""
        return np.exp(2j * np.pi * self.wavelengths @ directions(np.column_stack([azimuth_rad, elevation_rad]))[0].T)

    def beams(self, antennas: int, limits: Limits) -> Beams:
        """Raises RequestError."""
        field = "array.positions_m"
        if len(self.positions_m) != antennas:
            message = f"{field} has {len(self.positions_m)} rows, but should have one for each of {antennas} antennas."
            raise RequestError(field, message)
        radians, window = 2 * np.pi * self.wavelengths, self.azimuth_window_rad or (-math.pi, math.pi)
        key = radians.tobytes(), window
        values = remember(("directions", key), lambda: antennas * Aperture.most_directions(radians, window))
        limits.check("max_output_values", values // 8, field, "values over direction (antennas x directions / 8)")
        claim_memory(cost.beams_bytes(values))
        beams = remember(("beams", key), lambda: Beams(Aperture(radians, window)))
        if (most := beams.aperture.polarisations.max() + 1) > _MOST_POLARISATIONS:
            raise RequestError(field, f"{field} has {most} antennas in one place, which cannot all be polarisations.")
        return beams
