"""When the symbols of LTE and NR are sent."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Floats, Integers
from app.phy.layouts.standards.base import PREFIX_OF_SYMBOL

BASE_SPACING_HZ = 15e3
FRAME_S = 10e-3
SLOT_SYMBOLS = {"normal": 14, "extended": 12}
"""In a slot of NR or a subframe of LTE."""

_LONGER_BY_S = 16 / 30.72e6  # The first normal prefix of each half millisecond, at every spacing.


class Numerology(NamedTuple):
    """How a signal's slots follow each other on the air. An LTE subframe counts as a slot."""

    spacing_hz: float
    cyclic_prefix: str
    field: str  # The signal's, that numbers the slot in its frame.
    number: int
    restarts_phase: bool  # Whether the carrier's phase starts anew in each symbol: TS 38.211, 5.4.
    shift_hz: float = 0.0  # Of every subcarrier from its usual place, with a phase that starts anew in each symbol.

    @property
    def symbols(self) -> int:
        return SLOT_SYMBOLS[self.cyclic_prefix]

    @property
    def prefix_s(self) -> float:
        return PREFIX_OF_SYMBOL[self.cyclic_prefix] / self.spacing_hz

    @property
    def frame_slots(self) -> int:
        return round(FRAME_S * 1e3 * self.spacing_hz / BASE_SPACING_HZ)

    def start_s(self, number: int) -> float:
        """Of a slot's first prefix, from that of slot 0. The number may lie outside the frame."""
        return float(self._symbol_starts_s(np.array(number * self.symbols)))

    def windows_s(self, number: int) -> Floats:
        """[symbols] where each prefix ends, from the slot's start."""
        ends_s = self._symbol_starts_s(number * self.symbols + 1 + np.arange(self.symbols))
        return ends_s - 1 / self.spacing_hz - self.start_s(number)

    def times_s(self, symbols: int) -> Floats:
        """From the FFT window of a slot's first symbol to that of each, which is the same in every slot."""
        windows_s = self.windows_s(0)[:symbols]
        return windows_s - windows_s[0]

    def _symbol_starts_s(self, symbols: Integers) -> Floats:
        starts_s = symbols * (1 / self.spacing_hz + self.prefix_s)
        if self.cyclic_prefix == "extended":
            return starts_s
        return starts_s + _LONGER_BY_S * -(-symbols // round(7 * self.spacing_hz / BASE_SPACING_HZ))


def others_by_distance(number: int, count: int) -> list[int]:
    """The others on a circle of `count`, such as a frame's slots: the nearest first, and of two the earlier."""
    steps = (sign * distance for distance in range(1, count // 2 + 1) for sign in (-1, 1))
    return list(dict.fromkeys((number + step) % count for step in steps))
