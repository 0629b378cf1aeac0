"""A frame whose antennas each have weights of their own, as their calibrations give them, for an estimator that has
one weight for each pilot.

Let ŷ be the weighted Wiener estimate of a row y, and u its weights over the common ones. Then ŷ + u (y - ŷ) has that
same estimate under the common weights, and as much noise as the weighted row is worth.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.delay.residual import scan_residual
from app.numerics.delay.scaling import mean_power
from app.numerics.diffuse.hybrid import estimate_hybrid
from app.numerics.floors import TINY
from app.numerics.sparse.paths import find_paths
from app.numerics.types import Complexes, Floats
from app.receiver.joint.solver import Taps, Weighting, solve_jointly
from app.receiver.ports.families import Family
from app.signal_model.noise import NoiseModel


class Evened(NamedTuple):
    grid: DelayGrid  # With the common weights.
    samples: Complexes  # [rows, pilots]
    mean_weights: Floats  # [rows] the samples' noise variance is that of the noise model over these.
    is_uneven: bool  # Whether the residual is louder somewhere than the weights say.


def evened(grid: DelayGrid, values: Complexes, noise: NoiseModel, most_paths: int) -> Evened:
    """Of [rows, pilots] values, whose noise at face value is the model's on the grid's own weights."""
    model = find_paths(grid, values, noise.variance if noise.is_known else None, most_paths)
    hybrid = estimate_hybrid(model, grid.subcarriers, grid.pilots, may_jitter=False)
    plain = DelayGrid.of(grid.subcarriers, grid.spacing_hz, np.ones(grid.pilots), grid.window_s)
    samples, means, fitted = values, np.ones(len(values)), hybrid.response(grid.subcarriers)
    if hybrid.profile is not None:  # Otherwise the channel is so dense that weights would gain next to nothing.
        means, common = noise.weights.mean(axis=1), noise.weights.mean(axis=0) / noise.weights.mean()
        weights, deviations = noise.weights / means[:, None], np.sqrt(hybrid.noise_variance / means)[:, None]
        profile = hybrid.profile._replace(powers=hybrid.profile.powers * means.mean())
        fitted = deviations * _wiener_fit(plain, values / deviations, weights, profile)
        grid, samples = grid.with_weights(common), fitted + weights / common * (values - fitted)
    residual = np.ascontiguousarray((values - fitted) * np.sqrt(noise.weights))
    levels = mean_power(residual, plain.weights) + TINY
    _, _, is_uneven, _, _ = scan_residual(plain.bins, residual, model.tables.power, levels, False)
    return Evened(grid, samples, means, is_uneven)


def _wiener_fit(grid: DelayGrid, values: Complexes, weights: Floats, profile: PowerDelayProfile) -> Complexes:
    """Of values with the noise variance 1 / weights, as a slot of one port and one symbol."""
    taps = Taps(Family.of_frame(grid), np.ones((1, 1, 1), complex), np.ones((1, 1)), profile)
    return (
        values
        - solve_jointly([taps], [values[:, None, None]], values, Weighting(partial(np.multiply, weights))).residual
    )
