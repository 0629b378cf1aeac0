"""From a fitted path model to what the reply says of it."""

import numpy as np

from app.estimators.protocol import Paths
from app.layouts.observation import Notice, Observation
from app.numerics.sparse.accuracy import Report, report
from app.numerics.sparse.paths import PathModel
from app.numerics.types import Integers

_RESOLVED_SIGMAS = 2.0
_CROWDED_SAMPLES = 1.5
_FEWEST_CROWDED_PATHS = 8


def report_on(model: PathModel, observation: Observation, subcarriers: Integers) -> Report:
    given, grid = observation.noise_variance, model.grid
    variances = model.noise_variance, np.empty(0) if given is None else given
    return report(grid.axes, model.fit, grid.pilots, variances, model.antennas, subcarriers, model.is_shrunk)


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
