"""The number of paths: add peaks of the residual while they pay, then drop the paths that do not."""

import math

import numpy as np

from app.numerics.delay.correlation import Tables, on_cells, pulses
from app.numerics.delay.noise import NoisePrior, detection_level, path_threshold
from app.numerics.floors import TINY
from app.numerics.kernels.jit import inlined, inner, kernel
from app.numerics.kernels.linalg import product, squared
from app.numerics.sparse.cramer_rao import path_energy
from app.numerics.sparse.refinement import (
    LEAST_RIDGE,
    Fit,
    into_window,
    precisions,
    refine,
    ridge_for,
    solve,
    weighted_sum,
)
from app.numerics.types import Complexes, Floats

_ROUGH, _FINE = 0.3, 0.003  # Tolerances in log-likelihood, during the search and at its end.
_MOST_MERGE_TRIALS = 6
_BLOCK_ROWS = 64  # At a time, so that a large frame's tables are not copied.


@inner
def _gains(tables: Tables, fit: Fit, received: Complexes, precision: Floats) -> Floats:
    """[cells] energy that one more path would explain, in noise variances: |aᴴ W r|² / (aᴴ P⊥ a) over rows."""
    shapes = pulses(tables, fit.delays)
    by_row, gains = fit.amplitudes.T.copy(), np.zeros(received.shape[1])
    for start in range(0, len(precision), _BLOCK_ROWS):
        explained = product(by_row[start : start + _BLOCK_ROWS], shapes)
        for p in range(len(explained)):
            for m in range(len(gains)):
                gains[m] += precision[start + p] * squared(received[start + p, m] - explained[p, m])
    # Only the paths within two samples hold much of a cell's steering vector.
    near = np.empty(len(fit.delays), np.int64)
    for m in range(len(gains)):
        count = 0
        for k in range(len(fit.delays)):
            if abs(m - fit.delays[k]) < 2 * tables.sample:
                near[count], count = k, count + 1
        if count:
            gains[m] /= max(1 - _share_held(fit, shapes, m, near[:count]), 1e-6)
    return gains


@inner
def _share_held(fit: Fit, shapes: Complexes, cell: int, paths: np.ndarray) -> float:
    """The share of a cell's steering vector that lies in the span of some paths, by a Cholesky factorisation."""
    if len(paths) == 1:
        return squared(shapes[paths[0], cell]) / (1 + fit.ridge)
    count = len(paths)
    lower = np.empty((count + 1, count), np.complex128)
    share = 0.0
    for j in range(count):
        for i in range(j, count + 1):
            entry = fit.gram[paths[i], paths[j]] if i < count else shapes[paths[j], cell]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k].conjugate()
            lower[i, j] = math.sqrt(max(entry.real + fit.ridge, 1e-14)) if i == j else entry * (1 / lower[j, j].real)
        share += squared(lower[count, j])
    return share


@inner
def _leakage(tables: Tables) -> Floats:
    """[cells] the most that a unit path adds to any cell at least this many cells away."""
    shape = pulses(tables, np.zeros(1))[0]
    cells = min(len(shape), int(tables.period) // 2 + 1) if tables.period else len(shape)
    envelope, highest = np.ones(len(shape)), 0.0
    for m in range(cells - 1, 0, -1):
        highest = max(highest, squared(shape[m - 1]), squared(shape[m]))
        envelope[m] = math.sqrt(highest)
    for m in range(cells, len(shape)):
        envelope[m] = envelope[max(int(tables.period) - m, 0)]
    return envelope


@inner
def _peaks(tables: Tables, gains: Floats, leakage: Floats, level: float, most: int) -> tuple[Floats, float]:
    """The highest peak, with up to `most` - 1 more above `level` that are no side lobes; and the highest gain."""
    cells = len(gains)
    delays, count, highest = np.empty(most), 0, 0.0
    leaked = np.zeros(cells)
    while count < most:
        best, best_gain = -1, level if count else -1.0
        for m in range(cells):
            is_higher = gains[m] > best_gain and gains[m] >= 4 * leaked[m] ** 2
            if is_higher and gains[m] >= max(gains[max(m - 1, 0)], gains[min(m + 1, cells - 1)]):
                best, best_gain = m, gains[m]
        if best < 0:
            break
        offset = 0.0
        if 0 < best < cells - 1:
            before, peak, after = math.sqrt(gains[best - 1]), math.sqrt(best_gain), math.sqrt(gains[best + 1])
            offset = 0.5 * (after - before) / max(2 * peak - before - after, TINY)
        delays[count], count, highest = into_window(tables, best + offset), count + 1, max(highest, best_gain)
        height = math.sqrt(best_gain)
        for m in range(cells):
            leaked[m] += height * leakage[abs(m - best)]
    return delays[:count].copy(), highest


@inner
def _with(delays: Floats, more: Floats) -> Floats:
    result = np.empty(len(delays) + len(more))
    for k in range(len(result)):
        result[k] = delays[k] if k < len(delays) else more[k - len(delays)]
    return result


@inner
def _without(delays: Floats, path: int) -> Floats:
    result = np.empty(len(delays) - 1)
    for k in range(len(result)):
        result[k] = delays[k + (k >= path)]
    return result


@kernel
def gain_over(tables: Tables, better: Fit, worse: Fit, prior: NoisePrior) -> float:
    """How much more energy one fit explains than another, in its own noise variances."""
    precision = precisions(tables, better, prior)
    return weighted_sum(worse.residual, precision) - weighted_sum(better.residual, precision)


@inner
def _worth(fit: Fit, precision: Floats) -> Floats:
    """[paths] energy that would be lost with each path if the other delays stayed, in noise variances."""
    worth = np.empty(len(fit.delays))
    for k in range(len(worth)):
        worth[k] = path_energy(fit.amplitudes, k, precision) / fit.inverse[k, k].real
    return worth


@inner
def _lowest(values: Floats) -> int:
    lowest = 0
    for k in range(len(values)):
        if values[k] < values[lowest]:
            lowest = k
    return lowest


@inlined
def _prune(tables: Tables, fit: Fit, prior: NoisePrior) -> Fit:
    """Drop paths that are too weak, or whose neighbours can move to take their place."""
    trials = 0
    worth = _worth(fit, precisions(tables, fit, prior))
    while len(worth) and trials < _MOST_MERGE_TRIALS:
        weakest, threshold = _lowest(worth), path_threshold(tables, len(worth), prior)
        if worth[weakest] == np.inf:
            break
        is_crowded = fit.inverse[weakest, weakest].real > 1.3
        if worth[weakest] < threshold or is_crowded:
            smaller = refine(tables, _without(fit.delays, weakest), fit.ridge, prior, _ROUGH)
            if worth[weakest] < threshold or gain_over(tables, fit, smaller, prior) < threshold:
                fit = smaller
                worth = _worth(fit, precisions(tables, fit, prior))
                continue
            trials += 1
        worth[weakest] = np.inf
    return fit


@kernel
def hopeful_level(tables: Tables) -> float:
    """Between cells, and once the other delays give way, a peak gains more than it shows: try it from this level up."""
    rows = len(tables.power)
    return rows + 0.6 * (detection_level(tables) - rows)


@inlined
def search(tables: Tables, start: Floats, prior: NoisePrior, most: int, is_order_given: bool) -> Fit:
    """The paths of a frame: exactly `most` if the order is given, else as many as stand out of the noise.

    Args:
        start: [paths] delays to begin with; may be empty.
    """
    received, leakage = on_cells(tables), _leakage(tables)
    fit = solve(tables, start, 1e3 * LEAST_RIDGE)
    fit = refine(tables, start, ridge_for(tables, fit, precisions(tables, fit, prior)), prior, _ROUGH)
    hopeful = hopeful_level(tables)
    while len(fit.delays) < most:
        threshold = path_threshold(tables, len(fit.delays) + 1, prior)
        gains = _gains(tables, fit, received, precisions(tables, fit, prior))
        peaks, highest = _peaks(tables, gains, leakage, threshold, most - len(fit.delays))
        if highest < hopeful and not is_order_given:
            break
        larger = refine(tables, _with(fit.delays, peaks), fit.ridge, prior, _ROUGH)
        if not is_order_given and not gain_over(tables, larger, fit, prior) > threshold:
            break
        fit = larger
    if not is_order_given:
        fit = _prune(tables, fit, prior)

    # Greed may have spent a path badly: trade the weakest for the best peak left, while that pays.
    for _ in range(most if is_order_given and most + 2 < tables.pilots else 0):
        gains = _gains(tables, fit, received, precisions(tables, fit, prior))
        peak = _peaks(tables, gains, leakage, 0.0, min(most, 1))[0]
        larger = refine(tables, _with(fit.delays, peak), fit.ridge, prior, _ROUGH)
        weakest = _lowest(_worth(larger, precisions(tables, larger, prior)))
        traded = refine(tables, _without(larger.delays, weakest), larger.ridge, prior, _ROUGH)
        if not gain_over(tables, traded, fit, prior) > 1:
            break
        fit = traded
    return refine(tables, fit.delays, fit.ridge, prior, _FINE)
