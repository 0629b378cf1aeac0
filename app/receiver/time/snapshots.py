"""The channel over delay at each instant of a slot: what its change in time is measured from."""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from app.numerics.delay.noise import peak_threshold, pool_if_alike
from app.numerics.delay.transform import Transform, to_delays
from app.numerics.kernels.cache import remember
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.cdm_groups import Instants, runs_of, usual_gap
from app.receiver.ports.detection import hann_over_runs
from app.receiver.ports.families import Family

_FALSE_BIN_RATE = 0.1  # For the whole window. A bin of noise that is kept looks like a fast fade.
_STAGGERED_SPAN = 0.75  # Instants on different subcarriers can be compared if each spans so much of the band.
_FAINTEST = 1e-3
_SIDE_LOBE = 1.0  # Over (2 Δ - 1)², of a peak Δ bins away: as from a path halfway between two bins.
_HARMLESS = 0.3  # Of the noise.
_LEAST_PEAK = 10.0  # In noise variances: so much of the channel is kept in sight, to choose among an offset's aliases.


class Snapshots(NamedTuple):
    """Of ports with the same instants. A tap is one delay of one antenna and port."""

    times_s: Floats  # [instants]
    sizes: Floats  # [instants], near one: how loud the channel is in each, against the noise.
    values: Complexes  # [taps, instants], in units of the noise.
    powers: Floats  # [taps] expected of each, in those units.
    independence: float  # What a tap counts for: under one where neighbours are correlated.
    fades: float  # How many taps of one antenna and port stand out of the noise, counted in that way.


class _Sampler(NamedTuple):
    rows: Integers  # Among the family's ports.
    symbols: Integers  # Those of all the instants, in order.
    starts: Integers  # [instants] among those symbols.
    filters: Floats  # [ports, instants, pilots], which pass unit noise.
    transform: Transform  # To the window's bins.
    times_s: Floats
    sizes: Floats
    independence: float
    mismatch: float  # Of a path's power: how much it differs between instants that have different subcarriers.


def snapshots_of(family: Family, times_s: Floats, matched: Complexes, noise_variance: Floats) -> list[Snapshots]:
    """From values as `Family.matched` gives them. Ports that were measured only once give none."""
    found = []
    for whole, parts in remember(("samplers", family.key), lambda: _samplers(family, times_s)):
        excess = math.inf
        if whole is not None:
            values = _values(whole, matched, noise_variance)
            # The mismatch would pass for a fast fade, so it is kept below the noise.
            excess = min(whole.mismatch / _HARMLESS, 1 / _LEAST_PEAK) * float(np.mean(abs(values) ** 2, axis=1).max())
            found.append(_snapshots(whole, values / math.sqrt(excess) if excess > 1 else values))
        if excess > 1:
            found += [_snapshots(part, _values(part, matched, noise_variance)) for part in parts]
    return found


def _values(sampler: _Sampler, matched: Complexes, noise_variance: Floats) -> Complexes:
    """[antennas x ports, instants, bins], in units of the noise."""
    rows: Complexes = np.add.reduceat(matched[:, sampler.rows[:, None], sampler.symbols], sampler.starts, axis=2)
    rows = np.multiply(rows, sampler.filters, order="C")
    parts = to_delays(sampler.transform, rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:3], 2, -1)
    values: Complexes = parts[..., 0, :] + 1j * parts[..., 1, :]
    values *= 1 / np.sqrt(noise_variance)[:, None, None, None]
    return values.reshape(-1, *values.shape[2:])


def _snapshots(sampler: _Sampler, values: Complexes) -> Snapshots:
    bins, powers = _expected_powers(np.mean(abs(values) ** 2, axis=1), len(sampler.starts))
    taps = values[..., bins].swapaxes(1, 2).reshape(-1, len(sampler.starts))
    fades = sampler.independence * float(np.sum(powers / (1 + powers))) / len(powers)
    return Snapshots(sampler.times_s, sampler.sizes, taps, powers.ravel(), sampler.independence, fades)


def _expected_powers(powers: Floats, instants: int) -> tuple[Integers, Floats]:
    """The bins that stand out of [rows, bins] mean powers, and for those a level of each row times a common shape."""
    (rows, count), shape = powers.shape, powers.mean(axis=0) - 1
    values = rows * instants
    bins = np.flatnonzero(shape > peak_threshold(values, float(count), _FALSE_BIN_RATE) / values - 1)
    if not len(bins):
        return np.arange(count), np.full(powers.shape, max(shape.mean(), _FAINTEST))
    # A strong path's side lobes only repeat its fade, and would pass for many more.
    gaps = abs(bins[:, None] - bins)
    bins = bins[shape[bins] > np.where(gaps > 1, _SIDE_LOBE / (2 * gaps - 1) ** 2, 0) @ shape[bins]]
    shape = shape[bins]
    levels = np.maximum(np.sum(powers[:, bins] - 1, axis=1) / shape.sum(), _FAINTEST / shape.max())
    return bins, np.outer(pool_if_alike(levels, float(shape.sum() ** 2 / (shape @ shape))), shape)


def _samplers(family: Family, times_s: Floats) -> list[tuple[_Sampler | None, list[_Sampler]]]:
    """For ports with the same instants: a sampler for them all, and others for those on the same subcarriers."""
    alike = defaultdict(list)
    for row, instants in enumerate(family.instants):
        alike[tuple(each for each in instants if family.energies[row, list(each)].any())].append(row)
    samplers = []
    for instants, rows in alike.items():
        sampler = partial(_sampler, family, times_s, np.array(rows))
        parts = [sampler(part) for part in _by_subcarriers(family.energies[rows[0]], instants) if part != instants]
        samplers.append((sampler(instants), [part for part in parts if part]))
    return samplers


def _by_subcarriers(energies: Floats, instants: Instants) -> list[Instants]:
    """Instants that have most of their subcarriers in common, by one port's [pilot symbols, pilots] energies."""
    is_sent, parts = {each: energies[list(each)].any(axis=0) for each in instants}, defaultdict(list)
    for instant, own in is_sent.items():
        parts[next(first for first in instants if 2 * np.sum(own & is_sent[first]) > own.sum())].append(instant)
    return [tuple(part) for part in parts.values()]


def _is_even_comb(subcarriers: Integers, is_sent: Booleans) -> bool:
    """Over most of the band, and with no holes of its own."""
    own = subcarriers[is_sent]
    if np.ptp(own) < _STAGGERED_SPAN * np.ptp(subcarriers):
        return False
    gaps = np.concatenate([np.diff(subcarriers[run][is_sent[run]]) for run in runs_of(subcarriers)])
    return bool(gaps.max(initial=0) < 1.5 * usual_gap(own))


def _sampler(family: Family, times_s: Floats, rows: Integers, instants: Instants) -> _Sampler | None:
    """None if the instants would see one path differently, as when the pilots hop, or some were lost."""
    if len(instants) < 2:
        return None
    grid, symbols, starts = family.grid, np.concatenate(instants), np.cumsum([0, *map(len, instants[:-1])])
    by_symbol = family.energies[rows[:, None], symbols]
    energies = np.add.reduceat(by_symbol, starts, axis=1)
    is_sent = energies > 0
    if (2 * is_sent.all(axis=1).sum(axis=1) >= is_sent.sum(axis=2).min(axis=1)).all():
        tapers = np.broadcast_to(energies.min(axis=1, keepdims=True), energies.shape)
    elif all(_is_even_comb(grid.subcarriers, own) for own in is_sent.reshape(-1, grid.pilots)):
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
    lags = transform._replace(first=-transform.length, length=2 * transform.length)
    gains = filters * energies / (sizes[:, None] / sizes.mean())
    differences = to_delays(lags, (gains - gains[:, :1]).reshape(-1, grid.pilots).astype(complex, order="C"))
    mismatch = float(np.square(differences).sum(axis=1).max() / gains[0, 0].sum() ** 2)
    return _Sampler(
        rows, symbols, starts, filters, transform, mean_times_s, sizes / sizes.mean(), 1 / correlation, mismatch
    )
