"""Pilots at uneven frequencies, moved onto the fine lattice of subcarriers that the estimators work on.

A pilot at f that stands in for the lattice's f' is off by H(f') - H(f). That is small, so a rough H gives it well.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.numerics.delay.synthesis import steering
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.types import Complexes, Integers
from app.pipeline.prepare import Job
from app.pipeline.report import Reply

_ROUNDS = 3  # Each leaves about a hundredth of the error, or less.
_MOST_PATHS = 24  # The error is in proportion to a path's size, so the strongest are enough.


class Moved(NamedTuple):
    job: Job
    paths: PathModel

    def moved_back(self, reply: Reply) -> Reply:
        """With the response at the pilots' own frequencies."""
        job, scales = self.job, self.job.reduction.antenna_scales
        change = _change(job, self.paths, job.recipe.output_subcarriers) * job.reduction.channel_scale
        reply["frequency_response"][job.reduction.is_live] -= change if scales is None else change * scales[:, None]
        return reply


def onto_lattice(job: Job) -> Moved:
    observation = job.observation
    grid, samples = observation.grid, observation.samples
    for _ in range(_ROUNDS):
        paths = find_paths(grid, samples, observation.noise_variance, min(observation.most_paths, _MOST_PATHS))
        samples = observation.samples + _change(job, paths, grid.subcarriers)
    return Moved(job._replace(observation=replace(observation, samples=np.ascontiguousarray(samples))), paths)


def _change(job: Job, paths: PathModel, subcarriers: Integers) -> Complexes:
    """[live antennas, subcarriers] H(f') - H(f)."""
    spacing_hz = paths.grid.spacing_hz
    true_hz = job.recipe.layout.offsets_hz(subcarriers, spacing_hz)
    return paths.amplitudes @ (steering(subcarriers * spacing_hz, paths.delays_s) - steering(true_hz, paths.delays_s)).T
