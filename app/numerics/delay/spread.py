"""First arrival, mean delay and RMS delay spread."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.transform import to_delays
from app.numerics.kernels.jit import kernel
from app.numerics.types import Complexes, Floats

_HANN_VARIANCE = 1 / 3  # Of the tapered pulse's power, in samples².
_DYNAMIC_RANGE, _FIRST_ARRIVAL_RANGE = 1e-3, 1e-2  # Of the peak: what lies below may be side lobes.


class DelayStatistics(NamedTuple):
    """Each is [antennas], in seconds, and NaN where an antenna has no energy."""

    first_arrival_s: Floats
    mean_delay_s: Floats
    rms_delay_spread_s: Floats


@kernel
def tap_statistics(delays_s: Floats, powers: Floats) -> DelayStatistics:
    """Of [antennas, taps] delays and powers. Taps with no power, or NaN, are passed over."""
    result = np.full((3, len(powers)), np.nan)
    for p in range(len(powers)):
        first, total, mean, spread = np.inf, 0.0, 0.0, 0.0
        for k in range(powers.shape[1]):
            if powers[p, k] > 0:
                offset, share = delays_s[p, k] - mean, powers[p, k] / (total + powers[p, k])
                spread += total * share * offset * offset  # Exactly zero for one tap.
                first, total, mean = min(first, delays_s[p, k]), total + powers[p, k], mean + offset * share
        if total:
            result[0, p], result[1, p], result[2, p] = first, mean, math.sqrt(spread / total)
    return DelayStatistics(result[0], result[1], result[2])


def spectrum_statistics(grid: DelayGrid, samples: Complexes, noise_variance: Floats) -> DelayStatistics:
    """With no path model: from the Hann-tapered power over delay, where it stands out of the noise.

    The taper's own spread is taken off, and the first arrival is the first peak within 20 dB of the strongest.
    """
    bins = grid.bins
    offsets = (grid.subcarriers - (grid.subcarriers[0] + grid.subcarriers[-1]) / 2) * grid.spacing_hz
    hann = np.cos(np.pi * offsets * grid.resolution_s) ** 2
    parts = to_delays(bins.transform, samples * (hann / math.sqrt(grid.weights @ hann**2)))
    power = np.square(parts).sum(1) / noise_variance[:, None]
    power *= abs(bins.delays_s - np.clip(bins.delays_s, *grid.window_s)) <= 2 * grid.resolution_s
    peak = power.max(axis=1, keepdims=True)
    threshold = math.log(100 * power.shape[1])  # Noise passes it on one antenna in a hundred.
    kept = np.where(power > np.maximum(threshold, _DYNAMIC_RANGE * peak), power - 1, 0)
    _, mean_s, spread_s = tap_statistics(np.tile(bins.delays_s, (len(kept), 1)), kept)

    padded = np.pad(np.sqrt(power), [(0, 0), (1, 1)])
    is_peak = (kept > _FIRST_ARRIVAL_RANGE * peak) & (padded[:, 1:-1] >= padded[:, 2:])
    first, rows = is_peak.argmax(axis=1), np.arange(len(kept))
    before, here, after = (padded[rows, first + step] for step in range(3))
    between = 2 * (after - before) / (before + 2 * here + after + 1e-300)  # Exact for one path under a Hann taper.
    first_s = bins.delays_s[first] + between * grid.cell_s * grid.fft_size / bins.transform.size
    spread_s = np.sqrt(np.maximum(spread_s**2 - _HANN_VARIANCE * grid.resolution_s**2, 0))
    return DelayStatistics(np.where(is_peak.any(axis=1), first_s, np.nan), mean_s, spread_s)
