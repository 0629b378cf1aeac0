"""LTE's uplink shared channel, with its demodulation reference signal: TS 36.211, 5.5.2.1."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference
from app.phy.signals.fields import DistinctList, require_each
from app.phy.signals.gold import gold_byte
from app.phy.signals.lte import MOST_BLOCKS
from app.phy.signals.lte_uplink import LteUplinkSignal
from app.phy.signals.parts import Hop, number_parts, two_hops
from app.phy.signals.spreading import SPREAD_BLOCKS, spread_complaint
from app.wire.fields import Flag
from app.wire.model import FieldError

_SHIFTS = 12
_CELL_SHIFTS = (0, 2, 3, 4, 6, 8, 9, 10)  # Table 5.5.2.1.1-2.
# Table 5.5.2.1.1-1: each DCI field's shift for layer 0, what each layer adds, and w(1) of layers 0 and 1, and 2 and 3.
_FIELD_SHIFTS, _LAYER_SHIFTS = (0, 6, 3, 4, 2, 8, 10, 9), (0, 6, 3, 9)
_FIELD_SIGNS = ((1, -1), (-1, 1), (-1, 1), (1, 1), (1, 1), (-1, -1), (-1, -1), (1, -1))
_FIELDS = len(_FIELD_SHIFTS)
_SPREADER = "LTE's uplink"


class _Layer(NamedTuple):
    shift: int
    second_sign: int  # Of the DMRS in the subframe's second slot.


class LtePuschSignal(LteUplinkSignal):
    """LTE uplink shared channel with its demodulation reference signal, of one user or of several on its blocks."""

    type: Literal["lte-pusch"]
    cyclic_shift: Annotated[int, one_of(range(len(_CELL_SHIFTS)))] = 0
    """The cell's cyclicShift."""
    dci_cyclic_shifts: DistinctList = (0,)
    """The cyclic shift field of each user's grant, 0 to 7."""
    layers_per_user: Annotated[int, one_of((1, 2, 3, 4))] = 1
    """The reply lists the first user's layers, then the second's, and so on."""
    dmrs_with_occ: Flag = False
    """Activate-DMRS-with OCC: the grant also picks a cover over the two slots. Several layers always have one."""
    shortened: Flag = False
    """The last symbol is left to the SRS, and has no data."""
    frequency_hopping_offset: Annotated[int, one_of(range(1 - MOST_BLOCKS, MOST_BLOCKS))] | None = None
    """The second slot starts so many blocks after the first, modulo the grid."""

    example: ClassVar = {"cell_id": 301, "subframe": 4, "cyclic_shift": 2, "dci_cyclic_shifts": [3]}
    example_shape: ClassVar = (14, 300)
    likely_fields: ClassVar = (
        "cell_id",
        "subframe",
        "allocated_resource_blocks",
        "cyclic_shift",
        "dci_cyclic_shifts",
        "delta_ss",
        "hopping",
    )

    def _layers_of(self, *fields: int) -> list[_Layer]:
        is_covered = self.dmrs_with_occ or self.layers_per_user > 1
        return [
            _Layer((_FIELD_SHIFTS[field] + step) % _SHIFTS, _FIELD_SIGNS[field][layer // 2] if is_covered else 1)
            for field in fields
            for layer, step in enumerate(_LAYER_SHIFTS[: self.layers_per_user])
        ]

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        require_each("dci_cyclic_shifts", self.dci_cyclic_shifts, _FIELDS, "in a grant")
        layers = self._layers_of(*self.dci_cyclic_shifts)
        if len(set(layers)) < len(layers):
            complaint = f"is {list(self.dci_cyclic_shifts)}, which with {self.layers_per_user} layers_per_user"
            raise FieldError("dci_cyclic_shifts", f"{complaint} gives two layers the same shift and cover")
        return self

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        if blocks := self.allocated_resource_blocks:
            if len(blocks) not in SPREAD_BLOCKS:
                raise FieldError("allocated_resource_blocks", f"lists {spread_complaint(len(blocks), _SPREADER)}")
        elif self.frequency_hopping_offset is not None:
            complaint = "is required with frequency_hopping_offset, to give the first slot's blocks"
            raise FieldError("allocated_resource_blocks", complaint)
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        (_, symbols, width), half = shape, self._slot_symbols
        dmrs_symbols, grid_blocks = (half - 4, 2 * half - 4), width // BLOCK_SUBCARRIERS
        blocks = self._blocks_in(shape, "DMRS symbols", dmrs_symbols)
        if len(blocks) not in SPREAD_BLOCKS:
            advice = "List those in use as signal.allocated_resource_blocks."
            raise RequestError("grid", f"grid has {spread_complaint(len(blocks), _SPREADER)}. {advice}")
        used, offset = range(min(symbols, 2 * half - self.shortened)), self.frequency_hopping_offset
        hops = [Hop(used, blocks)] if offset is None else two_hops(used, half, blocks, offset, grid_blocks)
        parts = number_parts(hops, np.zeros(grid_blocks, int), symbols)

        length, layers = BLOCK_SUBCARRIERS * len(blocks), self._layers_of(*self.dci_cyclic_shifts)
        sequences = self._sequences(self.cell_id + self.delta_ss, dmrs_symbols, length)
        values = np.zeros((len(layers), len(dmrs_symbols), width), complex)
        for row, slot in enumerate(self._in_frame(dmrs_symbols)):
            common = _CELL_SHIFTS[self.cyclic_shift] + gold_byte(self._pusch_seed, 8 * half * slot)
            for sent, layer in zip(values, layers, strict=True):
                ramp = np.exp(2j * np.pi / _SHIFTS * ((common + layer.shift) * np.arange(length) % _SHIFTS))
                sent[row, parts[dmrs_symbols[row]] >= 0] = layer.second_sign**row * sequences[row] * ramp
        is_data = parts >= 0
        is_allocated = np.any(is_data, axis=0)
        is_data[list(dmrs_symbols)] = False
        reference = self._reference(dmrs_symbols, values, is_allocated, is_data)
        return reference if offset is None else replace(reference, parts=parts)

    def with_every_port(self) -> Self | None:
        """The other grants whose shifts are free follow, each the furthest from those before it."""
        fields = list(self.dci_cyclic_shifts)

        def distance(field: int) -> int:
            taken = self._layers_of(*fields)
            steps = [(layer.shift - other.shift) % _SHIFTS for layer in self._layers_of(field) for other in taken]
            return min(min(step, _SHIFTS - step) for step in steps)

        while distance(furthest := max(range(_FIELDS), key=distance)):
            fields.append(furthest)
        return self._changed(dci_cyclic_shifts=fields) if len(fields) > len(self.dci_cyclic_shifts) else None

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        yield from self._sequence_changes()
        yield from self._cell_changes()
        if len(self.dci_cyclic_shifts) == 1:
            yield from ({"dci_cyclic_shifts": [field]} for field in range(_FIELDS))
        yield from ({"cyclic_shift": shift} for shift in range(len(_CELL_SHIFTS)))
