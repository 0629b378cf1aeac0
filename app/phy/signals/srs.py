"""NR's sounding reference signal: TS 38.211, 6.4.1.4."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from app.errors import RequestError
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference
from app.phy.signals.fields import IntegerSet, counted_from_zero, require_adjacent, require_each
from app.phy.signals.low_papr import HOPPINGS, Hopping, hopped_sequences, other_identities
from app.phy.signals.nr import NrSignal
from app.phy.signals.sounding import SoundingPorts
from app.wire.model import FieldError

_WHOLE_BANDS = range(4, 273, 4)  # Every m_SRS is among these numbers of blocks.


class NrSrsSignal(SoundingPorts, NrSignal):
    """5G NR sounding reference signal of one user, or of several that share a sequence and a band."""

    type: Literal["nr-srs"]
    srs_symbols: IntegerSet
    """Every symbol with SRS, counted from 0 in the slot."""
    sequence_id: Annotated[int, one_of(range(2**16))]
    hopping: Hopping = "neither"
    """Whether the sequence's group or its number changes from symbol to symbol."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "srs_symbols": [12, 13],
        "sequence_id": 17,
        "comb_size": 2,
        "ports_per_user": 2,
    }
    example_shape: ClassVar = (14, 288)
    likely_fields: ClassVar = (
        "sequence_id",
        "allocated_resource_blocks",
        "comb_size",
        "comb_offset",
        "cyclic_shifts",
        "hopping",
        "slot",
    )

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        require_each("srs_symbols", self.srs_symbols, self._slot_symbols, "in a slot")
        if blocks := self.allocated_resource_blocks:
            require_adjacent("allocated_resource_blocks", blocks, "in an SRS")
            step = self.comb_size // 2  # Sequences come in multiples of 6 pilots.
            if len(blocks) % step or len(blocks) > _WHOLE_BANDS[-1]:
                raise FieldError(
                    "allocated_resource_blocks",
                    f"lists {len(blocks)} blocks, but should list {step} to {_WHOLE_BANDS[-1]}"
                    + (f" in steps of {step} for comb_size {self.comb_size}" if step > 1 else ""),
                )
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        blocks = self._blocks_in(shape, "srs_symbols", self.srs_symbols)
        if not self.allocated_resource_blocks and len(blocks) not in _WHOLE_BANDS:
            raise RequestError(
                "grid",
                f"grid has {len(blocks)} blocks, but an SRS that fills it needs a multiple of {_WHOLE_BANDS.step}. "
                "List those that are sounded as signal.allocated_resource_blocks.",
            )
        length, identity = BLOCK_SUBCARRIERS * len(blocks) // self.comb_size, self.sequence_id
        sequences = hopped_sequences(self.hopping, identity, identity, self._in_frame(self.srs_symbols), length)
        values = self._on_combs(sequences, blocks, shape[2])
        return self._sounding(tuple(range(len(values))), self.srs_symbols, values, blocks, shape)

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        yield from ({"hopping": hopping} for hopping in HOPPINGS)
        yield {"srs_symbols": counted_from_zero(self.srs_symbols)}
        yield from self._comb_changes()
        if self.hopping != "neither":
            yield from ({"slot": slot} for slot in self._other_slots())
        else:  # The slot plays no part, and the identity only picks the group.
            yield from ({"sequence_id": identity} for identity in other_identities(self.sequence_id))
        yield from self._shift_changes()
