"""NR's channel-state information reference signal: TS 38.211, 7.4.1.5."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of, require
from app.phy.signals.base import Reference
from app.phy.signals.fields import DistinctList, IntegerSet, counted_from_zero, require_each
from app.phy.signals.gold import gold_qpsk
from app.phy.signals.nr import NrSignal, StartBlock
from app.wire.fields import Flag
from app.wire.model import FieldError

_FIRST_PORT = 3000
_ANY_DENSITY, _DENSITY_1 = (1, 0.5), (1,)
_COVERS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""Tables 7.4.1.5.3-2 to -5: port s of a CDM group starts row s % 2 as w_f, and row s // 2 as w_t."""


class _Row(NamedTuple):
    """Of table 7.4.1.5.3-1."""

    densities: tuple[float, ...]  # The default first.
    group_ports: int
    subcarrier_count: int  # Of the k_i.
    symbol_counts: tuple[int, ...] = (1,)  # Of l_0 and l_1.
    symbol_steps: tuple[int, ...] = (0,)  # CDM groups start so many symbols after each of those.
    subcarrier_steps: tuple[int, ...] = (0,)  # And so many subcarriers after each k_i.
    valid_subcarriers: range = range(0, BLOCK_SUBCARRIERS, 2)


_ROWS = {
    1: _Row((3,), 1, 1, symbol_counts=(1, 2), valid_subcarriers=range(4)),
    2: _Row(_ANY_DENSITY, 1, 1, valid_subcarriers=range(BLOCK_SUBCARRIERS)),
    3: _Row(_ANY_DENSITY, 2, 1),
    4: _Row(_DENSITY_1, 2, 1, subcarrier_steps=(0, 2), valid_subcarriers=range(0, BLOCK_SUBCARRIERS, 4)),
    5: _Row(_DENSITY_1, 2, 1, symbol_steps=(0, 1)),
    6: _Row(_DENSITY_1, 2, 4),
    7: _Row(_DENSITY_1, 2, 2, symbol_steps=(0, 1)),
    8: _Row(_DENSITY_1, 4, 2),
    9: _Row(_DENSITY_1, 2, 6),
    10: _Row(_DENSITY_1, 4, 3),
    11: _Row(_ANY_DENSITY, 2, 4, symbol_steps=(0, 1)),
    12: _Row(_ANY_DENSITY, 4, 4),
    13: _Row(_ANY_DENSITY, 2, 3, symbol_counts=(2,), symbol_steps=(0, 1)),
    14: _Row(_ANY_DENSITY, 4, 3, symbol_counts=(2,)),
    15: _Row(_ANY_DENSITY, 8, 3),
    16: _Row(_ANY_DENSITY, 2, 4, symbol_counts=(2,), symbol_steps=(0, 1)),
    17: _Row(_ANY_DENSITY, 4, 4, symbol_counts=(2,)),
    18: _Row(_ANY_DENSITY, 8, 4),
}


class _Group(NamedTuple):
    """A CDM group's elements in a block."""

    symbols: list[int]
    columns: list[int]


class NrCsiRsSignal(NrSignal):
    """5G NR channel-state information reference signal: one resource of 1 to 32 ports."""

    type: Literal["nr-csi-rs"]
    row: Annotated[int, one_of(range(1, len(_ROWS) + 1))]
    """Of TS 38.211's table 7.4.1.5.3-1, which gives the number of ports and their CDM groups."""
    scrambling_id: Annotated[int, one_of(range(1024))]
    first_symbols: IntegerSet
    """l₀, and in rows 13, 14, 16 and 17 also l₁. Row 1 takes both symbols of a tracking reference signal too."""
    first_subcarriers: IntegerSet
    """k₀, k₁ and so on within a block, as many as the row has."""
    density: Annotated[float, one_of((0.5, 1, 3))] | None = None
    """Elements for each port and block; by default 1, or 3 in row 1."""
    odd_blocks: Flag = False
    """With `density` 0.5: it uses the blocks that are odd when counted from point A, and not the even ones."""
    ports: DistinctList | None = None
    """Those to estimate, from 0 or from 3000; by default all."""
    start_resource_block: StartBlock = 0
    """The grid's first block, counted from point A."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "row": 4,
        "scrambling_id": 17,
        "first_symbols": [5],
        "first_subcarriers": [4],
    }
    example_shape: ClassVar = (14, 624)
    likely_fields: ClassVar = (
        "slot",
        "scrambling_id",
        "first_symbols",
        "first_subcarriers",
        "start_resource_block",
        "row",
        "density",
    )

    @property
    def _row(self) -> _Row:
        return _ROWS[self.row]

    @property
    def _density(self) -> float:
        return self.density or self._row.densities[0]

    @property
    def _groups(self) -> list[_Group]:
        """By their index j, which rises with frequency first."""
        row = self._row
        if self.row == 1:
            return [_Group(list(self.first_symbols), list(range(self.first_subcarriers[0], BLOCK_SUBCARRIERS, 4)))]
        width = min(row.group_ports, 2)
        symbols = [first + step for first in self.first_symbols for step in row.symbol_steps]
        columns = [first + step for first in self.first_subcarriers for step in row.subcarrier_steps]
        return [
            _Group(list(range(symbol, symbol + row.group_ports // width)), list(range(column, column + width)))
            for symbol in symbols
            for column in columns
        ]

    @property
    def _ports(self) -> tuple[int, ...]:
        return self.ports or tuple(range(len(self._groups) * self._row.group_ports))

    def _group(self, port: int) -> int:
        return port % _FIRST_PORT // self._row.group_ports

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        row, condition = self._row, f"in row {self.row}"
        require("density", self._density, row.densities, condition)
        if self.odd_blocks and self._density != 0.5:
            raise FieldError("odd_blocks", f"needs density 0.5, but that is {self._density}")
        for field, counts in (("first_symbols", row.symbol_counts), ("first_subcarriers", (row.subcarrier_count,))):
            if len(given := getattr(self, field)) not in counts:
                wanted = " or ".join(map(str, counts))
                raise FieldError(field, f"is {list(given)}, but should list {wanted} {condition}")
        for subcarrier in self.first_subcarriers:
            require("first_subcarriers", subcarrier, row.valid_subcarriers, condition)
        length = self._groups[-1].symbols[-1] - self.first_symbols[-1] + 1
        require_each("first_symbols", self.first_symbols, self._slot_symbols - length + 1, condition)
        if 0 < self.first_symbols[-1] - self.first_symbols[0] < length:
            raise FieldError("first_symbols", f"is {list(self.first_symbols)}, but should be {length} or more apart")
        return self

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        count = len(self._groups) * self._row.group_ports
        for port in self._ports:
            if port not in range(count) and port - _FIRST_PORT not in range(count):
                complaint = f"holds {port}, but should hold 0 to {count - 1}, with or without {_FIRST_PORT} added"
                raise FieldError("ports", f"{complaint}, in row {self.row}")
            if port + _FIRST_PORT in self._ports:
                raise FieldError("ports", f"must be distinct, but {port + _FIRST_PORT} is the same as {port}")
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        ports, groups, width = self._ports, self._groups, shape[2]
        symbols = tuple(sorted({symbol for port in ports for symbol in groups[self._group(port)].symbols}))
        allocated = self._blocks_in(shape, "CSI-RS symbols", symbols)
        blocks = np.array(allocated)
        if self._density == 0.5:
            blocks = blocks[(self.start_resource_block + blocks) % 2 == self.odd_blocks]
        if not len(blocks):
            parity = "odd" if self.odd_blocks else "even"
            raise RequestError("grid", f"grid has no allocated block that is {parity}, so it holds none of the CSI-RS.")
        # The standard's m': the sequence advances by as many values as a port has in each block, on average.
        in_block = len(groups[0].columns)
        places = ((self.start_resource_block + blocks) * in_block * min(self._density, 1)).astype(int)
        identity = self.scrambling_id
        seeds = [2**10 * (symbol + 1) * (2 * identity + 1) + identity for symbol in self._in_frame(symbols)]
        sequences = gold_qpsk(seeds, 0, int(places[-1]) + in_block)[:, places[:, None] + np.arange(in_block)]
        values = np.zeros((len(ports), len(symbols), width), complex)
        for sent, port in zip(values, ports, strict=True):
            group, cover = groups[self._group(port)], port % _FIRST_PORT % self._row.group_ports
            columns = BLOCK_SUBCARRIERS * blocks[:, None] + group.columns
            for sign, row in zip(_COVERS[cover // 2], map(symbols.index, group.symbols), strict=False):
                sent[row, columns] = sign * _COVERS[cover % 2, :in_block] * sequences[row]
        return self._sounding(ports, symbols, values, allocated, shape)

    def with_every_port(self) -> Self | None:
        ports, size = self._ports, self._row.group_ports
        own, first = {port % _FIRST_PORT for port in ports}, ports[0] - ports[0] % _FIRST_PORT
        every = (group * size + cover for group in sorted(set(map(self._group, ports))) for cover in range(size))
        others = [first + port for port in every if port not in own]
        return self._changed(ports=(*ports, *others)) if others else None

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        slots = self._other_slots()
        yield from ({"slot": slot} for slot in slots[:3])
        yield {"first_symbols": counted_from_zero(self.first_symbols)}
        yield {"start_resource_block": 0}
        yield {"odd_blocks": not self.odd_blocks}
        # The bitmap frequencyDomainAllocation, read from its other end.
        yield {"first_subcarriers": sorted(self._row.valid_subcarriers[-1] - each for each in self.first_subcarriers)}
        yield from ({"slot": slot} for slot in slots[3:])
