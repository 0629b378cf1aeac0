"""What every reference signal provides."""

import json
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from pydantic import ValidationError

from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.signals.timing import Numerology
from app.wire.model import WireModel


@dataclass(frozen=True)
class Reference:
    """What is known to have been sent in a slot, and where. Slots share one, so do not write to its arrays."""

    ports: tuple[int, ...]  # As the request numbers them, for messages.
    pilot_symbols: Integers  # Rising: those in which any port sends something known.
    values: Complexes  # [ports, pilot symbols, subcarriers], against data of unit power; 0 where nothing known is sent.
    subcarriers: Integers  # [subcarriers], signed and rising: each column's frequency, in spacings from the carrier.
    spacing_hz: float
    times_s: Floats  # [symbols] from the first symbol's FFT window to each symbol's.
    prefix_s: float  # The cyclic prefix of most symbols.
    is_allocated: Booleans  # [subcarriers] where the response is wanted.
    is_data: Booleans  # [symbols, subcarriers] where the ports may send data.
    is_spread: bool = False  # The data of each symbol went through a DFT over its allocated subcarriers.
    is_nr: bool = False
    # [symbols, subcarriers] the number of each element's *part*, or -1 where nothing is sent. Each part is a rectangle
    # with gains of its own: a precoding group, or a hop. None if there is only one.
    parts: Integers | None = None
    # [ports, symbols, subcarriers] pilots that are too sparse to give a channel, and follow its phase. They are in
    # neither `values` nor `is_data`.
    tracking: Complexes | None = None


class Signal(WireModel):
    """Which reference signal a grid holds."""

    type: str

    example: ClassVar[dict[str, object]]
    """Working parameters, without `type`."""
    example_shape: ClassVar[tuple[int, int]]
    """Symbols and subcarriers of a grid that suits them."""
    likely_fields: ClassVar[tuple[str, ...]]
    """To check first when a grid holds power but not this reference."""

    @property
    def cache_key(self) -> Hashable:
        """Equal for equal signals."""
        return tuple(getattr(self, name) for name in type(self).model_fields)

    @property
    def numerology(self) -> Numerology | None:
        """None if the signal does not say how its slots lie in time."""
        return None

    def later_by(self, slots: int) -> dict[str, int]:
        """The fields that differ that many slots later."""
        own = self.numerology
        return {} if own is None else {own.field: (own.number + slots) % own.frame_slots}

    @abstractmethod
    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        """For a grid of [antennas, symbols, subcarriers]. Raises RequestError if the signal cannot lie in one."""

    def with_every_port(self) -> Self | None:
        """These ports first, then all others that could share their elements; None if there are no such others."""
        return None

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        """The signals that a slip would have meant, likeliest first, each with its difference, such as "slot 4"."""
        return iter(())

    def _changed(self, **fields: object) -> Self:
        return self.model_validate(dict(self) | fields)

    def _slips(self, changes: Iterable[Mapping[str, object]]) -> Iterator[tuple[str, Self]]:
        """The near misses that these changes give, without the invalid ones and the repeats."""
        seen = {self.cache_key}
        for change in changes:
            try:
                signal = self._changed(**change)
            except ValidationError:
                continue
            if signal.cache_key not in seen:
                seen.add(signal.cache_key)
                differences = {
                    name: value for name, value in change.items() if getattr(signal, name) != getattr(self, name)
                }
                yield " and ".join(f"{name} {json.dumps(value)}" for name, value in differences.items()), signal
