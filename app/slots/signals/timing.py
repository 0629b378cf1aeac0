"""When the symbols of LTE and NR are sent."""

import numpy as np

from app.layouts.standards.base import PREFIX_OF_SYMBOL
from app.numerics.types import Floats

BASE_SPACING_HZ = 15e3
SLOT_SYMBOLS = {"normal": 14, "extended": 12}
"""In a slot of NR or a subframe of LTE."""

_LONGER_BY_S = 16 / 30.72e6  # The first normal prefix of each half millisecond, at every spacing.


def prefix_s(cyclic_prefix: str, spacing_hz: float) -> float:
    return PREFIX_OF_SYMBOL[cyclic_prefix] / spacing_hz


def symbol_times_s(cyclic_prefix: str, spacing_hz: float, symbols: int) -> Floats:
    """From the FFT window of a slot's first symbol to that of each."""
    times_s = np.arange(symbols) * (1 / spacing_hz + prefix_s(cyclic_prefix, spacing_hz))
    if cyclic_prefix == "normal" and spacing_hz == BASE_SPACING_HZ:  # No shorter slot has a long prefix inside it.
        times_s[7:] += _LONGER_BY_S
    return times_s


def others_by_distance(number: int, count: int) -> list[int]:
    """The others on a circle of `count`, such as a frame's slots: the nearest first, and of two the earlier."""
    steps = (sign * distance for distance in range(1, count // 2 + 1) for sign in (-1, 1))
    return list(dict.fromkeys((number + step) % count for step in steps))
