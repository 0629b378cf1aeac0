"""The arithmetic of a reply, in one kernel: on a small frame, a dozen NumPy calls would cost more than the fit."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.scaling import mean_power
from app.numerics.delay.spread import DelayStatistics, tap_statistics
from app.numerics.kernels.jit import kernel
from app.numerics.kernels.linalg import squared
from app.numerics.types import Complexes, Floats, Integers

_LEAST_ENERGY = 0.5  # In noise variances, over all pilots. Less is rounding or chance, and no measure of an SNR.


class Summary(NamedTuple):
    """In the user's units."""

    amplitudes: Complexes  # [antennas, paths]
    amplitude_std: Floats  # [antennas, paths]
    num_paths: Integers  # [antennas], as are the rest.
    error_variance: Floats
    noise_variance: Floats
    snr_db: Floats  # NaN where the noise is all the power.
    path_statistics: DelayStatistics


@kernel
def summarise(
    samples: Complexes,
    weights: Floats,
    paths: tuple[Floats, Complexes, Floats],
    variances: tuple[Floats, Floats, Floats],
    scales: tuple[float, float],
) -> Summary:
    """An estimate in the user's units, with what follows from it.

    Args:
        paths: Delays in seconds, amplitudes and their deviations: [antennas, paths], padded with NaN.
        variances: [antennas], of the response's error, of the noise as received, and of the noise in the samples.
        scales: Of the channel and of the pilots as received.
    """
    toa_s, amplitudes, amplitude_std = paths
    error, noise, sample_noise = variances
    scale, received_scale = scales
    counts, powers, deviations = np.zeros(len(toa_s), np.int64), np.empty(toa_s.shape), np.empty(toa_s.shape)
    scaled = np.empty_like(amplitudes)
    for p in range(len(toa_s)):
        for k in range(toa_s.shape[1]):
            counts[p] += toa_s[p, k] == toa_s[p, k]
            powers[p, k], deviations[p, k] = squared(amplitudes[p, k]), amplitude_std[p, k] * scale
            scaled[p, k] = complex(amplitudes[p, k].real * scale, amplitudes[p, k].imag * scale)
    error, noise = error.copy(), noise.copy()
    received, snrs_db = mean_power(samples, weights), np.empty(len(samples))
    for p in range(len(samples)):
        snr = (received[p] - sample_noise[p]) / noise[p]
        snrs_db[p] = 10 * math.log10(snr) if snr * len(weights) > _LEAST_ENERGY else math.nan
        error[p] *= scale * scale
        noise[p] *= received_scale * received_scale
    return Summary(scaled, deviations, counts, error, noise, snrs_db, tap_statistics(toa_s, powers))


def snr_db(powers: Floats, noise_variance: Floats) -> Floats:
    """NaN where the power, which is an estimate without bias, is not positive."""
    return 10 * np.log10(np.where(powers > 0, powers, np.nan) / noise_variance)


def rescale(response: Complexes, scale: float) -> None:
    """In place, for a C-ordered array. Raises ValueError if it was not finite."""
    if not math.isfinite(_rescaled_energy(response.reshape(-1).view(response.real.dtype), scale)):
        raise ValueError("frequency_response holds NaN or infinity.")


@kernel
def _rescaled_energy(parts: Floats, scale: float) -> float:
    energy = 0.0
    for n in range(len(parts)):
        part = np.float64(parts[n])
        parts[n], energy = part * scale, energy + part * part
    return energy
