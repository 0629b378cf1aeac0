"""Inner products with a path at any delay, read from tables at a cost that does not grow with the pilots.

With steering vector a(t)ₙ = exp(-j ωₙ t) and weights W that sum to one, a fit needs only

    b(t) = a(t)ᴴ W y      and      g(t - u) = a(t)ᴴ W a(u),

and their derivatives. Both are band-limited in t, so a Gaussian interpolates them from a table whose spectrum was
divided by the Gaussian's, as in a non-uniform FFT. With two cells to a sample the error is near 1e-14.
"""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.kernels.jit import inlined, inner, kernel
from app.numerics.types import Complexes, Floats

TAPS = 32
GAUSSIAN_VARIANCE = 3.4  # In cells². Makes the errors of aliasing and of truncation equal.

_OFFSETS = np.arange(TAPS) - (TAPS // 2 - 1.0)
_BELL = np.exp(-(_OFFSETS**2) / (2 * GAUSSIAN_VARIANCE))


class Tables(NamedTuple):
    """One frame in the delay domain. Delays are in cells."""

    values: Floats  # [rows, 2, cells + TAPS + 1], interpolates b; cell 0 is at TAPS / 2.
    lags: Floats  # [2, 2 (cells + TAPS)], interpolates g; lag 0 is in the middle.
    power: Floats  # [rows], yᴴ W y.
    pilots: int
    earliest: float
    latest: float
    period: float  # Where the window's two ends are the same delay, its width; else 0.
    sample: float  # 1 / bandwidth.
    rms_radians: float  # Root-mean-square bandwidth.


@inlined
def _set_taps(position: float, taps: Floats) -> int:
    """Fill [3, TAPS] with the Gaussian about `position` and its two derivatives; return its first index."""
    whole = math.floor(position)
    fraction = position - whole
    ratio = math.exp(fraction / GAUSSIAN_VARIANCE)
    a = math.exp(fraction * (_OFFSETS[0] - fraction / 2) / GAUSSIAN_VARIANCE)
    square = ratio * ratio
    b, c, d, stride = a * ratio, a * square, a * ratio * square, square * square
    for i in range(0, TAPS, 4):  # Four at a time, so that no product waits for the one before.
        taps[0, i], taps[0, i + 1], taps[0, i + 2], taps[0, i + 3] = a, b, c, d
        a, b, c, d = a * stride, b * stride, c * stride, d * stride
    for i in range(TAPS):
        slope = (_OFFSETS[i] - fraction) / GAUSSIAN_VARIANCE
        value = taps[0, i] * _BELL[i]
        taps[0, i], taps[1, i], taps[2, i] = value, value * slope, value * (slope * slope - 1 / GAUSSIAN_VARIANCE)
    return whole - (TAPS // 2 - 1)


@kernel
def project(tables: Tables, delays: Floats) -> tuple[Complexes, Complexes]:
    """Aᴴ W y and Dᴴ W y, each [delays, rows], where A holds the steering vectors and D their derivatives."""
    rows = len(tables.values)
    values, derivatives = np.empty((len(delays), rows), np.complex128), np.empty((len(delays), rows), np.complex128)
    parts, taps = tables.values, np.empty((3, TAPS))
    for k in range(len(delays)):
        first = _set_taps(delays[k], taps) + TAPS // 2
        for p in range(rows):
            real = imaginary = real_slope = imaginary_slope = 0.0
            for i in range(TAPS):
                at = np.uint64(first + i)  # Unsigned: no test for a negative index, so the loop vectorises.
                x, y = parts[p, 0, at], parts[p, 1, at]
                real, imaginary = real + x * taps[0, i], imaginary + y * taps[0, i]
                real_slope, imaginary_slope = real_slope + x * taps[1, i], imaginary_slope + y * taps[1, i]
            values[k, p], derivatives[k, p] = complex(real, imaginary), complex(real_slope, imaginary_slope)
    return values, derivatives


@kernel
def grams(tables: Tables, delays: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """Aᴴ W A, Aᴴ W D and Dᴴ W D, each [delays, delays]."""
    shape = (len(delays), len(delays))
    gram, cross, curvature = (
        np.empty(shape, np.complex128),
        np.empty(shape, np.complex128),
        np.empty(shape, np.complex128),
    )
    lags, taps = tables.lags, np.empty((3, TAPS))
    for i in range(len(delays)):
        for j in range(i + 1):
            first = _set_taps(delays[i] - delays[j], taps) + lags.shape[1] // 2
            x0 = y0 = x1 = y1 = x2 = y2 = 0.0
            for n in range(TAPS):
                x, y = lags[0, np.uint64(first + n)], lags[1, np.uint64(first + n)]
                x0, x1, x2 = x0 + x * taps[0, n], x1 + x * taps[1, n], x2 + x * taps[2, n]
                y0, y1, y2 = y0 + y * taps[0, n], y1 + y * taps[1, n], y2 + y * taps[2, n]
            value, slope, bend = complex(x0, y0), complex(x1, y1), complex(x2, y2)
            gram[i, j], gram[j, i] = value, value.conjugate()
            cross[i, j], cross[j, i] = -slope, slope.conjugate()
            curvature[i, j], curvature[j, i] = -bend, -bend.conjugate()
    return gram, cross, curvature


@inner
def _sweep(parts: Floats, first: int, taps: Floats, row: Complexes) -> None:
    """Interpolate at len(row) positions, one cell apart."""
    sums = np.zeros((2, len(row)))
    for part in range(2):
        total = sums[part]
        for i in range(0, TAPS, 4):
            source, (a, b, c, d) = (
                parts[part, first + i :],
                (taps[0, i], taps[0, i + 1], taps[0, i + 2], taps[0, i + 3]),
            )
            for m in range(len(row)):
                total[m] += a * source[m] + b * source[m + 1] + c * source[m + 2] + d * source[m + 3]
    for m in range(len(row)):
        row[m] = complex(sums[0, m], sums[1, m])


@kernel
def on_cells(tables: Tables) -> Complexes:
    """[rows, cells] b at each cell of the window."""
    result = np.empty((len(tables.values), math.ceil(tables.latest) + 1), np.complex128)
    taps = np.empty((3, TAPS))
    first = _set_taps(0.0, taps) + TAPS // 2
    for p in range(len(result)):
        _sweep(tables.values[p], first, taps, result[p])
    return result


@kernel
def pulses(tables: Tables, delays: Floats) -> Complexes:
    """[delays, cells] g(cell - delay): what a unit path at each delay adds to `on_cells`."""
    result = np.empty((len(delays), math.ceil(tables.latest) + 1), np.complex128)
    taps = np.empty((3, TAPS))
    for k in range(len(delays)):
        _sweep(tables.lags, _set_taps(-delays[k], taps) + tables.lags.shape[1] // 2, taps, result[k])
    return result
