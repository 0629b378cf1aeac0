"""Closed forms for a path with fixed gains that is alone in the channel."""

import math

import numpy as np

from app.bounds.spectrum import spectrum_of, unit_toa_std_s
from app.numerics.types import Complexes, Floats


def single_path_bounds(
    frequencies_hz: Floats,
    amplitudes: Complexes,
    noise_variance: float | Floats,
    pilot_powers: Floats | None = None,
    is_real: bool = False,
) -> tuple[Floats, Floats]:
    """Deviations for each path as if it were the only one, with its delay and its gains unknown.

    var(t) = 1 / (2 E (2πβ)² Σₚ |cₚ|² / σₚ²) and var(cₚ) = σₚ² / E + (2π f̄)² |cₚ|² var(t), with E, f̄ and β of
    `Spectrum`. A path with no gain has no bound.

    Args:
        frequencies_hz: [pilots], relative to the carrier.
        amplitudes: c, [antennas, paths].
        noise_variance: σ² of one pilot: one number, or [antennas].
        pilot_powers: [pilots] |reference x pulse spectrum|²; ones by default.
        is_real: Signal and noise are real in time, which doubles var(t): the pilots, given on both sides of the
            carrier, mirror each other.

    Returns:
        [paths] for the delays, in seconds, and [antennas, paths] for the amplitudes.
    """
    spectrum = spectrum_of(frequencies_hz, pilot_powers)
    magnitudes = np.abs(amplitudes)
    noise_std = np.sqrt(np.reshape(noise_variance, (-1, 1)))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        toa_std_s = unit_toa_std_s(spectrum) * math.sqrt(1 + is_real) / np.hypot.reduce(magnitudes / noise_std)
        from_delay = 2 * np.pi * spectrum.centre_hz * magnitudes * toa_std_s
    amplitude_std = np.hypot(noise_std / math.sqrt(spectrum.energy), from_delay)
    return toa_std_s, np.where(np.isfinite(toa_std_s), amplitude_std, np.inf)


def corollary_1_bounds(
    half_pilots: int, samples: int, amplitudes: Complexes, noise_variance: float, step: int = 1, is_real: bool = False
) -> tuple[Floats, Floats]:
    """`single_path_bounds` in the paper's units: its Corollary 1, corrected, and with step 1 its one-Dirac bounds.

    var(t / τ) = 3 BT / (4π² D² M (M + 1) ESNR) and var(cₚ) = BT σ², with BT = (2M + 1) / N. ESNR is Σₚ cₚ² / σ² for
    real signals and 2 Σₚ |cₚ|² / σ² for complex ones.

    Args:
        half_pilots: M. The pilots are the DFT bins -MD, ..., MD, where the pulse's spectrum is 1 / (2M + 1).
        samples: N, in one period τ.
        amplitudes: c, [antennas, paths].
        noise_variance: σ² of one sample in time.
        step: D.

    Returns:
        [paths] for the delays, in periods, and [antennas, paths] for the amplitudes.
    """
    bins = step * np.arange(-half_pilots, half_pilots + 1.0)
    return single_path_bounds(bins, amplitudes, noise_variance, np.full(len(bins), samples / len(bins) ** 2), is_real)
