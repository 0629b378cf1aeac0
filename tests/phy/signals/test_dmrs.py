import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import DOUBLE, PDSCH, PUSCH, SPREAD, digest, parsed, reference_of, sent

SIONNA = PUSCH | {"subcarrier_spacing_hz": 60e3}
PY3GPP = PDSCH | {"subcarrier_spacing_hz": 15e3, "cdm_groups_without_data": 1}
TYPE_2 = {"config_type": 2}


@pytest.mark.parametrize(
    ("signal", "blocks", "symbols", "expected"),
    [  # Digests of the grids of Sionna 2.2.0 and py3gpp 0.6.0, as benchmarks/signal_peers.py makes them.
        (SIONNA | {"slot": 34, "scrambling_id": 41743, "n_scid": 1, "cdm_groups_without_data": 1}, 74, 14, 2363046576),
        (SIONNA | DOUBLE | {"slot": 33, "ports": [1], "scrambling_id": 34429}, 85, 14, 2648317359),
        (
            SIONNA | TYPE_2 | {"slot": 33, "ports": [2], "scrambling_id": 49658, "cdm_groups_without_data": 2},
            136,
            14,
            1874308102,
        ),
        (
            SIONNA
            | TYPE_2
            | {"slot": 10, "ports": [11], "scrambling_id": 5751, "cyclic_prefix": "extended"}
            | {"dmrs_length": 2, "dmrs_symbols": [2, 3, 8, 9]},
            108,
            12,
            1592667586,
        ),
        (
            PY3GPP
            | {"slot": 2, "scrambling_id": 40329}
            | {"dmrs_symbols": [2, 7, 11], "allocated_resource_blocks": np.r_[19:29]},
            52,
            14,
            1254162710,
        ),
        (
            PY3GPP
            | TYPE_2
            | {"slot": 1, "scrambling_id": 32761}
            | {"dmrs_symbols": [2, 5, 8, 11], "allocated_resource_blocks": np.r_[1:13]},
            52,
            14,
            1426426578,
        ),
    ],
)
def test_pilots_are_those_of_other_toolkits(signal, blocks, symbols, expected):
    assert digest(sent(signal, blocks, symbols)) == expected


# Tables 6.4.1.1.3-1 and -2, and 7.4.1.1.2-1 and -2, with a character for each port: CDM group, row of w_f, and w_t(1).
PORTS = {
    1: ("0011001100110011", "0101010123232323", "++++----++++----"),
    2: ("001122001122001122001122", "010101010101232323232323", "++++++------++++++------"),
}
W_F = {
    "nr-pdsch": [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]],
    "nr-pusch": [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1j, -1, -1j], [1, -1j, -1, 1j]],
}


def by_the_standard(signal, port, end_block):
    """[symbols, subcarriers from point A], by the mapping with covers of four chips, which contains the older one."""
    config_type, identities = signal["config_type"], [signal["scrambling_id"], signal["other_scrambling_id"]]
    group, row, w_t = (column[port] for column in PORTS[config_type])
    group, grid = int(group), np.zeros((14, 12 * end_block + 12), complex)
    n_id, n_scid, group_bar = identities[0], signal["n_scid"], group if signal["low_papr"] else 0
    if group_bar == 1:
        n_id, n_scid = identities[1], 1 - n_scid
    for index, symbol in enumerate(signal["dmrs_symbols"]):
        c_init = 2**17 * (14 * signal["slot"] + symbol + 1) * (2 * n_id + 1) + 2**17 * (group_bar // 2)
        r = oracle.qpsk(c_init + 2 * n_id + n_scid, 6 * end_block)
        sign = -1 if w_t == "-" and index % 2 else 1
        for m in range((6 if config_type == 1 else 4) * end_block):
            n, chip = divmod(m, 4)
            k = 8 * n + 2 * chip + group if config_type == 1 else 12 * n + chip + 2 * group + 4 * (chip >= 2)
            grid[symbol, k] = np.sqrt(config_type + 1) * W_F[signal["type"]][int(row)][chip] * sign * r[m]
    return grid[:, : 12 * end_block]


@pytest.mark.parametrize("low_papr", [False, True])
@pytest.mark.parametrize(
    ("signal", "ports"),
    [
        (PDSCH | DOUBLE | {"config_type": 1}, np.r_[:16]),
        (PDSCH | DOUBLE | TYPE_2, np.r_[:24]),
        (PUSCH | DOUBLE | {"config_type": 1}, np.r_[:8]),
        (PUSCH | DOUBLE | TYPE_2, np.r_[:12]),
        (PUSCH | {"config_type": 1}, np.r_[8:12, :4]),
        (PUSCH | TYPE_2, np.r_[12:18, :6]),
    ],
)
def test_every_port_on_scattered_blocks_above_point_a(signal, ports, low_papr):
    signal = signal | {"n_scid": 1, "other_scrambling_id": 65535, "low_papr": low_papr, "start_resource_block": 3}
    expected = np.array([by_the_standard(signal, port, 9)[:, 36:] for port in ports])
    expected[..., np.r_[:24, 36:48]] = 0
    for first in (0, 1000):
        grid = sent(signal | {"ports": first + ports, "allocated_resource_blocks": [5, 2, 4]}, 6)
        assert_allclose(grid, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("config_type", "groups", "columns"),
    [(1, 1, [1, 3, 5, 7, 9, 11]), (1, 2, []), (2, 1, [2, 3, 4, 5, 8, 9, 10, 11]), (2, 2, [4, 5, 10, 11]), (2, 3, [])],
)
def test_data_lies_in_the_allocation_and_beside_the_free_groups(config_type, groups, columns):
    allocation = {"allocated_resource_blocks": [1], "allocated_symbols": [1, 2, 3], "dmrs_symbols": [2]}
    reference = reference_of(PDSCH | allocation | {"config_type": config_type, "cdm_groups_without_data": groups}, 3)
    expected = np.zeros((14, 36), bool)
    expected[[1, 3], 12:24] = expected[2, 12:24][columns] = True
    assert_array_equal(reference.is_data, expected)
    assert_array_equal(np.flatnonzero(reference.is_allocated), np.r_[12:24])
    assert not reference.is_spread


@pytest.mark.parametrize("hopping", ["neither", "group", "sequence"])
@pytest.mark.parametrize("blocks", [5, 10, 12])
def test_precoded_pilots_start_at_the_allocation_and_hop_by_pairs(hopping, blocks):
    fields = {"hopping": hopping, "scrambling_id": 777, "slot": 5, "ports": [0, 7], "start_resource_block": 7}
    signal = SPREAD | DOUBLE | fields | {"allocated_resource_blocks": np.r_[1 : blocks + 1]}
    expected = np.zeros((2, 14, 168), complex)
    for first in (2, 10):
        r = np.sqrt(2) * np.array(oracle.hopped(hopping, 777, 777 // 30, 14 * 5 + first, 6 * blocks))
        expected[0, first : first + 2, 12 : 12 + 12 * blocks : 2] = r
        expected[1, first : first + 2, 13 : 12 + 12 * blocks : 2] = np.outer([1, -1], r * np.resize([1, -1], len(r)))
    assert_allclose(sent(signal, 14), expected, atol=1e-10)
    assert reference_of(signal, 14).is_spread


@pytest.mark.parametrize(
    ("hopping", "expected"),
    [  # python_5gtoolbox, r(1) and r(40).
        ("group", [0.154249 - 0.988032j, 0.240968 + 0.970533j]),
        ("sequence", [0.862315 + 0.506373j, -0.283662 + 0.958924j]),
    ],
)
def test_precoded_pilots_are_those_of_another_toolkit(hopping, expected):
    grid = sent(SPREAD | {"hopping": hopping, "scrambling_id": 777, "slot": 5}, 12)
    assert_allclose(grid[0, 11, [2, 80]] / np.sqrt(2), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (PUSCH | {"ports": [3]}, (3, 2)),
        (PUSCH | {"ports": [1, 0]}, None),
        (PUSCH | DOUBLE | {"ports": [1]}, (1, 0, 4, 5)),
        (PUSCH | {"ports": [9]}, (9, 0, 1, 8)),
        (PDSCH | TYPE_2 | {"ports": [1004, 1001]}, (1004, 1001, 1000, 1005)),
        (PDSCH | TYPE_2 | DOUBLE | {"ports": [1022]}, (1022, 1004, 1005, 1010, 1011, 1016, 1017, 1023)),
    ],
)
def test_neighbours_are_the_other_ports_of_the_same_groups(signal, expected):
    wider = parsed(signal).with_every_port()
    assert (wider and wider.ports) == expected
