"""Single passes over a frame: its scale, its gaps and its power."""

import math

import numpy as np

from app.numerics.jit import kernel
from app.numerics.linalg import squared
from app.numerics.types import Booleans, Complexes, Floats


@kernel
def survey(pilots: Complexes) -> tuple[Floats, Booleans, Booleans, bool]:
    """Each antenna's largest part, NaN aside; the pilots that are NaN on any antenna; those that are zero on all;
    and whether there are none of either."""
    antennas, count = pilots.shape
    peaks, is_missing, is_empty = np.zeros(antennas), np.zeros(count, np.bool_), np.ones(count, np.bool_)
    for p in range(antennas):
        peak = 0.0
        for n in range(count):
            real, imaginary = abs(pilots[p, n].real), abs(pilots[p, n].imag)
            if real != real or imaginary != imaginary:
                is_missing[n] = True
            elif real or imaginary:
                peak, is_empty[n] = max(peak, real, imaginary), False
        peaks[p] = peak
    is_whole = True
    for n in range(count):
        is_whole &= not (is_missing[n] or is_empty[n])
    return peaks, is_missing, is_empty, is_whole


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


@kernel
def snr_db(samples: Complexes, weights: Floats, noise_variance: Floats) -> Floats:
    """[antennas] 10 log₁₀(power / noise - 1); NaN where the noise is all the power."""
    result = mean_power(samples, weights)
    for p in range(len(result)):
        ratio = result[p] / noise_variance[p] - 1
        result[p] = 10 * math.log10(ratio) if ratio > 0 else math.nan
    return result
