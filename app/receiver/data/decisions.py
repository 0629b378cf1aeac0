"""One port's equalised data against what was sent, or against the nearest points of its constellation."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Booleans, Complexes, Floats
from app.phy.constellations import Modulation, nearest_points, spacing
from app.receiver.data.grid import Equalised

_RELIABLE = 0.1  # Error power over the squared spacing. One decision in twenty is then wrong, and the EVM 0.5 dB low.
_FAR_WORSE = 3.0  # A channel of few paths on one antenna may have twice its expected error, by chance.
_MISFIT_SIGMAS = 4.0
_LEAST_VARIANCE = 1e-6  # No radio's EVM is under -60 dB, so less error than that is no sign of a fault.


class Decisions(NamedTuple):
    """Each array is [symbols, subcarriers], and zero where there is no data."""

    data: Complexes
    points: Complexes
    weights: Floats  # One over the expected error power.
    modulation: Modulation | None
    unexplained: Floats  # [symbols], as in `Equalised`.
    is_open: Booleans  # Where the points are decisions. The others are known.

    @staticmethod
    def of(equalised: Equalised, port: int, modulation: Modulation | None, known: Complexes | None) -> "Decisions":
        """`known` is what the port sent, or NaN. Without a modulation, only those elements count."""
        is_data = np.isfinite(equalised.data[port])
        is_open = is_data if known is None else is_data & np.isnan(known)
        if modulation is None:
            is_data, is_open = is_data & ~is_open, np.zeros_like(is_open)
        weights = np.where(is_data, 1 / (equalised.error_variance[port] + _LEAST_VARIANCE), 0)
        data = np.where(is_data, equalised.data[port], 0)
        points = 0 * data if known is None else np.where(is_data & ~is_open, known, 0)
        return Decisions(data, points, weights, modulation, equalised.unexplained, is_open).times(1)

    def times(self, gains: Complexes | float) -> "Decisions":
        """Decided again, after gains that broadcast."""
        data, points = self.data * gains, self.points
        if self.modulation is not None:
            points = np.where(self.is_open, nearest_points(data, self.modulation), points)
        return self._replace(data=data, points=points)

    @property
    def is_data(self) -> Booleans:
        return self.weights > 0

    @property
    def error_powers(self) -> Floats:
        return abs(self.data - self.points) ** 2

    def misfit(self, axis: int | None = None) -> Floats:
        """The mean of error power over expected error power: about one, or less where decisions are often wrong."""
        return np.sum(self.weights * self.error_powers, axis) / np.maximum(self.is_data.sum(axis), 1)

    def is_misfit(self, pilot_count: int) -> Booleans:
        """[symbols] those that fit far worse than expected, for a noise that was measured on so many pilots."""
        counts = np.maximum(self.is_data.sum(axis=1), 1)
        return self.misfit(axis=1) > _FAR_WORSE * (1 + _MISFIT_SIGMAS * np.sqrt(1 / counts + 1 / pilot_count))

    @property
    def are_reliable(self) -> bool:
        """Whether the nearest points are mostly those that were sent."""
        if self.modulation is None or not (is_open := self.is_open).any():
            return True
        worst = max(self.error_powers[is_open].sum(), np.sum(1 / self.weights[is_open]))
        return bool(worst <= _RELIABLE * spacing(self.modulation) ** 2 * is_open.sum())
