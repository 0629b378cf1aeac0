"""A wide band as overlapping parts, so that a filter's cost grows with the bandwidth and not with its cube."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Integers

_MARGIN_SHARE = 0.125  # Of a part, on each side: these pilots inform it, but their response comes from its neighbour.


class Spectrum(Protocol):
    def __call__(self, subcarriers: Integers, dtype: type = ...) -> Complexes:
        """The [rows, subcarriers] response."""


class Band(NamedTuple):
    grid: DelayGrid
    pilots: slice
    targets: Integers  # Positions in the list of wanted subcarriers, ascending.
    core: tuple[int, int]  # The first subcarrier whose response it gives, and the one after the last.
    span_hz: float  # Of its pilots and targets together.
    weight: float  # Its pilots' mean weight, over that of all pilots.


def split_band(grid: DelayGrid, targets: Integers, widest_hz: float) -> Iterator[Band]:
    """Parts no wider than `widest_hz`. Targets that are far from every pair of pilots fall in none."""
    pilots = grid.subcarriers
    lowest, highest = int(targets.min(initial=pilots[0])), int(targets.max(initial=pilots[-1]))
    if (highest - lowest) * grid.spacing_hz <= widest_hz:
        yield Band(
            grid, slice(None), np.arange(len(targets)), (lowest, highest + 1), (highest - lowest) * grid.spacing_hz, 1.0
        )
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
            yield Band(part, used, wanted, (start, start + core), widest_hz, float(weights.mean()))


def joined(
    bands: Sequence[Band], spectra: Sequence[Spectrum], rows: int, subcarriers: Integers, dtype: type = np.complex128
) -> Complexes:
    """[rows, subcarriers], each from its own band, and zero where it has none."""
    are_own = [(band.core[0] <= subcarriers) & (subcarriers < band.core[1]) for band in bands]
    if len(bands) == 1 and are_own[0].all():
        return spectra[0](subcarriers, dtype)
    result: Complexes = np.zeros((rows, len(subcarriers)), dtype)
    for is_own, spectrum in zip(are_own, spectra, strict=True):
        result[:, is_own] = spectrum(subcarriers[is_own])
    return result
