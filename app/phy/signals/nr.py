"""What NR's reference signals share."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from app.numerics.types import Booleans, Complexes
from app.phy.layouts.standards.base import CyclicPrefix
from app.phy.layouts.standards.nr import MOST_BLOCKS, NrSpacing, require_prefix
from app.phy.layouts.standards.parameters import one_of, require
from app.phy.signals.base import Reference, Signal
from app.phy.signals.fields import IntegerSet, require_each
from app.phy.signals.shapes import allocated_blocks, is_in_blocks
from app.phy.signals.timing import SLOT_SYMBOLS, Numerology, others_by_distance

_MOST_SLIPPED_SLOTS = 39
_LAST_START_BLOCK = 2199 + MOST_BLOCKS - 1  # A carrier starts up to 2199 blocks above point A.

StartBlock = Annotated[int, one_of(range(_LAST_START_BLOCK + 1))]


class NrSignal(Signal):
    """A slot of an NR carrier, or some adjacent resource blocks of it."""

    subcarrier_spacing_hz: NrSpacing
    slot: Annotated[int, one_of(range(640))]
    """In the frame, from 0."""
    cyclic_prefix: CyclicPrefix = "normal"
    """`extended` exists at 60 kHz only."""
    allocated_resource_blocks: IntegerSet | None = None
    """Those that the transmission uses, counted from the grid's first; by default all."""

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        require_prefix(self.cyclic_prefix, self.subcarrier_spacing_hz)
        condition = f"for subcarrier_spacing_hz {self.subcarrier_spacing_hz:.0f}"
        require("slot", self.slot, range(self.numerology.frame_slots), condition)
        if self.allocated_resource_blocks:
            require_each("allocated_resource_blocks", self.allocated_resource_blocks, MOST_BLOCKS, "in a carrier")
        return self

    @property
    def numerology(self) -> Numerology:
        return Numerology(self.subcarrier_spacing_hz, self.cyclic_prefix, "slot", self.slot, restarts_phase=True)

    @property
    def _slot_symbols(self) -> int:
        return SLOT_SYMBOLS[self.cyclic_prefix]

    def _other_slots(self) -> list[int]:
        """Likeliest first: the neighbours, the default of most tools, then the rest as far as is quick to try."""
        others = others_by_distance(self.slot, self.numerology.frame_slots)
        return [slot for slot in dict.fromkeys([*others[:2], 0, *others]) if slot != self.slot][:_MOST_SLIPPED_SLOTS]

    def _in_frame(self, symbols: Iterable[int]) -> list[int]:
        """Symbols of this slot, counted from the start of the radio frame."""
        return [self._slot_symbols * self.slot + symbol for symbol in symbols]

    def _blocks_in(self, shape: tuple[int, int, int], field: str, symbols: tuple[int, ...]) -> Sequence[int]:
        """The allocated blocks, rising. Refuses a grid that cannot hold them, or the `symbols` that `field` lists."""
        return allocated_blocks(shape, self.allocated_resource_blocks, MOST_BLOCKS, field, symbols, self._slot_symbols)

    def _sounding(
        self,
        ports: tuple[int, ...],
        pilot_symbols: tuple[int, ...],
        values: Complexes,
        blocks: Sequence[int],
        shape: tuple[int, int, int],
    ) -> Reference:
        """Of a signal that has no data. It sends `values` in the allocated `blocks` only."""
        is_allocated = is_in_blocks(blocks, shape[2])
        return self._reference(ports, pilot_symbols, values * is_allocated, is_allocated, np.zeros(shape[1:], bool))

    def _reference(
        self,
        ports: tuple[int, ...],
        pilot_symbols: tuple[int, ...],
        values: Complexes,
        is_allocated: Booleans,
        is_data: Booleans,
        is_spread: bool = False,
    ) -> Reference:
        symbols, width = is_data.shape
        return Reference(
            ports=ports,
            pilot_symbols=np.array(pilot_symbols),
            values=values,
            subcarriers=np.arange(width) - width // 2,
            spacing_hz=self.subcarrier_spacing_hz,
            times_s=self.numerology.times_s(symbols),
            prefix_s=self.numerology.prefix_s,
            is_allocated=is_allocated,
            is_data=is_data,
            is_spread=is_spread,
            is_nr=True,
        )
