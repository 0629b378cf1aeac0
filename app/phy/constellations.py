"""The square constellations of LTE and NR, each of unit mean power."""

import math
from typing import Literal

import numpy as np

from app.numerics.types import Complexes, Floats

Modulation = Literal["qpsk", "16qam", "64qam", "256qam", "1024qam"]
_NEGLIGIBLE = -60.0  # In log-likelihood. Exponentials of far less are slow.
_LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16, "1024qam": 32}  # On each axis.


def spacing(modulation: Modulation) -> float:
    """Between neighbouring points."""
    return math.sqrt(6 / (_LEVELS[modulation] ** 2 - 1))


def nearest_points(values: Complexes, modulation: Modulation) -> Complexes:
    step, half = spacing(modulation), _LEVELS[modulation] // 2
    parts = np.ascontiguousarray(values).view(float)
    return ((np.clip(np.floor(parts / step), -half, half - 1) + 0.5) * step).view(complex)


def posterior_moments(values: Complexes, noise_variance: Floats, modulation: Modulation) -> tuple[Complexes, Floats]:
    """The mean and the variance of the point that was sent, for values in Gaussian noise. The axes are independent."""
    levels = (np.arange(_LEVELS[modulation]) - (_LEVELS[modulation] - 1) / 2) * spacing(modulation)
    parts, nearest = np.stack([values.real, values.imag]), nearest_points(values, modulation)
    offsets = np.subtract.outer(levels, centres := np.stack([nearest.real, nearest.imag]))
    chances = np.exp(np.maximum(offsets * (2 * (parts - centres) - offsets) / noise_variance, _NEGLIGIBLE))
    totals, weighted = chances.sum(axis=0), chances * offsets
    means = weighted.sum(axis=0) / totals
    variances = np.sum(weighted * offsets, axis=0) / totals - means**2
    return nearest + means[0] + 1j * means[1], variances.sum(axis=0)


def random_points(rng: np.random.Generator, modulation: Modulation, *shape: int) -> Complexes:
    levels = _LEVELS[modulation]
    return (rng.integers(levels, size=(*shape, 2)) - (levels - 1) / 2) @ np.array([1, 1j]) * spacing(modulation)
