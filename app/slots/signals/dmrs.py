"""NR's demodulation reference signals: TS 38.211, 6.4.1.1 and 7.4.1.1."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.layouts.standards.base import BLOCK_SUBCARRIERS
from app.layouts.standards.nr import FIRST_DOWNLINK_PORT, MOST_BLOCKS
from app.layouts.standards.parameters import one_of, require
from app.numerics.types import Complexes
from app.slots.signals.base import Reference
from app.slots.signals.fields import DistinctList, IntegerSet, require_each
from app.slots.signals.gold import gold_qpsk
from app.slots.signals.nr import NrSignal
from app.wire.fields import Flag
from app.wire.model import FieldError

_LAST_START_BLOCK = 2199 + MOST_BLOCKS - 1  # A carrier starts up to 2199 blocks above point A.
_GROUP_COLUMNS = {
    1: np.array([[0, 2, 4, 6, 8, 10], [1, 3, 5, 7, 9, 11]]),
    2: np.array([0, 1, 6, 7]) + np.array([[0], [2], [4]]),
}
"""By configuration type: [CDM groups, pilots] in a resource block."""


class DmrsSignal(NrSignal):
    """What the two shared channels have in common."""

    dmrs_symbols: IntegerSet
    """Every symbol with DMRS, counted from 0 in the slot; both of each pair if `dmrs_length` is 2."""
    scrambling_id: Annotated[int, one_of(range(2**16))]
    """N_ID: the cell identity unless another is configured."""
    ports: DistinctList = (0,)
    """The DMRS ports to estimate. The downlink's numbers, from 1000, mean the same as those from 0."""
    config_type: Annotated[int, one_of((1, 2))] = 1
    dmrs_length: Annotated[int, one_of((1, 2))] = 1
    """2 for double-symbol DMRS."""
    n_scid: Annotated[int, one_of((0, 1))] = 0
    cdm_groups_without_data: Annotated[int, one_of((1, 2, 3))] | None = None
    """By default all: 2, or 3 in type 2. Its root is the size of the DMRS against that of the data."""
    start_resource_block: Annotated[int, one_of(range(_LAST_START_BLOCK + 1))] = 0
    """The grid's first block, counted from point A."""
    allocated_resource_blocks: IntegerSet | None = None
    """Those that the transmission uses, counted from the grid's first; by default all."""
    allocated_symbols: IntegerSet | None = None
    """Those that the transmission uses, with `dmrs_symbols` among them; by default all."""
    low_papr: Flag = False
    """Release 16's sequence for each CDM group, as with dmrs-Downlink or dmrs-Uplink configured."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "ports": [0, 1],
        "dmrs_symbols": [2, 11],
        "scrambling_id": 17,
    }
    example_shape: ClassVar = (14, 288)
    likely_fields: ClassVar = ("slot", "scrambling_id", "n_scid", "dmrs_symbols", "start_resource_block", "config_type")

    @property
    def _groups(self) -> int:
        return len(_GROUP_COLUMNS[self.config_type])

    def _group(self, port: int) -> int:
        return port % FIRST_DOWNLINK_PORT // 2 % self._groups

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        numbers = [port - FIRST_DOWNLINK_PORT * (port >= FIRST_DOWNLINK_PORT) for port in self.ports]
        condition = f"for config_type {self.config_type} and dmrs_length {self.dmrs_length}"
        require_each("ports", numbers, 2 * self._groups * self.dmrs_length, condition)
        if len(set(numbers)) < len(numbers):
            raise FieldError("ports", "must be distinct")
        if (groups := self.cdm_groups_without_data) is not None:
            valid = tuple(range(1 + max(map(self._group, self.ports)), self._groups + 1))
            require(
                "cdm_groups_without_data",
                groups,
                valid,
                f"for ports {list(self.ports)} in config_type {self.config_type}",
            )
        return self

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        symbols = self.dmrs_symbols
        require_each("dmrs_symbols", symbols, self._slot_symbols, "in a slot")
        if self.dmrs_length == 2 and tuple(symbol + 1 for symbol in symbols[::2]) != symbols[1::2]:
            raise FieldError(
                "dmrs_symbols",
                f"is {list(symbols)}, but should list pairs of adjacent symbols, such as [2, 3], for dmrs_length 2",
            )
        if self.allocated_symbols:
            require_each("allocated_symbols", self.allocated_symbols, self._slot_symbols, "in a slot")
            if outside := set(symbols).difference(self.allocated_symbols):
                raise FieldError("dmrs_symbols", f"holds {min(outside)}, but should lie among allocated_symbols")
        if self.allocated_resource_blocks:
            require_each("allocated_resource_blocks", self.allocated_resource_blocks, MOST_BLOCKS, "in a carrier")
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        _, symbols, width = shape
        last_block = max(self.allocated_resource_blocks or [0])
        self._require_grid(
            shape,
            max(self.allocated_symbols or self.dmrs_symbols),
            last_block,
            f"dmrs_symbols {list(self.dmrs_symbols)}",
        )
        blocks = width // BLOCK_SUBCARRIERS
        is_used = np.zeros(blocks, bool)
        is_used[list(self.allocated_resource_blocks) if self.allocated_resource_blocks else slice(None)] = True
        columns, free_groups = _GROUP_COLUMNS[self.config_type], self.cdm_groups_without_data or self._groups
        values = np.zeros((len(self.ports), len(self.dmrs_symbols), blocks, BLOCK_SUBCARRIERS), complex)
        for row, port in zip(values, self.ports, strict=True):
            group, number = self._group(port), port % FIRST_DOWNLINK_PORT
            pilots = self._sequences(group, blocks) * np.sqrt(free_groups)
            if number % 2:
                pilots[:, 1::2] *= -1
            if number >= 2 * self._groups:
                pilots[1::2] *= -1
            row[..., columns[group]] = pilots.reshape(len(pilots), blocks, -1)
        values[:, :, ~is_used] = 0
        is_allocated = is_used.repeat(BLOCK_SUBCARRIERS)
        is_data = np.zeros((symbols, width), bool)
        is_data[list(self.allocated_symbols or range(symbols))] = is_allocated
        for symbol in self.dmrs_symbols:
            is_data[symbol].reshape(blocks, -1)[:, columns[:free_groups].ravel()] = False
        return self._reference(
            self.ports, self.dmrs_symbols, values.reshape(*values.shape[:2], width), is_allocated, is_data
        )

    def _sequences(self, group: int, blocks: int) -> Complexes:
        """[DMRS symbols, pilots] of a CDM group in every block of the grid, before the cover codes."""
        group, identity = group * self.low_papr, self.scrambling_id
        constant = 2**17 * (group // 2) + 2 * identity + (self.n_scid ^ group % 2)
        times = [self._slot_symbols * self.slot + symbol + 1 for symbol in self.dmrs_symbols]
        seeds = [2**17 * time * (2 * identity + 1) + constant for time in times]
        in_block = BLOCK_SUBCARRIERS // self._groups
        return gold_qpsk(seeds, in_block * self.start_resource_block, in_block * blocks)

    def with_every_port(self) -> Self | None:
        groups, own = set(map(self._group, self.ports)), {port % FIRST_DOWNLINK_PORT for port in self.ports}
        first = self.ports[0] - self.ports[0] % FIRST_DOWNLINK_PORT
        every = range(2 * self._groups * self.dmrs_length)
        others = [first + port for port in every if port not in own and self._group(port) in groups]
        return self._changed(ports=(*self.ports, *others)) if others else None

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips([{"n_scid": 1 - self.n_scid}, *({"slot": slot} for slot in self._other_slots())])


class NrPdschSignal(DmrsSignal):
    """5G NR downlink shared channel, with its demodulation reference signal."""

    type: Literal["nr-pdsch"]


class NrPuschSignal(DmrsSignal):
    """5G NR uplink shared channel, with its demodulation reference signal."""

    type: Literal["nr-pusch"]
