"""LTE's uplink DMRS and SRS. The digests are of what the functions of srsRAN 4G make, in double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import BLOCKS, digest, example, parsed, reference_of, sent

PUSCH, SRS = example("lte-pusch"), example("lte-srs")
SYMBOLS = {"normal": 14, "extended": 12}


@pytest.mark.parametrize(
    ("cell", "subframe", "shift", "delta_ss", "hopping", "field", "prefix", "blocks", "expected"),
    [
        (327, 6, 7, 15, "group", 7, "normal", 1, 1662300514),
        (337, 2, 4, 19, "group", 4, "extended", 2, 2102519248),
        (423, 3, 5, 21, "neither", 7, "normal", 3, 1325823610),
        (257, 9, 5, 22, "sequence", 3, "normal", 5, 4007947917),
        (142, 7, 5, 22, "sequence", 7, "normal", 6, 2452800596),
        (407, 5, 7, 14, "sequence", 7, "extended", 25, 4110633185),
        (278, 8, 0, 5, "group", 3, "normal", 100, 2475129957),
    ],
)
def test_dmrs_is_that_of_srsran(cell, subframe, shift, delta_ss, hopping, field, prefix, blocks, expected):
    fields = {"cell_id": cell, "subframe": subframe, "delta_ss": delta_ss, "hopping": hopping, "cyclic_prefix": prefix}
    signal = PUSCH | fields | {"cyclic_shift": shift, "dci_cyclic_shifts": field}
    assert digest(sent(signal, blocks, SYMBOLS[prefix])) == expected


@pytest.mark.parametrize(("blocks", "expected"), [(1, 1254371858), (2, 3945102219)])
def test_every_group_of_the_tabled_sequences_is_that_of_srsran(blocks, expected):
    signal = {"type": "lte-pusch", "subframe": 0}
    assert digest(np.array([reference_of(signal | {"cell_id": u}, blocks).values[0] for u in range(30)])) == expected


@pytest.mark.parametrize(
    ("cell", "subframe", "shift", "delta_ss", "hopping", "offset", "prefix", "blocks", "expected"),
    [
        (126, 7, 7, 27, "group", 0, "normal", 4, 2578131248),
        (494, 4, 3, 16, "sequence", 0, "normal", 8, 124166712),
        (494, 5, 0, 26, "sequence", 1, "normal", 12, 2596378626),
        (59, 5, 1, 12, "sequence", 1, "extended", 24, 4072992144),
        (482, 2, 1, 25, "neither", 0, "normal", 48, 3368478288),
        (433, 1, 7, 16, "group", 0, "extended", 96, 1391203682),
    ],
)
def test_srs_is_srsrans_for_the_second_slot(cell, subframe, shift, delta_ss, hopping, offset, prefix, blocks, expected):
    fields = {"cell_id": cell, "subframe": subframe, "delta_ss": delta_ss, "hopping": hopping, "cyclic_prefix": prefix}
    signal = SRS | fields | {"cyclic_shifts": shift, "comb_offset": offset}
    assert digest(sent(signal, blocks, SYMBOLS[prefix])) == expected


# TS 36.211, table 5.5.2.1.1-1: by DCI field, each layer's shift and w(1).
LAYERS = [
    ([0, 6, 3, 9], "++--"),
    ([6, 0, 9, 3], "--++"),
    ([3, 9, 6, 0], "--++"),
    ([4, 10, 7, 1], "++++"),
    ([2, 8, 5, 11], "++++"),
    ([8, 2, 11, 5], "----"),
    ([10, 4, 1, 7], "----"),
    ([9, 3, 0, 6], "++--"),
]


@pytest.mark.parametrize("field", range(8))
def test_layers_take_the_tables_shifts_and_covers(field):
    plain, signal = reference_of(PUSCH | {"dci_cyclic_shifts": 0}, 3).values[0], PUSCH | {"dci_cyclic_shifts": field}
    expected = [
        plain * np.outer([1, int(f"{sign}1")], np.exp(2j * np.pi * shift * np.arange(36) / 12))
        for shift, sign in zip(*LAYERS[field], strict=True)
    ]
    assert_allclose(reference_of(signal | {"layers_per_user": 4}, 3).values, expected, atol=1e-12)
    assert_allclose(reference_of(signal | {"dmrs_with_occ": True}, 3).values, expected[:1], atol=1e-12)


def test_data_is_spread_and_fills_all_but_the_dmrs_and_the_srs():
    reference = reference_of(PUSCH | {BLOCKS: [2, 3], "shortened": True}, 6)
    expected = np.zeros((14, 72), bool)
    expected[[0, 1, 2, 4, 5, 6, 7, 8, 9, 11, 12], 24:48] = True
    assert_array_equal(reference.is_data, expected)
    assert_array_equal(reference.values[..., 24:48], reference_of(PUSCH, 2).values)
    assert reference.is_spread
    assert reference.parts is None


def test_the_second_slot_may_hop():
    reference = reference_of(PUSCH | {BLOCKS: [3, 4], "frequency_hopping_offset": 3}, 6)
    first, second = (reference_of(PUSCH | {BLOCKS: blocks}, 6) for blocks in ([3, 4], [0, 1]))
    assert_array_equal(reference.values[0], [first.values[0, 0], second.values[0, 1]])
    assert_array_equal(reference.is_data, [*first.is_data[:7], *second.is_data[7:]])
    assert_array_equal(reference.parts[:, ::12], [[-1, -1, -1, 0, 0, -1]] * 7 + [[1, 1, -1, -1, -1, -1]] * 7)


def test_the_furthest_free_shifts_are_the_first_neighbours():
    assert parsed(PUSCH | {"dci_cyclic_shifts": 0}).with_every_port().dci_cyclic_shifts[:4] == (0, 1, 2, 7)
    assert parsed(PUSCH | {"dci_cyclic_shifts": np.r_[:8]}).with_every_port() is None


@pytest.mark.parametrize(
    ("fields", "shifts", "ports"),
    [  # Each port's comb offset and cyclic shift.
        ({"ports_per_user": 2}, 8, [(1, 3), (1, 7)]),
        ({"ports_per_user": 4, "cyclic_shifts": 5}, 8, [(1, 5), (0, 7), (1, 1), (0, 3)]),
        ({"ports_per_user": 2, "comb_size": 4}, 12, [(1, 3), (1, 9)]),
    ],
)
def test_srs_ports_share_out_the_shifts(fields, shifts, ports):
    comb = fields.get("comb_size", 2)
    expected, length = np.zeros((len(ports), 14, 180), complex), 144 // comb
    for grid, (offset, shift) in zip(expected, ports, strict=True):
        ramp = np.exp(2j * np.pi * shift * np.arange(length) / shifts)
        grid[13, 24 + offset : 168 : comb] = ramp * oracle.low_papr(301 % 30, 0, length)
    assert_allclose(sent(SRS | fields | {BLOCKS: np.r_[2:14]}, 15), expected, atol=1e-10)


@pytest.mark.parametrize("signal", [PUSCH, SRS])
def test_no_subcarrier_is_skipped_and_subframes_follow_each_other(signal):
    assert_array_equal(reference_of(signal, 4).subcarriers, np.r_[-24:24])
    assert parsed(signal).later_by(7) == {"subframe": 1}
