"""The rectangles of a slot that have gains of their own: hops, and precoding groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.errors import RequestError
from app.numerics.types import Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS


class Hop(NamedTuple):
    """Where a transmission lies between two changes of frequency. One that does not hop has a single hop."""

    symbols: Sequence[int]
    blocks: Sequence[int]  # Rising, counted from the grid's first.


def two_hops(symbols: Sequence[int], split: int, blocks: Sequence[int], offset: int, grid_blocks: int) -> list[Hop]:
    """Adjacent `blocks` before symbol `split`, and from there on as many that start `offset` later, modulo the grid.

    Raises RequestError if those would not be another part of the grid.
    """
    start = (blocks[0] + offset) % grid_blocks
    if start == blocks[0] or start + len(blocks) > grid_blocks:
        raise RequestError(
            "signal.frequency_hopping_offset",
            f"signal.frequency_hopping_offset is {offset}, which moves blocks {blocks[0]} to {blocks[-1]} to {start} "
            f"to {start + len(blocks) - 1}, but the second hop should be other blocks among the grid's {grid_blocks}.",
        )
    return [
        Hop([symbol for symbol in symbols if symbol < split], blocks),
        Hop([symbol for symbol in symbols if symbol >= split], range(start, start + len(blocks))),
    ]


def number_parts(hops: Sequence[Hop], group_of_block: Integers, symbols: int) -> Integers:
    """[symbols, subcarriers] each element's part, or -1 outside the hops. Parts count from 0 by hop, then by frequency.

    `group_of_block` is [blocks] the precoding group of each block of the grid.
    """
    parts = np.full((symbols, len(group_of_block)), -1)
    for hop in hops:
        _, ranks = np.unique(group_of_block[list(hop.blocks)], return_inverse=True)
        parts[np.ix_(hop.symbols, hop.blocks)] = parts.max() + 1 + ranks
    return parts.repeat(BLOCK_SUBCARRIERS, axis=1)
