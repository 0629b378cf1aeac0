"""Places in the band as the user knows them, for messages and replies."""

from typing import NamedTuple

import numpy as np

from app.notices import listed
from app.numerics.types import Booleans, Floats, Integers

_UNITS = (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")


class Places(NamedTuple):
    numbers: Integers  # [subcarriers]
    frequencies_hz: Floats | None = None  # [subcarriers] of a sweep, whose numbers are only places in a list.

    def named(self, columns: Integers | Booleans) -> str:
        """Such as "subcarriers 3, 5" or "3.41 GHz"."""
        if self.frequencies_hz is not None:
            return listed(map(_with_unit, self.frequencies_hz[columns]))
        numbers = self.numbers[columns]
        return f"subcarrier{'s' if len(numbers) > 1 else ''} {listed(numbers)}"

    def span(self, first: int, last: int) -> str:
        if self.frequencies_hz is not None:
            return " to ".join(map(_with_unit, self.frequencies_hz[[first, last]]))
        return f"subcarriers {self.numbers[first]} to {self.numbers[last]}"


def _with_unit(hz: np.floating) -> str:
    size, unit = next((each for each in _UNITS if abs(hz) >= each[0]), (1, "Hz"))
    return f"{hz / size:.7g} {unit}"
