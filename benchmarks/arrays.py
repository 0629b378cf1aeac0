"""Antenna arrays, and clustered channels on them."""

from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from app.numerics.types import Complexes, Floats
from app.phy.antenna_array import AntennaArray
from app.simulation.draws import unit_gaussian

_CARRIER_HZ, _RAYS = 3.5e9, 16


def panel(columns: int, rows: int = 1) -> dict[str, Any]:
    """As a request gives it: half a wavelength apart, facing along x."""
    places = np.array([[0, y, z] for z in range(rows) for y in range(columns)])
    positions_m = places * speed_of_light / _CARRIER_HZ / 2
    return {"positions_m": positions_m, "carrier_hz": _CARRIER_HZ, "azimuth_window_rad": [-np.pi / 2, np.pi / 2]}


def clusters(array: dict[str, Any], count: int, width_deg: float, rng: np.random.Generator) -> tuple[Floats, Complexes]:
    """Delays within 1.8 µs, and [antennas, clusters] amplitudes of unit mean power in all. Each has Rayleigh rays."""
    geometry, delays_s = AntennaArray.parse(array), rng.uniform(0, 1.8e-6, count)
    powers = np.exp(-delays_s / 0.7e-6)
    centres = rng.uniform([-60, -20], [60, 10], (count, 1, 2))
    angles = np.radians(centres + width_deg * rng.standard_normal((count, _RAYS, 2))) * [1, geometry.has_height]
    amplitudes = np.array([geometry.steering(*own.T) @ unit_gaussian(rng, _RAYS) for own in angles])
    return delays_s, amplitudes.T * np.sqrt(powers / powers.sum() / _RAYS)
