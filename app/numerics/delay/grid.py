"""The pilots' geometry in delay: all that depends on the layout and the window, and nothing on the frame."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from app.numerics.delay.correlation import GAUSSIAN_VARIANCE, TAPS, Tables, pulses
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.transform import Transform, to_delays
from app.numerics.kernels.cache import remember
from app.numerics.kernels.jit import kernel
from app.numerics.types import Booleans, Complexes, Floats, Integers

_AMBIGUITY_LOBE = (
    0.5  # Of the peak. Evenly spaced pilots have side lobes of 0.22, and a hole of a quarter of the band 0.5.
)


class Bins(NamedTuple):
    """About one bin to a sample, over all delays that the pilots tell apart."""

    delays_s: Floats  # [bins]
    is_inside: Booleans  # [bins], in the window.
    transform: Transform  # Makes white noise of unit variance come out as 1 in each bin.
    fill: float  # Independent values of noise to a bin: under 1 where the pilots have gaps.
    weights: Floats  # [pilots]


class Axes(NamedTuple):
    """How a kernel's frequencies and delays relate to the user's."""

    centre_subcarrier: int
    radians_per_subcarrier: float  # Per cell.
    origin_cell: int
    cell_s: float


class KernelGrid(NamedTuple):
    """What kernels need of a `DelayGrid`, which as a Python object they cannot take."""

    subcarriers: Integers
    weights: Floats
    axes: Axes
    to_cells: Transform
    bins: Bins
    lags: Floats  # As in `Tables`.
    extent: tuple[int, float, float, float, float, float]  # The numbers that end `Tables`.


@kernel
def tables_of(grid: KernelGrid, samples: Complexes) -> Tables:
    """All that a fit needs of [rows, pilots] samples, at the cost of one FFT each."""
    return Tables(to_delays(grid.to_cells, samples), grid.lags, mean_power(samples, grid.weights), *grid.extent)


class DelayGrid:
    """Pilots on a lattice of subcarriers, and a grid of cells in delay, at least two to a sample.

    Kernels count delay in cells from the one at or before the window's start, and frequency in radians per cell
    from the middle of the band, so that every quantity is near one whatever the standard.

    Args:
        subcarriers: [pilots], distinct and ascending.
        spacing_hz: Between adjacent subcarriers.
        weights: [pilots], each pilot's inverse noise variance, up to a common factor.
        window_s: Earliest and latest arrival.
    """

    def __init__(self, subcarriers: Integers, spacing_hz: float, weights: Floats, window_s: tuple[float, float]):
        self.subcarriers, self.spacing_hz, self.window_s = subcarriers, spacing_hz, window_s
        self.pilots, self.weights = len(subcarriers), weights / weights.sum()
        gaps = np.diff(subcarriers)
        stride = int(np.gcd.reduce(gaps))
        lattice = (subcarriers - subcarriers[0]) // stride
        middle = (int(lattice[-1]) + 1) // 2
        self.centre_subcarrier = int(subcarriers[0]) + stride * middle
        self.fft_size: int = fft.next_fast_len(4 * middle, real=True)  # With factors 2, 3 and 5 only, the fastest.
        self.cell_s = 1 / (self.fft_size * stride * spacing_hz)
        self.range_s = 1 / (float(np.median(gaps)) * spacing_hz)
        self.resolution_s = 1 / (float(subcarriers[-1] - subcarriers[0]) * spacing_hz + 1 / self.range_s)
        self.radians_per_subcarrier = 2 * np.pi * spacing_hz * self.cell_s
        self.lattice = lattice - middle

        self.origin_cell = math.floor(window_s[0] / self.cell_s)
        self.earliest, self.latest = (edge_s / self.cell_s - self.origin_cell for edge_s in window_s)
        self.cells = math.ceil(self.latest) + 1
        self.period = float(self.fft_size) if self.latest - self.earliest >= self.fft_size * (1 - 1e-9) else 0.0

        radians = 2 * np.pi * self.lattice / self.fft_size
        self.rms_radians = math.sqrt(self.weights @ (radians - self.weights @ radians) ** 2)
        gaussian_spectrum = math.sqrt(2 * np.pi * GAUSSIAN_VARIANCE) * np.exp(-GAUSSIAN_VARIANCE * radians**2 / 2)
        emphasis = self.weights / gaussian_spectrum
        to_cells = Transform(self.lattice, emphasis, self.fft_size, self.origin_cell - TAPS // 2, self.cells + TAPS + 1)
        to_lags = to_cells._replace(first=-self.cells - TAPS, length=2 * (self.cells + TAPS))
        lags = to_delays(to_lags, np.ones((1, self.pilots), complex))[0]
        self.bins = self._bins()
        self.axes = Axes(self.centre_subcarrier, self.radians_per_subcarrier, self.origin_cell, self.cell_s)
        sample = self.resolution_s / self.cell_s
        extent = (self.pilots, self.earliest, self.latest, self.period, sample, self.rms_radians)
        self.for_kernels = KernelGrid(subcarriers, self.weights, self.axes, to_cells, self.bins, lags, extent)
        self.key = (subcarriers.tobytes(), spacing_hz, weights.tobytes(), window_s)  # Equal for equal grids.
        self.has_ambiguity_lobes = (
            self._highest_side_lobe(Tables(lags[None], lags, np.ones(1), *extent)) > _AMBIGUITY_LOBE
        )

    @staticmethod
    def of(subcarriers: Integers, spacing_hz: float, weights: Floats, window_s: tuple[float, float]) -> "DelayGrid":
        """The grid for these pilots, from the cache."""
        key = (subcarriers.tobytes(), spacing_hz, weights.tobytes(), window_s)
        return remember(key, lambda: DelayGrid(subcarriers, spacing_hz, weights, window_s))

    def with_weights(self, weights: Floats) -> "DelayGrid":
        """For [pilots] weights with a mean of one. It is not cached, since they seldom come again."""
        if np.allclose(weights, self.weights * self.pilots):
            return self
        return DelayGrid(self.subcarriers, self.spacing_hz, weights, self.window_s)

    def _bins(self) -> Bins:
        size = fft.next_fast_len(int(np.ptp(self.lattice)) + 1, real=True)
        bin_s, (earliest_s, latest_s) = self.cell_s * self.fft_size / size, self.window_s
        count = min(size, round(max(self.range_s, latest_s - earliest_s) / bin_s))
        first = math.ceil((earliest_s + latest_s) / 2 / bin_s - count / 2)
        delays_s = (first + np.arange(count)) * bin_s
        is_inside = (delays_s >= earliest_s - bin_s / 2) & (delays_s <= latest_s + bin_s / 2)
        transform = Transform(self.lattice, self.weights * math.sqrt(self.pilots), size, first, count)
        return Bins(delays_s, is_inside, transform, min(1 / (count * self.weights @ self.weights), 1.0), self.weights)

    def _highest_side_lobe(self, tables: Tables) -> float:
        """Of a path's pulse, as far as the window reaches, and short of where the pilots' pattern repeats."""
        steps = 4
        pulse = abs(pulses(tables, -np.arange(steps) / steps)).T.ravel()
        pulse = pulse[: int(steps * min(self.latest - self.earliest, self.range_s / self.cell_s / 2)) + 1]
        return float(pulse[1:][np.diff(pulse) > 0].max(initial=0))

    def to_seconds(self, delays: Floats) -> Floats:
        return (delays + self.origin_cell) * self.cell_s

    def to_cells(self, delays_s: Floats) -> Floats:
        return delays_s / self.cell_s - self.origin_cell

    def at_carrier(self, delays: Floats, amplitudes: Complexes) -> Complexes:
        """[rows, paths] amplitudes at subcarrier 0, from [paths, rows] ones at the middle of the band."""
        return amplitudes.T * self._turns(delays)

    def at_centre(self, delays: Floats, amplitudes: Complexes) -> Complexes:
        """The inverse of `at_carrier`."""
        return np.ascontiguousarray((amplitudes / self._turns(delays)).T)

    def _turns(self, delays: Floats) -> Complexes:
        return np.exp((1j * self.radians_per_subcarrier * self.centre_subcarrier) * (delays + self.origin_cell))

    def tables(self, samples: Complexes) -> Tables:
        return tables_of(self.for_kernels, samples)
