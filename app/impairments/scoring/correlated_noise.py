"""Noise that the antennas share, as from an interferer in one direction, or from a channel that was saved twice.

A fit takes its rows to be independent, so a bump in shared noise would pass for a path. Whitening by the inverse root
of the noise's covariance makes them so, and rejects the interferer too.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from app.impairments.scoring.combs import PilotComb
from app.impairments.scoring.robust_fit import RobustFit
from app.impairments.scoring.uneven_noise import correlated_pilots, correlated_rows
from app.numerics.floors import LEAST_VARIANCE
from app.numerics.types import Complexes, Floats
from app.signal_model.noise import Whitening

_DOF_FOR_AN_ANTENNA = 2  # With fewer, the covariance is mostly chance.
_HARMFUL = 1.3  # The mean squared eigenvalue of the correlation. False paths are then five times as frequent.
_CHANCE_MARGIN = 2.0  # Times what chance adds to that.
_EDGE_MARGIN = 1.2  # On the range within which chance spreads the eigenvalues.
_EMPTY = 1e-10  # Of the largest eigenvalue.
_QUIET_BINS = 16  # The residual's power over delay is averaged over so many, to find where no channel is left.


def estimate_whitening(
    combs: list[PilotComb], fits: list[RobustFit], values: Complexes
) -> tuple[Whitening, float] | None:
    """For [antennas, elements] values. None unless their noise is harmfully correlated.

    Returns:
        The whitening, and what it adds to the fits' score: -N log det C, for N samples of the residual with the
        correlation matrix C, less an MDL penalty for each of its directions that stands out.
    """
    antennas, residuals, noises, dof = len(values), [], [], 0.0
    for comb, fit in zip(combs, fits, strict=True):
        residual = fit.smoother.residual * np.sqrt(fit.noise.weights) * ~fit.noise.is_outlier
        noise, own_dof = _noise_in(residual, fit)
        # As the fit's score weights it. A loud part of the band would otherwise be counted twice.
        residuals.append(comb.by_antenna(residual / np.sqrt(fit.noise.relative_variance)).reshape(antennas, -1))
        noises.append(comb.by_antenna(noise).reshape(antennas, -1))
        dof += comb.symbols * own_dof
    if antennas < 2 or dof < _DOF_FOR_AN_ANTENNA * antennas:
        return None
    sizes, levels, directions = _correlation(np.hstack(noises))
    if np.mean(levels**2) < _HARMFUL + _CHANCE_MARGIN * antennas / dof:
        return None
    # Marchenko and Pastur's law gives the range of eigenvalues that are in truth equal.
    usual_root = np.sqrt(np.median(levels[: (antennas + 1) // 2]))
    is_usual = abs(np.sqrt(levels) - usual_root) < 2 * _EDGE_MARGIN * np.sqrt(antennas / dof) * usual_root
    levels[is_usual] = levels[is_usual].sum() / max(is_usual.sum(), 1)

    residual = np.hstack(residuals)
    samples, (_, whole_levels, _) = residual.shape[1], _correlation(residual)
    penalty = min(int(np.sum(~is_usual)), antennas / 2) * antennas * math.log(samples)
    if (gain := float(-samples * np.log(whole_levels).sum() - penalty)) <= 0:
        return None
    rotation, roots = directions.conj().T / sizes, np.sqrt(levels)
    energies = np.sum(abs(rotation @ values) ** 2, axis=1)
    is_kept = energies > _EMPTY * energies.max()  # The others are the differences between copies.
    matrix, colouring = rotation / roots[:, None], sizes[:, None] * directions * roots
    return Whitening(matrix[is_kept], colouring[:, is_kept], float(levels[-1] / antennas)), gain


def _noise_in(residual: Complexes, fit: RobustFit) -> tuple[Complexes, float]:
    """[rows, some samples] of a weighted residual that hold no channel, and a row's degrees of freedom in them."""
    variances = np.mean(fit.noise.relative_variance * ~fit.noise.is_outlier, axis=0)
    even_share = variances.mean() ** 2 / np.mean(variances**2)  # A loud part of the band outweighs the rest.
    if not fit.is_partial:
        spare = np.sum(1 - fit.smoother.leverage) / len(residual)
        return residual, even_share * spare / correlated_pilots(residual, correlated_rows(residual))
    over_delay = fft.fft(residual)
    powers = uniform_filter1d(np.sum(abs(over_delay) ** 2, axis=0), _QUIET_BINS, mode="wrap")
    quiet = over_delay[:, powers <= np.median(powers)]
    return quiet, even_share * quiet.shape[1]


def _correlation(samples: Complexes) -> tuple[Floats, Floats, Complexes]:
    """Of [antennas, samples]: deviations over the mean one; and the correlation's rising eigenvalues and vectors."""
    sizes = np.sqrt(np.vecdot(samples, samples).real + LEAST_VARIANCE)
    unit = samples / sizes[:, None]
    levels, directions = np.linalg.eigh(unit @ unit.conj().T)
    return sizes / sizes.mean(), np.maximum(levels, _EMPTY * max(levels[-1], 1)), directions
