import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import BLOCKS, digest, example, parsed, reference_of, sent

CSI_RS = example("nr-csi-rs")


@pytest.mark.parametrize(
    ("row", "density", "symbols", "subcarriers", "slot", "identity", "blocks", "expected"),
    [  # Digests of the grids of NeoRadium 0.5.3, as benchmarks/signal_peers_downlink.py makes them.
        (1, 3, [3], [3], 3, 832, 42, 3228560148),
        (2, 1, [2], [3], 12, 782, 59, 1581865521),
        (3, 0.5, [5], [2], 13, 991, 28, 660491344),
        (4, 1, [0], [8], 16, 639, 36, 1300563136),
        (5, 1, [0], [2], 18, 963, 53, 2313829653),
        (6, 1, [1], [0, 2, 8, 10], 1, 187, 33, 1435606475),
        (7, 1, [1], [4, 6], 14, 743, 35, 3518197667),
        (8, 1, [4], [4, 6], 19, 44, 41, 1297796991),
        (9, 1, [4], [0, 2, 4, 6, 8, 10], 10, 514, 56, 531436773),
        (10, 1, [3], [0, 6, 10], 5, 832, 34, 286483216),
        (11, 0.5, [2], [0, 2, 6, 8], 11, 624, 59, 4245246772),
        (12, 1, [3], [0, 2, 4, 8], 7, 660, 39, 1821373461),
        (13, 0.5, [1, 6], [0, 8, 10], 3, 174, 42, 658009847),
        (14, 1, [4, 10], [0, 2, 10], 3, 465, 54, 1810705800),
        (15, 0.5, [2], [0, 4, 6], 11, 56, 46, 1650034782),
        (16, 1, [1, 5], [2, 4, 8, 10], 13, 171, 57, 3966603751),
        (17, 0.5, [5, 7], [0, 2, 8, 10], 5, 310, 33, 729856568),
        (18, 1, [3], [0, 4, 8, 10], 1, 421, 50, 3212172725),
    ],
)
def test_every_row_is_that_of_another_toolkit(row, density, symbols, subcarriers, slot, identity, blocks, expected):
    places = {"row": row, "density": density, "first_symbols": symbols, "first_subcarriers": subcarriers}
    assert digest(sent(CSI_RS | places | {"slot": slot, "scrambling_id": identity}, blocks)) == expected


@pytest.mark.parametrize("start", [0, 7])
@pytest.mark.parametrize(
    ("row", "density", "is_odd"), [(1, 3, False), (2, 1, False), (2, 0.5, False), (2, 0.5, True), (3, 0.5, True)]
)
def test_the_sequence_counts_from_point_a(row, density, is_odd, start):
    """By the formula for m' of TS 38.211, 7.4.1.5.3."""
    r, alpha = oracle.qpsk(2**10 * (14 * 3 + 5 + 1) * 35 + 17, 60), density * (2 if row == 3 else 1)
    expected = np.zeros((14, 96), complex)
    for block in (1, 2, 3, 6):
        if (n := start + block) % 2 == is_odd or density >= 1:
            for k_bar, k_prime in {1: [(2, 0), (6, 0), (10, 0)], 2: [(2, 0)], 3: [(2, 0), (2, 1)]}[row]:
                expected[5, 12 * block + k_bar + k_prime] = r[int(n * alpha) + k_prime + int(k_bar * density / 12)]
    fields = {"row": row, "density": density, "odd_blocks": is_odd, "first_subcarriers": 2, BLOCKS: [1, 2, 3, 6]}
    assert_allclose(sent(CSI_RS | fields | {"start_resource_block": start}, 8)[0], expected, atol=1e-15)


def test_a_tracking_reference_signal_is_two_resources_of_one_port():
    signal = CSI_RS | {"row": 1, "first_subcarriers": 1}
    each = [sent(signal | {"first_symbols": symbol}, 8) for symbol in (4, 8)]
    assert_array_equal(sent(signal | {"first_symbols": [4, 8]}, 8), sum(each))


def test_chosen_ports_have_the_rest_of_their_groups_as_neighbours():
    signal = CSI_RS | {"row": 14, "first_symbols": [3, 9], "first_subcarriers": [0, 4, 8]}
    assert_array_equal(sent(signal | {"ports": [3013, 3012]}, 8), sent(signal, 8)[[13, 12]])
    assert_array_equal(reference_of(signal | {"ports": [13]}, 8).pilot_symbols, [9, 10])
    assert parsed(signal | {"ports": [3013, 3012]}).with_every_port().ports == (3013, 3012, 3014, 3015)
    assert parsed(signal).with_every_port() is None
