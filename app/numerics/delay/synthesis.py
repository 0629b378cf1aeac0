"""The frequency response of paths."""

import cmath

import numpy as np

from app.numerics.delay.grid import Axes, DelayGrid
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import product
from app.numerics.types import Complexes, Floats, Integers

_WIDTH = 64  # Subcarriers in a line of the product below.
_MOST_LINES = 64  # In a run, which bounds the rounding.
_BLOCK_LINES = 128  # In one product, which then stays in the cache.


def steering(frequencies_hz: Floats, delays_s: Floats) -> Complexes:
    """[frequencies, ...] exp(-2jπ f t), for delays of any shape."""
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies_hz, delays_s))


def response(
    grid: DelayGrid, delays: Floats, amplitudes: Complexes, subcarriers: Integers, dtype: type = np.complex128
) -> Complexes:
    """[rows, subcarriers] Σₖ cₖ exp(-j ω tₖ), for [paths] delays in cells and [paths, rows] amplitudes."""
    result: Complexes = np.empty((amplitudes.shape[1], len(subcarriers)), dtype)
    synthesise(grid.axes, delays, amplitudes, subcarriers, result)
    return result


def probe_vectors(grid: DelayGrid, delays: Floats, subcarriers: Integers) -> Complexes:
    """[delays, probes] steering vectors at an even selection of the subcarriers, scaled to average over them."""
    count = min(len(subcarriers), 64 + len(delays))
    probes = np.sort(subcarriers)[(2 * np.arange(count) + 1) * len(subcarriers) // (2 * count or 1)]
    radians = grid.radians_per_subcarrier * (probes - grid.centre_subcarrier)
    return np.exp(-1j * np.outer(delays + grid.origin_cell, radians)) / np.sqrt(count or 1)


@kernel
def synthesise(axes: Axes, delays: Floats, amplitudes: Complexes, subcarriers: Integers, result: Complexes) -> None:
    """`response`, written into `result`.

    An even run of subcarriers is laid out in lines. A path's turn is that to the line's start times that along the
    line, so the sum over the paths is one matrix product, and few exponentials are needed.
    """
    start = 0
    while start < len(subcarriers):
        stop, gap = start + 1, subcarriers[min(start + 1, len(subcarriers) - 1)] - subcarriers[start]
        while (
            stop < min(len(subcarriers), start + _WIDTH * _MOST_LINES)
            and subcarriers[stop] - subcarriers[stop - 1] == gap
        ):
            stop += 1
        to_lines, along = _turns(axes, delays, subcarriers[start], gap, stop - start)
        block = max(_BLOCK_LINES // len(to_lines), 1)
        for first in range(0, len(result), block):
            values = _lines(amplitudes, first, min(block, len(result) - first), to_lines, along)
            for p in range(len(values)):
                source, target = values[p], result[first + p, start:stop]
                for n in range(len(target)):
                    target[n] = source[n]
        start = stop


@inner
def _turns(axes: Axes, delays: Floats, first: int, gap: int, count: int) -> tuple[Complexes, Complexes]:
    """[lines, paths] to the start of each line, and [paths, width] along one."""
    width = min(count, _WIDTH if count > 8 * _WIDTH else _WIDTH // 4)
    to_lines, along = (
        np.empty((-(-count // width), len(delays)), np.complex128),
        np.empty((len(delays), width), np.complex128),
    )
    for k in range(len(delays)):
        turn = -axes.radians_per_subcarrier * (delays[k] + axes.origin_cell)
        step = cmath.rect(1.0, turn * gap)
        _fill_powers(along[k], 1.0 + 0j, step)
        value, step = cmath.rect(1.0, turn * (first - axes.centre_subcarrier)), along[k, width - 1] * step
        for line in range(len(to_lines)):
            to_lines[line, k], value = value, value * step
    return to_lines, along


@inner
def _lines(amplitudes: Complexes, first: int, rows: int, to_lines: Complexes, along: Complexes) -> Complexes:
    """[rows, lines x width] for so many rows from the first."""
    lines, paths = to_lines.shape
    starts, own = np.empty((rows * lines, paths), np.complex128), np.empty(paths, np.complex128)
    for p in range(rows):
        for k in range(paths):
            own[k] = amplitudes[k, first + p]
        for line in range(lines):
            for k in range(paths):
                starts[p * lines + line, k] = own[k] * to_lines[line, k]
    return product(starts, along).reshape(rows, lines * along.shape[1])


@inner
def _fill_powers(row: Complexes, first: complex, ratio: complex) -> None:
    """row[n] = first ratioⁿ, by repeated doubling, which vectorises."""
    row[0], done = first, 1
    while done < len(row):
        ahead = row[done:]
        for n in range(min(done, len(ahead))):
            ahead[n] = row[n] * ratio
        done, ratio = 2 * done, ratio * ratio
