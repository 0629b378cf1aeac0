"""LTE's cell-specific reference signal."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.phy.layouts.base import Comb
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS, CyclicPrefix, FixedLayout, cellular_window_s
from app.phy.layouts.standards.parameters import one_of, require

_SPACING_HZ = 15e3
CRS_STEP = 6


def crs_symbols(port: int, cyclic_prefix: str) -> tuple[int, ...]:
    """Those of a subframe that carry a port's pilots."""
    slot = 7 if cyclic_prefix == "normal" else 6
    return (0, slot - 3, slot, 2 * slot - 3) if port < 2 else (1, slot + 1)


def crs_shift(cell_id: int, port: int, turn: int) -> int:
    """The first pilot's place in the resource grid, in the `turn`-th of the port's symbols."""
    # The two ports of a pair sit half a step apart, and swap places from each pilot symbol to the next.
    return (cell_id + CRS_STEP // 2 * (port + turn)) % CRS_STEP


class LteCrsLayout(FixedLayout):
    """LTE cell-specific reference signal: one antenna port in one OFDM symbol, 2 pilots in each resource block."""

    type: Literal["lte-crs"]
    resource_blocks: Annotated[int, one_of(range(6, 111))]
    """6, 15, 25, 50, 75 or 100 in a channel of 1.4, 3, 5, 10, 15 or 20 MHz."""
    cell_id: Annotated[int, one_of(range(504))] = 0
    """The physical cell identity."""
    antenna_port: Annotated[int, one_of(range(4))] = 0
    symbol: Annotated[int, one_of(range(14))] | None = None
    """The OFDM symbol in the subframe; by default the first that carries this port."""
    cyclic_prefix: CyclicPrefix = "normal"

    example: ClassVar = {"resource_blocks": 50, "cell_id": 301}

    @model_validator(mode="after")
    def _check_symbol(self) -> Self:
        if self.symbol is not None:
            condition = f"for antenna_port {self.antenna_port} with the {self.cyclic_prefix} cyclic prefix"
            require("symbol", self.symbol, crs_symbols(self.antenna_port, self.cyclic_prefix), condition)
        return self

    def fixed_comb(self) -> Comb:
        turn = 0 if self.symbol is None else crs_symbols(self.antenna_port, self.cyclic_prefix).index(self.symbol)
        shift = crs_shift(self.cell_id, self.antenna_port, turn)
        half = BLOCK_SUBCARRIERS * self.resource_blocks // 2
        elements = np.arange(shift - half, half, CRS_STEP)
        subcarriers = elements + (elements >= 0)  # The resource grid skips the carrier.
        return Comb(
            subcarriers, _SPACING_HZ, (-half, half), cellular_window_s(self.cyclic_prefix, _SPACING_HZ, CRS_STEP)
        )
