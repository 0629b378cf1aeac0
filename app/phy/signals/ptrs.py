"""NR's phase-tracking reference signal without transform precoding: TS 38.211, 6.4.1.2 and 7.4.1.2."""

from collections.abc import Collection, Sequence
from typing import Annotated, Self

from pydantic import model_validator

from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.fields import DistinctList, PowerDb
from app.wire.model import FieldError, WireModel


class Ptrs(WireModel):
    """Phase-tracking pilots among the data."""

    rnti: Annotated[int, one_of(range(2**16))]
    """n_RNTI, which picks the blocks."""
    time_density: Annotated[int, one_of((1, 2, 4))] = 1
    """L_PT-RS: a pilot on every so many symbols."""
    frequency_density: Annotated[int, one_of((2, 4))] = 2
    """K_PT-RS: a pilot in every so many allocated blocks."""
    resource_element_offset: Annotated[int, one_of(range(4))] = 0
    """0 to 3 for offset00, offset01, offset10 and offset11."""
    ports: DistinctList | None = None
    """The one or two DMRS ports whose layers send it; by default the lowest of the signal's `ports`."""
    power_db: PowerDb | None = None
    """A pilot's power over that of one layer's data; by default 10 log₁₀ of the number of the signal's `ports`."""

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if self.ports and len(self.ports) > 2:
            raise FieldError("ports", f"lists {len(self.ports)} ports, but should list 1 or 2")
        return self

    def symbols(self, allocated: Sequence[int], dmrs_symbols: Collection[int]) -> list[int]:
        """The first allocated symbol, and then each that lies `time_density` after the last pilot of either kind."""
        due, symbols = allocated[0], []
        for symbol in allocated:
            if symbol in dmrs_symbols:
                due = symbol + self.time_density
            elif symbol >= due:
                symbols.append(symbol)
                due = symbol + self.time_density
        return symbols

    def blocks(self, allocated: Sequence[int]) -> Sequence[int]:
        """The allocated blocks are counted as if they had no gaps."""
        first = self.rnti % (len(allocated) % self.frequency_density or self.frequency_density)
        return allocated[first :: self.frequency_density]
