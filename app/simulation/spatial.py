"""The paper's spatial model: how the fading of one scatterer is correlated between antennas."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # Loads scipy.optimize, which is slow to import, at its first use.
from numpy.typing import ArrayLike
from scipy import special

from app.numerics.types import Complexes, Floats, Integers

LIGHT_M_PER_S = 299_792_458.0

_LARGE_KAPPA = 1e8  # `ive` gives NaN from about 1e9, and here the Gaussian form is already within 1e-8.
_BLOCK_TERMS = 1 << 16  # Bounds the scratch memory.


def azimuth_density(offset_rad: Floats, width_over_distance: float) -> Floats:
    """Density, per radian, of the azimuth of a Gaussian scatterer's reflections, at offsets from its centre.

    p(v) = f(r sin v) [a F(a) + f(a)], with r = distance / width, a = r cos v, and f and F the standard normal density
    and distribution.
    """

    def normal(x: Floats) -> Floats:
        return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)

    along = np.cos(offset_rad) / width_over_distance
    across = np.sin(offset_rad) / width_over_distance
    return normal(across) * (along * special.ndtr(along) + normal(along))


def kappa_of(width_over_distance: float) -> float:
    """The von Mises κ that stands in for `azimuth_density`: the root of (1 - exp(-3κ/4)) κ = (distance / width)²."""
    target = width_over_distance**-2
    return float(scipy.optimize.brentq(lambda k: -math.expm1(-0.75 * k) * k - target, 0, 2 * target + 2, xtol=1e-18))


def correlation(positions_m: ArrayLike, carrier_hz: float, azimuth_rad: float, kappa: float) -> Complexes:
    """[antennas, antennas] E[Zₘ Zₙ*] of one scatterer, by the Bessel series.

    R = J₀(x) + 2 Σₗ jˡ (Iₗ(κ) / I₀(κ)) Jₗ(x) cos(l (azimuth - φ)), where x is 2π times the distance in wavelengths
    and φ is the direction from antenna n to antenna m. The antenna nearer to the scatterer leads in phase.

    Args:
        positions_m: [antennas, 2], x and y.
        azimuth_rad: Towards the scatterer, from the x axis to the y axis.
        kappa: Concentration of the azimuths: 0 is all around, and a large one a point.
    """
    weights = _large_kappa_weights if kappa > _LARGE_KAPPA else _bessel_weights
    return _series(np.asarray(positions_m, float), carrier_hz, azimuth_rad, kappa, weights)


def large_kappa_correlation(positions_m: ArrayLike, carrier_hz: float, azimuth_rad: float, kappa: float) -> Complexes:
    """As `correlation`, with exp(-l² / 2κ) for Iₗ(κ) / I₀(κ): the paper's corollary. Its error falls as 1 / κ."""
    return _series(np.asarray(positions_m, float), carrier_hz, azimuth_rad, kappa, _large_kappa_weights)


def aperture_wavelengths(positions_m: Floats, carrier_hz: float) -> float:
    """The diagonal of the box around [antennas, 2] positions, which no distance between two of them exceeds."""
    return math.hypot(*np.ptp(positions_m, axis=0)) * carrier_hz / LIGHT_M_PER_S


def _bessel_weights(orders: Integers, kappa: float) -> Floats:
    return special.ive(orders, kappa) / special.ive(0, kappa)  # Iₗ itself overflows from κ = 710.


def _large_kappa_weights(orders: Integers, kappa: float) -> Floats:
    return np.exp(-0.5 * orders**2 / kappa)


def term_count(positions_m: Floats, carrier_hz: float, kappa: float) -> int:
    """Past this order, either Jₗ(x) or the weight is below 1e-15."""
    widest_rad = 2 * math.pi * aperture_wavelengths(positions_m, carrier_hz)
    return math.ceil(min(widest_rad + 11 * widest_rad ** (1 / 3), 9 * math.sqrt(kappa))) + 12


def _series(
    positions_m: Floats,
    carrier_hz: float,
    azimuth_rad: float,
    kappa: float,
    weights: Callable[[Integers, float], Floats],
) -> Complexes:
    rows, columns = np.triu_indices(len(positions_m), 1)
    x_m, y_m = (positions_m[rows] - positions_m[columns]).T
    distance_rad = 2 * np.pi * carrier_hz / LIGHT_M_PER_S * np.hypot(x_m, y_m)
    angle_rad = azimuth_rad - np.arctan2(y_m, x_m)
    upper = special.jv(0, distance_rad).astype(complex)
    end = term_count(positions_m, carrier_hz, kappa) + 1
    block = _BLOCK_TERMS // (len(rows) + 1) + 1
    for start in range(1, end, block):
        orders = np.arange(start, min(start + block, end))
        terms = special.jv(orders[:, None], distance_rad) * np.cos(np.outer(orders, angle_rad))
        upper += (2 * np.array([1, 1j, -1, -1j])[orders % 4] * weights(orders, kappa)) @ terms
    matrix = np.eye(len(positions_m), dtype=complex)
    matrix[rows, columns], matrix[columns, rows] = upper, upper.conj()
    return matrix
