"""NR's uplink shared channel, with and without transform precoding: TS 38.211, 6.4.1.1."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.numerics.types import Complexes
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.nr import MOST_BLOCKS
from app.phy.layouts.standards.parameters import one_of, require
from app.phy.signals.dmrs import DmrsSignal
from app.phy.signals.fields import counted_from_zero, require_adjacent
from app.phy.signals.low_papr import GROUPS, HOPPINGS, Hopping, hopped_sequences, other_identities
from app.phy.signals.parts import Hop, two_hops
from app.phy.signals.spreading import SPREAD_BLOCKS, spread_complaint
from app.wire.fields import Flag
from app.wire.model import FieldError

_CELL_IDS = range(1008)
_SPREADER = "transform_precoding"
_USE_CUSTOM = "Send the pilots as a signal of type custom."


class NrPuschSignal(DmrsSignal):
    """5G NR uplink shared channel, with its demodulation reference signal."""

    type: Literal["nr-pusch"]
    transform_precoding: Flag = False
    """DFT-s-OFDM. `scrambling_id` is then nPUSCH-Identity, or the cell identity if that is not configured."""
    hopping: Hopping = "neither"
    """With `transform_precoding`: whether the sequence's group or its number changes from symbol to symbol."""
    frequency_hopping_offset: Annotated[int, one_of(range(1 - MOST_BLOCKS, MOST_BLOCKS))] | None = None
    """RB_offset of hopping within the slot: the second hop starts so many blocks after the first, modulo the grid."""

    frequency_covers: ClassVar = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1j, -1, -1j], [1, -1j, -1, 1j]])
    likely_fields: ClassVar = (*DmrsSignal.likely_fields, "transform_precoding")

    @model_validator(mode="after")
    def _check_release_18(self) -> Self:
        if port := next(filter(self._is_release_18, self.ports), None):
            if self.transform_precoding:
                raise FieldError("ports", f"holds {port}, but transform_precoding has none of Release 18's ports")
            if self.dmrs_length == 2:
                complaint = f"holds {port}, but the uplink's Release 18 ports are supported for dmrs_length 1 only"
                raise FieldError("ports", f"{complaint}. {_USE_CUSTOM}")
        return self

    @model_validator(mode="after")
    def _check_precoding(self) -> Self:
        if not self.transform_precoding:
            require("hopping", self.hopping, ["neither"], "without transform_precoding")
            return self
        if self.ptrs:
            raise FieldError("ptrs", "is not supported with transform_precoding, which spreads it along with the data")
        if self.low_papr:
            complaint = "with transform_precoding means the DMRS for π/2-BPSK, which is not supported"
            raise FieldError("low_papr", f"{complaint}. {_USE_CUSTOM}")
        condition = "with transform_precoding"
        require("config_type", self.config_type, [1], condition)
        require("n_scid", self.n_scid, [0], condition)
        require("cdm_groups_without_data", self.cdm_groups_without_data or 2, [2], condition)
        require("scrambling_id", self.scrambling_id, _CELL_IDS, condition)
        if blocks := self.allocated_resource_blocks:
            require_adjacent("allocated_resource_blocks", blocks, condition)
            if len(blocks) not in SPREAD_BLOCKS:
                raise FieldError("allocated_resource_blocks", f"lists {spread_complaint(len(blocks), _SPREADER)}")
        return self

    @model_validator(mode="after")
    def _check_frequency_hopping(self) -> Self:
        if self.frequency_hopping_offset is None:
            return self
        condition = "with frequency_hopping_offset"
        if not self.allocated_resource_blocks:
            raise FieldError("allocated_resource_blocks", f"is required {condition}, to give the first hop's blocks")
        require_adjacent("allocated_resource_blocks", self.allocated_resource_blocks, condition)
        require_adjacent("allocated_symbols", self.allocated_symbols or (), condition)
        require("dmrs_length", self.dmrs_length, [1], condition)
        if not self.dmrs_symbols[0] < self._second_hop_symbol <= self.dmrs_symbols[-1]:
            raise FieldError(
                "dmrs_symbols",
                f"is {list(self.dmrs_symbols)}, but should hold a symbol of each hop, counted from the slot's start. "
                f"The second hop starts at symbol {self._second_hop_symbol}",
            )
        return self

    @property
    def _second_hop_symbol(self) -> int:
        """The first hop has half the symbols, rounded down: TS 38.214, 6.3."""
        symbols = self.allocated_symbols or range(self._slot_symbols)
        return symbols[len(symbols) // 2]

    def _hops(self, symbols: Sequence[int], blocks: Sequence[int], width: int) -> list[Hop]:
        if (offset := self.frequency_hopping_offset) is None:
            return super()._hops(symbols, blocks, width)
        return two_hops(symbols, self._second_hop_symbol, blocks, offset, width // BLOCK_SUBCARRIERS)

    @property
    def _is_spread(self) -> bool:
        return self.transform_precoding

    def _sequences(self, group: int, span: range) -> Complexes:
        if not self.transform_precoding:
            return super()._sequences(group, span)
        if len(span) not in SPREAD_BLOCKS:
            advice = "List those in use as signal.allocated_resource_blocks."
            raise RequestError("grid", f"grid has {spread_complaint(len(span), _SPREADER)}. {advice}")
        # Both symbols of a pair take the sequence of the first.
        symbols, identity = self._in_frame(self.dmrs_symbols[:: self.dmrs_length]), self.scrambling_id
        sequences = hopped_sequences(self.hopping, identity, identity // GROUPS, symbols, len(self._places(span)))
        return sequences.repeat(self.dmrs_length, axis=0)

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        if not self.transform_precoding:
            yield {"transform_precoding": True}  # Its reference_for may refuse the grid's width.
            yield from super()._likely_changes()
            return
        yield {"transform_precoding": False, "hopping": "neither"}
        yield from ({"hopping": hopping} for hopping in HOPPINGS)
        yield {"dmrs_symbols": counted_from_zero(self.dmrs_symbols)}
        if self.hopping != "neither":
            yield from ({"slot": slot} for slot in self._other_slots())
        else:  # The slot plays no part, and the identity only picks the group.
            yield from ({"scrambling_id": identity} for identity in other_identities(self.scrambling_id))
