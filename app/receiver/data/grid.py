"""A slot's whole grid, and its data once the channel is out."""

from typing import NamedTuple

import numpy as np

from app.numerics.overflow import OVERFLOW_GAP
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.constellations import Modulation
from app.phy.signals.mapping import MappedSignal


class DataGrid(NamedTuple):
    values: Complexes  # [the user's antennas, symbols, subcarriers], as they were sent, in any precision.
    scale: float  # By which the pilots were divided.
    calibration: Complexes | None  # [the user's antennas, subcarriers], likewise.
    is_lost: Booleans | None  # [live antennas, symbols, subcarriers]
    signal: MappedSignal
    modulation: Modulation | None
    is_read: bool  # Whether it is to be equalised.
    wanted_symbols: Integers  # Those of the response.
    known: Complexes | None = None  # [ports, symbols, subcarriers] the data that was sent; NaN where it is not known.
    is_data_aided: bool = False
    wants_covariance: bool = False
    candidate: Complexes | None = None  # [live antennas, ports, wanted symbols, subcarriers], in the pilots' units.

    def powers(self, antennas: Integers, columns: Integers) -> Floats:
        """[antennas, symbols, columns] in the pilots' units. Zero where nothing was measured."""
        values = self.values[antennas, :, columns[0] : columns[-1] + 1]
        if len(columns) < values.shape[2]:
            values = values[..., columns - columns[0]]
        with np.errstate(all="ignore"):
            sizes = abs(values) * np.float64(1 / self.scale)
        return np.where(sizes < OVERFLOW_GAP, sizes, 0) ** 2


class Equalised(NamedTuple):
    data: Complexes  # [ports, symbols, subcarriers]; NaN where there is none.
    error_variance: Floats  # [ports, symbols, subcarriers], from the noise and the channel's error.
    unexplained: Floats  # [symbols] what no data could make of the antennas' values, as a share of the channel's power.

    @staticmethod
    def nothing(signal: MappedSignal) -> "Equalised":
        shape = len(signal.ports), *signal.reference.is_data.shape
        return Equalised(np.full(shape, complex(np.nan, np.nan)), np.zeros(shape), np.zeros(shape[1]))
