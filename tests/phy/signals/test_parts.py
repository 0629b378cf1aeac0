"""Precoding groups and hops."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.phy.signals.grids import BLOCKS, PDSCH, PUSCH, SPREAD, reference_of, refusal, sent, spread_out


@pytest.mark.parametrize("signal", [PDSCH, PUSCH])
@pytest.mark.parametrize(
    ("fields", "of_blocks"),
    [
        ({"precoding_blocks": 2}, [0, 0, 1, 1, 2, 2, 3, 3]),
        ({"precoding_blocks": 4, "start_resource_block": 11}, [0, 1, 1, 1, 1, 2, 2, 2]),
        ({"precoding_blocks": 2, "allocated_resource_blocks": [1, 2, 3, 7]}, [-1, 0, 1, 1, -1, -1, -1, 2]),
    ],
)
def test_precoding_groups_count_from_point_a(signal, fields, of_blocks):
    parts = reference_of(signal | fields | {"allocated_symbols": np.r_[2:14]}, 8).parts
    assert (parts[:2] == -1).all()
    assert_array_equal(parts[2:], np.tile(np.repeat(of_blocks, 12), (12, 1)))


def test_one_precoding_group_is_wideband():
    assert reference_of(PDSCH, 8).parts is None
    assert reference_of(PDSCH | {"precoding_blocks": 4, "allocated_resource_blocks": [4, 6]}, 8).parts is None
    assert_array_equal(sent(PDSCH | {"precoding_blocks": 2}, 8), sent(PDSCH, 8))


HOPPED = {"dmrs_symbols": [2, 6, 7, 11], BLOCKS: [3, 4, 5], "frequency_hopping_offset": 4}


@pytest.mark.parametrize(
    "signal", [PUSCH | {"ports": [0, 3], "start_resource_block": 5}, SPREAD | {"hopping": "group"}]
)
@pytest.mark.parametrize(
    ("fields", "symbols", "second_blocks"),
    [  # TS 38.214, 6.3: the first hop has floor(N / 2) symbols, and the second starts at (start + offset) mod size.
        ({}, (np.r_[:7], np.r_[7:14]), [7, 8, 9]),
        ({"frequency_hopping_offset": 7}, (np.r_[:7], np.r_[7:14]), [0, 1, 2]),
        ({"frequency_hopping_offset": -1}, (np.r_[:7], np.r_[7:14]), [2, 3, 4]),
        ({"allocated_symbols": np.r_[3:12], "dmrs_symbols": [3, 7]}, (np.r_[3:7], np.r_[7:12]), [7, 8, 9]),
    ],
)
def test_each_hop_is_what_its_blocks_would_hold_without_hopping(signal, fields, symbols, second_blocks):
    signal = signal | HOPPED | fields
    pilots, is_data, parts = 0, False, np.full((14, 120), -1)
    for number, blocks in enumerate(([3, 4, 5], second_blocks)):
        still = reference_of(signal | {BLOCKS: blocks, "frequency_hopping_offset": None}, 10)
        is_during = np.isin(np.arange(14), symbols[number])[:, None]
        pilots, is_data = pilots + spread_out(still) * is_during, is_data | still.is_data & is_during
        parts[symbols[number], 12 * blocks[0] : 12 * blocks[-1] + 12] = number
    reference = reference_of(signal, 10)
    assert_array_equal(spread_out(reference), pilots)
    assert_array_equal(reference.is_data, is_data)
    assert_array_equal(reference.parts, parts)
    assert_array_equal(np.flatnonzero(reference.is_allocated[::12]), np.union1d([3, 4, 5], second_blocks))


def test_a_short_grid_does_not_move_the_hop():
    assert_array_equal(reference_of(PUSCH | HOPPED, 10, 12).parts, reference_of(PUSCH | HOPPED, 10).parts[:12])


def test_each_hop_has_precoding_groups_of_its_own():
    parts = reference_of(PUSCH | HOPPED | {"precoding_blocks": 2, "frequency_hopping_offset": 1}, 8).parts
    assert_array_equal(parts[[6, 7], ::12], [[-1, -1, -1, 0, 1, 1, -1, -1], [-1, -1, -1, -1, 2, 2, 3, -1]])


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({BLOCKS: None}, BLOCKS, "is required"),
        ({BLOCKS: [0, 2]}, BLOCKS, "skips 1"),
        ({"allocated_symbols": [2, 6, 7, 11]}, "allocated_symbols", "skips 3"),
        ({"dmrs_symbols": [2, 6]}, "dmrs_symbols", "starts at symbol 7"),
        ({"dmrs_symbols": [7]}, "dmrs_symbols", "each hop"),
        ({"dmrs_symbols": [2, 3, 9, 10], "dmrs_length": 2}, "dmrs_length", "should be 1"),
        ({"frequency_hopping_offset": 3}, "signal.frequency_hopping_offset", "to 6 to 8"),
        ({"frequency_hopping_offset": 8}, "signal.frequency_hopping_offset", "other blocks"),
        ({"precoding_blocks": 0}, "precoding_blocks", "1 to 275"),
    ],
)
def test_hops_that_cannot_be_are_refused(fields, field, words):
    error = refusal(PUSCH | HOPPED | fields)
    assert error.field == field
    assert words in error.message
