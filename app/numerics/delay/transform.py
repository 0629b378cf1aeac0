"""From pilots to a run of delays, by an FFT that kernels can call."""

from typing import NamedTuple

import numpy as np

from app.numerics.kernels.fft import c2c
from app.numerics.kernels.jit import inner, kernel
from app.numerics.types import Complexes, Floats, Integers

_BLOCK_VALUES = 1 << 14  # Keeps the scratch memory in the processor's cache.
_SIMD_ROWS = 4  # The FFT takes this many rows at once.


class Transform(NamedTuple):
    """Σₙ taperₙ rowₙ exp(2jπ latticeₙ m / size), for `length` values of m from `first`."""

    lattice: Integers  # [pilots], signed.
    taper: Floats  # [pilots]
    size: int
    first: int
    length: int


@inner
def fft_rows(rows: Complexes, is_forward: bool) -> None:
    """In place and unscaled: Σₙ rowₙ exp(∓2jπ n m / size), with the minus sign if `is_forward`."""
    c2c(rows, rows, np.full(1, 1), is_forward, 1.0, 1)


@kernel
def to_delays(transform: Transform, rows: Complexes) -> Floats:
    """[rows, 2, length] real and imaginary parts of the transform of [rows, pilots]."""
    lattice, taper, size, first, length = transform
    parts = np.empty((len(rows), 2, length))
    block = _SIMD_ROWS * max(1, _BLOCK_VALUES // (_SIMD_ROWS * size))
    for start in range(0, len(rows), block):
        padded = np.zeros((min(block, len(rows) - start), size), np.complex128)
        for p in range(len(padded)):
            for n in range(len(lattice)):
                padded[p, lattice[n]] = rows[start + p, n] * taper[n]
        fft_rows(padded, False)
        for p in range(len(padded)):
            m = first % size
            for i in range(length):
                parts[start + p, 0, i], parts[start + p, 1, i] = padded[p, m].real, padded[p, m].imag
                m = m + 1 if m + 1 < size else 0
    return parts
