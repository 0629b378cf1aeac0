"""What is reported of a fit: its paths with their bounds, and the response with the least expected error."""

import cmath

import numpy as np

from app.numerics.delay.grid import Axes
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import adjoint, loaded_inverse, product, quadratic_forms
from app.numerics.sparse.cramer_rao import amplitude_moments, cramer_rao, delay_information, path_energy
from app.numerics.sparse.refinement import Fit
from app.numerics.types import Complexes, Floats, Integers

_LEARNING_ROUNDS = 3

PathTable = tuple[Floats, Complexes, Floats, Floats]
"""Delays in seconds, amplitudes at the carrier and their two bounds: each [antennas, paths], by rising delay."""

Report = tuple[PathTable, Complexes, Floats]
"""The paths, the [paths, antennas] amplitudes of the response, and its [antennas] error if there are no others."""


@kernel
def _shrink(fit: Fit, precision: Floats) -> tuple[Complexes, Complexes]:
    """Wiener amplitudes, with each path's power learnt from all rows by MacKay's fixed point.

    Returns:
        [paths, rows] amplitudes, and their [paths, paths] posterior covariance times the precision.
    """
    paths, rows = fit.amplitudes.shape
    amplitudes, inverse, ridges = fit.amplitudes, fit.inverse, np.full(paths, fit.ridge)
    for _ in range(_LEARNING_ROUNDS):
        for k in range(paths):
            determined = 1 - ridges[k] * inverse[k, k].real
            ridges[k] = max(determined * rows / (path_energy(amplitudes, k, precision) + 1e-9), fit.ridge)
        inverse = loaded_inverse(fit.gram, ridges)
        amplitudes = product(inverse, fit.values)
    return amplitudes, inverse


def profile_of(fit: Fit, precision: Floats, missed_energy: float) -> PowerDelayProfile:
    """The paths as taps, for [rows] pilots over noise variance. Each delay is half a complex degree of freedom."""
    amplitudes, covariance = _shrink(fit, precision)
    powers = abs(amplitudes) ** 2 @ precision / len(precision) + covariance.diagonal().real
    return PowerDelayProfile(fit.delays, powers, 0.5 * len(fit.delays) / len(precision) + missed_energy)


@inner
def _response_error(
    axes: Axes, fit: Fit, amplitudes: Complexes, inverse: Complexes, precision: Floats, subcarriers: Integers
) -> Floats:
    """[rows] mean squared error of the response that noise causes, through the amplitudes and the delays.

    At one frequency it is aᵀ Σ conj(a) / precisionₚ + eₚᵀ J⁻¹ conj(eₚ), where eₚ = (d - (Σ Aᴴ W D)ᵀ a) ⊙ cₚ is how
    the response moves with each delay, once the amplitudes have followed.

    Args:
        amplitudes, inverse: c and Σ, from `_shrink`.
        subcarriers: An even selection of them is averaged.
    """
    paths = len(fit.delays)
    count = min(len(subcarriers), 24 + 4 * paths)
    vectors, derivatives = np.empty((count, paths), np.complex128), np.empty((count, paths), np.complex128)
    for n in range(count):
        subcarrier = subcarriers[(2 * n + 1) * len(subcarriers) // (2 * count)]
        frequency = axes.radians_per_subcarrier * (subcarrier - axes.centre_subcarrier)
        for k in range(paths):
            vectors[n, k] = cmath.rect(1.0, -frequency * fit.delays[k])
            derivatives[n, k] = -1j * frequency * vectors[n, k]
    followed, smoothed = product(vectors, product(inverse, fit.cross)), product(vectors, inverse)
    from_amplitudes = 0.0
    for n in range(count):
        for k in range(paths):
            derivatives[n, k] -= followed[n, k]
            from_amplitudes += (smoothed[n, k] * vectors[n, k].conjugate()).real / count
    # A delay that is off by more than a cell does no more harm than one that is off by one.
    covariance = loaded_inverse(
        delay_information(inverse, fit.cross, fit.curvature, amplitude_moments(amplitudes, precision)), np.ones(paths)
    )
    harm = product(adjoint(derivatives), derivatives)
    for i in range(paths):
        for j in range(paths):
            harm[i, j] *= covariance[i, j] / count
    errors = quadratic_forms(harm, amplitudes)
    for p in range(len(errors)):
        errors[p] = max(errors[p], 0.0) + from_amplitudes / precision[p]
    return errors


@inner
def _tabulate(axes: Axes, fit: Fit, precision: Floats, antennas: int) -> PathTable:
    origin, cell_s, centre_radians = axes.origin_cell, axes.cell_s, axes.radians_per_subcarrier * axes.centre_subcarrier
    delay_std, amplitude_std = cramer_rao(
        (fit.gram, fit.cross, fit.curvature), fit.amplitudes, precision, -centre_radians
    )
    shape = (antennas, len(fit.delays))
    toa_s, toa_std_s, deviations = np.empty(shape), np.empty(shape), np.empty(shape)
    amplitudes = np.empty(shape, np.complex128)
    for k, delay in enumerate(fit.delays):
        rank = 0
        for j, other in enumerate(fit.delays):
            rank += other < delay or (other == delay and j < k)
        turn = cmath.rect(1.0, centre_radians * (delay + origin))
        for p in range(antennas):
            toa_s[p, rank], toa_std_s[p, rank] = (delay + origin) * cell_s, delay_std[k] * cell_s
            amplitudes[p, rank], deviations[p, rank] = fit.amplitudes[k, p] * turn, amplitude_std[p, k]
    return toa_s, amplitudes, toa_std_s, deviations


@inner
def _precision(pilots: int, noise_variance: Floats) -> Floats:
    result = np.empty(len(noise_variance))
    for p in range(len(result)):
        result[p] = pilots / noise_variance[p]
    return result


@kernel
def report(
    axes: Axes,
    fit: Fit,
    pilots: int,
    noise_variances: tuple[Floats, Floats],
    antennas: int,
    subcarriers: Integers,
    is_shrunk: bool,
) -> Report:
    """What a reply says of a fit.

    Args:
        noise_variances: The fit's, for each of its rows; and any that the request gave, for the first rows. Those hold
            for the bounds even where they are below the fit's rounding.
        antennas: Only the first so many rows are reported.
        is_shrunk: Whether the response takes Wiener amplitudes, or the fit's own.
    """
    precision = _precision(pilots, noise_variances[0])
    amplitudes, inverse = _shrink(fit, precision) if is_shrunk else (fit.amplitudes, fit.inverse)
    error = _response_error(axes, fit, amplitudes, inverse, precision, subcarriers)[:antennas]
    for p, given in enumerate(noise_variances[1]):
        precision[p] = pilots / max(given, 1e-60)
    return _tabulate(axes, fit, precision, antennas), amplitudes[:, :antennas].copy(), error
