"""From pilots to a run of delays."""

import numpy as np
from scipy import fft

from app.numerics.correlation import gather, scatter
from app.numerics.types import Complexes, Floats, Integers

_FFT_BLOCK_VALUES = 1 << 17  # Bounds the scratch memory, and keeps it in the processor's cache.
_MOST_MATRIX_VALUES = 10_000


class Transform:
    """Σₙ taperₙ rowₙ exp(2jπ latticeₙ m / size), for `count` values of m from `first`.

    A small one that many frames share is kept as a matrix: one product costs less than the calls around an FFT.
    """

    def __init__(self, lattice: Integers, taper: Floats, size: int, first: int, count: int, is_reused: bool) -> None:
        self._lattice, self._taper, self._size, self._first, self._count = lattice, taper, size, first % size, count
        self._matrix: Floats | None = None
        if is_reused and len(lattice) * max(count, size // 4) <= _MOST_MATRIX_VALUES:
            unit_rows = np.kron(np.eye(len(lattice)), np.array([[1], [1j]])).astype(complex)
            self._matrix = self(unit_rows).reshape(-1, 2 * count)

    def __call__(self, rows: Complexes) -> Floats:
        """[rows, 2, count] real and imaginary parts, for [rows, pilots] in C order."""
        if self._matrix is not None:
            return np.dot(rows.view(float), self._matrix).reshape(-1, 2, self._count)
        result = np.empty((len(rows), 2, self._count))
        block = max(1, _FFT_BLOCK_VALUES // self._size)
        for start in range(0, len(rows), block):
            padded = scatter(rows[start : start + block], self._taper, self._lattice, self._size)
            gather(fft.ifft(padded, norm="forward", overwrite_x=True), self._first, result[start : start + block])
        return result
