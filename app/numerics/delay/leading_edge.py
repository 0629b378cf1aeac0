"""The first arrival of a pulse that fills only part of the band, as a UWB radio's does.

A fit of paths takes the band for flat, and spends several on each such pulse, some of them early. The rising edge of
the impulse response needs no model, and later echoes disturb it least.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import sure_level
from app.numerics.delay.transform import to_delays
from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats

_EDGE_SHARE = 0.08  # Of the pilots, at each end.
_OCCUPIED = 0.1  # Of the mean power.
_STEPS = 4  # To a cell.
_FAINT, _FAINT_MARGIN = 0.01, 3.0  # A correlator's own side lobes add to the noise, 25 to 30 dB under the peak.
_HALF_WIDTH = 0.15  # At half height, times the rms bandwidth: 0.13 for a Gaussian pulse, and 0.17 for a sinc.
_SKIRT, _SKIRT_HALF_WIDTHS = 0.02, 4  # So faint and so near a stronger pulse, a peak is a side lobe that was left.
_ECHO_STD = 0.5  # Of that half width: what echoes on the rising edge do to it.


def edge_level(samples: Complexes, power: Floats, noise_variance: Floats) -> float:
    """The most that the signal's power at the band's two ends can be, over the [rows] mean power."""
    count = math.ceil(_EDGE_SHARE * samples.shape[1])
    low, high = samples[:, :count], samples[:, -count:]
    received = (np.vecdot(low, low) + np.vecdot(high, high)).real / (2 * count)
    least_noise = noise_variance * max(1 - 2 / math.sqrt(2 * count * len(samples)), 0)
    return float(np.mean((received - least_noise) / power))


def _envelope(grid: DelayGrid, samples: Complexes, spectrum: Floats) -> Floats:
    """[steps] power over the window, in units of the noise, without the pulse's side lobes.

    Each delay takes the taper 1 + w cos(2π f / B), from none to Hann's, that leaves it the least power. That is
    spatially variant apodisation, with B the occupied band.
    """
    low, high = grid.lattice[uniform_filter1d(spectrum, 1 + grid.pilots // 32) > _OCCUPIED][[0, -1]]
    ripple = np.cos(2 * np.pi * (grid.lattice - (low + high) / 2) / (high - low + 1))
    fine = grid.bins.transform._replace(
        size=_STEPS * grid.fft_size, first=_STEPS * grid.origin_cell, length=_STEPS * grid.cells
    )
    total = np.zeros(fine.length)
    for row in samples:
        plain, sides = to_delays(fine, np.array([row, row * ripple]))
        noise = np.median(np.square(to_delays(grid.bins.transform, row[None])).sum(1)) / math.log(2)
        taper = np.clip(-(plain * sides).sum(0) / (np.square(sides).sum(0) + TINY), 0, 1)
        total += np.square(plain + taper * sides).sum(0) / (noise + 1e-12 * np.vdot(row, row).real)
    return total


def leading_edge(grid: DelayGrid, samples: Complexes, least_share: float) -> tuple[float, float]:
    """The first pulse's delay and its deviation, in cells, from where it reaches half its height; NaN if there is none.

    Args:
        samples: [rows, pilots].
        least_share: Of the strongest pulse's power.
    """
    tables = grid.tables(samples)
    spectrum = np.mean(abs(samples) ** 2 / tables.power[:, None], axis=0)
    power, sure = _envelope(grid, samples, spectrum), sure_level(tables)
    least = max(least_share * power.max(), min(max(sure, _FAINT * power.max()), _FAINT_MARGIN * sure))
    half_width = _HALF_WIDTH / math.sqrt(np.cov(grid.lattice, aweights=spectrum, ddof=0) + 1) * grid.fft_size
    skirts = _SKIRT * maximum_filter1d(power, 1 + 2 * round(_SKIRT_HALF_WIDTHS * half_width * _STEPS))
    peaks = np.flatnonzero((power >= np.maximum(least, skirts)) & (power >= np.append(power[1:], 0)))
    heights = np.sqrt(power)
    if not len(peaks) or not len(lower := np.flatnonzero(heights[: peaks[0]] < heights[peaks[0]] / 2)):
        return math.nan, math.nan
    peak, foot = heights[peaks[0]], lower[-1]
    crossing = foot + (peak / 2 - heights[foot]) / (heights[foot + 1] - heights[foot])
    return crossing / _STEPS + half_width, half_width * math.hypot(_ECHO_STD, 1 / peak)
