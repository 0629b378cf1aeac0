"""Small dense algebra for kernels, where a call to LAPACK would cost more than the arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.numerics.jit import kernel
from app.numerics.types import Complexes, Floats


@kernel
def squared(value: complex) -> float:
    """|value|², without the square root."""
    return value.real * value.real + value.imag * value.imag


@kernel
def product(left: Complexes, right: Complexes) -> Complexes:
    """Matrix product by BLAS, compiled once for all its callers."""
    return np.dot(left, right)


@kernel
def adjoint(matrix: Complexes) -> Complexes:
    """Conjugate transpose, in C order."""
    rows, columns = matrix.shape
    result = np.empty((columns, rows), np.complex128)
    for i in range(rows):
        for j in range(columns):
            result[j, i] = matrix[i, j].conjugate()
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
        scale = 1.0 / max(result[k, k].real, 1e-15 * abs(matrix[k, k].real), 1e-100)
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
