"""Delays and path powers across frames: earlier frames, aligned in time, join the fit as more rows."""

import math
from dataclasses import dataclass

import numpy as np

from app.numerics.delay.correlation import Tables, grams, on_cells, project
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import response
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.types import Complexes, Floats

FRAMES = 16
_MOST_ROWS, _MOST_VALUES = 128, 1 << 18  # Bound a stream's memory whatever its frames' size.

# In log-likelihood.
_PRICE_OF_A_PATH = 3.0  # What fitting a delay and a power to the frame itself gains by chance, with a margin.
_RESTART_MARGIN = 3.0
_JUMP_MARGIN = 6.0


@dataclass(frozen=True)
class Timing:
    """The shift common to all paths, from one frame to the next."""

    drift_s: float = 0.0
    variance_s2: float = 0.0  # About the drift, beyond what noise explains; may be negative.


@dataclass(frozen=True)
class Memory:
    """Earlier frames, newest first, in units of their noise. Kept as paths plus residual, they suit any layout."""

    delays_s: Floats  # [paths]
    amplitudes: Complexes  # [rows, paths], at the carrier.
    residuals: Complexes  # [rows, pilots], white.
    timing: Timing
    newest: int  # A hash of the last frame: if it is sent again, its noise must not count twice.


class _Evidence:
    """Log-likelihood of a frame, over that of noise alone, for Rayleigh paths of known delays and powers."""

    def __init__(self, tables: Tables, precision: Floats, delays: Floats, powers: Floats) -> None:
        self.tables, self.precision, self.delays, self.powers = tables, precision, delays, powers
        root = np.sqrt(powers)
        matrix = np.outer(root, root) * grams(tables, self._inside(delays))[0] + np.diag(1 + 1e-12 * powers)
        self._covariance = np.outer(root, root) * np.linalg.inv(matrix)
        self._volume = len(precision) * np.linalg.slogdet(matrix)[1]

    def _inside(self, delays: Floats) -> Floats:
        return np.clip(delays, self.tables.earliest, self.tables.latest)

    def at(self, shift: float) -> float:
        """With all delays later by `shift` cells. Paths that this takes out of the window see nothing."""
        shifted = self.delays + shift
        inside = np.clip(shifted, 0, math.ceil(self.tables.latest))
        values = project(self.tables, inside)[0] * (abs(shifted - inside) < 0.5)[:, None]
        return float((values.conj() * (self._covariance @ values)).real.sum(0) @ self.precision - self._volume)

    def climb(self, shift: float) -> tuple[float, float]:
        """The nearest shift of greatest likelihood, by Newton's method, and its variance."""
        variance = math.inf
        for _ in range(4):
            before, here, after = (self.at(shift + step) for step in (-0.05, 0, 0.05))
            slope, bend = (after - before) / 0.1, (2 * here - before - after) / 0.05**2
            variance = 1 / bend if bend > 0 else math.inf
            step = slope / max(bend, 2 * abs(slope), 1e-9)
            shift += step
            if step**2 < 0.1 * variance < math.inf:
                break
        return shift, variance

    def likeliest_cell(self) -> int:
        """The best shift in whole cells, anywhere in the window, with the paths taken one by one."""
        energy = self.precision @ abs(on_cells(self.tables)) ** 2
        scores, cells = np.zeros(2 * len(energy)), self._inside(self.delays).round().astype(int)
        for cell, power in zip(cells, self.powers, strict=True):
            # Weighed by amplitude as well, so that the strongest path is matched with the strongest peak.
            scores[len(energy) - cell : 2 * len(energy) - cell] += np.sqrt(energy * power)
        return int(scores.argmax()) - len(energy)


def _powers(amplitudes: Complexes, pilots: int) -> Floats:
    """[paths] in units of the noise on one tap, from [rows, paths] amplitudes in units of a pilot's noise."""
    return np.maximum(pilots * np.mean(abs(amplitudes) ** 2, axis=0) - 1, 0.1)


def _follow_timing(evidence: _Evidence, timing: Timing, cell_s: float) -> tuple[float, Timing]:
    """This frame's shift in cells: a Kalman step whose process noise is learnt, or a jump that is plain to see."""
    predicted = timing.drift_s / cell_s
    measured, noise = evidence.climb(predicted)
    shift = predicted
    if math.isfinite(noise):
        surprise, process = measured - predicted, max(timing.variance_s2 / cell_s**2, 0.0)
        gain = process / (process + noise)
        shift += gain * surprise
        usual = math.copysign(min(abs(surprise), 4 * math.sqrt(process + noise)), surprise)
        timing = Timing(
            timing.drift_s + min(0.3, 0.01 + gain**2 / 2) * usual * cell_s,
            timing.variance_s2 + ((usual**2 - 1.3 * noise) * cell_s**2 - timing.variance_s2) / FRAMES,
        )
    far = evidence.climb(evidence.likeliest_cell())[0]
    prices = {shift: 0.0, measured: _JUMP_MARGIN, far: _JUMP_MARGIN + math.log(1 + abs(far - predicted))}
    return max((shift, measured, far), key=lambda at: evidence.at(at) - (at != shift) * prices[at]), timing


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
    remembered = _Evidence(alone.tables, precision, delays, _powers(memory.amplitudes, grid.pilots))
    shift, timing = _follow_timing(remembered, memory.timing, grid.cell_s) if len(delays) else (0.0, memory.timing)
    own_powers = _powers(alone.amplitudes / np.sqrt(noise_variance)[:, None], grid.pilots)
    own = _Evidence(alone.tables, precision, alone.fit.delays, own_powers).at(0.0)
    if own - _PRICE_OF_A_PATH * len(own_powers) > remembered.at(shift) + _RESTART_MARGIN:
        return afresh

    level = float(np.median(noise_variance))
    earlier = _recalled(memory, grid, shift * grid.cell_s) * math.sqrt(level)
    known = np.concatenate([noise_variance, np.full(len(earlier), level)]) if alone.prior.is_exact else None
    start_s = memory.delays_s + shift * grid.cell_s
    pooled = find_paths(grid, np.concatenate([samples, earlier]), known, most, is_order_given, start_s)
    pooled.earlier_rows = len(earlier)
    return pooled, _remembered(pooled, timing, newest)
