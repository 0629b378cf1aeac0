"""One port's equalised data against the nearest points of its constellation."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Booleans, Complexes, Floats
from app.phy.constellations import Modulation, nearest_points, spacing
from app.receiver.data.grid import Equalised

_RELIABLE = 0.1  # Error power over the squared spacing. One decision in twenty is then wrong, and the EVM 0.5 dB low.
_LEAST_ERROR = 1e-30  # So that exact data has a finite EVM.
_LEAST_VARIANCE = 1e-6  # No radio's EVM is under -60 dB, so less error than that is no sign of a fault.


class Decisions(NamedTuple):
    """Each array is [symbols, subcarriers], and zero where there is no data."""

    data: Complexes
    points: Complexes
    weights: Floats  # One over the expected error power.
    modulation: Modulation
    unexplained: Floats  # [symbols], as in `Equalised`.

    @staticmethod
    def of(equalised: Equalised, port: int, modulation: Modulation) -> "Decisions":
        is_data = np.isfinite(equalised.data[port])
        weights = np.where(is_data, 1 / (equalised.error_variance[port] + _LEAST_VARIANCE), 0)
        data = np.where(is_data, equalised.data[port], 0)
        return Decisions(data, nearest_points(data, modulation) * is_data, weights, modulation, equalised.unexplained)

    def times(self, gains: Complexes | float) -> "Decisions":
        """Decided again, after gains that broadcast."""
        data = self.data * gains
        return self._replace(data=data, points=nearest_points(data, self.modulation) * self.is_data)

    @property
    def is_data(self) -> Booleans:
        return self.weights > 0

    @property
    def error_powers(self) -> Floats:
        return abs(self.data - self.points) ** 2

    def misfit(self, axis: int | None = None) -> Floats:
        """The mean of error power over expected error power: about one, or less where decisions are often wrong."""
        return np.sum(self.weights * self.error_powers, axis) / np.maximum(self.is_data.sum(axis), 1)

    @property
    def evm_db(self) -> float:
        if not self.is_data.any():
            return np.nan
        return float(10 * np.log10(self.error_powers.sum() / self.is_data.sum() + _LEAST_ERROR))

    @property
    def are_reliable(self) -> bool:
        """Whether the nearest points are mostly those that were sent."""
        is_data = self.is_data
        worst = max(self.error_powers.sum(), np.sum(1 / self.weights[is_data]))
        return bool(worst <= _RELIABLE * spacing(self.modulation) ** 2 * is_data.sum())
