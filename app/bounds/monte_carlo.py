"""The exact multipath bound's mean and spread over Rayleigh fading."""

from typing import NamedTuple

import numpy as np

from app.bounds.fading import Fading, inverse_moment
from app.bounds.multipath import Multipath
from app.numerics.types import Floats


class FadingBounds(NamedTuple):
    toa_std_s: Floats  # [paths] √mean(v), where v bounds the delay's variance; infinite below rank 2.
    toa_variance_std_s2: Floats  # [paths] std(v); infinite below rank 3.
    gain_std: Floats  # [antennas, paths] root of the mean bound on a gain, in deviations of its antenna's noise.


def monte_carlo_bounds(multipath: Multipath, snr: Floats, fading: Fading, trials: int, seed: int) -> FadingBounds:
    """Statistics of the exact bound over `trials` draws of paths that fade independently of each other.

    A plain average of v is ruled by rare deep fades. But v depends on the length of its own path's gains z only as
    1 / ‖z‖², and not at all on that of the others. So only directions are drawn, and the fades enter exactly:
    E[vᵐ] = E[‖z‖⁻²ᵐ] Σ vᵐ / Σ ‖z‖⁻²ᵐ, with the sums over the trials.

    Args:
        snr: [paths] E|c|² / noise variance, positive.
        fading: The law of each path's z.
        trials: At least one.
    """
    rng = np.random.default_rng(seed)
    orders = np.array([[1], [2]])
    unit_s = 1 / (multipath.spectrum.rms_bandwidth_hz * multipath.spectrum.energy**0.5)  # Keeps v² within range.
    bound_sums, fade_sums = np.zeros((2, 2, multipath.paths))
    gain_sums = np.zeros((len(fading.factor), multipath.paths))
    for _ in range(trials):
        gains = fading.directions(multipath.paths, rng)
        toa_std_s, gain_std = multipath.bounds(gains)
        bound_sums += (toa_std_s / unit_s) ** (2 * orders)
        fade_sums += np.vecdot(gains.T, gains.T).real ** -orders
        gain_sums += gain_std**2
    mean, square = bound_sums / fade_sums * [[inverse_moment(fading.eigenvalues, order)] for order in (1, 2)]
    variance = np.subtract(square, mean**2, out=np.full_like(mean, np.inf), where=np.isfinite(square))
    scale_s = unit_s / np.sqrt(snr)
    return FadingBounds(scale_s * np.sqrt(mean), scale_s**2 * np.sqrt(variance.clip(0)), np.sqrt(gain_sums / trials))
