"""Algorithm 3 of the paper: Block-Cadzow denoising."""

import numpy as np
from scipy import fft

from app.numerics.subspace.toeplitz import BlockToeplitz


def block_cadzow(matrix: BlockToeplitz, paths: int, iterations: int) -> BlockToeplitz:
    """Cut the rank to `paths`, then average each block's diagonals, so many times.

    The truncated matrix is Σₖ (H vₖ) vₖᴴ. The diagonal sums of each term are a convolution, so it is never formed.
    """
    for _ in range(iterations):
        sizes = [fft.next_fast_len(run.shape[1], real=True) for run in matrix.runs]
        sums = [np.zeros((len(run), size), complex) for run, size in zip(matrix.runs, sizes, strict=True)]
        for vector in matrix.signal_subspace(paths).T:
            for total, rows, size in zip(sums, matrix.times(vector), sizes, strict=True):
                total += fft.fft(rows, size) * fft.fft(vector[::-1].conj(), size)
        averages = [
            fft.ifft(total)[:, : run.shape[1]] / _diagonal_lengths(run.shape[1], matrix.columns)
            for total, run in zip(sums, matrix.runs, strict=True)
        ]
        matrix = BlockToeplitz(averages, matrix.columns)
    return matrix


def _diagonal_lengths(pilots: int, columns: int) -> np.ndarray:
    rising = np.arange(1, pilots + 1)
    return np.minimum(np.minimum(rising, rising[::-1]), min(columns, pilots - columns + 1))
