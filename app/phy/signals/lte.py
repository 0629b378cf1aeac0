"""What LTE's signals share, and its cell-specific reference signal: TS 36.211, 6.10.1."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS, CyclicPrefix
from app.phy.layouts.standards.lte import CRS_STEP, crs_shift, crs_symbols
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference, Signal
from app.phy.signals.fields import DistinctList, require_each
from app.phy.signals.gold import gold_qpsk
from app.phy.signals.shapes import require_grid
from app.phy.signals.timing import BASE_SPACING_HZ, SLOT_SYMBOLS, Numerology, others_by_distance

MOST_BLOCKS = 110
_WIDTHS = range(6 * BLOCK_SUBCARRIERS, MOST_BLOCKS * BLOCK_SUBCARRIERS + 1, BLOCK_SUBCARRIERS)
_PORT_COUNTS = (1, 2, 4)
_SUBFRAMES = 10


class LteSignal(Signal):
    """A subframe of an LTE cell."""

    cell_id: Annotated[int, one_of(range(504))]
    """The physical cell identity."""
    subframe: Annotated[int, one_of(range(_SUBFRAMES))]
    """In the frame."""
    cyclic_prefix: CyclicPrefix = "normal"

    @property
    def numerology(self) -> Numerology:
        return Numerology(BASE_SPACING_HZ, self.cyclic_prefix, "subframe", self.subframe, restarts_phase=False)

    def _cell_changes(self) -> Iterator[Mapping[str, object]]:
        yield from ({"subframe": subframe} for subframe in others_by_distance(self.subframe, _SUBFRAMES))
        # The identity is 3 times its group plus its sector, and either may be off.
        yield from ({"cell_id": self.cell_id + step} for step in (-1, 1, -2, 2, -3, 3))


class LteCrsSignal(LteSignal):
    """LTE cell-specific reference signal. The grid is a subframe of the whole carrier, less its middle subcarrier."""

    type: Literal["lte-crs"]
    ports: DistinctList = (0,)
    """Those to estimate, from 0 to 3."""
    cell_ports: Annotated[int, one_of(_PORT_COUNTS)] | None = None
    """How many ports the cell has, whose pilots displace data; by default the fewest that include `ports`."""

    example: ClassVar = {"cell_id": 301, "subframe": 4, "ports": [0, 1]}
    example_shape: ClassVar = (14, 300)
    likely_fields: ClassVar = ("cell_id", "subframe", "cyclic_prefix")

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        condition = f"for cell_ports {self.cell_ports}" if self.cell_ports else "in LTE"
        require_each("ports", self.ports, self.cell_ports or max(_PORT_COUNTS), condition)
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        _, symbols, width = shape
        fewest = 1 + max(crs_symbols(port, self.cyclic_prefix)[0] for port in self.ports)
        lengths = range(fewest, SLOT_SYMBOLS[self.cyclic_prefix] + 1)
        require_grid(shape, lengths, _WIDTHS, "for an LTE carrier without the unused subcarrier in its middle")

        pilot_symbols = sorted({symbol for port in self.ports for symbol, _ in self._combs(port, symbols)})
        blocks = width // BLOCK_SUBCARRIERS
        sequences = gold_qpsk([self._seed(symbol) for symbol in pilot_symbols], MOST_BLOCKS - blocks, 2 * blocks)
        values = np.zeros((len(self.ports), len(pilot_symbols), width), complex)
        for row, port in zip(values, self.ports, strict=True):
            for symbol, comb in self._combs(port, symbols):
                place = pilot_symbols.index(symbol)
                row[place, comb] = sequences[place]

        is_data = np.ones((symbols, width), bool)
        for port in range(self.cell_ports or next(count for count in _PORT_COUNTS if count > max(self.ports))):
            for symbol, comb in self._combs(port, symbols):
                is_data[symbol, comb] = False
        elements = np.arange(width) - width // 2
        return Reference(
            ports=self.ports,
            pilot_symbols=np.array(pilot_symbols),
            values=values,
            subcarriers=elements + (elements >= 0),
            spacing_hz=BASE_SPACING_HZ,
            times_s=self.numerology.times_s(symbols),
            prefix_s=self.numerology.prefix_s,
            is_allocated=np.ones(width, bool),
            is_data=is_data,
        )

    def _combs(self, port: int, symbols: int) -> Iterator[tuple[int, slice]]:
        """A port's pilot symbols among the first `symbols`, each with its columns."""
        for turn, symbol in enumerate(crs_symbols(port, self.cyclic_prefix)):
            if symbol < symbols:
                yield symbol, slice(crs_shift(self.cell_id, port, turn), None, CRS_STEP)

    def _seed(self, symbol: int) -> int:
        half, within = divmod(symbol, SLOT_SYMBOLS[self.cyclic_prefix] // 2)
        time = 7 * (2 * self.subframe + half + 1) + within + 1
        return 2**10 * time * (2 * self.cell_id + 1) + 2 * self.cell_id + (self.cyclic_prefix == "normal")

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._cell_changes())
