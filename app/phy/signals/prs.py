"""NR's positioning reference signal: TS 38.211, 7.4.1.7."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference
from app.phy.signals.fields import (
    DistinctList,
    IntegerList,
    IntegerSet,
    counted_from_zero,
    require_adjacent,
    require_each,
)
from app.phy.signals.gold import gold_qpsk
from app.phy.signals.nr import NrSignal, StartBlock
from app.wire.model import FieldError

_SEQUENCE_IDS = 4096
_STAGGER = {2: (0, 1), 4: (0, 2, 1, 3), 6: (0, 3, 1, 4, 2, 5), 12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11)}
"""Table 7.4.1.7.3-1: by comb size, how far the comb lies from its offset in each symbol. It then repeats."""
_SYMBOL_COUNTS = (1, 2, 4, 6, 12)


class NrPrsSignal(NrSignal):
    """5G NR downlink positioning reference signal: one resource, or several that interleave on the same symbols."""

    type: Literal["nr-prs"]
    prs_symbols: IntegerSet
    """Every symbol of the resource, counted from 0 in the slot."""
    sequence_id: IntegerList
    """dl-PRS-SequenceID, 0 to 4095: one for each resource. Each resource is a port of the reply."""
    comb_size: Annotated[int, one_of(tuple(_STAGGER))] = 2
    comb_offset: DistinctList = (0,)
    """The resource element offset in the first symbol, below `comb_size`: one for each resource."""
    start_resource_block: StartBlock = 0
    """The grid's first block, counted from dl-PRS-PointA."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "prs_symbols": [4, 5, 6, 7],
        "sequence_id": [1041],
        "comb_size": 4,
    }
    example_shape: ClassVar = (14, 288)
    likely_fields: ClassVar = ("slot", "sequence_id", "prs_symbols", "comb_size", "comb_offset", "start_resource_block")

    @model_validator(mode="after")
    def _check_resources(self) -> Self:
        condition = f"for comb_size {self.comb_size}"
        require_each("sequence_id", self.sequence_id, _SEQUENCE_IDS, "in a PRS")
        require_each("comb_offset", self.comb_offset, self.comb_size, condition)
        if len(self.comb_offset) != len(self.sequence_id):
            complaint = f"is {list(self.comb_offset)}, but should list as many as sequence_id"
            raise FieldError("comb_offset", f"{complaint}, which lists {len(self.sequence_id)}")
        require_each("prs_symbols", self.prs_symbols, self._slot_symbols, "in a slot")
        require_adjacent("prs_symbols", self.prs_symbols, "in a PRS")
        counts = [count for count in _SYMBOL_COUNTS if count == 1 or count % self.comb_size == 0]
        if len(self.prs_symbols) not in counts:
            complaint = f"lists {len(self.prs_symbols)} symbols, but should list {' or '.join(map(str, counts))}"
            raise FieldError("prs_symbols", f"{complaint} {condition}")
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        blocks, comb, width = self._blocks_in(shape, "prs_symbols", self.prs_symbols), self.comb_size, shape[2]
        first = BLOCK_SUBCARRIERS * self.start_resource_block // comb
        values = np.zeros((len(self.sequence_id), len(self.prs_symbols), width), complex)
        for sent, identity, offset in zip(values, self.sequence_id, self.comb_offset, strict=True):
            high, low = divmod(identity, 1024)
            times = self._in_frame(self.prs_symbols)
            seeds = [2**22 * high + 2**10 * (symbol + 1) * (2 * low + 1) + low for symbol in times]
            for row, sequence in enumerate(gold_qpsk(seeds, first, width // comb)):
                sent[row, (offset + _STAGGER[comb][row % comb]) % comb :: comb] = sequence
        return self._sounding(tuple(range(len(values))), self.prs_symbols, values, blocks, shape)

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        slots = self._other_slots()
        yield from ({"slot": slot} for slot in slots[:3])
        yield {"prs_symbols": counted_from_zero(self.prs_symbols)}
        yield {"start_resource_block": 0}
        for step in range(1, self.comb_size):
            yield {"comb_offset": [(offset - step) % self.comb_size for offset in self.comb_offset]}
        yield from ({"slot": slot} for slot in slots[3:])
