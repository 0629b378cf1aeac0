import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.phy.signals import oracle
from tests.phy.signals.grids import SRS, parsed, reference_of, sent

SHIFTS = {2: 8, 4: 12, 8: 6}


def place(p, ports, comb, k_bar, n_cs):
    """Comb offset and cyclic shift of port 1000 + p, case by case as in TS 38.211, 6.4.1.4.2 and 6.4.1.4.3."""
    most = SHIFTS[comb]
    if ports == 8 and most == 6:
        shift = n_cs + most * (p // 4) / (ports / 4)
    elif (ports == 4 and most == 6) or (ports == 8 and most == 12):
        shift = n_cs + most * (p // 2) / (ports / 2)
    else:
        shift = n_cs + most * p / ports
    cases = [
        (3 * comb // 4, ports == 8 and p in (3, 7) and most == 6),
        (comb // 2, ports == 8 and p in (2, 6) and most == 6),
        (comb // 4, ports == 8 and p in (1, 5) and most == 6),
        (comb // 2, ports == 8 and p in (1, 3, 5, 7) and most == 12),
        (comb // 2, ports == 8 and p in (1, 3, 5, 7) and most == 8 and n_cs >= most / 2),
        (comb // 2, ports == 4 and p in (1, 3) and most == 6),
        (comb // 2, ports == 4 and p in (1, 3) and most in (8, 12) and n_cs >= most / 2),
    ]
    return (k_bar + next((step for step, holds in cases if holds), 0)) % comb, shift % most


@pytest.mark.parametrize("comb", [2, 4, 8])
@pytest.mark.parametrize("ports", [1, 2, 4, 8])
def test_ports_take_their_combs_and_shifts(comb, ports):
    length = 12 * 24 // comb
    base = np.array(oracle.low_papr(917 % 30, 0, length))
    for n_cs in range(SHIFTS[comb]):
        k_bar, expected = (comb - 1 - n_cs) % comb, np.zeros((ports, 14, 12 * 29), complex)
        for p in range(ports):
            offset, shift = place(p, ports, comb, k_bar, n_cs)
            ramp = np.exp(2j * np.pi * shift / SHIFTS[comb] * np.arange(length))
            expected[p][12:, 36 + offset + comb * np.arange(length)] = base * ramp
        fields = {"comb_size": comb, "comb_offset": k_bar, "cyclic_shifts": n_cs, "ports_per_user": ports}
        assert_allclose(sent(SRS | fields | {"allocated_resource_blocks": np.r_[3:27]}, 29), expected, atol=1e-9)


@pytest.mark.parametrize("hopping", ["group", "sequence"])
@pytest.mark.parametrize("blocks", [8, 12])
@pytest.mark.parametrize(("prefix", "symbols"), [("normal", 14), ("extended", 12)])
def test_each_symbol_hops(hopping, blocks, prefix, symbols):
    fields = {"subcarrier_spacing_hz": 60e3, "cyclic_prefix": prefix, "slot": 39, "srs_symbols": np.r_[4:12]}
    expected = [oracle.hopped(hopping, 917, 917, 39 * symbols + symbol, 6 * blocks) for symbol in range(4, 12)]
    assert_allclose(sent(SRS | fields | {"hopping": hopping}, blocks, symbols)[0, 4:12, ::2], expected, atol=1e-10)


def test_users_follow_each_other():
    signal, users = SRS | {"comb_size": 4, "ports_per_user": 2}, [(0, 3), (0, 1), (2, 3)]
    alone = [sent(signal | {"comb_offset": offset, "cyclic_shifts": shift}, 8) for offset, shift in users]
    assert_array_equal(sent(signal | {"comb_offset": [0, 0, 2], "cyclic_shifts": [3, 1, 3]}, 8), np.vstack(alone))
    assert_array_equal(sent(signal | {"cyclic_shifts": [3, 1]}, 8), np.vstack(alone[:2]))


def test_the_sounded_band_is_wanted_and_holds_no_data():
    reference = reference_of(SRS | {"allocated_resource_blocks": [2, 3, 4, 5], "ports_per_user": 2}, 7)
    assert_array_equal(np.flatnonzero(reference.is_allocated), np.r_[24:72])
    assert not reference.is_data.any()
    assert reference.ports == (0, 1)


@pytest.mark.parametrize(
    ("fields", "offsets", "shifts"),
    [
        ({"cyclic_shifts": 1}, [0] * 8, [1, 5, 4, 6, 3, 7, 0, 2]),
        ({"ports_per_user": 2, "comb_offset": 1}, [1] * 8, [0, 4, 2, 6, 1, 3, 5, 7]),
        ({"comb_size": 8, "ports_per_user": 4}, [0, 4, 0, 4] + [0] * 4 + [4] * 4, [0, 0, 3, 3] + [1, 2, 4, 5] * 2),
    ],
)
def test_neighbours_are_the_other_shifts_and_the_furthest_come_first(fields, offsets, shifts):
    wider, own = parsed(SRS | fields).with_every_port(), reference_of(SRS | fields, 8).values
    assert (list(wider.comb_offset), list(wider.cyclic_shifts)) == (offsets, shifts)
    assert_array_equal(wider.reference_for((1, 14, 96)).values[: len(own)], own)
    assert wider.with_every_port() is None
