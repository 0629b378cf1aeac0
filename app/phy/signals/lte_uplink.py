"""What LTE's uplink reference signals share: TS 36.211, 5.5.1."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from app.numerics.types import Booleans, Complexes
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference
from app.phy.signals.fields import IntegerSet, require_adjacent, require_each
from app.phy.signals.low_papr import GROUPS, HOPPINGS, Hopping, hopped_sequences
from app.phy.signals.lte import MOST_BLOCKS, LteSignal
from app.phy.signals.shapes import allocated_blocks
from app.phy.signals.timing import BASE_SPACING_HZ, SLOT_SYMBOLS, Numerology

_PHASES = {
    12: """
        123033223203 223331200203 220001002021 122221002031 132121012123 203112211302
        130003213302 011120312032 203211122312 201331022222 131220010031 321133023233
        202202220002 330302231033 021013233312 312011223210 232123331131 022303003231
        032202001120 132321130101 102222321201 131200000210 220000130203 221010212312
        223233121002 203323320113 230030211310 010103212300 130313303311 300110130321
    """,
    24: """
        132031230323032212303010 030002003122232130023220 313322033332131221011233 102230220112323213220101
        111001223313121021002011 022312320202211310300022 221130030211212210121310 033110132323221321230112
        023021030311112000200020 220331013033312202122022 120031311000100212331213 233002321000330331031202
        233222112031220331030101 311110133212333122023103 003232032322331102013223 112023021013232100110001
        103111122032332120202201 231331021033312231013111 222221310223020122003220 233210313330212101231300
        103000110103230131213021 002212121320121211330120 010321010030301232023310 111133323302313133032133
        213310301131311222211013 212131322110220230220011 012322011030320302120222 103322310111320013010101
        101120112102202003221311 221101313123213230021123
    """,
}
"""Tables 5.5.1.2-1 and -2, written as NR's are. From 36 values on, LTE's sequences are NR's."""


class LteUplinkSignal(LteSignal):
    """A subframe of an LTE uplink, or some adjacent resource blocks of it.

    The uplink's subcarriers lie half a spacing off the carrier, so none is left unused, and the grid's subcarrier 0 is
    the one 7.5 kHz above its middle.
    """

    allocated_resource_blocks: IntegerSet | None = None
    """Those that the transmission uses, counted from the grid's first; by default all."""
    hopping: Hopping = "neither"
    """Whether the sequence's group or its number changes from slot to slot."""
    delta_ss: Annotated[int, one_of(range(GROUPS))] = 0
    """Δ_ss, the cell's groupAssignmentPUSCH."""

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if blocks := self.allocated_resource_blocks:
            require_each("allocated_resource_blocks", blocks, MOST_BLOCKS, "in an LTE carrier")
            require_adjacent("allocated_resource_blocks", blocks, "in LTE's uplink")
        return self

    @property
    def numerology(self) -> Numerology:
        return super().numerology._replace(shift_hz=BASE_SPACING_HZ / 2)  # TS 36.211, 5.6.

    @property
    def _slot_symbols(self) -> int:
        """LTE's slot is half a subframe."""
        return SLOT_SYMBOLS[self.cyclic_prefix] // 2

    @property
    def _pusch_seed(self) -> int:
        """Of sequence hopping, and of the hopping of the DMRS's cyclic shift."""
        return 2**5 * (self.cell_id // GROUPS) + (self.cell_id + self.delta_ss) % GROUPS

    def _in_frame(self, symbols: Sequence[int]) -> list[int]:
        """The slot of each symbol of this subframe, counted from the start of the radio frame."""
        return [2 * self.subframe + symbol // self._slot_symbols for symbol in symbols]

    def _sequences(self, group_shift: int, symbols: Sequence[int], length: int) -> Complexes:
        """[symbols, length] the base sequences. `group_shift` is f_ss."""
        slots, group_seed = self._in_frame(symbols), self.cell_id // GROUPS
        return hopped_sequences(self.hopping, group_shift, group_seed, slots, length, self._pusch_seed, _PHASES)

    def _blocks_in(self, shape: tuple[int, int, int], field: str, symbols: tuple[int, ...]) -> Sequence[int]:
        blocks = self.allocated_resource_blocks
        return allocated_blocks(shape, blocks, MOST_BLOCKS, field, symbols, 2 * self._slot_symbols)

    def _reference(
        self,
        pilot_symbols: tuple[int, ...],
        values: Complexes,
        is_allocated: Booleans,
        is_data: Booleans,
    ) -> Reference:
        symbols, width = is_data.shape
        return Reference(
            ports=tuple(range(len(values))),
            pilot_symbols=np.array(pilot_symbols),
            values=values,
            subcarriers=np.arange(width) - width // 2,
            spacing_hz=self.numerology.spacing_hz,
            times_s=self.numerology.times_s(symbols),
            prefix_s=self.numerology.prefix_s,
            is_allocated=is_allocated,
            is_data=is_data,
            is_spread=bool(is_data.any()),
        )

    def _sequence_changes(self) -> Iterator[Mapping[str, object]]:
        yield from ({"hopping": hopping} for hopping in HOPPINGS)
        yield {"delta_ss": 0}
