"""The radio's own response, divided out of the samples, and what that does to their noise."""

from typing import NamedTuple

import numpy as np

from app.errors import RequestError
from app.numerics.types import Booleans, Complexes, Floats
from app.phy.layouts.base import Layout
from app.phy.layouts.geometry import Geometry

_NO_RESPONSE = 1e-9  # Of an antenna's largest: nothing of the channel comes through.
_WIDEST_SCALE = 1e30


class Calibration(NamedTuple):
    """The response is gains x shapes, by rising frequency."""

    gains: Floats  # [antennas]; NaN where an antenna has no response at all.
    shapes: Complexes  # [antennas, pilots], at most 1 in size, and 0 where there is no response.

    @property
    def mean_powers(self) -> Floats:
        """[antennas]"""
        return self.gains**2 * np.mean(abs(self.shapes) ** 2, axis=1)


def calibration_of(given: Complexes, antennas: int, layout: Layout, geometry: Geometry) -> Calibration:
    """Check a request's [1 or antennas, pilots] calibration, whose pilots have been counted."""
    is_unordered = geometry.order is not None and not layout.is_transformed
    return checked_calibration(given[:, geometry.order] if is_unordered else given, antennas)


def checked_calibration(given: Complexes, antennas: int) -> Calibration:
    """The same, for one that is by rising frequency."""
    if len(given) not in (1, antennas):
        message = f"calibration has {len(given)} rows, but should have 1, or 1 each for {antennas} antennas."
        raise RequestError("calibration", message)
    if np.isinf(given).any():
        raise RequestError("calibration", "calibration holds an infinite number.")
    response = np.where(np.isnan(given), 0, given)
    peaks = abs(response).max(axis=1)
    if (is_wrong := (peaks > _WIDEST_SCALE) | ((peaks > 0) & (peaks < 1 / _WIDEST_SCALE))).any():
        message = f"calibration peaks at {peaks[is_wrong][0]:.3g}, beyond 1e±30. Is its dtype or byte order right?"
        raise RequestError("calibration", message)
    shapes = response / np.where(peaks > 0, peaks, 1)[:, None]
    shapes[abs(shapes) < _NO_RESPONSE] = 0
    gains = np.where(peaks > 0, peaks, np.nan)
    return Calibration(np.broadcast_to(gains, antennas), np.broadcast_to(shapes, (antennas, shapes.shape[1])))


def of_live_antennas(calibration: Calibration, is_live: Booleans) -> Calibration:
    if (is_wrong := np.isnan(calibration.gains) & is_live).any():
        message = f"calibration is all zeros or null for antenna {is_wrong.argmax()}, but its pilots are not."
        raise RequestError("calibration", message)
    return Calibration(calibration.gains[is_live], calibration.shapes[is_live])
