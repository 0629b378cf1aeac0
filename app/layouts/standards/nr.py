"""5G NR's demodulation and sounding reference signals."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.layouts.base import Comb
from app.layouts.standards.base import BLOCK_SUBCARRIERS, CyclicPrefix, FixedLayout, cellular_window_s
from app.layouts.standards.parameters import one_of, require
from app.wire.model import FieldError

_MOST_BLOCKS = 275
_FIRST_DOWNLINK_PORT = 1000

_Blocks = Annotated[int, one_of(range(1, _MOST_BLOCKS + 1))]


def _ports(count: int) -> tuple[int, ...]:
    return (*range(count), *range(_FIRST_DOWNLINK_PORT, _FIRST_DOWNLINK_PORT + count))


class NrLayout(FixedLayout):
    """Adjacent resource blocks of an NR carrier, which leaves no gap at its centre."""

    subcarrier_spacing_hz: Annotated[float, one_of([15e3 * 2**numerology for numerology in range(7)])]
    resource_blocks: _Blocks
    """Those that carry pilots."""
    start_resource_block: Annotated[int, one_of(range(_MOST_BLOCKS))] = 0
    """The first of them, counted from the carrier's lower edge."""
    carrier_resource_blocks: _Blocks | None = None
    """The whole carrier, whose middle is subcarrier 0; by default `resource_blocks`."""
    cyclic_prefix: CyclicPrefix = "normal"
    """`extended` exists at 60 kHz only."""

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        if self.subcarrier_spacing_hz != 60e3:
            require("cyclic_prefix", self.cyclic_prefix, ["normal"], "unless subcarrier_spacing_hz is 60000")
        if (carrier := self.carrier_resource_blocks) is not None:
            blocks = self.resource_blocks
            require("carrier_resource_blocks", carrier, range(blocks, _MOST_BLOCKS + 1), f"to hold {blocks} blocks")
            condition = f"for {blocks} blocks in a carrier of {carrier}"
            require("start_resource_block", self.start_resource_block, range(carrier - blocks + 1), condition)
        elif self.start_resource_block:
            raise FieldError("carrier_resource_blocks", "is required with start_resource_block, to place subcarrier 0")
        return self

    def _repeated(self, offsets: list[int], period: int) -> Comb:
        """Pilots at `offsets` in each `period` subcarriers of the allocation."""
        carrier = BLOCK_SUBCARRIERS * (self.carrier_resource_blocks or self.resource_blocks)
        first = BLOCK_SUBCARRIERS * self.start_resource_block - carrier // 2
        end = first + BLOCK_SUBCARRIERS * self.resource_blocks
        subcarriers = np.add.outer(np.arange(first, end, period), offsets).ravel()
        window_s = cellular_window_s(self.cyclic_prefix, self.subcarrier_spacing_hz, period)
        return Comb(subcarriers, self.subcarrier_spacing_hz, (first, end - 1), window_s)


class NrDmrsLayout(NrLayout):
    """5G NR demodulation reference signal of one port: 6 pilots in each resource block in type 1, and 4 in type 2."""

    type: Literal["nr-dmrs"]
    config_type: Annotated[int, one_of((1, 2))] = 1
    antenna_port: Annotated[int, one_of(_ports(12))] = 0
    """0 to 7 in type 1, and 0 to 11 in type 2. The downlink's numbers, from 1000, mean the same."""

    example: ClassVar = {"subcarrier_spacing_hz": 30e3, "resource_blocks": 51}

    @model_validator(mode="after")
    def _check_port(self) -> Self:
        if self.config_type == 1:
            require("antenna_port", self.antenna_port, _ports(8), "for config_type 1")
        return self

    def fixed_comb(self) -> Comb:
        pair = self.antenna_port % _FIRST_DOWNLINK_PORT // 2  # Two ports share subcarriers, under a cover code.
        if self.config_type == 1:
            return self._repeated([pair % 2], 2)
        shift = 2 * (pair % 3)
        return self._repeated([shift, shift + 1], 6)


class NrSrsLayout(NrLayout):
    """5G NR sounding reference signal of one port in one symbol: a pilot on every `comb_size`-th subcarrier."""

    type: Literal["nr-srs"]
    resource_blocks: Annotated[int, one_of(range(4, 273, 4))]
    """Those sounded in this symbol: m_SRS."""
    comb_size: Annotated[int, one_of((2, 4, 8))] = 2
    comb_offset: Annotated[int, one_of(range(8))] = 0
    """This port's first pilot in the first block, below `comb_size`."""

    example: ClassVar = {"subcarrier_spacing_hz": 30e3, "resource_blocks": 48, "comb_size": 4}

    @model_validator(mode="after")
    def _check_offset(self) -> Self:
        require("comb_offset", self.comb_offset, range(self.comb_size), f"for comb_size {self.comb_size}")
        return self

    def fixed_comb(self) -> Comb:
        return self._repeated([self.comb_offset], self.comb_size)
