"""The square constellations of LTE and NR, each of unit mean power."""

import math
from typing import Literal

import numpy as np

from app.numerics.types import Complexes, Floats

Modulation = Literal["qpsk", "16qam", "64qam", "256qam", "1024qam"]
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
    distances = (np.stack([values.real, values.imag])[..., None] - levels) ** 2
    chances = np.exp((distances.min(axis=-1, keepdims=True) - distances) / noise_variance[..., None])
    chances /= chances.sum(axis=-1, keepdims=True)
    means = chances @ levels
    return means[0] + 1j * means[1], np.vecdot(chances, (levels - means[..., None]) ** 2).sum(axis=0)


def random_points(rng: np.random.Generator, modulation: Modulation, *shape: int) -> Complexes:
    levels = _LEVELS[modulation]
    return (rng.integers(levels, size=(*shape, 2)) - (levels - 1) / 2) @ np.array([1, 1j]) * spacing(modulation)
