"""One path's Gaussian gains over the antennas, and the inverse moments of their energy."""

import math
from dataclasses import dataclass

import numpy as np

from app.numerics.types import Complexes, Floats

_LEAST_EIGENVALUE = 1e-12  # Of the largest; below it is the rounding of a singular matrix.
_TYPING_ERROR = 1e-6  # A matrix in single precision is still a correlation.
_LOG_STEP = 0.25  # The trapezoid rule's error is near exp(-π² / step).
_LOG_MARGIN = 40.0  # Both tails fall at least as exp(-margin).


def inverse_moment(eigenvalues: Floats, order: int = 1) -> float:
    """E[(zᴴ z)⁻ᵐ] for a complex Gaussian z whose covariance has these [rank] positive eigenvalues λ.

    It is ∫₀^∞ sᵐ⁻¹ Π 1 / (1 + s λ) ds / (m - 1)!, which is 1 / (P - 1) for m = 1 and P ones, and is infinite unless
    the rank exceeds m. The paper's sum over eigenvalues is the same, but cancels where they are close.
    """
    if len(eigenvalues) <= order:
        return math.inf
    logs = np.log(np.sort(eigenvalues)[::-1])
    log_s = np.arange(-math.log(np.sum(eigenvalues)) - _LOG_MARGIN, _LOG_MARGIN - logs[order], _LOG_STEP)
    integrand = np.exp(order * log_s - np.logaddexp(0, log_s[:, None] + logs).sum(1))
    return float(integrand.sum()) * _LOG_STEP / math.factorial(order - 1)


@dataclass(frozen=True)
class Fading:
    """Gains z = L r, with r white."""

    eigenvalues: Floats  # [rank], of L Lᴴ.
    factor: Complexes | Floats  # L: [antennas, rank], or its [antennas] diagonal.

    @staticmethod
    def of(antennas: int, correlation: Complexes | None = None, scales: Floats | None = None) -> "Fading":
        """Raises ValueError, with a message that continues from the matrix's name, if it is no correlation.

        Args:
            correlation: [antennas, antennas] E[z zᴴ] before scaling; the identity by default.
            scales: [antennas] positive factors on the gains; ones by default.
        """
        scales = np.ones(antennas) if scales is None else scales
        if correlation is None:
            return Fading(scales**2, scales)
        factor = scales[:, None] * _square_root(np.asarray(correlation, complex), antennas)
        return Fading(np.linalg.svd(factor, compute_uv=False) ** 2, factor)

    @property
    def rank(self) -> int:
        """How many antennas fade independently."""
        return len(self.eigenvalues)

    def directions(self, paths: int, rng: np.random.Generator) -> Complexes:
        """[antennas, paths] independent draws of L r / ‖r‖."""
        white = rng.standard_normal((self.rank, 2 * paths)).view(complex)
        white /= np.linalg.norm(white, axis=0)
        return self.factor @ white if self.factor.ndim == 2 else self.factor[:, None] * white


def _square_root(correlation: Complexes, antennas: int) -> Complexes:
    if correlation.shape != (antennas, antennas):
        raise ValueError(f"has shape {list(correlation.shape)}, but there are {antennas} antennas")
    if not (abs(correlation) <= 1 + _TYPING_ERROR).all() or abs(correlation.diagonal() - 1).max() > _TYPING_ERROR:
        raise ValueError("must have ones on its diagonal, and no larger magnitude elsewhere")
    if abs(correlation - correlation.conj().T).max() > _TYPING_ERROR:
        raise ValueError("must equal its conjugate transpose")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_TYPING_ERROR * values[-1]:
        raise ValueError(f"must be positive semi-definite, but has the eigenvalue {values[0]:.3g}")
    # A negative eigenvalue shows how coarsely the matrix was rounded; positive ones of that size mean nothing either.
    is_kept = values > max(_LEAST_EIGENVALUE * values[-1], -10 * values[0])
    return vectors[:, is_kept] * np.sqrt(values[is_kept])
