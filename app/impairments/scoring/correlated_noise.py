"""Noise that the antennas share, as from an interferer in one direction, or from a channel that was saved twice.

A fit takes its rows to be independent, so a bump in shared noise would pass for a path. Whitening by the inverse root
of the noise's covariance makes them so, and rejects the interferer too.
"""

import math

import numpy as np

from app.numerics.floors import LEAST_VARIANCE
from app.numerics.types import Complexes
from app.signal_model.noise import Whitening

_DOF_FOR_AN_ANTENNA = 2  # With fewer, the covariance is mostly chance.
_HARMFUL = 1.3  # The mean squared eigenvalue of the correlation. False paths are then five times as frequent.
_EDGE_MARGIN = 1.2  # On the range within which chance spreads the eigenvalues.
_EMPTY = 1e-10  # Of the largest eigenvalue.
_COPY_GAIN = -2 * math.log(_EMPTY)  # In log-likelihood, for each sample of a copy: more than any fit could give.


def estimate_whitening(residual: Complexes, values: Complexes, dof: float) -> tuple[Whitening, float] | None:
    """None unless the antennas' noise is harmfully correlated.

    Args:
        residual, values: [antennas, samples].
        dof: The effective degrees of freedom of an antenna's residual.

    Returns:
        The whitening, and what it adds to the score of the whitened values: its log-Jacobian, less its MDL penalty.
    """
    antennas, samples = residual.shape
    if antennas < 2 or dof < _DOF_FOR_AN_ANTENNA * antennas:
        return None
    sizes = np.sqrt(np.vecdot(residual, residual).real + LEAST_VARIANCE)
    unit = residual / sizes[:, None]
    levels, directions = np.linalg.eigh(unit @ unit.conj().T)
    if np.mean(levels**2) < _HARMFUL + 3 * antennas / dof:
        return None
    # Marchenko and Pastur's law gives the range of eigenvalues that are in truth equal.
    usual_root = np.sqrt(abs(np.median(levels[: (antennas + 1) // 2])))
    is_usual = abs(np.sqrt(abs(levels)) - usual_root) < 2 * _EDGE_MARGIN * np.sqrt(antennas / dof) * usual_root
    levels[is_usual] = levels[is_usual].sum() / max(is_usual.sum(), 1)

    sizes, roots = sizes / sizes.mean(), np.sqrt(np.maximum(levels, _EMPTY * levels[-1]))
    rotation = directions.conj().T / sizes
    energies = np.sum(abs(rotation @ values) ** 2, axis=1)
    is_kept = energies > _EMPTY * energies.max()
    matrix, colouring = rotation / roots[:, None], sizes[:, None] * directions * roots
    whitening = Whitening(matrix[is_kept], colouring[:, is_kept], float(levels[-1] / antennas))

    log_jacobian = -2 * (np.log(roots[is_kept]).sum() + np.log(sizes).sum()) + _COPY_GAIN * np.count_nonzero(~is_kept)
    penalty = min(np.count_nonzero(~is_usual), antennas / 2) * antennas * math.log(samples)
    return whitening, float(samples * log_jacobian - penalty)
