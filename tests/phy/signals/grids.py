"""A request's signal, as the grid that it stands for."""

import zlib

import numpy as np
import pytest

from app.errors import RequestError
from app.phy.signals.registry import SIGNALS

PUSCH = {"type": "nr-pusch", "subcarrier_spacing_hz": 30e3, "slot": 3, "dmrs_symbols": [2, 11], "scrambling_id": 17}
PDSCH = PUSCH | {"type": "nr-pdsch"}
SPREAD = PUSCH | {"transform_precoding": True}
DOUBLE = {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11]}
SRS = {"type": "nr-srs", "subcarrier_spacing_hz": 30e3, "slot": 3, "srs_symbols": [12, 13], "sequence_id": 917}
LTE = {"type": "lte-crs", "cell_id": 301, "subframe": 4}
BLOCKS = "allocated_resource_blocks"


def parsed(signal):
    return SIGNALS[signal["type"]].parse(signal)


def reference_of(signal, blocks, symbols=14):
    return parsed(signal).reference_for((1, symbols, 12 * blocks))


def spread_out(reference):
    """[ports, symbols, subcarriers]"""
    grid = np.zeros((len(reference.ports), *reference.is_data.shape), complex)
    grid[:, reference.pilot_symbols] = reference.values
    return grid


def sent(signal, blocks, symbols=14):
    return spread_out(reference_of(signal, blocks, symbols))


def digest(grid):
    return zlib.crc32(np.rint(100 * np.stack([grid.real, grid.imag])).astype("<i2").tobytes())


def refusal(signal, shape=(1, 14, 96)):
    with pytest.raises(RequestError) as caught:
        parsed(signal).reference_for(shape)
    return caught.value


def example(name, **fields):
    return {"type": name} | SIGNALS[name].example | fields
