import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import LTE, reference_of, sent


def by_the_standard(cell, subframe, port, blocks, slot_symbols):
    """[symbols, subcarriers] by TS 36.211, 6.10.1."""
    grid = np.zeros((2 * slot_symbols, 12 * blocks), complex)
    for n_s in (2 * subframe, 2 * subframe + 1):
        for symbol in (0, slot_symbols - 3) if port < 2 else (1,):
            c_init = 2**10 * (7 * (n_s + 1) + symbol + 1) * (2 * cell + 1) + 2 * cell + (slot_symbols == 7)
            r = oracle.qpsk(c_init, 220)
            v = [3 * (symbol != 0), 3 * (symbol == 0), 3 * (n_s % 2), 3 + 3 * (n_s % 2)][port]
            for m in range(2 * blocks):
                grid[n_s % 2 * slot_symbols + symbol, 6 * m + (v + cell % 6) % 6] = r[m + 110 - blocks]
    return grid


@pytest.mark.parametrize(("prefix", "slot_symbols"), [("normal", 7), ("extended", 6)])
@pytest.mark.parametrize(("cell", "subframe", "blocks"), [(0, 0, 6), (301, 4, 25), (503, 9, 110)])
def test_pilots_of_four_ports(prefix, slot_symbols, cell, subframe, blocks):
    signal = LTE | {"cell_id": cell, "subframe": subframe, "ports": [3, 0, 1, 2], "cyclic_prefix": prefix}
    expected = np.array([by_the_standard(cell, subframe, port, blocks, slot_symbols) for port in signal["ports"]])
    assert_allclose(sent(signal, blocks, 2 * slot_symbols), expected, atol=1e-15)
    assert_allclose(sent(signal, blocks, 5), expected[:, :5], atol=1e-15)


@pytest.mark.parametrize(
    ("fields", "count"), [({}, 1), ({"ports": [1]}, 2), ({"ports": [2]}, 4), ({"cell_ports": 4}, 4)]
)
def test_no_data_lies_on_any_port_of_the_cell(fields, count):
    pilots = sum(abs(by_the_standard(301, 4, port, 6, 7)) for port in range(count))
    assert_array_equal(reference_of(LTE | fields, 6).is_data, pilots == 0)


def test_the_middle_subcarrier_is_skipped():
    assert_array_equal(reference_of(LTE, 6).subcarriers, np.r_[-36:0, 1:37])
