"""What the standards share."""

from abc import abstractmethod
from typing import Annotated

from app.phy.layouts.base import Comb, Layout
from app.phy.layouts.geometry import default_window_s
from app.phy.layouts.standards.parameters import one_of

BLOCK_SUBCARRIERS = 12
"""In a resource block of LTE or NR."""

PREFIX_OF_SYMBOL = {"normal": 144 / 2048, "extended": 512 / 2048}
_SHORT_OF_NEAR_ALIAS = 0.9  # Of the period: a path at one edge must not meet its likeness at the other.

CyclicPrefix = Annotated[str, one_of(tuple(PREFIX_OF_SYMBOL))]


class FixedLayout(Layout):
    """A layout whose parameters fix every pilot, and so their number."""

    @abstractmethod
    def fixed_comb(self) -> Comb:
        """The pilots, by rising frequency."""

    @property
    def pilot_count(self) -> int:
        return len(self.fixed_comb().subcarriers)

    def comb(self, count: int) -> Comb:
        return self.fixed_comb()


def guard_window_s(guard_s: float, widest_s: float) -> tuple[float, float]:
    """From a seventh of the guard before zero to the guard's end, shrunk if need be to a width of `widest_s`."""
    return default_window_s(min(guard_s * 8 / 7, widest_s))


def widest_window_s(spacing_hz: float, period: int) -> float:
    """For pilots that repeat, exactly or nearly, every `period` subcarriers."""
    return _SHORT_OF_NEAR_ALIAS / (period * spacing_hz)


def cellular_window_s(cyclic_prefix: str, spacing_hz: float, period: int) -> tuple[float, float]:
    """The window of an LTE or NR symbol with such pilots."""
    return guard_window_s(PREFIX_OF_SYMBOL[cyclic_prefix] / spacing_hz, widest_window_s(spacing_hz, period))
