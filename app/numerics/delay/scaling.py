"""Single passes over a frame: its scale, its gaps and its power."""

import math

import numpy as np

from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import squared
from app.numerics.types import Booleans, Complexes, Floats

_QUIETEST_ANTENNA = 1e-30  # Of the loudest: its squared weight must not overflow.


@kernel
def normalise(pilots: Complexes) -> tuple[Complexes, float, float, Booleans, Booleans, Booleans, bool]:
    """Scale a frame to about one, in place, and find what it lacks.

    Returns:
        [live antennas, pilots] over the scale; the scale, a power of two so that it divides exactly; the largest
        part, NaN aside; [antennas] which are live; [pilots] which are NaN on any live antenna; [pilots] those and the
        ones that are zero on all; and whether there are none such.
    """
    antennas, count = pilots.shape
    peaks, loudest = np.empty(antennas), 0.0
    for p in range(antennas):
        peaks[p] = _largest_part(pilots[p])
        loudest = max(loudest, peaks[p])
    is_live, live = np.empty(antennas, np.bool_), 0
    for p in range(antennas):
        is_live[p] = peaks[p] > _QUIETEST_ANTENNA * loudest
        live += is_live[p]

    scale, samples, row = math.ldexp(1.0, math.frexp(loudest)[1]), pilots[:live], 0
    is_missing, is_left_out = np.zeros(count, np.bool_), np.full(count, True)
    for p in range(antennas):
        for n in range(count if is_live[p] else 0):
            value = pilots[p, n]
            samples[row, n] = value * (1 / scale)
            is_missing[n] |= value != value
            is_left_out[n] &= value == 0
        row += is_live[p]
    is_whole = True
    for n in range(count):
        is_left_out[n] |= is_missing[n]
        is_whole &= not is_left_out[n]
    return samples, scale, loudest, is_live, is_missing, is_left_out, is_whole


@inner
def _largest_part(row: Complexes) -> float:
    peak = 0.0
    for value in row:
        if value == value:
            peak = max(peak, abs(value.real), abs(value.imag))
    return peak


@kernel
def mean_power(samples: Complexes, weights: Floats) -> Floats:
    """[antennas] Σₙ weightsₙ |samplesₙ|²."""
    power = np.empty(len(samples))
    for p in range(len(samples)):
        total = 0.0
        for n in range(len(weights)):
            total += weights[n] * squared(samples[p, n])
        power[p] = total
    return power
