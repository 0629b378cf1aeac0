"""Paths anywhere in the pilots' range, in noise that may be uneven and have outliers.

This model stands in for every estimator when faults are judged, since an estimator need not give a likelihood. Given
enough paths, it would absorb a jammed block and hide it. So the paths come in a few at a time, the strongest first,
and after each round the noise is estimated anew from what they leave.
"""

import math
from typing import NamedTuple

import numpy as np

from app.impairments.scoring.uneven_noise import correlated_pilots, correlated_rows, estimate_noise
from app.numerics.cost import MOST_PATH_CELLS
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import ROUNDING
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.sparse.smoother import LEAST_WEIGHT, Smoother, basis_of
from app.numerics.types import Complexes, Floats
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Coding

_MOST_PATHS = 48  # The work grows with their cube. What so many leave of a dense channel counts as noise.
_PILOTS_FOR_A_PATH = 3  # With fewer, the paths would absorb any fault.
_FIRST_PATHS = 2
_MOST_ROUNDS, _MOST_FITTED_PATHS = 10, 3 * _MOST_PATHS  # The second is summed over the rounds.
_SETTLED = 3.0  # In log-likelihood.
_ROUNDING_MARGIN = 100  # Below this, a residual is the fit's own error, which is far from even.
_DELAY_PENALTY = 3.0  # In log-likelihood, beyond that of naming its sample.


class RobustFit(NamedTuple):
    model: PathModel  # Fitted to imputed samples.
    smoother: Smoother  # Holds the samples, and what the paths expect of them.
    noise: NoiseModel
    score: float  # The log-evidence of the weighted samples, less the MDL penalty of the paths and the noise.

    @property
    def paths(self) -> int:
        return len(self.model.fit.delays)

    @property
    def is_partial(self) -> bool:
        """Whether the channel has more paths than were allowed, so that `noise` holds some of it."""
        return self.paths >= _MOST_PATHS


def most_robust_paths(grid: DelayGrid) -> int:
    return min(_MOST_PATHS, grid.pilots // _PILOTS_FOR_A_PATH, MOST_PATH_CELLS // grid.cells or 1)


def path_penalty(grid: DelayGrid) -> float:
    return math.log(grid.pilots) + _DELAY_PENALTY


def fit_robustly(
    grid: DelayGrid, samples: Complexes, weights: Floats, is_shaped: bool, coding: Coding | None = None
) -> RobustFit:
    """Of [rows, pilots] samples, or of the coefficients if there is a coding.

    Args:
        weights: Of that shape, as in `NoiseModel`.
        is_shaped: Whether the band's edges hold no signal, so that quiet noise there is worth no weight.
    """
    even, most_paths = np.ones(samples.shape), most_robust_paths(grid)
    noise, noise_penalty = NoiseModel(weights=weights, relative_variance=even), 0.0
    imputed, common = imputed_samples(grid, samples, np.zeros_like(samples), noise, coding)
    powers, least_weights = even, np.maximum(weights, LEAST_WEIGHT)
    delays_s: Floats = np.empty(0)
    most, last_score, fitted_paths = min(_FIRST_PATHS, most_paths), -math.inf, 0
    for _ in range(_MOST_ROUNDS):
        model = find_paths(_weighted(grid, common), imputed, None, most, False, delays_s)
        basis = basis_of(model) if coding is None else coding.encode(basis_of(model))
        variance = model.noise_variance / np.mean(1 / noise.relative_variance, axis=1)
        noise = noise._replace(variance=variance)
        smoother = _smoothed(model, basis, samples, noise, powers)

        powers = least_weights * smoother.unforeseen_power(variance[:, None] * noise.relative_variance / least_weights)
        powers = np.maximum(powers, _ROUNDING_MARGIN * ROUNDING * samples.shape[1] * model.tables.power[:, None])
        if coding is None or not coding.is_in_time:
            correlation = correlated_pilots(smoother.residual * np.sqrt(smoother.precision))
            noise, noise_penalty = estimate_noise(powers, weights, correlation, correlated_rows(smoother.residual))
        if is_shaped:
            variance = noise.variance * np.median(noise.relative_variance, axis=1)
            noise = noise._replace(variance=variance, relative_variance=even)
        smoother = _smoothed(model, basis, samples, noise, powers)

        delays_s = model.delays_s
        penalty = noise_penalty + len(delays_s) * path_penalty(grid)
        score = smoother.log_evidence - float(np.log(least_weights).sum()) - penalty
        last_imputed, last_common = imputed, common
        imputed, common = imputed_samples(grid, samples, smoother.fitted, noise, coding)
        is_unchanged = np.allclose(last_common, common) and np.allclose(last_imputed, imputed)
        fitted_paths += len(delays_s)
        if fitted_paths > _MOST_FITTED_PATHS:
            break
        if len(delays_s) == most < most_paths:
            most = min(2 * most, most_paths)
        elif is_unchanged or abs(score - last_score) < _SETTLED:
            break
        last_score = score
    return RobustFit(model, smoother, noise, score)


def imputed_samples(
    grid: DelayGrid, values: Complexes, expected: Complexes, noise: NoiseModel, coding: Coding | None = None
) -> tuple[Complexes, Floats]:
    """[rows, pilots] samples, and [pilots] weights with a mean of one that suit them on every row."""
    common, balanced = noise.balanced()
    # The coefficients of a coding cannot pass their weights on to the subcarriers.
    weights = balanced.weights if coding is None else balanced.weights * common / common.max()
    # A row that holds nothing but an outlier must not become all zeros.
    imputed = NoiseModel(weights=np.maximum(weights, LEAST_WEIGHT)).imputed(values, expected)
    if coding is not None:
        return np.ascontiguousarray(coding.decode(imputed)), grid.weights * grid.pilots
    common = np.maximum(common, LEAST_WEIGHT)
    return np.ascontiguousarray(imputed), common / common.mean()


def _weighted(grid: DelayGrid, weights: Floats) -> DelayGrid:
    result = grid.with_weights(weights)
    result.has_ambiguity_lobes = grid.has_ambiguity_lobes  # The rounds start from each other: no wider search.
    return result


def _smoothed(model: PathModel, basis: Complexes, samples: Complexes, noise: NoiseModel, powers: Floats) -> Smoother:
    """An outlier keeps the little weight that its own power leaves it, so that the next round can clear it."""
    own = np.maximum(powers / noise.variance[:, None], noise.relative_variance)
    weights = noise.weights / np.where(noise.is_outlier, own, noise.relative_variance)
    return Smoother(basis, model.tables.power, samples, weights, noise.variance)
