"""Whether a frame's first estimate gives cause to look for a fault. This runs on every frame, so it must be quick."""

import numpy as np

from app.numerics.delay.detectors import has_flat_top
from app.numerics.delay.noise import ROUNDING
from app.numerics.impairments.placement import Cluster, of_other_ports
from app.numerics.sparse.paths import find_paths
from app.pipeline.prepare import Job
from app.receiver.completion import Complete

_EXACT = 100 * ROUNDING  # Noise under this for each pilot is the fit's rounding: samples are scaled to about one.
_NEAR_A_PORT = 0.75  # Of the shift between ports, for the paths' span;
_SPREAD_OF_TWO_PORTS = 0.25  # and for the rms delay spread, which two ports 10 dB apart make 0.29.
_UNLIKE_FILTERS = 1.05  # What weights for each antenna would gain over common ones: 0.2 dB.


def needs_own_weights(job: Job) -> bool:
    """Whether a calibration leaves the antennas with clearly different noise over the band."""
    divisors = job.reduction.divisors
    return divisors is not None and len(divisors) > 1 and bool(np.mean(abs(divisors) ** 2) > _UNLIKE_FILTERS)


def shows_symptom(job: Job, first: Complete) -> bool:
    residual_test, flags, grid = first.residual_test, first.residual_test.flags, job.observation.grid
    if not job.recipe.is_robust or not len(residual_test.floor):
        return False
    if flags.is_uneven or flags.is_correlated or flags.has_unlike_rows:
        return True
    if residual_test.outside_delay_s is not None or needs_own_weights(job):
        return True
    if flags.is_at_edge and not job.recipe.is_window_given:
        return True
    if has_flat_top(job.reduction.received):
        return bool(residual_test.floor.max() > _EXACT * grid.pilots)
    return _may_hold_another_port(job, first)


def _may_hold_another_port(job: Job, first: Complete) -> bool:
    """Inside the window, where the fit has taken it for echoes."""
    observation, port_shifts = job.observation, job.recipe.geometry.port_shifts
    grid, toa_s = observation.grid, first.paths.toa_s
    shift_s = grid.range_s / (port_shifts or 2)
    if job.recipe.is_window_given or grid.window_s[1] - grid.window_s[0] < _NEAR_A_PORT * shift_s:
        return False
    if toa_s.shape[1]:
        if toa_s[0, -1] - toa_s[0, 0] < _NEAR_A_PORT * shift_s or first.residual_test.floor[0] < _EXACT * grid.pilots:
            return False
        is_path = ~np.isnan(toa_s[0])
        energies = grid.pilots * np.nansum(
            abs(first.paths.amplitudes) ** 2 / first.residual_test.floor[:, None], axis=0
        )
        paths = Cluster(toa_s[0, is_path], energies[is_path] + 1e-9)
    elif first.delay_statistics and (first.delay_statistics.rms_delay_spread_s > _SPREAD_OF_TWO_PORTS * shift_s).any():
        paths = Cluster.of(find_paths(grid, observation.samples, None, observation.most_paths))
    else:
        return False
    return bool(of_other_ports(paths, grid, port_shifts, job.recipe.geometry.usual_width_s).any())
