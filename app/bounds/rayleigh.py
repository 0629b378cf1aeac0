"""Closed forms for a Rayleigh-fading path that is alone in the channel."""

import math

import numpy as np

from app.bounds.fading import Fading, inverse_moment
from app.bounds.spectrum import spectrum_of, unit_toa_std_s
from app.numerics.types import Complexes, Floats


def rayleigh_bounds(
    frequencies_hz: Floats, snr: Floats, fading: Fading, pilot_powers: Floats | None = None
) -> tuple[Floats, Floats]:
    """Statistics over fading of the bound v = 1 / (2 E (2πβ)² snr zᴴ z) on a lone delay's variance.

    Args:
        frequencies_hz: [pilots].
        snr: [paths] E|c|² / noise variance, positive.
        fading: The law of z.
        pilot_powers: [pilots] |reference x pulse spectrum|²; ones, the sinc pulse, by default.

    Returns:
        [paths] √mean(v) in seconds, infinite below rank 2, and [paths] std(v) in s², infinite below rank 3.
    """
    scale_s = unit_toa_std_s(spectrum_of(frequencies_hz, pilot_powers)) / np.sqrt(snr)
    mean, square = (inverse_moment(fading.eigenvalues, order) for order in (1, 2))
    spread = math.sqrt(square - mean**2) if fading.rank > 2 else math.inf
    return scale_s * math.sqrt(mean), scale_s**2 * spread


def rayleigh_toa_std_s(
    frequencies_hz: Floats,
    power: float,
    noise_variance: float,
    antennas: int,
    correlation: Complexes | None = None,
    pilot_powers: Floats | None = None,
) -> float:
    """Root of the mean one-path bound, in seconds: √(σ² / (2 E (2πβ)² power (P - 1))) for uncorrelated antennas.

    Infinite for one antenna, a correlation of rank one, or no power.

    Args:
        frequencies_hz: [pilots].
        power: E|c|² on each antenna.
        noise_variance: σ² of one pilot.
        correlation: [antennas, antennas]; the identity by default.
        pilot_powers: [pilots] |reference x pulse spectrum|²; ones by default.
    """
    toa_std_s, _ = rayleigh_bounds(frequencies_hz, np.ones(1), Fading.of(antennas, correlation), pilot_powers)
    at_unit_snr_s = float(toa_std_s[0])
    return at_unit_snr_s * math.sqrt(noise_variance / power) if power and at_unit_snr_s < math.inf else math.inf
