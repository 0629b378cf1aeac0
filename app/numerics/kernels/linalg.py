"""Small dense algebra for kernels, where a call to LAPACK would cost more than the arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.numerics.floors import LEAST_VARIANCE
from app.numerics.kernels.jit import inner, kernel
from app.numerics.types import Complexes, Floats


@inner
def squared(value: complex) -> float:
    """|value|², without the square root."""
    return value.real * value.real + value.imag * value.imag


@inner
def product(left: Complexes, right: Complexes) -> Complexes:
    """Matrix product. A call to BLAS costs as much as a few hundred multiplications, so tiny ones are done here."""
    rows, shared = left.shape
    columns = right.shape[1]
    if rows * shared * columns > 300:
        return np.dot(left, right)
    result = np.empty((rows, columns), np.complex128)
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(shared):
                total += left[i, k] * right[k, j]
            result[i, j] = total
    return result


@inner
def adjoint(matrix: Complexes) -> Complexes:
    """Conjugate transpose, in C order."""
    rows, columns = matrix.shape
    result = np.empty((columns, rows), np.complex128)
    for i in range(rows):
        for j in range(columns):
            result[j, i] = matrix[i, j].conjugate()
    return result


@inner
def quadratic_forms(matrix: Complexes, columns: Complexes) -> Floats:
    """xᴴ M x for each column x."""
    mapped, result = product(matrix, columns), np.zeros(columns.shape[1])
    for k in range(len(columns)):
        for p in range(len(result)):
            result[p] += (columns[k, p].conjugate() * mapped[k, p]).real
    return result


@kernel
def loaded_inverse(matrix: NDArray[Any], loading: Floats) -> NDArray[Any]:
    """(matrix + diag(loading))⁻¹ of a Hermitian positive semi-definite matrix, by Gauss-Jordan elimination.

    A row that depends on earlier ones, to rounding, gets a huge diagonal instead of a division by zero.
    """
    size = len(matrix)
    result = matrix.copy()
    pivot_row = np.empty(size, matrix.dtype)
    for k in range(size):
        result[k, k] += loading[k]
    for k in range(size):
        scale = 1.0 / max(result[k, k].real, 1e-15 * abs(matrix[k, k].real), LEAST_VARIANCE)
        result[k, k] = 1.0
        for j in range(size):
            pivot_row[j] = result[k, j] * scale
        for i in range(size):
            factor = result[i, k]
            result[i, k] = 0.0
            for j in range(size):
                result[i, j] -= factor * pivot_row[j]
        for j in range(size):
            result[k, j] = pivot_row[j]
    return result
