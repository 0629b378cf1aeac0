"""Missing pilots that a linear filter cannot bridge.

Under a profile as wide as the pilots' range, each pilot is independent of the others. The filter's estimate at a
missing one is then zero, which looks like a notch in the channel. So a fit of paths stands in for it.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.synthesis import response
from app.numerics.kernels.cache import remember
from app.numerics.sparse.accuracy import report
from app.numerics.sparse.paths import find_paths
from app.numerics.types import Complexes, Floats, Integers

_WIDEST_BRIDGED = 1.7  # A gap between pilots times the profile's width. Past it, the filter's error soars.
_LONGEST_HOLE, _MOST_SHARE = 8, 0.25  # In pilots, and of them. More is a part of the band that was not measured.
_MOST_PATHS = 32


class Filled(NamedTuple):
    grid: DelayGrid
    samples: Complexes  # [antennas, its pilots]
    error_variance: Floats  # [antennas] what the stand-ins add to the mean over the band.


def with_holes_filled(
    grid: DelayGrid, samples: Complexes, noise_variance: Floats | None, width_s: float
) -> Filled | None:
    """None if a filter for a profile so wide needs no help."""
    holes = remember(("holes", grid.key, width_s), lambda: _holes(grid, width_s))
    if not len(holes):
        return None
    model = find_paths(grid, samples, noise_variance, min(grid.pilots // 2, _MOST_PATHS))
    variances = model.noise_variance, np.empty(0)
    _, amplitudes, errors = report(grid.axes, model.fit, grid.pilots, variances, len(samples), holes, True)
    subcarriers = np.append(grid.subcarriers, holes)
    order, weights = subcarriers.argsort(), np.append(grid.weights * grid.pilots, np.ones(len(holes)))
    filled = np.hstack([samples, response(grid, model.fit.delays, amplitudes, holes)])
    errors += np.maximum(mean_power(model.residual, grid.weights) - model.residual_test.floor, 0)
    return Filled(
        DelayGrid.of(subcarriers[order], grid.spacing_hz, weights[order], grid.window_s),
        np.ascontiguousarray(filled[:, order]),
        errors * len(holes) / len(subcarriers),
    )


def _holes(grid: DelayGrid, width_s: float) -> Integers:
    """The subcarriers that would continue the usual comb."""
    gaps = np.diff(grid.subcarriers)
    missing = np.round(gaps / np.median(gaps)).astype(int) - 1
    is_hole = (missing > 0) & (missing <= _LONGEST_HOLE) & (gaps * grid.spacing_hz * width_s > _WIDEST_BRIDGED)
    if missing[is_hole].sum() > max(_MOST_SHARE * grid.pilots, 1):
        return np.empty(0, np.int64)
    each = zip(grid.subcarriers[:-1][is_hole], gaps[is_hole], missing[is_hole], strict=True)
    return np.array(
        [start + gap * (n + 1) // (count + 1) for start, gap, count in each for n in range(count)], np.int64
    )
