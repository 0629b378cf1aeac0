"""The arithmetic of a reply, in one kernel: on a small frame, a dozen NumPy calls would cost more than the fit."""

import math

import numpy as np

from app.numerics.delay.spread import tap_statistics
from app.numerics.delay.survey import mean_power
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import squared
from app.numerics.types import Complexes, Floats, Integers


@kernel
def summarise(
    samples: Complexes,
    weights: Floats,
    response: Complexes,
    paths: tuple[Floats, Complexes, Floats],
    variances: tuple[Floats, Floats],
    scales: tuple[float, float],
) -> tuple[Complexes, Complexes, Floats, Integers, Floats]:
    """An estimate in the user's units, with what follows from it. Raises ValueError if the response is not finite.

    Args:
        paths: Delays in seconds, amplitudes and their deviations: [antennas, paths], padded with NaN.
        variances: [antennas], of the response's error and of the noise.
        scales: Of the channel and of the pilots as received.

    Returns:
        The response, the amplitudes and their deviations; [antennas] numbers of paths; and [6, antennas] the two
        variances, 10 log₁₀(power / noise - 1) or NaN where the noise is all the power, and the delay statistics.
    """
    (toa_s, amplitudes, amplitude_std), (error, noise), (scale, received_scale) = paths, variances, scales
    counts, powers, deviations = np.zeros(len(toa_s), np.int64), np.empty(toa_s.shape), np.empty(toa_s.shape)
    for p in range(len(toa_s)):
        for k in range(toa_s.shape[1]):
            counts[p] += toa_s[p, k] == toa_s[p, k]
            powers[p, k], deviations[p, k] = squared(amplitudes[p, k]), amplitude_std[p, k] * scale
    (first_s, mean_s, spread_s), power = tap_statistics(toa_s, powers), mean_power(samples, weights)
    rows = np.empty((6, len(samples)))
    for p in range(len(samples)):
        snr = power[p] / noise[p] - 1
        rows[0, p], rows[1, p] = error[p] * (scale * scale), noise[p] * (received_scale * received_scale)
        rows[2, p] = 10 * math.log10(snr) if snr > 0 else math.nan
        rows[3, p], rows[4, p], rows[5, p] = first_s[p], mean_s[p], spread_s[p]
    scaled, energy = _scaled(response, scale)
    if not math.isfinite(energy):
        raise ValueError("frequency_response holds NaN or infinity.")
    return scaled, _scaled(amplitudes, scale)[0], deviations, counts, rows


@inner
def _scaled(values: Complexes, scale: float) -> tuple[Complexes, float]:
    """The values times `scale`, and their energy before."""
    result, energy = np.empty(values.shape, np.complex128), 0.0
    for p in range(len(values)):
        for n in range(values.shape[1]):
            result[p, n] = complex(values[p, n].real * scale, values[p, n].imag * scale)
            energy += squared(values[p, n])
    return result, energy
