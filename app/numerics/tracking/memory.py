"""Delays and path powers across frames: earlier frames, aligned in time, join the fit as more rows."""

import math
from dataclasses import dataclass

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import response
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.tracking.timing import Evidence, Timing, follow_timing
from app.numerics.types import Complexes, Floats

FRAMES = 16
_MOST_ROWS, _MOST_VALUES = 128, 1 << 18  # Bound a stream's memory whatever its frames' size.

# In log-likelihood.
_PRICE_OF_A_PATH = 3.0  # What fitting a delay and a power to the frame itself gains by chance, with a margin.
_RESTART_MARGIN = 3.0


@dataclass(frozen=True)
class Memory:
    """Earlier frames, newest first, in units of their noise. Kept as paths plus residual, they suit any layout."""

    delays_s: Floats  # [paths]
    amplitudes: Complexes  # [rows, paths], at the carrier.
    residuals: Complexes  # [rows, pilots], white.
    timing: Timing
    newest: int  # A hash of the last frame: if it is sent again, its noise must not count twice.


def _powers(amplitudes: Complexes, pilots: int) -> Floats:
    """[paths] in units of the noise on one tap, from [rows, paths] amplitudes in units of a pilot's noise."""
    return np.maximum(pilots * np.mean(abs(amplitudes) ** 2, axis=0) - 1, 0.1)


def _recalled(memory: Memory, grid: DelayGrid, shift_s: float) -> Complexes:
    """[rows, pilots] the earlier frames on this frame's pilots, later by `shift_s`."""
    delays = grid.to_cells(memory.delays_s + shift_s)
    paths = response(grid, delays, grid.at_centre(delays, memory.amplitudes), grid.subcarriers)
    residuals = memory.residuals.take(np.arange(grid.pilots), axis=1, mode="wrap")
    # Both turn about the carrier, so that the residual keeps its phase against the paths.
    ramp = np.exp(-2j * np.pi * grid.spacing_hz * shift_s * grid.subcarriers)
    return paths + residuals * (ramp / np.sqrt(grid.weights * grid.pilots))


def _remembered(model: PathModel, timing: Timing, newest: int) -> Memory:
    grid = model.grid
    rows = slice(min((FRAMES - 1) * model.antennas, _MOST_ROWS, max(_MOST_VALUES // grid.pilots, 1)))
    unit = np.sqrt(model.leftover.floor[rows, None])
    residuals = model.residual[rows] * np.sqrt(grid.weights * grid.pilots) / unit
    return Memory(model.delays_s, model.amplitudes[rows] / unit, residuals, timing, newest)


def follow(memory: Memory | None, alone: PathModel, most: int, is_order_given: bool) -> tuple[PathModel, Memory]:
    """Paths fitted to this frame and the remembered ones, whose rows follow the frame's; and the next memory.

    It starts afresh when the frame's own paths explain it better than the remembered ones, at any shift.

    Args:
        alone: The frame's own fit.
    """
    grid, samples, noise_variance = alone.grid, alone.samples, alone.leftover.floor
    newest, precision = hash(samples.tobytes()), grid.pilots / noise_variance
    afresh = alone, _remembered(alone, Timing(), newest)
    if memory is None or memory.newest == newest or len(memory.delays_s) > most:
        return afresh

    delays = grid.to_cells(memory.delays_s)
    remembered = Evidence(alone.tables, precision, delays, _powers(memory.amplitudes, grid.pilots))
    shift, timing = follow_timing(remembered, memory.timing, grid.cell_s) if len(delays) else (0.0, memory.timing)
    own_powers = _powers(alone.amplitudes / np.sqrt(noise_variance)[:, None], grid.pilots)
    own = Evidence(alone.tables, precision, alone.fit.delays, own_powers).at(0.0)
    if own - _PRICE_OF_A_PATH * len(own_powers) > remembered.at(shift) + _RESTART_MARGIN:
        return afresh

    level = float(np.median(noise_variance))
    earlier = _recalled(memory, grid, shift * grid.cell_s) * math.sqrt(level)
    known = np.concatenate([noise_variance, np.full(len(earlier), level)]) if alone.prior.is_exact else None
    start_s = memory.delays_s + shift * grid.cell_s
    pooled = find_paths(grid, np.concatenate([samples, earlier]), known, most, is_order_given, start_s)
    pooled.earlier_rows = len(earlier)
    return pooled, _remembered(pooled, timing, newest)
