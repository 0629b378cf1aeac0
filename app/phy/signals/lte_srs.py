"""LTE's sounding reference signal: TS 36.211, 5.5.3."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of, require
from app.phy.signals.base import Reference
from app.phy.signals.fields import IntegerSet
from app.phy.signals.lte_uplink import LteUplinkSignal
from app.phy.signals.shapes import is_in_blocks
from app.phy.signals.sounding import SoundingPorts
from app.wire.model import FieldError

_BANDS = range(4, 97, 4)  # Every m_SRS is among these numbers of blocks.


def _band_complaint(blocks: int) -> str:
    return f"{blocks} blocks, but LTE's SRS has a multiple of {_BANDS.step}, up to {_BANDS[-1]}"


class LteSrsSignal(SoundingPorts, LteUplinkSignal):
    """LTE sounding reference signal of one user, or of several that share a band."""

    type: Literal["lte-srs"]
    comb_size: Annotated[int, one_of((2, 4))] = 2
    """transmissionCombNum."""
    ports_per_user: Annotated[int, one_of((1, 2, 4))] = 1
    """The reply lists the first user's ports, then the second's, and so on."""
    srs_symbols: IntegerSet | None = None
    """By default the subframe's last. A special subframe of TDD may have more, all in its second slot."""

    example: ClassVar = {"cell_id": 301, "subframe": 4, "comb_offset": [1], "cyclic_shifts": [3]}
    example_shape: ClassVar = (14, 576)
    likely_fields: ClassVar = (
        "cell_id",
        "allocated_resource_blocks",
        "comb_offset",
        "cyclic_shifts",
        "hopping",
        "subframe",
    )

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        if self.comb_size == 4:
            require("ports_per_user", self.ports_per_user, (1, 2), "with comb_size 4; or list each port as a user")
        for symbol in self.srs_symbols or ():
            require("srs_symbols", symbol, range(self._slot_symbols, 2 * self._slot_symbols), "in the second slot")
        if (blocks := self.allocated_resource_blocks) and len(blocks) not in _BANDS:
            raise FieldError("allocated_resource_blocks", f"lists {_band_complaint(len(blocks))}")
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        symbols = self.srs_symbols or (2 * self._slot_symbols - 1,)
        blocks = self._blocks_in(shape, "srs_symbols", symbols)
        if len(blocks) not in _BANDS:
            advice = "List those that are sounded as signal.allocated_resource_blocks."
            raise RequestError("grid", f"grid has {_band_complaint(len(blocks))}. {advice}")
        # Unlike the shared channel's, the group leaves out delta_ss.
        sequences = self._sequences(self.cell_id, symbols, BLOCK_SUBCARRIERS * len(blocks) // self.comb_size)
        values = self._on_combs(sequences, blocks, shape[2])
        return self._reference(symbols, values, is_in_blocks(blocks, shape[2]), np.zeros(shape[1:], bool))

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        # Without hopping, neither delta_ss nor the subframe plays a part.
        idle = {"delta_ss": self.hopping != "sequence", "subframe": self.hopping == "neither"}
        changes = (*self._sequence_changes(), *self._comb_changes(), *self._cell_changes(), *self._shift_changes())
        return (change for change in changes if not any(map(idle.get, change)))
