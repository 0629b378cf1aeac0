import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.phy.signals.grids import BLOCKS, digest, example, sent

PRS = example("nr-prs")


@pytest.mark.parametrize(
    ("identity", "slot", "symbols", "comb", "offset", "start", "blocks", "expected"),
    [  # Digests of what the generator of srsRAN Project makes.
        (932, 10, np.r_[11:13], 2, 1, 58, np.r_[8:41], 2878511109),
        (2410, 12, np.r_[:12], 2, 0, 8, np.r_[5:32], 3470895417),
        (1752, 7, np.r_[9:13], 4, 0, 54, np.r_[1:14], 4127035198),
        (2043, 0, np.r_[:12], 4, 0, 26, np.r_[8:22], 3423996474),
        (580, 2, np.r_[7:13], 6, 1, 36, np.r_[8:25], 1401977494),
        (2119, 6, np.r_[1:13], 6, 4, 58, np.r_[9:22], 1462068883),
        (2199, 14, np.r_[2:14], 12, 2, 56, np.r_[9:33], 3289654645),
    ],
)
def test_pilots_are_those_of_another_implementation(identity, slot, symbols, comb, offset, start, blocks, expected):
    fields = {"sequence_id": identity, "slot": slot, "prs_symbols": symbols, "comb_size": comb, "comb_offset": offset}
    assert digest(sent(PRS | fields | {"start_resource_block": start, BLOCKS: blocks}, 50)) == expected


def test_each_resource_is_a_port():
    each = [sent(PRS | {"sequence_id": identity, "comb_offset": offset}, 8)[0] for identity, offset in ((9, 3), (5, 0))]
    assert_array_equal(sent(PRS | {"sequence_id": [9, 5], "comb_offset": [3, 0]}, 8), each)
