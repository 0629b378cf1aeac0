"""DVB-T's scattered pilots."""

from typing import Annotated, ClassVar, Literal

import numpy as np

from app.phy.layouts.base import Comb
from app.phy.layouts.standards.base import FixedLayout, guard_window_s
from app.phy.layouts.standards.parameters import one_of

_FFT_SIZE_AND_LAST_CARRIER = {"2k": (2048, 1704), "8k": (8192, 6816)}
_GUARD_OF_SYMBOL = {f"1/{parts}": 1 / parts for parts in (4, 8, 16, 32)}
_SAMPLES_PER_HERTZ = 8 / 7
_STEP = 12


class DvbTLayout(FixedLayout):
    """DVB-T scattered pilots of one OFDM symbol, on every 12th carrier, without the continual pilots."""

    type: Literal["dvb-t"]
    mode: Annotated[str, one_of(tuple(_FFT_SIZE_AND_LAST_CARRIER))]
    bandwidth_hz: Annotated[float, one_of((5e6, 6e6, 7e6, 8e6))] = 8e6
    """Of the channel."""
    symbol: Annotated[int, one_of(range(68))] = 0
    """The OFDM symbol in the frame. Every fourth, from 0, has one pilot more than the others."""
    guard_interval: Annotated[str, one_of(tuple(_GUARD_OF_SYMBOL))] = "1/4"
    """Sets the default delay window, as far as one symbol's pilots reach: 1/12 of the symbol."""

    example: ClassVar = {"mode": "2k", "symbol": 1}

    def fixed_comb(self) -> Comb:
        fft_size, last_carrier = _FFT_SIZE_AND_LAST_CARRIER[self.mode]
        spacing_hz, half = _SAMPLES_PER_HERTZ * self.bandwidth_hz / fft_size, last_carrier // 2
        subcarriers = np.arange(3 * (self.symbol % 4), last_carrier + 1, _STEP) - half
        window_s = guard_window_s(_GUARD_OF_SYMBOL[self.guard_interval] / spacing_hz, 1 / (_STEP * spacing_hz))
        return Comb(subcarriers, spacing_hz, (-half, half), window_s)
