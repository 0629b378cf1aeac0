"""NR's downlink shared channel: TS 38.211, 7.4.1.1."""

from typing import ClassVar, Literal

import numpy as np

from app.phy.signals.dmrs import DmrsSignal


class NrPdschSignal(DmrsSignal):
    """5G NR downlink shared channel, with its demodulation reference signal."""

    type: Literal["nr-pdsch"]

    frequency_covers: ClassVar = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], complex)
