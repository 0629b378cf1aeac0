"""The exact bound for plane waves on a described array: the estimators' own."""

import math
from typing import NamedTuple

import numpy as np

from app.bounds.spectrum import spectrum_of
from app.numerics.angles.bounds import amplitude_deviations, covariance_of
from app.numerics.angles.looks import Looks, views_of
from app.numerics.angles.waves import Grams, ViewFit, wave_grams
from app.numerics.kernels.linalg import loaded_inverse
from app.numerics.types import Complexes, Floats


class WaveBounds(NamedTuple):
    toa_std_s: Floats  # [paths]
    angle_std_rad: Floats  # [angles, paths]
    amplitude_std: Floats  # [antennas, paths]


def wave_bounds(
    frequencies_hz: Floats,
    pilot_powers: Floats,
    looks: Looks,
    places: Floats,
    amplitudes: Complexes,
    noise_variance: Floats,
) -> WaveBounds:
    """With every delay, angle and gain unknown.

    Args:
        places: [paths, 1 + angles] the delay in seconds, and the angles.
        amplitudes: [antennas, paths] at the carrier. Each wave's gain is their projection on its steering vector.
        noise_variance: [antennas], of a pilot of unit power.
    """
    spectrum = spectrum_of(frequencies_hz, pilot_powers)
    cell_s = 1 / (2 * math.pi * spectrum.rms_bandwidth_hz)
    offsets_hz = frequencies_hz - spectrum.centre_hz
    vectors = np.exp(-2j * np.pi * np.outer(frequencies_hz, places[:, 0] - places[0, 0]))
    vectors *= np.sqrt(pilot_powers / spectrum.energy)[:, None]
    slopes: Complexes = vectors * (-1j / spectrum.rms_bandwidth_hz * offsets_hz[:, None])
    over_delay: Grams = vectors.conj().T @ vectors, vectors.conj().T @ slopes, slopes.conj().T @ slopes
    views = views_of(looks, spectrum.energy / noise_variance)
    fits = []
    for view in views:
        steering = view.steering(places[:, 1:], with_derivatives=True)
        grams = wave_grams(over_delay, steering)
        gains = np.vecdot(steering[0, :, None], view.scaled(amplitudes.T))
        fits.append(ViewFit(steering, grams, loaded_inverse(grams[0], np.full(len(gains), 1e-14)), gains, gains[:0]))
    covariance, deviations = covariance_of(np.sum([fit.information() for fit in fits], axis=0), fits)
    delay_std, *angle_std = deviations.reshape(places.shape[::-1])
    amplitude_std = amplitude_deviations(views, fits, covariance, spectrum.centre_hz / spectrum.rms_bandwidth_hz)
    amplitude_std[np.isinf(delay_std)] = np.inf
    return WaveBounds(delay_std * cell_s, np.array(angle_std), amplitude_std.T)
