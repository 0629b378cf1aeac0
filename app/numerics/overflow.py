"""An instrument's mark for a value out of range. Beside it, all else would be lost in rounding."""

import numpy as np

from app.numerics.kernels.jit import inner, kernel
from app.numerics.types import Complexes, Integers

OVERFLOW_GAP = 1e4  # Over all other values. The mitigation of outliers copes with less.
_MARKS = (9.9e37, 9.91e37, 3.4028235e38)  # SCPI's infinity and not-a-number, and the largest in single precision.
_LEAST_REST = 1e-100  # Values that are all smaller are no measurement.
_MOST_SHARE = 0.25  # Of an antenna's values.


@kernel
def drop_overflows(values: Complexes, may_be_sparse: bool) -> Integers:
    """Sets the marks among [antennas, values] to NaN, and returns their places in the flattened array.

    A few values far above all others of their antenna count as marks too, unless the values `may_be_sparse`, as
    taps or codes without noise are.
    """
    places = []
    for p in range(len(values)):
        row, peak = values[p], 0.0
        for value in row:
            if value == value:
                peak = max(peak, _size(value))
        is_apart = not may_be_sparse and peak < np.inf and _are_few_far_above(row, peak)
        for n in range(len(row) if is_apart or peak > _MARKS[0] / 2 else 0):
            if _is_mark(row[n]) or (is_apart and _size(row[n]) > peak / OVERFLOW_GAP):
                row[n] = np.nan
                places.append(p * len(row) + n)
    return np.array(places, np.int64)


@inner
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inner
def _is_mark(value: complex) -> bool:
    """In either part, or as the magnitude."""
    for mark in _MARKS:
        for size in (abs(value.real), abs(value.imag), abs(value)):
            if abs(size / mark - 1) < 1e-6:
                return True
    return False


@inner
def _are_few_far_above(row: Complexes, peak: float) -> bool:
    high, low, highest_low, lowest_high = 0, 0, 0.0, peak
    for value in row:
        size = _size(value)
        if size > peak / OVERFLOW_GAP:
            high, lowest_high = high + 1, min(lowest_high, size)
            if high > _MOST_SHARE * len(row):
                return False
        elif size > 0:
            low, highest_low = low + 1, max(highest_low, size)
    return high <= _MOST_SHARE * (high + low) and lowest_high > OVERFLOW_GAP * highest_low and highest_low > _LEAST_REST
