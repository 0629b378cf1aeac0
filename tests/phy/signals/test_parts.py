"""Precoding groups and hops."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.phy.signals.grids import PDSCH, PUSCH, reference_of, sent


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
