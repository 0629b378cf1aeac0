"""From a fitted path model to what the reply says of it."""

import numpy as np

from app.estimators.protocol import Paths
from app.numerics.accuracy import report
from app.numerics.paths import PathModel
from app.numerics.types import Complexes, Floats, Integers
from app.observation import Notice, Observation

_RESOLVED_SIGMAS = 2.0
_CROWDED_SAMPLES = 1.5
_FEWEST_CROWDED_PATHS = 8


def report_paths(model: PathModel, observation: Observation, subcarriers: Integers) -> tuple[Paths, Complexes, Floats]:
    """On the observation's antennas, of which the model may have more: the paths with their bounds, their response at
    the subcarriers, and its mean squared error if these paths are all there is."""
    antennas, given, grid = len(observation.samples), observation.noise_variance, model.grid
    for_bounds = model.noise_variance
    if given is not None:  # It holds for the bounds even where it is below the fit's rounding.
        for_bounds = np.concatenate([np.maximum(given, 1e-60), for_bounds[antennas:]])
    table, response, error_variance = report(
        grid.axes, model.fit, grid.pilots, (model.noise_variance, for_bounds), antennas, subcarriers, model.is_shrunk
    )
    return Paths(*table), response, error_variance


def path_notices(paths: Paths) -> list[Notice]:
    """Warnings on common paths: that there are none, or that some are closer than their bounds."""
    assert paths.toa_std_s is not None
    delays_s, stds_s = paths.toa_s[0].tolist(), paths.toa_std_s[0].tolist()
    if not delays_s:
        return [Notice("no_paths", "No path stands out of the noise inside the delay window.")]
    for k in range(len(delays_s) - 1):
        if not delays_s[k + 1] - delays_s[k] > _RESOLVED_SIGMAS * (stds_s[k] + stds_s[k + 1]):
            message = f"Paths {k} and {k + 1} are closer than their bounds tell apart; trust their sum, not each."
            return [Notice("unresolved_paths", message)]
    return []


def fit_notices(model: PathModel) -> list[Notice]:
    """`poor_fit`, where the residual is not noise, or became so only by tiling the channel with paths."""
    if model.leftover.is_inside:
        cause = "What the paths leave unexplained is not noise"
    elif _crowded_paths(model) >= _FEWEST_CROWDED_PATHS:
        cause = "The paths are packed a sample apart, so they tile a diffuse channel and are not its echoes"
    else:
        return []
    return [Notice("poor_fit", f"{cause}. The estimator 'auto' suits channels that are not sparse.")]


def _crowded_paths(model: PathModel) -> int:
    if len(model.fit.delays) <= _FEWEST_CROWDED_PATHS:
        return 0
    return int(np.count_nonzero(np.diff(np.sort(model.fit.delays)) < _CROWDED_SAMPLES * model.tables.sample))
