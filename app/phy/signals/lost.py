"""Runs of zeros in a grid, as a lost fronthaul packet leaves them."""

import numpy as np
from scipy.ndimage import binary_opening

from app.notices import Notice, listed_runs, on_antennas
from app.numerics.types import Booleans, Complexes
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.signals.base import Reference


def lost_samples(grid: Complexes, reference: Reference, is_live: Booleans) -> Booleans | None:
    """[live antennas, symbols, subcarriers] the zeros that stand where the signal should be; None if there are none.

    They fill a block or more, and either another antenna holds something there, or another symbol of the same kind
    does. So a grid that holds only pilots has lost nothing.
    """
    if grid[..., ::BLOCK_SUBCARRIERS].all():
        return None
    is_zero = (grid == 0)[is_live]
    is_pilot = np.zeros(reference.is_data.shape, bool)
    is_pilot[reference.pilot_symbols] = reference.values.any(axis=0)
    is_held = ~is_zero.all(axis=0)
    for kind in (is_pilot, reference.is_data):
        is_held |= kind & (kind & is_held).any(axis=0)
    is_lost = is_zero & is_held & (is_pilot | reference.is_data)
    if is_lost.any():
        is_lost &= binary_opening(is_zero, np.ones((1, 1, BLOCK_SUBCARRIERS)))
    return is_lost if is_lost.any() else None


def lost_notice(is_lost: Booleans, is_live: Booleans) -> Notice:
    where = on_antennas(np.flatnonzero(is_live)[is_lost.any(axis=(1, 2))].tolist(), len(is_live))
    symbols = np.flatnonzero(is_lost.any(axis=(0, 2)))
    blocks = np.unique(np.flatnonzero(is_lost.any(axis=(0, 1))) // BLOCK_SUBCARRIERS)
    return Notice(
        "lost_samples",
        f"The grid holds only zeros {where}, as after a lost packet: symbols {listed_runs(symbols)}, blocks "
        f"{listed_runs(blocks)}. They were left out.",
    )
