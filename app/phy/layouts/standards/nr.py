"""5G NR's demodulation and sounding reference signals."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.phy.layouts.base import Comb, first_repeat
from app.phy.layouts.standards.base import (
    BLOCK_SUBCARRIERS,
    CyclicPrefix,
    FixedLayout,
    cellular_window_s,
    widest_window_s,
)
from app.phy.layouts.standards.parameters import one_of, require
from app.wire.fields import IntegerVector
from app.wire.model import FieldError

MOST_BLOCKS = 275
FIRST_DOWNLINK_PORT = 1000

NrSpacing = Annotated[float, one_of([15e3 * 2**numerology for numerology in range(7)])]
_Blocks = Annotated[int, one_of(range(1, MOST_BLOCKS + 1))]


def require_prefix(cyclic_prefix: str, spacing_hz: float) -> None:
    if spacing_hz != 60e3:
        require("cyclic_prefix", cyclic_prefix, ["normal"], "unless subcarrier_spacing_hz is 60000")


def _ports(count: int) -> tuple[int, ...]:
    return (*range(count), *range(FIRST_DOWNLINK_PORT, FIRST_DOWNLINK_PORT + count))


class NrLayout(FixedLayout):
    """Resource blocks of an NR carrier, which leaves no gap at its centre."""

    subcarrier_spacing_hz: NrSpacing
    resource_blocks: _Blocks
    """The adjacent blocks that carry pilots, or among which `allocated_resource_blocks` lie."""
    start_resource_block: Annotated[int, one_of(range(MOST_BLOCKS))] = 0
    """The first of them, counted from the carrier's lower edge."""
    carrier_resource_blocks: _Blocks | None = None
    """The whole carrier, whose middle is subcarrier 0; by default `resource_blocks`."""
    cyclic_prefix: CyclicPrefix = "normal"
    """`extended` exists at 60 kHz only."""
    allocated_resource_blocks: IntegerVector | None = None
    """Those with pilots, counted from `start_resource_block` and in rising order; by default all."""

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        require_prefix(self.cyclic_prefix, self.subcarrier_spacing_hz)
        if (carrier := self.carrier_resource_blocks) is not None:
            blocks = self.resource_blocks
            require("carrier_resource_blocks", carrier, range(blocks, MOST_BLOCKS + 1), f"to hold {blocks} blocks")
            condition = f"for {blocks} blocks in a carrier of {carrier}"
            require("start_resource_block", self.start_resource_block, range(carrier - blocks + 1), condition)
        elif self.start_resource_block:
            raise FieldError("carrier_resource_blocks", "is required with start_resource_block, to place subcarrier 0")
        return self

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        if (blocks := self.allocated_resource_blocks) is not None:
            field, condition = "allocated_resource_blocks", f"within {self.resource_blocks} resource_blocks"
            if not len(blocks):
                raise FieldError(field, "lists no block")
            for block in (blocks.min(), blocks.max()):
                require(field, int(block), range(self.resource_blocks), condition)
            if (repeat := first_repeat(blocks)) is not None:
                raise FieldError(field, f"must be distinct, but {repeat} is repeated")
            if (np.diff(blocks) < 0).any():
                raise FieldError(field, "must be in rising order, as the pilots are")
        return self

    def _repeated(self, offsets: list[int], period: int, port_shifts: int) -> Comb:
        """Pilots at `offsets` in each `period` subcarriers, where those are allocated."""
        spacing_hz, blocks = self.subcarrier_spacing_hz, self.allocated_resource_blocks
        carrier = BLOCK_SUBCARRIERS * (self.carrier_resource_blocks or self.resource_blocks)
        first = BLOCK_SUBCARRIERS * self.start_resource_block - carrier // 2
        end = first + BLOCK_SUBCARRIERS * self.resource_blocks
        subcarriers, allocated = np.add.outer(np.arange(first, end, period), offsets).ravel(), None
        if blocks is not None:
            allocated = first + np.add.outer(BLOCK_SUBCARRIERS * blocks, np.arange(BLOCK_SUBCARRIERS)).ravel()
            subcarriers, first, end = np.intersect1d(subcarriers, allocated), int(allocated[0]), int(allocated[-1]) + 1
        return Comb(
            subcarriers,
            spacing_hz,
            band=(first, end - 1),
            window_s=cellular_window_s(self.cyclic_prefix, spacing_hz, period),
            allocated=allocated,
            widest_window_s=widest_window_s(spacing_hz, period),
            port_shifts=port_shifts,
        )


class NrDmrsLayout(NrLayout):
    """5G NR demodulation reference signal of one port: 6 pilots in each resource block in type 1, and 4 in type 2."""

    type: Literal["nr-dmrs"]
    config_type: Annotated[int, one_of((1, 2))] = 1
    antenna_port: Annotated[int, one_of(_ports(24))] = 0
    """0 to 15 in type 1, and 0 to 23 in type 2. The downlink's numbers, from 1000, mean the same."""

    example: ClassVar = {"subcarrier_spacing_hz": 30e3, "resource_blocks": 51}

    @model_validator(mode="after")
    def _check_port(self) -> Self:
        if self.config_type == 1:
            require("antenna_port", self.antenna_port, _ports(16), "for config_type 1")
        return self

    def fixed_comb(self) -> Comb:
        pair = self.antenna_port % FIRST_DOWNLINK_PORT // 2  # Two ports share subcarriers, under a cover code.
        # A cover code has up to four chips, and is a delay by multiples of a quarter of the range that they span.
        if self.config_type == 1:
            return self._repeated([pair % 2], 2, port_shifts=4)
        shift = 2 * (pair % 3)
        return self._repeated([shift, shift + 1], 6, port_shifts=12)


class NrSrsLayout(NrLayout):
    """5G NR sounding reference signal of one port in one symbol: a pilot on every `comb_size`-th subcarrier."""

    type: Literal["nr-srs"]
    resource_blocks: Annotated[int, one_of(range(1, 273))]
    """Those sounded in this symbol: m_SRS, or with partial sounding a half or a quarter of it."""
    comb_size: Annotated[int, one_of((2, 4, 8))] = 2
    comb_offset: Annotated[int, one_of(range(8))] = 0
    """This port's first pilot in the first block, below `comb_size`."""

    example: ClassVar = {"subcarrier_spacing_hz": 30e3, "resource_blocks": 48, "comb_size": 4}

    @model_validator(mode="after")
    def _check_offset(self) -> Self:
        require("comb_offset", self.comb_offset, range(self.comb_size), f"for comb_size {self.comb_size}")
        if self.comb_size == 8:  # Three pilots in every two blocks.
            require("resource_blocks", self.resource_blocks, range(2, 273, 2), "for comb_size 8")
        return self

    def fixed_comb(self) -> Comb:
        # A transmitter spreads four ports evenly over the cyclic shifts, or with a comb of 8 two ports.
        return self._repeated([self.comb_offset], self.comb_size, port_shifts=2 if self.comb_size == 8 else 4)
