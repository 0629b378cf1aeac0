"""The frequency response of paths."""

import cmath

import numpy as np

from app.numerics.delay.grid import Axes, DelayGrid
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import product
from app.numerics.types import Complexes, Floats, Integers

_BLOCK = 256  # Subcarriers at a time: bounds both the memory and the rounding of the recurrence.


def steering(frequencies_hz: Floats, delays_s: Floats) -> Complexes:
    """[frequencies, ...] exp(-2jπ f t), for delays of any shape."""
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies_hz, delays_s))


def response(grid: DelayGrid, delays: Floats, amplitudes: Complexes, subcarriers: Integers) -> Complexes:
    """[rows, subcarriers] Σₖ cₖ exp(-j ω tₖ), for [paths] delays in cells and [paths, rows] amplitudes."""
    return synthesise(grid.axes, delays, amplitudes, subcarriers)


def probe_vectors(grid: DelayGrid, delays: Floats, subcarriers: Integers) -> Complexes:
    """[delays, probes] steering vectors at an even selection of the subcarriers, scaled to average over them."""
    count = min(len(subcarriers), 64 + len(delays))
    probes = np.sort(subcarriers)[(2 * np.arange(count) + 1) * len(subcarriers) // (2 * count or 1)]
    radians = grid.radians_per_subcarrier * (probes - grid.centre_subcarrier)
    return np.exp(-1j * np.outer(delays + grid.origin_cell, radians)) / np.sqrt(count or 1)


@kernel
def synthesise(axes: Axes, delays: Floats, amplitudes: Complexes, subcarriers: Integers) -> Complexes:
    """`response`, for kernels."""
    centre, radians, origin, _ = axes
    paths, rows = amplitudes.shape
    result = np.empty((rows, len(subcarriers)), np.complex128)
    by_row = amplitudes.T.copy()
    for start in range(0, len(subcarriers), _BLOCK):
        block = subcarriers[start : start + _BLOCK]
        vectors = np.empty((paths, len(block)), np.complex128)
        run = 0
        while run < len(block):
            end, gap = run + 1, block[min(run + 1, len(block) - 1)] - block[run]
            while end < len(block) and block[end] - block[end - 1] == gap:
                end += 1
            for k in range(paths):
                turn = -radians * (delays[k] + origin)
                _fill_powers(
                    vectors[k, run:end], cmath.rect(1.0, turn * (block[run] - centre)), cmath.rect(1.0, turn * gap)
                )
            run = end
        values = product(by_row, vectors)
        for p in range(rows):
            source, target = values[p], result[p, start:]
            for n in range(len(source)):
                target[n] = source[n]
    return result


@inner
def _fill_powers(row: Complexes, first: complex, ratio: complex) -> None:
    """row[n] = first ratioⁿ, by repeated doubling, which vectorises."""
    row[0], done = first, 1
    while done < len(row):
        ahead = row[done:]
        for n in range(min(done, len(ahead))):
            ahead[n] = row[n] * ratio
        done, ratio = 2 * done, ratio * ratio
