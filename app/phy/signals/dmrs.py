"""NR's demodulation reference signals: TS 38.211, 6.4.1.1 and 7.4.1.1."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from app.numerics.types import Booleans, Complexes
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.nr import FIRST_DOWNLINK_PORT, MOST_BLOCKS
from app.phy.layouts.standards.parameters import one_of, require
from app.phy.signals.base import Reference
from app.phy.signals.fields import DistinctList, IntegerSet, PowerDb, counted_from_zero, require_each
from app.phy.signals.gold import gold_qpsk
from app.phy.signals.nr import NrSignal, StartBlock
from app.phy.signals.parts import Hop, number_parts
from app.phy.signals.ptrs import Ptrs
from app.wire.fields import Flag
from app.wire.model import FieldError

_GROUP_COLUMNS = {
    1: np.array([[0, 2, 4, 6, 8, 10], [1, 3, 5, 7, 9, 11]]),
    2: np.array([0, 1, 6, 7]) + np.array([[0], [2], [4]]),
}
"""By configuration type: [CDM groups, pilots] in a resource block."""
_TRACKED_PILOTS = {1: (0, 1, 3, 4), 2: (0, 1, 2, 3)}
"""By configuration type: which of port 0's pilots in a block the PT-RS continues, for each resource element offset."""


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
    """By default all: 2, or 3 in type 2."""
    dmrs_power_db: PowerDb | None = None
    """A pilot's power over the data's; by default 10 log₁₀ of `cdm_groups_without_data`."""
    start_resource_block: StartBlock = 0
    """The grid's first block, counted from point A."""
    allocated_symbols: IntegerSet | None = None
    """Those that the transmission uses, with `dmrs_symbols` among them; by default all."""
    low_papr: Flag = False
    """Release 16's sequence for each CDM group, as with dmrs-Downlink or dmrs-Uplink configured."""
    other_scrambling_id: Annotated[int, one_of(range(2**16))] | None = None
    """With `low_papr`, the N_ID of the other n_scid, which CDM group 1 uses; by default `scrambling_id`."""
    precoding_blocks: Annotated[int, one_of(range(1, MOST_BLOCKS + 1))] | None = None
    """The precoder may change every so many blocks, counted from point A; by default it is wideband."""
    ptrs: Ptrs | None = None
    """Phase-tracking pilots; by default none."""

    frequency_covers: ClassVar[Complexes]
    """[4, 4] w_f of a CDM group's even and odd ports, and then of those that Release 18 adds."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "ports": [0, 1],
        "dmrs_symbols": [2, 11],
        "scrambling_id": 17,
    }
    example_shape: ClassVar = (14, 288)
    likely_fields: ClassVar[tuple[str, ...]] = (
        "slot",
        "scrambling_id",
        "n_scid",
        "dmrs_symbols",
        "start_resource_block",
        "config_type",
    )

    @property
    def _groups(self) -> int:
        return len(_GROUP_COLUMNS[self.config_type])

    @property
    def _free_groups(self) -> int:
        return self.cdm_groups_without_data or self._groups

    @property
    def _is_spread(self) -> bool:
        return False

    @property
    def _ptrs_ports(self) -> tuple[int, ...]:
        return (self.ptrs and self.ptrs.ports) or (min(self.ports, key=lambda port: port % FIRST_DOWNLINK_PORT),)

    @property
    def _ptrs_power_db(self) -> float:
        given = self.ptrs.power_db if self.ptrs else None
        return float(10 * np.log10(len(self.ports))) if given is None else given

    def _group(self, port: int) -> int:
        return port % FIRST_DOWNLINK_PORT // 2 % self._groups

    def _is_negated_in_time(self, port: int) -> bool:
        return port % FIRST_DOWNLINK_PORT // (2 * self._groups) % 2 == 1

    def _is_release_18(self, port: int) -> bool:
        return port % FIRST_DOWNLINK_PORT >= 4 * self._groups

    def _valid_ports(self, with_release_18: bool) -> list[int]:
        """Counted from 0."""
        every = range((8 if with_release_18 else 4) * self._groups)
        return [port for port in every if self.dmrs_length == 2 or not self._is_negated_in_time(port)]

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        valid = self._valid_ports(with_release_18=True)
        for port in self.ports:
            if port not in valid and port - FIRST_DOWNLINK_PORT not in valid:
                half = len(valid) // 2
                raise FieldError(
                    "ports",
                    f"holds {port}, but should hold 0 to {valid[half - 1]}, or Release 18's {valid[half]} to "
                    f"{valid[-1]}, with or without {FIRST_DOWNLINK_PORT} added, for config_type {self.config_type} "
                    f"and dmrs_length {self.dmrs_length}",
                )
            if port + FIRST_DOWNLINK_PORT in self.ports:
                raise FieldError("ports", f"must be distinct, but {port + FIRST_DOWNLINK_PORT} is the same as {port}")
        if (groups := self.cdm_groups_without_data) is not None:
            counts = tuple(range(1 + max(map(self._group, self.ports)), self._groups + 1))
            condition = f"for ports {list(self.ports)} in config_type {self.config_type}"
            require("cdm_groups_without_data", groups, counts, condition)
        return self

    @model_validator(mode="after")
    def _check_ptrs(self) -> Self:
        if self.ptrs is None:
            return self
        valid = [port for port in self._valid_ports(with_release_18=True) if not self._is_negated_in_time(port)]
        for port in self._ptrs_ports:
            if port not in valid and port - FIRST_DOWNLINK_PORT not in valid:
                raise FieldError(
                    "ptrs.ports",
                    f"{'holds' if self.ptrs.ports else 'defaults to'} {port}, but only DMRS ports {valid} have a "
                    f"PT-RS in config_type {self.config_type}",
                )
        if len({port % FIRST_DOWNLINK_PORT for port in self._ptrs_ports}) < len(self._ptrs_ports):
            raise FieldError("ptrs.ports", f"must be distinct, but {list(self._ptrs_ports)} are the same port")
        counts = tuple(range(1 + max(map(self._group, self._ptrs_ports)), self._groups + 1))
        require("cdm_groups_without_data", self._free_groups, counts, f"for ptrs.ports {list(self._ptrs_ports)}")
        return self

    @model_validator(mode="after")
    def _check_symbols(self) -> Self:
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
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        _, symbols, width = shape
        field = "allocated_symbols" if self.allocated_symbols else "dmrs_symbols"
        blocks = self._blocks_in(shape, field, self.allocated_symbols or self.dmrs_symbols)
        hops = self._hops(self.allocated_symbols or range(symbols), blocks, width)
        from_point_a = self.start_resource_block + np.arange(width // BLOCK_SUBCARRIERS)
        groups = from_point_a // self.precoding_blocks if self.precoding_blocks else np.zeros_like(from_point_a)
        parts = number_parts(hops, groups, symbols)
        values = np.zeros((len(self.ports), len(self.dmrs_symbols), width), complex)
        for hop in hops:
            rows = [row for row, symbol in enumerate(self.dmrs_symbols) if symbol in hop.symbols]
            values[:, rows] = self._pilots(hop.blocks, width)[:, rows]
        is_sent = parts >= 0
        is_data, tracking = self._is_data(is_sent), None
        if self.ptrs:
            sent = {port % FIRST_DOWNLINK_PORT: self._ptrs(self.ptrs, port, hops, shape) for port in self._ptrs_ports}
            is_data &= ~np.any(list(sent.values()), axis=0)  # On every layer.
            silence = np.zeros((symbols, width), complex)
            own = np.array([sent.get(port % FIRST_DOWNLINK_PORT, silence) for port in self.ports])
            tracking = own if own.any() else None
        reference = self._reference(
            self.ports, self.dmrs_symbols, values, np.any(is_sent, axis=0), is_data, self._is_spread
        )
        return replace(reference, parts=parts if parts.max() > 0 else None, tracking=tracking)

    def _hops(self, symbols: Sequence[int], blocks: Sequence[int], width: int) -> list[Hop]:
        """Of these allocated symbols and blocks, in a grid of `width` subcarriers."""
        return [Hop(symbols, blocks)]

    def _ptrs(self, ptrs: Ptrs, port: int, hops: Sequence[Hop], shape: tuple[int, int, int]) -> Complexes:
        """[symbols, subcarriers] of a DMRS port: one pilot of a block in the hop's first DMRS, without its cover."""
        group, (_, symbols, width) = self._group(port), shape
        columns = _GROUP_COLUMNS[self.config_type][group]
        # Tables 6.4.1.2.2.1-1 and 7.4.1.2.2-1: each further port of a CDM group takes the next pilot.
        step = port % 2 + 2 * self._is_release_18(port)
        pilot = (_TRACKED_PILOTS[self.config_type][ptrs.resource_element_offset] + step) % len(columns)
        tracked = ptrs.symbols([symbol for hop in hops for symbol in hop.symbols], self.dmrs_symbols)
        sent = np.zeros((symbols, width), complex)
        for hop in hops:
            first = next(row for row, symbol in enumerate(self.dmrs_symbols) if symbol in hop.symbols)
            span, blocks = range(hop.blocks[0], hop.blocks[-1] + 1), np.array(ptrs.blocks(hop.blocks))
            sequence = self._sequences(group, span)[first].reshape(len(span), -1)
            rows = [symbol for symbol in tracked if symbol in hop.symbols]
            sent[np.ix_(rows, BLOCK_SUBCARRIERS * blocks + columns[pilot])] = sequence[blocks - span.start, pilot]
        sent *= 10 ** (self._ptrs_power_db / 20)
        return sent

    def _pilots(self, blocks: Sequence[int], width: int) -> Complexes:
        """[ports, DMRS symbols, subcarriers] as if every symbol used these blocks."""
        is_used = np.zeros(width // BLOCK_SUBCARRIERS, bool)
        is_used[list(blocks)] = True
        columns, span = _GROUP_COLUMNS[self.config_type], range(blocks[0], blocks[-1] + 1)
        amplitude = np.sqrt(self._free_groups) if self.dmrs_power_db is None else 10 ** (self.dmrs_power_db / 20)
        sequences = {group: self._sequences(group, span) for group in set(map(self._group, self.ports))}
        values = np.zeros((len(self.ports), len(self.dmrs_symbols), len(is_used), BLOCK_SUBCARRIERS), complex)
        for row, port in zip(values[:, :, span.start : span.stop], self.ports, strict=True):
            pilots = sequences[self._group(port)] * (amplitude * self._frequency_cover(port, span))
            if self._is_negated_in_time(port):
                pilots[1::2] *= -1
            row[..., columns[self._group(port)]] = pilots.reshape(len(pilots), len(span), -1)
        values[:, :, ~is_used] = 0
        return values.reshape(*values.shape[:2], width)

    def _is_data(self, is_sent: Booleans) -> Booleans:
        """[symbols, subcarriers] the allocated elements, less those of the CDM groups without data."""
        is_data = is_sent.copy()
        free_columns = _GROUP_COLUMNS[self.config_type][: self._free_groups].ravel()
        for symbol in self.dmrs_symbols:
            is_data[symbol].reshape(-1, BLOCK_SUBCARRIERS)[:, free_columns] = False
        return is_data

    def _places(self, span: range) -> range:
        """Of a port's pilots in some adjacent blocks of the grid, counted from point A."""
        in_block = BLOCK_SUBCARRIERS // self._groups
        return range(*(in_block * (self.start_resource_block + block) for block in (span.start, span.stop)))

    def _frequency_cover(self, port: int, span: range) -> Complexes:
        """[pilots] in some adjacent blocks of the grid."""
        places = self._places(span)
        return self.frequency_covers[port % 2 + 2 * self._is_release_18(port), np.arange(places.start, places.stop) % 4]

    def _sequences(self, group: int, span: range) -> Complexes:
        """[DMRS symbols, pilots] of a CDM group in some adjacent blocks of the grid, before the covers."""
        group, identity = group * self.low_papr, self.scrambling_id
        if group == 1 and self.other_scrambling_id is not None:
            identity = self.other_scrambling_id
        constant = 2**17 * (group // 2) + 2 * identity + (self.n_scid ^ group % 2)
        seeds = [2**17 * (symbol + 1) * (2 * identity + 1) + constant for symbol in self._in_frame(self.dmrs_symbols)]
        places = self._places(span)
        return gold_qpsk(seeds, places.start, len(places))

    def with_every_port(self) -> Self | None:
        groups, own = set(map(self._group, self.ports)), {port % FIRST_DOWNLINK_PORT for port in self.ports}
        first = self.ports[0] - self.ports[0] % FIRST_DOWNLINK_PORT
        # Release 18's covers halve the room for delays, so they are expected only where one is in use.
        every = self._valid_ports(with_release_18=any(map(self._is_release_18, self.ports)))
        others = [first + port for port in every if port not in own and self._group(port) in groups]
        # The PT-RS's defaults follow `ports`, and the neighbours must not change them.
        ptrs = self.ptrs and dict(self.ptrs) | {"ports": self._ptrs_ports, "power_db": self._ptrs_power_db}
        return self._changed(ports=(*self.ports, *others), ptrs=ptrs) if others else None

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        slots = self._other_slots()
        yield {"n_scid": 1 - self.n_scid}
        yield from ({"slot": slot} for slot in slots[:3])
        yield {"dmrs_symbols": counted_from_zero(self.dmrs_symbols)}
        yield {"start_resource_block": 0}
        if any(map(self._group, self.ports)):  # CDM group 0 has the same sequence either way.
            yield {"low_papr": not self.low_papr}
        yield from ({"slot": slot} for slot in slots[3:])
