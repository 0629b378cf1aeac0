"""A wide band as overlapping parts, so that a filter's cost grows with the bandwidth and not with its cube."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Integers

_MARGIN_SHARE = 0.125  # Of a part, on each side: these pilots inform it, but their response comes from its neighbour.


class Band(NamedTuple):
    grid: DelayGrid
    pilots: slice
    targets: Integers  # Positions in the list of wanted subcarriers, ascending.
    span_hz: float  # Of its pilots and targets together.
    weight: float  # Its pilots' mean weight, over that of all pilots.


def split_band(grid: DelayGrid, targets: Integers, widest_hz: float) -> Iterator[Band]:
    """Parts no wider than `widest_hz`. Targets that are far from every pair of pilots fall in none."""
    pilots = grid.subcarriers
    lowest, highest = int(targets.min(initial=pilots[0])), int(targets.max(initial=pilots[-1]))
    if (highest - lowest) * grid.spacing_hz <= widest_hz:
        yield Band(grid, slice(None), np.arange(len(targets)), (highest - lowest) * grid.spacing_hz, 1.0)
        return
    margin = int(_MARGIN_SHARE * widest_hz / grid.spacing_hz)
    core = int(widest_hz / grid.spacing_hz) - 2 * margin
    origin = int(pilots[0]) - margin
    by_frequency = np.argsort(targets, kind="stable")
    ascending = targets[by_frequency]
    for index in np.unique((np.concatenate([pilots - margin, pilots + margin]) - origin) // core):
        check_deadline()
        start = origin + int(index) * core
        used = slice(*np.searchsorted(pilots, [start - margin, start + core + margin]))
        wanted = np.sort(by_frequency[slice(*np.searchsorted(ascending, [start, start + core]))])
        if used.stop - used.start >= 2 and len(wanted):
            weights = grid.weights[used] * grid.pilots
            part = DelayGrid.of(pilots[used].copy(), grid.spacing_hz, weights, grid.window_s)
            yield Band(part, used, wanted, widest_hz, float(weights.mean()))
