"""Pilots at uneven frequencies, moved onto the fine lattice of subcarriers that the estimators work on.

A pilot at f that stands in for the lattice's f' is off by H(f') - H(f). That is small, so a rough H gives it well.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.synthesis import steering
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.types import Complexes, Integers
from app.phy.layouts.base import Layout
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import Pilots

_ROUNDS = 3  # Each leaves about a hundredth of the error, or less.
_MOST_PATHS = 24  # The error is in proportion to a path's size, so the strongest are enough.


class Regridding(NamedTuple):
    layout: Layout
    paths: PathModel

    def moved_back(self, channel: ChannelModel) -> ChannelModel:
        """With the response at the pilots' own frequencies."""
        return channel._replace(spectra=channel.spectra - self.change(channel.subcarriers)[:, None])

    def change(self, subcarriers: Integers) -> Complexes:
        """[antennas, subcarriers] H(f') - H(f)."""
        spacing_hz, delays_s = self.paths.grid.spacing_hz, self.paths.delays_s
        true_hz = self.layout.offsets_hz(subcarriers, spacing_hz)
        return self.paths.amplitudes @ (steering(subcarriers * spacing_hz, delays_s) - steering(true_hz, delays_s)).T


def onto_lattice(layout: Layout, pilots: Pilots, most_paths: int) -> tuple[Pilots, Regridding]:
    assert pilots.pattern.single is not None
    grid, values = pilots.pattern.single.grid, pilots.values
    noise_variance = pilots.noise.variance if pilots.noise.is_known else None
    for _ in range(_ROUNDS):
        regridding = Regridding(layout, find_paths(grid, values, noise_variance, min(most_paths, _MOST_PATHS)))
        values = np.ascontiguousarray(pilots.values + regridding.change(grid.subcarriers))
    return pilots._replace(values=values), regridding
