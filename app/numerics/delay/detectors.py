"""Detectors of a frame that is not a channel in white noise. Each costs a pass over the frame, and decides nothing.

Looking for the cause takes as long as a hundred small frames, so false alarms must be very rare.
"""

import math

import numpy as np

from app.numerics.floors import TINY
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import squared
from app.numerics.types import Complexes, Floats

_FALSE_ALARM_RATE = 2e-4
_SLIGHT_RISE = 1.3  # A receiver's noise is not quite even, and weighting for less than a decibel gains nothing.
_COMPARED_PILOTS, _SLIGHT_COHERENCE = 256, 0.2  # The second is summed over a row's partners, and harms no fit.
_SPLIT_SAMPLES, _SPLITS_ALIKE = 0.5, 0.9  # The second is a correlation over the rows.
_SPLIT_QUADRATURE = 0.02  # Two true paths on two rows are so nearly in phase one time in 100.
SAME_LEVEL = 1e-6  # Values that a converter cut to one limit stay this near each other in single precision.
FEWEST_CLIPPED = 3

# A Rayleigh path is e⁻³ below its mean on one antenna in 20, and then lower by a further exponential amount.
_DEEP_FADE_NEPERS = 3.0
_FADES_ALLOWED, _FADES_ALLOWED_EACH = 5.5, 0.2  # The sum of those amounts passes this in one frame of 2000.


@inner
def _loud_run_statistic(powers: Floats, values: int, correlation: float) -> float:
    """Log-likelihood ratio for a louder run of 1, 2, 4, ... pilots, at its highest. Overwrites `powers`.

    Args:
        powers: [pilots], each the sum of `values` exponential ones.
        correlation: So many neighbours count as one.
    """
    pilots, total = len(powers), 0.0
    for n in range(pilots):
        total += powers[n]
    highest, length, runs, last = 0.0, 1, pilots, 1
    while 2 * length <= pilots + 1 and total > 0:
        loudest = 0.0
        for n in range(runs):
            loudest = max(loudest, powers[n])
        # The last run may be short.
        for power, count in ((loudest, length), (powers[runs - 1], last)):
            inside, outside = power / count, max(total - power, 1e-30 * total) / (pilots - count)
            if inside > _SLIGHT_RISE * outside:
                mean = total / pilots
                ratio = count * math.log(mean / inside) + (pilots - count) * math.log(mean / outside)
                highest = max(highest, values * ratio / min(correlation, count))
        for n in range(runs // 2):
            powers[n] = powers[2 * n] + powers[2 * n + 1]
        if runs % 2:
            powers[runs // 2] = powers[runs - 1]
        length, runs, last = 2 * length, (runs + 1) // 2, last if runs % 2 else last + length
    return highest


@inner
def is_noise_uneven(residual: Complexes, weights: Floats, least_power: Floats, correlation: float) -> bool:
    """Whether [rows, pilots] are louder somewhere in the band, on one row or on all.

    Args:
        least_power: [rows]; a mean power below it is rounding.
    """
    rows, pilots = residual.shape
    threshold = math.log(2 * rows * pilots / _FALSE_ALARM_RATE) - 2  # A ratio that high has a chance of e⁻² e⁻ˣ.
    powers, pooled, counted = np.empty(pilots), np.zeros(pilots), 0
    for p in range(rows):
        total = 0.0
        for n in range(pilots):
            powers[n] = squared(residual[p, n]) * weights[n]
            total += powers[n]
        if total > least_power[p]:
            for n in range(pilots):
                pooled[n] += powers[n] * (1 / total)
            counted += 1
            if _loud_run_statistic(powers, 1, correlation) > threshold:
                return True
    return counted > 1 and _loud_run_statistic(pooled, counted, correlation) > threshold


@inner
def is_noise_correlated(residual: Complexes, least_power: Floats, correlation: float) -> bool:
    """Whether the rows of a [rows, pilots] residual are each correlated with the next two. Arguments as above."""
    rows, pilots = len(residual), min(residual.shape[1], _COMPARED_PILOTS)
    energies, coherence, pairs = np.zeros(rows), 0.0, 0
    for p in range(rows):
        for n in range(pilots):
            energies[p] += squared(residual[p, n])
        for q in range(max(p - 2, 0), p):
            if energies[p] > pilots * least_power[p] and energies[q] > pilots * least_power[q]:
                product = 0j
                for n in range(pilots):
                    product += residual[p, n] * residual[q, n].conjugate()
                coherence, pairs = coherence + squared(product) / (energies[p] * energies[q]), pairs + 1
    by_chance = (pairs + 4 * math.sqrt(pairs) + 5) * correlation / pilots
    return coherence > max(by_chance, _SLIGHT_COHERENCE * pairs / max(rows - 1, 1))


@inner
def are_paths_unshared(energies: Floats) -> bool:
    """Whether rows lack each other's paths more than fading explains, for [paths, rows] energies in noise variances."""
    paths, rows = energies.shape
    by_path, by_row, total = np.zeros(paths), np.zeros(rows), TINY
    for k in range(paths):
        for p in range(rows):
            by_path[k], by_row[p], total = (
                by_path[k] + energies[k, p],
                by_row[p] + energies[k, p],
                total + energies[k, p],
            )
    fades, deep = 0.0, math.exp(_DEEP_FADE_NEPERS)
    for k in range(paths):
        for p in range(rows):
            depth = by_path[k] * by_row[p] / (total * deep * (1 + energies[k, p]))
            if depth > 1:
                fades += math.log(depth)
    return fades > _FADES_ALLOWED + _FADES_ALLOWED_EACH * paths * rows


@inner
def are_splits_alike(delays: Floats, amplitudes: Complexes, sample: float) -> bool:
    """Whether paths come in close pairs that are each one path, later on the same rows, as from a small skew.

    Such a pair is in phase on every row, where two true paths have any phase. Amplitudes are [paths, rows].
    """
    paths, rows = amplitudes.shape
    lags, pairs = np.zeros((2, rows)), 0
    for i in range(paths if rows > 1 else 0):
        for j in range(paths):
            if not 0 < delays[j] - delays[i] < _SPLIT_SAMPLES * sample:
                continue
            total, mean, along, across = TINY, 0.0, 0.0, 0.0
            for p in range(rows):
                weight = squared(amplitudes[i, p] + amplitudes[j, p]) + TINY
                lag = amplitudes[j, p] * (amplitudes[i, p] + amplitudes[j, p]).conjugate() / weight
                total, mean, lags[pairs, p] = total + weight, mean + weight * lag.real, lag.real
                along, across = along + weight * lag.real**2, across + weight * lag.imag**2
            if across > (along - mean**2 / total) * _SPLIT_QUADRATURE * min(rows - 1, 5):
                return False
            pairs += 1
            if pairs == 2:
                early = late = both = 0.0
                for p in range(1, rows):
                    one, other = lags[0, p] - lags[0, 0], lags[1, p] - lags[1, 0]
                    early, late, both = early + one**2, late + other**2, both + one * other
                return both > _SPLITS_ALIKE * math.sqrt(early * late)
    return pairs == 1 and paths == 2


@kernel
def has_flat_top(coefficients: Complexes) -> bool:
    """Whether several of an antenna's largest parts or magnitudes are equal, and more than those just below them."""
    sizes = np.empty(coefficients.shape[1])
    for row in coefficients:
        for kind in range(3):
            if kind == 0:
                for n in range(len(row)):
                    sizes[n] = squared(row[n])
            else:
                sign = 3.0 - 2 * kind
                for n in range(len(row)):
                    sizes[n] = max(sign * row[n].real, sign * row[n].imag)
            top, ties = _top(sizes, np.inf)
            if ties >= FEWEST_CLIPPED and ties > 2 * _top(sizes, top * (1 - SAME_LEVEL))[1]:
                return True
    return False


@inner
def _top(sizes: Floats, below: float) -> tuple[float, int]:
    """The largest size under a limit, and how many are level with it. NaN is passed over."""
    tops, whole = np.zeros(8), len(sizes) // 8 * 8
    for start in range(0, whole, 8):  # Eight at a time, which vectorises.
        for i in range(8):
            size = sizes[np.uint64(start + i)]
            tops[i] = size if (size > tops[i]) & (size < below) else tops[i]
    top, ties = 0.0, 0
    for size in tops:
        top = max(top, size)
    for size in sizes[whole:]:
        top = size if top < size < below else top
    for n in range(len(sizes)):
        ties += (sizes[n] > top * (1 - SAME_LEVEL)) & (sizes[n] < below)
    return top, ties
