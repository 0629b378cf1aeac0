"""The first arrival of a pulse that fills only part of the band, as a UWB radio's does.

A fit of paths takes the band for flat, and spends several on each such pulse, some of them early. The rising edge of
the impulse response needs no model, and later echoes disturb it least.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import sure_level
from app.numerics.delay.transform import to_delays
from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats

# Of the pilots, at each end. A radio at close range distorts, most at the very ends, which the wider share dilutes.
_EDGE_SHARE, _WIDE_EDGE_SHARE = 0.08, 0.18
_OCCUPIED = 0.1  # Of the mean power inside the band.
_SMOOTHED_SHARE = 1 / 32  # Of the pilots. It bridges fades and spurs, and keeps the band's edges.
_STEPS = 4  # To a cell.
_HALF_WIDTH = 0.65  # At half height, times the occupied band: 0.65 for a Gaussian pulse, and 0.60 for a sinc.
_PLAIN = 0.01  # Of the strongest pulse's power. A correlator's own side lobes lie 25 to 30 dB under it.
_SEARCH_BACK_HALF_WIDTHS = 50  # At 500 MHz that is 15 m, a long way round for the first echo indoors.
_QUIET_SHARE, _QUIET_MARGIN = 0.25, 4.0  # Of the record; and twice the height of the highest bump there.
_SKIRT, _SKIRT_HALF_WIDTHS = 0.02, 4  # So faint and so near a stronger pulse, a peak is a side lobe that was left.
_FOOT_OVER_NOISE, _FOOT_SHARE = 3.0, 0.1  # In height. Under these, noise and side lobes bend the edge.
_ECHO_STD = 0.5  # Of the half width: what echoes on the rising edge do to it.


def edge_level(samples: Complexes, power: Floats, noise_variance: Floats) -> float:
    """The most that the signal's power at the band's two ends can be, over the [rows] mean power."""
    levels = []
    for share in (_EDGE_SHARE, _WIDE_EDGE_SHARE):
        count = math.ceil(share * samples.shape[1])
        low, high = samples[:, :count], samples[:, -count:]
        received = (np.vecdot(low, low) + np.vecdot(high, high)).real / (2 * count)
        least_noise = noise_variance * max(1 - 2 / math.sqrt(2 * count * len(samples)), 0)
        levels.append(float(np.mean((received - least_noise) / power)))
    return min(levels)


def _occupied_band(grid: DelayGrid, spectrum: Floats) -> tuple[int, int]:
    """Its ends on the lattice, from [pilots] powers. Echoes move them far less than the spectrum's moments."""
    size = 1 + round(_SMOOTHED_SHARE * grid.pilots)
    smooth, ends = uniform_filter1d(median_filter(spectrum, size), size), math.ceil(_WIDE_EDGE_SHARE * grid.pilots)
    # What rises again beyond the lowest point at each end is distortion.
    inner = slice(smooth[:ends].argmin(), len(smooth) - smooth[::-1][:ends].argmin())
    over_noise = smooth[inner] - smooth[inner][[0, -1]].mean()
    in_band = over_noise[over_noise >= _OCCUPIED * over_noise.mean()].mean()
    low, high = grid.lattice[inner][over_noise >= _OCCUPIED * in_band][[0, -1]]
    return low, high + 1


def _envelope(grid: DelayGrid, samples: Complexes, low: int, high: int) -> Floats:
    """[steps] power from the window's start once round the record, in units of the noise, without side lobes.

    Each delay takes the taper 1 + w cos(2π f / B), from none to Hann's, that leaves it the least power. That is
    spatially variant apodisation, with B the occupied band.
    """
    ripple, size = np.cos(2 * np.pi * (grid.lattice - (low + high - 1) / 2) / (high - low)), _STEPS * grid.fft_size
    fine, total = grid.bins.transform._replace(size=size, first=_STEPS * grid.origin_cell, length=size), np.zeros(size)
    for row in samples:
        plain, sides = to_delays(fine, np.array([row, row * ripple]))
        noise = np.median(np.square(to_delays(grid.bins.transform, row[None])).sum(1)) / math.log(2)
        taper = np.clip(-(plain * sides).sum(0) / (np.square(sides).sum(0) + TINY), 0, 1)
        total += np.square(plain + taper * sides).sum(0) / (noise + 1e-12 * np.vdot(row, row).real)
    return total


def _first_peak(power: Floats, inside: int, half_width: float, sure: float, least_share: float) -> int | None:
    """Among the first steps of the envelope, which lie `inside` the window.

    The search goes back from the first pulse that is plainly one. A radio's noise has spurs and ghosts, so a fainter
    pulse must stand out of the highest bump in the stretch before that search, and not only out of Gaussian noise.
    """
    skirts = _SKIRT * maximum_filter1d(power, 1 + 2 * round(_SKIRT_HALF_WIDTHS * half_width), mode="wrap")
    strongest = power[:inside].max()
    is_peak = (power >= np.maximum(skirts, max(sure, least_share * strongest))) & (power >= np.roll(power, -1))
    peaks = np.flatnonzero(is_peak[:inside])
    if not (is_plain := power[peaks] >= _PLAIN * strongest).any():
        return None
    start = peaks[is_plain][0] - round(_SEARCH_BACK_HALF_WIDTHS * half_width)
    quiet = power.take(np.arange(start - round(_QUIET_SHARE * len(power)), start), mode="wrap")
    return int(peaks[is_plain | (peaks >= start) & (power[peaks] >= _QUIET_MARGIN * quiet.max())][0])


def _earliest_centre(heights: Floats, half_width: float, least_foot: float) -> float:
    """Of the pulses that the edge which rises to the last of `heights` could begin with, in steps.

    A Gaussian pulse h of half width w has its centre at t + (w / 2) (1 + log₂(h(t + w) / h(t))), for any t and any
    height. An echo on the edge makes that later, so the earliest over the edge is taken.
    """
    foot = min(max(least_foot, _FOOT_SHARE * heights[-1]), heights[-1] / 2)
    is_before = (heights[:-1] < foot) | (heights[:-1] >= heights[1:])
    start = int(np.flatnonzero(is_before).max(initial=0))
    steps = np.arange(start + (heights[start] >= heights[start + 1]), len(heights))
    first = np.interp(foot, heights[steps], steps)
    if steps[-1] - first < half_width / 2:  # Too short for an edge, as where the pulse before it has not yet fallen.
        return float(steps[-1])
    places = np.append(first, steps[(steps > first) & (steps + half_width <= steps[-1])])
    rises = np.interp(places + half_width, steps, heights[steps]) / np.interp(places, steps, heights[steps])
    return float(np.min(places + half_width / 2 * (1 + np.log2(rises))))


def leading_edge(grid: DelayGrid, samples: Complexes, least_share: float) -> tuple[float, float]:
    """The first pulse's delay and its deviation, in cells; NaN if there is none.

    Args:
        samples: [rows, pilots].
        least_share: Of the strongest pulse's power.
    """
    tables = grid.tables(samples)
    low, high = _occupied_band(grid, np.mean(abs(samples) ** 2 / tables.power[:, None], axis=0))
    power = _envelope(grid, samples, low, high)
    half_width = _HALF_WIDTH * len(power) / (high - low)
    peak = _first_peak(power, int(_STEPS * grid.latest) + 1, half_width, sure_level(tables), least_share)
    if peak is None:
        return math.nan, math.nan
    heights, least_foot = np.sqrt(np.roll(power, -1 - peak)), _FOOT_OVER_NOISE * math.sqrt(len(samples))
    centre = _earliest_centre(heights, half_width, least_foot) + peak + 1 - len(power)
    std = math.hypot(half_width * _ECHO_STD, half_width / heights[-1])
    return max(centre / _STEPS, grid.earliest), std / _STEPS
