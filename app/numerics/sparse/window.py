"""A delay window that holds a cluster of paths."""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import sure_level
from app.numerics.sparse.paths import WRAPPED_SHARE, PathModel
from app.numerics.types import Booleans, Floats

STRONG_SHARE = 0.1  # Of a cluster's strongest path.
EARLY_SHARE = 1 / 4  # Of the shift between ports: how early another may start.
_EMPTY_MIDDLE = 0.75  # Of the range. Paths that fill more are a long channel, and not a cluster cut in two.
_MARGIN, _LEAST_MARGIN_SAMPLES = 1 / 8, 2.0  # Around the paths, for those too weak to be found.


class Cluster(NamedTuple):
    delays_s: Floats  # [paths]
    energies: Floats  # [paths], in noise variances.

    @staticmethod
    def of(model: PathModel) -> "Cluster":
        return Cluster(model.delays_s, abs(model.fit.amplitudes) ** 2 @ (model.grid.pilots / model.noise_variance))

    def only(self, is_kept: Booleans) -> "Cluster":
        return Cluster(self.delays_s[is_kept], self.energies[is_kept])

    @property
    def start_s(self) -> float:
        return float(self.delays_s[self.energies >= STRONG_SHARE * self.energies.max()].min())


def sure_paths(model: PathModel) -> Booleans:
    """[paths] those that are no bumps in the noise."""
    return Cluster.of(model).energies > sure_level(model.tables)


def _unwrapped(paths: Cluster, range_s: float) -> Cluster:
    """A cluster that the ends of the range cut in two is joined, on the side of its strongest path."""
    ascending_s = np.sort(paths.delays_s)
    gaps_s = np.diff(ascending_s)
    if range_s - gaps_s.sum() > WRAPPED_SHARE * range_s or gaps_s.max() < _EMPTY_MIDDLE * range_s:
        return paths
    is_late = paths.delays_s > ascending_s[gaps_s.argmax()]
    return paths._replace(delays_s=paths.delays_s + range_s * (int(is_late[paths.energies.argmax()]) - is_late))


def window_around(paths: Cluster, foreign_s: Floats, grid: DelayGrid, widest_s: float) -> tuple[float, float]:
    """The grid's window, moved or grown no more than it must to hold the paths, and cut short of other ports."""
    if not len(paths.delays_s):
        return grid.window_s
    earliest_s, latest_s = grid.window_s
    widest_s = max(min(widest_s, grid.range_s), latest_s - earliest_s)
    paths = _unwrapped(paths, grid.range_s)
    first_s = last_s = paths.delays_s[paths.energies.argmax()]
    for delay_s in paths.delays_s[np.argsort(-paths.energies)]:
        if max(last_s, delay_s) - min(first_s, delay_s) < widest_s:
            first_s, last_s = min(first_s, delay_s), max(last_s, delay_s)
    width_s = latest_s - earliest_s
    if first_s < earliest_s or last_s > latest_s:
        margin_s = max(_MARGIN * width_s, _LEAST_MARGIN_SAMPLES * grid.resolution_s)
        margin_s = min(margin_s, (widest_s - last_s + first_s) / 2)
        width_s = max(width_s, last_s - first_s + 2 * margin_s)
        earliest_s = min(max(earliest_s, last_s + margin_s - width_s), first_s - margin_s)
        latest_s = earliest_s + width_s
    if len(foreign_s):
        after_s, before_s = ((foreign_s - last_s) % grid.range_s).min(), ((first_s - foreign_s) % grid.range_s).min()
        earliest_s = max(earliest_s, first_s - (1 - EARLY_SHARE) * before_s)
        latest_s = min(latest_s, last_s + (1 - EARLY_SHARE) * after_s)
    return float(earliest_s), float(latest_s)
