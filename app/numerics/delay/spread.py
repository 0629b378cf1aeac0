"""First arrival, mean delay and RMS delay spread."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.transform import to_delays
from app.numerics.floors import TINY
from app.numerics.kernels.cache import remember
from app.numerics.kernels.jit import kernel
from app.numerics.types import Complexes, Floats

_HANN_VARIANCE = 1 / 3  # Of the tapered pulse's power, in samples².
_DYNAMIC_RANGE = 1e-3  # Of the peak: what lies below may be the taper's side lobes.
_MAIN_LOBE_SAMPLES = 3
_SIDE_LOBE_MARGIN = 3  # Several paths' side lobes add up in amplitude.
_HIGHEST_SIDE_LOBE = 0.01  # Above this, gaps between the pilots hide too much.
_PLAIN_ARRIVAL = 0.1  # Of the peak. A lower one may be a filter's ripple.
_HANN_LOSS = 2.0  # The deviation of a tapered peak's delay, over the Cramér-Rao bound.
_SURE_SIGMAS, _WIDTHS_TO_THE_EDGE = 2.0, 2.0
_FINEST_COMB = 16  # Steps of the lattice in the usual gap between pilots. The standards have up to 12.


class DelayStatistics(NamedTuple):
    """Each is [antennas], in seconds, and NaN where an antenna has no energy."""

    first_arrival_s: Floats
    mean_delay_s: Floats
    rms_delay_spread_s: Floats


class FirstArrival(NamedTuple):
    """Each is [antennas], and NaN where there is none."""

    delay_s: Floats
    std_s: Floats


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


def _taper(grid: DelayGrid) -> tuple[Floats, float]:
    """[pilots] Hann's, scaled to keep the noise; and the highest side lobe's share of the power, gaps included."""
    offsets = (grid.subcarriers - (grid.subcarriers[0] + grid.subcarriers[-1]) / 2) * grid.spacing_hz
    hann = np.cos(np.pi * offsets * grid.resolution_s) ** 2
    hann /= math.sqrt(grid.weights @ hann**2)
    # On a comb, the lobes past half the range mirror those before it. Uneven pilots have their highest ones there.
    is_comb = grid.cell_s * grid.fft_size < _FINEST_COMB * grid.range_s
    reach = math.ceil(min(np.ptp(grid.window_s), grid.range_s / 2 if is_comb else np.inf) / _bin_s(grid)) + 1
    pulse = np.square(to_delays(grid.bins.transform._replace(first=0, length=reach), hann[None] + 0j)).sum(1)[0]
    return hann, float(pulse[_MAIN_LOBE_SAMPLES:].max(initial=0) / pulse[0])


def _bin_s(grid: DelayGrid) -> float:
    return grid.cell_s * grid.fft_size / grid.bins.transform.size


def spectrum_statistics(
    grid: DelayGrid, samples: Complexes, noise_variance: Floats, least_share: float
) -> tuple[DelayStatistics | None, FirstArrival | None]:
    """With no path model: from the Hann-tapered power over delay, where it stands out of noise and side lobes.

    The taper's own spread is taken off. The first arrival is the first peak with `least_share` of the strongest's
    power. Either is None where only a fit of paths can tell.
    """
    bins, (hann, side_lobe) = grid.bins, remember(("taper", grid.key), lambda: _taper(grid))
    if side_lobe > _HIGHEST_SIDE_LOBE:
        return None, None
    near = np.flatnonzero(abs(bins.delays_s - np.clip(bins.delays_s, *grid.window_s)) <= 2 * grid.resolution_s)
    transform, delays_s = bins.transform, bins.delays_s[near]
    transform = transform._replace(taper=transform.taper * hann, first=transform.first + int(near[0]), length=len(near))
    parts = to_delays(transform, samples)
    power = np.einsum("pim,pim->pm", parts, parts) / noise_variance[:, None]
    del parts
    peak = power.max(axis=1, keepdims=True)
    threshold = math.log(100 * len(bins.delays_s))  # Noise passes it on one antenna in a hundred.
    lobes = _SIDE_LOBE_MARGIN * side_lobe * np.sum(power * (power > threshold), axis=1, keepdims=True)
    kept = np.where(power > np.maximum(np.maximum(_DYNAMIC_RANGE * peak, lobes), threshold), power - 1, 0)
    _, mean_s, spread_s = tap_statistics(np.tile(delays_s, (len(kept), 1)), kept)
    spread_s = np.sqrt(np.maximum(spread_s**2 - _HANN_VARIANCE * grid.resolution_s**2, 0))

    padded = np.zeros((len(power), len(near) + 2))
    np.sqrt(power, out=padded[:, 1:-1])
    is_peak = (kept > least_share * (peak - 1) * (1 - 1e-9)) & (padded[:, 1:-1] >= padded[:, 2:])
    first, rows = is_peak.argmax(axis=1), np.arange(len(kept))
    before, here, after = (padded[rows, first + step] for step in range(3))
    between = 2 * (after - before) / (before + 2 * here + after + TINY)  # Exact for one path under a Hann taper.
    first_s = np.where(is_peak.any(axis=1), delays_s[first] + between * _bin_s(grid), np.nan)
    statistics = DelayStatistics(first_s, mean_s, spread_s)
    if (here**2 < _PLAIN_ARRIVAL * peak[:, 0])[is_peak.any(axis=1)].any():
        return statistics, None
    bound_s = grid.cell_s / (math.sqrt(2) * grid.rms_radians * (here + TINY))
    # Paths within the taper's pulse merge into one peak.
    widths_s = spread_s.copy()
    if len(narrow := np.flatnonzero(spread_s < grid.resolution_s / 2)):
        hidden_s = _hidden_width_s(grid, samples[narrow], noise_variance[narrow], first_s[narrow])
        widths_s[narrow] = np.fmax(spread_s[narrow], hidden_s)
    return statistics, FirstArrival(
        first_s, np.hypot(_HANN_LOSS * bound_s, np.minimum(widths_s, grid.resolution_s / 2))
    )


def _hidden_width_s(grid: DelayGrid, samples: Complexes, noise_variance: Floats, delays_s: Floats) -> Floats:
    """[rows] of a peak that one path at these delays does not explain. Paths that partly cancel make a peak no wider.

    A cluster of width w leaves the share (2π w)² times the pilots' variance in frequency.
    """
    turns = np.exp(2j * np.pi * grid.spacing_hz * np.outer(delays_s, grid.subcarriers - grid.centre_subcarrier))
    power = mean_power(samples, grid.weights)
    left = (
        power
        - abs((samples * turns) @ grid.weights) ** 2
        - noise_variance * (1 + _SURE_SIGMAS / math.sqrt(grid.pilots))
    )
    return _WIDTHS_TO_THE_EDGE * np.sqrt(np.maximum(left, 0) / (power + TINY)) * grid.cell_s / grid.rms_radians
