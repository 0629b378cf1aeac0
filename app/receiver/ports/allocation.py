"""Resource blocks that lack the reference, though others hold it.

Pilots a cover's period apart see nearly the same channel, so c = Σ y[n + period] conj(y[n]) is a block's power of the
reference. Noise and other signals add nothing to its mean. A fade empties blocks too, but only an allocation has a
sharp edge.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.kernels.cache import remember
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.signal_model.pilots import PilotPattern, Pilots

_MOST_ANTENNAS = 8
_LOW = 0.25  # Of the usual block's power. Only blocks under it are looked at.
_SURE_SIGMAS, _BOUND_SIGMAS = 3.5, 2.0
# Beside a null of the channel that is r blocks wide, the next block has up to 3 + 10 / r times their mean power.
_SHARP, _SHARP_BESIDE_FEW, _ENOUGH_PRODUCTS = 8.0, 80.0, 32


class _Pairs(NamedTuple):
    """Of elements within one block."""

    first: Integers  # [pairs], block by block.
    period: int
    starts: Integers  # [blocks] among the pairs.
    blocks: Integers  # [blocks] their numbers.


def without_empty_blocks(pilots: Pilots) -> Pilots:
    """With only the blocks that hold the reference, and `allocated` set if there are others."""
    pattern = pilots.pattern
    pairs = remember(("block pairs", pattern.key, pilots.ports), lambda: _pairs(pattern, pilots))
    if len(pairs.blocks) < 2:
        return pilots
    values = pilots.values[:_MOST_ANTENNAS]
    products = values.take(pairs.first + pairs.period, axis=1) * values.take(pairs.first, axis=1).conj()
    is_empty = _are_empty(products, pairs.starts)
    if not is_empty.any():
        return pilots
    is_held = ~np.isin(np.arange(len(pattern.subcarriers)) // BLOCK_SUBCARRIERS, pairs.blocks[is_empty])
    rest = pattern.times(np.broadcast_to(is_held, pattern.covers.shape[1:]))
    if (rest.covers[list(pilots.ports)].any(axis=1).sum(axis=1) < 2).any():
        return pilots
    earlier = pattern.subcarriers if pilots.allocated is None else pilots.allocated
    return pilots._replace(pattern=rest, allocated=np.intersect1d(earlier, pattern.subcarriers[is_held]))


def _pairs(pattern: PilotPattern, pilots: Pilots) -> _Pairs:
    """At the shortest distance at which the covers of all ports repeat; none if they do not within a block."""
    is_used = pattern.is_used_by(pilots.ports).reshape(pattern.covers.shape[1:])
    width = len(pattern.subcarriers)
    for period in range(1, min(BLOCK_SUBCARRIERS, width)):
        is_pair = is_used[:, :-period] & is_used[:, period:]
        is_pair &= np.arange(width - period) % BLOCK_SUBCARRIERS + period < BLOCK_SUBCARRIERS
        turns = (pattern.covers[..., period:] * pattern.covers[..., :-period].conj())[:, is_pair]
        if is_pair.any() and (abs(np.angle(turns[turns != 0])) < 0.1).all():
            columns, symbols = np.nonzero(is_pair.T)
            blocks, starts = np.unique(columns // BLOCK_SUBCARRIERS, return_index=True)
            return _Pairs(symbols * width + columns, period, starts, blocks)
    nothing = np.empty(0, np.int64)
    return _Pairs(nothing, 0, nothing, nothing)


def _are_empty(products: Complexes, starts: Integers) -> Booleans:
    """[blocks] from [rows, pairs] products."""
    counts = np.diff(starts, append=products.shape[1])
    sums = np.add.reduceat(products.sum(axis=0), starts).astype(complex) / counts
    powers = abs(sums)
    is_empty = powers < _LOW * (powers @ powers) / (powers.sum() + TINY)
    if not is_empty.any():
        return is_empty
    deviations = np.sqrt(np.add.reduceat(np.vecdot(products.T, products.T).real, starts)) / counts
    is_low, is_empty = is_empty & (powers <= _SURE_SIGMAS * deviations), np.zeros(len(powers), bool)
    for run in np.split(np.arange(len(powers)), np.flatnonzero(np.diff(is_low)) + 1):
        if is_low[run[0]]:
            is_empty[_empty_part(run, sums, deviations, counts[run].mean() * len(products))] = True
    return is_empty


def _empty_part(run: Integers, sums: Complexes, deviations: Floats, count: float) -> Integers:
    """Of a run of low blocks: those between the faded ones at its ends, if they end in a sharp edge.

    Each block has so many products. With few, a null cannot be told from noise, and the edge must be sharper.
    """
    quiet = run[abs(sums[run]) <= _SURE_SIGMAS * np.median(deviations[run])]
    if not len(quiet):
        return quiet
    run = np.arange(quiet[0], quiet[-1] + 1)
    most = (abs(sums[run].sum()) + _BOUND_SIGMAS * np.linalg.norm(deviations[run])) / len(run)
    beside = [abs(sums[block]) for block in (run[0] - 1, run[-1] + 1) if 0 <= block < len(sums)]
    return (
        run
        if max(beside, default=0)
        > (_SHARP + _SHARP_BESIDE_FEW * (max(_ENOUGH_PRODUCTS / count, 1) / len(run)) ** 2) * most
        else run[:0]
    )
