"""The widths over which the uplinks of NR and LTE can spread their data by a DFT."""

from app.phy.layouts.standards.nr import MOST_BLOCKS

SPREAD_BLOCKS = [blocks for blocks in range(1, MOST_BLOCKS + 1) if 30**8 % blocks == 0]  # No prime factor above 5.


def spread_complaint(blocks: int, spreader: str) -> str:
    """Why `spreader`, such as "transform_precoding", cannot take so many blocks."""
    nearest = [str(count) for count in SPREAD_BLOCKS if count < blocks][-1:]
    nearest += [str(count) for count in SPREAD_BLOCKS if count > blocks][:1]
    return f"{blocks} blocks, but {spreader} needs a product of 2s, 3s and 5s, such as {' or '.join(nearest)}"
