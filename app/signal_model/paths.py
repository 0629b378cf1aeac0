"""The paths of a channel, with their Cramér-Rao lower bounds (CRLB)."""

from dataclasses import dataclass, replace

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.types import Complexes, Floats, Integers

BOUND_FIELDS = ("toa_std_s", "amplitude_std", "azimuth_std_rad", "elevation_std_rad")
ANGLE_FIELDS = ("azimuth_rad", "elevation_rad", "azimuth_std_rad", "elevation_std_rad")


@dataclass(frozen=True)
class Paths:
    """Each array is [antennas, paths], by rising delay, padded with NaN where an antenna has fewer."""

    toa_s: Floats
    amplitudes: Complexes  # At subcarrier 0.
    toa_std_s: Floats | None = None  # Square roots of the Cramér-Rao bounds.
    amplitude_std: Floats | None = None
    azimuth_rad: Floats | None = None  # These four are for an observation that has `looks`.
    elevation_rad: Floats | None = None
    azimuth_std_rad: Floats | None = None
    elevation_std_rad: Floats | None = None

    def take(self, rows: Integers, columns: Integers | slice = slice(None)) -> "Paths":
        return Paths(**{name: each[rows][:, columns] for name, each in vars(self).items() if each is not None})

    def with_timing_error(self, std_s: Floats | float, grid: DelayGrid) -> "Paths":
        """With bounds that allow for a further error in the delays. It also turns the amplitudes at subcarrier 0."""
        assert self.toa_std_s is not None
        assert self.amplitude_std is not None
        phase_std = 2 * np.pi * grid.centre_subcarrier * grid.spacing_hz * std_s
        return replace(
            self,
            toa_std_s=np.hypot(self.toa_std_s, std_s),
            amplitude_std=np.hypot(self.amplitude_std, abs(self.amplitudes) * phase_std),
        )
