"""How the noise differs over the band and between rows: a level for each run of pilots, and outliers above it."""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import betainccinv

from app.numerics.change_points import piecewise_levels
from app.numerics.delay.noise import pool_if_alike
from app.numerics.floors import TINY
from app.numerics.types import Booleans, Complexes, Floats
from app.signal_model.noise import NoiseModel, is_worth_weighting

_FALSE_OUTLIER_RATE = 2e-3  # For each frame that is looked at.
_MEDIAN_PILOTS = 25  # A louder run of under half this is outliers; a longer one gets a level of its own.
_MEDIAN_DOF = 0.35  # Of a pilot, in a level: a median is half as efficient as a mean, and the fit takes some.
_EDGE_PENALTY = 3.0  # In log-likelihood, beyond that of naming the place: even noise gains so much in 1 frame of 200.
_PHASE_LOSS = (4 / math.pi) ** 2  # A weak coherence of Gaussians, over that of their phases.
_JAMMED, _MOST_JAMMED = 100.0, 0.25  # A part of the band that is so much louder, and no larger, is set aside.


def correlated_pilots(residual: Complexes, alike_rows: float = 1.0) -> float:
    """How many neighbours of a weighted [rows, pilots] residual count as one: Σ |ρ|² over lags, by its spectrum.

    With `alike_rows` from `correlated_rows`, noise that the rows share does not raise it.
    """
    spectrum = abs(fft.fft(residual)) ** 2
    pooled = (spectrum / (spectrum.mean(axis=1, keepdims=True) + TINY)).mean(axis=0)
    return max(float(np.mean(pooled**2)) / (1 + alike_rows / len(residual)), 1.0)


def correlated_rows(residual: Complexes) -> float:
    """How many rows count as one: Σ |ρ|² over a row's partners. From the phases, which outliers cannot sway."""
    rows, pilots = residual.shape
    phases = np.exp(1j * np.angle(residual))
    coherence = abs(phases @ phases.conj().T / pilots) ** 2 - 1 / pilots
    return max(float(np.minimum(_PHASE_LOSS * coherence, 1).sum()) / rows, 1.0)


def estimate_noise(powers: Floats, weights: Floats, correlation: float, alike_rows: float) -> tuple[NoiseModel, float]:
    """The noise, whose variance is the harmonic mean over the band; and the MDL penalty of describing it.

    Args:
        powers: [rows, pilots], positive and weighted. Each is exponential about the variance that is sought.
        weights: [rows, pilots], as in `NoiseModel`.
        correlation, alike_rows: From `correlated_pilots` and `correlated_rows`.
    """
    pilots, is_counted = powers.shape[1], weights > 0
    powers = np.where(is_counted, powers, np.median(powers, axis=1, keepdims=True))
    nearby = np.array([median_filter(row, min(_MEDIAN_PILOTS, pilots), mode="reflect") for row in powers])
    rough = np.maximum(nearby, np.median(powers, axis=1, keepdims=True)) / math.log(2)
    is_calm = is_counted & ~_stand_out(powers / rough, _MEDIAN_DOF * pilots, alike_rows)

    edge_penalty = (math.log(pilots) + _EDGE_PENALTY) * correlation * alike_rows
    variances, edges = _piecewise_variances(powers, is_calm, edge_penalty)
    level = 1 / np.mean(1 / variances, axis=1)
    # In single precision, so that like rows are equal and share their work.
    relative = (variances / level[:, None]).clip(1e-30, 1e30).astype(np.float32).astype(float)
    relative[~is_worth_weighting(relative, is_calm)] = 1

    dof = max(float(is_calm.sum(1).min()) / correlation, 1.0)
    is_outlier = is_counted & _stand_out(powers / (level[:, None] * relative), dof, alike_rows)
    # An edge may be a pilot or two off, which does not make those pilots outliers.
    beside = maximum_filter1d(relative, 5, axis=1)
    is_misplaced = is_outlier & ~_stand_out(powers / (level[:, None] * beside), dof, alike_rows)
    relative = np.where(is_misplaced.any(axis=0), beside, relative)
    is_outlier &= ~is_misplaced
    outlier_penalty = math.log(pilots) * np.count_nonzero(is_outlier.any(axis=0)) + np.count_nonzero(is_outlier)

    is_jammed = relative > _JAMMED
    is_outlier |= is_jammed & (is_jammed.mean(axis=1, keepdims=True) < _MOST_JAMMED)
    noise = NoiseModel(pool_if_alike(level, dof / 2), False, weights, relative, is_outlier)
    return noise, float(outlier_penalty + edge_penalty * edges)


def _piecewise_variances(powers: Floats, is_counted: Booleans, penalty: float) -> tuple[Floats, int]:
    """[rows, pilots] and the number of their edges, which are each row's own or shared, whichever is likelier."""
    rows = len(powers)
    # Each row alone first, so that one antenna's trouble does not mark the others.
    alone = [piecewise_levels(powers[[row]], is_counted[[row]], penalty + math.log(rows)) for row in range(rows)]
    own, own_edges = np.array([levels for levels, _ in alone]), sum(edges for _, edges in alone)
    if rows == 1:
        return own, own_edges

    def cost(variances: Floats, edges: int) -> float:
        return float(np.sum(np.log(variances) + powers / variances, where=is_counted)) + penalty * edges

    means = np.sum(powers * is_counted, axis=1, keepdims=True) / is_counted.sum(1, keepdims=True).clip(1) + TINY
    rest, rest_edges = piecewise_levels(powers / own, is_counted, penalty)
    shared, shared_edges = piecewise_levels(powers / means, is_counted, penalty)
    return min((own * rest, own_edges + rest_edges), (means * shared, shared_edges), key=lambda each: cost(*each))


def _stand_out(ratios: Floats, dof: float, alike_rows: float) -> Booleans:
    """Of [rows, pilots] powers over a level with so many degrees of freedom: by F tests, on one row or on most."""

    def limit(values: Floats | float, tests: Floats | int) -> Floats:
        share = betainccinv(values, values * dof, _FALSE_OUTLIER_RATE / 2 / tests)
        return dof * share / (1 - share)

    rows, pilots = ratios.shape
    is_alone = ratios > limit(1, rows * pilots)
    # Where some rows stand out, the place is given, and the others must be loud by themselves.
    others = np.maximum(rows - is_alone.sum(axis=0), 1)
    counts, kinds = np.unique(others, return_inverse=True)
    limits = limit(np.maximum(counts / alike_rows, 1), np.where(counts < rows, 1.0, pilots))[kinds]
    is_loud_together = np.sum(ratios, axis=0, where=~is_alone) / others > limits
    return is_alone | (is_loud_together & (np.median(ratios, axis=0) > 2))
