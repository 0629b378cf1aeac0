"""The paper's data matrix H⁽ᴸ⁾, equation (7): one Toeplitz block for each antenna and each even run of pilots."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from app.numerics.delay.transform import fft_rows
from app.numerics.kernels.deadline import check_deadline
from app.numerics.kernels.jit import kernel
from app.numerics.kernels.lazy import lazy
from app.numerics.types import Complexes, Integers

_MOST_DENSE_COLUMNS = 64  # Beyond this, Lanczos is the faster.
_MOST_RESTARTS = 30


def even_runs(subcarriers: Integers) -> tuple[int, list[slice]]:
    """The commonest gap between ascending subcarriers, and the runs that keep it."""
    gaps = np.diff(subcarriers)
    values, counts = np.unique(gaps, return_counts=True)
    step = int(values[counts.argmax()])
    edges = [0, *(np.flatnonzero(gaps != step) + 1).tolist(), len(subcarriers)]
    return step, [slice(start, stop) for start, stop in pairwise(edges)]


@kernel
def _times(spectra: Complexes, pilots: int, vector: Complexes) -> Complexes:
    """[antennas, size] the convolution of each row y with v, zero where v overhangs y, from the rows' spectra."""
    antennas, size = spectra.shape
    padded, rows = np.zeros((1, size), np.complex128), np.empty((antennas, size), np.complex128)
    for m in range(len(vector)):
        padded[0, m] = vector[m] * (1 / size)
    fft_rows(padded, True)
    for p in range(antennas):
        for m in range(size):
            rows[p, m] = spectra[p, m] * padded[0, m]
    fft_rows(rows, False)
    rows[:, : len(vector) - 1] = rows[:, pilots:] = 0
    return rows


@kernel
def _add_gram_times(spectra: Complexes, pilots: int, vector: Complexes, result: Complexes) -> None:
    """Add one run's Hᴴ H v, which is H v correlated with the rows."""
    rows, total = _times(spectra, pilots, vector), np.zeros((1, spectra.shape[1]), np.complex128)
    fft_rows(rows, True)
    for p in range(len(rows)):
        for m in range(rows.shape[1]):
            total[0, m] += spectra[p, m].conjugate() * rows[p, m]
    fft_rows(total, False)
    for m in range(len(result)):
        result[m] += total[0, m] * (1 / total.size)


class BlockToeplitz:
    """Row i, column j of a block holds y[i + L - 1 - j]. Products with it are convolutions, and go by FFT.

    Args:
        runs: Each [antennas, pilots]. Those with fewer than `columns` pilots add no rows, and are left out.
        columns: L.
    """

    def __init__(self, runs: list[Complexes], columns: int) -> None:
        self.runs = [run for run in runs if run.shape[1] >= columns]
        self.columns = columns

    def dense(self) -> Complexes:
        """[rows, columns]."""
        blocks = (sliding_window_view(run, self.columns, axis=1)[..., ::-1] for run in self.runs)
        return np.concatenate([block.reshape(-1, self.columns) for block in blocks])

    @lazy
    def _spectra(self) -> list[Complexes]:
        sizes = (fft.next_fast_len(run.shape[1], real=True) for run in self.runs)
        return [np.ascontiguousarray(fft.fft(run, size)) for run, size in zip(self.runs, sizes, strict=True)]

    def times(self, vector: Complexes) -> list[Complexes]:
        """H v, as [antennas, rows of a block] for each run."""
        vector = np.array(vector, complex)
        return [
            _times(spectra, run.shape[1], vector)[:, self.columns - 1 : run.shape[1]]
            for run, spectra in zip(self.runs, self._spectra, strict=True)
        ]

    def gram_times(self, vector: Complexes) -> Complexes:
        """Hᴴ H v."""
        check_deadline()
        vector, result = np.array(vector, complex), np.zeros(self.columns, complex)
        for run, spectra in zip(self.runs, self._spectra, strict=True):
            _add_gram_times(spectra, run.shape[1], vector, result)
        return result

    def signal_subspace(self, rank: int) -> Complexes:
        """[columns, rank] the leading right singular vectors, in O(P K N log N) when the matrix is large."""
        if self.columns <= max(_MOST_DENSE_COLUMNS, 3 * rank):
            return self.right_singular()[1][:, :rank]
        gram = LinearOperator((self.columns, self.columns), matvec=self.gram_times, dtype=complex)
        start = np.random.default_rng(0).standard_normal(self.columns).astype(complex)
        try:
            vectors = eigsh(gram, rank, v0=start, tol=1e-9, maxiter=_MOST_RESTARTS)[1]
        except ArpackNoConvergence:
            # The last vectors lie among equal noise values, where any choice is as good as another.
            vectors = eigsh(gram, rank, v0=start, tol=0.1)[1]
        return linalg.qr(vectors, mode="economic")[0]

    def right_singular(self) -> tuple[np.ndarray, Complexes]:
        """[columns] falling singular values, and the [columns, columns] right vectors, by a dense SVD."""
        triangle: Any = np.zeros((0, self.columns), complex)
        for run in self.runs:
            antennas_at_once = max(1, (1 << 20) // (run.shape[1] * self.columns))
            for start in range(0, len(run), antennas_at_once):
                rows = BlockToeplitz([run[start : start + antennas_at_once]], self.columns).dense()
                triangle = np.linalg.qr(np.concatenate([triangle, rows]), mode="r")
        _, values, vectors = np.linalg.svd(triangle)
        return np.pad(values, (0, self.columns - len(values))), vectors.conj().T
