"""Change points in the variance of exponential values."""

import math

import numpy as np

from app.numerics.kernels.jit import kernel
from app.numerics.types import Booleans, Floats, Integers

_SHORTEST_RUN = 4
_COARSE_EDGES, _FINE_EDGES = 96, 17  # Tried over the whole band, and then about each that was found.


def piecewise_levels(powers: Floats, is_counted: Booleans, penalty: float) -> tuple[Floats, int]:
    """[pilots] the mean of [rows, pilots] powers in each run of one level, and the number of edges between runs.

    `penalty` is that of an edge, in log-likelihood.
    """
    pilots = powers.shape[1]
    sums, counts = (np.concatenate([[0.0], values.sum(0).cumsum()]) for values in (powers * is_counted, is_counted))
    step = math.ceil(pilots / _COARSE_EDGES)
    edges = _partition(sums, counts, np.append(np.arange(0, pilots, step), pilots), penalty)
    if step > 1 and len(edges) > 2:
        offsets = np.unique(np.linspace(-step, step, _FINE_EDGES).round().astype(int))
        edges = _partition(sums, counts, np.unique(np.add.outer(edges, offsets).clip(0, pilots)), penalty)
    levels = np.diff(sums[edges]) / np.diff(counts[edges]).clip(1)
    return np.where(levels > 0, levels, powers.mean()).repeat(np.diff(edges)), len(edges) - 2


@kernel
def _partition(sums: Floats, counts: Floats, places: Integers, penalty: float) -> Integers:
    """The edges among `places` that minimise Σ count log(mean) + penalty over the runs, by dynamic programming.

    Args:
        sums, counts: [pilots + 1], cumulative.
        places: Ascending, from 0 to the number of pilots.
    """
    costs, before = np.zeros(len(places)), np.zeros(len(places), np.int64)
    for end in range(1, len(places)):
        costs[end] = np.inf
        for start in range(end):
            count, total = counts[places[end]] - counts[places[start]], sums[places[end]] - sums[places[start]]
            if places[end] - places[start] >= _SHORTEST_RUN and count > 0 and total > 0:
                cost = costs[start] + count * math.log(total / count) + penalty
                if cost < costs[end]:
                    costs[end], before[end] = cost, start
    edges, first, at = np.zeros(len(places), np.int64), len(places) - 1, len(places) - 1
    while at:
        edges[first], first, at = places[at], first - 1, before[at]
    return edges[first:].copy()
