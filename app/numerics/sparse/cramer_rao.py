"""What pilots can tell of paths with common delays. A holds the steering vectors, and D their derivatives."""

import math

import numpy as np

from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import adjoint, loaded_inverse, product, quadratic_forms, squared
from app.numerics.types import Complexes, Floats

_SINGULAR = 1e-13  # Where neighbours raise a path's variance by more than its inverse, rounding decides the result.
_LOADING = 1e-7  # Between the tables' rounding, 1e-14, and 1: it keeps such paths from spoiling the others' bounds.


@inner
def path_energy(amplitudes: Complexes, path: int, precision: Floats) -> float:
    """Energy of one path over all rows, in noise variances."""
    total = 0.0
    for p in range(len(precision)):
        total += squared(amplitudes[path, p]) * precision[p]
    return total


@kernel
def amplitude_moments(amplitudes: Complexes, precision: Floats) -> Complexes:
    """[paths, paths] Σₚ precisionₚ cₚ cₚᴴ."""
    weighted = adjoint(amplitudes)
    for p in range(len(precision)):
        for k in range(len(amplitudes)):
            weighted[p, k] *= precision[p]
    return product(amplitudes, weighted)


@kernel
def delay_information(inverse: Complexes, cross: Complexes, curvature: Complexes, moments: Complexes) -> Floats:
    """Fisher matrix of the delays with the amplitudes unknown: J = 2 Re[(Dᴴ P⊥ D) ⊙ conj(moments)].

    This is Yau and Bresler's, Proposition 4 of the paper, with the real part that is missing there.

    Args:
        inverse, cross, curvature: (Aᴴ W A)⁻¹, Aᴴ W D and Dᴴ W D, each [paths, paths].
    """
    absorbed = product(adjoint(cross), product(inverse, cross))
    information = np.empty(moments.shape)
    for i in range(len(moments)):
        for j in range(len(moments)):
            information[i, j] = 2 * ((curvature[i, j] - absorbed[i, j]) * moments[i, j].conjugate()).real
    return information


@kernel
def cramer_rao(
    grams: tuple[Complexes, Complexes, Complexes], amplitudes: Complexes, precision: Floats, carrier_radians: float
) -> tuple[Floats, Floats]:
    """Exact multipath bounds, as deviations, with common delays and all amplitudes unknown.

    var(t) = diag J⁻¹, and var(cₚ) = diag[(Aᴴ W A)⁻¹ / precisionₚ + Tₚ J⁻¹ Tₚᴴ] with Tₚ = (Aᴴ W A)⁻¹ Aᴴ W D diag(cₚ).
    Infinite where paths coincide; a path with no energy has no bound on its delay.

    Args:
        grams: Aᴴ W A, Aᴴ W D and Dᴴ W D, each [paths, paths].
        amplitudes: c, [paths, rows].
        precision: [rows] pilots / noise variance.
        carrier_radians: Where the amplitudes' phase is wanted, in radians per cell from the middle of the band.

    Returns:
        [paths] for the delays, in cells, and [rows, paths] for the complex amplitudes.
    """
    (gram, cross, curvature), (paths, rows) = grams, amplitudes.shape
    moments, alone, is_bounded = amplitude_moments(amplitudes, precision), np.empty(paths), np.empty(paths, np.bool_)
    for loading in (0.0, _LOADING):
        inverse, loadings = loaded_inverse(gram, np.full(paths, loading)), np.empty(paths)
        for k in range(paths):
            alone[k] = 2 * curvature[k, k].real * moments[k, k].real
            loadings[k] = loading * alone[k]
        covariance = loaded_inverse(delay_information(inverse, cross, curvature, moments), loadings)
        most, is_singular = 1 / max(_SINGULAR, 100 * loading), False
        for k in range(paths):
            is_bounded[k] = 0 < inverse[k, k].real < most and 0 < covariance[k, k] * alone[k] < most
            is_singular |= alone[k] > 0 and not is_bounded[k]
        if not is_singular:
            break
    coupling = product(inverse, cross)
    delay_std, amplitude_std = np.full(paths, np.inf), np.full((rows, paths), np.inf)
    spread = np.empty((paths, paths), np.complex128)
    for i in range(paths):
        coupling[i, i] += 1j * carrier_radians
        for j in range(paths):
            spread[i, j] = covariance[i, j]
    moved = np.empty((paths, rows), np.complex128)
    for k in range(paths):
        if not is_bounded[k]:
            continue
        delay_std[k] = math.sqrt(covariance[k, k])
        for j in range(paths):
            for p in range(rows):
                moved[j, p] = coupling[k, j] * amplitudes[j, p]
        for p, variance in enumerate(quadratic_forms(spread, moved)):
            amplitude_std[p, k] = math.sqrt(inverse[k, k].real / precision[p] + max(variance, 0.0))
    return delay_std, amplitude_std
