"""The channel over delay at each instant of a slot: what its change in time is measured from."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from app.numerics.delay.noise import peak_threshold, pool_if_alike
from app.numerics.delay.transform import Transform, to_delays
from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes, Floats, Integers
from app.slots.families import Family
from app.slots.survey import hann_over_runs

_FALSE_BIN_RATE = 0.1  # For the whole window. A bin of noise that is kept looks like a fast fade.
_STAGGERED_SPAN = 0.75  # Instants on different subcarriers can be compared if each spans so much of the band.
_FAINTEST = 1e-3


class Snapshots(NamedTuple):
    """Of ports with the same instants. A tap is one delay of one antenna and port."""

    times_s: Floats  # [instants]
    sizes: Floats  # [instants], near one: how loud the channel is in each, against the noise.
    values: Complexes  # [taps, instants], in units of the noise.
    powers: Floats  # [taps] expected of each, in those units.
    independence: float  # What a tap counts for: under one where neighbours are correlated.


class _Camera(NamedTuple):
    rows: Integers  # Among the family's ports.
    symbols: Integers  # Those of all the instants, in order.
    starts: Integers  # [instants] among those symbols.
    filters: Floats  # [ports, instants, pilots], which pass unit noise.
    transform: Transform  # To the window's bins.
    times_s: Floats
    sizes: Floats
    independence: float


def snapshots_of(family: Family, times_s: Floats, matched: Complexes, noise_variance: Floats) -> list[Snapshots]:
    """From values as `Family.matched` gives them. Ports that were measured only once give none."""
    found = []
    for camera in remember(("cameras", family.key), lambda: _cameras(family, times_s)):
        rows: np.ndarray = (
            np.add.reduceat(matched[:, camera.rows[:, None], camera.symbols], camera.starts, axis=2) * camera.filters
        )
        parts = to_delays(camera.transform, rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:3], 2, -1)
        values: np.ndarray = (parts[..., 0, :] + 1j * parts[..., 1, :]) / np.sqrt(noise_variance)[:, None, None, None]
        values = values.reshape(-1, *values.shape[2:])
        bins, powers = _expected_powers(np.mean(abs(values) ** 2, axis=1), len(camera.starts))
        taps = values[..., bins].swapaxes(1, 2).reshape(-1, len(camera.starts))
        found.append(Snapshots(camera.times_s, camera.sizes, taps, powers.ravel(), camera.independence))
    return found


def _expected_powers(powers: Floats, instants: int) -> tuple[Integers, Floats]:
    """The bins that stand out of [rows, bins] mean powers, and for those a level of each row times a common shape."""
    (rows, count), shape = powers.shape, powers.mean(axis=0) - 1
    values = rows * instants
    bins = np.flatnonzero(shape > peak_threshold(values, float(count), _FALSE_BIN_RATE) / values - 1)
    if not len(bins):
        return np.arange(count), np.full(powers.shape, max(shape.mean(), _FAINTEST))
    shape = shape[bins]
    levels = np.maximum(np.sum(powers[:, bins] - 1, axis=1) / shape.sum(), _FAINTEST / shape.max())
    return bins, np.outer(pool_if_alike(levels, float(shape.sum() ** 2 / (shape @ shape))), shape)


def _cameras(family: Family, times_s: Floats) -> list[_Camera]:
    alike = defaultdict(list)
    for row, instants in enumerate(family.instants):
        alike[tuple(each for each in instants if family.energies[row, list(each)].any())].append(row)
    cameras = (_camera(family, times_s, np.array(rows), each) for each, rows in alike.items() if len(each) > 1)
    return [camera for camera in cameras if camera]


def _camera(family: Family, times_s: Floats, rows: Integers, instants: tuple[tuple[int, ...], ...]) -> _Camera | None:
    """None if the instants see different parts of the band, as when the pilots hop."""
    grid, symbols, starts = family.grid, np.concatenate(instants), np.cumsum([0, *map(len, instants[:-1])])
    by_symbol = family.energies[rows[:, None], symbols]
    energies = np.add.reduceat(by_symbol, starts, axis=1)
    is_sent = energies > 0
    if (2 * is_sent.all(axis=1).sum(axis=1) >= is_sent.sum(axis=2).min(axis=1)).all():
        tapers = np.broadcast_to(energies.min(axis=1, keepdims=True), energies.shape)
    elif all(
        np.ptp(grid.subcarriers[own]) >= _STAGGERED_SPAN * np.ptp(grid.subcarriers)
        for own in is_sent.reshape(-1, grid.pilots)
    ):
        tapers = hann_over_runs(grid.subcarriers) * is_sent  # Their pulses differ only through the band's edges.
    else:
        return None
    filters = np.divide(tapers, energies, out=np.zeros(energies.shape), where=is_sent)
    deviations = np.sqrt(np.sum(filters * tapers, axis=2))
    sizes = np.mean(tapers.sum(axis=2) / deviations, axis=0)

    size = grid.bins.transform.size
    bin_s = grid.cell_s * grid.fft_size / size
    first, last = math.floor(grid.window_s[0] / bin_s), math.ceil(grid.window_s[1] / bin_s)
    transform = Transform(grid.lattice, np.ones(grid.pilots), size, first, min(last - first + 1, size))
    noise = filters[0, :1] * tapers[0, :1] / deviations[0, 0] ** 2 + 0j
    correlation = np.square(to_delays(transform._replace(first=-(transform.length // 2)), noise)).sum()
    weights = by_symbol.sum(axis=(0, 2))
    mean_times_s = np.add.reduceat(weights * times_s[symbols], starts) / np.add.reduceat(weights, starts)
    filters /= deviations[..., None]
    return _Camera(rows, symbols, starts, filters, transform, mean_times_s, sizes / sizes.mean(), 1 / correlation)
