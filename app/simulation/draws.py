"""Random numbers that depend only on the seed, the frame and their purpose."""

import math
from enum import IntEnum

import numpy as np

from app.numerics.types import Complexes


class Purpose(IntEnum):
    """Each has its own stream, so that changing one part of an experiment leaves the other draws as they were."""

    FADING = 0
    JITTER = 1
    NOISE = 2
    DATA = 3
    DIRECTIONS = 4
    PHASE_NOISE = 5
    PRECODERS = 6
    NEIGHBOURS = 7
    NEIGHBOURS_DATA = 8


def generator(seed: int, frame: int, purpose: Purpose, *which: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(frame, purpose.value, *which)))


def unit_gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    """Circular, with E|z|² = 1."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)
