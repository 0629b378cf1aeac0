"""Phase-tracking pilots."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import BLOCKS, DOUBLE, PDSCH, PUSCH, SPREAD, digest, parsed, reference_of, refusal

SPARSE = {"time_density": 4, "frequency_density": 4}
NEORADIUM = SPARSE | {"power_db": 3}


@pytest.mark.parametrize(
    ("fields", "ptrs", "blocks", "expected", "data_elements"),
    [  # Digests of the PT-RS of NeoRadium 0.5.3, with its count of data elements, and of py3gpp 0.6.0.
        (
            {"slot": 14, "ports": [2, 3], "dmrs_length": 2, "dmrs_symbols": [2, 3], "scrambling_id": 37901}
            | {"start_resource_block": 9, BLOCKS: np.r_[:10], "allocated_symbols": np.r_[2:14]},
            NEORADIUM | {"rnti": 48881, "ports": [2, 3]},
            12,
            2609374926,
            1188,
        ),
        (
            {"slot": 4, "ports": [9, 8], "dmrs_length": 2, "dmrs_symbols": [2, 3], "scrambling_id": 8297}
            | {"start_resource_block": 10, BLOCKS: np.r_[:6], "allocated_symbols": np.r_[1:14]},
            NEORADIUM | {"rnti": 47977, "resource_element_offset": 2, "ports": [9]},
            12,
            784902689,
            786,
        ),
        (
            {"slot": 6, "ports": [16, 17], "config_type": 2, "dmrs_symbols": [2, 7, 11], "scrambling_id": 6326}
            | {"start_resource_block": 5, BLOCKS: np.r_[:9], "allocated_symbols": np.r_[1:14]},
            NEORADIUM | {"rnti": 31787, "resource_element_offset": 3, "ports": [16, 17]},
            12,
            1569697885,
            1068,
        ),
        (
            {"subcarrier_spacing_hz": 15e3, "config_type": 2, "scrambling_id": 31907, BLOCKS: np.r_[22:29]},
            SPARSE | {"rnti": 36340, "resource_element_offset": 3},
            52,
            2038221666,
            None,
        ),
    ],
)
def test_pilots_are_those_of_other_toolkits(fields, ptrs, blocks, expected, data_elements):
    reference = reference_of(PDSCH | fields | {"ptrs": ptrs}, blocks)
    assert digest(reference.tracking) == expected
    assert data_elements in (None, reference.is_data.sum())


def symbols_by_the_standard(first, last, dmrs_symbols, density):
    """The five steps of TS 38.211, 6.4.1.2.2.1."""
    i, l_ref, symbols = 0, first, []
    while (symbol := l_ref + i * density) <= last:
        if hits := [each for each in dmrs_symbols if max(symbol - density + 1, l_ref) <= each <= symbol]:
            i, l_ref = 1, max(hits)
        else:
            i, symbols = i + 1, [*symbols, symbol]
    return symbols


@pytest.mark.parametrize("dmrs_symbols", [[3], [2, 11], [2, 5, 8, 11], [2, 3, 10, 11], [3, 9]])
def test_symbols_follow_the_standards_steps(dmrs_symbols):
    for first, last, density in itertools.product(range(3), (11, 13), (1, 2, 4)):
        fields = {"dmrs_symbols": dmrs_symbols, "allocated_symbols": np.r_[first : last + 1]}
        tracking = reference_of(PUSCH | fields | {"ptrs": {"rnti": 1, "time_density": density}}, 4).tracking
        expected = symbols_by_the_standard(first, last, dmrs_symbols, density)
        assert ([] if tracking is None else np.flatnonzero(tracking.any(axis=(0, 2))).tolist()) == expected


UPLINK_SUBCARRIERS = {  # Table 6.4.1.2.2.1-1, by configuration type, port and offset.
    1: [[0, 2, 6, 8], [2, 4, 8, 10], [1, 3, 7, 9], [3, 5, 9, 11]],
    2: [[0, 1, 6, 7], [1, 6, 7, 0], [2, 3, 8, 9], [3, 8, 9, 2], [4, 5, 10, 11], [5, 10, 11, 4]],
}


@pytest.mark.parametrize("config_type", [1, 2])
def test_the_uplinks_subcarriers_are_the_tables(config_type):
    for (port, row), offset in itertools.product(enumerate(UPLINK_SUBCARRIERS[config_type]), range(4)):
        fields = {"config_type": config_type, "ports": [port], "ptrs": {"rnti": 0, "resource_element_offset": offset}}
        assert np.flatnonzero(reference_of(PUSCH | fields, 1).tracking[0, 0]).tolist() == [row[offset]]


def test_blocks_are_counted_without_their_gaps():
    tracking = reference_of(PDSCH | {BLOCKS: [1, 2, 5, 9, 10, 11], "ptrs": {"rnti": 3}}, 12).tracking
    assert_array_equal(np.flatnonzero(tracking[0, 0]), [24, 108, 132])


def test_each_hop_repeats_its_own_first_dmrs():
    fields = {"dmrs_symbols": [2, 6, 8, 11], BLOCKS: [0, 1], "frequency_hopping_offset": 5, "ptrs": {"rnti": 1}}
    expected = np.zeros((1, 14, 96), complex)
    for dmrs_symbol, block, symbols in ((2, 1, [0, 1, 3, 4, 5]), (8, 6, [7, 9, 10, 12, 13])):
        expected[0, symbols, 12 * block] = oracle.qpsk(2**17 * (42 + dmrs_symbol + 1) * 35 + 34, 48)[6 * block]
    assert_allclose(reference_of(PUSCH | fields, 8).tracking, expected, atol=1e-15)


def test_the_lowest_port_sends_it_with_the_power_of_all_even_among_neighbours():
    signal = parsed(PDSCH | {"ports": [1003, 1001, 1002], "ptrs": {"rnti": 5}})
    own, wider = (each.reference_for((1, 14, 96)) for each in (signal, signal.with_every_port()))
    assert_allclose(abs(own.tracking).max(axis=(1, 2)) ** 2, [0, 3, 0])
    assert wider.ports[3:] == (1000,)
    assert_array_equal(wider.tracking, [*own.tracking, np.zeros((14, 96))])
    assert_array_equal(wider.is_data, own.is_data)


def test_another_ports_pilots_still_displace_data():
    own, other = (reference_of(PUSCH | {"ports": [port], "ptrs": {"rnti": 5, "ports": [0]}}, 8) for port in (0, 2))
    assert_array_equal(other.is_data, reference_of(PUSCH, 8).is_data & (own.tracking[0] == 0))
    assert other.tracking is None


@pytest.mark.parametrize(
    ("signal", "ptrs", "field", "words"),
    [
        (SPREAD, {}, "ptrs", "transform_precoding"),
        (PUSCH, {"rnti": None}, "ptrs.rnti", "is required"),
        (PUSCH, {"time_density": 3}, "ptrs.time_density", "1, 2, 4"),
        (PUSCH, {"ports": [0, 1, 2]}, "ptrs.ports", "1 or 2"),
        (PDSCH, {"ports": [0, 1000]}, "ptrs.ports", "the same port"),
        (PDSCH, {"ports": [2000]}, "ptrs.ports", "holds 2000"),
        (PUSCH | DOUBLE | {"ports": [4]}, {}, "ptrs.ports", "defaults to 4"),
        (PUSCH | {"cdm_groups_without_data": 1}, {"ports": [2]}, "cdm_groups_without_data", "should be 2"),
    ],
)
def test_a_refusal_names_the_field_and_what_was_expected(signal, ptrs, field, words):
    error = refusal(signal | {"ptrs": {"rnti": 1} | ptrs})
    assert error.field == field
    assert words in error.message
