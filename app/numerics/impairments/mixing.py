"""Noise that the antennas share, as from an interferer in one direction, or from a channel that was saved twice.

A fit counts each row as a separate witness, so a bump in shared noise would pass for a path. Mixing the rows by the
inverse root of the noise's covariance makes them separate again, and suppresses the interferer too.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.impairments.explanation import Explanation
from app.numerics.impairments.noise_map import correlated_pilots
from app.numerics.types import Complexes

_PILOTS_FOR_A_ROW = 2  # With fewer, the covariance is mostly chance.
_HARMFUL = 1.3  # The mean squared eigenvalue of the rows' correlation. False paths are then five times as frequent.
_EDGE_MARGIN = 1.2  # On the range within which chance spreads the eigenvalues.
_EMPTY = 1e-10  # Of the largest eigenvalue.


class Mixing(NamedTuple):
    whitening: Complexes  # [mixtures, rows]; leaves independent noise of one level on the mixtures.
    colouring: Complexes  # [rows, mixtures], its inverse.
    shared: float  # The share of the noise that lies in the loudest direction.


def find_mixing(explanation: Explanation) -> Mixing | None:
    if explanation.is_partial:
        return None
    residual = explanation.smoother.residual * np.sqrt(explanation.weights)
    return mixing_in(residual, explanation.frame.samples, residual.shape[1] - 2 * len(explanation.model.fit.delays))


def mixing_in(residual: Complexes, samples: Complexes, dof: float) -> Mixing | None:
    """None unless the rows of a residual, which a fit left so many degrees of freedom, are harmfully correlated."""
    rows = len(residual)
    if rows < 2 or (dof := dof / correlated_pilots(residual)) < _PILOTS_FOR_A_ROW * rows:
        return None
    sizes = np.sqrt(np.vecdot(residual, residual).real) + 1e-150
    levels, directions = np.linalg.eigh((residual / sizes[:, None]) @ (residual / sizes[:, None]).conj().T)
    if np.mean(levels**2) < _HARMFUL + 3 * rows / dof:
        return None
    # Marchenko and Pastur's law gives the range of eigenvalues that are in truth equal.
    usual, reach = np.median(levels[: (rows + 1) // 2]), _EDGE_MARGIN * np.sqrt(rows / dof)
    is_usual = abs(np.sqrt(abs(levels)) - np.sqrt(abs(usual))) < 2 * reach * np.sqrt(abs(usual))
    levels[is_usual] = levels[is_usual].sum() / max(is_usual.sum(), 1)
    unmixing = directions.conj().T / (sizes / sizes.mean())
    energies = np.sum(abs(unmixing @ samples) ** 2, axis=1)
    is_kept, roots = energies > _EMPTY * energies.max(), np.sqrt(np.maximum(levels, _EMPTY * levels[-1]))
    colouring = (sizes / sizes.mean())[:, None] * directions * roots
    return Mixing((unmixing / roots[:, None])[is_kept], colouring[:, is_kept], float(levels[-1] / rows))
