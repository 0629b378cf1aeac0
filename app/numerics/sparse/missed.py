"""The energy that a fit of paths has likely missed, though no test of its residual can be sure of it.

Each hypothesis puts a power γ on every bin of one stretch of delay. With v independent values there, of energy q, its
likelihood ratio is (1 + γ)⁻ᵛ exp(g q), with g = γ / (1 + γ), and it expects the energy g v + g² q. The result is the
posterior mean over all stretches, and over the hypothesis that nothing is missing.
"""

import math

import numpy as np

from app.numerics.kernels.jit import inner
from app.numerics.types import Floats

_SIGMAS = (2.5, 7.0)  # γ √v: from what hardly shows to what a test would just find.
# Prior odds for each path that was found. One near the threshold suggests more just below it.
_ODDS_IF_STRONG, _ODDS_IF_WEAK, _WEAK_THRESHOLDS = 0.02, 1.0, 8.0
_NEAR_BINS, _FAR_SHARE = 4.0, 0.15  # Most lies about so near a path, and this share anywhere in the window.
_WIDTH_EXPONENT = -0.25  # A wide stretch is a little less likely than a narrow one.
_FALSE_SHARE = 0.3  # Of a path at the threshold: noise that helped it over.


@inner
def missed_energy(spectrum: Floats, rows: int, fill: float, places: Floats, strengths: Floats, level: float) -> float:
    """On each row, in units of the noise on one tap.

    Args:
        spectrum: [bins] of the residual inside the window, summed over the rows, in noise variances.
        fill: Independent values to a bin.
        places: [paths] in those bins.
        strengths: [paths] their energies over the threshold of detection, which is `level`.
    """
    bins, prior = len(spectrum), _prior_odds(len(spectrum), places, strengths)
    energies, priors = np.zeros(bins + 1), np.zeros(bins + 1)
    for m in range(bins):
        energies[m + 1], priors[m + 1] = energies[m] + spectrum[m] * fill, priors[m] + prior[m]
    total_odds, total, width = 1.0, 0.0, 1
    while width <= bins:
        stride, values = max(width // 2, 1), rows * width * fill
        share = stride / width * width**_WIDTH_EXPONENT / len(_SIGMAS)
        for sigmas in _SIGMAS:
            power = sigmas / math.sqrt(values)
            gain, penalty = power / (1 + power), values * math.log1p(power)
            for start in range(0, bins - width + 1, stride):
                energy = energies[start + width] - energies[start]
                odds = share * (priors[start + width] - priors[start]) * math.exp(min(gain * energy - penalty, 200.0))
                total_odds, total = total_odds + odds, total + odds * gain * (values + gain * energy)
        width *= 2
    false = 0.0
    for strength in strengths:
        false += _FALSE_SHARE * level / max(strength, 1.0) ** 2
    return (total / total_odds + false) / rows


@inner
def _prior_odds(bins: int, places: Floats, strengths: Floats) -> Floats:
    """[bins], falling exponentially on both sides of each path."""
    peaks, total, decay = np.zeros(bins), 0.0 if len(places) else _ODDS_IF_WEAK / _FAR_SHARE, math.exp(-1 / _NEAR_BINS)
    for k in range(len(places) if bins else 0):
        odds = _ODDS_IF_STRONG + _ODDS_IF_WEAK / (1 + (strengths[k] / _WEAK_THRESHOLDS) ** 2)
        peaks[min(max(int(places[k] + 0.5), 0), bins - 1)] += odds * (1 - _FAR_SHARE) * (1 - decay) / (1 + decay)
        total += odds
    result, earlier, later = np.full(bins, _FAR_SHARE * total / max(bins, 1)), 0.0, 0.0
    for m in range(bins):
        earlier = decay * earlier + peaks[m]
        result[m] += earlier
        result[bins - 1 - m] += later
        later = decay * (later + peaks[bins - 1 - m])
    return result
