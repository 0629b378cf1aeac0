"""The Walsh-Hadamard transform, and the numbering of its codes."""

from typing import Literal

import numpy as np

from app.numerics.types import Complexes, Integers

Ordering = Literal["hadamard", "sequency", "dyadic"]


def walsh_hadamard(values: Complexes) -> Complexes:
    """The orthonormal transform along the last axis, in Hadamard (Sylvester) order. It is its own inverse."""
    size = values.shape[-1]
    result, half = values, 1
    while half < size:
        pairs = result.reshape(-1, 2, half)
        result, half = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1), 2 * half
    return result.reshape(values.shape) / np.sqrt(size)


def hadamard_codes(codes: Integers, size: int, ordering: Ordering) -> Integers:
    """The same codes in Hadamard numbering: the bit reversal of dyadic, which is the Gray code of sequency."""
    if ordering == "hadamard":
        return codes
    dyadic = codes ^ (codes >> 1) if ordering == "sequency" else codes
    bits = size.bit_length() - 1
    return np.sum([((dyadic >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)], axis=0)
