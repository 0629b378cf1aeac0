"""The three numbers through which the pilots enter every one-path bound."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.types import Floats


class Spectrum(NamedTuple):
    energy: float  # E = Σ w, received from a path of unit gain.
    centre_hz: float  # f̄ = Σ w f / E
    rms_bandwidth_hz: float  # β, with β² = Σ w (f - f̄)² / E


def spectrum_of(frequencies_hz: Floats, pilot_powers: Floats | None = None) -> Spectrum:
    """Moments of the [pilots] powers w = |reference x pulse spectrum|²; all ones, the sinc pulse, by default."""
    powers = np.ones(len(frequencies_hz)) if pilot_powers is None else pilot_powers
    centre_hz = float(np.average(frequencies_hz, weights=powers))
    variance_hz2 = np.average((np.asarray(frequencies_hz) - centre_hz) ** 2, weights=powers)
    return Spectrum(float(np.sum(powers)), centre_hz, math.sqrt(variance_hz2))


def unit_toa_std_s(spectrum: Spectrum) -> float:
    """1 / (2π β √(2E)): the delay's deviation for one complex path with |c|² / noise variance = 1."""
    root_information_hz = 2 * math.pi * spectrum.rms_bandwidth_hz * math.sqrt(2 * spectrum.energy)
    return 1 / root_information_hz if root_information_hz else math.inf
