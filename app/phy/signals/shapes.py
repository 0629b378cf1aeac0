"""Where a signal lies in its grid, and the refusal of a grid whose size or order does not suit it."""

from collections.abc import Sequence

import numpy as np

from app.errors import RequestError
from app.numerics.types import Booleans
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS


def _sizes(sizes: Sequence[int], noun: str) -> str:
    if len(sizes) == 1:
        return f"{sizes[0]} {noun}"
    step = sizes[1] - sizes[0]
    return f"{sizes[0]} to {sizes[-1]} {noun}{f' in steps of {step}' if step > 1 else ''}"


def require_grid(shape: tuple[int, int, int], symbols: range, subcarriers: range, condition: str) -> None:
    """Refuse a grid unless it has so many symbols and subcarriers. `condition` says why, and ends the sentence."""
    if shape[1] in symbols and shape[2] in subcarriers:
        return
    message = (
        f"grid has shape {list(shape)}, but should be [antennas][symbols][subcarriers], with "
        f"{_sizes(symbols, 'symbols')} and {_sizes(subcarriers, 'subcarriers')} {condition}."
    )
    is_reversed = shape[1] in symbols and shape[0] in subcarriers
    is_transposed = shape[2] in symbols and shape[1] in subcarriers
    if is_reversed or (is_transposed and shape[0] == 1):
        message += " It seems to be in MATLAB's order, [subcarriers][symbols][antennas]: send permute(grid, [3 2 1])."
    elif is_transposed:
        message += " Its symbols and subcarriers seem to be swapped."
    raise RequestError("grid", message)


def allocated_blocks(
    shape: tuple[int, int, int],
    blocks: Sequence[int] | None,
    most_blocks: int,
    field: str,
    symbols: Sequence[int],
    most_symbols: int,
) -> Sequence[int]:
    """The rising `blocks`, or else all. Refuses a grid that cannot hold them, or the `symbols` that `field` lists."""
    condition = f"to hold {field} {list(symbols)}"
    if blocks:
        condition += f" and allocated_resource_blocks up to {blocks[-1]}"
    narrowest = BLOCK_SUBCARRIERS * (blocks[-1] + 1 if blocks else 1)
    widths = range(narrowest, BLOCK_SUBCARRIERS * most_blocks + 1, BLOCK_SUBCARRIERS)
    require_grid(shape, range(symbols[-1] + 1, most_symbols + 1), widths, condition)
    return blocks or range(shape[2] // BLOCK_SUBCARRIERS)


def is_in_blocks(blocks: Sequence[int], width: int) -> Booleans:
    """[width] the subcarriers of these blocks."""
    return np.isin(np.arange(width) // BLOCK_SUBCARRIERS, blocks)
